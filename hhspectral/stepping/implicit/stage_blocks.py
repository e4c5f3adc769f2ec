"""The linear problems on the sites into which the iteration of an implicit step splits, on one rank or on many.

Where the bonds between ranks are weak in them, each rank factorises its own sites alone, and the iteration makes up
the rest. Otherwise whole problems are dealt out to the ranks, which is far quicker than factors that all of them share.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...core.arrays import Array, Sparse
from ...models.views.elements import NonlinearPart

#: Takes and gives the shape (own site, problem).
Solve = Callable[[Array], Array]
# Bonds between ranks are weak if leaving them out changes a solution by less than this share.
_WEAK_SHARE = 0.05


def block_solver(blocks: list[Any], part: NonlinearPart) -> Solve:
    """For the own rows of each problem, in local numbers. A singular one gives NaN. Collective."""
    if part.comm.size == 1:
        return _factorised(blocks)
    if part.comm.max(not all(_is_weakly_joined(each, part.count) for each in blocks)):
        return _dealt_out(blocks, part)
    return _factorised([each[:, : part.count] for each in blocks])


def _factorised(blocks: list[Any]) -> Solve:
    try:
        if not sp.issparse(blocks[0]):
            inverses = np.linalg.inv(blocks)
            return lambda b: (inverses @ b.T[..., None])[..., 0].T
        solves = [
            splu(sp.csc_matrix(each), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True}).solve for each in blocks
        ]
    except (np.linalg.LinAlgError, RuntimeError):
        return lambda b: np.full_like(b, np.nan)
    return lambda b: np.array([solve(each) for solve, each in zip(solves, b.T, strict=True)]).T


def _is_weakly_joined(rows: Sparse, count: int) -> bool:
    """By how far the diagonal outweighs the bonds within the rank."""
    sizes = abs(rows)
    margins = 2 * sizes.diagonal() - sizes[:, :count].sum(axis=1)
    return bool((sizes[:, count:].sum(axis=1) < _WEAK_SHARE * margins).all())


def _dealt_out(blocks: list[Sparse], part: NonlinearPart) -> Solve:
    comm, size = part.comm, part.network.size
    hands = [slice(*comm.cuts(len(blocks))[rank : rank + 2]) for rank in range(comm.size)]
    rows = [
        sp.csr_array((each.data, part.known_sites[each.indices], each.indptr), shape=(part.count, size))
        for each in map(sp.csr_array, blocks)
    ]
    whole = [sp.vstack(each) for each in zip(*comm.exchange([rows[hand] for hand in hands]), strict=True)]
    solve_whole = _factorised(whole) if whole else lambda b: b

    def solve(b: Array) -> Array:
        loads = np.concatenate(comm.exchange([b[:, hand] for hand in hands]))
        return np.hstack(comm.exchange(np.split(solve_whole(loads), comm.cuts(size)[1:-1])))

    return solve
