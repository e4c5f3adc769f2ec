"""The modes of an unmodulated dense equation, whose mass may be singular.

One backward Euler step of length h multiplies a mode e^{λt} by 1/(1 − hλ), and the motions that have no dynamics of
their own by zero. The state is q, and the momentum along those motions that have a mass.
"""

from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...errors import ConvergenceError
from .matrices import SINGULAR

# A mode whose rate exceeds 1/h by this factor counts as infinitely fast.
_INSTANT = 1e10


def inertial_axes(mass: Array) -> tuple[Array, int]:
    """An orthonormal basis as columns, and the number of leading columns that have a mass.

    Sites with no mass at all keep their own unit vectors.
    """
    sizes = mass.diagonal().real
    used, axes = np.flatnonzero(sizes > 0), np.eye(len(mass), dtype=mass.dtype)
    roots = np.sqrt(sizes[used])
    values, vectors = np.linalg.eigh(mass[np.ix_(used, used)] / np.outer(roots, roots))
    if light := int((values < SINGULAR).sum()):
        axes[np.ix_(used, used)] = np.linalg.qr(vectors[:, :light] / roots[:, None], mode="complete")[0][:, ::-1]
    return axes[:, np.append(used, np.flatnonzero(sizes <= 0))], len(used) - light


class FrozenMotion:
    """One backward Euler step as a ``matrix``, whose eigenvalues give the rates of the modes.

    ``step`` is about the inverse of the rates that matter most. The columns of ``heavy`` span the mass's range.
    """

    def __init__(self, mass: Array, damping: Array, stiffness: Array, step: float, heavy: Array | None = None) -> None:
        if heavy is None:
            axes, count = inertial_axes(mass)
            heavy = axes[:, :count]
        # The step is singular if a growth rate equals 1/h. An arbitrary factor makes that unlikely.
        self.step = step = 0.8147 * step
        velocity = solve_scaled(mass / step + damping + step * stiffness, np.hstack([-stiffness, heavy / step]))
        self.matrix = np.vstack([np.eye(*velocity.shape) + step * velocity, heavy.conj().T @ mass @ velocity])

    @cached_property
    def rates(self) -> Array:
        """The rates λ of the modes e^{λt}, without the infinite ones."""
        factors = np.linalg.eigvals(self.matrix) + 0j
        return self.rates_of(factors[self.is_finite(factors)])

    @staticmethod
    def is_finite(factors: Array) -> Array:
        return abs(factors) > 1 / _INSTANT

    def rates_of(self, factors: Array) -> Array:
        return (1 - 1 / factors) / self.step


def solve_scaled(matrices: Array, loads: Array) -> Array:
    """Solve linear systems after scaling each row, since a row with no mass may be far smaller than the others."""
    sizes = 1 / np.maximum(abs(matrices).max(axis=-1, keepdims=True), 1e-300)
    try:
        return np.linalg.solve(matrices * sizes, loads * sizes)
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            "for part of the period, nothing determines the motion of some coordinates. Give an open switch a finite "
            "resistance, or tie them down"
        ) from None
