"""Advancing one solution of a network between the samples of ``evolve``."""

import math

import numpy as np

from ..core.arrays import Array
from ..models.balance import balance
from ..models.force import Force
from ..models.network import Network
from ..models.rotating_wave import RealRotatingWave
from ..models.subdomain import Subdomain
from .propagator import Propagator
from .runge_kutta import RungeKutta
from .sparse_map import PeriodStepper


class Trajectory:
    """Two real solutions side by side: the one asked for, and one from rest under the drive a quarter cycle later.

    Their difference in phase separates the e^{-iωt} part of the response from the e^{+iωt} part, even where
    2ω/w is a whole number and samples once a period could not.
    """

    def __init__(self, network: Network, drive: Force | None, frequency: float, *, rwa: bool) -> None:
        balanced, sites = balance(network, rwa=rwa), np.arange(network.size)
        self._reference, self._unit = network.reference_frequency(sites)[:, None], balanced.coordinate[:, None]
        network = balanced.network
        self.network, self._frequency, self._rwa = network, frequency, rwa
        self._root = np.sqrt(network.impedance(sites))[:, None]
        self._subdomain = Subdomain(RealRotatingWave(network) if rwa else network)
        self._force = (
            None if drive is None else (drive.between(0, network.size) * balanced.equation)[:, None] * np.array([1, 1j])
        )
        if self._force is not None and rwa:  # only the co-rotating half of the force: α' = … + i f e^{-iωt}
            self._force = np.concatenate([0.5j * self._force, 0.5 * self._force]) / np.tile(self._root, (2, 1))
        #: About the most that the drive can add to the norm of α in one period.
        self.push = 0.0
        if drive is not None:
            self.push = float(np.linalg.norm(drive.values / balanced.original.impedance(drive.sites))) * network.period
        self._integrator: Propagator | RungeKutta
        self._whole_periods: tuple | None = None
        #: Relative error per period, the method that was used, and its steps per period.
        self.error, self.method, self.steps = math.nan, "", 0

    def use_taylor(self, tol: float, periods: float, *, stroboscopic: bool, finer: bool = False) -> None:
        """``tol`` is per period. A long run that is sampled at whole periods builds the map of one, and repeats it."""
        self._whole_periods = None
        self._integrator = Propagator(self._subdomain, tol=tol, frequency=self._frequency)
        self._integrator = self._integrator.finer() if finer else self._integrator
        self.error, self.method, self.steps = tol, "taylor", self._integrator.steps
        if stroboscopic and not self._rwa and periods > 20:
            stepper = PeriodStepper(self.network, self._subdomain, tol)
            with np.errstate(all="ignore"):
                matrix = stepper.sparse(4 * periods)  # integrations side by side are several times cheaper
            if matrix:
                kick = self._integrate(np.zeros((2, self.network.size, 2)), 0, self.network.period)
                self._whole_periods = (matrix, stepper.units, (kick * stepper.units).view(complex)[..., 0].T)
                self.error, self.method = max(matrix.error, tol), "taylor, by the one-period map"

    def use_rk4(self, steps: int | None) -> None:
        """By default, with about as many ``steps`` per period as give three digits."""
        tables = Propagator(self._subdomain, tol=1e-6, frequency=self._frequency)
        self.method, self.steps, self._whole_periods = "rk4", steps or 40 * tables.steps, None
        self._integrator = RungeKutta(tables, self.steps)

    def state_of(self, alpha: Array) -> Array:
        """From α = q + i q'/ω̃."""
        both = np.stack([alpha, 0 * alpha], axis=1) / self._unit
        if self._rwa:
            return np.concatenate([both.real * self._root, both.imag * self._root])[None]
        return np.array([both.real, both.imag * self._reference])

    def amplitudes(self, state: Array) -> Array:
        """α of both solutions, with shape (site, 2)."""
        if self._rwa:
            real, imaginary = np.split(state[0], 2)
            return (real + 1j * imaginary) / self._root * self._unit
        return (state[0] + 1j * state[1] / self._reference) * self._unit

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
