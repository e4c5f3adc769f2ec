"""Whole periods of complex states (u, v), by the Taylor series or by the envelope.

States have shape (…, own site, 2), and times are in periods. Under MPI, calls are collective.
"""

import copy
import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..core.arrays import Array
from ..errors import ConvergenceError
from ..models.balance import gyroscopic_momentum
from ..models.bounds import Bounds
from ..models.canonical_rows import CanonicalRows
from ..models.equation import MASS, Patch
from ..models.network import Network
from ..models.subdomain import Subdomain
from .envelope import Drive
from .envelope_choice import Checked, envelope_for, envelope_for_drives, may_split
from .inverse_mass import InverseMass
from .links import Links
from .propagator import Propagator
from .step_tables import StepTables

#: For ``period_stepper``: building the sparse map is about as much work as this many periods.
MAP_PERIODS = 200
# A step changes the state by at most six e-foldings.
_STEPS_PER_STAGE, _LARGEST_EXPONENT = 50, 200
_NUMBERS_AT_ONCE, _MOST_ROUNDS = 20_000_000, 30


class Effort(NamedTuple):
    most_columns: float = math.inf  # integrations of the whole network, or as much work
    share: float = 1.0  # of the tolerance, for leaving out the far ends of each motion


class PeriodStepper(ABC):
    """A state stands for (√Z q, p/√Z) = (u + v, Y u + Y* v)/√2, where Y is about −i. Drives are forces over √Z.

    ``tol`` is the error allowed in one period, relative to the state.
    """

    #: Whether u and v move apart from each other. Each then also carries along a little of the other.
    is_split = False
    #: The motion is multiplied by e^{-drift·t}.
    drift = 0.0

    def __init__(self, network: Network, subdomain: Subdomain, tol: float) -> None:
        self.network, self.subdomain, self.tol = network, subdomain, tol
        self.root = np.sqrt(network.impedance(subdomain.sites))

    @property
    def links(self) -> Links:
        return self.subdomain.derived(Links)

    @cached_property
    def rows(self) -> CanonicalRows:
        return _canonical_rows(self.subdomain, self.root, self.subdomain, self.tol)

    @property
    def left_out(self) -> float:
        """A bound on the error per period that ``finer`` shares, and so does not show."""
        return 0.0

    def apply(self, z: Array) -> Array:
        return self.advance(z, 0, 1)

    @abstractmethod
    def advance(self, z: Array, start: float, stop: float, drive: Drive | None = None) -> Array: ...

    @abstractmethod
    def finer(self) -> Self:
        """The same with more steps, so that their difference shows the error."""

    @abstractmethod
    def for_drives(self, drives: Sequence[Drive], tol: float) -> Self | None:
        """One that resolves these drives too, in the same coordinates."""

    @abstractmethod
    def kicks(self, patch: Patch | None, members: Array, shells: Array, effort: Effort) -> list[Array]:
        """For u = 1 at the centre of each ball: u on its members after a period, and v. If split, v is the companion.

        ``members`` are numbered within any ``patch``. Nothing, if that takes too much ``effort``.
        """

    def own_ratio(self, time: float = 0.0) -> Array:
        """Y."""
        return np.full(self.subdomain.count, -1j)

    def dressed(self, z: Array, time: float = 0.0, drive: Drive | None = None) -> Array:
        """With what u and v carry along."""
        return z

    def canonical(self, dressed: Array, time: float = 0.0) -> Array:
        """√Z q and p/√Z, along the last axis."""
        ratio, u, v = self.own_ratio(time), dressed[..., 0], dressed[..., 1]
        return np.stack([u + v, ratio * u + ratio.conj() * v], axis=-1) / math.sqrt(2)

    def coordinates(self, canonical: Array, drive: Drive | None = None) -> Array:
        """The state that has these values at time 0."""
        ratio, q, p = self.own_ratio(), canonical[..., 0], canonical[..., 1]
        v = (p - ratio * q) / (-2j * ratio.imag)
        z = wanted = math.sqrt(2) * np.stack([q - v, v], axis=-1)
        comm, earlier = self.subdomain.comm, math.inf
        for _ in range(_MOST_ROUNDS * self.is_split):
            change = wanted - self.dressed(z, 0.0, drive)
            z, size = z + change, comm.norm(change)
            if size <= 1e-14 * comm.norm(z) or size > earlier:
                break
            earlier = size
        return z

    def shapes(self, z: Array) -> Array:
        """Columns (α, α*)/√2 of the canonical amplitude, end to end, from states of shape (column, own site, 2)."""
        q, p = self.canonical(self.dressed(z)).T
        p = p + self._turning(q)
        return np.concatenate([q + 1j * p, q - 1j * p]) / math.sqrt(2)

    def states(self, shapes: Array) -> Array:
        """The reverse."""
        u, v = np.split(shapes / math.sqrt(2), 2)
        return self.coordinates(np.array([u + v, -1j * (u - v) - self._turning(u + v)]).T)

    def _turning(self, q: Array) -> Array | float:
        """What a gyroscopic force adds to the canonical momentum."""
        subdomain, root = self.subdomain, self.root[:, None]
        if subdomain.equation.degree == 1:
            return 0.0
        return gyroscopic_momentum(self.network, q / root, subdomain.sites, subdomain.comm) / root

    def velocity(self, momentum: Array, time: float = 0.0) -> Array:
        """q' from p, with the sites as the first of two axes."""
        return momentum / _own_masses(self.network, self.subdomain)[:, None]

    def momentum(self, velocity: Array) -> Array:
        """The reverse, at time 0."""
        return velocity * _own_masses(self.network, self.subdomain)[:, None]


