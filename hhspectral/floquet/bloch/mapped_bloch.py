"""The modes of a periodic network from the blocks of its one-period map.

U(k) = Σ_R U_R e^{-ik·R} at any wave vector then costs a sum instead of an integration.
"""

import math
from functools import cached_property

import numpy as np

from ...core.arrays import Array, fold
from ...core.resources import require_memory
from ...models.kinds.cell import Cell
from ...models.views.balance import balance
from ...stepping.implicit.dense_motion import DenseMotion
from ..base.krein import Modes, krein_form
from ..dense.free_motion import free_states
from ..dense.half_modes import definite_modes, unitary_values
from ..dense.stacked_modes import DEFINITE_ROWS, modes_of_maps, neutral_modes
from .blocks import Blocks, blocks_in_time
from .problem import BlochModes, BlochProblem, cell_gauge, cell_roots, mirror_keys
from .series import FourierSum, MapSeries, offsets_within

# The tolerance of the motion within a period, which ``in_time`` returns.
_HISTORY_ERROR = 1e-8
# Up to this many levels, a general eigenproblem costs less than any way of avoiding it.
_FEW_MODES = 3
# A chain's cell is long if it has this many sites, and one period's motion reaches no more than this many cells.
_LONG_CELL_SITES = 32
_LONG_CELL_REACH = 3


class MappedBloch(BlochProblem):
    def __init__(self, cell: Cell, accuracy: float, blocks: Blocks) -> None:
        self.cell, self.count, self.torus = cell, cell.size, balance(cell.small_torus).network
        self.gauge, self._half, self._histories = cell_gauge(cell), blocks.half, dict[int, Array]()
        self.is_split, sizes = blocks.values.shape[2] == cell.size, abs(blocks.values)
        kept = sizes.max(axis=(1, 2)) > 0.01 * accuracy * sizes.max()
        self._offsets, self._blocks = offsets_within(blocks.half)[kept], blocks.values[kept] + 0j
        self._sums_at = FourierSum(self._offsets, self._blocks)
        self._error = blocks.error + sizes[~kept].sum(axis=0).max()
        self.mirrors = not self.is_split and cell.size > _FEW_MODES
        if cell.dimension == 1 and cell.size >= _LONG_CELL_SITES and abs(self._offsets).max() <= _LONG_CELL_REACH:
            self.coarsening = 4
        super().__init__(cell, accuracy)

    @cached_property
    def series(self) -> MapSeries:
        size, rows = self.cell.size, self._blocks.shape[2]
        lifts = self._blocks[:, size : 2 * size]
        lifted = lifts.any(axis=(1, 2))

        def coordinates(k: Array, shapes: Array) -> Array:
            u, v = shapes[:, :size], shapes[:, size:]
            if not self.is_split:
                return np.concatenate([u + v, -1j * (u - v)], axis=1)
            if self.cell.degree == 1:
                return u
            return np.linalg.solve(FourierSum(self._offsets[lifted], lifts[lifted])(k), u)

        fractions = np.tile(self.fractions, (rows // size, 1))
        is_hamiltonian = not self.is_split and self.torus.uniform_loss is not None
        blocks = self._blocks[:, :rows].copy()
        return MapSeries(self._offsets, blocks, fractions, self._error, coordinates, is_hamiltonian)

    def _solve(self, k: Array) -> list[Array]:
        size, period, loss = self.cell.size, self.torus.period, self.torus.uniform_loss
        if not self.is_split:
            return self._forward(self._with_free_motion(k, self._whole_modes(k)))
        sums = self._sums_at(k)
        maps, lifts = sums[:, :size], sums[:, size:] if self.cell.degree == 2 else None
        if loss is not None and (neutral := neutral_modes(maps, lifts, self._error, period, loss)):
            return self._forward(neutral)
        lifts = np.eye(2 * size, size) if lifts is None else lifts
        return self._forward(modes_of_maps(maps, lifts, self._error, period, np.nan if loss is None else loss))

    def _whole_modes(self, k: Array) -> Modes:
        """Oscillators are real, so their modes at −k are the complex conjugates of those at k."""
        loss = np.nan if self.torus.uniform_loss is None else self.torus.uniform_loss
        if not self.mirrors or len(k) == 1:
            return modes_of_maps(self._sums_at(k), None, self._error, self.torus.period, loss)
        keys, is_second = mirror_keys(k)
        _, solved, places = np.unique(keys, return_index=True, return_inverse=True)
        modes = modes_of_maps(self._sums_at(k[solved]), None, self._error, self.torus.period, loss)
        modes, images = Modes(*(each[places] for each in vars(modes).values())), is_second != is_second[solved][places]
        modes.energies[images], modes.krein[images] = -modes.energies[images].conj(), -modes.krein[images]
        modes.shapes[images] = np.roll(modes.shapes[images], self.cell.size, axis=1).conj()
        return modes

    def _levels(self, k: Array) -> Array:
        size, period, loss = self.cell.size, self.torus.period, self.torus.uniform_loss
        if not self.is_split and (loss is None or 2 * size < DEFINITE_ROWS):
            return super()._levels(k)
        sums, decay = self._sums_at(k), math.exp(-(loss or 0.0) * period)
        if not self.is_split:
            levels = np.empty((len(k), size))
            for row, matrix in enumerate(sums):
                found = definite_modes(matrix, self._error, decay, with_vectors=False)
                levels[row] = self._levels_of(found[0][found[1] > 0]) if found else super()._levels(k[row, None])[0]
            return levels
        values = None
        if loss is not None and size > _FEW_MODES:
            norms = krein_form(sums[:, size:], sums[:, size:]) if self.cell.degree == 2 else None
            values = unitary_values(sums[:, :size], norms, self._error, decay)
        return self._levels_of(np.linalg.eigvals(sums[:, :size]) if values is None else values)

    def _levels_of(self, multipliers: Array) -> Array:
        return np.sort(fold(-np.angle(multipliers) / self.torus.period - self.centre, self.w))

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
        offsets = offsets_within(self._half)
        if count not in self._histories:
            rows = self.cell.degree * self.cell.size
            require_memory(64.0 * count * len(offsets) * rows**2, f"The motion at {count} instants", "Raise w.")
            self._histories = {count: blocks_in_time(self.cell, self._half, _HISTORY_ERROR, count)}
        blocks = self._histories[count]
        maps = np.tensordot(np.exp(-1j * modes.k @ offsets.T), blocks, 1)
        moved = maps @ modes.canonical[..., None, : blocks.shape[-1], :]
        return moved if self.cell.degree == 2 else np.concatenate([moved, -1j * moved], axis=-2)
