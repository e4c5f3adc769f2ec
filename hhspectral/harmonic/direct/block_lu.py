"""Direct solves where the tones couple all the harmonics, so that each bond is a dense block.

Sites are eliminated in an order of least fill. No pivot leaves its block, so where the multipliers grow a
solve is refined, and SuperLU takes over where that fails.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...core.arrays import Array, aligned_zeros
from ...core.resources import require_memory
from ...kernels.blocks import (
    PADDING,
    Entries,
    Factors,
    Mixing,
    apply_entries,
    factorise_blocks,
    fill_and_factorise,
    fill_blocks,
    solve_backwards,
    solve_forwards,
)

#: The sum of these is the operator.
Parts = Sequence[tuple[Entries, Mixing]]

# The fixed cost of handling a block, however small, in operations.
_OVERHEAD = 3000.0
# From this size on, LAPACK inverts a block more quickly than the kernel does.
_LARGE_BLOCK = 128
# Factors up to this size are allocated without checking the available memory.
_NOTICEABLE_BYTES = 1e8
# Elimination multipliers up to this size lose few digits, so the solution is not refined.
_HARMLESS_MULTIPLIER = 1e3
# A correction above this share of the solution shows a bad pivot.
_SPOILT_SHARE = 1e-6
# The sites' own blocks are worked on in groups of about this many bytes, to stay in the cache.
_CACHED_BYTES = 100_000
# For factors larger than this, the entries are sorted so that blocks can be filled in during the factorisation.
_SORTED_FROM_BYTES = 20 * _CACHED_BYTES
# This many parts are filled in during the factorisation. The number is fixed, so that the kernel is compiled only once.
_FUSED_PARTS = 3


class BlockPattern:
    """Which blocks of the LU factors are nonzero. ``turn`` is each site's place in the order of elimination."""

    def __init__(self, size: int, row: Array, column: Array) -> None:
        apart = row != column
        links = sp.csc_array((np.ones(apart.sum()), (row[apart], column[apart])), shape=(size, size))
        links = (links + links.T).sign()
        # Nothing cancels or underflows in the factors of a Laplacian, so they show all the fill.
        laplacian = sp.csc_matrix(sp.diags_array(links.sum(axis=0) * (1 + 1e-9) + 1e-9) - links)
        factors = splu(laplacian, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        below = sp.csc_array(sp.tril(factors.L, -1))
        below.eliminate_zeros()
        below.sort_indices()
        self.size, self.turn, self.sites = size, factors.perm_c.astype(np.int64), np.argsort(factors.perm_c)
        self.start, self.later = below.indptr.astype(np.int64), below.indices.astype(np.int64)
        self._earlier = np.repeat(np.arange(size), np.diff(self.start))
        self._keys, self.count = self._earlier * size + self.later, size + 2 * len(self.later)
        self._products = float(size + len(self.later) + (np.diff(self.start) ** 2).sum())

    @staticmethod
    def of(size: int, row: Array, column: Array) -> "BlockPattern":
        """Return the pattern from a cache, since a continuation asks for the same one very many times."""
        return _remembered(size, np.unique(row.astype(np.int64) * size + column).tobytes())

    def operations(self, block: int) -> float:
        return self._products * (8.0 * block**3 + _OVERHEAD)

    def bytes(self, block: int) -> float:
        return 16.0 * self.count * _padded(block) ** 2

    def place(self, row: Array, column: Array) -> Array:
        first, second = self.turn[row], self.turn[column]
        pair = np.searchsorted(self._keys, np.minimum(first, second) * self.size + np.maximum(first, second))
        return np.minimum(first, second) + np.where(
            first == second, 2 * self.start[first], 2 * pair + 1 + (first < second)
        )

    def in_order(self, entries: Entries) -> tuple[Entries, Array]:
        """Return the entries sorted by the block to which they belong, and the numbers of those blocks."""
        order = np.argsort(places := self.place(entries.row, entries.column), kind="stable")
        return Entries(*(each[order] for each in entries)), places[order]

    def room(self, block: int, old: Array | None) -> Array:
        """Storage for the factors. Fresh memory costs as much as factorising, so reuse ``old`` or allocate extra."""
        if old is not None and old.nbytes >= self.bytes(block):
            return old
        if (needed := self.bytes(block)) > _NOTICEABLE_BYTES:
            job = f"A direct solve with {self.size:,} sites and {block:,} harmonics"
            require_memory(needed, job, "Use a smaller network, or a looser tol (fewer harmonics).")
        return aligned_zeros((int(max(needed, min(8 * needed, 3 * _NOTICEABLE_BYTES))) // 16,), complex)

    def matrix(self, blocks: Array, block: int) -> sp.csc_array:
        """The blocks as one sparse matrix, with the sites in their order of elimination."""
        rows, columns = (
            np.append(np.arange(self.size), np.stack(ends, axis=1))
            for ends in ((self.later, self._earlier), (self._earlier, self.later))
        )
        order, start = np.argsort(rows, kind="stable"), np.append(0, np.cumsum(np.bincount(rows)))
        blocks = blocks[self.place(self.sites[rows], self.sites[columns])[order], :block, :block].swapaxes(1, 2)
        matrix = sp.csc_array(sp.bsr_array((blocks, columns[order], start)))
        matrix.eliminate_zeros()
        return matrix


def _padded(count: int) -> int:
    return -(-count // PADDING) * PADDING


@functools.lru_cache(maxsize=4)
def _remembered(size: int, keys: bytes) -> BlockPattern:
    return BlockPattern(size, *np.divmod(np.frombuffer(keys, np.int64), size))


def product(parts: Parts, x: Array, targets: int | None = None, sites: int | None = None) -> Array:
    """Apply the operator to ``x`` (site, harmonic). ``targets`` and ``sites`` give the result's shape, if smaller."""
    out = np.zeros((len(x) if sites is None else sites, targets or x.shape[1]), complex)
    for entries, mixing in parts:
        apply_entries(entries, mixing, x, out)
    return out


class BlockSolver:
    """Block LU of the sum of ``parts``. Solving raises ZeroDivisionError if that operator is singular.

    ``size`` is that of a block, ``scale`` makes the sites' motions comparable, and ``room`` comes from
    ``BlockPattern.room``. Give ``places`` if the entries have been sorted by ``BlockPattern.in_order``.
    """

    def __init__(
        self, pattern: BlockPattern, parts: Parts, size: int, scale: Array, room: Array, places: Sequence[Array] = ()
    ) -> None:
        self._pattern, self._parts, self._size, self._scale = pattern, parts, size, scale[:, None]
        if not places and pattern.bytes(size) > _SORTED_FROM_BYTES:
            entries, places = zip(*(pattern.in_order(entries) for entries, _ in parts), strict=True)
            self._parts = [(each, mixing) for each, (_, mixing) in zip(entries, parts, strict=True)]
        self._places = places or [pattern.place(entries.row, entries.column) for entries, _ in parts]
        blocks = room[: pattern.count * _padded(size) ** 2].reshape(pattern.count, -1, _padded(size))
        self._factors = Factors(
            blocks, np.zeros(pattern.count, bool), pattern.start, pattern.later, scale[pattern.sites], size
        )
        self._is_sorted, self._growth = bool(places), math.nan
        self._pivoted: Callable[[Array], Array] | None = None

    def solve(self, b: Array) -> tuple[Array, Array | None]:
        """For ``b`` (load, site, harmonic): the solution, and the correction that it needed, if any."""
        x = self._unchecked(b)
        if self._growth <= _HARMLESS_MULTIPLIER**2:
            return x, None
        correction = self._unchecked(b - [product(self._parts, each) for each in x])
        change, motion = (np.linalg.norm(each * self._scale, axis=(1, 2)) for each in (correction, x))
        if self._pivoted or (change <= _SPOILT_SHARE * motion).all():
            return x + correction, correction
        self._pivot()
        return self.solve(b)

    def _unchecked(self, b: Array) -> Array:
        pattern, size = self._pattern, self._size
        if not self._pivoted:
            x = np.zeros((pattern.size + 1, _padded(len(b)), _padded(size)), complex)
            x[pattern.turn, : len(b), :size] = b.swapaxes(0, 1)
            if math.isnan(self._growth):
                self._growth = self._factorise(x)
            else:
                solve_forwards(self._factors, 0, pattern.size, x)
            if self._growth < np.inf:
                solve_backwards(self._factors, x)
                return np.ascontiguousarray(x[pattern.turn, : len(b), :size].swapaxes(0, 1))
        x = (self._pivoted or self._pivot())(b.transpose(1, 2, 0)[pattern.sites].reshape(-1, len(b)))
        return np.ascontiguousarray(x.reshape(-1, size, len(b))[pattern.turn].transpose(2, 0, 1))

    def _factorise(self, x: Array) -> float:
        """Factorise, and substitute forwards in ``x``. Returns the square of the largest multiplier; ∞ on failure."""
        pattern, factors, size, growth = self._pattern, self._factors, self._size, 0.0
        work = aligned_zeros((2, *factors.blocks.shape[1:]), complex), np.empty(size, np.int64)
        parts = [(*part, place) for part, place in zip(self._parts, self._places, strict=True)]
        fused = _FUSED_PARTS * (self._is_sorted and size < _LARGE_BLOCK)
        for part in parts[fused:]:
            fill_blocks(factors, *part, 0, len(part[2]))
        if fused:
            padded = (*parts[:fused], *[(*parts[0][:2], parts[0][2][:0])] * fused)[:fused]
            return fill_and_factorise(factors, padded, max(_CACHED_BYTES // factors.blocks[0].nbytes, 1), x, *work)
        if size < _LARGE_BLOCK:
            growth = factorise_blocks(factors, 0, pattern.size, True, *work)
        for site in range(pattern.size * (size >= _LARGE_BLOCK)):
            own = factors.blocks[number := site + 2 * pattern.start[site], :size, :size]
            try:
                own[:] = np.linalg.inv(own * factors.is_used[number])
            except np.linalg.LinAlgError:
                return np.inf
            growth = np.maximum(growth, factorise_blocks(factors, site, site + 1, False, *work))
        if growth < np.inf:
            solve_forwards(factors, 0, pattern.size, x)
        return growth if growth < np.inf else np.inf

    def _pivot(self) -> Callable[[Array], Array]:
        factors = self._factors
        factors.blocks[:], factors.is_used[:] = 0, True
        for part, place in zip(self._parts, self._places, strict=True):
            fill_blocks(factors, *part, place, 0, len(place))
        matrix, columns = (
            self._pattern.matrix(factors.blocks, self._size),
            np.repeat(1 / factors.scale, self._size)[:, None],
        )
        if not (np.isfinite(sizes := abs(matrix) @ columns).all() and sizes.all()):
            raise ZeroDivisionError("the matrix is singular")
        try:
            solve = splu(sp.csc_matrix(matrix.multiply(1 / sizes).multiply(columns.T))).solve
        except RuntimeError as error:
            raise ZeroDivisionError(str(error)) from None
        self._pivoted = lambda b: columns * solve(b / sizes)
        return self._pivoted
