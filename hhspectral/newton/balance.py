"""The harmonic equations of a nonlinear network: linear terms from their tones, and the laws from samples in time."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..core.arrays import Array
from ..core.resources import in_parallel
from ..errors import InputError
from ..harmonic.base.entries import Toned, entries_of, mixing_of, sources_of, weighed
from ..harmonic.direct.block_lu import product
from ..kernels.blocks import Entries, Mixing
from ..models.base.equation import DAMPING, MASS, STIFFNESS
from ..models.base.laws import OwnLaw, Slopes
from ..models.views.elements import Elements
from .basis import Basis, Motion
from .floating import LEAK
from .sampling import Sampling
from .system import System
from .tones import Label, Tones

Value = TypeVar("Value")
#: Per law, and per batch of its elements.
Tangent = list[list[Slopes]]
# A law's elements are evaluated in batches of about this many samples (elements times instants).
_SAMPLES_AT_ONCE = 60_000


@dataclass(frozen=True, eq=False)
class Problem:
    """A system under ``loads``: by label, the force on each own site."""

    system: System
    tones: Tones
    rates: Array
    loads: Mapping[Label, Array]
    #: A further load, on any harmonics.
    offset: Motion | None = None
    #: The derivative of the residual along the family that this problem is one of, if that is constant.
    slope: Motion | None = None
    #: Taken off the growth rate of every departure from the ``anchor``.
    shift: float = 0.0
    anchor: Motion | None = None
    _balances: dict[Basis, "Balance"] = field(default_factory=dict, init=False)

    def on(self, basis: Basis) -> "Balance":
        if basis not in self._balances:
            self._balances[basis] = Balance(self, basis)
        return self._balances[basis]


class Balance:
    """Arrays have shape (own site, harmonic)."""

    def __init__(self, problem: Problem, basis: Basis) -> None:
        self.system, self.basis, self.tones, self.rates = problem.system, basis, problem.tones, problem.rates
        self._loads, self._offset = problem.loads, problem.offset and problem.offset.on(basis).x
        self.sampling = Sampling.of(basis, self.system.margin(self.tones))
        self._turning = -1j * (basis.both_signs @ self.rates)
        self._position, self._velocity = np.ones(len(self._turning)), self._turning.copy()
        if basis.drifts:
            self._position[1], self._velocity[1] = 0, self.rates[0]
        linear = self.system.linear(self.tones.modulation)
        self.linear = self.parts(linear)
        if basis.drifts:
            source = np.full((2, len(self._turning)), -1)
            source[:, 1] = 1, 0
            mixing = mixing_of(source)
            self.linear.append((self.system.constraints, mixing._replace(weights=self.rates[0] ** 2 * mixing.weights)))
        if problem.anchor:
            shifting = [part for each in _shifted(linear, problem.shift) for part in self.parts(each)]
            self.linear += shifting
            held = self.forces_of(shifting, self.system.with_ghosts(problem.anchor.on(basis).x))
            self._offset = held if self._offset is None else held + self._offset

    def residual(self, x: Array) -> Array:
        known = self.system.with_ghosts(x)
        total = self.forces_of(self.linear, known)
        for elements in self.system.elements:
            forces = self._in_batches(elements, known, functools.partial(self._forces, elements))
            self._add(total, elements, np.concatenate(forces))
        for label, load in self._loads.items():
            total[:, self.basis.place(label)] -= load
        return self._real(total if self._offset is None else total - self._offset)

    def tangent(self, x: Array) -> Tangent:
        known = self.system.with_ghosts(x)
        return [self._in_batches(each, known, functools.partial(self._slopes, each)) for each in self.system.elements]

    def product(self, tangent: Tangent, x: Array) -> Array:
        """The Jacobian's."""
        known = self.system.with_ghosts(x)
        total = self.forces_of(self.linear, known)
        for elements, slopes in zip(self.system.elements, tangent, strict=True):
            changes = self._in_batches(elements, known, functools.partial(self._change, slopes))
            self._add(total, elements, np.concatenate(changes))
        return self._real(total)

    def tones_of(self, tangent: Tangent, labels: Array | None = None) -> dict[tuple[int, int], Toned]:
        """By law and order, what it adds to K, C or M; by default, at the tones that join the kept harmonics."""
        analyse = self.sampling.at_differences if labels is None else self.sampling.analyser(labels)
        found = {}
        for elements, slopes in zip(self.system.elements, tangent, strict=True):
            row, column, stamp = elements.stamp
            for which, order in enumerate((STIFFNESS, MASS if elements.law.is_charge else DAMPING)):
                if samples := [slope for each in slopes if (slope := each[which]) is not None]:
                    values = stamp @ np.concatenate([analyse(each) for each in samples])
                    tones = self.sampling.differences if labels is None else labels
                    found[elements.number, order] = Toned(entries_of(row, column, order, 0, values), tones)
        return found

    def parts(self, toned: Toned) -> list[tuple[Entries, Mixing]]:
        """Its operator, on the harmonics of both signs."""
        main, *drifting = _mixings(self.basis, toned.tones.tobytes())
        sources, ordinary = (self._position, self._velocity * self._position), (self._position, self._turning)
        parts = [(toned.entries, weighed(main, *sources, *ordinary))]
        if drifting:
            parts.append((toned.entries, weighed(drifting[0], self._position, self._velocity, *ordinary)))
            if (leaky := (toned.entries.order == MASS) & (self.system.floating.islands[toned.entries.row] >= 0)).any():
                leak = np.full(len(self._position), LEAK * self.rates[0])
                mixing = weighed(drifting[1], self._position, self._velocity, 0 * leak, leak)
                parts.append((Entries(*(each[leaky] for each in toned.entries)), mixing))
        return parts

    def check_derivatives(self, x: Array) -> None:
        known, fault = self.system.with_ghosts(x), None
        try:
            for elements in self.system.elements:
                if isinstance(law := elements.law, OwnLaw):
                    self._in_batches(elements, known, lambda _, __, u, v, check=law.check_derivative: check(u, v))  # type: ignore[misc]
        except InputError as error:
            fault = error
        for each in filter(None, self.system.comm.gather(fault)):  # it may show on one rank's sites alone
            raise each

    def forces_of(self, parts: list[tuple[Entries, Mixing]], known: Array) -> Array:
        return product(parts, self.basis.two_sided(known), len(self.basis), self.system.count)

    def _in_batches(
        self, elements: Elements, known: Array, task: Callable[[int, slice, Array, Array], Value]
    ) -> list[Value]:
        """``task(batch, part, u, v)`` on as many elements at a time as stay in the cache."""
        x, law, samples = elements.incidence @ known, elements.law, self.sampling.shape[0] * self.sampling.shape[1]
        size, own = max(_SAMPLES_AT_ONCE // samples, 1), slice(len(self.basis))

        def run(batch: int) -> Value:
            chosen = slice(batch * size, (batch + 1) * size)
            u = self.sampling.samples(x[chosen] * self._position[own] if self.basis.drifts else x[chosen])
            v = self.sampling.samples(x[chosen] * self._velocity[own]) if law.needs_velocity else u
            with np.errstate(all="ignore"):  # a step that goes too far is taken back
                return task(batch, chosen, u, v)

        work = 0 if isinstance(law, OwnLaw) else 10 * samples * len(x)
        found = in_parallel(lambda first, last: [*map(run, range(first, last))], -(-len(x) // size), work)
        return [each for part in found for each in part]

    def _forces(self, elements: Elements, _: int, part: slice, u: Array, v: Array) -> Array:
        return self.sampling.harmonics(elements.law.strength_at(self._phases, part) * elements.law.shape(u, v, part))

    def _slopes(self, elements: Elements, _: int, part: slice, u: Array, v: Array) -> Slopes:
        strength = elements.law.strength_at(self._phases, part)
        with_position, with_velocity = (
            None if each is None else strength * each for each in elements.law.slopes(u, v, part)
        )
        return with_position, with_velocity

    def _change(self, slopes: list[Slopes], batch: int, _: slice, u: Array, v: Array) -> Array:
        terms = [slope * each for slope, each in zip(slopes[batch], (u, v), strict=True) if slope is not None]
        return self.sampling.harmonics(sum(terms[1:], terms[0]))

    def _add(self, total: Array, elements: Elements, amplitudes: Array) -> None:
        forces = elements.spread @ amplitudes
        if elements.law.is_charge:
            leak = LEAK * self.rates[0] * forces[:, 0] * (self.system.floating.islands >= 0)
            forces *= self._turning[: len(self.basis)]
            forces[:, 0] += leak * self.basis.drifts
        forces[:, 1 : self.basis.constants] = 0
        total += forces

    def _real(self, total: Array) -> Array:
        total.imag[:, : self.basis.constants] = 0
        return total

    @cached_property
    def _phases(self) -> Array:
        return self.sampling.phases(self.tones.modulation)


@functools.lru_cache(maxsize=32)
def _mixings(basis: Basis, tones: bytes) -> list[Mixing]:
    """Among the harmonics; and where there is a drift, from that, and from all velocities to the mean."""
    source = sources_of(np.frombuffer(tones, int).reshape(-1, 2), basis.both_signs)
    to_mean = np.where(np.arange(source.shape[1]) == 0, np.where(source == 0, 1, source), -1)
    tables = [source, *[np.where(source == 0, 1, -1), to_mean] * basis.drifts]
    return [mixing_of(each, len(basis)) for each in tables]


def _shifted(linear: Toned, shift: float) -> list[Toned]:
    """What d/dt + shift, in place of d/dt, adds to K and C."""
    terms = []
    for order, lower, factor in ((DAMPING, STIFFNESS, shift), (MASS, DAMPING, 2 * shift), (MASS, STIFFNESS, shift**2)):
        row, column, _, tone, values = (each[linear.entries.order == order] for each in linear.entries)
        terms.append(Toned(entries_of(row, column, lower, tone, factor * values), linear.tones))
    return terms
