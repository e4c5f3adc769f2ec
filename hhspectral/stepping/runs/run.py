"""One solution, sampled at given times, with its error."""

import math
from typing import NamedTuple

import numpy as np

from ...backends.communicator import Communicator
from ...core import progress
from ...core.arrays import Array
from ...errors import ConvergenceError
from .implicit_trajectory import ImplicitTrajectory
from .trajectory import Trajectory

# Growth beyond what the initial state and a resonant drive could give, by this factor, is a blow-up.
_BLOW_UP = 1e10
# The tightest tolerance per period that an integrator is given.
_FINEST_TOL = 1e-14
# RK4 is refused if it would need more steps than this within one period.
_MOST_RK4_STEPS = 5_000_000
# The most repeats of a run, each finer than the last, that are made to reach the tolerance.
_ATTEMPTS = 4


class Sampled(NamedTuple):
    """What a ``Run`` has found. The ranks of ``comm`` share the sites of its ``samples``."""

    times: Array
    samples: Array
    comm: Communicator
    blew_up: bool
    error: float
    method: str
    steps: int
    by_envelope: bool


class Run:
    """Runs the default method when constructed. ``times`` are in periods; errors are relative to the largest sample.

    ``samples`` holds α of both the trajectory's solutions at each time, up to any blow-up. Like ``alpha``, it has
    only this rank's sites.
    """

    def __init__(
        self,
        trajectory: Trajectory | ImplicitTrajectory,
        alpha: Array,
        times: Array,
        tol: float,
        *,
        limited: bool = True,
    ) -> None:
        self._trajectory, self._alpha, self.times, self._tol = trajectory, alpha, times, tol
        self._comm, self._start_size = trajectory.comm, trajectory.comm.norm(alpha)
        self._periods = max(float(times[-1]), 1.0)
        self._per_period = max(tol / self._periods, _FINEST_TOL)
        self.samples = self._by_default(self._per_period, limited=limited)
        self.blew_up = len(self.samples) < len(times) or (limited and self._has_blown_up(self.samples[-1], times[-1]))
        self.times = times[: len(self.samples)]
        self.error, self.method, self.steps = trajectory.error * self._periods, trajectory.method, trajectory.steps
        self.by_envelope = trajectory.by_envelope

    def sampled(self) -> Sampled:
        times, how = self.times[: len(self.samples)], (self.method, self.steps, self.by_envelope)
        return Sampled(times, self.samples, self._comm, self.blew_up, self.error, *how)

    def measure_error(self) -> None:
        """The integrator bounds each period's error, but a network may amplify that. So compare with a finer run."""
        for _ in range(_ATTEMPTS):
            self._per_period = max(self._per_period / 1e3, _FINEST_TOL)
            if not self._trajectory.can_be_finer(self._size() * self._tol):
                return
            finer = self._by_default(self._per_period, finer=True)
            self.error, self.samples = 2 * self._difference(finer) + _FINEST_TOL, finer[: len(self.samples)]
            self.error += self._trajectory.left_out / max(self._size(), 1e-300)
            if self.error <= self._tol or self._per_period == _FINEST_TOL:
                return

    def repeat_by_rk4(self, steps: int | None) -> None:
        """Replace the samples by those of RK4, whose error, drive included, is measured against the default method."""
        exact, trajectory = self._by_default(max(self._per_period / 1e3, _FINEST_TOL)), self._trajectory
        assert isinstance(trajectory, Trajectory)
        trajectory.use_rk4(steps)
        self.by_envelope = False
        for _ in range(_ATTEMPTS):
            self.samples, self.method, self.steps = self._sample(False), "rk4", trajectory.steps
            self.error = self._difference(exact)
            if steps or self.error <= self._tol:
                break
            needed = math.ceil(1.1 * self.steps * (min(self.error, 10) / self._tol) ** 0.25)
            if needed * min(float(self.times[-1]), 1) > _MOST_RK4_STEPS:
                raise ConvergenceError(
                    f"RK4 needs {needed:,} steps a period for this tol. Raise tol, or use the default method"
                )
            trajectory.use_rk4(needed)
        self.blew_up |= len(self.samples) < len(self.times)

    def _size(self) -> float:
        return float(norms_over_sites(self.samples, self._comm).max())

    def _by_default(self, tol: float, *, limited: bool = False, finer: bool = False) -> Array:
        self._trajectory.use_default(tol, self.times, finer=finer)
        return self._sample(limited)

    def _sample(self, limited: bool) -> Array:
        samples, count = np.empty((len(self.times), len(self._alpha), 2), complex), 0
        with np.errstate(over="ignore", invalid="ignore"):
            for end, latest in zip(
                progress.counted(self.times, "sample"), self._trajectory.samples(self._alpha, self.times), strict=True
            ):
                if end and not self._comm.norm(latest) < 1e150:
                    break
                samples[count], count = latest, count + 1
                if limited and self._has_blown_up(latest, end):
                    break
        return samples[:count]

    def _has_blown_up(self, sample: Array, time: float) -> bool:
        # At least a period's push, since a run from rest starts with rounding errors in proportion to its drive.
        expected = self._start_size + self._trajectory.push * max(time, 1.0)
        return bool(self._comm.norm(sample[:, 0]) > _BLOW_UP * expected)

    def _difference(self, better: Array) -> float:
        """Relative, for the worse of the two solutions. The second counts: it gives the driven amplitude."""
        if len(self.samples) < len(better):
            return math.inf
        errors, sizes = (
            norms_over_sites(each, self._comm).max(axis=0) for each in (self.samples[: len(better)] - better, better)
        )
        return float((errors / np.maximum(sizes, 1e-3 * sizes.max() + 1e-300)).max())


def norms_over_sites(samples: Array, comm: Communicator) -> Array:
    """The sites are the second axis."""
    return np.sqrt(comm.sum(sum(np.einsum("ts...,ts...->t...", part, part) for part in (samples.real, samples.imag))))
