"""Steady states of networks with steps or kicks, exact in time.

Harmonics converge slowly across a jump. So the state at t = 0 is found from z(T) = e^{-iωT} z(0), and each harmonic
that is reported is an integral over the period. None is cut off from the solution.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...backends import ALONE
from ...core.arrays import Array
from ...core.resources import blas_threads
from ...harmonic.base.faults import Faults, lost_to_rounding, resonance_at
from ...harmonic.base.rounding import NO_DIGITS, UNIT_ROUNDOFF
from ...harmonic.base.window import Window
from ...harmonic.base.zero_sideband import QUICK_SPREAD, SIDES, STEPS, hides_a_decay, hits_zero, limit_error, limit_from
from ...models.circuits.circuit import Circuit
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...models.views.force import Force
from ...planning.traits import Traits
from ...stepping.base.scaled import Scaled
from ...stepping.implicit.radau import INTEGRAL, NODES, STAGES, Steps
from ..dense.implicit import THREADED_SITES, DenseSteps

# Each refinement multiplies the width of the time steps by this.
_FINER_STEPS = 0.7
# At most this many widths are tried.
_MOST_LEVELS = 8
# Frequencies are solved in batches of about this many array entries, to limit memory.
_NUMBERS_AT_ONCE = 4_000_000
# The steps' matrices are kept for the second pass over the period if they fit in this; otherwise they are recomputed.
_KEPT_BYTES = 5e8
# By default, the harmonics that are reported reach this far beyond the drive's, and beyond its mirror image at −ω.
_EXTRA_HARMONICS = 16
# The mirror image is left out if it is more than this many harmonics away.
_FARTHEST_MIRROR = 200
# A drive that has no answer is on a resonance if its multiplier is this near to one of the map's.
_ON_A_MODE = 1e-9
# Beside a sideband at 0 Hz, a decay slower than this share of w leaves a trace that rounding covers at every step.
_UNSEEN_DECAY = 1e-11
# A circuit keeps its nodes as coordinates while summing its elements there costs less than this share of tol.
_HARMLESS_SHARE = 1e-2
# The tree makes the matrices dense, and shooting is out of reach for more sites anyway.
_MOST_TREE_SITES = 300

ROUNDING_LIMITS = (
    "rounding limits the accuracy, as near a resonance, behind a very open switch, or where a sideband at 0 Hz meets a "
    "very slow decay. Raise tol, add loss, lower off, or move the frequency"
)


@dataclass(frozen=True)
class Shot:
    """Steady states, with the leading axes (frequency, drive). ``errors`` has one entry per frequency."""

    window: Window
    amplitudes: Array  # (…, site): q + i q'/ω̃ of the complex solution, just before t = 0
    harmonics: Array  # (…, observed site, harmonic)
    errors: Array
    #: Where there is one, all the rest is NaN.
    faults: Faults

    def at(self, places: Array) -> "Shot":
        faults = {n: self.faults[place] for n, place in enumerate(places.tolist()) if place in self.faults}
        return Shot(self.window, self.amplitudes[places], self.harmonics[places], self.errors[places], faults)

    def take(self, place: int, other: "Shot", source: int) -> None:
        """Replace one frequency by that of an ``other`` shot."""
        self.amplitudes[place], self.harmonics[place] = other.amplitudes[source], other.harmonics[source]
        self.errors[place] = other.errors[source]
        self.faults.pop(place, None)
        if source in other.faults:
            self.faults[place] = other.faults[source]


def reported_window(network: Network, frequencies: Array) -> Window:
    mirror = round(-2 * frequencies[np.argmax(abs(frequencies))] / network.w) * (network.degree == 2)
    mirror *= abs(mirror) <= _FARTHEST_MIRROR
    return Window(min(mirror, 0) - _EXTRA_HARMONICS, max(mirror, 0) + _EXTRA_HARMONICS)


def attributes_of(window: Window) -> dict[str, Any]:
    return {"method": "shooting", "harmonics": [window.low, window.high], "truncation": 0.0}


class Shooting:
    """Every rank does all the work. ``window`` has the harmonics to report; by default, those around the drive's.

    A ``circuit`` is stepped on its strongest tree if summing its elements at their nodes would cost digits.
    """

    #: Each rank finds the motion of all sites.
    comm = ALONE

    def __init__(
        self, traits: Traits, frequencies: Array, tol: float, window: Window | None, circuit: Circuit | None = None
    ) -> None:
        network = self._network = traits.network
        window = window or reported_window(network, frequencies)
        carrier = network.carrier if isinstance(network, CoupledModes) else 0.0
        fastest = abs(frequencies[:, None] - carrier + network.w * window.harmonics[[0, -1]]).max()
        self.window, self._tol, self._tree = window, tol, None
        rates = min(abs(frequencies).min() or network.w, network.w), max(abs(frequencies).max(), network.w)
        if (
            circuit
            and network.size <= _MOST_TREE_SITES
            and circuit.spread(*rates) * UNIT_ROUNDOFF > _HARMLESS_SHARE * tol
        ):
            on_tree, self._tree = circuit.branches.on_tree(math.sqrt(rates[0] * rates[1]), network.w)
            traits = Traits(on_tree)
        self._balanced = traits.balanced
        self._circuit = circuit
        self.steps = DenseSteps(traits, tol, fastest, by_steps=True)

    def respond(self, drives: list[Force], frequencies: Array, sites: Array, factors: Array | None = None) -> Shot:
        """The harmonics are those of the ``sites``; or with ``factors``, of the waves that leave them."""
        hits, solve = hits_zero(self._network, frequencies), partial(self._converged, drives, sites, factors)
        with blas_threads(1 if self._network.size < THREADED_SITES else None):
            shot = solve(frequencies + STEPS[0] * self._network.w * hits)
            self._take_limits(shot, solve, frequencies, np.flatnonzero(hits), factors is not None)
        for each in (shot.amplitudes, shot.harmonics, shot.errors):
            each[list(shot.faults)] = np.nan
        return shot

    def _take_limits(
        self, shot: Shot, solve: Callable[[Array], Shot], frequencies: Array, places: Array, of_waves: bool
    ) -> None:
        """At these ``places`` a sideband is at 0 Hz, and the ``shot`` was taken the first step above."""
        changes, circuit, w = np.full(len(frequencies), np.inf), self._circuit, self._network.w
        may_be_slow = bool(places.size and circuit and circuit.spread(w, w) > QUICK_SPREAD)
        is_too_slow = bool(may_be_slow and circuit and circuit.branches.slowest_decay < _UNSEEN_DECAY * w)
        for number, step in enumerate(each * w for each in STEPS):
            if not places.size:
                break
            above = solve(frequencies[places] + step) if number else shot.at(places)
            below = solve(frequencies[places] + SIDES[1] * step)
            change = _difference(above.amplitudes, above.harmonics, below, of_waves)
            is_hidden = is_too_slow | hides_a_decay(changes[places], change, np.maximum(above.errors, below.errors))
            limit, changes[places] = _limit(above, below, change, frequencies[places]), change
            for errors, chosen in ((limit.errors, is_hidden), (shot.errors, places[is_hidden])):
                errors[chosen] = np.maximum(errors[chosen], 1.0)
            for n, place in enumerate(places.tolist()):
                if not number or limit.errors[n] < shot.errors[place]:
                    shot.take(place, limit, n)
            places = places[(shot.errors[places] > self._tol) | may_be_slow]

    @property
    def attributes(self) -> dict[str, Any]:
        """For a result's dataset."""
        return attributes_of(self.window)

    @cached_property
    def _lift(self) -> Array:
        """From the motion's coordinates to the sites."""
        lift = self.steps.motion.basis * self._balanced.coordinate[:, None]
        return lift if self._tree is None else self._tree @ lift

    def _converged(self, drives: list[Force], sites: Array, factors: Array | None, frequencies: Array) -> Shot:
        motion, balanced, network = self.steps.motion, self._balanced, self._network
        forces = np.array([each.between(0, network.size) for each in drives]).T
        forces = (forces if self._tree is None else self._tree.T @ forces) * balanced.equation[:, None]
        loads = motion.basis.conj().T @ forces * (-1 if network.degree == 1 else 1)
        offsets = frequencies - motion.carrier
        fastest = float(abs(offsets[:, None] + network.w * self.window.harmonics[[0, -1]]).max())
        observed = self._lift[sites] * (1 if factors is None else factors[:, None])
        batches = np.array_split(
            offsets, 1 + len(offsets) * (motion.dimension**2 + 30 * len(drives) * motion.size) // _NUMBERS_AT_ONCE
        )
        width, shot, best = motion.width(self._tol / 300, fastest), None, np.full(len(offsets), np.inf)
        for level in range(_MOST_LEVELS):
            # Two widths may round alike. A frequency that differs in its last digit shows what rounding can do.
            nudge = 1 + 4 * UNIT_ROUNDOFF * (level % 2)
            steps = partial(motion.steps, width, loads, fastest)
            parts = [
                self._solve(steps, nudge * each, observed, factors is not None and network.degree == 2)
                for each in batches
                if each.size
            ]
            amplitudes, harmonics = (np.concatenate([part[n] for part in parts]) for n in (0, 1))
            errors = (
                np.full(len(offsets), np.inf)
                if shot is None
                else _difference(amplitudes, harmonics, shot, factors is not None) + 1e-14
            )
            is_first, shot, width = (
                shot is None,
                Shot(self.window, amplitudes, harmonics, errors, {}),
                width * _FINER_STEPS,
            )
            if not is_first and not ((errors > self._tol) & (errors <= best / 1.5) & np.isfinite(errors)).any():
                break
            best = np.minimum(best, errors)
        assert shot
        for n in np.flatnonzero(~(shot.errors < NO_DIGITS)).tolist():
            is_mode = _is_multiplier(np.exp(-1j * offsets[n] * network.period), parts[0][2])
            shot.faults[n] = (resonance_at if is_mode else lost_to_rounding)(frequencies[n])
        return shot

    def _solve(
        self, steps: Callable[[], Iterator[Steps | Array]], frequencies: Array, observed: Array, of_velocity: bool
    ) -> tuple[Array, Array, Array]:
        """The amplitudes, the harmonics and the one-period map."""
        motion, network, size = self.steps.motion, self._network, self.steps.motion.dimension
        kept: list[Steps | Array] = []
        period_map, state, room = np.eye(size), None, _KEPT_BYTES
        for each in steps():
            room -= (each.velocities if isinstance(each, Steps) else each).nbytes
            kept = [*kept, each] if room > 0 else []
            if not isinstance(each, Steps):
                period_map, state = each @ period_map, None if state is None else each @ state
                continue
            for n in range(len(each.times)):
                state = _through(each.ends, each, n, frequencies, state, size)
            factors = each.ends[..., :size]
            product = Scaled(factors[0]).power(len(each.times)) if len(factors) == 1 else Scaled.product(factors)
            period_map = product.matrix * math.exp(min(product.logarithm, 600)) @ period_map
        assert state is not None
        state = _repeating(np.exp(-1j * frequencies * network.period), period_map, state)
        harmonics = np.zeros((len(frequencies), len(observed), state.shape[2], len(self.window)), complex)
        for each in kept or steps():
            if not isinstance(each, Steps):
                state = each @ state
                continue
            for n, (time, length) in enumerate(zip(each.times, each.lengths, strict=True)):
                if observed.size or n == len(each.times) - 1:
                    velocities = _through(
                        each.velocities.reshape(len(each.ends), -1, each.ends.shape[2]),
                        each,
                        n,
                        frequencies,
                        state,
                        size,
                    )
                    velocities = velocities.reshape(len(frequencies), STAGES, motion.size, -1)
                if observed.size:
                    values, times = observed @ velocities, time + length * NODES
                    if not of_velocity:
                        values = (observed @ state[:, : motion.size])[:, None] + length * np.einsum(
                            "ij,fjod->fiod", INTEGRAL, values
                        )
                    values *= (np.exp(1j * np.outer(frequencies, times)) * INTEGRAL[-1] * length / network.period)[
                        :, :, None, None
                    ]
                    harmonics += np.tensordot(
                        values, np.exp(1j * network.w * np.outer(times, self.window.harmonics)), (1, 0)
                    )
                state = _through(each.ends, each, n, frequencies, state, size)
        lift, rates = self._lift, network.reference_frequency(np.arange(network.size))
        amplitudes = lift @ state[:, : motion.size] + 1j * (lift / rates[:, None]) @ velocities[:, -1]
        return (
            (amplitudes * np.exp(1j * frequencies * network.period)[:, None, None]).swapaxes(1, 2),
            harmonics.swapaxes(1, 2),
            period_map,
        )


