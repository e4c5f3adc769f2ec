"""Random values on a grid that are drawn when they are asked for, so that no rank holds those of the others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Array

# Values that lie within this many of each other are drawn in one run, since starting a run costs about as much.
_WIDEST_GAP = 2000


@dataclass(frozen=True)
class SeededValues:
    """``mean + strength * random.uniform(-1, 1, shape)``, bit for bit, after ``skipped`` earlier draws.

    ``state`` and ``increment`` are those of the generator's PCG64, which can jump to any draw.
    """

    state: int
    increment: int
    skipped: int
    shape: tuple[int, ...]
    mean: float
    strength: float

    @property
    def fingerprint(self) -> str:
        return repr(self)

    def __getitem__(self, place: tuple[Any, ...]) -> Array:
        """For one index, or array of them, along each axis."""
        wanted = np.ravel_multi_index(place, self.shape)
        distinct, back = np.unique(wanted, return_inverse=True)
        runs = np.split(distinct, 1 + np.flatnonzero(np.diff(distinct) > _WIDEST_GAP))
        drawn = [self._run(int(run[0]), int(run[-1]) + 1)[run - run[0]] for run in runs if len(run)]
        return np.concatenate([np.zeros(0), *drawn])[back].reshape(np.shape(wanted))

    def __array__(self, *_: Any, **__: Any) -> Array:
        values = self._run(0, int(np.prod(self.shape))).reshape(self.shape)
        values.flags.writeable = False
        return values

    def _run(self, first: int, last: int) -> Array:
        bits = np.random.PCG64(0)
        bits.state = bits.state | {"state": {"state": self.state, "inc": self.increment}}
        # NumPy promises that the raw bits never change. It makes a double of their first 53.
        shares = (bits.advance(self.skipped + first).random_raw(last - first) >> np.uint64(11)) * 2.0**-53
        return self.mean + self.strength * (2 * shares - 1)


class DrawnWhenRead:
    """A dataclass's optional field that may hold ``SeededValues``, and always reads as an array."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        value = None if instance is None else vars(instance)[self._name]
        return value.__array__() if isinstance(value, SeededValues) else value

    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)[self._name] = value
