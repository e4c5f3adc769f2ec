"""Building a network from two-ended elements: springs, dashpots and masses, or their electrical twins."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Array
from .equation import DAMPING, MASS, STIFFNESS, Term
from .network import TONE_FIELDS, Network
from .waveform import Waveform

GROUND = -1


class Assembly:
    def __init__(self, size: int) -> None:
        self.size = size
        self._entries: dict[Term, list[tuple[Array, Array, Array]]] = {}

    def add(self, order: int, first: Any, second: Any, values: Any, *, tone: int = 0) -> None:
        """Elements that act on the difference between two sites, either of which may be ``GROUND``."""
        first, second, values = (np.ravel(each) for each in np.broadcast_arrays(first, second, values))
        row, column = (
            np.concatenate([first, second, first, second]),
            np.concatenate([first, second, second, first]),
        )
        kept = (row != GROUND) & (column != GROUND)
        self.add_entries(
            order,
            row[kept],
            column[kept],
            np.concatenate([values, values, -values, -values])[kept],
            tone=tone,
        )

    def add_entries(self, order: int, row: Array, column: Array, values: Array, *, tone: int = 0) -> None:
        self._entries.setdefault((order, tone), []).append((row, column, values))

    def modulate(self, order: int, first: Any, second: Any, values: Any, waveform: Waveform, phases: Any = 0.0) -> None:
        """Add values × m(wt + phases)."""
        self.add(order, first, second, waveform.mean * np.asarray(values))
        for tone, size in waveform.tones.items():
            self.add(order, first, second, size * np.exp(-1j * tone * np.asarray(phases)) * values, tone=tone)

    def matrix(self, order: int, tone: int = 0) -> Any:
        if (order, tone) not in self._entries:
            return sp.csr_array((self.size, self.size))
        row, column, values = (np.concatenate(part) for part in zip(*self._entries[order, tone], strict=True))
        return sp.csr_array((values, (row, column)), shape=(self.size, self.size))

    def network(self, w: float | None) -> Network:
        """An unmodulated network needs no w; it gets one above all its frequencies, so that none is folded."""
        mass, stiffness = self.matrix(MASS), self.matrix(STIFFNESS)
        if w is None:
            w = 4 * float(np.sqrt((abs(stiffness).sum(axis=1) / np.maximum(mass.diagonal(), 1e-300)).max())) or 1.0
        tones: dict[str, Any] = {
            name: {k: self.matrix(o, k) for o, k in self._entries if o == order and k}
            for order, name in TONE_FIELDS.items()
        }
        return Network(mass=mass, damping=self.matrix(DAMPING), stiffness=stiffness, w=w, **tones)

    @property
    def is_modulated(self) -> bool:
        return any(tone for _, tone in self._entries)
