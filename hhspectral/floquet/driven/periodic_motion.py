"""The harmonics of a driven response from its motion in time, for networks in which nothing is weak.

The response repeats but for the drive's phase: z(T) = λ z(0), λ = e^{-iωT}. One driven period of an accurate integrator
shows by how much a state misses that, and a solve on a rough one-period map corrects it. The harmonics are then read
from one more period. They are those of the whole motion, so a window only cuts them off, and does not change them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ...backends.base import Backend
from ...core.arrays import Array
from ...core.attempts import GaveUp, shortcut
from ...harmonic.base.operator import HarmonicOperator
from ...harmonic.base.window import Window
from ...harmonic.solve.system import Estimated
from ...harmonic.sweep.static_operator import own_friction
from ...models.views.subdomain import Subdomain
from ...planning.traits import Traits
from ...stepping.envelope.choice import rounding_of
from ...stepping.envelope.integrator import Drive
from ...stepping.periods.envelope_stepper import envelope_stepper, period_stepper
from ...stepping.periods.stepper import PeriodStepper
from ...stepping.periods.taylor_stepper import TaylorStepper
from .shifted_map import PeriodWork, ShiftedMap

# With less decay than this in a period, the least loss says little of how large a response can be.
_TELLING_DECAY = 2e-3
# ‖(λ − U)⁻¹‖ is then taken to be this, until the solves show more.
_GUESSED_GAIN = 500.0
# A mode that the drive hardly reaches may have a larger gain than the solves have shown, by about this factor.
_UNSEEN_GAIN = 30.0
# The factor for modes that are not orthogonal, where the loss gives the gain.
_SKEW = 2.0
# Each correction aims to reduce the error by this factor. The rough map is made just good enough for that.
_CONTRACTION = 5e-3
# A correction that reduces the defect by less than this factor shows that the rough map is too rough.
_POOR_CONTRACTION = 0.3
# No integrator is asked for a smaller error in a period.
_FINEST_STEPS = 1e-13
# The rough map is never finer than this.
_FINEST_MAP = 1e-9
# An error above both this and the tolerance is left to a direct solve, which rounding harms less.
_NEGLIGIBLE_ERROR = 1e-9


@dataclass(frozen=True)
class PeriodPlan:
    work: PeriodWork
    #: Whether the envelope is likely to be quicker than the Taylor series for the few accurate periods.
    by_envelope: bool
    #: The largest |ω| of a drive, and about how many responses will be asked for.
    top_frequency: float
    solves: int
    #: What has been taken off the frequencies of coupled modes.
    carrier: float = 0.0


class Repeating(NamedTuple):
    """A ``state`` at time 0 that the ``stepper`` brings back under the ``drive``, but for its phase."""

    stepper: PeriodStepper
    drive: Drive
    state: Array
    #: Relative to the state; and the part of that which is due to rounding.
    error: float
    rounding: float
    periods: int


def known_gain(traits: Traits) -> float:
    """‖(λ − U)⁻¹‖ as the least loss would bound it without pumping; or 0 if there is too little."""
    return _gain_at(traits.bounds.least_friction, traits)


def likely_gain(traits: Traits) -> float:
    """The same, where motion that spreads over an uneven loss meets at least half its mean."""
    return _gain_at(max(traits.subdomain.derived(_mean_friction) / 2, traits.bounds.least_friction), traits)


def _gain_at(friction: float, traits: Traits) -> float:
    decay = friction / traits.bounds.degree * traits.network.period
    return 1 / -math.expm1(-decay) if decay > _TELLING_DECAY else 0.0


def _mean_friction(subdomain: Subdomain) -> float:
    return subdomain.comm.sum(own_friction(subdomain).sum()) / subdomain.equation.size


def rough_tolerance(traits: Traits) -> float:
    return min(_CONTRACTION / (likely_gain(traits) or _GUESSED_GAIN), 1e-3)


def likely_periods(traits: Traits, tol: float) -> float:
    """For a drive among the modes. One in a gap takes fewer."""
    return (likely_gain(traits) or _GUESSED_GAIN / 20) * -math.log(tol)


def state_of(stepper: PeriodStepper, displacement: Array, velocity: Array, drive: Drive) -> Array:
    """At time 0. A split stepper holds only u, since the v that the drive sustains is implied."""
    if stepper.subdomain.equation.degree == 1:
        return displacement[:, None] * [2**-0.5, 0]
    momentum = stepper.momentum(velocity[:, None])[:, 0]
    z = stepper.coordinates(np.stack([displacement * stepper.root, momentum / stepper.root], axis=1), drive)
    return z * [1, 0] if stepper.is_split else z


def harmonics_of(stepper: PeriodStepper, z: Array, drive: Drive, window: Window) -> Array:
    """Shape (own site, harmonic): the unknowns of harmonic balance, for the periodic motion that starts from ``z``."""
    subdomain = stepper.subdomain
    # What the samples cannot tell from a kept harmonic then lies well beyond the window.
    count = len(window) + 2 * subdomain.bandwidth
    samples = np.empty((count, subdomain.count), complex)
    for number in range(count):
        time = number / count
        z = stepper.advance(z, (number - 1) / count, time, drive) if number else z
        samples[number] = stepper.canonical(stepper.dressed(z, time, drive), time)[:, 0]
    turns = drive.frequency / subdomain.equation.w + window.harmonics
    waves = np.exp(2j * np.pi * np.outer(np.arange(count) / count, turns)) / count
    return (samples * (2 if subdomain.equation.degree == 1 else 1 / stepper.root)).T @ waves


class PeriodicMotion:
    """Solves the harmonic equations of one network for loads at harmonic 0. Collective."""

    def __init__(self, traits: Traits, backend: Backend, plan: PeriodPlan) -> None:
        self._traits, self._backend, self._plan, self._comm = traits, backend, plan, backend.comm
        self._network, self._subdomain = traits.balanced.network, traits.subdomain
        self._is_first_order = self._subdomain.equation.degree == 1
        self._floor = max(_FINEST_STEPS, rounding_of(traits.bounds))
        self._may_split = plan.by_envelope or self._is_first_order
        self._fine: PeriodStepper | None = None
        self._rough: ShiftedMap | None = None

    def __call__(self, operator: HarmonicOperator, b: Array, tol: float, guess: Array | None) -> Estimated:
        def start(stepper: PeriodStepper, drive: Drive) -> Array:
            x = cast(Array, guess)
            return state_of(stepper, x.sum(axis=1), x @ (-1j * operator.frequencies), drive)

        found = self.repeating(
            b[:, -operator.window.low], operator.frequency.real, tol, None if guess is None else start
        )
        harmonics = harmonics_of(found.stepper, found.state, found.drive, operator.window)
        return Estimated(harmonics, found.error, found.periods, found.rounding)

    def repeating(
        self, load: Array, frequency: float, tol: float, start: Callable[[PeriodStepper, Drive], Array] | None = None
    ) -> Repeating:
        """``start`` gives a guess, in the coordinates of a stepper."""
        values = load if self._is_first_order else load / np.sqrt(self._network.impedance(self._subdomain.sites))
        drive, gain = Drive(values, frequency - self._plan.carrier), likely_gain(self._traits) or _GUESSED_GAIN
        z, periods, was_split = np.zeros((self._subdomain.count, 2), complex), 0, None
        while True:
            fine = self._stepper(max(tol / (10 * gain), self._floor), drive)
            with np.errstate(all="ignore"):
                if fine.is_split != was_split:  # steppers of one kind share their coordinates
                    z = start(fine, drive) if start else 0 * z
                z, defect, gain, more = self._periodic(fine, drive, z, tol)
            periods, was_split = periods + more, fine.is_split
            stepping = _SKEW * gain * max(fine.tol, fine.left_out)
            if stepping <= tol / 2 or fine.tol <= self._floor:
                break
        if not (error := stepping + self._margin * gain * defect) <= max(tol, _NEGLIGIBLE_ERROR):
            raise GaveUp(
                f"the iteration on the one-period map did not converge beyond {error:.0e}, on a sharp resonance"
            )
        return Repeating(fine, drive, z, error, _SKEW * gain * self._floor, periods)

    @property
    def _margin(self) -> float:
        """The factor by which ‖(λ − U)⁻¹‖ may exceed what the likely gain and the solves say."""
        known = known_gain(self._traits)
        return min(_SKEW * known / likely_gain(self._traits), _UNSEEN_GAIN) if known else _UNSEEN_GAIN

    def _periodic(self, fine: PeriodStepper, drive: Drive, z: Array, tol: float) -> tuple[Array, float, float, int]:
        """The state that repeats; its defect, relative to it; ‖(λ − U)⁻¹‖; and how many periods that took."""
        multiplier, comm = np.exp(-1j * drive.frequency * self._network.period), self._comm
        rough = self._rough = self._rough or self._rough_map(fine, rough_tolerance(self._traits), tol)
        earlier, periods, gain = math.inf, 0, likely_gain(self._traits)
        while True:
            defect = fine.advance(z, 0, 1, drive) - multiplier * z
            size = comm.norm(defect)
            state = max(comm.norm(z), size, 1e-300)
            goal = max(tol / (2 * self._margin * max(gain, 1)), self._floor / 10) * state
            # At least one solve is made, since only that shows the gain.
            if not size or (periods and size <= goal):
                return z, size / state, gain, periods
            if not size < _POOR_CONTRACTION * earlier:
                if size <= 10 * self._floor * state or rough.stepper.tol <= _FINEST_MAP:
                    return z, size / state, gain, periods
                rough = self._rough = self._rough_map(fine, max(rough.stepper.tol / 100, _FINEST_MAP), tol)
            before, whole = rough.periods, min(0.7 * goal / size, 0.1)
            load = _recast(defect, fine, rough.stepper)[:, : rough.parts]
            change = rough.solve(multiplier, np.ascontiguousarray(load), max(whole, _CONTRACTION), whole)
            z = z + _recast(np.pad(change, [(0, 0), (0, 2 - rough.parts)]), rough.stepper, fine)
            earlier, periods, gain = size, periods + 1 + rough.periods - before, max(gain, rough.gain)

    def _stepper(self, tol: float, drive: Drive) -> PeriodStepper:
        """The accurate one. It is kept for later solves, and so is made somewhat finer than this one needs."""
        known = self._fine if self._fine and self._fine.tol <= tol else None
        tol, fine = known.tol if known else max(tol / 3, self._floor), None
        if self._may_split and (split := known or envelope_stepper(self._network, self._subdomain, tol, math.inf)):
            fine = shortcut("steps", "driven envelope", lambda: split.for_drives([drive], tol))
        if not fine:
            if self._is_first_order:
                raise GaveUp("the envelope cannot follow this drive")
            if self._may_split:
                self._may_split, self._rough, known = False, None, None
            fine = known or TaylorStepper(self._network, self._subdomain, tol, self._plan.top_frequency)
        self._fine = fine
        return fine

    def _rough_map(self, fine: PeriodStepper, step_tol: float, tol: float) -> ShiftedMap:
        if fine.is_split:
            stepper = envelope_stepper(self._network, self._subdomain, step_tol, math.inf) or fine
        else:
            stepper = period_stepper(self._network, self._subdomain, step_tol)
        rough = ShiftedMap(stepper, 2 - fine.is_split, self._backend, self._plan.work, self._plan.solves)
        rough.expect(likely_periods(self._traits, tol))
        return rough


def _recast(z: Array, given: PeriodStepper, wanted: PeriodStepper) -> Array:
    """An undriven state, in the coordinates of another stepper."""
    if given.is_split == wanted.is_split:
        return z
    canonical, root = given.canonical(given.dressed(z)), given.root[:, None]
    canonical[:, 1:] = wanted.momentum(given.velocity(canonical[:, 1:] * root)) / root
    # The last change that it makes is far larger than the error that it leaves.
    return wanted.coordinates(canonical, tol=30 * wanted.tol)
