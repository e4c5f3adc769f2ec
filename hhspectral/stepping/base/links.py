"""Which sites of a network are bonded, in either direction."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...backends import by_rows
from ...backends.communicator import Halo
from ...core.arrays import Array, Sparse
from ...kernels import graph
from ...models.views.subdomain import Subdomain

# How far motion spreads is estimated from this many randomly chosen sites.
_SAMPLED_SITES = 8


class Links:
    """This rank's rows of the bond graph, with the sites' global numbers. Everything here is collective."""

    def __init__(self, subdomain: Subdomain) -> None:
        self.size, self._comm, self._cuts = subdomain.equation.size, subdomain.comm, subdomain.cuts
        self._first, self._count = subdomain.first, subdomain.count
        ends = [np.array(each[:2], np.int32) for each in subdomain.rows.bonds.values()]
        row, column = np.concatenate([np.zeros((2, 0), np.int32), *ends], axis=1)
        links = sp.csr_array((np.ones(len(row), bool), (row, column)), shape=(self._count, self.size))
        self._rows = links + (links.T if self._comm.size == 1 else by_rows.transposed(self._comm, self._cuts, links))
        self.start, self.other = self._rows.indptr.astype(np.int64), self._rows.indices.astype(np.int32, copy=False)

    @cached_property
    def samples(self) -> Array:
        return np.sort(np.random.default_rng(0).choice(self.size, min(self.size, _SAMPLED_SITES), replace=False))

    @cached_property
    def ball_sizes(self) -> Array:
        """For each radius, the most sites within that many hops of one of the ``samples``, until that stops growing."""
        shells = [np.bincount(hops[hops >= 0]) for hops in map(self._distances_from, self.samples.tolist())]
        radii = int(self._comm.max(max(map(len, shells))))
        return self._comm.sum(np.array([np.pad(each, (0, radii - len(each))) for each in shells])).cumsum(1).max(0)

    def at_other_ends(self, values: Array) -> Array:
        """From ``values`` on the own sites: for each link, that of its ``other`` site."""
        if self._comm.size == 1:
            return values[self.other]
        other, _, halo = self._local
        return np.concatenate([values, halo(values)])[other]

    def own_colours(self) -> Array:
        """Bonded sites differ in colour. The ranks take turns, so that the colours do not depend on their number."""
        if self._comm.size == 1:
            return self.colours(1, np.arange(self.size))
        halo, own = self._local[2], np.full(self._count, -1, np.int32)
        for rank in range(self._comm.size):
            of_ghosts = halo(own)
            if rank == self._comm.rank:
                own = self._coloured_beside(of_ghosts)
        return own

    def _coloured_beside(self, of_ghosts: Array) -> Array:
        """Further sites, all bonded, take the colours 0, 1, … first, and stand in for the ghosts of those colours."""
        count, taken = self._count, int(of_ghosts.max(initial=-1)) + 1
        stand_ins = count + np.arange(taken)
        other = np.append(np.arange(count), np.where(of_ghosts < 0, -1, count + of_ghosts))[self._local[0]]
        other = np.where(other < 0, np.repeat(np.arange(count), np.diff(self.start)), other)
        start = np.append(self.start, self.start[-1] + taken * np.arange(1, taken + 1))
        other = np.append(other, np.tile(stand_ins, taken)).astype(np.int32)
        return graph.colouring(start, other, 1, np.append(stand_ins, np.arange(count)))[:count]

    def colours(self, radius: int, sites: Array) -> Array:
        """Colour the ``sites`` so that any two of one colour are more than ``radius`` hops apart. For a single rank."""
        return graph.colouring(self.start, self.other, radius, sites.astype(np.int64))[sites]

    def balls(self, centres: Array, radius: int) -> tuple[Array, Array]:
        """Return (members, shells) for the *balls*: the sites within ``radius`` hops of each centre, stored end to end.

        ``members[shells[n, d] : shells[n, d + 1]]`` are the sites d hops from centre n. Each rank has its own centres.
        """
        if self._comm.size == 1:
            return graph.neighbourhoods(self.start, self.other, radius, centres.astype(np.int64))
        near = by_rows.surroundings(self._comm, lambda sites: self._rows_at(sites).indices, centres, radius)
        rows = self._rows_at(near)
        places = np.minimum(np.searchsorted(near, rows.indices), len(near) - 1)
        inside = near[places] == rows.indices
        start = np.append(0, np.cumsum(inside))[rows.indptr]
        members, shells = graph.neighbourhoods(
            start, places[inside].astype(np.int32), radius, near.searchsorted(centres)
        )
        return near.astype(np.int32)[members], shells

    def _rows_at(self, sites: Array) -> Sparse:
        return by_rows.rows_at(self._comm, self._cuts, self._rows, sites)

    @cached_property
    def _local(self) -> tuple[Array, int, Halo]:
        return self._comm.localise(self._cuts, self.other)

    def _distances_from(self, site: int) -> Array:
        """Hops to each own site, or −1 where there is no path."""
        if self._comm.size == 1:
            return graph.distances_from(self.start, self.other, site)
        count, (other, _, halo) = self._count, self._local
        row, is_inside = np.repeat(np.arange(count), np.diff(self.start)), other < count
        start = np.append(0, np.cumsum(is_inside))[self.start]
        hops = np.full(count, np.inf)
        entries = np.where(np.arange(count) + self._first == site, 0, hops)
        # Each rank follows the paths that have come in from the others, until none is shorter than what it knows.
        while self._comm.max(len(better := np.flatnonzero(entries < hops))):
            if len(better):  # from one more site, whose links to those are one longer than their paths
                lengths = np.append(np.ones(start[-1]), entries[better] + 1)
                links = lengths, np.append(other[is_inside], better), np.append(start, len(lengths))
                found = dijkstra(sp.csr_matrix(links, shape=(count + 1, count + 1)), indices=count)
                hops = np.minimum(hops, found[:count] - 1)
            np.minimum.at(entries, row[~is_inside], halo(hops)[other[~is_inside] - count] + 1)
        return np.where(np.isfinite(hops), hops, -1).astype(np.int32)