class TaylorStepper(PeriodStepper):
    """Y = −i. In place of the momentum it has M_jj(0) q', which is the same for a diagonal mass at whole periods."""

    def __init__(self, network: Network, subdomain: Subdomain, tol: float, frequency: float = 0.0) -> None:
        super().__init__(network, subdomain, tol)
        self.propagator, self._stages = Propagator(subdomain, tol=tol, frequency=frequency), 1
        #: Shape (2, own site, 1): multiplies (q, q').
        self.units = np.array([self.root, _own_masses(network, subdomain) / self.root])[:, :, None]

    def advance(self, z: Array, start: float, stop: float, drive: Drive | None = None) -> Array:
        states = self.canonical(z).reshape(math.prod(z.shape[:-2]), *z.shape[-2:])
        parts = np.ascontiguousarray(states.T).view(float) / self.units
        if drive is not None:  # the real and the imaginary part of each state
            drive = drive._replace(values=np.outer(drive.values * self.root, [0.5, -0.5j] * len(states)))
        moved = self._moved(self.propagator, parts, start, stop, drive) * self.units
        return self.coordinates(np.ascontiguousarray(moved).view(complex).T).reshape(z.shape)

    def advance_real(self, state: Array, periods: int) -> Array:
        """For real ``canonical`` values of shape (2, own site, column)."""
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
        """Sites that are far apart are kicked in the same integration."""
        propagator, units, links = self.propagator, self.units, self.links
        if patch is not None:
            local, root = Subdomain(patch), np.sqrt(self.network.impedance(patch.sites))
            propagator, links = Propagator(local, tol=self.tol), Links(local)
            units = np.array([root, _own_masses(self.network, local) / root])[:, :, None]
        centres = members[shells[:, 0]]
        colour = links.colours(2 * (shells.shape[1] - 2), centres)
        count = int(colour.max()) + 1
        if 2 * count * links.size > effort.most_columns * self.network.size:
            return []
        colours, blocks = np.repeat(colour, shells[:, -1] - shells[:, 0]), np.empty((len(members), 2, 2))
        batch = max(8, _NUMBERS_AT_ONCE // links.size // 32 * 8)
        for first in range(0, count, batch):
            kicks = np.zeros((2, links.size, min(batch, count - first), 2))
            now, reached = (np.flatnonzero((each >= first) & (each < first + batch)) for each in (colour, colours))
            kicks[0, centres[now], colour[now] - first, 0] = kicks[1, centres[now], colour[now] - first, 1] = 1
            moved = self._moved(propagator, kicks.reshape(2, links.size, -1) / units, 0, 1, None) * units
            blocks[reached] = moved.reshape(kicks.shape)[:, members[reached], colours[reached] - first].swapaxes(0, 1)
        q, p = (blocks @ np.array([0.5, -0.5j])).T
        return [q + 1j * p, q - 1j * p]

    def _moved(self, by: Propagator, state: Array, start: float, stop: float, drive: Drive | None) -> Array:
        times = np.linspace(start, stop, self._stages + 1) * self.network.period
        force, frequency = drive or (None, 0.0)
        for begin, end in itertools.pairwise(times):
            state = by.advance(state, begin, end, drive=force, frequency=frequency)
            state = state * math.exp(-self.drift * (end - begin)) if self.drift else state
        return state


class EnvelopeStepper(PeriodStepper):
    """v* moves as u does. A drive goes wholly to u."""

    is_split = True

    def __init__(self, network: Network, subdomain: Subdomain, tol: float) -> None:
        super().__init__(network, subdomain, tol)
        self._inverse_mass = InverseMass(subdomain, kept=64)
        self.checked: Checked

    def advance(self, z: Array, start: float, stop: float, drive: Drive | None = None) -> Array:
        return self._on_both(lambda u, push: self.checked.integrator.advance(u, start, stop, push)[0], z, drive)

    @property
    def left_out(self) -> float:
        return self.checked.error

    def dressed(self, z: Array, time: float = 0.0, drive: Drive | None = None) -> Array:
        carried = self._on_both(lambda u, push: self.checked.integrator.companion(u, time, push), z, drive)
        return z + carried[..., ::-1]

    def own_ratio(self, time: float = 0.0) -> Array:
        return self.checked.integrator.own_ratio(time)

    def finer(self) -> Self:
        return self._with(dataclasses.replace(self.checked, integrator=self.checked.finer))

    def for_drives(self, drives: Sequence[Drive], tol: float) -> Self | None:
        checked = envelope_for_drives(self.checked, list(drives), tol)
        return None if checked is None else self._with(checked)

    def kicks(self, patch: Patch | None, members: Array, shells: Array, effort: Effort) -> list[Array]:
        integrator = self.checked.integrator
        if patch is not None:
            local, root = Subdomain(patch), np.sqrt(self.network.impedance(patch.sites))
            integrator = integrator.on(local, StepTables(local, _canonical_rows(local, root, self.subdomain, self.tol)))
        return list(integrator.kicks(members, shells, effort.share))

    def velocity(self, momentum: Array, time: float = 0.0) -> Array:
        if self.subdomain.equation.degree == 1 or (self.network.diagonal_lead and time % 1 == 0):
            return super().velocity(momentum)
        return self._inverse_mass(momentum, time)

    def momentum(self, velocity: Array) -> Array:
        if self.network.diagonal_lead:
            return super().momentum(velocity)
        return (self.network.matrix_at(MASS, 0.0) @ self.subdomain.comm.concatenate(velocity))[self.subdomain.sites]

    def _with(self, checked: Checked) -> Self:
        other = copy.copy(self)
        other.checked = checked
        return other

    def _on_both(self, action: Callable[[Array, Drive | None], Array], z: Array, drive: Drive | None) -> Array:
        states = z.reshape(math.prod(z.shape[:-2]), *z.shape[-2:])
        u, v = states[..., 0], states[..., 1].conj()
        if drive is not None:  # with one sign of frequency, the equation is that of α = √2 u
            drive = drive._replace(values=drive.values * 2 ** (self.subdomain.equation.degree - 1.5))
        if not self.subdomain.comm.max(bool(v.any())):
            u = action(u, drive)
        elif drive is None:
            u, v = np.split(action(np.concatenate([u, v]), None), 2)
        else:
            u, v = action(u, drive), action(v, None)
        return np.stack([u, v.conj()], axis=-1).reshape(z.shape)


class RecastStepper(TaylorStepper):
    """The Taylor series, with all its coupling between the signs of frequency, in the coordinates of a split one."""

    def __init__(self, split: PeriodStepper, tol: float) -> None:
        super().__init__(split.network, split.subdomain, tol)
        self._split = split

    def apply(self, z: Array) -> Array:
        plain = self.coordinates(self._split.canonical(self._split.dressed(z)))
        return self._split.coordinates(self.canonical(super().apply(plain)))


def period_stepper(network: Network, subdomain: Subdomain, tol: float, periods: float = MAP_PERIODS) -> PeriodStepper:
    """The quicker one for about that many ``periods``. ``subdomain`` may be that of the rotating-wave model."""
    if stepper := envelope_stepper(network, subdomain, tol, periods if subdomain.equation.degree == 2 else math.inf):
        return stepper
    if subdomain.equation.degree == 1:
        raise ConvergenceError(
            "the rotating-wave model changes too much within one period to be stepped accurately. Raise w, or tol"
        )
    return TaylorStepper(network, subdomain, tol)


def envelope_stepper(network: Network, subdomain: Subdomain, tol: float, periods: float) -> EnvelopeStepper | None:
    if not may_split(subdomain):
        return None
    stepper = EnvelopeStepper(network, subdomain, tol)
    if not (checked := envelope_for(subdomain, stepper.rows, stepper.links, tol, periods)):
        return None
    stepper.checked = checked
    return stepper


def _canonical_rows(part: Subdomain, root: Array, whole: Subdomain, tol: float) -> CanonicalRows:
    """The rotating-wave model is in those units already."""
    return CanonicalRows.of(part, root ** (part.equation.degree - 1), Bounds.of(whole).fastest or 1.0, tol)


def _own_masses(network: Network, subdomain: Subdomain) -> Array:
    """M_jj at time 0."""
    terms = subdomain.rows.onsite if subdomain.equation.degree == 2 else network.rows(subdomain.sites).onsite
    return sum((2 if tone else 1) * part.real for (order, tone), part in terms.items() if order == MASS)  # type: ignore[return-value]
