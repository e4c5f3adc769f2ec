"""The sparse one-period map anywhere on a line, interpolated between a few points.

Once the phase and the decay that all sites share are taken out, the map is a smooth function of the parameter. Nodes
are added in Leja's order, and each one measures the error of the polynomial through those before it. Where that does
not converge, or the coefficients are seen not to be smooth, every value gets a map of its own.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.attempts import ANSWERED, GAVE_UP, GaveUp, note
from ...errors import InputError
from ...models.base.equation import STIFFNESS
from ...models.views.subdomain import Subdomain
from ...stepping.maps.sparse_map import SparseMap, sparse_map
from ...stepping.periods.envelope_stepper import envelope_stepper
from .samples import Point

#: The share of the allowed error that goes to each map. Interpolation adds up those of several.
MAP_SHARE = 0.04
# And the share that goes to the interpolation itself.
_INTERPOLATION_SHARE = 0.5
# The errors of successive polynomials fall unevenly, by up to this factor.
_UNEVEN_FALL = 2.0
# How fast they fall is judged from this many nodes on.
_FEWEST_NODES = 4
# Nodes are chosen among these shares of the line.
_CANDIDATES = np.linspace(0, 1, 257)


class Node(NamedTuple):
    value: float
    matrix: SparseMap
    #: What all sites' motions are multiplied by in a period.
    common: complex
    #: The coefficients, in brief.
    marks: Array


class Blend(NamedTuple):
    """The map at a point is ``common`` times the sum of the nodes' maps, each with its weight."""

    nodes: list[Node]
    weights: Array
    common: complex
    #: Relative to ``common``.
    error: float


class MapLine:
    def __init__(
        self, point_at: Callable[[float], Point], ends: tuple[float, float], allowed: float, most: int
    ) -> None:
        """``allowed`` is the relative error of a multiplier, and ``most`` the number of nodes that would pay."""
        self._allowed, self._error, self._first = allowed, 0.0, point_at(ends[0])
        sites, self._nodes = self._first.sites, list[Node]()
        self._probe = np.exp(2j * np.pi * np.sqrt(2) * np.arange(self._first.network.size) ** 2.0)
        self._keys, self._own_probe = sorted(self._first.terms), self._probe[sites, None]
        if most >= _FEWEST_NODES:
            outcome = self._add_nodes(point_at, ends[0] + (ends[1] - ends[0]) * _CANDIDATES, most)
            note("steps", "interpolated map", *((GAVE_UP, outcome) if outcome else (ANSWERED,)))
            self._nodes = [] if outcome else self._nodes

    def at(self, point: Point) -> Blend:
        if self._nodes:
            shares = _lagrange(self._nodes, point.value)
            marks = sum(share * node.marks for share, node in zip(shares, self._nodes, strict=True))
            misfit = float(point.comm.max(abs(marks - self._marks(point)).sum(axis=0).max(initial=0)))
            if misfit <= _INTERPOLATION_SHARE * self._allowed:
                return _blend(self._nodes, shares, _common(point), max(self._error, misfit))
        node = self._node(point)
        return _blend([node], np.ones(1), node.common, 0.0)

    def _add_nodes(self, point_at: Callable[[float], Point], candidates: Array, most: int) -> str:
        """Why the map cannot be interpolated, if it cannot."""
        nodes, images, errors, goal = self._nodes, list[Array](), [math.inf], _INTERPOLATION_SHARE * self._allowed
        distances, value = np.ones(len(candidates)), float(candidates[0])
        while True:
            try:
                point = point_at(value)
            except InputError as error:
                return str(error)
            node = self._node(point)
            image = node.matrix.same.times(self._own_probe) / node.common
            if nodes:
                guess = np.tensordot(_lagrange(nodes, value), images, 1)
                errors.append(float(point.comm.max(abs(guess - image).max(initial=0))) + 1e-300)
            nodes.append(node)
            images.append(image)
            if len(nodes) >= _FEWEST_NODES - 1:
                fall = errors[-1] / errors[-2]
                self._error = errors[-1] * min(1, _UNEVEN_FALL * fall)
                if self._error <= goal:
                    return ""
                if len(nodes) >= _FEWEST_NODES and self._error * (fall / _UNEVEN_FALL) ** (most - len(nodes)) > goal:
                    return f"it would take more than {most} nodes"
            distances *= abs(candidates - value) / np.ptp(candidates)
            value = float(candidates[distances.argmax()])

    def _node(self, point: Point) -> Node:
        if point.network.uniform_loss is None or not point.network.is_modulated:
            raise GaveUp(f"at {point.value:.6g}, the loss is not uniform or nothing is modulated")
        tol = MAP_SHARE * self._allowed
        if not (stepper := envelope_stepper(point.network, Subdomain(point.network, point.comm), tol, math.inf)):
            raise GaveUp(f"at {point.value:.6g}, the two signs of frequency do not keep apart")
        return Node(point.value, sparse_map(stepper, math.inf), _common(point), self._marks(point))

    def _marks(self, point: Point) -> Array:
        """Each term's product with one vector, as the phase that it adds in a period. Likewise for steps and w."""
        first, network = self._first, point.network
        if sorted(point.terms) != self._keys:
            return np.full((1, len(point.sites)), np.inf)
        rates = first.reference if network.degree == 2 else np.ones(len(first.sites))
        rows = [point.terms[key] @ self._probe * rates ** (key[0] - 1.0) / first.masses for key in self._keys]
        steps = np.zeros(len(point.sites), complex)
        if jumps := network.jumps:
            sizes = jumps.value * self._probe[jumps.column] * np.exp(1j * jumps.phase)
            own = np.isin(jumps.row, point.sites)
            np.add.at(steps, jumps.row[own] - point.sites[:1].sum(), sizes[own])
        rows += [steps / (rates * first.masses), rates * network.w / first.network.w]
        return np.array(rows) * first.network.period / network.degree


def _common(point: Point) -> complex:
    network = point.network
    own = point.reference if network.degree == 2 else point.terms[STIFFNESS, 0].diagonal(point.sites[:1].sum()).real
    frequency = point.comm.sum(own.sum()) / network.size
    return complex(np.exp(-(1j * frequency + (network.uniform_loss or 0.0)) * network.period))


def _lagrange(nodes: list[Node], value: float) -> Array:
    values = np.array([each.value for each in nodes])
    apart = values[:, None] - values + np.eye(len(values))
    return np.where(np.eye(len(values), dtype=bool), 1, (value - values) / apart).prod(axis=1)


def _blend(nodes: list[Node], shares: Array, common: complex, error: float) -> Blend:
    own = np.array([each.matrix.error + each.matrix.stepper.left_out for each in nodes])
    return Blend(nodes, shares / [each.common for each in nodes], common, error + float(abs(shares) @ own))
