"""The winding number of a gap of a modulated model (Rudner, Lindner, Berg and Levin, 2013), for the full system.

The forward modes have |u| > |v| at all times, so the matrix u(k, t) of their u is invertible. The motion
X = u(t) u(0)⁻¹ leads from 1 to e^{-iHT}, where H has the quasi-energies taken just below the gap. The way back along
e^{-iHt} closes a loop, whatever the modes' phases, and its degree is a whole number:

    W = −(1/8π²) ∮ dt ∫ d²k tr(X⁻¹∂ₜX [X⁻¹∂₁X, X⁻¹∂₂X])

The motion knows nothing of gaps, so it is smooth in k, and is integrated on a grid. Only the way back is sharp where
the gap is narrow. Its time integral has a closed form, and the rest is taken on the boxes that prove the gap.
"""

import dataclasses
import itertools
import math

import numpy as np
import scipy
import scipy.sparse as sp

from ..core.arrays import Array
from ..core.resources import blas_threads
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..models.base.equation import DAMPING, MASS, STIFFNESS
from ..models.kinds.cell import Cell
from ..models.kinds.network import Network
from ..models.views.bounds import Bounds
from ..models.views.subdomain import Subdomain
from .survey import Survey

# The integral must be this close to a whole number, and each of its parts to its value at a lower order.
_INTEGER_TOL = 0.1
# Between two instants, no mode turns against another by more than about this many radians.
_LARGEST_TURN = 1.0
# The period is sampled at no fewer instants than this.
_FEWEST_INSTANTS = 16
# A grid resolves the motion if the outer Fourier terms in k hold less than this share of one mode's power.
_OUTER_POWER = 1e-3
# Each refinement multiplies the grid points per direction by this.
_REFINEMENT_FACTOR = 1.5
# The limit on wave vectors × instants × modes², which bounds the memory used.
_MOST_NUMBERS = 6e7
# The limit on the nodes along each side of a box, and on each line between two instants.
_MOST_NODES = 9


class Degrees:
    """The integral for any gap of a survey. They share the motion."""

    def __init__(self, survey: Survey) -> None:
        problem = survey.problem
        self._survey, self._motions = survey, dict[int, float]()
        self._points = max(len(survey.modes.k), 4 * int(problem.cell.reach.max()) + 2)
        self._instants = _instants(problem.torus)

    def of(self, gap: int) -> tuple[float, str]:
        """The integral, and why it is no winding number if it is not."""
        if not self._survey.mesh.is_proved[gap]:
            return np.nan, f"undefined: {self._survey.mesh.obstacles[gap]}"
        scale, earlier = -np.sign(np.linalg.det(self._survey.problem.cell.vectors)) / (8 * np.pi**2), np.inf
        for nodes in range(2, _MOST_NODES + 1):
            if math.isnan(motion := self._motion(nodes)):
                return np.nan, "undefined: the modes turn too far in one period for the motion to be stored. Raise w"
            total = scale * (motion - _way_back(self._survey, gap, nodes))
            if max(abs(total - earlier), abs(total - round(total))) < _INTEGER_TOL:
                return total, ""
            earlier = total
        return total, "undefined: the integral does not settle on a whole number, as near a resonance. Raise grid"

    def _motion(self, nodes: int) -> float:
        """NaN if it cannot be afforded. Two nodes nearly always do, so the first two orders share them."""
        problem, nodes = self._survey.problem, max(nodes - 1, 2)
        while nodes not in self._motions:
            if self._points**2 * self._instants * problem.count**2 > _MOST_NUMBERS:
                return np.nan
            modes = self._survey.modes
            modes = modes if len(modes.k) == self._points else problem.modes(problem.grid(self._points))
            with blas_threads(1):
                if _is_resolved(motion := _motion_of(problem, modes, self._instants)):
                    self._motions[nodes] = _integral_along(motion, nodes)
            self._points = math.ceil(_REFINEMENT_FACTOR * self._points)
        return self._motions[nodes]


def _instants(torus: Network) -> int:
    bounds, timeline = Bounds.of(Subdomain(torus)), torus.timeline
    spread, tone = bounds.fastest - bounds.slowest, timeline.highest_tone()
    if torus.degree == 1 or (
        timeline.stepped.keys() <= {STIFFNESS} and not timeline.varying(DAMPING) + timeline.varying(MASS)
    ):
        # The bounds add up all the tones, which is far too much for a waveform with edges.
        phases = np.append(timeline.middles, np.linspace(0, 2 * np.pi, 8 * tone, endpoint=False))
        unit = sp.diags_array(torus.masses**-0.5)
        swing = max(
            abs(unit @ (timeline.at(STIFFNESS, each) - timeline.mean(STIFFNESS)) @ unit).sum(axis=1).max()
            for each in phases
        )
        bounds = dataclasses.replace(bounds, tones={(STIFFNESS, 1): swing / 2})
        spread = min(spread, bounds.fastest - bounds.slowest)
    return max(math.ceil(spread * torus.period / _LARGEST_TURN), _FEWEST_INSTANTS)


