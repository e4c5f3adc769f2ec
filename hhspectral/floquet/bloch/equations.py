"""The equations of a cell's Bloch waves, at many wave vectors at once."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.resources import blas_threads, in_parallel
from ...kernels.bulk import LANES
from ...models.base.equation import STIFFNESS
from ...models.kinds.cell import Cell
from ...stepping.base.batch import Batch

Value = TypeVar("Value")
# Wave vectors are stepped in parts, whose coefficients have about this many numbers.
_NUMBERS_AT_ONCE = 1_000_000


class BlochEquations:
    """For ``roots`` · q / ``gauge``, where the roots are √Z. Coupled modes lack the factor e^{-i·carrier·t}."""

    def __init__(self, cell: Cell, roots: Array, gauge: Array | float = 1.0) -> None:
        self._offsets, timeline = cell.stacked
        batch = Batch.of_timeline(timeline)
        self._batch = batch.mapped(lambda stack: stack * np.outer(1 / (gauge * roots), gauge / roots))
        self.carrier = 0.0
        if cell.degree == 1:
            mean = self._batch.waves[STIFFNESS][np.argmin(abs(self._offsets).sum(axis=1)), 0]
            self.carrier = float(mean.diagonal().real.max() + mean.diagonal().real.min()) / 2
            mean -= self.carrier * np.eye(cell.size)

    def at(self, k: Array) -> Batch:
        return self._batch.combined(np.exp(1j * k @ self._offsets.T))

    def each_part(self, k: Array, task: Callable[[Batch], Value]) -> list[Value]:
        """The ``task``'s results for these rows of wave vectors, a part at a time."""
        batch = self._batch
        numbers = sum(each[0].size for each in (*batch.waves.values(), *batch.stepped.values()))
        count = LANES * max(_NUMBERS_AT_ONCE // (LANES * numbers), 1)

        def solve(first: int, last: int) -> list[Value]:
            progress.note("integrating one period at {:,} wave vectors", len(k))
            parts = (k[start : min(start + count, last)] for start in range(first, last, count))
            return [task(self.at(part)) for part in parts]

        with blas_threads(1):
            return [each for part in in_parallel(solve, len(k), 2e3 * numbers * len(k)) for each in part]