def _limit(above: Shot, below: Shot, change: Array, frequencies: Array) -> Shot:
    """From one step above the ``frequencies``, and two below."""
    errors, poles = limit_error(change, frequencies)
    errors, faults = errors + np.maximum(above.errors, below.errors), poles | below.faults | above.faults
    errors[list(faults)] = np.inf
    amplitudes, harmonics = limit_from(above.amplitudes, below.amplitudes), limit_from(above.harmonics, below.harmonics)
    return Shot(above.window, amplitudes, harmonics, errors, faults)


def _repeating(multipliers: Array, period_map: Array, kicks: Array) -> Array:
    """(λ − U)⁻¹ times each frequency's ``kicks``; NaN where that is singular."""
    try:
        return np.linalg.solve(multipliers[:, None, None] * np.eye(len(period_map)) - period_map, kicks)
    except np.linalg.LinAlgError:
        if len(kicks) == 1:
            return np.nan * kicks
    return np.concatenate([_repeating(multipliers[[n]], period_map, kicks[[n]]) for n in range(len(kicks))])


def _is_multiplier(multiplier: complex, period_map: Array) -> bool:
    try:
        return bool(abs(np.linalg.eigvals(period_map) - multiplier).min() < _ON_A_MODE)
    except np.linalg.LinAlgError:
        return False


