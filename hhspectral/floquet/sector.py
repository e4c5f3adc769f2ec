"""Shift-invert on one window of harmonics: the modes found so far, and how far out the search is complete."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from ..backends.base import Backend
from ..core.arrays import Array
from ..errors import ConvergenceError
from .bogoliubov import BogoliubovOperator

_PROBE_TOL, _PROBE_BASIS, _PROBE_SOLVE_TOL = 0.02, 10, 2e-3

_RESTARTS, _CONDITION_PROBES = 150, 2
# A mode with a larger Krein norm is far from merging with another.
_CLEAR_NORM = 0.02


def krylov_basis(count: int) -> int:
    return max(2 * count, count + 14)


@dataclass(frozen=True)
class Found:
    energies: Array
    shapes: Array
    errors: Array
    residuals: Array
    sizes: Array  # (harmonic, mode)
    conditions: Array


class Sector:
    def __init__(self, operator: BogoliubovOperator, backend: Backend, tol: float) -> None:
        self.operator, self._backend, self._comm, self._tol = operator, backend, backend.comm, tol
        self._dimension = 2 * operator.network.size * len(operator.window)
        self._basis = np.zeros((0, int(np.prod(operator.shape))), complex)
        self._random = np.random.default_rng([1, operator.subdomain.first])
        self.values = np.zeros(0, complex)
        #: No mode outside ``values`` is nearer to the shift than this.
        self.frontier, self.probed = 0.0, False

    def probe(self) -> None:
        values, _ = self._run(1, _PROBE_BASIS, _PROBE_TOL, _PROBE_SOLVE_TOL)
        self.frontier = max(self.frontier, abs(values - self.operator.shift).min() * (1 - 2 * _PROBE_TOL))
        self.probed = True

    def extend(self, count: int) -> None:
        values, vectors = self._run(count, krylov_basis(count), self._tol, self._tol)
        self.frontier, self.probed = abs(values - self.operator.shift).min(), False
        known = len(self._basis)
        basis = np.empty((known + len(values), self._basis.shape[1]), complex)
        basis[:known] = self._basis
        for value in values:
            vector = vectors.pop(0).ravel()
            for _ in range(2):
                self._project_out(vector, basis[:known])
            # A vector that mostly repeats earlier ones is left to be found again, accurately, by a later run.
            if (size := self._comm.norm(vector)) > 1e-2 or known == len(self._basis):
                basis[known], self.values, known = vector / size, np.append(self.values, value), known + 1
        self._basis = basis[:known]

    def modes(self, wanted: Array) -> Found:
        """Rayleigh-Ritz on all that was found, since later runs give only the part orthogonal to earlier ones.

        With uniform loss, testing against the Krein duals squares the error of the projection. Only then are the
        shapes of nearly degenerate modes told apart.
        """
        operator, comm, basis = self.operator, self._comm, self._basis
        image, scaled, dual = np.empty((3, *operator.shape), complex)
        hamiltonian = operator.network.uniform_loss is not None
        projected = np.zeros((4, len(basis), len(basis)), complex)
        for column, vector in enumerate(basis):
            for matrix, apply in zip(projected, (operator.apply, operator.metric), strict=False):
                apply(vector.reshape(operator.shape), image)
                matrix[:, column] = (basis @ image.ravel().conj()).conj()
                if hamiltonian:
                    operator.krein_transpose(image, dual)
                    projected[2 + (apply == operator.metric), :, column] = (basis @ dual.ravel().conj()).conj()
        projected = comm.sum(projected)
        ritz, mixing = la.eig(*projected[:2])
        match = linear_sum_assignment(abs(self.values[:, None] - ritz) ** 2)[1]
        ritz, mixing, energies = ritz[match], mixing[:, match], self.values.copy()
        # Two routes to the same eigenvalue, through the inverse and through the operator, differ by its error.
        errors = 3 * abs(energies - ritz) + self._tol * abs(energies - operator.shift)
        clear = np.zeros(len(basis), bool)
        if hamiltonian:
            clear = abs(np.einsum("im,ij,jm->m", mixing.conj(), projected[3], mixing)) > _CLEAR_NORM
            part = mixing[:, clear]
            refined, turn = (
                la.eig(*(part.conj().T @ projected[2:] @ part)) if clear.any() else (ritz[:0], np.zeros((0, 0)))
            )
            if np.isfinite(refined).all():
                match = linear_sum_assignment(abs(energies[clear, None] - refined) ** 2)[1]
                energies[clear], mixing[:, clear] = refined[match], part @ turn[:, match]
                mixing /= np.linalg.norm(mixing, axis=0)
            clear &= abs(energies - self.values) <= 10 * errors
            errors = np.maximum(errors, abs(energies - self.values))
        norms = abs(np.einsum("im,ij,jm->m", mixing.conj(), projected[3], mixing))
        clear &= norms > _CLEAR_NORM
        conditions = 1 / np.maximum(norms, _CLEAR_NORM)
        if not clear[wanted].all():
            conditions = np.where(clear, conditions, self._conditions(energies, mixing))
        shapes, residuals, sizes = [], [], []
        for energy, weights in zip(energies[wanted], mixing[:, wanted].T, strict=True):
            vector = (weights @ basis).reshape(operator.shape)
            operator.apply(vector, image)
            operator.metric(vector, scaled)
            residuals.append(comm.norm(image - energy * scaled) / comm.norm(scaled))
            shapes.append(operator.at_time_zero(vector))
            squares = comm.sum((abs(vector[0] + vector[1]) ** 2).sum(axis=0))
            sizes.append(np.sqrt(squares / squares.sum()))
        energies, errors, conditions, clear, misfit = (
            energies[wanted],
            errors[wanted],
            conditions[wanted],
            clear[wanted],
            np.array(residuals),
        )
        # Of a stationary estimate, the error is the residual times the error of the vector.
        inexact = np.maximum(errors / abs(self.values - operator.shift).max(), self._tol) + misfit / operator.network.w
        errors = np.where(clear, np.minimum(errors, 10 * misfit * inexact), errors) * np.maximum(conditions, 1)
        errors += 1e-14 * (1 + abs(operator.window.harmonics).max()) * operator.network.w * conditions
        return Found(energies, np.array(shapes).T, errors, misfit / operator.network.w, np.array(sizes).T, conditions)

    def _conditions(self, energies: Array, mixing: Array) -> Array:
        """The lengths of the left eigenvectors, from how much of each mode a solve makes of a random vector."""
        operator, found = self.operator, []
        image = np.empty(operator.shape, complex)
        for _ in range(_CONDITION_PROBES):
            probe = self._random.normal(size=(*operator.shape, 2)).view(complex)[..., 0] / np.sqrt(2)
            operator.solve(probe, image, self._tol)
            parts = self._comm.sum((self._basis @ image.ravel().conj()).conj())
            found.append(abs(np.linalg.lstsq(mixing, parts, rcond=1e-15)[0] * (energies - operator.shift)))
        return np.maximum(np.mean(found, axis=0), 1)

    def _project_out(self, vector: Array, basis: Array) -> None:
        if len(basis):
            vector -= self._comm.sum((basis @ vector.conj()).conj()) @ basis

    def _run(self, count: int, basis: int, tol: float, solve_tol: float) -> tuple[Array, list[Array]]:
        operator = self.operator

        def solve(r: Array, out: Array) -> None:
            operator.solve(r, out, solve_tol)
            self._project_out(out.reshape(-1), self._basis)

        if basis >= self._dimension - len(self._basis):
            raise PencilTooSmall
        start = self._random.normal(size=(*operator.shape, 2)).view(complex)[..., 0]
        self._project_out(start.reshape(-1), self._basis)
        values, vectors = self._backend.eigensolve(operator.problem(solve), start, count, basis, tol, _RESTARTS)
        if not len(values):
            raise ConvergenceError(
                f"shift-invert found no mode near {operator.shift:.6g} in {_RESTARTS} restarts: many are about "
                "equally far from it. Move near closer to the modes that you want, or raise count"
            )
        return values, vectors


class PencilTooSmall(Exception):
    """So much of the spectrum is wanted that a Krylov method has no room to work."""
