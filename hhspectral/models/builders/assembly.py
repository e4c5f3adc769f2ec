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
from ..kinds.network import TONE_FIELDS, Network
from ..kinds.waveform import Waveform, jumps_of

GROUND = -1


class Assembly:
    def __init__(self, size: int) -> None:
        self.size, self._jumps = size, list[Jumps | None]()
        self._entries: dict[Term, list[tuple[Array, Array, Array]]] = {}

    def add(self, order: int, first: Any, second: Any, values: Any, *, tone: int = 0) -> None:
        """Add elements that act on the difference between two sites, either of which may be ``GROUND``."""
        self.add_entries(order, *_entries_of(first, second, values)[:3], tone=tone)

    def add_entries(self, order: int, row: Array, column: Array, values: Array, *, tone: int = 0) -> None:
        self._entries.setdefault((order, tone), []).append((row, column, values))

    def modulate(self, order: int, first: Any, second: Any, values: Any, waveform: Waveform, phases: Any = 0.0) -> None:
        """Add values × m(wt + phases)."""
        row, column, entries, advance = _entries_of(first, second, values, phases)
        self.modulate_entries(order, row, column, entries, waveform, advance)

    def modulate_entries(
        self, order: int, row: Array, column: Array, values: Array, waveform: Waveform, phases: Any = 0.0
    ) -> None:
        self.add_entries(order, row, column, waveform.mean * values)
        for tone, size in waveform.tones.items():
            self.add_entries(order, row, column, size * np.exp(-1j * tone * np.asarray(phases)) * values, tone=tone)
        self._jumps.append(jumps_of(waveform, order, row, column, values, phases))

    def matrix(self, order: int, tone: int = 0) -> Any:
        if (order, tone) not in self._entries:
            return sp.csr_array((self.size, self.size))
        row, column, values = (np.concatenate(part) for part in zip(*self._entries[order, tone], strict=True))
        return sp.csr_array((values, (row, column)), shape=(self.size, self.size))

    def network(self, w: float | None, multiports: Sequence[Multiport] = ()) -> Network:
        """The assembled network. Without ``w`` it gets one above all its frequencies, so that none is folded."""
        mass, stiffness = self.matrix(MASS), self.matrix(STIFFNESS)
        if w is None and is_regular_mass(mass):
            w = 4 * float(np.sqrt((abs(stiffness).sum(axis=1) / np.maximum(mass.diagonal(), 1e-300)).max())) or 1.0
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


def _entries_of(first: Any, second: Any, values: Any, phases: Any = 0.0) -> list[Array]:
    """Row, column, value and phase of the four entries of each element, less those on the ground."""
    first, second, values, phases = (np.ravel(each) for each in np.broadcast_arrays(first, second, values, phases))
    row, column = np.concatenate([first, second, first, second]), np.concatenate([first, second, second, first])
    kept = (row != GROUND) & (column != GROUND)
    return [
        each[kept] for each in (row, column, np.concatenate([values, values, -values, -values]), np.tile(phases, 4))
    ]
