"""Operators of the form (A x)[i, m] = Σ_terms weights[m] Σ_j matrix[i, j] x[j, m − tone]."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.by_rows import transposed
from ..backends.communicator import Communicator, Halo
from ..core.arrays import Array, Sparse, aligned_zeros
from ..core.resources import in_parallel, require_memory
from ..kernels.rows import CHUNK, apply_operator
from ..models.views.subdomain import Coefficients

# At the peak of assembling: an entry in lists, in their join, and compressed; or then in PETSc's real form.
_BYTES_PER_ENTRY = 130


class Shifted(NamedTuple):
    #: This rank's rows, with global columns.
    matrix: Sparse
    tone: int
    #: One for each harmonic of the image.
    weights: Array


class ShiftedSum:
    """A ``LinearMap`` on vectors of shape (own row, harmonic). Every rank lists the same terms, in the same order."""

    def __init__(self, terms: Iterable[Shifted], harmonics: int, cuts: Array, comm: Communicator) -> None:
        self.harmonics, self.cuts, self.comm = harmonics, cuts, comm
        self._first, self._rows = int(cuts[comm.rank]), int(cuts[comm.rank + 1] - cuts[comm.rank])
        self.shape = (self._rows * harmonics, int(cuts[-1]) * harmonics)
        # Each term costs a pass over the vector, so like ones are merged, and empty ones dropped.
        alike = defaultdict[tuple[int, bytes], list[Sparse]](list)
        for matrix, tone, weights in terms:
            if abs(tone) < harmonics:
                alike[tone, np.asarray(weights, complex).tobytes()].append(matrix)
        merged = [
            Shifted(sp.csr_array(sum(parts[1:], parts[0])), tone, np.frombuffer(weights, complex))
            for (tone, weights), parts in alike.items()
        ]
        counts = comm.sum(np.array([each.matrix.count_nonzero() * each.weights.any() for each in merged], float))
        self._terms = [each for each, count in zip(merged, counts, strict=True) if count] or merged[:1]

    def apply(self, x: Array, out: Array) -> None:
        (table, halo), shape = self._table, (self._rows, self.harmonics)
        rows = partial(
            apply_operator, table, *self._weights, x.reshape(shape), halo(x.reshape(shape)), out.reshape(shape)
        )
        in_parallel(rows, self._rows, (table.onsite.size + len(table.value)) * self.harmonics)

    def apply_adjoint(self, x: Array, out: Array) -> None:
        self._adjoint.apply(x, out)

    def diagonal(self) -> Array:
        parts = (np.outer(self._onsite(matrix), weights) for matrix, tone, weights in self._terms if not tone)
        return sum(parts, np.zeros((self._rows, self.harmonics), complex)).ravel()

    def assemble(self) -> Sparse:
        """This rank's rows. The whole diagonal is stored, since PETSc's factorisations ask for it."""
        entries = self.shape[0] + sum(each.matrix.nnz * (self.harmonics - abs(each.tone)) for each in self._terms)
        require_memory(
            _BYTES_PER_ENTRY * float(self.comm.max(entries)),
            "Assembling the operator",
            "Leave it matrix-free, or use fewer harmonics or more ranks",
            available=self.comm.memory_per_rank(),
        )
        own = np.arange(self.shape[0])
        parts = [(np.zeros(len(own), complex), own, own + self._first * self.harmonics)]
        for matrix, tone, weights in self._terms:
            sites, target = sp.coo_array(matrix), np.flatnonzero(weights)
            target = target[(target >= tone) & (target < self.harmonics + tone)]
            row, column = (each.astype(np.int64)[:, None] * self.harmonics + target for each in (sites.row, sites.col))
            parts.append((np.outer(sites.data, weights[target]).ravel(), row.ravel(), (column - tone).ravel()))
        values, row, column = map(np.concatenate, zip(*parts, strict=True))
        del parts
        index = np.int32 if max(entries, self.shape[1]) < 2**31 else np.int64  # SuperLU takes no other
        return sp.csr_array((values, (row.astype(index), column.astype(index))), shape=self.shape)

    def _onsite(self, matrix: Sparse) -> Array:
        return matrix.diagonal(self._first)

    @cached_property
    def _adjoint(self) -> "ShiftedSum":
        matrices = [transposed(self.comm, self.cuts, each.matrix) for each in self._terms]
        # The weights that wrap round belong to harmonics outside the window, which are never read.
        terms = (
            Shifted(matrix.conj(), -tone, np.roll(weights, -tone).conj())
            for matrix, (_, tone, weights) in zip(matrices, self._terms, strict=True)
        )
        return ShiftedSum(terms, self.harmonics, self.cuts, self.comm)

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """Padded for the kernel; and for each term, whether all are 1."""
        weights = np.array([each.weights for each in self._terms])
        padded = aligned_zeros((len(weights), self.harmonics + -self.harmonics % CHUNK), complex)
        padded[:, : self.harmonics] = weights
        return padded, (weights == 1).all(axis=1).astype(np.int8)

    @cached_property
    def _table(self) -> tuple[Coefficients, Halo]:
        lists = [sp.coo_array(each.matrix) for each in self._terms]
        row, column, value = map(np.concatenate, zip(*((each.row, each.col, each.data) for each in lists), strict=True))
        term = np.repeat(np.arange(len(lists), dtype=np.int32), [each.nnz for each in lists])
        bonds = np.flatnonzero(column != row + self._first)
        bonds = bonds[np.lexsort((column[bonds], row[bonds]))]
        local, _, halo = self.comm.localise(self.cuts, column[bonds])
        start = np.concatenate([[0], np.cumsum(np.bincount(row[bonds], minlength=self._rows))])
        onsite = np.stack([self._onsite(each.matrix) for each in self._terms], axis=1).astype(complex)
        tones = np.array([each.tone for each in self._terms])
        return Coefficients(0 * tones, tones, onsite, start, local, term[bonds], value[bonds].astype(complex)), halo
