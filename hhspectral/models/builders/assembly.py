"""Building a network from two-ended elements: springs, dashpots and masses, or their electrical twins."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.jumps import Jumps
from ..base.matrices import is_regular_mass
from ..base.multiport import Multiport
from ..base.storage import SMALL_SITES, Square, as_sparse
from ..kinds.coefficients import TONE_FIELDS
from ..kinds.network import Network
from ..kinds.waveform import Waveform, jumps_of

GROUND = -1
# SciPy adds repeated entries in the order given only in rows up to this long. Another order changes the last digit.
_LONGEST_ORDERED_ROW = 16


class Assembly:
    """``is_positive`` says that no element has the value zero, so that a few sites can do without sparse matrices."""

    def __init__(self, size: int, *, is_positive: bool = False) -> None:
        self._is_dense = is_positive and size <= SMALL_SITES
        self.size, self._jumps = size, list[Jumps | None]()
        self._entries: dict[Term, list[tuple[Array, Array, Array]]] = {}

    def add(self, order: int, first: Any, second: Any, values: Any, *, tone: int = 0) -> None:
        """Add elements that act on the difference between two sites, either of which may be ``GROUND``."""
        self.add_entries(order, *_entries_of(first, second, values), tone=tone)

    def add_entries(self, order: int, row: Array, column: Array, values: Array, *, tone: int = 0) -> None:
        self._entries.setdefault((order, tone), []).append((row, column, values))

    def modulate(self, order: int, first: Any, second: Any, values: Any, waveform: Waveform, phases: Any = 0.0) -> None:
        """Add values × m(wt + phases)."""
        if np.isscalar(phases):
            self.modulate_entries(order, *_entries_of(first, second, values), waveform, phases)
            return
        first, second, values, phases = np.broadcast_arrays(first, second, values, phases)
        advance = _on_entries(first, second, [np.ravel(phases)] * 4)[2]
        self.modulate_entries(order, *_entries_of(first, second, values), waveform, advance)

    def modulate_entries(
        self, order: int, row: Array, column: Array, values: Array, waveform: Waveform, phases: Any = 0.0
    ) -> None:
        self.add_entries(order, row, column, waveform.mean * values)
        for tone, size in waveform.tones.items():
            self.add_entries(order, row, column, size * np.exp(-1j * tone * np.asarray(phases)) * values, tone=tone)
        self._jumps.append(jumps_of(waveform, order, row, column, values, phases))

    def matrix(self, order: int, tone: int = 0) -> Square:
        """Dense only for a few sites, with ``is_positive``."""
        shape = (self.size, self.size)
        if (order, tone) not in self._entries:
            return np.zeros(shape) if self._is_dense else sp.csr_array(shape)
        row, column, values = (np.concatenate(part) for part in zip(*self._entries[order, tone], strict=True))
        if not self._is_dense or (len(row) > _LONGEST_ORDERED_ROW and np.bincount(row).max() > _LONGEST_ORDERED_ROW):
            return sp.csr_array((values, (row, column)), shape=shape)
        if values.dtype.kind == "f":
            return np.bincount(row * self.size + column, values, self.size**2).reshape(shape)
        total = -np.zeros(shape, values.dtype)  # −0 changes no number that it is added to, not even a zero
        np.add.at(total, (row, column), values)
        total[total == 0] = 0
        return total

    def network(self, w: float | None, multiports: Sequence[Multiport] = ()) -> Network:
        """The assembled network. Without ``w`` it gets one above all its frequencies, so that none is folded."""
        mass, stiffness = self.matrix(MASS), self.matrix(STIFFNESS)
        if w is None and is_regular_mass(mass):
            sizes = as_sparse(abs(stiffness)).sum(axis=1)
            w = 4 * float(np.sqrt((sizes / np.maximum(mass.diagonal(), 1e-300)).max())) or 1.0
        tones: dict[str, Any] = {
            name: {k: self.matrix(o, k) for o, k in self._entries if o == order and k}
            for order, name in TONE_FIELDS.items()
        }
        return Network(
            mass=mass,
            damping=self.matrix(DAMPING),
            stiffness=stiffness,
            w=w,
            jumps=Jumps.joined(self._jumps),
            multiports=multiports,
            **tones,
        )

    @property
    def is_modulated(self) -> bool:
        return any(tone for _, tone in self._entries) or any(self._jumps)


def _entries_of(first: Any, second: Any, values: Any) -> tuple[Array, Array, Array]:
    """Row, column and value of the four entries of each element, less those on the ground."""
    if type(first) is int and type(second) is int and type(values) is float and GROUND in (first, second):
        site = np.array([end for end in (first, second) if end != GROUND], int)
        return site, site, np.array([values] * len(site))
    first, second, values = map(np.asarray, (first, second, values))
    if not first.shape == second.shape == values.shape:
        first, second, values = np.broadcast_arrays(first, second, values)
    values = values.ravel()
    return _on_entries(first, second, [values, values, -values, -values])


def _on_entries(first: Array, second: Array, parts: list[Array]) -> tuple[Array, Array, Array]:
    first, second = first.ravel(), second.ravel()
    row, column = np.concatenate([first, second, first, second]), np.concatenate([first, second, second, first])
    kept = (row != GROUND) & (column != GROUND)
    return row[kept], column[kept], np.concatenate(parts)[kept]
