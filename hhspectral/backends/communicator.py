"""The processes, or *ranks*, that share one calculation. This class is a single rank; MPI subclasses it."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..core.arrays import Array
from ..core.resources import available_memory, launched_rank

Value = TypeVar("Value")
#: Takes an array over this rank's sites and returns the matching rows of its ghost sites.
Halo = Callable[[Array], Array]


class Communicator:
    rank = 0
    size = 1

    def members(self) -> list[int]:
        """Its ranks, as the launcher numbers them. Not collective."""
        return [launched_rank()]

    def sum(self, value: Any) -> Any:
        return value

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        return [value]

    def exchange(self, parcels: list[Value]) -> list[Value]:
        """Send ``parcels[r]`` to rank r, and return what each rank sent here."""
        return parcels

    def halo(self, cuts: Array, ghosts: Array) -> Halo:
        """A plan to fetch the sorted global sites ``ghosts``. Rank r owns ``cuts[r]:cuts[r + 1]``."""
        return lambda values: values[:0]

    def localise(self, cuts: Array, columns: Array) -> tuple[Array, int, Halo]:
        """Global ``columns`` as local numbers, own ones first; how many ghosts follow them; and their halo."""
        first, last = cuts[self.rank : self.rank + 2]
        local = (columns - first).astype(np.int32)
        foreign = np.flatnonzero((columns < first) | (columns >= last))
        ghosts, place = np.unique(columns[foreign], return_inverse=True)
        local[foreign] = last - first + place
        return local, len(ghosts), self.halo(cuts, ghosts)

    def memory_per_rank(self) -> float:
        """Bytes that each rank may still take, the same number on all."""
        return available_memory()

    def abort(self, status: int) -> None:
        """End every other rank along with this one."""

    def end_unless_shared(self, error: BaseException) -> None:
        """For an error met inside a collective call: return if every rank has one, and otherwise end them all."""

    def all_arrive(self, *, patiently: bool) -> bool:
        """Whether every rank gets here, on which all agree. One that has an error to report waits only briefly."""
        return True

    def on_rank(self, rank: int, task: Callable[[], Value]) -> Value:
        """Run ``task`` on one rank, and give its result, or raise its error, on all."""
        return task()

    def max(self, value: Any) -> Any:
        return np.array(value)[()] if self.size == 1 else np.max(self.gather(value), axis=0)

    def norm(self, values: Array) -> float:
        return float(np.sqrt(self.sum(np.vdot(values, values).real)))

    def concatenate(self, values: Array, axis: int = 0) -> Array:
        """Join the ranks' slices of an array, on every rank."""
        return values if self.size == 1 else np.concatenate(self.gather(values), axis=axis)

    def cuts(self, count: int) -> Array:
        """Bounds of an even split of ``range(count)``."""
        return np.arange(self.size + 1) * count // self.size


ALONE = Communicator()
