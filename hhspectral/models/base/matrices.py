"""Users' matrices, and tests of their structure that hold in any units. Those of a ``SharedMatrix`` are collective."""

import hashlib
import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, SuperLU, eigsh, splu

from ...backends.by_rows import anywhere, everywhere
from ...core import checks
from ...core.arrays import Array, Sparse
from ...errors import InputError
from .least_eigenvalue import least_by_lanczos
from .shared import SharedMatrix, comm_of, held, on_first_rank, with_ghosts
from .storage import Square, diagonal_like, entries_of, entry_count, is_dense, with_entries

#: The rounding error that assembling a matrix can leave in an entry, relative to the entries beside it.
ROUNDING = 1e-14
#: A motion with less than this share of its sites' mass counts as massless.
SINGULAR = 1e-12
#: Below this many rows, a factorisation costs less than the interpreter's share of an iteration.
LARGE_MATRIX = 500
# So many mass matrices are remembered, since a network is built anew in other units, and in sweeps.
_MOST_REMEMBERED = 16
_least_masses: dict[bytes, float] = {}


def is_diagonal(matrix: Square) -> bool:
    count = np.count_nonzero(matrix) if is_dense(matrix) else held(matrix).count_nonzero()
    return everywhere(comm_of(matrix), count == np.count_nonzero(matrix.diagonal()))


def is_positive_definite(matrix: Square, margin: float = 0.0) -> bool:
    """Whether a symmetric matrix is positive definite once its diagonal is multiplied by 1 + ``margin``."""
    diagonal = matrix.diagonal().real
    if anywhere(comm_of(matrix), (diagonal <= 0).any()):
        return False
    if _is_dominant(matrix, diagonal, margin):
        return True
    if is_dense(matrix):
        try:
            return bool(np.isfinite(np.linalg.cholesky(matrix + np.diag(margin * diagonal))).all())
        except np.linalg.LinAlgError:
            return False
    least = least_by_lanczos(_with_unit_diagonal(matrix)) if matrix.shape[0] >= LARGE_MATRIX else None
    if least is not None and abs(least) > 2 * abs(margin):
        return least > 0
    return negative_eigenvalues(matrix + diagonal_like(matrix, margin * diagonal) if margin else matrix) == 0


def _is_dominant(matrix: Square, diagonal: Array, margin: float) -> bool:
    if entry_count(matrix) == matrix.shape[0]:
        return True
    return everywhere(comm_of(matrix), ((2 + margin) * diagonal > abs(matrix).sum(axis=1)).all())


def _with_unit_diagonal(matrix: Square) -> Square:
    return with_entries(matrix, per_unit_mass(matrix, matrix.diagonal().real)[2])


def negative_eigenvalues(matrix: Square) -> int | None:
    """The number of negative eigenvalues of a Hermitian matrix, or None if LU without pivoting breaks down.

    By Sylvester's law of inertia, it is the number of negative entries on the diagonal of U.
    """
    return on_first_rank(lambda whole: _inertia(whole)[0], matrix)


def _inertia(matrix: Sparse) -> tuple[int | None, SuperLU | None]:
    try:
        factors = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None, None
    is_unpivoted = (factors.perm_r == factors.perm_c).all()
    return int((factors.U.diagonal().real <= 0).sum()) if is_unpivoted else None, factors


def size_of(**fields: Any) -> int:
    for field, value in fields.items():
        try:
            shape = value.shape if sp.issparse(value) else np.shape(value)
        except ValueError:
            raise InputError(f"{field} must be a square matrix, but its rows differ in length") from None
        if shape and not shape[0]:
            raise InputError(f"{field} is empty: a network needs at least one site")
        if shape:
            return int(shape[0])
    return 1


def as_matrix(field: str, value: Any, size: int, dtype: type) -> Sparse:
    if sp.issparse(value):
        given = sp.csr_array(value, copy=True)
        given.data = checks.array(field, given.data, dtype=dtype).copy()
    else:
        given = checks.array(field, value, dtype=dtype)
        if given.shape in ((), (size,)):
            given = sp.diags_array(np.broadcast_to(given, size).copy())
    if given.shape != (size, size):
        raise InputError(f"{field} must have shape ({size}, {size}), not {given.shape}")
    matrix = sp.csr_array(given, dtype=dtype)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def is_positive_semidefinite(matrix: Square) -> bool:
    """Whether xᵀ A x ≥ 0 for every real x, to the rounding of each site's own entries."""
    if isinstance(matrix, SharedMatrix):  # a site that has no entries is given a 1
        symmetric = matrix + matrix.T
        return is_positive_definite(
            symmetric + matrix.share.diagonal(1.0 * (abs(symmetric).sum(axis=1) == 0)), ROUNDING
        )
    symmetric = matrix + matrix.T if is_dense(matrix) else sp.csr_array(matrix + matrix.T)
    used = np.flatnonzero(abs(symmetric).sum(axis=1))
    symmetric = symmetric[used][:, used]
    return not used.size or is_positive_definite(symmetric, ROUNDING)


