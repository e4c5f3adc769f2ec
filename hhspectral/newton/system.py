"""One rank's share of a nonlinear network, whatever its frequencies and harmonics."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.communicator import ALONE, Communicator
from ..core.arrays import Array, Sparse
from ..harmonic.base.entries import Toned, pairs_of
from ..harmonic.direct.block_lu import BlockPattern
from ..kernels.blocks import Entries
from ..models.base.equation import Term
from ..models.base.laws import OwnLaw
from ..models.base.local_rows import LocalRows
from ..models.kinds.coefficients import as_arguments
from ..models.kinds.network import Network
from ..models.views.elements import NonlinearPart
from ..planning.traits import as_ranks_hold
from .basis import Basis
from .floating import Floating
from .tones import Label, Tones

# A force that is not a polynomial is at first sampled as finely as a polynomial of this degree.
_USUAL_DEGREE = 3


class System(NonlinearPart):
    def __init__(self, network: Network, comm: Communicator = ALONE) -> None:
        if comm.size > 1:
            network = as_ranks_hold(network.with_laws(()), comm).with_laws(network.laws)
        super().__init__(network, comm)
        toned = Toned.of_rows(self.rows, (1, 0))
        self._entries, self._tones = toned.entries._replace(column=self.local(toned.entries.column)), toned.tones[:, 0]
        self.floating = Floating(self)
        self.highest_tone = max(int(self._tones.max()), self._law_tone)

    @property
    def is_modulated(self) -> bool:
        return self.highest_tone > 0

    @property
    def is_polynomial(self) -> bool:
        return all(law.degree for law in self.laws)

    @property
    def may_have_kinks(self) -> bool:
        return any(isinstance(law, OwnLaw) for law in self.laws)

    def linear(self, modulation: Label) -> Toned:
        return Toned(self._entries, np.outer(self._tones, modulation))

    def margin(self, tones: Tones) -> Label:
        """The highest label in the laws' own strengths."""
        return tones.modulation[0] * self._law_tone, abs(tones.modulation[1]) * self._law_tone

    def stride(self, tones: Tones) -> Label:
        """How far one product with the modulation or a drive moves a label."""
        labels = [np.multiply(tones.modulation, self.highest_tone), *tones.drives]
        along, across = abs(np.array(labels)).max(axis=0).tolist()
        return max(along, not tones.is_static), across

    def basis(self, labels: list[Label], *, odd: bool) -> Basis:
        degree = max((law.degree or _USUAL_DEGREE for law in self.laws), default=1)
        return Basis.covering(labels, odd=odd, floats=self.floating.any, degree=degree)

    def linear_rows(self) -> dict[Term, Sparse]:
        """The own rows of each term, with the columns in the network's numbers."""
        if self.comm.size == 1:
            return dict(self.network.matrices)
        return {term: self.rows.matrix(term, self.network.size) for term in self.rows.onsite}

    def rows_of(self, entries: Entries, values: Array) -> Sparse:
        """Likewise, for these ``values`` at the places of the ``entries``, which are sorted by row."""
        start, shape = np.searchsorted(entries.row, np.arange(self.count + 1)), (self.count, self.network.size)
        return sp.csr_array((values, self.known_sites[entries.column], start), shape=shape)

    def network_with(self, rows: dict[Term, Sparse], w: float | None) -> Network:
        """A linear network on the same sites, from each rank's own ``rows`` of it. Collective."""
        own: Callable[[Any], Any] = LocalRows if self.comm.size > 1 else lambda whole: whole
        given = as_arguments({term: own(each) for term, each in rows.items()})
        return Network(**given, w=w, reference_frequency=own(self.network.reference_frequency(self.sites)))

    def norm(self, x: Array) -> float:
        return self.comm.norm(x * self.scale[:, None])

    def squares(self, x: Array) -> Array:
        """Shape (weighed by mass or not, harmonic)."""
        return self.comm.sum(self._weights @ (x.real**2 + x.imag**2))

    @cached_property
    def constraints(self) -> Entries:
        return self.floating.constraints(self.network.masses)

    @cached_property
    def pattern(self) -> BlockPattern:
        """For a single rank."""
        row, column = pairs_of([self._entries])
        rows, columns = zip((row, column), *(each.stamp[:2] for each in self.elements), strict=True)
        return BlockPattern.of(self.count, np.concatenate(rows), np.concatenate(columns))

    @cached_property
    def _weights(self) -> Array:
        return np.array([self.scale**2, np.full(self.count, self.comm.sum(self.masses.sum()) / self.network.size)])

    @cached_property
    def _law_tone(self) -> int:
        return max((law.highest_tone for law in self.laws), default=0)
