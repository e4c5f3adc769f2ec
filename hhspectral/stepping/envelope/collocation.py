"""One step of each site by itself, by collocation of its envelope.

Write (q, p) = (Q, P) e^{-i∫Ω}, with Ω(t) the site's own instantaneous frequency. For a motion of positive frequency,
Q and P change only as fast as the modulation and the bonds make them, so polynomials follow them over many
oscillations. With d = d/dt − iΩ, a force F, and the momentum N that the bonds' mass adds,

    V = d Q,        P = m V + N,        d P + c V + k Q = F.

A *step* collocates this at Gauss's nodes, from given Q and P; it is of order 16 and keeps the Krein form. A *start*
finds the state, in the middle of its nodes, for which the envelope is smooth (Levin, 1982). A site alone then has
p = Y q. With bonds, q = u + v and p = Y u + Y* v, where u is given and v is a small part of negative frequency.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ...core.arrays import Array, aligned_zeros
from ...kernels.collocation import NODES, Step
from ...kernels.site_tables import Differences, Room, Sites, fill_tables


@dataclass(frozen=True)
class Rule:
    """A collocation rule on an interval of unit length, with the state given at time 0."""

    nodes: Array
    integral: Array  # from time 0 to each node
    derivative: Array  # the inverse of ``integral``
    weights: Array  # integrate over a whole step; for a start, interpolate at time 0
    is_start: bool


@cache
def rule(*, is_start: bool) -> Rule:
    count, origin = (3 * NODES, 0.0) if is_start else (NODES, -1.0)
    x, weights = legendre.leggauss(count)
    series = np.linalg.inv(legendre.legvander(x, count - 1))
    integral = legendre.legval(x, legendre.legint(series, lbnd=origin)).T / 2
    weights = legendre.legval(0.0, series) if is_start else weights / 2
    return Rule((x - origin) / 2, integral, np.linalg.inv(integral), weights, is_start)


def own_frequency(coefficients: list[Array]) -> Array:
    """Ω, from the stiffness, the damping and any mass. A loss makes it complex."""
    if len(coefficients) == 2:
        return -1j * coefficients[0] / coefficients[1]
    stiffness, loss = coefficients[0] / coefficients[2], coefficients[1] / (2 * coefficients[2])
    return np.sqrt(abs(stiffness - loss**2)) - 1j * loss


def collocate(rule: Rule, length: float, coefficients: list[Array], tables: Step) -> None:
    """Fill the ``tables`` with each site's motion at the nodes, and its q and p at the end.

    ``coefficients`` are k, c and any m, each with shape (site, node). The inputs are F at the nodes, then N if the
    tables have two input channels, then q and p at time 0 (for a start, u and an unused one). The outputs are q, then
    q' if they have two output channels.
    """
    count, inputs, degree = len(rule.nodes), tables.outputs.shape[2], len(coefficients) - 1
    derivative, turn = rule.derivative / length, -1j * own_frequency(coefficients)
    lift, weights = derivative.sum(axis=1), rule.weights if rule.is_start else rule.weights @ rule.derivative
    # In a start, P at time 0 is not given, but interpolated.
    outer = derivative - np.outer(lift, weights) if rule.is_start else derivative
    phases = np.exp(turn @ (length * np.vstack([rule.integral, rule.weights]).T))
    masses = coefficients[2] if degree == 2 else np.zeros(turn.shape)
    sites = Sites(*(np.ascontiguousarray(each, complex) for each in (*coefficients[:2], masses, turn, phases)))
    columns = (aligned_zeros((each, 2 * count)) for each in (count + inputs, inputs, count + 1, count, 4))
    room = Room._make([*columns, np.empty((2, inputs), complex), np.empty(count, np.int64)])
    differences = Differences(derivative, outer, lift, weights, float(1 - weights.sum()), rule.is_start)
    fill_tables(differences, sites, degree, room, tables)


def as_blocks(values: Array) -> Array:
    """Repack the last axis, of nodes, into the kernels' blocks: ``NODES`` real parts, then their imaginary parts."""
    nodes = values.reshape(*values.shape[:-1], values.shape[-1] // NODES, NODES)
    blocks = aligned_zeros((*nodes.shape[:-1], 2 * NODES))
    blocks[..., :NODES], blocks[..., NODES:] = nodes.real, nodes.imag
    return blocks
