"""Assembly of the preconditioner's coarse operator."""

import weakref

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse
from ...kernels.assembly import accumulate, compress, list_entries
from ...models.views.subdomain import Subdomain


class CoarsePattern:
    """Where the coarse blocks go: per site, per bond, and per pair of bonds that meet at a site.

    It does not depend on the frequency, so a sweep builds it once.
    """

    def __init__(self, subdomain: Subdomain) -> None:
        # The subdomain keeps this pattern. In a cycle, both would outlive their analysis.
        self._subdomain, table = weakref.ref(subdomain), subdomain.table
        rows = np.repeat(np.arange(subdomain.count), np.diff(table.start[: subdomain.count + 1]))
        columns = table.column[: len(rows)]
        distinct = np.ones(len(rows), bool)
        distinct[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
        self.neighbours = columns[distinct]
        degree = np.bincount(rows[distinct], minlength=subdomain.count)
        self.neighbour_start = np.concatenate([[0], np.cumsum(degree)])
        self.pair_start = np.concatenate([[0], np.cumsum(degree**2)])
        self.entries = subdomain.count + len(self.neighbours) + int(self.pair_start[-1])
        self._places: tuple[Array, Array, Array, list[Array]] | None = None

    @property
    def subdomain(self) -> Subdomain:
        subdomain = self._subdomain()
        assert subdomain is not None
        return subdomain

    def assemble(self, blocks: Array) -> Sparse:
        """This rank's rows of the coarse operator, with global columns."""
        subdomain, per_site = self.subdomain, blocks.shape[1]
        start, column, place, foreign = self._places = self._places or self._find_places()
        summed = np.zeros((len(column), per_site, per_site), complex)
        flat, target = blocks.reshape(len(blocks), per_site**2), summed.reshape(len(column), per_site**2)
        accumulate(target, place[: len(flat)], flat)
        if subdomain.comm.size > 1:
            received = np.concatenate(subdomain.comm.exchange([flat[chosen] for chosen in foreign]))
            accumulate(target, place[len(flat) :], received)
        shape = (subdomain.count * per_site, subdomain.equation.size * per_site)
        if per_site == 1:
            return sp.csr_array((summed.ravel(), column, start), shape=shape)
        return sp.bsr_array((summed, column, start), shape=shape).tocsr()

    def _find_places(self) -> tuple[Array, Array, Array, list[Array]]:
        subdomain = self.subdomain
        rows, columns = np.empty((2, self.entries), np.int32)
        list_entries(subdomain.known_sites, self.neighbour_start, self.neighbours, rows, columns)
        foreign = []
        if subdomain.comm.size > 1:
            # Two neighbours of an own site may both be ghosts; their entry belongs to another rank.
            away = np.flatnonzero((rows < subdomain.first) | (rows >= subdomain.last))
            owner = np.searchsorted(subdomain.cuts, rows[away], side="right") - 1
            foreign = [away[owner == rank] for rank in range(subdomain.comm.size)]
            received = subdomain.comm.exchange([(rows[chosen], columns[chosen]) for chosen in foreign])
            rows = np.concatenate([rows, *(part for part, _ in received)])
            columns = np.concatenate([columns, *(part for _, part in received)])
        start, column, place = compress(rows - np.int32(subdomain.first), columns, subdomain.count)
        return start, column, place, foreign
