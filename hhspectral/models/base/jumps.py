"""Steps and kicks of the coefficients, exact in time.

A step is a sawtooth of zero mean, which rises by its value at its phase. The steps of one matrix entry add up to zero.
A kick is value · T δ(t − t₀). A model's own matrices already hold the means and the first ``CUT`` tones of both.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...core.arrays import Array, Sparse, fold
from ...errors import InputError
from .description import Describable
from .equation import STIFFNESS

#: How many tones stand for steps and kicks where these cannot be taken exactly.
CUT = 32
_FIELDS = ("order", "phase", "row", "column", "value", "is_kick", "offset")


def phase_of(values: ArrayLike) -> Array:
    """The phases reduced to [0, 2π), and rounded so that those which differ by rounding alone become equal."""
    return 2 * np.pi * (np.round(np.asarray(values) / (2 * np.pi), 14) % 1 + 0.0)


def jump_tones(phases: Array, is_kick: Array | bool, tones: Array) -> Array:
    """Shape (tone, jump): the amplitude of e^{-ikwt} in a unit step or kick."""
    return np.exp(1j * np.outer(tones, phases)) * np.where(is_kick, 1, 0.5j / np.pi / tones[:, None])


def sawtooth(phases: ArrayLike) -> Array:
    """The zero-mean sawtooth that rises by 1 at phase 0. At the step itself, it takes the value just after."""
    return 0.5 - phase_of(phases) / (2 * np.pi)


class Jumps(Describable):
    """A table with one row for each entry of a matrix that jumps. ``offset`` has a column per periodic direction."""

    kind: ClassVar[str] = "jumps"

    def __init__(
        self, *, order: Any, phase: Any, row: Any, column: Any, value: Any, is_kick: Any, offset: Any = None
    ) -> None:
        self.value = np.asarray(value)
        self.order, self.phase, self.row, self.column, self.is_kick = (
            np.broadcast_to(each, self.value.shape) for each in (order, phase_of(phase), row, column, is_kick)
        )
        self.offset = np.zeros((len(self.value), 0), int) if offset is None else np.asarray(offset, int)
        if (self.is_kick & (self.order != STIFFNESS)).any():
            raise InputError("a kick can act only on the stiffness")

    @classmethod
    def joined(cls, parts: Iterable["Jumps | None"]) -> "Jumps | None":
        if not (tables := [each.parameters() for each in parts if each]):
            return None
        return cls(**{name: np.concatenate([each[name] for each in tables]) for name in _FIELDS})

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, chosen: Array) -> "Jumps":
        return Jumps(**{name: values[chosen] for name, values in self.parameters().items()})

    @cached_property
    def starts(self) -> Array:
        """The phases at which the pieces of the period begin. The first is 0."""
        phases = np.unique(np.append(self.phase, 0.0))
        return phases[(np.diff(phases, prepend=-1) > 1e-12) & (phases < 2 * np.pi - 1e-12)]

    def matrix(self, weights: Array, size: int) -> Sparse:
        """The sum of the entries, each times its weight."""
        used = np.flatnonzero(weights)
        return sp.csr_array(((self.value * weights)[used], (self.row[used], self.column[used])), shape=(size, size))

    def level(self, order: int, piece: int, size: int) -> Sparse:
        """What the steps add to one coefficient, throughout one piece."""
        middle = np.append(self.starts, 2 * np.pi)[piece : piece + 2].mean()
        return self.matrix(sawtooth(middle - self.phase) * ((self.order == order) & ~self.is_kick), size)

    def kick(self, piece: int, size: int) -> Sparse:
        """The kicks at the start of one piece, in units of the period."""
        return self.matrix(1.0 * (self.is_kick & (abs(fold(self.phase - self.starts[piece], 2 * np.pi)) < 2e-12)), size)

    def tone(self, order: int, tone: int, size: int) -> Sparse:
        """What the steps and kicks add to one tone of one coefficient. Tone 0 is the mean."""
        weights = jump_tones(self.phase, self.is_kick, np.array([tone]))[0] if tone else 1.0 * self.is_kick
        return self.matrix(weights * (self.order == order), size)

    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FIELDS}
