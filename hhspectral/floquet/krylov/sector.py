"""Shift-invert on one window of harmonics, and the modes that follow from it, with their errors."""

from dataclasses import dataclass

import numpy as np
import scipy
import scipy.linalg as la

from ...backends.base import Backend
from ...core.arrays import Array
from .bogoliubov import BogoliubovOperator
from .deflation import Deflation
from .first_order import FirstOrderOperator
from .meter import Meter

# A mode with a larger Krein norm is far from merging with another.
CLEAR_NORM = 0.02


@dataclass(frozen=True)
class Found:
    energies: Array
    shapes: Array
    errors: Array
    residuals: Array
    sizes: Array  # (harmonic, mode): the norm of each harmonic, relative to the whole mode's
    conditions: Array


class Sector(Deflation):
    def __init__(
        self, operator: BogoliubovOperator | FirstOrderOperator, backend: Backend, tol: float, widest: int, meter: Meter
    ) -> None:
        super().__init__(operator, backend, tol, widest, meter)
        self.operator = operator
        meter.factorised()

    def modes(self, wanted: Array) -> Found:
        """Rayleigh-Ritz on all that was found, since later runs give only the part orthogonal to earlier ones.

        With uniform loss, testing against the Krein duals squares the error of the projection. Only then are the
        shapes of nearly degenerate modes told apart.
        """
        operator, comm, basis = self.operator, self._comm, self.basis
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
        match = scipy.optimize.linear_sum_assignment(abs(self.values[:, None] - ritz) ** 2)[1]
        ritz, mixing, energies = ritz[match], mixing[:, match], self.values.copy()
        # Two routes to the same eigenvalue, through the inverse and through the operator, differ by its error.
        errors = 3 * abs(energies - ritz) + self.tol * abs(energies - operator.shift)
        clear = np.zeros(len(basis), bool)
        if hamiltonian:
            clear = abs(np.einsum("im,ij,jm->m", mixing.conj(), projected[3], mixing)) > CLEAR_NORM
            part = mixing[:, clear]
            refined, turn = (
                la.eig(*(part.conj().T @ projected[2:] @ part)) if clear.any() else (ritz[:0], np.zeros((0, 0)))
            )
            if np.isfinite(refined).all():
                match = scipy.optimize.linear_sum_assignment(abs(energies[clear, None] - refined) ** 2)[1]
                energies[clear], mixing[:, clear] = refined[match], part @ turn[:, match]
                mixing /= np.linalg.norm(mixing, axis=0)
            clear &= abs(energies - self.values) <= 10 * errors
            errors = np.maximum(errors, abs(energies - self.values))
        norms = abs(np.einsum("im,ij,jm->m", mixing.conj(), projected[3], mixing))
        clear &= norms > CLEAR_NORM
        conditions = 1 / np.maximum(norms, CLEAR_NORM)
        if not clear[wanted].all():
            conditions = np.where(clear, conditions, self.conditions(energies, mixing))
        shapes, residuals, sizes = [], [], []
        for energy, weights in zip(energies[wanted], mixing[:, wanted].T, strict=True):
            vector = (weights @ basis).reshape(operator.shape)
            operator.apply(vector, image)
            operator.metric(vector, scaled)
            residuals.append(comm.norm(image - energy * scaled) / comm.norm(scaled))
            shapes.append(operator.at_time_zero(vector))
            squares = comm.sum((abs(operator.motion(vector)) ** 2).sum(axis=0))
            sizes.append(np.sqrt(squares / squares.sum()))
        energies, errors, conditions, clear, misfit = (
            energies[wanted],
            errors[wanted],
            conditions[wanted],
            clear[wanted],
            np.array(residuals),
        )
        # With a clear Krein norm the estimate is variational: its error is the residual times the error of the vector.
        inexact = np.maximum(errors / abs(self.values - operator.shift).max(), self.tol) + misfit / operator.network.w
        errors = np.where(clear, np.minimum(errors, 10 * misfit * inexact), errors) * np.maximum(conditions, 1)
        errors += 1e-14 * (1 + abs(operator.window.harmonics).max()) * operator.network.w * conditions
        return Found(energies, np.array(shapes).T, errors, misfit / operator.network.w, np.array(sizes).T, conditions)
