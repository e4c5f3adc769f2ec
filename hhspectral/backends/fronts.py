"""A multifrontal LU: each separator is eliminated as one dense block, by LAPACK.

An unknown that has no safe pivot within its block waits for the next separator up, as in Duff and Reid's method
(ACM Trans. Math. Softw. 9, 1983), so a shift inside the spectrum loses no accuracy.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_blas_funcs, get_lapack_funcs, qr

from ..core.arrays import Array, Sparse
from .dissection import Separator

# No multiplier of the elimination may be larger than this. Rounding errors grow with it.
_LARGEST_MULTIPLIER = 300.0
# A block whose inverse has no larger entry than this is kept as that inverse, which is quicker to apply.
_LARGEST_INVERSE = 300.0
# It is tried only if the block is less than this share of its front, so that forming it costs little.
_INVERTED_SHARE = 0.45
# After this many choices of unknowns to put off, the whole block is put off.
_ATTEMPTS = 4


class _Front(NamedTuple):
    """For the block [[A, B], [C, D]] on the unknowns ``own`` and ``rest``."""

    own: Array
    rest: Array
    #: LAPACK's factors of A; or with no pivots, A⁻¹.
    factors: Array
    pivots: Array | None
    #: A⁻¹B.
    multipliers: Array
    #: C; or None where the matrix is symmetric, and the multipliers serve both ways.
    below: Array | None


class _Update(NamedTuple):
    """What is left of a front: a dense block, transposed, on these unknowns."""

    unknowns: Array
    block: Array


class Fronts:
    """Called with shape (n,) or (n, k), it solves. Raises ZeroDivisionError if the matrix is singular."""

    def __init__(self, matrix: Sparse, tree: Separator) -> None:
        separators, self._type = tree.in_order(), matrix.dtype
        self._order = np.concatenate([each.unknowns for each in separators])
        self._getrf, self._getrs = get_lapack_funcs(("getrf", "getrs"), dtype=self._type)
        self._gemm, self._gemv = get_blas_funcs(("gemm", "gemv"), dtype=self._type)
        rows, self._scales = _equilibrated(matrix[self._order][:, self._order])
        columns = sp.csr_array(rows.T)
        self._is_symmetric = abs((rows - columns).data).max(initial=0) <= 4 * np.finfo(self._type).eps
        self._fronts: list[_Front] = []
        updates, first, place = list[_Update](), 0, np.empty(len(self._order), np.intp)
        for separator in separators:
            last, parts = first + len(separator.unknowns), [updates.pop() for _ in separator.parts]
            unknowns, count, block = _assembled(rows, columns, first, last, parts, place)
            del parts
            updates.append(self._eliminate(unknowns, count, block))
            first = last

    @property
    def entries(self) -> int:
        return sum(each.factors.size + each.multipliers.size * (2 - self._is_symmetric) for each in self._fronts)

    def _eliminate(self, unknowns: Array, count: int, block: Array) -> _Update:
        """The first ``count`` unknowns, or as many of them as is safe. ``block`` is transposed, as LAPACK reads it."""
        for _ in range(_ATTEMPTS):
            if not count:
                break
            front = block.T
            factors, pivots, singular = self._getrf(front[:count, :count])
            if count == len(unknowns):
                if singular:
                    raise ZeroDivisionError("the matrix is singular")
                self._fronts.append(_Front(unknowns, unknowns[:0], factors, pivots, factors[:, :0], None))
                return _Update(unknowns[:0], block[:0, :0])
            if singular:
                unsafe = np.flatnonzero(factors.diagonal() == 0)
            else:
                multipliers = self._getrs(factors, pivots, front[:count, count:])[0]
                unsafe = _unsafe(multipliers)
            if not len(unsafe):
                below = np.asfortranarray(front[count:, :count])
                left = self._gemm(-1.0, below, multipliers, 1.0, front[count:, count:])
                if count < _INVERTED_SHARE * len(unknowns):
                    inverse = self._getrs(
                        factors, pivots, np.eye(count, dtype=self._type, order="F"), overwrite_b=True
                    )[0]
                    factors, pivots = (inverse, None) if _is_below(inverse, _LARGEST_INVERSE) else (factors, pivots)
                kept = None if self._is_symmetric else below
                self._fronts.append(_Front(unknowns[:count], unknowns[count:], factors, pivots, multipliers, kept))
                return _Update(unknowns[count:], left.T)
            order = np.concatenate([np.delete(np.arange(count), unsafe), unsafe, np.arange(count, len(unknowns))])
            unknowns, count, block = unknowns[order], count - len(unsafe), block[order].take(order, axis=1)
        return _Update(unknowns, block)

    def __call__(self, loads: Array) -> Array:
        scales = self._scales.reshape(-1, *[1] * (loads.ndim - 1))
        x = np.ascontiguousarray(loads[self._order] * scales, self._type)
        for own, rest, factors, pivots, multipliers, below in self._fronts:
            load = x.take(own, axis=0)
            x[own] = solved = (
                self._product(factors, load, 0) if pivots is None else self._getrs(factors, pivots, load)[0]
            )
            if len(rest):
                parts = (multipliers, load, 1) if below is None else (below, solved, 0)
                x[rest] = self._product(*parts, x.take(rest, axis=0))
        for own, rest, _, _, multipliers, _ in reversed(self._fronts):
            if len(rest):
                x[own] = self._product(multipliers, x.take(rest, axis=0), 0, x.take(own, axis=0))
        solution = np.empty_like(x)
        solution[self._order] = x * scales
        return solution

    def _product(self, matrix: Array, x: Array, transposed: int, start: Array | None = None) -> Array:
        """matrix · x; or ``start`` less that, in its place."""
        # SciPy's BLAS throughout: NumPy has another, and the threads of the two would compete.
        sign, kept = (1.0, 0.0) if start is None else (-1.0, 1.0)
        if x.ndim == 1:
            return self._gemv(sign, matrix, x, kept, start, trans=transposed, overwrite_y=True)
        start = None if start is None else start.T
        return self._gemm(sign, x.T, matrix, kept, start, trans_b=1 - transposed, overwrite_c=True).T


def _equilibrated(matrix: Sparse) -> tuple[Sparse, Array]:
    """With rows and columns scaled alike, by powers of two, so that the size of a multiplier means something."""
    matrix.sum_duplicates()
    counts = np.diff(matrix.indptr)
    if not counts.all():
        raise ZeroDivisionError("the matrix is singular")
    largest = np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1])
    scales = np.ldexp(np.ones_like(largest), -(np.frexp(largest)[1] // 2))
    matrix.data *= np.repeat(scales, counts) * scales[matrix.indices]
    return matrix, scales


def _assembled(
    rows: Sparse, columns: Sparse, first: int, last: int, parts: list[_Update], place: Array
) -> tuple[Array, int, Array]:
    """The front of the unknowns from ``first`` to ``last``: all its unknowns, how many are due, and its transpose."""
    across, down = _entries(rows, first, last, first), _entries(columns, first, last, last)
    touched = np.concatenate([np.arange(first, last), across[1], down[1], *(each.unknowns for each in parts)])
    # Of the copies of an unknown, just one finds its own number here. That is far quicker than sorting them all.
    place[touched] = numbers = np.arange(len(touched))
    unknowns = np.sort(touched[place[touched] == numbers])
    place[unknowns] = np.arange(len(unknowns))
    block = np.zeros((len(unknowns), len(unknowns)), rows.dtype)
    block[place[across[1]], place[across[0]]] = across[2]
    block[place[down[0]], place[down[1]]] = down[2]
    for part in parts:
        _add(block, place[part.unknowns], part.block)
    return unknowns, int(unknowns.searchsorted(last)), block


def _entries(matrix: Sparse, first: int, last: int, least_column: int) -> tuple[Array, Array, Array]:
    span = slice(matrix.indptr[first], matrix.indptr[last])
    rows, columns = np.repeat(np.arange(first, last), np.diff(matrix.indptr[first : last + 1])), matrix.indices[span]
    kept = columns >= least_column
    return rows[kept], columns[kept], matrix.data[span][kept]


def _add(block: Array, places: Array, part: Array) -> None:
    """A few rows at a time, which stay in the cache."""
    flat, step = block.reshape(-1), max(20_000 // max(len(places), 1), 1)
    for first in range(0, len(places), step):
        rows = slice(first, first + step)
        np.add.at(flat, (places[rows, None] * len(block) + places).ravel(), part[rows].ravel())


def _is_below(matrix: Array, bound: float) -> bool:
    parts = matrix.T.view(matrix.real.dtype)
    return bool(parts.min() > -bound and parts.max() < bound)


def _unsafe(multipliers: Array) -> Array:
    """A few unknowns without which the block would be far from singular; or none, if it is."""
    if _is_below(multipliers, _LARGEST_MULTIPLIER):
        return np.zeros(0, int)
    if not np.isfinite(multipliers).all():
        return np.arange(len(multipliers))
    triangle, order = qr(multipliers.T, mode="r", pivoting=True, check_finite=False)
    return order[: max(int((abs(triangle.diagonal()) > _LARGEST_MULTIPLIER).sum()), 1)]
