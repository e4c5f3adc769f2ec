"""Whole periods by the Taylor series, which keeps all the coupling between the signs of frequency."""

import copy
import itertools
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...models.base.equation import Patch
from ...models.kinds.network import Network
from ...models.views.pieces import pieces_of
from ...models.views.subdomain import Subdomain
from ..base.links import Links
from ..envelope.integrator import Drive
from ..taylor.probing import probed_blocks
from ..taylor.propagator import Propagator
from ..taylor.stepped import SteppedPropagator, propagator_for
from .stepper import Effort, PeriodStepper, own_masses

# A step changes the state by at most six e-foldings, so a stage of this many steps cannot overflow.
_STEPS_PER_STAGE = 50
# With more e-foldings of growth or decay in a period, the motion is rescaled by a ``drift``.
_LARGEST_EXPONENT = 200


class TaylorStepper(PeriodStepper):
    """Uses Y = −i, and M_jj(0) q' in place of the momentum. The two agree for a diagonal mass at whole periods."""

    def __init__(self, network: Network, subdomain: Subdomain, tol: float, frequency: float = 0.0) -> None:
        super().__init__(network, subdomain, tol)
        self.propagator, self._stages = propagator_for(subdomain, tol, frequency), 1
        self._masses = _masses_at_start(network, subdomain, self.propagator)[:, None]
        #: Shape (2, own site, 1): multiplies (q, q').
        self.units = np.array([self.root, self._masses[:, 0] / self.root])[:, :, None]

    def advance(self, z: Array, start: float, stop: float, drive: Drive | None = None) -> Array:
        states = self.canonical(z).reshape(math.prod(z.shape[:-2]), *z.shape[-2:])
        parts = np.ascontiguousarray(states.T).view(float) / self.units
        if drive is not None:  # the real and the imaginary part of each state
            drive = drive._replace(values=np.outer(drive.values * self.root, [0.5, -0.5j] * len(states)))
        moved = self._moved(self.propagator, parts, start, stop, drive) * self.units
        return self.coordinates(np.ascontiguousarray(moved).view(complex).T).reshape(z.shape)

    def advance_real(self, state: Array, periods: int) -> Array:
        """Advance real ``canonical`` values, of shape (2, own site, column), by that many ``periods``."""
        return self._moved(self.propagator, state / self.units, 0, periods, None) * self.units

    def finer(self) -> Self:
        other = copy.copy(self)
        other.propagator = self.propagator.finer()
        return other

    def for_drives(self, drives: Sequence[Drive], tol: float) -> Self:
        return type(self)(self.network, self.subdomain, tol, max(abs(each.frequency) for each in drives))

    def keep_representable(self) -> None:
        """If one period could overflow or underflow, set a ``drift`` that prevents it."""
        comm, stages = self.subdomain.comm, math.ceil(self.propagator.steps / _STEPS_PER_STAGE)
        if stages < 2:
            return
        state = np.random.default_rng([5, self.subdomain.first]).normal(size=(2, self.subdomain.count, 1))
        length, exponent = self.network.period / stages, 0.0
        for stage in range(stages):
            state /= comm.norm(state)
            state = self.propagator.advance(state / self.units, stage * length, (stage + 1) * length) * self.units
            exponent += math.log(comm.norm(state))
        if abs(exponent) > _LARGEST_EXPONENT:
            self.drift, self._stages = exponent / self.network.period, stages

    def kicks(self, patch: Patch | None, members: Array, shells: Array, effort: Effort) -> list[Array]:
        propagator, units, links = self.propagator, self.units, self.links
        if patch is not None:
            local, root = Subdomain(patch), np.sqrt(self.network.impedance(patch.sites))
            pieces = [each.on(patch.sites) for each in pieces_of(self.subdomain.equation)]
            propagator, links = propagator_for(local, self.tol, pieces=pieces), Links(local)
            units = np.array([root, _masses_at_start(self.network, local, propagator) / root])[:, :, None]

        def move(state: Array) -> Array:
            return self._moved(propagator, state / units, 0, 1, None) * units

        most_runs = effort.most_columns * self.network.size / links.size
        if (blocks := probed_blocks(move, links, members, shells, most_runs)) is None:
            return []
        q, p = (blocks @ np.array([0.5, -0.5j])).T
        return [q + 1j * p, q - 1j * p]

    def velocity(self, momentum: Array, time: float = 0.0) -> Array:
        return momentum / self._masses

    def momentum(self, velocity: Array) -> Array:
        return velocity * self._masses

    def _moved(
        self, by: Propagator | SteppedPropagator, state: Array, start: float, stop: float, drive: Drive | None
    ) -> Array:
        times = np.linspace(start, stop, self._stages + 1) * self.network.period
        force, frequency = drive or (None, 0.0)
        for begin, end in itertools.pairwise(times):
            state = by.advance(state, begin, end, drive=force, frequency=frequency)
            state = state * math.exp(-self.drift * (end - begin)) if self.drift else state
        return state


def _masses_at_start(network: Network, subdomain: Subdomain, by: Propagator | SteppedPropagator) -> Array:
    return by.masses_before() if isinstance(by, SteppedPropagator) else own_masses(network, subdomain)


class RecastStepper(TaylorStepper):
    """Steps by the Taylor series, which couples the signs of frequency, in the coordinates of a ``split`` stepper."""

    def __init__(self, split: PeriodStepper, tol: float) -> None:
        super().__init__(split.network, split.subdomain, tol)
        self._split = split

    def apply(self, z: Array) -> Array:
        plain = self.coordinates(self._split.canonical(self._split.dressed(z)))
        return self._split.coordinates(self.canonical(super().apply(plain)))
