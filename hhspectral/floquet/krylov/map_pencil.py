"""The sparse one-period map in Bogoliubov form, shifted and factorised."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...backends.base import Apply, Backend, EigenProblem
from ...core.arrays import Array
from ...core.resources import require_memory
from ...harmonic.base.footprint import factor_bytes
from ...stepping.maps.sparse_map import SparseMap

# The factorisation drops entries below this share of the map's error.
_DROPPED = 0.2


class MapRows:
    """This rank's rows of the map, thinned for factorising: most entries between the signs of frequency are tiny."""

    def __init__(self, matrix: SparseMap) -> None:
        self.subdomain, self.matrix, comm = matrix.stepper.subdomain, matrix, matrix.stepper.subdomain.comm
        floor, sites, lost = _DROPPED * matrix.stepper.tol * matrix.gain, self.subdomain.equation.size, 0.0
        self.parts = [each.rows.copy() for each in (matrix.same, matrix.mixing) if each]
        for rows in self.parts:
            small = abs(rows.data) < floor
            lost += comm.norm(rows.data[small]) / math.sqrt(sites)
            rows.data[small] = 0
            rows.eliminate_zeros()
        #: The error of the thinned map, applied to a typical vector of unit length.
        self.error = max(matrix.error, matrix.stepper.tol) * matrix.gain + lost
        require_memory(
            factor_bytes(sites, math.sqrt(comm.sum(sum(rows.nnz for rows in self.parts)) / sites)) / comm.size,
            f"Factorising the one-period map of {sites:,} sites",
            "Use mpirun over more machines.",
            available=comm.memory_per_rank(),
        )

    def factorise(self, shift: complex, backend: Backend) -> Callable[[Array], Array]:
        """(U − shift)⁻¹, for shape (own site, u or v)."""
        same, *mixing = self.parts
        identity = sp.eye_array(*same.shape, k=self.subdomain.first, format="csr")
        if not mixing:
            on_u, on_v = (backend.factorise(each - shift * identity, "map_") for each in (same, same.conj()))
            return lambda r: np.stack([on_u(r[:, 0].copy()), on_v(r[:, 1].copy())], axis=1)
        blocks = same - shift * identity, mixing[0].conj(), mixing[0], same.conj() - shift * identity
        places = (sp.csr_array(each.reshape(2, 2)) for each in np.eye(4))
        solve = backend.factorise(
            sum(sp.kron(*each, format="csr") for each in zip(blocks, places, strict=True)), "map_"
        )
        return lambda r: solve(np.ascontiguousarray(r).ravel()).reshape(r.shape)


class MapPencil:
    """Vectors have shape (own site, u or v). Eigenvalues are multipliers."""

    def __init__(self, rows: MapRows, shift: complex, backend: Backend) -> None:
        self.subdomain, self.shift, self._matrix = rows.subdomain, shift, rows.matrix
        self.shape = (self.subdomain.count, 2)
        self._factors = rows.factorise(shift, backend)

    def apply(self, z: Array, out: Array) -> None:
        out[:] = self._matrix.apply(z)

    def images(self, rows: Array) -> Array:
        """One period of the rough map, for each row's flattened vector."""
        return np.array([self._matrix.apply(row.reshape(self.shape)).ravel() for row in rows])

    def solve(self, r: Array, out: Array, tol: float) -> None:
        out[:] = self._factors(r.reshape(self.shape))

    def problem(self, solve: Apply) -> EigenProblem:
        return EigenProblem(self.shape, self.apply, None, solve, self.shift)
