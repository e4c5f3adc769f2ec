"""The sparse one-period map in Bogoliubov form, shifted and factorised."""

import copy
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
from .map_levels import SINGLE_ERROR, SINGLE_TOL, map_factors
from .map_signs import Exclusion, U, V
from .meter import Meter

#: Safety factor on the errors of the map and of its multipliers.
MARGIN = 3
# The factorisation drops entries below this share of the map's error.
_DROPPED = 0.2


def _thinned(rows: Sparse, floor: float) -> tuple[Sparse, float, Array]:
    """Without the entries below ``floor``. Of those, also the sum of their squares, and of their sizes in each row."""
    sizes = abs(rows.data)
    kept = np.flatnonzero(sizes >= floor)
    sizes[kept] = 0
    ends = kept.searchsorted(rows.indptr).astype(rows.indptr.dtype)
    sums = sp.csr_array((sizes, rows.indices, rows.indptr), shape=rows.shape).sum(axis=1)
    return sp.csr_array((rows.data[kept], rows.indices[kept], ends), shape=rows.shape), float(sizes @ sizes), sums


class MapRows:
    """This rank's rows of the map, thinned for factorising: most entries between the signs of frequency are tiny."""

    def __init__(self, matrix: SparseMap, tol: float, backend: Backend, meter: Meter) -> None:
        self.tol, self.is_coarse, self.meter = tol, tol > matrix.stepper.tol, meter
        self.subdomain, self.matrix, comm = matrix.stepper.subdomain, matrix, matrix.stepper.subdomain.comm
        stepper = matrix.stepper
        floor, sites = _DROPPED * tol * matrix.gain, self.subdomain.equation.size
        thinned = [_thinned(each.rows, floor) for each in (matrix.same, matrix.mixing) if each]
        self.parts = [rows for rows, _, _ in thinned]
        lost = sum(math.sqrt(comm.sum(squares) / sites) for _, squares, _ in thinned)
        #: The error of the whole map, applied to a typical vector of unit length.
        self.map_error = max(matrix.error + stepper.left_out, stepper.tol) * matrix.gain
        least, rounding = tol * matrix.gain, SINGLE_ERROR * matrix.gain * (tol >= SINGLE_TOL)
        if self.is_coarse:  # most of the error is then what was dropped, whose row sums bound it for any vector
            worst = np.sum([sums for _, _, sums in thinned], axis=0).max(initial=0)
            least = min(least, float(comm.max(worst)) / MARGIN)
        #: The same for the factors.
        self.error = max(math.hypot(matrix.error * matrix.gain, lost, rounding) + stepper.left_out * matrix.gain, least)
        traits, reached = Traits(stepper.network), comm.sum(self.parts[0].nnz) / sites
        hops = next(hops for hops in range(sites + 1) if traits.graph.ball(hops) >= reached or hops == sites)
        size = backend.factor_size(is_single=tol >= SINGLE_TOL)
        #: Of one factorisation, on all ranks together.
        self.factor_bytes = size * map_factors(traits, hops, is_split=stepper.is_split).bytes
        require_memory(
            self.factor_bytes / comm.size,
            f"Factorising the one-period map of {sites:,} sites",
            "Use mpirun over more machines.",
            available=comm.memory_per_rank(),
        )

    @cached_property
    def exclusion(self) -> Exclusion:
        """For a map that is split."""
        return Exclusion(self.matrix.same, self.subdomain)

    def factorise(self, shift: complex, signs: tuple[int, ...], backend: Backend) -> list[Callable[[Array], Array]]:
        """The solves with U − shift: one for each of the ``signs`` if the map is split, and otherwise one for both."""
        same, *mixing = self.parts
        identity = sp.eye_array(*same.shape, k=self.subdomain.first, format="csr")

        def factorised(rows: Sparse) -> Callable[[Array], Array]:
            return backend.factorise(rows.astype(np.complex64) if self.tol >= SINGLE_TOL else rows, "map_")

        if not mixing:
            return [factorised((same.conj() if sign == V else same) - shift * identity) for sign in signs]
        blocks = same - shift * identity, mixing[0].conj(), mixing[0], same.conj() - shift * identity
        places = (sp.csr_array(each.reshape(2, 2)) for each in np.eye(4))
        return [factorised(sum(sp.kron(*each, format="csr") for each in zip(blocks, places, strict=True)))]


