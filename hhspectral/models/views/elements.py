"""One rank's share of a nonlinear network: its rows, and the elements of each law that touch its sites."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...backends.communicator import ALONE, Communicator
from ...core.arrays import Array, Sparse
from ..base.equation import MASS, Term
from ..base.laws import Law
from ..kinds.network import Network


class Elements:
    """Of the ``law`` with that ``number``. Their ``ends`` are local numbers, and −1 for the ground."""

    def __init__(self, law: Law, number: int, ends: Array, own: int, known: int) -> None:
        self.law, self.number, self.ends, self._own, self._known = law, number, ends, own, known
        element, end = np.nonzero(ends >= 0)
        self.incidence = sp.csr_array((1.0 - 2 * end, (element, ends[element, end])), shape=(len(ends), known))
        self.spread = sp.csr_array(self.incidence.T)[:own]

    @cached_property
    def stamp(self) -> tuple[Array, Array, sp.csr_array]:
        """The rows and columns that the elements' slopes enter, and the matrix that adds them up there."""
        rows, columns = self.ends[:, [0, 0, 1, 1]], self.ends[:, [0, 1, 0, 1]]
        element, corner = np.nonzero((rows >= 0) & (columns >= 0) & (rows < self._own))
        keys, entry = np.unique(rows[element, corner] * self._known + columns[element, corner], return_inverse=True)
        signs = np.array([1.0, -1, -1, 1])[corner]
        return *np.divmod(keys, self._known), sp.csr_array((signs, (entry, element)), shape=(len(keys), len(rows)))


class NonlinearPart:
    """Its ghosts are the sites of other ranks that a bond or an element joins to its own. Making it is collective."""

    def __init__(self, network: Network, comm: Communicator = ALONE) -> None:
        self.network, self.comm, cuts = network.with_laws(()), comm, comm.cuts(network.size)
        self.first, self.last = cuts[comm.rank : comm.rank + 2].tolist()
        self.count, self.own = self.last - self.first, slice(self.first, self.last)
        self.sites = self.known_sites = np.arange(self.first, self.last)
        self.rows, self.laws = (
            self.network.rows(self.sites),
            [law.on_own_sites(comm, network.size) for law in network.laws],
        )
        self._ghosts = self.sites[:0]
        if comm.size > 1:
            joined = [each.column for each in self.rows.bonds.values()] + [law.ends[law.ends >= 0] for law in self.laws]
            self._ghosts = np.setdiff1d(np.concatenate([self._ghosts, *joined]), self.sites)
            self.known_sites = np.concatenate([self.sites, self._ghosts])
        self._halo = comm.halo(cuts, self._ghosts)
        self.elements = [
            Elements(law, number, self.local(law.ends), self.count, len(self.known_sites))
            for number, law in enumerate(self.laws)
            if len(law.ends)
        ]
        #: Each own site's mass, or what stands in for it.
        self.weights = self.network.weights(self.rows)
        #: What stands in for a missing mass can be huge, and would hide the other sites in every norm.
        self.masses = np.minimum(self.weights, comm.max(self.rows.onsite[MASS, 0].max(initial=0)) or np.inf)
        self.scale = np.sqrt(self.masses)

    def local(self, sites: Array) -> Array:
        """Local numbers of own or ghost sites. The ground keeps its own."""
        if self.comm.size == 1:
            return sites
        is_own = (sites >= self.first) & (sites < self.last)
        numbers = np.where(is_own, sites - self.first, self.count + np.searchsorted(self._ghosts, sites))
        return np.where(sites < 0, sites, numbers)

    def matrix(self, term: Term) -> Sparse:
        """The own rows of one term, with the columns in local numbers."""
        if self.comm.size == 1:
            return self.network.matrices[term]
        rows = self.rows.matrix(term, self.network.size)
        return sp.csr_array((rows.data, self.local(rows.indices), rows.indptr), (self.count, len(self.known_sites)))

    def with_ghosts(self, x: Array) -> Array:
        ghosts = self._halo(x)
        return np.concatenate([x, ghosts]) if len(ghosts) else x
