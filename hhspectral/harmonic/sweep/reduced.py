"""A Galerkin model of A(ω + δ) x = b on the span of some solutions. It is exactly quadratic in δ."""

import numpy as np

from ...core.arrays import Array
from ...core.resources import in_parallel
from ..base.operator import HarmonicOperator

# Directions this weak in the Gram matrix of new vectors are rounding noise.
# If one matters, a later correction brings it back.
_DEPENDENT = 1e-13
# The most fixed-point iterations that bring in the δ² term after the linear part is diagonalised.
_MOST_REFINEMENTS = 12
# Reduced matrices are factorised in batches of about this many numbers, to limit memory.
_NUMBERS_AT_ONCE = 1_000_000
# Above this many offsets times unknowns, one diagonalisation replaces a factorisation at each offset.
_DIAGONALISED_FROM = 4000
#: Arrays of the size of the basis that the model keeps.
COPIES = 4


class ReducedModel:
    """``sensors``, of shape (own site, few, harmonic), are the directions in which residuals are measured."""

    def __init__(self, operator: HarmonicOperator, loads: Array, sensors: Array, capacity: int) -> None:
        self._operator, self._comm = operator, operator.subdomain.comm
        self._loads = loads.reshape(len(loads), -1)
        self._sensors = sensors.conj() / operator.subdomain.scale[:, None, None]
        self._sensed_loads = self._sense(loads)
        self.rank = 0
        # The basis V, then A V, A1 V and A2 V. Pages are only claimed as rows are written.
        self._store = np.empty((COPIES, capacity, self._loads.shape[1]), complex)
        self._projected = np.zeros((3, capacity, capacity), complex)
        self._projected_loads = np.zeros((capacity, len(loads)), complex)
        self._sensed = np.zeros((3, capacity, self._sensed_loads.shape[1]), complex)

    @property
    def basis(self) -> Array:
        """Shape (vector, own site, harmonic)."""
        return self._store[0, : self.rank].reshape(self.rank, *self._operator.shape)

    def add(self, vectors: list[Array]) -> None:
        if not vectors or not (vectors := self._orthonormal(vectors)):
            return
        operator, old, new = self._operator, self.rank, self.rank + len(vectors)
        store, all_weights = self._store, (operator.weights, *operator.derivatives)
        # Under MPI the products below are collective, so they stay on one thread.
        work = (self._comm.size == 1) * float(store[0, :new].size) * len(vectors)

        def apply(first: int, last: int) -> None:
            for row in range(old + first, old + last):
                store[0, row] = vectors[row - old]
                images = store[1:, row].reshape(3, *operator.shape)
                for image, weights in zip(images, all_weights, strict=True):
                    operator.apply(store[0, row].reshape(operator.shape), image, weights)
                self._sensed[:, row] = self._sense(images)

        def project(first: int, last: int) -> Array:
            part = store[:, :new, first:last]
            blocks, fresh = np.zeros((3, new, new), complex), part[0, old:].conj()
            for block, images in zip(blocks, part[1:], strict=True):
                block[old:] = fresh @ images.T
                block[:old, old:] = (part[0, :old] @ images[old:].conj().T).conj()
            return blocks

        in_parallel(apply, len(vectors), work)
        self._projected[:, :new, :new] += self._comm.sum(sum(in_parallel(project, store.shape[2], work)))
        self._projected_loads[old:new] = self._comm.sum(store[0, old:new] @ self._loads.conj().T).conj()
        self.rank = new

    def solve(self, offsets: Array) -> tuple[Array, Array]:
        """Coefficients (offset, load, vector), and the mass-weighted norm of each solution."""
        projected = self._projected[:, : self.rank, : self.rank]
        coefficients = _solve_quadratic(projected, self._projected_loads[: self.rank], offsets)
        return np.moveaxis(coefficients, 0, -1), np.linalg.norm(coefficients, axis=0)

    def sensed_residuals(self, offsets: Array, coefficients: Array) -> Array:
        """Shape (offset, load): the norm of what the sensors read of b − A x, weighted by inverse mass."""
        powers = offsets[:, None, None, None] ** np.arange(3)[:, None]
        stacked = (coefficients[:, :, None, :] * powers).reshape(-1, 3 * self.rank)
        images = stacked @ self._sensed[:, : self.rank].reshape(3 * self.rank, -1)
        parts = (self._sensed_loads - images.reshape(*coefficients.shape[:2], -1)).view(float)
        return np.sqrt(self._comm.sum(np.einsum("pds,pds->pd", parts, parts)))

    def solutions(self, coefficients: Array) -> Array:
        return (coefficients @ self._store[0, : self.rank]).reshape(-1, *self._operator.shape)

    def rim_sizes(self, coefficients: Array, width: int) -> Array:
        """Per harmonic and solution, the mass-weighted norm; zero except within ``width`` of the window's edges."""
        count, flat = self._operator.shape[1], coefficients.reshape(-1, self.rank)
        sizes = np.zeros((count, len(flat)))
        for harmonic in {*range(min(width, count)), *range(max(count - width, 0), count)}:
            values = self.basis[:, :, harmonic] * self._operator.subdomain.scale
            gram = self._comm.sum(values.conj() @ values.T)
            sizes[harmonic] = np.sqrt(abs((flat.conj() @ gram * flat).sum(axis=1)))
        return sizes.reshape(count, *coefficients.shape[:-1])

    def _orthonormal(self, vectors: list[Array]) -> list[Array]:
        """The new directions in ``vectors``, mass-orthonormal to the basis. Rounding makes a second pass necessary."""
        comm, basis = self._comm, self._store[0, : self.rank]
        mass = np.repeat(self._operator.subdomain.scale**2, self._operator.shape[1])
        block = np.array([vector.ravel() for vector in vectors]).reshape(len(vectors), len(mass))
        weighted = np.empty_like(block)  # new arrays of this size would cost more than the products

        def overlaps(others: Array) -> Array:
            np.conjugate(np.multiply(block, mass, out=weighted), out=weighted)
            return comm.sum(weighted @ others.T).conj()

        block *= 1 / np.sqrt(comm.sum(abs(block) ** 2 @ mass))[:, None]
        for least in (_DEPENDENT, 0.25):
            if self.rank:
                block -= np.matmul(overlaps(basis), basis, out=weighted)
            weights, axes = np.linalg.eigh(overlaps(block))
            mixing = (axes[:, weights > least] / np.sqrt(weights[weights > least])).conj().T
            block, weighted = np.matmul(mixing, block, out=weighted[: len(mixing)]), block[: len(mixing)]
        return list(block)

    def _sense(self, vectors: Array) -> Array:
        return (self._sensors @ vectors[..., None]).reshape(len(vectors), -1)