def per_unit_mass(matrix: Square, masses: Array) -> tuple[Array, Array, Array]:
    """Rows, columns and values of A_ij / √(m_i m_j)."""
    (row, column, value), roots = entries_of(matrix), with_ghosts(matrix, np.sqrt(masses))
    return row, column, value / (roots[row] * roots[column])


def is_negligible(difference: Square, matrix: Square, masses: Array) -> bool:
    """Whether each entry of ``difference`` is mere rounding beside the entries of ``matrix`` on the same two sites."""
    if not entry_count(difference):
        return True
    sizes, is_shared = np.zeros(len(masses)), isinstance(matrix, SharedMatrix)
    for side in (matrix, matrix.T) if is_shared else (matrix,):
        row, column, value = per_unit_mass(side, masses)
        for ends in (row,) if is_shared else (row, column):
            np.maximum.at(sizes, ends, abs(value))
    (row, column, value), roots = per_unit_mass(difference, masses), with_ghosts(difference, np.sqrt(sizes))
    return everywhere(comm_of(matrix), (abs(value) <= 10 * ROUNDING * roots[row] * roots[column]).all())


def is_symmetric(matrix: Square, masses: Array) -> bool:
    return is_diagonal(matrix) or is_negligible(matrix - matrix.T, matrix, masses)


def lightest_mass(mass: Square) -> float:
    """The least eigenvalue of the mass matrix scaled to a unit diagonal, rounded down to a power of two.

    For a large matrix, that eigenvalue is an estimate, which may be a few percent too high.
    """
    if is_diagonal(mass):
        return 1.0
    if mass.shape[0] >= LARGE_MATRIX or isinstance(mass, SharedMatrix):
        return min(2.0 ** math.floor(math.log2(max(_least_mass(mass), 1e-14))), 0.5)
    diagonal, floor = diagonal_like(mass, mass.diagonal()), 0.5
    while floor > 1e-14 and not is_positive_definite(mass - floor * diagonal):
        floor /= 2
    return floor


def is_regular_mass(mass: Square) -> bool:
    """Whether every motion has inertia, by more than rounding could give it."""
    return _is_heavier(mass, SINGULAR)


def is_semidefinite_mass(mass: Square) -> bool:
    used = np.flatnonzero(abs(mass).sum(axis=1))
    return not used.size or _is_heavier(mass[used][:, used], -SINGULAR)


def _is_heavier(mass: Square, share: float) -> bool:
    """Whether every motion has more than that share of its sites' mass."""
    if mass.shape[0] < LARGE_MATRIX or anywhere(comm_of(mass), ((diagonal := mass.diagonal().real) <= 0).any()):
        return is_positive_definite(mass, -share)
    return _is_dominant(mass, diagonal, -share) or _least_mass(mass) > share


def _least_mass(mass: Square) -> float:
    """About the least eigenvalue with a unit diagonal, from one factorisation at most. Any negative one may do."""
    unit, digest, comm = _with_unit_diagonal(mass), hashlib.sha256(), comm_of(mass)
    for part in (unit.data, held(unit).indices.astype(np.int32), held(unit).indptr.astype(np.int64)):
        digest.update(part.data)
    least = _least_masses.get(key := b"".join(comm.gather(digest.digest())))
    if anywhere(comm, least is None) or least is None:
        least = least_by_lanczos(unit) or on_first_rank(_least_by_factors, unit)
        if len(_least_masses) >= _MOST_REMEMBERED:
            _least_masses.clear()
        _least_masses[key] = least
    return least


def _least_by_factors(unit: Sparse) -> float:
    negative, factors = _inertia(unit + SINGULAR * sp.eye_array(unit.shape[0]))
    if negative != 0 or factors is None:
        return -math.inf
    inverse = LinearOperator(unit.shape, factors.solve, dtype=unit.dtype)
    start = np.random.default_rng(0).normal(size=unit.shape[0])
    return 1 / float(eigsh(inverse, 1, v0=start, tol=1e-2, return_eigenvectors=False)[0]) - SINGULAR
