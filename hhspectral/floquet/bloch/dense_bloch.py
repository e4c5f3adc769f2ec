"""Bloch modes one wave vector at a time, for cells that are massless in part, or so stiff that they are reduced."""

import dataclasses
import itertools
import math
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.resources import blas_threads
from ...errors import ConvergenceError, InputError
from ...models.base.equation import DAMPING
from ...models.base.timeline import Timeline
from ...models.kinds.cell import Cell
from ...models.views.balance import balance
from ...models.views.passivity import is_passive
from ...models.views.reduction import NaturalModes
from ...stepping.implicit.dense_motion import DenseMotion
from ..base.krein import Modes, without_growth
from ..dense.dense_modes import dense_modes
from ..dense.low_modes import Covered, low_modes, site_shapes
from ..dense.map_modes import map_tolerance
from .problem import BlochModes, BlochProblem, cell_roots, dense_history
from .series import MapSeries, blocks_of, offsets_within

# By default a reduced cell gives at least this many bands, unless that is over half its sites.
_USUAL_BANDS = 8
# A wave vector that lies on no point or line of symmetry.
_GENERIC_K = np.array([1.1, 2.3])
# The wave vectors that can be afforded, since each is solved alone.
_MOST_POINTS = 6000
# The map's series gives only slopes, so it may end where its terms fall to this share of the largest that varies.
_SERIES_TAIL = 1e-4
#: The error of the maps from which that series is made.
SERIES_MAP_ERROR = 1e-9


