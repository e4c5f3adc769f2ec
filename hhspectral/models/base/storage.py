"""A matrix that is dense if it is small, and sparse otherwise.

Each of SciPy's sparse operations has a fixed cost of some fifty dense ones on a few sites. The two kinds share their
arithmetic, ``T``, ``diagonal`` and ``sum``; what they do not share is here.
"""

import copy
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse
from .shared import SharedMatrix

#: A NumPy array, or a CSR array; or where ranks hold different rows, a ``SharedMatrix``.
Square: TypeAlias = Any
#: The matrices of up to this many sites are kept dense.
SMALL_SITES = 16


def is_dense(matrix: Square) -> bool:
    return isinstance(matrix, np.ndarray)


def entry_count(matrix: Square) -> int:
    """Of a sparse matrix, this includes any zeros that it stores."""
    return int(np.count_nonzero(matrix)) if is_dense(matrix) else matrix.nnz


def entries_of(matrix: Square) -> tuple[Array, Array, Array]:
    """Rows, columns and values, in order of row. Those of a ``SharedMatrix`` have local numbers."""
    if is_dense(matrix):
        row, column = matrix.nonzero()
        return row, column, matrix[row, column]
    matrix = matrix.local() if isinstance(matrix, SharedMatrix) else matrix.tocsr()
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices, matrix.data


def with_entries(matrix: Square, values: Array) -> Square:
    """With these ``values`` in place of those of ``entries_of``, less any that are zero."""
    if isinstance(matrix, SharedMatrix):
        return matrix.with_data(values)
    if is_dense(matrix):
        changed = matrix.astype(values.dtype)
        changed[matrix.nonzero()] = values
        return changed
    matrix = matrix.tocsr()
    changed = sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    changed.eliminate_zeros()
    return changed


def diagonal_like(matrix: Square, values: Array) -> Square:
    if isinstance(matrix, SharedMatrix):
        return matrix.share.diagonal(values)
    return np.diag(values) if is_dense(matrix) else sp.diags_array(values, format="csr")


def adjoint(matrix: Square) -> Square:
    if isinstance(matrix, SharedMatrix):
        return matrix.conj().T
    return np.ascontiguousarray(matrix.conj().T) if is_dense(matrix) else sp.csr_array(matrix.conj().T)


def without_small(matrix: Square, floor: float) -> Square:
    """Only the entries that are larger than ``floor``."""
    if isinstance(matrix, SharedMatrix):
        return matrix.with_data(matrix.data * (abs(matrix.data) > floor))
    kept = matrix * (abs(matrix) > floor)
    if not is_dense(kept):
        (kept := sp.csr_array(kept)).eliminate_zeros()
    return kept


def as_dense(matrix: Square) -> Array:
    return matrix if is_dense(matrix) else matrix.toarray()


def as_sparse(matrix: Square) -> Sparse:
    if not is_dense(matrix):
        return matrix
    if len(matrix) > SMALL_SITES:
        return sp.csr_array(matrix)
    # The constructor's checks would take five times as long as all of this.
    sparse, (row, column, value) = copy.copy(_empty(matrix.shape)), entries_of(matrix)
    sparse.data, sparse.indices = value, column.astype(np.int32)
    sparse.indptr = row.searchsorted(np.arange(len(matrix) + 1)).astype(np.int32)
    return sparse


def stored(matrix: Sparse) -> Square:
    """In the form that suits its size. It must have no repeated entries."""
    if matrix.shape[0] > SMALL_SITES:
        return matrix
    dense, (row, column, value) = np.zeros(matrix.shape, matrix.dtype), entries_of(matrix)
    dense[row, column] = value  # unlike toarray, this keeps the sign of a part that is zero, which descriptions show
    return dense


@cache
def _empty(shape: tuple[int, ...]) -> Sparse:
    return sp.csr_array(shape)
