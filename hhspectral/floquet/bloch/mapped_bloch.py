"""The one-period map of a periodic network at any wave vector.

Motion spreads only a few cells in one period. So one integration on a small torus gives the blocks U_R between
cells, and U(k) = Σ_R U_R e^{-ik·R} at every k then costs a sum instead of an integration.

With steps or kicks, the blocks come from dense maps on a grid of k instead.
"""

from functools import cached_property

import numpy as np

from ...core.arrays import Array, fold
from ...core.resources import blas_threads, require_memory
from ...errors import ConvergenceError
from ...models.kinds.cell import Cell
from ...models.kinds.coupled_modes import CoupledModes
from ...models.views.balance import balance
from ...models.views.subdomain import Subdomain
from ...stepping.implicit.dense_motion import DenseMotion
from ...stepping.maps.period_map import HalfMap, PeriodMap
from ..base.krein import Modes
from ..dense.free_motion import free_states
from ..dense.stacked_modes import modes_of_maps, neutral_modes
from .problem import BlochModes, BlochProblem, cell_roots, dense_history
from .series import MapSeries, blocks_of, offsets_within, waves

# The Bloch problem is refused if one period's motion needs a torus of more sites than this.
_MOST_TORUS_SITES = 400_000
# A cell of fewer sites than this starts on a wider torus.
_SMALL_CELL_SITES = 16
# With steps or kicks, each refinement multiplies the width of the time steps by this.
_FINER_STEPS = 0.75
# The time steps are refined at most this many times.
_MOST_LEVELS = 6
# The tolerance of the motion within a period, which ``in_time`` returns.
_HISTORY_ERROR = 1e-8


