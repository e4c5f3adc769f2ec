"""From an invariant subspace of the rough map to one of the true map U, by Newton's method.

Let the orthonormal X have U X = X S + R, with S triangular. The step Z, orthogonal to X, solves

    P U Z − Z S = −R,        P = 1 − X Xᴴ,

one column at a time. The rough map stands in for U there, so that its factors serve every column.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ...backends.base import Backend
from ...core.arrays import Array
from ...errors import ConvergenceError
from ...stepping.periods.stepper import PeriodStepper
from .deflation import project_out
from .map_pencil import MapPencil

# The refinement fails after this many Newton steps.
_MOST_NEWTON_STEPS = 8
# The most Krylov iterations for one column of a Newton step.
_MOST_ITERATIONS = 60
# A Newton step is solved to a relative tolerance no tighter than this.
_FINEST_STEP_TOL = 1e-4
# Safety factor on the integration error, which is measured as the difference between two runs of a random state.
_MARGIN = 5


@dataclass(frozen=True)
class Subspace:
    basis: Array  # orthonormal rows
    triangle: Array  # the map in that basis
    residuals: Array  # one row for each basis vector
    integration_error: float


class Refinement:
    def __init__(self, pencil: MapPencil, rough: Array, error: float, stepper: PeriodStepper, backend: Backend) -> None:
        """The rows of ``rough`` span an invariant subspace of the ``pencil``, whose map has that ``error``."""
        self._pencil, self._rough, self._error, self._stepper = pencil, rough, error, stepper
        self._comm, self._value = backend.comm, 0j
        self._krylov = backend.krylov(pencil.shape, self._outside, _copy, _MOST_ITERATIONS, "refinement_")

    def nearest(
        self, distance: Callable[[Array], Array], count: int, tie: float, goal_for: Callable[[Array], float]
    ) -> Subspace:
        """The refined subspace of the ``count`` nearest multipliers, and of any within ``tie`` of the last.

        The other rough modes stay in the basis, unrefined, only so that the wanted ones do not mix with them.
        ``goal_for`` gives the residual to reach, from the wanted multipliers.
        """
        comm, basis, images = self._comm, self._rough, self._integrated(self._rough)
        for _ in range(_MOST_NEWTON_STEPS):
            triangle, turn, wanted = _nearest_first(comm.sum(basis.conj() @ images.T), distance, count, tie)
            basis, images, triangle = turn.T @ basis, turn.T @ images, triangle[:wanted, :wanted]
            residuals, goal = images[:wanted] - triangle.T @ basis[:wanted], goal_for(triangle.diagonal())
            if (worst := max(map(comm.norm, residuals))) <= goal:
                error = self._integration_error(basis[:wanted], images[:wanted])
                return Subspace(basis[:wanted], triangle, residuals, error)
            steps = self._steps(triangle, residuals, min(max(0.2 * goal / worst, _FINEST_STEP_TOL), 0.1))
            basis[:wanted] += steps
            rough_will_do = 10 * self._error * max(map(comm.norm, steps)) < goal
            images[:wanted] += self._pencil.images(steps) if rough_will_do else self._integrated(steps)
            factor = la.cholesky(comm.sum(basis.conj() @ basis.T))
            basis, images = (la.solve_triangular(factor, each, trans="T") for each in (basis, images))
        raise ConvergenceError(f"the modes of the sparse map stalled at the residual {worst:.1e}")

    def _integrated(self, rows: Array) -> Array:
        return self._stepper.apply(rows.reshape(len(rows), *self._pencil.shape)).reshape(rows.shape)

    def _steps(self, triangle: Array, residuals: Array, tol: float) -> Array:
        steps = np.zeros_like(residuals)
        for column, residual in enumerate(residuals):
            self._value = triangle[column, column]
            load = self._inverse(triangle[:column, column] @ steps[:column] - residual)
            steps[column] = self._krylov(load, tol, _MOST_ITERATIONS).x.ravel()
        return steps

    def _inverse(self, vector: Array) -> Array:
        """(P U P − shift)⁻¹."""
        vector, image = vector.flatten(), np.empty(self._pencil.shape, complex)
        project_out(vector, self._rough, self._comm)
        self._pencil.solve(vector, image, 0.0)
        project_out(image.reshape(-1), self._rough, self._comm)
        return image

    def _outside(self, z: Array, out: Array) -> None:
        """(P U P − shift)⁻¹ (P U P − value)."""
        out[:] = z - (self._value - self._pencil.shift) * self._inverse(z)

    def _integration_error(self, basis: Array, images: Array) -> float:
        weights = np.exp(2j * np.pi * np.random.default_rng(0).random(len(basis)))
        other = self._stepper.finer().apply((weights @ basis).reshape(self._pencil.shape))
        difference = self._comm.norm(other.ravel() - weights @ images) + self._stepper.left_out * self._comm.norm(other)
        return _MARGIN * difference / len(basis) ** 0.5


def _copy(z: Array, out: Array) -> None:
    out[:] = z


def _nearest_first(
    matrix: Array, distance: Callable[[Array], Array], count: int, tie: float
) -> tuple[Array, Array, int]:
    """A sorted Schur form, and how many of its leading values are wanted."""
    distances = np.append(np.sort(distance(la.eigvals(matrix))), np.inf)
    last = count - 1 + int(np.argmax(np.diff(distances)[count - 1 :] > tie))
    cut = (distances[last] + distances[last + 1]) / 2
    return la.schur(matrix, "complex", sort=lambda value: distance(value) < cut)
