"""How large one symmetric matrix is beside another, positive one: the extremes of xᵀAx / xᵀBx."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh_tridiagonal

from ...core.arrays import Array
from ...core.meter import Meter, Solve
from ...models.base.matrices import is_diagonal
from ...models.base.timeline import Square
from ...models.views.reduction import solver_of

# Each end of the range that Lanczos finds is moved out by this share of its width.
_MARGIN = 0.06
# Lanczos takes enough steps that even the hardest spectrum has this chance of exceeding the margin.
_WORST_CHANCE = 1e-3
# Iterations of the power method.
_POWER_STEPS = 12


class RelativeSizes:
    """Beside the ``metric`` B, which ``solve`` inverts."""

    def __init__(self, metric: Square, solve: Solve) -> None:
        self._metric, self._solve = metric, solve

    @classmethod
    def beside_mass(cls, mass: Square, meter: Meter) -> "RelativeSizes":
        """The mass may be singular."""
        own = abs(mass.diagonal())
        guarded = mass + sp.diags_array(1e-9 * np.where(own > 0, own, own.max() or 1))
        if is_diagonal(guarded):
            return cls(guarded, solver_of(guarded))
        meter.factorise("the mass")
        return cls(guarded, meter.charging(solver_of(guarded)))

    def range(self, matrix: Square, without: Array | None = None) -> tuple[float, float]:
        """The least and the greatest ratio, among the x that are B-orthogonal to the orthonormal columns ``without``.

        The number of steps is from the bound of Kuczyński and Woźniakowski (1992) for Lanczos from a random start.
        """
        metric, size = self._metric, self._metric.shape[0]

        def rest_of(x: Array) -> tuple[Array, float]:
            x = x if without is None else x - without @ (without.T @ (metric @ x))
            return x, math.sqrt(abs(x @ (metric @ x)))

        # The first start is rich in stiff motions, and the second in soft ones.
        roots, noise = np.sqrt(metric.diagonal()), np.random.default_rng(0).normal(size=(2, size))
        stiff, soft = (np.divide(*rest_of(each)) for each in (noise[0] / roots, self._solve(noise[1] * roots)))
        x, length = rest_of(stiff + soft / 2)
        older, diagonal, beside, margin = 0 * x, list[float](), list[float](), _MARGIN
        for _ in range(math.ceil((math.log(1.648 * math.sqrt(size) / _WORST_CHANCE) / math.sqrt(_MARGIN) + 1) / 2)):
            x = x / length
            force = matrix @ x
            diagonal.append(float(x @ force))
            older, (x, length) = x, rest_of(self._solve(force) - diagonal[-1] * x - length * older)
            beside.append(length)
            if length <= 1e-9 * max(map(abs, diagonal + beside)):  # the Krylov space is exhausted
                margin = 1e-6
                break
        low, high = eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[:-1]))[[0, -1]]
        return float(low - margin * (high - low)), float(high + margin * (high - low))

    def norm(self, matrix: Square) -> float:
        """‖B^{-1/2} A B^{-1/2}‖, for a complex A too. The power method comes near a continuum's edge quickly."""
        metric, solve, adjoint = self._metric, self._solve, matrix.conj().T
        vector, size = np.random.default_rng(0).normal(size=metric.shape[0]), 0.0
        for _ in range(_POWER_STEPS):
            vector = vector / (math.sqrt(abs(np.vdot(vector, metric @ vector))) or 1)
            vector = solve(adjoint @ solve(matrix @ vector))
            size = abs(np.vdot(vector, metric @ vector)) ** 0.25
        return size