class MappedBloch(BlochProblem):
    #: The error that the Fourier transform over k leaves in blocks that should be zero, relative to the map's size.
    _noise = 0.0

    def __init__(self, cell: Cell, accuracy: float) -> None:
        self.cell, self.accuracy, self.count, self.is_split = cell, accuracy, cell.size, True
        half = cell.reach + 1 + (cell.size < _SMALL_CELL_SITES) * 3
        while True:
            blocks = self._blocks(half)
            # The outermost cells hold what has come furthest, and whatever has wrapped around. Motion may skip
            # cells, so the rim is as thick as the longest hop.
            sizes = abs(blocks) / abs(blocks[..., : blocks.shape[-1], :]).max()
            rims = [
                np.take(sizes, np.arange(-reach, reach), axis).max()
                for axis, reach in enumerate(np.maximum(cell.reach, 1))
            ]
            short = np.array(rims) > max(accuracy, self._noise)
            if not short.any():
                break
            half = half + short * (1 + half // 2)
        offsets, self._half, self._histories = (
            offsets_within(half),
            half,
            dict[int, Array](),
        )
        self._all_offsets = offsets
        flat = blocks.reshape(len(offsets), -1)
        kept = abs(flat).max(axis=1) > 0.01 * accuracy * abs(flat).max()
        self._offsets, self._flat = offsets[kept], flat[kept] + 0j
        self._error += 4 * max(rims) * abs(flat).max() + abs(flat[~kept]).sum(axis=0).max()
        super().__init__(cell, accuracy)

    @cached_property
    def series(self) -> MapSeries:
        size, rows = self.cell.size, self.cell.size * (2 - self.is_split)
        blocks = self._flat.reshape(len(self._flat), -1, rows)
        lifts = blocks[:, size : 2 * size]
        lifted = lifts.any(axis=(1, 2)) if self.cell.degree == 2 else ~self._offsets.any(axis=1)

        def coordinates(k: Array, shapes: Array) -> Array:
            u, v = np.split(shapes, 2, axis=1)
            if not self.is_split:
                return np.concatenate([u + v, -1j * (u - v)], axis=1)
            return np.linalg.solve(np.tensordot(waves(k, self._offsets[lifted]), lifts[lifted], 1), u)

        fractions = np.tile(self.fractions, (rows // size, 1))
        return MapSeries(self._offsets, blocks[:, :rows].copy(), fractions, self._error, coordinates)

    def _solve(self, k: Array) -> list[Array]:
        size = self.cell.size
        sums = (waves(k, self._offsets) @ self._flat).reshape(len(k), -1, size * (2 - self.is_split))
        maps, lifts = (sums[:, :size], sums[:, size:]) if self.is_split else (sums, None)
        period, loss = self.torus.period, self.torus.uniform_loss
        modes = None if lifts is None or loss is None else neutral_modes(maps, lifts, self._error, period, loss)
        modes = modes or modes_of_maps(maps, lifts, self._error, period, np.nan if loss is None else loss)
        return self._forward(modes if self.is_split else self._with_free_motion(k, modes))

    def _with_free_motion(self, k: Array, modes: Modes) -> Modes:
        """A motion that no spring resists has a level of exactly 0, though the map gives only half its digits."""
        sizes = np.hypot(fold(modes.energies.real, self.w), modes.energies.imag)
        for row in np.flatnonzero((sizes <= modes.errors).any(axis=1)):
            if free := free_states(DenseMotion(self.cell.timeline_at(k[row]), cell_roots(self.cell))):
                nearest = np.argsort(sizes[row])[: free.count]
                for part in (modes.energies, modes.errors, modes.headroom):
                    part[row, nearest] = 0
        return modes

    def in_time(self, modes: BlochModes, count: int) -> Array:
        if count not in self._histories:
            rows = self.cell.degree * self.cell.size
            require_memory(
                48.0 * count * len(self._all_offsets) * rows**2, f"The motion at {count} instants", "Raise w."
            )
            self._histories = {count: (self._transformed_history if self.cell.jumps else self._torus_history)(count)}
        blocks = self._histories[count]
        maps = np.tensordot(np.exp(-1j * modes.k @ self._all_offsets.T), blocks, 1)
        moved = maps @ modes.canonical[..., None, : blocks.shape[-1], :]
        return moved if self.cell.degree == 2 else np.concatenate([moved, -1j * moved], axis=-2)

    def _torus_history(self, count: int) -> Array:
        """The blocks U_R from t = 0 to each of ``count`` instants of a period. Shape (offset, time, 2n, 2n)."""
        torus, size = self.torus, self.cell.size
        middle = len(self._all_offsets) // 2 * size + np.arange(size)
        period_map = PeriodMap(Subdomain(torus), _HISTORY_ERROR)
        if isinstance(torus, CoupledModes):
            real, imaginary = np.split(period_map.history(middle, count), 2, axis=1)
            turns = np.exp(-1j * torus.carrier * torus.period * np.arange(count) / count)
            return ((real + 1j * imaginary) * turns[:, None, None]).reshape(count, -1, size, size).swapaxes(0, 1)
        history = period_map.history(np.append(middle, torus.size + middle), count) + 0j
        by_cell = history.reshape(count, 2, -1, size, 2 * size).transpose(2, 0, 1, 3, 4)
        return by_cell.reshape(-1, count, 2 * size, 2 * size)

    def _transformed_history(self, count: int) -> Array:
        cell, shape, roots, maps = self.cell, tuple(2 * self._half + 1), cell_roots(self.cell), []
        with blas_threads(1):
            for k in self.grid(shape).reshape(-1, cell.dimension):
                change = _to_canonical(motion := DenseMotion(cell.timeline_at(k), roots))
                maps.append(change @ dense_history(motion, np.linalg.inv(change), count, _HISTORY_ERROR))
        return blocks_of(np.array(maps), shape).reshape(-1, *maps[0].shape)

    def _blocks(self, half: Array) -> Array:
        """U_R for |R| ≤ half, with shape (*cells, 2n, 2n); or a ``HalfMap`` above its lift, (*cells, 3n, n)."""
        shape, size = tuple(2 * half + 1), self.cell.size
        if np.prod(shape) * size > _MOST_TORUS_SITES:
            raise ConvergenceError(
                f"in one period, motion spreads over more than {half.max()} cells, too far for a Bloch problem. "
                "Raise w, or study a finite sample"
            )
        if self.cell.jumps:
            return self._blocks_by_transform(shape)
        self.torus = balance(self.cell.finite(shape, periodic=True)).network
        middle = np.ravel_multi_index(tuple(half), shape) * size + np.arange(size)
        whole = Subdomain(self.torus)
        if isinstance(self.torus, CoupledModes):
            matrix, error = PeriodMap(whole, self.accuracy).complex_columns(middle)
            turn, lift = self.torus.carrier * self.torus.period, np.zeros((2 * self.torus.size, size))
            lift[middle, np.arange(size)] = 1
            columns = np.vstack([matrix * np.exp(-1j * turn), lift])
            error += 2 * np.finfo(float).eps * abs(turn) * abs(matrix).max()
        elif self.is_split and (split := HalfMap.of(whole, self.accuracy, chosen=middle)):
            columns, error = np.vstack([split.matrix, split.lift.toarray()]), split.error
        else:
            columns, error = PeriodMap(whole, self.accuracy).columns(np.append(middle, self.torus.size + middle))
            self.is_split = False
        if not np.isfinite(error):
            raise ConvergenceError(
                "the motion overflows or vanishes within one period. Raise w, or study a finite sample"
            )
        self._error = 2 * error
        return np.moveaxis(columns.reshape(2 + self.is_split, -1, size, columns.shape[1]), 0, 1).reshape(
            *shape, -1, columns.shape[1]
        )

    def _blocks_by_transform(self, shape: tuple[int, ...]) -> Array:
        cell, self.is_split = self.cell, self.cell.degree == 1
        self.torus, roots = balance(cell.small_torus).network, cell_roots(cell)

        def at(k: Array, width: float) -> Array:
            motion = DenseMotion(cell.timeline_at(k), roots)
            matrix, logarithm = motion.map(width)
            matrix = matrix * np.exp(logarithm - 1j * motion.carrier * self.torus.period)
            if self.is_split:
                return np.vstack([matrix, np.eye(2 * cell.size, cell.size)])
            change = _to_canonical(motion)
            return change @ matrix @ np.linalg.inv(change)

        samples = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, cell.dimension))
        motion = DenseMotion(cell.timeline_at(samples[0]), roots)
        width = 1.0 if motion.by_exponentials else motion.width(self.accuracy / 30)
        with blas_threads(1), np.errstate(all="ignore"):
            for _ in range(_MOST_LEVELS):
                rough, exact = (np.array([at(k, each) for k in samples]) for each in (width, _FINER_STEPS * width))
                error, size = np.linalg.norm(rough - exact, axis=1).max(), abs(exact[:, : motion.dimension]).max()
                floor = (
                    4
                    * np.finfo(float).eps
                    * (4 + (motion.typical_rate + abs(motion.carrier)) * self.torus.period)
                    * size
                )
                if not error > max(self.accuracy * size, 5 * floor) or motion.by_exponentials:
                    break
                width *= _FINER_STEPS
            if not 1e-140 < size < 1e140:
                raise ConvergenceError("the motion overflows or vanishes within one period. Raise w")
            self._error, grid = 3 * error + floor, self.grid(shape)
            maps = np.array([at(k, width) for k in grid.reshape(-1, cell.dimension)])
        self._noise = self._error / size
        return blocks_of(maps, shape)


def _to_canonical(motion: DenseMotion) -> Array:
    u, v = np.split(motion.shapes(np.eye(motion.dimension)), 2)
    return u if motion.timeline.degree == 1 else np.vstack([(u + v) / 2, (u - v) / 2j])