def _solve_quadratic(matrices: Array, loads: Array, offsets: Array) -> Array:
    """(A + δ A1 + δ² A2) y = loads for every δ; the result has shape (unknown, offset, load).

    Diagonalising the linear part once turns each solve into a few products. Where the δ² term is too strong
    for that to converge, the matrix is factorised.
    """
    size, columns = loads.shape
    delta, b = np.repeat(offsets, columns), np.tile(loads, len(offsets))
    y, settled = np.zeros_like(b), np.zeros(len(delta), bool)
    if len(offsets) * size > _DIAGONALISED_FROM:
        with np.errstate(all="ignore"):
            y, settled = _by_eigenvectors(matrices, b, delta)
    y = y.reshape(size, -1, columns)
    left = np.flatnonzero(~settled.reshape(-1, columns).all(axis=1))
    for batch in np.array_split(left, 1 + len(left) * size**2 // _NUMBERS_AT_ONCE):
        stack = np.tensordot(offsets[batch, None] ** np.arange(3), matrices, 1)
        try:
            y[:, batch] = np.linalg.solve(stack, loads[None]).transpose(1, 0, 2)
        except np.linalg.LinAlgError:  # a pole of the model: zeros leave residuals, which call for true solves
            y[:, batch] = 0
    return y


def _by_eigenvectors(matrices: Array, b: Array, delta: Array) -> tuple[Array, Array]:
    try:
        poles, right = np.linalg.eig(np.linalg.solve(matrices[1], matrices[0]))
        left = np.linalg.inv(matrices[1] @ right)
    except np.linalg.LinAlgError:
        return np.zeros_like(b), np.zeros(len(delta), bool)
    inverse, curvature, load = 1 / (poles[:, None] + delta), left @ matrices[2] @ right, left @ b
    z = inverse * load
    for _ in range(_MOST_REFINEMENTS):
        previous, z = z, inverse * (load - delta**2 * (curvature @ z))
        if abs(z - previous).max() < 1e-12 * abs(z).max():
            break
    y = right @ z
    residual = b - matrices[0] @ y - delta * (matrices[1] @ y + delta * (matrices[2] @ y))
    return y, np.linalg.norm(residual, axis=0) < 1e-10 * np.linalg.norm(b, axis=0)
