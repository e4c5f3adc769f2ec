"""B⁻¹L, for a Floquet problem whose mass is coupled or modulated."""

import numpy as np

from ..core.arrays import Array
from ..errors import ConvergenceError, InputError
from .shifted_sum import ShiftedSum

#: What to do where B⁻¹L cannot be had.
USE_THE_PENCIL = 'Take L and B, with part="left" and part="right", and solve L z = ε B z'
# The product is to be as good as one with a stored matrix.
_RESIDUAL = 1e-16
# A finite-element mass takes under a hundred; this is enough for a condition number of 1e5 on any size.
_MOST_ITERATIONS = 5000


class Quotient:
    """A ``LinearMap``. W B is Hermitian and positive definite, where W is the diagonal of ``weights``."""

    def __init__(self, left: ShiftedSum, right: ShiftedSum, weights: Array) -> None:
        self._left, self._right, self._weights, self.shape = left, right, weights, left.shape

    def apply(self, x: Array, out: Array) -> None:
        self._left.apply(x, out)
        out[:] = self._solve(out)

    def apply_adjoint(self, x: Array, out: Array) -> None:
        self._left.apply_adjoint(self._weights * self._solve(x / self._weights), out)

    def diagonal(self) -> Array:
        raise InputError(
            f"with a coupled or modulated mass the operator is B⁻¹L, whose diagonal is not known. {USE_THE_PENCIL}"
        )

    def _solve(self, load: Array) -> Array:
        """Conjugate gradients. B has a unit diagonal, so it needs no preconditioner."""
        scale = float(self._left.comm.max(abs(load).max(initial=0)))  # the squares must stay in range
        if not 0 < scale < np.inf:
            return load.copy()
        x, residual, image = np.zeros_like(load), load / scale, np.empty_like(load)
        direction, first = residual.copy(), self._product(residual, residual)
        square = first
        for _ in range(_MOST_ITERATIONS):
            self._right.apply(direction, image)
            step = square / self._product(direction, image)
            x += step * direction
            residual -= step * image
            before, square = square, self._product(residual, residual)
            if square <= _RESIDUAL**2 * first:
                return scale * x
            direction = residual + square / before * direction
        raise ConvergenceError(f"the mass is too nearly singular to be inverted by iteration. {USE_THE_PENCIL}")

    def _product(self, x: Array, y: Array) -> float:
        return float(self._left.comm.sum(np.vdot(x, self._weights * y).real))
