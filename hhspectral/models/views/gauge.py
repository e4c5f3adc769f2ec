"""Units for the coordinates of a non-reciprocal network, in which its couplings are no larger than they need be.

Measuring site j in units of e^{x_j} turns a coupling a_ij into a_ij e^{x_j − x_i}, and leaves the masses alone.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ...backends.by_rows import everywhere
from ...core.arrays import Array, Sparse
from ..base.shared import comm_of, with_ghosts
from ..base.storage import Square, entries_of, entry_count, stored

# The limit on |x|, which keeps every ratio e^{x_j − x_i} within floating-point range.
_LARGEST_LOGARITHM = 300.0
# The number of Osborne iterations that follow the least-squares fit.
_POLISHING_STEPS = 30
# If ``least_gauge`` has not settled after this many sweeps, it leaves the units unchanged.
_MOST_RELAXATIONS = 300
# The least-squares weight of a coupling that has no reverse coupling. The others have weight 1.
_ONE_WAY_WEIGHT = 1e-3
# Units are left unchanged if no coupling exceeds its ceiling by more than this factor.
_TOLERATED_EXCESS = 4.0


def is_even(couplings: Square) -> bool:
    sizes = stored(couplings)
    return not entry_count(sizes - sizes.T)


def is_tolerable(couplings: Square, ceilings: Array) -> bool:
    """Whether no coupling is far above the ``ceilings`` of both its sites."""
    row, column, sizes = entries_of(couplings)
    allowed = np.maximum(ceilings[row], with_ghosts(couplings, ceilings)[column])
    return everywhere(comm_of(couplings), (sizes <= _TOLERATED_EXCESS * allowed).all())


def even_gauge(couplings: Sparse, typical: float) -> Array:
    """The x that roughly minimises Σ a_ij², for couplings among sites that all reach each other.

    A chain that is coupled more strongly one way than the other becomes symmetric, and its modes well conditioned.
    """
    size, edges = couplings.shape[0], couplings.tocoo()
    row, column, logs = edges.row, edges.col, np.log(edges.data / typical)
    if not len(row):
        return np.zeros(size)
    weights = np.where(np.asarray(couplings[column, row]).ravel() > 0, 1.0, _ONE_WAY_WEIGHT)
    # Least squares on the logarithms does not depend on the units that it starts from.
    incidence = sp.csr_array(
        (np.repeat([1.0, -1.0], len(row)), (np.tile(np.arange(len(row)), 2), np.append(column, row))),
        shape=(len(row), size),
    )
    anchors = np.zeros(size)
    anchors[np.unique(connected_components(couplings, directed=False)[1], return_index=True)[1]] = 1
    laplacian = incidence.T @ sp.diags_array(weights) @ incidence + sp.diags_array(anchors)
    fitted = np.atleast_1d(spsolve(sp.csc_matrix(laplacian), -(incidence.T @ (weights * logs))))

    def squares(x: Array) -> Array:
        return np.exp(np.clip(2 * (logs + x[column] - x[row]), -600, 600))

    x = min(fitted, np.zeros(size), key=lambda each: squares(each).sum())
    for _ in range(_POLISHING_STEPS):  # Osborne's iteration, which evens out each site's row and column
        inward, outward = (np.log(np.bincount(ends, squares(x), size) + 1e-300) for ends in (row, column))
        x = x + (inward - outward) / 8
    return x


def least_gauge(couplings: Sparse, within: Sparse, ceilings: Array) -> Array:
    """The least x that brings each coupling down to about the ``ceilings`` of its two sites, where units can.

    ``within`` holds those of the couplings that lie on a closed path, which no change of units can remove.
    """
    edges, x = couplings.tocoo(), np.zeros(couplings.shape[0])
    row, column = edges.row, edges.col
    allowed = np.maximum(ceilings[row], ceilings[column])
    if is_tolerable(couplings, ceilings):
        return x
    even = even_gauge(within, ceilings.max())
    unavoidable = np.asarray(within[row, column]).ravel() * np.exp(even[column] - even[row])
    excess = np.log(edges.data / np.maximum(allowed, unavoidable))
    if excess.max() <= np.log(_TOLERATED_EXCESS):
        return x
    for _ in range(_MOST_RELAXATIONS):
        before = x.copy()
        np.maximum.at(x, row, x[column] + excess)
        if (x - before).max() < 1e-6:
            return representable(x)
    return 0 * x


def representable(x: Array) -> Array:
    """Shrunk, if need be, so that e^x itself can be formed."""
    x = x - (x.max() + x.min()) / 2
    return x * min(1.0, _LARGEST_LOGARITHM / max(x.max(), 1.0))
