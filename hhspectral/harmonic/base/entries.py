"""Coefficients as lists of entries, for harmonics that are labelled by a pair of whole numbers.

The harmonic or tone (j, m) has the frequency j·rates[0] + m·rates[1]. One frequency is the case m = 0.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...kernels.blocks import Entries, Mixing
from ...models.base.equation import DAMPING, STIFFNESS, Rows

# The label (j, m) is looked up by the single key j·_KEY_STRIDE + m.
_KEY_STRIDE = 2**24


@dataclass(frozen=True)
class Toned:
    """Entries of K, C and M, with the labels of the tones to which their tone numbers refer."""

    entries: Entries
    tones: Array  # (tone, 2), of both signs

    @classmethod
    def of_rows(cls, rows: Rows, step: tuple[int, int]) -> "Toned":
        """``step`` is the label of the modulation's first tone."""
        numbers, parts = sorted({sign * tone for _, tone in rows.onsite for sign in (1, -1)}), []
        for (order, tone), onsite in rows.onsite.items():
            own = np.flatnonzero(onsite)
            row, column, value = own, rows.sites[own], onsite[own]
            if bonds := rows.bonds.get((order, tone)):
                row, column, value = map(np.concatenate, zip((row, column, value), bonds, strict=True))
            for signed in [tone] if (order, -tone) in rows.onsite else [tone, -tone]:
                kinds = np.full(len(row), order), np.full(len(row), numbers.index(signed))
                parts.append((row, column, *kinds, value if signed == tone else value.conj()))
        joined = [np.concatenate(each) for each in zip(*parts, strict=True)]
        by_site = np.lexsort((joined[1], joined[0]))
        entries = entries_of(*(each[by_site] for each in joined))
        return cls(entries, np.outer(numbers, step))

    def in_runs(self) -> list["Toned"]:
        """Regroup into one part per order, whose entries hold all their tones: quicker where most tones are in use."""
        row, column, order, tone, values = self.entries
        if values.shape[1] > 1:
            return [self]
        parts = []
        for each in np.unique(order):
            own = order == each
            pairs, entry = np.unique(row[own] * 2**32 + column[own], return_inverse=True)
            runs = np.zeros((len(pairs), np.ptp(tone[own]) + 1), complex)
            np.add.at(runs, (entry, tone[own] - tone[own].min()), values[own, 0])
            parts.append(Toned(entries_of(*np.divmod(pairs, 2**32), each, tone[own].min(), runs), self.tones))
        return parts

    def transposed(self, rates: Array) -> list["Toned"]:
        """Parts whose operators sum to the transpose of this one's. d/dt(C y) = C y' + C' y adds a stiffness."""
        row, column, order, tone, values = self.entries
        flipped, lossy = Entries(column, row, order, tone, values), order == DAMPING
        slopes = 1j * (self.tones @ rates)[tone[lossy, None] + np.arange(values.shape[1])]
        rest = entries_of(column[lossy], row[lossy], STIFFNESS, tone[lossy], slopes * values[lossy])
        return [Toned(each, -self.tones) for each in (flipped, rest) if each.values.any()]

    def sizes(self, scale: Array, rate: float) -> Array:
        """The largest entry of each tone, expressed as a stiffness per mass at the frequency ``rate``."""
        row, column, order, tone, values = self.entries
        sizes, scaled = np.zeros(len(self.tones)), abs(values) * (rate**order / scale[row] / scale[column])[:, None]
        np.maximum.at(sizes, tone[:, None] + np.arange(values.shape[1]), scaled)
        return sizes


def entries_of(row: Array, column: Array, order: Array | int, tone: Array | int, values: Array) -> Entries:
    """Build ``Entries`` with the one set of array types that the kernels are compiled for."""
    row, column, orders, tones = (np.full(len(row), each, np.int64) for each in (row, column, order, tone))
    return Entries(
        row, column, orders, tones, np.array(values[:, None] if values.ndim == 1 else values, complex, order="C")
    )


def places_of(wanted: Array, among: Array) -> Array:
    """Where each of the ``wanted`` labels first stands ``among`` the others, or −1."""
    known, keys = among @ [_KEY_STRIDE, 1], wanted @ [_KEY_STRIDE, 1]
    order = np.argsort(known, kind="stable")
    found = order[np.minimum(np.searchsorted(known, keys, sorter=order), len(known) - 1)]
    return np.where(known[found] == keys, found, -1)


def sources_of(tones: Array, labels: Array) -> Array:
    """Shape (tone, target): the index of the harmonic that the tone takes to the target, or −1 if it is not kept."""
    return places_of(labels - tones[:, None], labels)


def mixing_of(source: Array, targets: int | None = None) -> Mixing:
    """The ``Mixing`` of a stiffness (weights of 1), from ``sources_of``. Products stop at the first ``targets``."""
    tone, target = np.nonzero(source >= 0)
    start = np.searchsorted(tone, np.arange(len(source) + 1))
    lists = (start, start[:-1] + (source[:, :targets] >= 0).sum(axis=1), tone, target, source[tone, target])
    # Unsigned, so that the kernels need not allow for counting from the end.
    return Mixing._make([*(each.astype(np.uint64) for each in lists), np.ones((1, len(tone)), complex)])


def weighed(mixing: Mixing, position: Array, velocity: Array, force: Array, momentum: Array) -> Mixing:
    """Give ``mixing`` its weights for K, C and M, each a factor of the source harmonic times one of the target.

    K takes ``position`` to ``force``, C takes ``velocity`` to ``force``, and M takes ``velocity`` to ``momentum``.
    """
    weights = np.array([position, velocity, velocity], complex)[:, mixing.source]
    weights *= np.array([force, force, momentum])[:, mixing.target]
    return Mixing(*mixing[:-1], np.ascontiguousarray(weights))


def pairs_of(parts: Iterable[Entries]) -> tuple[Array, Array]:
    """The rows and the columns of all the parts' entries, concatenated."""
    rows, columns = zip(*((each.row, each.column) for each in parts), strict=True)
    return np.concatenate(rows), np.concatenate(columns)
