"""The bands of a chain whose modulation is held still. The phase wt at which it is held is a second k."""

from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...models.base.timeline import Timeline
from ...models.kinds.cell import Cell
from ...stepping.base.batch import Batch
from ...stepping.taylor.bulk import period_maps
from ..dense.multipliers import bogoliubov
from ..dense.stacked_modes import modes_of_generators
from .dense_bloch import SERIES_MAP_ERROR, DenseBloch
from .equations import BlochEquations


class FrozenBloch(DenseBloch):
    """Many k are solved at once, unless the cell is massless in part."""

    dimension = 2

    def __init__(self, cell: Cell, accuracy: float) -> None:
        self._whole = cell
        still = cell.replace(w=None, centre=None, **dict.fromkeys(cell.tone_fields.values()))
        super().__init__(still.replace(w=4 * still.w), accuracy)

    @property
    def fractions(self) -> Array:
        return super().fractions * [1, 0]

    @property
    def _reach(self) -> Array:
        return np.append(self._whole.reach, self._whole.small_torus.timeline.highest_tone())

    @cached_property
    def _equations(self) -> BlochEquations:
        return BlochEquations(self._whole, self._roots)

    def _held(self, k: Array) -> Batch:
        return self._equations.at(k[:, :1]).held_at(k[:, 1], self.w)

    def _solve(self, k: Array) -> list[Array]:
        if self._whole.small_torus.is_massless:
            return super()._solve(k)
        batch, size = self._held(k), self.cell.size
        lifts, loss = (
            np.eye(2 * size, size) if batch.degree == 1 else None,
            np.nan if self._loss is None else self._loss,
        )
        modes = modes_of_generators(batch.canonical(batch.generator()[1][:, 0]), lifts, loss)
        # Free motions, and those far slower than the fastest, need the care that they get one k at a time.
        is_vague = (modes.errors > self.accuracy**0.5 / 30 * abs(modes.energies)).any(axis=1) & (batch.degree == 2)
        modes.energies.real += self._equations.carrier
        modes.errors[:] += np.finfo(float).eps * abs(self._equations.carrier)
        columns = self._forward(modes)
        for column, own in zip(columns, super()._solve(k[is_vague]), strict=True) if is_vague.any() else ():
            column[is_vague] = own
        return columns

    def _maps(self, k: Array) -> Array:
        if self._whole.small_torus.is_massless:
            return super()._maps(k)
        maps, size = period_maps(self._held(k), SERIES_MAP_ERROR / 100).matrices, self.cell.size
        lift = bogoliubov(np.eye(2 * size)) if self.cell.degree == 2 else np.eye(2 * size, size)
        return lift @ maps @ lift.conj().T * np.exp(-2j * np.pi * self._equations.carrier / self.w)

    def _timeline(self, k: Array) -> Timeline:
        moving = self._whole.timeline_at(k[:1])
        return Timeline(
            self.cell.w, {(order, 0): moving.at(order, k[1]) for order in range(3)}, is_real=False, degree=moving.degree
        )

    @cached_property
    def _is_passive(self) -> bool:
        return False

    @cached_property
    def _loss(self) -> float | None:
        return self._whole.small_torus.uniform_loss
