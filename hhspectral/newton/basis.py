"""Which harmonics of a real motion are kept.

q(t) = X_0 + drift · t + Σ (X_{h,m} e^{-i(h θ1 + m θ2)} + c.c.),   θ = rates · t.

The sum is over half of the labels: h > 0, or h = 0 and m > 0. The unknowns of a site are X_0, then drift/rates[0] if a
part of the network floats, and then the rest. The first two are real.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..harmonic.base.entries import places_of
from .tones import Label


@dataclass(frozen=True)
class Basis:
    #: (h, lowest m, highest m), in order of h. With h = 0, the lowest m is 0.
    rows: tuple[tuple[int, int, int], ...]
    floats: bool
    #: The products of this many harmonics are sampled without aliasing.
    degree: int

    @classmethod
    def covering(cls, labels: Iterable[Label], *, odd: bool, floats: bool, degree: int) -> "Basis":
        spans: dict[int, tuple[int, int]] = {} if odd else {0: (0, 0)}
        for h, m in labels:
            low, high = spans.get(h, (m, m))
            spans[h] = (min(low, m), max(high, m)) if h else (0, max(high, abs(m)))
        return cls(tuple((h, *spans[h]) for h in sorted(spans)) or ((1, 0, 0),), floats, degree)

    @property
    def is_odd(self) -> bool:
        """Whether it has odd h alone: half of the first period then reverses the motion."""
        return self.rows[0][0] != 0

    @property
    def drifts(self) -> bool:
        return self.floats and not self.is_odd

    @property
    def constants(self) -> int:
        return (not self.is_odd) + self.drifts

    @cached_property
    def labels(self) -> Array:
        return np.array([(0, 0)] * self.drifts + [(h, m) for h, low, high in self.rows for m in range(low, high + 1)])

    @cached_property
    def both_signs(self) -> Array:
        return np.concatenate([self.labels, -self.labels[self.constants :]])

    @cached_property
    def extent(self) -> tuple[int, int]:
        return self.rows[-1][0], max(max(-low, high) for _, low, high in self.rows)

    def __len__(self) -> int:
        return len(self.labels)

    def __or__(self, other: "Basis") -> "Basis":
        if self == other:
            return self
        ends = [(h, m) for h, *span in (*self.rows, *other.rows) for m in span]
        degree = max(self.degree, other.degree)
        return self.covering(ends, odd=self.is_odd and other.is_odd, floats=self.floats, degree=degree)

    def with_labels(self, labels: Iterable[Label], *, odd: bool | None = None) -> "Basis":
        """Another one, of the same kind."""
        return self.covering(labels, odd=self.is_odd if odd is None else odd, floats=self.floats, degree=self.degree)

    def place(self, label: Label) -> int:
        return int(places_of(np.array(label), self.labels))

    def widened(self, stride: Label) -> "Basis":
        """Far enough that what is missed shows. One product with the coefficients moves a label by up to ``stride``."""
        top, (along, across) = self.extent[0], stride
        if not along:
            return self
        reach = top + max(along, 2, top // 2) if across else top + max(2 * along, top // 3) + 2
        low, high, spans, ends = 0, 0, {h: span for h, *span in self.rows}, []
        for h in range(self.is_odd, reach + 1, 1 + self.is_odd):
            # An even row is made of the odd ones beside it, so it may be as wide as they are.
            for first, last in filter(None, (spans.get(h), spans.get(h + 1))):
                low, high = min(low, first), max(high, last)
            margin = across and max(across + 1, (high - low) // 8)
            ends += [(h, low - margin), (h, high + margin)]
        return self.with_labels(ends)

    def resampled(self) -> "Basis":
        return dataclasses.replace(self, degree=2 * self.degree + 1)

    def two_sided(self, x: Array) -> Array:
        return np.concatenate([x, x[:, self.constants :].conj()], axis=1)


@dataclass(frozen=True, eq=False)
class Motion:
    """``x`` has shape (own site, harmonic)."""

    basis: Basis
    x: Array

    def on(self, basis: Basis, relabel: Array | None = None) -> "Motion":
        """Padded or cut. ``relabel`` is a matrix that takes the labels to those of other tones."""
        if basis.rows == self.basis.rows and relabel is None:
            return Motion(basis, self.x)
        labels = self.basis.labels if relabel is None else self.basis.labels @ relabel
        x, places = np.zeros((len(self.x), len(basis)), complex), places_of(labels, basis.labels)
        if self.basis.drifts:
            places[1] = 1 if basis.drifts else -1
        x[:, places[places >= 0]] = self.x[:, places >= 0]
        return Motion(basis, x)

    def relabelled(self, relabel: Array, *, odd: bool, speed: float) -> "Motion":
        """For other tones, whose first is ``speed`` times as fast."""
        moved = self.on(self.basis.with_labels(map(tuple, (self.basis.labels @ relabel).tolist()), odd=odd), relabel)
        moved.x[:, 1 : moved.basis.constants] /= speed
        return moved
