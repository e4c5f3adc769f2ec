"""Advancing one solution of a network between the samples of ``evolve``."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from ...backends.communicator import Communicator
from ...core.arrays import Array
from ...core.attempts import shortcut
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...models.views.balance import balance
from ...models.views.force import Force
from ...models.views.pieces import pieces_of
from ...models.views.rotating_wave import RotatingWave, first_order_form, first_order_pieces
from ...models.views.subdomain import Subdomain
from ..envelope.integrator import Drive
from ..maps.sparse_map import SparseMap, sparse_map_if_it_pays
from ..periods.envelope_stepper import EnvelopeStepper, envelope_stepper
from ..periods.stepper import MAP_PERIODS, PeriodStepper
from ..periods.taylor_stepper import TaylorStepper
from ..taylor.propagator import Propagator
from ..taylor.runge_kutta import RungeKutta
from ..taylor.stepped import SteppedPropagator, propagator_for

#: A run of no more periods than this does not repay the one-period map.
FEW_PERIODS = 20


def push_of(network: Network, drive: Force | None, comm: Communicator) -> float:
    """About the most that the drive can add to the norm of α in one period."""
    if drive is None:
        return 0.0
    first, last = comm.cuts(network.size)[comm.rank : comm.rank + 2]
    return comm.norm(drive.between(first, last) / network.impedance(np.arange(first, last))) * network.period


class Trajectory:
    """Two real solutions side by side: the one asked for, and one from rest under the drive a quarter cycle later.

    Their difference in phase separates the e^{-iωt} part of the response from the e^{+iωt} part, even where
    2ω/w is a whole number and samples once a period could not.

    Arrays hold this rank's sites, and calls are collective.
    """

    def __init__(
        self, network: Network, drive: Force | None, frequency: float, comm: Communicator, *, rwa: bool
    ) -> None:
        first, last = comm.cuts(network.size)[comm.rank : comm.rank + 2]
        balanced, sites, self.comm = balance(network, rwa=rwa), np.arange(first, last), comm
        # Coupled modes are stepped as the rotating-wave model is, without their carrier.
        self._carrier = network.carrier if isinstance(network, CoupledModes) else 0.0
        rwa, frequency = rwa or network.degree == 1, 0.0 if drive is None else frequency - self._carrier
        self._reference, self._unit = network.reference_frequency(sites)[:, None], balanced.coordinate[sites, None]
        network = balanced.network
        self.network, self._frequency, self._rwa = network, frequency, rwa
        self._root = np.sqrt(network.impedance(sites))[:, None]
        self._subdomain = Subdomain(first_order_form(network, comm) if rwa else network, comm)
        self._pieces = first_order_pieces(network, comm) if isinstance(network, CoupledModes) else pieces_of(network)
        force = (
            None if drive is None else drive.between(first, last) * balanced.equation[sites] * (-1) ** network.degree
        )
        self._force = None if force is None else force[:, None] * np.array([1, 1j])
        # A stepper takes the two solutions as one complex state: the first minus i times the second.
        self._drives = [] if force is None else [Drive(2 * force / self._root[:, 0], frequency)]
        if self._force is not None and rwa:  # only the co-rotating half of the force: α' = … + i f e^{-iωt}
            self._force = np.concatenate([0.5j * self._force, 0.5 * self._force]) / np.tile(self._root, (2, 1))
        self.push, self.left_out = push_of(balanced.original, drive, comm), 0.0
        self._integrator: Propagator | SteppedPropagator | RungeKutta
        self._stepper: PeriodStepper | None = None
        self._matrix: SparseMap | None = None
        #: Relative error per period, the method that was used, and its steps per period.
        self.error, self.method, self.steps = math.nan, "", 0

    @property
    def by_envelope(self) -> bool:
        return bool(self._stepper and self._stepper.is_split)

    def can_be_finer(self, allowed: float) -> bool:
        return True

    def use_default(self, tol: float, times: Array, *, finer: bool = False) -> None:
        """``tol`` is per period. A long run that is sampled at whole periods builds the map of one, and repeats it."""
        periods, stroboscopic = max(float(times[-1]), 1.0), not (times[:-1] % 1).any()
        repeats = stroboscopic and periods > FEW_PERIODS
        self._stepper, self._matrix = (
            self._envelope(tol, times, min(periods, MAP_PERIODS) if repeats else periods),
            None,
        )
        if self._stepper:
            self._stepper = self._stepper.finer() if finer else self._stepper
            self.error, self.steps = (
                max(tol, self._stepper.left_out),
                cast(EnvelopeStepper, self._stepper).checked.integrator.steps,
            )
        else:
            self._integrator = propagator_for(self._subdomain, tol, self._frequency, self._pieces)
            self._integrator = self._integrator.finer() if finer else self._integrator
            self.error, self.steps = tol, self._integrator.steps
        self.method = "taylor"
        if repeats and (self._stepper or not self._rwa):
            stepper = self._stepper or TaylorStepper(self.network, self._subdomain, tol, self._frequency)
            with np.errstate(all="ignore"):  # integrations side by side are several times cheaper than one by one
                self._matrix = sparse_map_if_it_pays(stepper, periods * (1 if self._stepper else 4))
            if self._matrix:
                self.error, self.method = max(self._matrix.error, self.error), "taylor, by the one-period map"

    def use_rk4(self, steps: int | None) -> None:
        """Switch to RK4 with that many ``steps`` per period; by default, with enough for about three digits."""
        tables = Propagator(self._subdomain, tol=1e-6, frequency=self._frequency)
        self.method, self.steps, self._stepper, self._matrix = "rk4", steps or 40 * tables.steps, None, None
        self._integrator = RungeKutta(tables, self.steps)

    def samples(self, alpha: Array, times: Array) -> Iterator[Array]:
        """Yield α of both solutions, with shape (own site, 2), at each of the ``times``, in periods from 0."""
        alpha, period = alpha[:, None] / self._unit, self.network.period
        stepper = self._matrix.stepper if self._matrix else self._stepper
        if stepper:
            yield from self._by_stepper(stepper, alpha, times)
            return
        both = np.hstack([alpha, 0 * alpha])
        if self._rwa:
            state = np.concatenate([both.real * self._root, both.imag * self._root])[None]
        else:
            state = np.array([both.real, both.imag * self._reference])
        for begin, end in itertools.pairwise([0, *times * period]):
            state = (
                self._integrator.advance(state, begin, end, drive=self._force, frequency=self._frequency)
                if end
                else state
            )
            real, imaginary = np.split(state[0], 2) if self._rwa else (state[0], state[1] / self._reference)
            turn = np.exp(-1j * self._carrier * end)
            yield (real + 1j * imaginary) * (self._unit / self._root * turn if self._rwa else self._unit)

    def _envelope(self, tol: float, times: Array, periods: float) -> PeriodStepper | None:
        if self.network.degree == 1:
            return None
        # Each new phase at which a step begins needs tables of its own.
        phases = len(np.unique(np.round(times % 1, 12)))
        subdomain = Subdomain(RotatingWave(self.network), self.comm) if self._rwa else self._subdomain
        stepper = envelope_stepper(self.network, subdomain, tol, periods / (1 + (phases - 1) / 4))
        if stepper and self._drives:
            return shortcut("steps", "driven envelope", partial(stepper.for_drives, self._drives, tol))
        return stepper

    def _by_stepper(self, stepper: PeriodStepper, alpha: Array, times: Array) -> Iterator[Array]:
        drive, root, matrix = next(iter(self._drives), None), self._root, self._matrix
        start = np.hstack([root * alpha.real, stepper.momentum(self._reference * alpha.imag) / root])
        z = stepper.coordinates(start + 0j, drive)
        kick = stepper.advance(0 * z, 0, 1, drive) if matrix and drive else 0
        for begin, end in itertools.pairwise([0, *times]):
            if matrix:
                for number in range(int(begin), int(end)):
                    z = matrix.apply(z) + kick * np.exp(-1j * self._frequency * number * self.network.period)
                begin = int(end)
            z = stepper.advance(z, begin, end, drive) if end > begin else z
            q, p = stepper.canonical(stepper.dressed(z, end, drive), end).T[:, :, None]
            q, velocity = (np.hstack([each.real, -each.imag]) for each in (q / root, stepper.velocity(root * p, end)))
            yield (q + 1j * velocity / self._reference) * self._unit
