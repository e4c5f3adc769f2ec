"""The serial sparse LU: dense fronts where the factors fill in heavily, and SuperLU elsewhere."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ..core.arrays import Array, Sparse
from ..core.resources import blas_threads, threads
from .dissection import Separator, dissect, graph_of, hops_from
from .fronts import Fronts

# SuperLU is as quick on fewer unknowns than this.
_FEWEST_UNKNOWNS = 2000
# So it is where the graph is fewer unknowns wide than this.
_NARROWEST = 150
# The squared width times the entries of a row, over the size, is at most 9 for a plane with nearest neighbours.
_THIN_PLANE = 12
# SuperLU's order is tried on a piece of at most this many unknowns.
_PIECE = 1500
# A dissection is dropped if its separators hold this many times the entries that the piece foretells for SuperLU.
_WASTEFUL = 3
# With this share of all possible entries, a matrix is as good as full.
_FULL = 0.15
# On fewer unknowns than this, even the worst order costs little.
_FEWEST_TO_FILL = 300
# Two pivots are weak if their geometric mean is below this share of the entry between them.
_WEAK_PIVOT = 3e-3
# The symmetric order bears weak pivots in this share of the columns.
_MANY_WEAK = 0.05


def factorise(matrix: Sparse) -> Callable[[Array], Array]:
    """The solve, for shape (n,) or (n, k), in the matrix's precision. Raises ZeroDivisionError if it is singular."""
    if tree := _useful_dissection(matrix):
        with blas_threads() if threads() > 1 else nullcontext():
            return _for_any_load(Fronts(sp.csr_array(matrix), tree), matrix.dtype)
    try:
        return _for_any_load(_superlu(matrix).solve, matrix.dtype)
    except RuntimeError as error:
        raise ZeroDivisionError(str(error)) from None


def _superlu(matrix: Sparse) -> SuperLU:
    columns = matrix.tocsc()
    if _has_weak_diagonal(columns):  # as a bipartite lattice has near the middle of its spectrum
        return splu(columns, "COLAMD")
    # The pattern is symmetric; the default pivoting ignores that and is ten times slower.
    return splu(columns, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})


def _has_weak_diagonal(matrix: sp.csc_array) -> bool:
    """Pivots off the diagonal ruin a symmetric order, while COLAMD's fill is bounded whichever rows are exchanged."""
    if matrix.shape[0] < _FEWEST_TO_FILL:
        return False
    roots, columns = np.sqrt(abs(matrix.diagonal())), np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    dwarfing = _WEAK_PIVOT * abs(matrix.data) > roots[matrix.indices] * roots[columns]
    return bool(np.count_nonzero(np.bincount(columns[dwarfing], minlength=1)) > _MANY_WEAK * matrix.shape[0])


def _useful_dissection(matrix: Sparse) -> Separator | None:
    size = matrix.shape[0]
    is_full = size >= _FEWEST_TO_FILL and matrix.nnz > _FULL * size**2
    if (size < _FEWEST_UNKNOWNS and not is_full) or not np.isfinite(matrix.data).all():
        return None
    if is_full:
        return Separator(np.arange(size))
    graph = graph_of(matrix.tocsr())
    hops = hops_from(graph, int(hops_from(graph, int(np.diff(graph.indptr).argmax())).argmax()))
    reached = np.flatnonzero(hops >= 0)
    width = len(reached) / (float(hops.max()) + 1)
    if width < _NARROWEST or width**2 * graph.nnz / size < _THIN_PLANE * len(reached):
        return None
    # On a graph like a tree, SuperLU's order of least degree leaves almost no fill, and no straight cut comes near it.
    tree, piece = dissect(graph), reached[np.argsort(hops[reached], kind="stable")[: min(_PIECE, size // 6)]]
    fill = _superlu(graph[piece][:, piece] + size * sp.eye_array(len(piece))).nnz / len(piece)
    if fill > _FULL * len(piece):  # a larger piece would show more
        return tree
    foretold = size * fill * (size / len(piece)) ** (1 / 3)
    return tree if sum(len(each.unknowns) ** 2 for each in tree.in_order()) < _WASTEFUL * foretold else None


def _for_any_load(solve: Callable[[Array], Array], kind: np.dtype) -> Callable[[Array], Array]:
    """Real factors take the two parts of a complex load side by side."""

    def solved(loads: Array) -> Array:
        if kind.kind == "c" or not np.iscomplexobj(loads):
            return solve(loads.astype(kind, copy=False))
        both = np.result_type(kind, np.complex64)
        parts = np.ascontiguousarray(loads, both).reshape(len(loads), -1).view(kind)
        return np.ascontiguousarray(solve(parts)).view(both).reshape(loads.shape)

    return solved
