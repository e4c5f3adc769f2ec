"""The Floquet operator in Bogoliubov form, on a window of harmonics.

A mode is q(t) = Σ_m q_m e^{-i(ε + m w)t}. With y = i q' and N = diag(m w), Newton's equation is linear in ε:

    y − N q = ε q,        K q − i C y − N M y = ε M y.

The unknowns are (u, v) = √(Z/2) (q ± y/ω̃), and the rows are combined in the same way, so that for a constant
diagonal mass this is a standard eigenproblem. Eliminating y turns each shifted solve into one with the
harmonic-balance operator A(σ), of half the size, which the two-level preconditioner serves.
"""

import numpy as np

from ...backends.base import Apply, EigenProblem
from ...core.arrays import Array
from ...harmonic.base.window import Window
from ...harmonic.solve.solver import HarmonicSolver
from ...harmonic.solve.system import HarmonicSystem
from ...models.base.equation import MASS
from ...models.kinds.network import Network
from ...models.views.balance import gyroscopic_momentum


class BogoliubovOperator:
    """Vectors have shape (u or v, own site, harmonic)."""

    def __init__(
        self, network: Network, system: HarmonicSystem, window: Window, shift: complex, reserved: float
    ) -> None:
        subdomain = system.subdomain
        self.network, self.subdomain, self.window, self.shift = network, subdomain, window, shift
        self._solver = HarmonicSolver(system, window, shift, prefix="inner_", reserved=reserved)
        self._solver.require_memory()
        self._harmonic = harmonic = self._solver.operator
        self.shape = (2, *harmonic.shape)
        self._root = np.sqrt(network.impedance(subdomain.sites) / 2)[:, None]
        self._reference = network.reference_frequency(subdomain.sites)[:, None]
        self._mass = subdomain.rows.onsite[MASS, 0][:, None]
        self._steps = window.harmonics * network.w
        self._on_q = harmonic.weigh(stiffness=1, damping=0, mass=0)
        self._on_y = harmonic.weigh(stiffness=0, damping=-1j, mass=-self._steps)
        self._inertia = harmonic.weigh(stiffness=0, damping=0, mass=1)
        self._eliminated = harmonic.weigh(stiffness=0, damping=1j, mass=harmonic.target)
        self.standard = network.diagonal_lead and not any(o == MASS and tone for o, tone in subdomain.rows.onsite)

    def apply(self, z: Array, out: Array) -> None:
        q, y = self.split(z)
        force = self._harmonic.apply(q, weights=self._on_q)
        force += self._harmonic.apply(y, weights=self._on_y)
        self._join(y - self._steps * q, force / self._mass, out)

    def metric(self, z: Array, out: Array) -> None:
        if self.standard:
            out[:] = z
        else:
            q, y = self.split(z)
            self._join(q, self._harmonic.apply(y, weights=self._inertia) / self._mass, out)

    def solve(self, r: Array, out: Array, tol: float) -> None:
        """out = (L − shift·B)⁻¹ r."""
        first, b = self.split(r)
        b *= self._mass
        b += self._harmonic.apply(first, weights=self._eliminated)
        q = self._solver.estimate(b, tol)
        first += np.multiply(q, self._harmonic.frequencies, out=b)
        self._join(q, first, out)

    def problem(self, solve: Apply) -> EigenProblem:
        return EigenProblem(self.shape, self.apply, None if self.standard else self.metric, solve, self.shift)

    def split(self, z: Array) -> tuple[Array, Array]:
        """The q and y of a vector (u, v)."""
        q, y = z[0] + z[1], z[0] - z[1]
        q.view(float)[:] *= 0.5 / self._root
        y.view(float)[:] *= 0.5 * self._reference / self._root
        return q, y

    def krein_transpose(self, r: Array, out: Array) -> None:
        """The vector for which vdot(z, out) is the Krein form of z and B⁻¹r, averaged over a period.

        With uniform loss or none, the operator is self-adjoint under that form, but for a shift.
        """
        q, momentum = self.split(r)
        momentum *= self._mass
        if self.network.gyration is not None:
            momentum += 2j * gyroscopic_momentum(self.network, q, self.subdomain.sites, self.subdomain.comm)
        on_q = momentum * (0.5 / self._root)
        on_y = self._harmonic.apply(q, weights=self._inertia) * (0.5 * self._reference / self._root)
        np.add(on_q, on_y, out=out[0])
        np.subtract(on_q, on_y, out=out[1])

    def motion(self, z: Array) -> Array:
        """The harmonics of q, weighted by impedance."""
        return z[0] + z[1]

    def at_time_zero(self, z: Array) -> Array:
        """The canonical (u, v) of a mode on this rank's sites, end to end."""
        q, y = self.split(z)
        position = q.sum(axis=1)
        momentum = -1j * self._harmonic.apply(y, weights=self._inertia).sum(axis=1)
        if self.network.gyration is not None:
            momentum += gyroscopic_momentum(self.network, position, self.subdomain.sites, self.subdomain.comm)
        root = self._root[:, 0]
        return np.concatenate([root * position + sign * 0.5j * momentum / root for sign in (1, -1)])

    def _join(self, q: Array, y: Array, out: Array) -> None:
        """The inverse of ``split``, written to ``out``. It overwrites q and y."""
        q.view(float)[:] *= self._root
        y.view(float)[:] *= self._root / self._reference
        np.add(q, y, out=out[0])
        np.subtract(q, y, out=out[1])
