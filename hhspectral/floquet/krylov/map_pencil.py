"""The sparse one-period map in Bogoliubov form, shifted and factorised."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...backends.base import Apply, Backend, EigenProblem
from ...core.arrays import Array, Sparse
from ...core.resources import require_memory
from ...planning.traits import Traits
from ...stepping.maps.sparse_map import SparseMap
from .map_levels import map_factors
from .map_signs import Exclusion, U, V

# The factorisation drops entries below this share of the map's error.
_DROPPED = 0.2
#: A map with at least this tolerance is *coarse*. It is factorised in single precision, where the backend can.
COARSE_TOL = 3e-6


class MapRows:
    """This rank's rows of the map, thinned for factorising: most entries between the signs of frequency are tiny."""

    def __init__(self, matrix: SparseMap) -> None:
        self.subdomain, self.matrix, comm = matrix.stepper.subdomain, matrix, matrix.stepper.subdomain.comm
        stepper = matrix.stepper
        floor, sites, lost = _DROPPED * matrix.tol * matrix.gain, self.subdomain.equation.size, 0.0
        self.parts = [each.rows.copy() for each in (matrix.same, matrix.mixing) if each]
        for rows in self.parts:
            small = abs(rows.data) < floor
            lost += comm.norm(rows.data[small]) / math.sqrt(sites)
            rows.data[small] = 0
            rows.eliminate_zeros()
        #: The error of the thinned map, applied to a typical vector of unit length.
        self.error = max(math.hypot(matrix.error, lost / matrix.gain) + stepper.left_out, matrix.tol) * matrix.gain
        traits, reached = Traits(stepper.network), comm.sum(self.parts[0].nnz) / sites
        hops = next(hops for hops in range(sites + 1) if traits.graph.ball(hops) >= reached or hops == sites)
        require_memory(
            map_factors(traits, hops, is_split=stepper.is_split).bytes / comm.size,
            f"Factorising the one-period map of {sites:,} sites",
            "Use mpirun over more machines.",
            available=comm.memory_per_rank(),
        )

    @cached_property
    def exclusion(self) -> Exclusion:
        """For a map that is split."""
        return Exclusion(self.matrix.same, self.subdomain)

    def factorise(self, shift: complex, signs: tuple[int, ...], backend: Backend) -> Callable[[Array], Array]:
        """(U − shift)⁻¹, for shape (own site, sign, column)."""
        same, *mixing = self.parts
        identity = sp.eye_array(*same.shape, k=self.subdomain.first, format="csr")
        is_single = backend.name == "scipy" and self.matrix.tol >= COARSE_TOL

        def factorised(rows: Sparse) -> Callable[[Array], Array]:
            return backend.factorise(rows.astype(np.complex64) if is_single else rows, "map_")

        if not mixing:
            solves = [factorised((same.conj() if sign == V else same) - shift * identity) for sign in signs]
            return lambda r: np.stack([each(r[:, n].copy()) for n, each in enumerate(solves)], axis=1, dtype=complex)
        blocks = same - shift * identity, mixing[0].conj(), mixing[0], same.conj() - shift * identity
        places = (sp.csr_array(each.reshape(2, 2)) for each in np.eye(4))
        solve = factorised(sum(sp.kron(*each, format="csr") for each in zip(blocks, places, strict=True)))
        return lambda r: np.asarray(solve(r.reshape(2 * len(r), *r.shape[2:]).copy()), complex).reshape(r.shape)


class MapPencil:
    """Vectors have shape (own site, sign), for the ``signs`` that are kept. Eigenvalues are multipliers.

    A *block* has one flattened vector in each row.
    """

    def __init__(self, rows: MapRows, shift: complex, signs: tuple[int, ...], backend: Backend) -> None:
        self.subdomain, self.shift, self._matrix, self._signs = rows.subdomain, shift, rows.matrix, signs
        self.shape = (self.subdomain.count, len(signs))
        self._factors = rows.factorise(shift, signs, backend)

    def states(self, block: Array) -> Array:
        """Shape (row, own site, u or v), as a stepper takes them."""
        states = np.zeros((len(block), self.subdomain.count, 2), complex)
        states[..., self._signs] = block.reshape(len(block), *self.shape)
        return states

    def block(self, states: Array) -> Array:
        return states[..., self._signs].reshape(len(states), math.prod(self.shape))

    def apply(self, z: Array, out: Array) -> None:
        out[:] = self.images(z[None]).reshape(self.shape)

    def images(self, block: Array) -> Array:
        """After one period of the rough map."""
        if self._signs == (U,):
            return np.ascontiguousarray(self._matrix.same.times(block.T).T)
        return self.block(np.array([self._matrix.apply(state) for state in self.states(block)]))

    def solve(self, r: Array, out: Array, tol: float) -> None:
        out[:] = self._factors(r.reshape(self.shape))

    def solved(self, block: Array) -> Array:
        solutions = self._factors(block.T.reshape(*self.shape, len(block)))
        return np.ascontiguousarray(solutions.reshape(block.shape[::-1]).T)

    def problem(self, solve: Apply) -> EigenProblem:
        return EigenProblem(self.shape, self.apply, None, solve, self.shift)
