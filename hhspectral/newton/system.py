"""One rank's share of a nonlinear network, whatever its frequencies and harmonics."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..backends.communicator import ALONE, Communicator
from ..core.arrays import Array
from ..harmonic.base.entries import Toned, pairs_of
from ..harmonic.direct.block_lu import BlockPattern
from ..kernels.blocks import Entries
from ..models.base.laws import Law, OwnLaw
from ..models.builders.assembly import GROUND
from ..models.kinds.network import Network
from .basis import Basis
from .floating import Floating
from .tones import Label, Tones

# A force that is not a polynomial is at first sampled as finely as a polynomial of this degree.
_USUAL_DEGREE = 3


class Elements:
    """Those of a law that touch this rank's sites. ``ends`` are local numbers, with the own sites first."""

    def __init__(self, law: Law, part: Array, ends: Array, own: int, known: int) -> None:
        self.law, self.part = law, part
        element, end = np.nonzero(ends != GROUND)
        self.incidence = sp.csr_array((1.0 - 2 * end, (element, ends[element, end])), shape=(len(ends), known))
        self.spread = sp.csr_array(self.incidence.T)[:own]
        self._ends, self._own, self._known = ends, own, known

    @cached_property
    def stamp(self) -> tuple[Array, Array, sp.csr_array]:
        """The rows and columns that the elements' slopes enter, and the matrix that adds them up there."""
        rows, columns = self._ends[:, [0, 0, 1, 1]], self._ends[:, [0, 1, 0, 1]]
        element, corner = np.nonzero((rows != GROUND) & (columns != GROUND) & (rows < self._own))
        keys, entry = np.unique(rows[element, corner] * self._known + columns[element, corner], return_inverse=True)
        signs = np.array([1.0, -1, -1, 1])[corner]
        return *np.divmod(keys, self._known), sp.csr_array((signs, (entry, element)), shape=(len(keys), len(rows)))


class System:
    def __init__(self, network: Network, comm: Communicator = ALONE) -> None:
        self.laws, self.network, self.comm = network.laws, network.with_laws(()), comm
        cuts = comm.cuts(network.size)
        self.first, self.last = int(cuts[comm.rank]), int(cuts[comm.rank + 1])
        self.count, self.own = self.last - self.first, slice(self.first, self.last)
        toned = Toned.of_rows(self.network.rows(np.arange(self.first, self.last)), (1, 0))
        parts = [np.flatnonzero(((law.ends >= self.first) & (law.ends < self.last)).any(axis=1)) for law in self.laws]
        ends = [law.ends[part].ravel() for law, part in zip(self.laws, parts, strict=True)]
        columns = np.concatenate([toned.entries.column, *ends])
        local, ghosts, self._halo = comm.localise(cuts, columns[columns != GROUND])
        self.known_sites = np.arange(self.first, self.last + ghosts)
        self.known_sites[local] = columns[columns != GROUND]
        columns[columns != GROUND] = local
        column, *ends = np.split(columns, np.cumsum([len(each) for each in (toned.entries.column, *ends)])[:-1])
        self._entries, self._tones = toned.entries._replace(column=column), toned.tones[:, 0]
        self.elements = [
            Elements(law, part, each.reshape(-1, 2), self.count, self.count + ghosts)
            for law, part, each in zip(self.laws, parts, ends, strict=True)
            if len(part)
        ]
        #: What stands in for a missing mass can be huge, and would hide the other sites in every norm.
        self.masses = np.minimum(self.network.masses, self.network.mass.diagonal().max() or np.inf)
        self.scale = np.sqrt(self.masses[self.own])
        self.floating = Floating(self.network, self.laws)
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

    def with_ghosts(self, x: Array) -> Array:
        ghosts = self._halo(x)
        return np.concatenate([x, ghosts]) if len(ghosts) else x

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
        return np.array([self.scale**2, np.full(self.count, self.masses.mean())])

    @cached_property
    def _law_tone(self) -> int:
        return max((law.highest_tone for law in self.laws), default=0)
