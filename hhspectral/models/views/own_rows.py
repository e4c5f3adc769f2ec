"""One rank's rows of a sparse matrix, and their products with vectors that are spread over the ranks."""

import numpy as np
import scipy.sparse as sp

from ...backends.communicator import ALONE, Communicator
from ...core.arrays import Array, Sparse
from ..kinds.network import Network
from .subdomain import Subdomain

#: The rounding of ``OwnRows.precisely``. On some processors it is no finer than that of a double.
PRECISE_ROUNDING = float(np.finfo(np.longdouble).eps)


class OwnRows:
    """Each product is collective, and takes this rank's rows of a vector, or of several as columns."""

    def __init__(self, rows: Sparse, comm: Communicator = ALONE) -> None:
        self.rows, self.comm, self._local = rows, comm, rows
        if comm.size > 1:
            columns, ghosts, self._halo = comm.localise(comm.cuts(rows.shape[1]), rows.indices)
            shape = (rows.shape[0], rows.shape[0] + ghosts)
            self._local = sp.csr_array((rows.data.copy(), columns, rows.indptr), shape=shape)

    def __matmul__(self, vectors: Array) -> Array:
        return self._local @ self._with_ghosts(vectors)

    def precisely(self, vectors: Array) -> Array:
        """The product of real arrays, summed with more digits. In a slow mode of a fine mesh, nearly all cancels."""
        return (self._local.astype(np.longdouble) @ self._with_ghosts(vectors).astype(np.longdouble)).astype(float)

    def uncancelled(self, vectors: Array) -> Array:
        """Each own site's part of |x|ᵀ|A||x|: the size against which its part of xᴴAx is rounded."""
        sizes = abs(vectors)
        return sizes * (abs(self._local) @ self._with_ghosts(sizes))

    def diagonal(self) -> Array:
        return self._local.diagonal()

    def _with_ghosts(self, vectors: Array) -> Array:
        return vectors if self.comm.size == 1 else np.concatenate([vectors, self._halo(vectors)])


def mean_rows(network: Network, subdomain: Subdomain, order: int) -> Sparse:
    """The ``subdomain``'s rows of the time-averaged K, C or M."""
    if network.share:
        return network.held_terms[order, 0].own
    matrix = network.matrices[order, 0]
    return matrix if subdomain.comm.size == 1 else matrix[subdomain.first : subdomain.last]