class DenseBloch(BlochProblem):
    def __init__(self, cell: Cell, accuracy: float) -> None:
        self.cell, self.accuracy, self.torus, self._roots = (
            cell,
            accuracy,
            balance(cell.small_torus).network,
            cell_roots(cell),
        )
        self.count = self._count()
        super().__init__(cell, accuracy)

    def _count(self) -> int:
        if not (
            finite := len(
                DenseMotion(self.cell.timeline_at(_GENERIC_K[: self.cell.dimension]), self._roots).frozen().rates
            )
        ):
            raise InputError("the cell has neither mass nor damping, and so no bands")
        return math.ceil(finite / self.cell.degree)

    @property
    def affordable_points(self) -> int:
        return min(_MOST_POINTS, super().affordable_points)

    @cached_property
    def series(self) -> MapSeries | None:
        """From maps on ever finer grids. The coordinates are (u, v)."""
        half = self._reach + 2
        while (2 * half + 1).prod() <= _MOST_POINTS:
            shape, offsets = tuple(2 * half + 1), offsets_within(half)
            # Half a step keeps the grid off k = 0, where massless sites may be free.
            with blas_threads(1):
                maps = self._maps(self.grid(shape, 0.5).reshape(-1, self.dimension))
            blocks = (
                blocks_of(maps, shape).reshape(maps.shape)
                * np.exp(1j * np.pi * offsets @ (1 / (2 * half + 1)))[:, None, None]
            )
            sizes = np.linalg.norm(blocks, axis=(1, 2))
            # Where only every nth cell is coupled, the rim must be n cells thick to hold any term.
            rims = sizes @ (abs(offsets) > half - np.maximum(self._reach, 1))
            short = rims > _SERIES_TAIL * sizes[offsets.any(axis=1)].max() + SERIES_MAP_ERROR * sizes.max()
            if not short.any():
                return MapSeries(offsets, blocks, np.tile(self.fractions, (2, 1)), rims.sum(), lambda _, shapes: shapes)
            half = half + short * (1 + half // 2)
        return None

    @property
    def _reach(self) -> Array:
        """The highest Fourier term of the coefficients, along each direction of k."""
        return self.cell.reach

    def _maps(self, k: Array) -> Array:
        return np.array([*map(self._map, k)])

    def _map(self, k: Array) -> Array:
        motion = DenseMotion(self._timeline(k), self._roots)
        matrix, logarithm = motion.map(1.0 if motion.by_exponentials else motion.width(SERIES_MAP_ERROR))
        lift = np.kron(np.eye(2), self._roots[:, None] * motion.basis) @ motion.shapes(np.eye(motion.dimension))
        return lift @ matrix @ np.linalg.pinv(lift) * np.exp(logarithm - 2j * np.pi * motion.carrier / self.w)

    def in_time(self, modes: BlochModes, count: int) -> Array:
        """As ``BlochProblem.in_time``, but only q is computed: the momenta are returned as zeros."""
        roots, histories = self._roots[:, None], []
        with blas_threads(1):
            for k, shapes in zip(modes.k, modes.canonical, strict=True):
                timeline, (q, momentum) = self.cell.timeline_at(k), np.split(shapes, 2)
                q, damping, (motion, basis) = q / roots, timeline.mean(DAMPING), self._motion(timeline)
                momentum = momentum * roots - (damping - damping.conj().T) @ q / 4
                q, momentum = (
                    np.linalg.lstsq(basis, q, rcond=None)[0],
                    (basis @ motion.basis[:, : motion.heavy]).conj().T @ momentum,
                )
                history = dense_history(motion, np.vstack([motion.inverse @ q, momentum]), count, 1e-5)
                histories.append(roots * (basis @ motion.basis) @ history[:, : motion.size])
        return np.concatenate([histories, np.zeros_like(histories)], axis=2)

    def _motion(self, timeline: Timeline) -> tuple[DenseMotion, Array]:
        """The equations of motion at one k, and the basis whose columns give their coordinates on the cell's sites."""
        return DenseMotion(timeline, self._roots), np.eye(timeline.size)

    def _solve(self, k: Array) -> list[Array]:
        return [*map(np.concatenate, zip(*map(self._solve_one, k), strict=True))]

    def _timeline(self, k: Array) -> Timeline:
        return self.cell.timeline_at(k)

    def _solve_one(self, k: Array) -> list[Array]:
        modes = self._all_modes(self._timeline(k))
        if len(modes.errors) < self.count:
            raise ConvergenceError(
                f"at k = {k.round(4).tolist()}, some bands vanish within one period. Raise w, or study a finite sample"
            )
        modes = without_growth(modes) if self._is_passive else modes
        return self._forward(Modes(*(part[None] for part in vars(modes).values())))

    def _all_modes(self, timeline: Timeline) -> Modes:
        solved = dense_modes(motion := DenseMotion(timeline, self._roots), self._loss, self.accuracy)
        return dataclasses.replace(
            solved.modes, shapes=site_shapes(timeline, self._roots, *motion.motion(solved.states))
        )

    @cached_property
    def _is_passive(self) -> bool:
        return is_passive(self.torus)

    @cached_property
    def _loss(self) -> float | None:
        return self.torus.uniform_loss


class ReducedBloch(DenseBloch):
    covers: float

    def __init__(self, cell: Cell, tol: float, bands: int | None) -> None:
        self._tol, self._bands = tol, bands
        super().__init__(cell, map_tolerance(tol))

    def _count(self) -> int:
        cell, w = self.cell, self.cell.w * self.torus.is_modulated
        corners = np.pi * np.array(
            [*itertools.product((0, 1), repeat=cell.dimension), _GENERIC_K[: cell.dimension] / np.pi]
        )
        samples = [NaturalModes(cell.timeline_at(k), w or 1e-3 * self.torus.typical_rate) for k in corners]
        count = self._bands or min(max(_USUAL_BANDS, samples[-1].count_below(2 * w)), cell.size // 2)
        self.covers = 1.05 * max(float(each.lowest(count)[0][-1]) for each in samples)
        return count

    def _motion(self, timeline: Timeline) -> tuple[DenseMotion, Array]:
        top = 1.1 * self.covers + 4 * timeline.highest_tone() * self.w
        (reduced,) = NaturalModes(timeline, self.covers).ever_larger(self.covers, [(top, 1e-3)])
        return DenseMotion(reduced.timeline, reduced.roots, top), reduced.basis

    def _all_modes(self, timeline: Timeline) -> Modes:
        natural = NaturalModes(timeline, self.covers)
        return self._low_modes(natural, self._start).modes

    def _low_modes(self, natural: NaturalModes, start: int) -> Covered:
        return low_modes(
            natural, self._roots, self._loss, self.covers, tol=self._tol, count=2 * self.count, start=start
        )

    @cached_property
    def _start(self) -> int:
        natural = NaturalModes(self.cell.timeline_at(_GENERIC_K[: self.dimension]), self.covers)
        return self._low_modes(natural, 0).level - 1
