"""Advancing one solution of a network between the samples of ``evolve``."""

import math

import numpy as np

from ..core.arrays import Array
from ..errors import ConvergenceError
from ..models.force import Force
from ..models.network import Network
from ..models.rotating_wave import RealRotatingWave
from ..models.subdomain import Subdomain
from .propagator import Propagator
from .runge_kutta import RungeKutta
from .sparse_map import PeriodStepper

_MOST_RK4_STEPS = 5_000_000


class Trajectory:
    """Two real solutions side by side: the one asked for, and one from rest under the drive a quarter cycle later.

    Their difference in phase separates the e^{-iωt} part of the response from the e^{+iωt} part, even where
    2ω/w is a whole number and samples once a period could not.
    """

    def __init__(self, network: Network, drive: Force | None, frequency: float, *, rwa: bool) -> None:
        self.network, self._frequency, self._rwa = network, frequency, rwa
        sites = np.arange(network.size)
        self._reference = network.reference_frequency(sites)[:, None]
        self._root = np.sqrt(network.impedance(sites))[:, None]
        self._subdomain = Subdomain(RealRotatingWave(network) if rwa else network)
        self._force = None if drive is None else drive.between(0, network.size)[:, None] * np.array([1, 1j])
        if self._force is not None and rwa:  # only the co-rotating half of the force: α' = … + i f e^{-iωt}
            self._force = np.concatenate([0.5j * self._force, 0.5 * self._force]) / np.tile(self._root, (2, 1))
        #: About the most that the drive can add to the norm of α in one period.
        self.push = 0.0
        if drive is not None:
            self.push = float(np.linalg.norm(drive.values / self._root[drive.sites, 0] ** 2)) * network.period
        self._integrator: Propagator | RungeKutta
        self._whole_periods: tuple | None = None
        #: Relative error per period, the method that was used, and its steps per period.
        self.error, self.method, self.steps = math.nan, "", 0

    def use_taylor(self, tol: float, periods: float, *, stroboscopic: bool) -> None:
        """``tol`` is per period. A long run that is sampled at whole periods builds the map of one, and repeats it."""
        self._integrator = Propagator(self._subdomain, tol=tol, frequency=self._frequency)
        self.error, self.method, self.steps = tol, "taylor", self._integrator.steps
        if stroboscopic and not self._rwa and periods > 20:
            stepper = PeriodStepper(self.network, self._subdomain, tol)
            if matrix := stepper.sparse(4 * periods):  # integrations side by side are several times cheaper
                kick = self._integrate(np.zeros((2, self.network.size, 2)), 0, self.network.period)
                self._whole_periods = (matrix, stepper.units, (kick * stepper.units).view(complex)[..., 0].T)
                self.error, self.method = max(matrix.error, tol), "taylor, by the one-period map"

    def use_rk4(self, tol: float, steps: int | None) -> None:
        """Without ``steps`` per period, enough are taken for the error ``tol`` per period."""
        exact = Propagator(self._subdomain, tol=1e-13, frequency=self._frequency)
        period = self.network.period
        probe = self.state_of(
            np.random.default_rng(0).normal(size=(self.network.size, 2)).view(complex)[:, 0] / self._root[:, 0]
        )
        reference = self.amplitudes(exact.advance(probe, 0, period)) * self._root

        def error_with(count: int) -> float:
            self._integrator = RungeKutta(exact, count)
            with np.errstate(all="ignore"):
                difference = self.amplitudes(self._integrator.advance(probe, 0, period)) * self._root - reference
                return float(np.linalg.norm(difference) / np.linalg.norm(reference))

        self.method, self.steps = "rk4", steps or 40 * exact.steps
        self.error = error_with(self.steps)
        if steps is None and self.error > tol:
            self.steps = math.ceil(1.05 * self.steps * (self.error / tol) ** 0.25)
            if self.steps > _MOST_RK4_STEPS:
                raise ConvergenceError(
                    f"RK4 needs {self.steps:,} steps a period for this tol. Raise tol, or use the default method"
                )
            self.error = error_with(self.steps)

    def state_of(self, alpha: Array) -> Array:
        """From α = q + i q'/ω̃."""
        both = np.stack([alpha, 0 * alpha], axis=1)
        if self._rwa:
            return np.concatenate([both.real * self._root, both.imag * self._root])[None]
        return np.array([both.real, both.imag * self._reference])

    def amplitudes(self, state: Array) -> Array:
        """α of both solutions, with shape (site, 2)."""
        if self._rwa:
            real, imaginary = np.split(state[0], 2)
            return (real + 1j * imaginary) / self._root
        return state[0] + 1j * state[1] / self._reference

    def advance(self, state: Array, start: float, stop: float) -> Array:
        """``start`` and ``stop`` are counted in periods."""
        period = self.network.period
        if self._whole_periods is None or start % 1 or stop % 1:
            return self._integrate(state, start * period, stop * period)
        matrix, units, kick = self._whole_periods
        z = np.ascontiguousarray(state * units).view(complex)[..., 0].T
        for number in range(int(start), int(stop)):
            # The second solution is the imaginary part, so together they are driven by the e^{+iωt} half.
            z = matrix.apply(z) + kick * np.exp(1j * self._frequency * number * period)
        return np.ascontiguousarray(z.T).view(float).reshape(2, -1, 2) / units

    def _integrate(self, state: Array, start: float, stop: float) -> Array:
        return self._integrator.advance(state, start, stop, drive=self._force, frequency=self._frequency)
