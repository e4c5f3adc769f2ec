"""GMRES for the SciPy backend.

SciPy's own stops on the plain residual, which here says little about the error, and does not give the
Hessenberg matrix, from which the error is estimated.
"""

import numpy as np
from scipy.linalg import solve_triangular, svdvals

from ..core import progress
from ..core.arrays import Array
from ..core.resources import in_parallel
from .base import Apply, KrylovResult

# Vectors are worked on in pieces of this length, so that what lies between two steps stays in the cache.
_PIECE = 8192


class Gmres:
    def __init__(
        self, shape: tuple[int, ...], operator: Apply, preconditioner: Apply, restart: int, dtype: type = complex
    ) -> None:
        self._shape, self._operator, self._preconditioner = shape, operator, preconditioner
        # Pages are only claimed when written to, so an early finish uses little of this.
        self._basis: Array = np.empty((restart + 1, int(np.prod(shape))), dtype)
        self._image: Array = np.empty(shape, dtype)

    def __call__(self, b: Array, tol: float, most_iterations: int) -> KrylovResult:
        x, residual = np.zeros(self._shape, self._basis.dtype), b
        iterations, least_gain, goal = 0, 1.0, None
        while True:
            self._preconditioner(residual, self._vector(0))
            size = self._normalise(0)
            goal = tol * size if goal is None else goal
            if not size > goal:
                break
            triangle, projected = self._cycle(size, goal, most_iterations - iterations)
            iterations += len(triangle)
            if not np.isfinite(triangle).all() or not triangle.diagonal().all():
                return KrylovResult(x, iterations, 0.0, np.inf)
            least_gain = min(least_gain, svdvals(triangle, check_finite=False)[-1])
            self._add_combination(x.ravel(), solve_triangular(triangle, projected[:-1], check_finite=False))
            size = abs(projected[-1])
            if size <= goal or iterations >= most_iterations:
                break
            self._operator(x, self._image)
            residual = np.subtract(b, self._image, out=self._image)
        return KrylovResult(x, iterations, least_gain, size)

    def _cycle(self, size: float, goal: float, most: int) -> tuple[Array, Array]:
        """Arnoldi steps. Returns the least-squares problem, made triangular by plane rotations."""
        length = min(len(self._basis) - 1, most)
        triangle, projected = np.zeros((length, length), complex), [complex(size)]
        rotations: list[tuple[complex, float]] = []
        for step in range(length):
            self._operator(self._vector(step), self._image)
            self._preconditioner(self._image, self._vector(step + 1))
            overlaps, rest = self._orthogonalise(step + 1)
            column = overlaps.tolist()
            for row, (cosine, sine) in enumerate(rotations):
                upper, lower = column[row : row + 2]
                column[row : row + 2] = (
                    cosine.conjugate() * upper + sine * lower,
                    cosine * lower - sine * upper,
                )
            radius = float(np.hypot(abs(column[-1]), rest))
            cosine, sine = (column[-1] / radius, rest / radius) if radius else (1 + 0j, 0.0)
            rotations.append((cosine, sine))
            triangle[: step + 1, step] = [*column[:-1], radius]
            projected[-1:] = cosine.conjugate() * projected[-1], -sine * projected[-1]
            progress.note("residual {:.0e}, aiming at {:.0e}", abs(projected[-1]), goal)
            if not abs(projected[-1]) > goal:
                break
        return triangle[: len(rotations), : len(rotations)], np.array(projected)

    def _orthogonalise(self, index: int) -> tuple[Array, float]:
        new, earlier = self._basis[index], self._basis[:index]
        # The preconditioned operator is close to the identity. Taking that out first avoids cancellation.
        overlaps = np.zeros(index, complex)
        overlaps[-1] = 1

        def project(first: int, last: int) -> Array:
            total = np.zeros(index, new.dtype)
            for piece in _pieces(first, last):
                new[piece] -= earlier[-1, piece]
                total += earlier[:, piece] @ new[piece].conj()
            return total.conj()

        parts = sum(in_parallel(project, len(new), earlier.size))
        self._add_combination(new, -np.asarray(parts))
        return overlaps + parts, self._normalise(index)

    def _add_combination(self, target: Array, weights: Array) -> None:
        weights = weights if np.iscomplexobj(target) else weights.real.copy()

        def add(first: int, last: int) -> None:
            for piece in _pieces(first, last):
                target[piece] += weights @ self._basis[: len(weights), piece]

        in_parallel(add, len(target), len(weights) * len(target))

    def _normalise(self, index: int) -> float:
        values = self._basis[index].view(float)
        size = float(np.sqrt(values @ values))
        if size > 0:
            values *= 1 / size
        return size

    def _vector(self, index: int) -> Array:
        return self._basis[index].reshape(self._shape)


def _pieces(first: int, last: int) -> list[slice]:
    return [slice(start, min(start + _PIECE, last)) for start in range(first, last, _PIECE)]