def _through(matrices: Array, steps: Steps, n: int, frequencies: Array, state: Array | None, size: int) -> Array:
    """Shape (frequency, row, drive): one step's matrix on the ``state``, or on rest, and on the forces at its nodes."""
    matrix = matrices[min(n, len(matrices) - 1)]
    waves = np.exp(-1j * np.outer(frequencies, steps.times[n] + steps.lengths[n] * NODES))
    forced = np.tensordot(waves, matrix[:, size:].reshape(len(matrix), STAGES, -1), (1, 1))
    return forced if state is None else forced + np.tensordot(state, matrix[:, :size], (1, 1)).swapaxes(1, 2)


def _difference(amplitudes: Array, harmonics: Array, other: Shot, of_waves: bool) -> Array:
    """The relative difference from the ``other`` shot, per frequency.

    Waves are measured against the unit wave that enters, or against themselves if they are larger.
    """
    changes = []
    for values, others in [(harmonics, other.harmonics)] + [(amplitudes, other.amplitudes)] * (not of_waves):
        change, size = (np.linalg.norm(each.reshape(*each.shape[:2], -1), axis=2) for each in (values - others, values))
        changes.append((change / np.maximum(size, 1.0 if of_waves else 1e-300)).max(axis=1))
    return np.nan_to_num(np.max(changes, axis=0), nan=np.inf)