def _motion_of(problem: BlochProblem, modes: BlochModes, instants: int) -> Array:
    """Shape (time, k₁, k₂, row, column), from t = 0 to T. A common factor does not wind, and is left out."""
    rows = (np.split(problem.in_time(modes.at(slice(n, n + 1)), instants), 2, axis=-2) for n in range(len(modes.k)))
    u = np.moveaxis(np.concatenate([q + 1j * p for q, p in rows]), 2, 0)
    last = u[0] * np.exp((modes.growth - 1j * modes.levels) * 2 * np.pi / problem.w)[..., None, :]
    path = _through_kicks(problem.cell, modes.k, u) if problem.torus.timeline.kicks and problem.cell.degree == 1 else u
    motion = np.array([*path, last]) @ np.linalg.inv(u[0])
    for earlier, later in itertools.pairwise(motion):
        overlap = np.vdot(earlier, later)
        later *= abs(overlap) / overlap * np.linalg.norm(earlier) / np.linalg.norm(later)
    return motion


def _through_kicks(cell: Cell, k: Array, u: Array) -> list[Array]:
    """Coupled modes, with each kick taken in small turns. An oscillator's kick is itself a straight line."""
    timelines, paths = [cell.timeline_at(each) for each in k.reshape(-1, 2)], [[each] for each in u]
    for piece in sorted(timelines[0].kicks):
        kicks = np.reshape([each.kicks[piece] for each in timelines], u.shape[1:])
        parts = max(math.ceil(2 * abs(kicks).sum(axis=-1).max() / _LARGEST_TURN), 1)
        turn, path = (
            scipy.linalg.expm(-1j * kicks / parts),
            paths[int((timelines[0].starts[piece] + 1e-13) / (2 * np.pi) * len(u))],
        )
        for _ in range(parts):
            path.append(turn @ path[-1])
    return [each for path in paths for each in path]


def _is_resolved(motion: Array) -> bool:
    power = sum((abs(scipy.fft.fft2(each, axes=(0, 1))) ** 2).sum(axis=(2, 3)) for each in motion) + np.zeros(1)
    outer = abs(np.fft.fftfreq(len(power))) > 0.3
    return bool(power[outer[:, None] | outer].sum() < _OUTER_POWER * power.sum() / motion.shape[-1])


def _integral_along(motion: Array, nodes: int) -> float:
    """By Fourier derivatives in k, and Gauss's rule on the straight line from each instant to the next."""
    points, total = motion.shape[1], 0.0
    waves = 1j * np.fft.fftfreq(points, 1 / points) * (2 * np.arange(points) != points)
    derivative = np.fft.ifft(waves[:, None] * np.fft.fft(np.eye(points), axis=0), axis=0)
    places, weights = np.polynomial.legendre.leggauss(nodes)

    def with_slopes(each: Array) -> Array:
        flat = each.reshape(points, points, -1)
        return np.array([each, np.tensordot(derivative, each, 1), (derivative @ flat).reshape(each.shape)])

    for earlier, later in itertools.pairwise(map(with_slopes, motion)):
        for part, weight in zip((places + 1) / 2, weights / 2, strict=True):
            here = earlier + part * (later - earlier)
            inverse = np.linalg.inv(here[0])
            first, second = inverse @ here[1:]
            along = inverse @ (later[0] - earlier[0])
            total += weight * np.einsum("abij,abji->", along, first @ second - second @ first).real
    return total * (2 * np.pi / points) ** 2


def _way_back(survey: Survey, gap: int, nodes: int) -> float:
    """The integral along e^{-iHt}: that of 2i Σ ∂₁H_nm ∂₂H_mn (φ − sin φ)/φ², with φ = H_n − H_m and T = 1."""
    problem, level, total = survey.problem, survey.mesh.rays[gap], 0.0
    places, weights, derivative = _lobatto(nodes)
    for layer in survey.mesh.layers:
        if not len(boxes := layer.boxes[layer.proves[:, gap]]):
            continue
        at = boxes[:, None, None] + np.stack(np.meshgrid(places, places, indexing="ij"), axis=-1)
        if nodes == 2:
            modes, rows = layer.modes, layer.rows(at.astype(int))
        else:
            distinct, rows = np.unique((at % layer.counts * layer.step) @ [1, 1j], return_inverse=True)
            modes, rows = problem.modes(np.column_stack([distinct.real, distinct.imag])), rows.reshape(at.shape[:-1])
        phases = (1j * modes.growth - (level - modes.levels) % problem.w) * 2 * np.pi / problem.w
        with blas_threads(1):
            inverse = np.linalg.inv(u := modes.shapes[:, : problem.count])
            generator = ((u * phases[:, None]) @ inverse)[rows]
            first = inverse[rows] @ np.einsum("ia,bajrc->bijrc", derivative, generator) @ u[rows]
            second = inverse[rows] @ np.einsum("ja,biarc->bijrc", derivative, generator) @ u[rows]
        apart = phases[:, :, None] - phases[:, None]
        near = abs(apart) < 1e-3
        kernel = np.where(near, apart / 6, (apart - np.sin(apart)) / np.where(near, 1, apart) ** 2)
        density = (2j * kernel[rows] * first * second.swapaxes(-1, -2)).real.sum(axis=(0, 3, 4))
        total += weights @ density @ weights
    return total


def _lobatto(nodes: int) -> tuple[Array, Array, Array]:
    """On [0, 1], with both ends: the nodes, their weights, and the matrix that differentiates values at them."""
    legendre = np.polynomial.Legendre.basis(nodes - 1, domain=[0, 1])
    places = np.array([0, *legendre.deriv().roots().real, 1])
    values = legendre(places)
    derivative = values[:, None] / values / (places[:, None] - places + np.eye(nodes))
    return places, 1 / (nodes * (nodes - 1) * values**2), derivative - np.diag(derivative.sum(axis=1))
