"""The sparse one-period map in Bogoliubov form, shifted and factorised."""

import math

import numpy as np
import scipy.sparse as sp

from ..backends.base import Apply, Backend, EigenProblem
from ..core.arrays import Array
from ..core.resources import require_memory
from ..harmonic.footprint import factor_bytes
from ..stepping.sparse_map import PeriodStepper, SparseMap

#: Takes a site's (Re α, Im α) to its (u, v).
_TO_BOGOLIUBOV = np.array([[1, 1j], [1, -1j]]) / math.sqrt(2)
# The factorisation drops entries below this share of the map's error.
_DROPPED = 0.2


def moved(states: Array, by: PeriodStepper | SparseMap) -> Array:
    """One period, for states whose last axes are (own site, u or v)."""
    return by.apply(states @ _TO_BOGOLIUBOV.conj()) @ _TO_BOGOLIUBOV.T


class MapRows:
    """In (u, v), the entries between the two signs of frequency are small, and most of them can go."""

    def __init__(self, stepper: PeriodStepper, matrix: SparseMap) -> None:
        self.subdomain, self.matrix, comm = stepper.subdomain, matrix, stepper.subdomain.comm
        rows = matrix.rows(_TO_BOGOLIUBOV)
        small = abs(rows.data) < _DROPPED * stepper.tol * matrix.gain
        lost = comm.norm(rows.data[small]) / math.sqrt(rows.shape[1])
        rows.data[small] = 0
        rows.eliminate_zeros()
        self.rows = rows
        #: On a typical vector of unit length.
        self.error = max(matrix.error, stepper.tol) * matrix.gain + lost
        sites = self.subdomain.equation.size
        require_memory(
            factor_bytes(sites, math.sqrt(comm.sum(rows.nnz) / rows.shape[1])) / comm.size,
            f"Factorising the one-period map of {sites:,} sites",
            "Use mpirun over more machines.",
            available=comm.memory_per_rank(),
        )


class MapPencil:
    """Vectors have shape (own site, u or v). Eigenvalues are multipliers."""

    def __init__(self, rows: MapRows, shift: complex, backend: Backend) -> None:
        self.subdomain, self.shift, self._matrix = rows.subdomain, shift, rows.matrix
        self.shape = (self.subdomain.count, 2)
        identity = sp.eye_array(*rows.rows.shape, k=2 * self.subdomain.first, format="csr")
        self._factors = backend.factorise(rows.rows - shift * identity, "map_")

    def apply(self, z: Array, out: Array) -> None:
        out[:] = moved(z, self._matrix)

    def images(self, rows: Array) -> Array:
        """One period of the rough map, for each row's flattened vector."""
        return np.array([moved(row.reshape(self.shape), self._matrix).ravel() for row in rows])

    def solve(self, r: Array, out: Array, tol: float) -> None:
        out[:] = self._factors(np.ascontiguousarray(r).ravel()).reshape(out.shape)

    def problem(self, solve: Apply) -> EigenProblem:
        return EigenProblem(self.shape, self.apply, None, solve, self.shift)
