"""Assembly of the preconditioner's coarse operator."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse
from .simd import kernel
from .slab import Slab


class CoarsePattern:
    """Where the coarse blocks go: per site, per bond, and per pair of bonds that meet at a site.

    It does not depend on the frequency, so a sweep builds it once.
    """

    def __init__(self, slab: Slab) -> None:
        self.slab, table = slab, slab.table
        rows = np.repeat(np.arange(slab.count), np.diff(table.start[: slab.count + 1]))
        columns = table.column[: len(rows)]
        distinct = np.ones(len(rows), bool)
        distinct[1:] = (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])
        self.neighbours = columns[distinct]
        degree = np.bincount(rows[distinct], minlength=slab.count)
        self.neighbour_start = np.concatenate([[0], np.cumsum(degree)])
        self.pair_start = np.concatenate([[0], np.cumsum(degree**2)])
        self.entries = slab.count + len(self.neighbours) + int(self.pair_start[-1])
        self._places: tuple[Array, Array, Array, list[Array]] | None = None

    def assemble(self, blocks: Array) -> Sparse:
        """This rank's rows of the coarse operator, with global columns."""
        slab, per_site = self.slab, blocks.shape[1]
        start, column, place, foreign = self._places = self._places or self._find_places()
        summed = np.zeros((len(column), per_site, per_site), complex)
        flat, target = blocks.reshape(len(blocks), per_site**2), summed.reshape(len(column), per_site**2)
        _accumulate(target, place[: len(flat)], flat)
        if slab.team.size > 1:
            received = np.concatenate(slab.team.exchange([flat[chosen] for chosen in foreign]))
            _accumulate(target, place[len(flat) :], received)
        shape = (slab.count * per_site, slab.equation.size * per_site)
        if per_site == 1:
            return sp.csr_array((summed.ravel(), column, start), shape=shape)
        return sp.bsr_array((summed, column, start), shape=shape).tocsr()

    def _find_places(self) -> tuple[Array, Array, Array, list[Array]]:
        slab = self.slab
        rows, columns = np.empty((2, self.entries), np.int32)
        _list_entries(slab.known_sites, self.neighbour_start, self.neighbours, rows, columns)
        foreign = []
        if slab.team.size > 1:
            # Two neighbours of an own site may both be ghosts; their entry belongs to another rank.
            away = np.flatnonzero((rows < slab.first) | (rows >= slab.last))
            owner = np.searchsorted(slab.cuts, rows[away], side="right") - 1
            foreign = [away[owner == rank] for rank in range(slab.team.size)]
            received = slab.team.exchange([(rows[chosen], columns[chosen]) for chosen in foreign])
            rows = np.concatenate([rows, *(part for part, _ in received)])
            columns = np.concatenate([columns, *(part for _, part in received)])
        start, column, place = _compress(rows - np.int32(slab.first), columns, slab.count)
        return start, column, place, foreign


@kernel
def _list_entries(names: Array, start: Array, neighbours: Array, rows: Array, columns: Array) -> None:
    count = len(start) - 1
    pair = count + len(neighbours)
    for site in range(count):
        rows[site] = columns[site] = names[site]
        for one in range(start[site], start[site + 1]):
            rows[count + one], columns[count + one] = names[site], names[neighbours[one]]
            for other in range(start[site], start[site + 1]):
                rows[pair], columns[pair] = names[neighbours[one]], names[neighbours[other]]
                pair += 1


@kernel
def _compress(rows: Array, columns: Array, count: int) -> tuple[Array, Array, Array]:
    """CSR structure of the entries in rows 0…count, and each entry's place in it (−1 for other rows)."""
    ends = np.zeros(count + 2, np.int64)
    for row in rows:
        if 0 <= row < count:
            ends[row + 2] += 1
    for row in range(count):
        ends[row + 2] += ends[row + 1]
    order = np.empty(ends[-1], np.int32)
    for entry, row in enumerate(rows):
        if 0 <= row < count:
            order[ends[row + 1]] = entry
            ends[row + 1] += 1
    start, place = np.zeros(count + 1, np.int32), np.full(len(rows), -1, np.int32)
    distinct, used = np.empty(len(order), np.int32), 0
    for row in range(count):
        for slot in range(ends[row] + 1, ends[row + 1]):  # insertion sort, since rows are short
            entry, hole = order[slot], slot
            while hole > ends[row] and columns[order[hole - 1]] > columns[entry]:
                order[hole] = order[hole - 1]
                hole -= 1
            order[hole] = entry
        for slot in range(ends[row], ends[row + 1]):
            if used == start[row] or distinct[used - 1] != columns[order[slot]]:
                distinct[used] = columns[order[slot]]
                used += 1
            place[order[slot]] = used - 1
        start[row + 1] = used
    return start, distinct[:used].copy(), place


@kernel
def _accumulate(target: Array, place: Array, values: Array) -> None:
    for entry in range(len(place)):
        if place[entry] >= 0:
            for part in range(values.shape[1]):
                target[place[entry], part] += values[entry, part]
