"""Steady states of large networks with steps or kicks: shooting, with sparse matrices.

The state that repeats comes from ``PeriodicMotion``. Equally spaced samples would give its harmonics only slowly
across a jump, so each piece of the period has a Gauss rule of its own.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...core import progress
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...harmonic.base.window import Window
from ...models.views.force import Force
from ...models.views.pieces import pieces_of
from ...planning.traits import Traits
from .periodic_motion import PeriodicMotion, Repeating
from .shooting import Shot, attributes_of

# A piece in which the integrand turns by more radians than this is split among several rules.
_RADIANS_PER_RULE = 400
# The bound on the fastest rate leaves out the sidebands of a smooth modulation.
_RATE_MARGIN = 1.2
# A wave that falls short is solved for again, this many times more accurately than seems to be needed.
_MARGIN = 2


class SparseShooting:
    """Like ``Shooting``, but the ranks share the work. ``traits`` are those of the network that ``motion`` follows."""

    def __init__(self, traits: Traits, motion: PeriodicMotion, tol: float, window: Window) -> None:
        self._traits, self._motion, self._tol, self.window = traits, motion, tol, window
        #: The ranks that share the sites of a ``Shot``.
        self.comm = traits.comm
        self._units = traits.balanced.coordinate[traits.subdomain.sites]

    @property
    def attributes(self) -> dict[str, Any]:
        return attributes_of(self.window)

    def respond(self, drives: list[Force], frequencies: Array, sites: Array, factors: Array | None = None) -> Shot:
        """The harmonics are those of the ``sites``; or with ``factors``, of the waves that leave them.

        The amplitudes are those of the own sites. Without ``factors``, the ``sites`` must be among those.
        """
        subdomain, balanced, comm = self._traits.subdomain, self._traits.balanced, self._traits.comm
        shape, aim = (len(frequencies), len(drives)), self._tol
        amplitudes, errors = np.empty((*shape, subdomain.count), complex), np.empty(shape)
        harmonics = np.zeros((*shape, len(sites), len(self.window)), complex)
        is_own = (sites >= subdomain.first) & (sites < subdomain.last)
        observed, weights = sites[is_own] - subdomain.first, np.ones(len(sites)) if factors is None else factors
        rates, weights = balanced.original.reference_frequency(subdomain.sites), weights[is_own] * self._units[observed]
        for place in progress.counted([*np.ndindex(shape)], "solve"):
            load = drives[place[1]].between(subdomain.first, subdomain.last) * balanced.equation[subdomain.sites]
            load *= (-1) ** self._traits.degree  # the drive of coupled modes stands beside H, and not on the other side
            while True:
                found = self._motion.repeating(load, frequencies[place[0]], aim)
                errors[place] = found.error * (1 if factors is None else self._wave_size(found, observed, weights))
                if errors[place] <= self._tol:
                    break
                if found.error > aim:
                    raise GaveUp(f"rounding leaves an error of {errors[place]:.0e}")
                aim = found.error * self._tol / errors[place] / _MARGIN
            q, velocity = _motion_at(found, found.state, 0.0)
            amplitudes[place] = self._units * (q + 1j * velocity / rates)
            if comm.max(len(sites)):
                of_velocity = factors is not None and self._traits.degree == 2
                harmonics[place][is_own] = weights[:, None] * self._harmonics(found, observed, of_velocity)
        return Shot(
            self.window, amplitudes, harmonics if factors is None else comm.sum(harmonics), errors.max(axis=1), {}
        )

    def _wave_size(self, found: Repeating, observed: Array, weights: Array) -> float:
        """The wave that would leave, were the whole state at one port."""
        stepper, comm = found.stepper, self._traits.comm
        reach = 2 * stepper.root if self._traits.degree == 1 else stepper.velocity(stepper.root[:, None])[:, 0]
        return comm.norm(found.state) * float(comm.max(abs(weights * reach[observed]).max(initial=0)))

    def _harmonics(self, found: Repeating, observed: Array, of_velocity: bool) -> Array:
        bounds, period, z, now = self._traits.bounds, self._traits.network.period, found.state, 0.0
        rates = found.drive.frequency + bounds.w * self.window.harmonics
        fastest = max(bounds.fastest + bounds.most_friction, abs(found.drive.frequency))
        times, weights = self._rule((_RATE_MARGIN * fastest + abs(rates).max()) * period)
        samples = np.empty((len(observed), len(times)), complex)
        for number, time in enumerate(times.tolist()):
            z, now = found.stepper.advance(z, now, time, found.drive), time
            samples[:, number] = _motion_at(found, z, time)[of_velocity][observed]
        return samples @ (weights[:, None] * np.exp(1j * period * np.outer(times, rates)))

    def _rule(self, radians: float) -> tuple[Array, Array]:
        """Times, in periods, and their weights, for an integrand that turns by so many ``radians`` in a period."""
        times, weights = [], []
        for piece in pieces_of(self._traits.balanced.network):
            parts = math.ceil(radians * (piece.end - piece.begin) / _RADIANS_PER_RULE)
            length = (piece.end - piece.begin) / parts
            # Gauss's rule needs a node for every four radians, and from there on converges faster than exponentially.
            nodes, shares = leggauss(math.ceil(radians * length / 4 + 3.5 * (radians * length) ** (1 / 3)) + 4)
            times += [piece.begin + length * (part + (nodes + 1) / 2) for part in range(parts)]
            weights += [length * shares / 2] * parts
        return np.concatenate(times), np.concatenate(weights)


def _motion_at(found: Repeating, z: Array, time: float) -> tuple[Array, Array]:
    """q and q' on the own sites. Coupled modes have their amplitude as q, and no q'."""
    stepper = found.stepper
    q, p = stepper.canonical(z, time).T
    if stepper.network.degree == 1:
        return 2 * q, 0 * q
    return q / stepper.root, stepper.velocity((stepper.root * p)[:, None], time)[:, 0]
