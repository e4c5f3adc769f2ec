"""The Floquet operator of coupled modes, on a window of harmonics.

A mode is a(t) = Σ_m a_m e^{-i(ε + m w)t}, with Σ_k H_k a_{m−k} − m w a_m = ε a_m.
"""

import numpy as np

from ...backends.base import Apply, EigenProblem
from ...core.arrays import Array
from ...harmonic.base.window import Window
from ...harmonic.solve.solver import HarmonicSolver
from ...harmonic.solve.system import HarmonicSystem
from ...models.kinds.network import Network


class FirstOrderOperator:
    """The counterpart of ``BogoliubovOperator`` with u alone. Vectors have shape (own site, harmonic)."""

    def __init__(
        self, network: Network, system: HarmonicSystem, window: Window, shift: complex, reserved: float
    ) -> None:
        self.network, self.subdomain, self.window, self.shift = network, system.subdomain, window, shift
        self._solver = HarmonicSolver(system, window, shift, prefix="inner_", reserved=reserved)
        self._solver.require_memory()
        self.shape = self._solver.operator.shape

    def apply(self, z: Array, out: Array) -> None:
        self._solver.operator.apply(z, out)
        out += self.shift * z

    def metric(self, z: Array, out: Array) -> None:
        out[:] = z

    def krein_transpose(self, r: Array, out: Array) -> None:
        """The Krein form is the plain scalar product."""
        out[:] = r

    def solve(self, r: Array, out: Array, tol: float) -> None:
        out[:] = self._solver.estimate(r, tol)

    def problem(self, solve: Apply) -> EigenProblem:
        return EigenProblem(self.shape, self.apply, None, solve, self.shift)

    def motion(self, z: Array) -> Array:
        return z

    def at_time_zero(self, z: Array) -> Array:
        return np.concatenate([start := z.sum(axis=1), 0 * start])
