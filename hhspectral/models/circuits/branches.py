"""A circuit element by element, before any are summed at their nodes.

That sum loses a small element beside a huge one, such as a stray beside a supercapacitor. Here each keeps its digits.
"""

import heapq
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.jumps import Jumps
from ..builders.assembly import GROUND
from ..kinds.coefficients import as_arguments
from ..kinds.network import Network


@dataclass(frozen=True)
class Branches:
    """Each of the network's matrices is Bᵀ · term · B, where B is the ``incidence``.

    The first ``inside`` branches are the elements. Then come the matched loads of lines and blocks, and the ports.
    """

    size: int
    ends: Array  # (branch, 2): sites, or GROUND
    terms: dict[Term, Sparse]  # (branch, branch): diagonal, but for mutual inductance
    inside: int
    jumps: Jumps | None

    @cached_property
    def incidence(self) -> Sparse:
        """The matrix (branch, site) that gives the flux across each branch."""
        branch, end = np.nonzero(self.ends != GROUND)
        return sp.csr_array((1.0 - 2 * end, (branch, self.ends[branch, end])), shape=(len(self.ends), self.size))

    @cached_property
    def means(self) -> Array:
        """Shape (order, branch): the mean 1/L, 1/R or C, and zero in the other two rows."""
        return np.array([abs(self.terms[order, 0].diagonal()) for order in range(3)])

    @cached_property
    def lossy(self) -> Array:
        return np.flatnonzero(self.means[DAMPING])

    @cached_property
    def slowest_decay(self) -> float:
        """A guess at the least rate: that of the largest capacitor or coil, through a typical resistance."""
        if not self.lossy.size:
            return math.inf
        typical, coils = np.exp(np.median(np.log(self.means[DAMPING, self.lossy]))), self.means[STIFFNESS]
        return min(typical / max(self.means[MASS].max(), 1e-200), coils[coils > 0].min(initial=math.inf) / typical)

    def strengths(self, frequencies: Array) -> Array:
        """Shape (frequency, branch): the size of the current per flux."""
        return abs(frequencies[:, None]) ** np.arange(3) @ self.means

    def tree(self, by_strength: Array) -> Array:
        """The strongest spanning tree, for branches in this order. Each site has one branch of it, towards the ground.

        Shape (site, site): 1 where the second's branch lies on the first's way to the ground.
        """
        ranks, paths, reached = np.argsort(by_strength).tolist(), np.zeros((self.size + 1, self.size)), {GROUND}
        offers = sorted((ranks[branch], other, GROUND) for branch, other in self._neighbours[GROUND])
        while offers:  # Prim's algorithm
            _, site, parent = heapq.heappop(offers)
            if site not in reached:
                reached.add(site)
                paths[site], paths[site, site] = paths[parent], 1
                for branch, other in self._neighbours[site]:
                    heapq.heappush(offers, (ranks[branch], other, site))
        return paths[: self.size]

    def on_tree(self, frequency: float, w: float) -> tuple[Network, Array]:
        """The network whose coordinates are the fluxes across the ``tree`` for that frequency; and that tree."""
        paths = self.tree(np.argsort(-self.strengths(np.array([frequency]))[0], kind="stable"))
        cuts, jumps = sp.csr_array(self.incidence @ paths), self.jumps
        terms = {term: cuts.T @ matrix @ cuts for term, matrix in self.terms.items()}
        if jumps:
            crossed = cuts[jumps.row].toarray()
            entry, row, column = np.nonzero(signs := crossed[:, :, None] * crossed[:, None, :])
            jumps = jumps[entry].replace(row=row, column=column, value=jumps.value[entry] * signs[entry, row, column])
        return Network(**as_arguments(terms), w=w, jumps=jumps), paths

    @cached_property
    def _neighbours(self) -> list[list[tuple[int, int]]]:
        """Per site, and last for the ground: each branch that ends there, with its other end."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.size + 1)]
        for branch, (first, second) in enumerate(self.ends.tolist()):
            neighbours[first].append((branch, second))
            neighbours[second].append((branch, first))
        return neighbours
