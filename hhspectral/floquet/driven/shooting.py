"""Steady states of networks with steps or kicks, exact in time.

Harmonics converge slowly across a jump. So the state at t = 0 is found from z(T) = e^{-iωT} z(0), and each harmonic
that is reported is an integral over the period. None is cut off from the solution.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.resources import blas_threads
from ...errors import AccuracyWarning, warn
from ...harmonic.base.rounding import RESONANT, resonance_at
from ...harmonic.base.window import Window
from ...harmonic.base.zero_sideband import STEP, hits_zero, limit_error
from ...models.kinds.coupled_modes import CoupledModes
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


@dataclass(frozen=True)
class Shot:
    """Steady states, with the leading axes (frequency, drive). ``errors`` has one entry per frequency."""

    window: Window
    amplitudes: Array  # (…, site): q + i q'/ω̃ of the complex solution, just before t = 0
    harmonics: Array  # (…, observed site, harmonic)
    errors: Array


class Shooting:
    """Every rank does all the work. ``window`` has the harmonics to report; by default, those around the drive's."""

    def __init__(self, traits: Traits, frequencies: Array, tol: float, window: Window | None) -> None:
        network = self._network = traits.network
        if window is None:
            mirror = round(-2 * frequencies[np.argmax(abs(frequencies))] / network.w) * (network.degree == 2)
            mirror *= abs(mirror) <= _FARTHEST_MIRROR
            window = Window(min(mirror, 0) - _EXTRA_HARMONICS, max(mirror, 0) + _EXTRA_HARMONICS)
        carrier = network.carrier if isinstance(network, CoupledModes) else 0.0
        fastest = abs(frequencies[:, None] - carrier + network.w * window.harmonics[[0, -1]]).max()
        self.window, self._tol, self._balanced = window, tol, traits.balanced
        self.steps = DenseSteps(traits, tol, fastest, by_steps=True)

    def respond(self, drives: list[Force], frequencies: Array, sites: Array, factors: Array | None = None) -> Shot:
        """The harmonics are those of the ``sites``; or with ``factors``, of the waves that leave them."""
        shifts = STEP * self._network.w * hits_zero(self._network, frequencies)
        with blas_threads(1 if self._network.size < THREADED_SITES else None):
            above = self._converged(drives, frequencies + shifts, sites, factors)
            if not (moved := np.flatnonzero(shifts)).size:
                return above
            below = self._converged(drives, (frequencies - 2 * shifts)[moved], sites, factors)
        change = _difference(above.amplitudes[moved], above.harmonics[moved], below, factors is not None)
        above.errors[moved] = np.maximum(above.errors[moved], below.errors) + limit_error(change, frequencies[moved])
        for one, other in ((above.amplitudes, below.amplitudes), (above.harmonics, below.harmonics)):
            one[moved] = (2 * one[moved] + other) / 3
        return above

    def attributes(self, shot: Shot) -> dict[str, Any]:
        """The attributes for a result's dataset. Warns if the ``shot``'s error is above tol."""
        if (error := shot.errors.max()) > self._tol:
            warn(
                f"the estimated error is {error:.1e}, above tol = {self._tol:g}: rounding limits the accuracy, "
                "as near a resonance, or behind a very open switch. Raise tol, add loss, or lower off",
                AccuracyWarning,
            )
        return {"method": "shooting", "harmonics": [self.window.low, self.window.high], "truncation": 0.0}

    def _converged(self, drives: list[Force], frequencies: Array, sites: Array, factors: Array | None) -> Shot:
        motion, balanced, network = self.steps.motion, self._balanced, self._network
        forces = np.array([each.between(0, network.size) * balanced.equation for each in drives]).T
        loads = motion.basis.conj().T @ forces * (-1 if network.degree == 1 else 1)
        offsets = frequencies - motion.carrier
        fastest = float(abs(offsets[:, None] + network.w * self.window.harmonics[[0, -1]]).max())
        observed = (motion.basis * balanced.coordinate[:, None])[sites] * (1 if factors is None else factors[:, None])
        batches = np.array_split(
            offsets, 1 + len(offsets) * (motion.dimension**2 + 30 * len(drives) * motion.size) // _NUMBERS_AT_ONCE
        )
        width, shot, best = motion.width(self._tol / 300, fastest), None, math.inf
        for _ in range(_MOST_LEVELS):
            steps = partial(motion.steps, width, loads, fastest)
            parts = [
                self._solve(steps, each, observed, factors is not None and network.degree == 2)
                for each in batches
                if each.size
            ]
            amplitudes, harmonics = (np.concatenate(each) for each in zip(*parts, strict=True))
            errors = (
                np.full(len(offsets), np.inf)
                if shot is None
                else _difference(amplitudes, harmonics, shot, factors is not None) + 1e-14
            )
            shot, width = Shot(self.window, amplitudes, harmonics, errors), width * _FINER_STEPS
            if errors.max() <= self._tol or errors.max() > best / 1.5:
                break
            best = errors.max()
        assert shot
        for frequency in frequencies[~(shot.errors < 100 * RESONANT)]:
            raise resonance_at(frequency)
        return shot

    def _solve(
        self, steps: Callable[[], Iterator[Steps | Array]], frequencies: Array, observed: Array, of_velocity: bool
    ) -> tuple[Array, Array]:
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
        try:
            state = np.linalg.solve(
                np.exp(-1j * frequencies * network.period)[:, None, None] * np.eye(size) - period_map, state
            )
        except np.linalg.LinAlgError:
            raise resonance_at(frequencies[0] + motion.carrier) from None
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
        lift, rates = (
            motion.basis * self._balanced.coordinate[:, None],
            network.reference_frequency(np.arange(network.size)),
        )
        amplitudes = lift @ state[:, : motion.size] + 1j * (lift / rates[:, None]) @ velocities[:, -1]
        return (amplitudes * np.exp(1j * frequencies * network.period)[:, None, None]).swapaxes(
            1, 2
        ), harmonics.swapaxes(1, 2)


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