class MapPencil:
    """Vectors have shape (own site, sign), for the ``signs`` that are kept. Eigenvalues are multipliers.

    A *block* has one flattened vector in each row.
    """

    def __init__(self, rows: MapRows, shift: complex, signs: tuple[int, ...], backend: Backend) -> None:
        self.subdomain, self.shift, self._matrix, self._signs = rows.subdomain, shift, rows.matrix, signs
        self.shape, self.error, self.map_error = (self.subdomain.count, len(signs)), rows.error, rows.map_error
        #: The least that ``map_error`` can turn out to be.
        self.least_error = max(rows.matrix.error, 0.1 * rows.matrix.tol) * rows.matrix.gain
        self._solves, self.meter = rows.factorise(shift, signs, backend), rows.meter
        self.meter.factorised(len(self._solves))

    def by_sign(self, basis: Array) -> list[tuple["MapPencil", Array]]:
        """Each sign that has factors of its own, with its part of an invariant subspace, as orthonormal rows."""
        if len(self._solves) == 1:
            return [(self, basis)]
        u, v = np.moveaxis(basis.reshape(len(basis), *self.shape), 2, 0)
        shares, axes = np.linalg.eigh(self.subdomain.comm.sum(u @ u.conj().T))
        parts, is_u = [], shares > 0.5
        for place, (half, own, squares) in enumerate([(u, is_u, shares), (v, ~is_u, 1 - shares)]):
            pencil = copy.copy(self)
            pencil._signs, pencil._solves = (self._signs[place],), [self._solves[place]]
            pencil.shape = (self.subdomain.count, 1)
            parts.append((pencil, (axes[:, own] / np.sqrt(squares[own])).conj().T @ half))
        return [(pencil, rows) for pencil, rows in parts if len(rows)]

    def states(self, block: Array) -> Array:
        """Shape (row, own site, u or v), as a stepper takes them."""
        states = np.zeros((len(block), self.subdomain.count, 2), complex)
        states[..., self._signs] = block.reshape(len(block), *self.shape)
        return states

    def advanced(self, block: Array, period: Callable[[Array], Array]) -> Array:
        """After one ``period``, which acts on states."""
        if self._signs == (V,):  # its conjugate obeys the equation of u, and a stepper skips a v that is zero
            return period(self.states(block)[..., ::-1].conj())[..., U].conj()
        return period(self.states(block))[..., self._signs].reshape(block.shape)

    def apply(self, z: Array, out: Array) -> None:
        out[:] = self.images(z.reshape(1, z.size)).reshape(self.shape)

    def images(self, block: Array) -> Array:
        """After one period of the rough map."""
        if self._signs == (U,):
            return np.ascontiguousarray(self._matrix.same.times(block.T).T)
        if self._signs == (V,):
            return np.ascontiguousarray(self._matrix.same.times(block.T.conj()).T.conj())
        return self.advanced(block, lambda states: np.array([*map(self._matrix.apply, states)]))

    def solve(self, r: Array, out: Array, tol: float) -> None:
        out[:] = self._factors(r.reshape(self.shape))

    def solved(self, block: Array, others: int = 0) -> Array:
        """The work of making the results orthogonal to each other, and to so many ``others``, is counted too."""
        self.meter.block(len(block), self.subdomain.equation.size * len(self._signs), len(block) + others)
        solutions = self._factors(block.T.reshape(*self.shape, len(block)))
        return np.ascontiguousarray(solutions.reshape(block.shape[::-1]).T)

    def _factors(self, loads: Array) -> Array:
        """(U − shift)⁻¹, for shape (own site, sign) or (own site, sign, column)."""
        if len(self._solves) == len(self._signs):
            return np.stack([each(loads[:, n].copy()) for n, each in enumerate(self._solves)], axis=1, dtype=complex)
        joined = loads.reshape(2 * len(loads), *loads.shape[2:]).copy()
        return np.asarray(self._solves[0](joined), complex).reshape(loads.shape)

    def problem(self, solve: Apply) -> EigenProblem:
        return EigenProblem(self.shape, self.apply, None, solve, self.shift)
