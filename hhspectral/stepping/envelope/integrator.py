"""Time stepping of the motions of positive frequency, in steps that span many oscillations.

Far above w, the two signs of frequency are coupled only exponentially weakly. Each motion of positive frequency is
then fixed by its part u, and carries along a small part v of the other sign. ``collocation`` steps each site's own
envelope; sweeps over the sites add the bonds. An equation of first order has one sign only, and v = 0.

Times are in periods, and states have shape (column, own site).
"""

import copy
import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.resources import in_parallel
from ...kernels import collocation as kernels
from ...kernels.collocation import Scratch, Step
from ...models.views.subdomain import Subdomain
from .collocation import Rule, as_blocks, rule
from .step_tables import StepTables

# A start needs to span this many radians, or it mistakes the other sign of frequency for a smooth envelope.
_START_RADIANS = 28.0
# The most sweeps over the sites that one step or start may use to add the bonds.
_MOST_SWEEPS = 14
# From this many sites on, threads share the sites of a single state.
_SHARED_SITES = 20_000
# Tables that are not kept are formed in batches of about this many bytes. ``forget_large_tables`` drops larger ones.
_FORMED_BYTES = 2e7
# The most bytes of tables that are kept from one period to the next.
_KEPT_BYTES = 2e9
# A kick's steps are allowed this many times their share of the error, as the calibration is for the worst case.
_LENIENCY = 8
# Where the bonds act by more than this many radians in a step, much of a kick is scattered back inwards.
_STRONG_STEP = 1.0
# About this share of a site's bonds then carries it one hop further in.
_INWARD_SHARE = 0.25
# The work of updating one site in one sweep, in multiplications as ``in_parallel`` counts them.
_VISIT_WORK = 60


class Drive(NamedTuple):
    """The force ``values``·e^{-i·frequency·t} on the own sites."""

    values: Array
    frequency: float


class EnvelopeIntegrator:
    """Advances u by steps that are exactly linear in the state. Under MPI, calls are collective.

    ``allowed`` is the error per period that the sweeps may leave. Bonded sites differ in their ``colours``.
    ``carrier`` is the lowest mean frequency of a site.
    """

    def __init__(
        self, subdomain: Subdomain, tables: StepTables, colours: Array, carrier: float, steps: int, allowed: float
    ) -> None:
        self.subdomain, self.tables, self.steps, self._allowed = subdomain, tables, steps, allowed
        self._period, self._first_order = subdomain.equation.period, subdomain.equation.degree == 1
        self._order = np.argsort(colours, kind="stable").astype(np.int32)
        self._colour_ends = np.searchsorted(
            colours[self._order], np.arange(subdomain.comm.max(colours.max(initial=0)) + 2)
        )
        self._carrier, self._span = carrier, 1.0
        self._room = room_for_tables(subdomain)
        #: For a run that is made only once. Fresh memory for large tables would cost more than forming them does.
        self.is_sparing = False
        self._kept: dict[tuple[float, ...], list[Step]] = {}

    def with_steps(self, steps: int, span: float = 1.0) -> "EnvelopeIntegrator":
        """A copy with that many ``steps`` per period, and with starts that are ``span`` times as wide as usual."""
        other = copy.copy(self)
        other.steps, other._span = steps, span
        other._kept = {key: kept for key, kept in self._kept.items() if len(key) == 2}
        for name in ("_step_errors", "_start_errors"):
            vars(other).pop(name, None)
        return other

    def on(self, subdomain: Subdomain, tables: StepTables) -> "EnvelopeIntegrator":
        """A copy that computes ``kicks`` on a patch of the network. Run this integrator first, to calibrate it."""
        other = copy.copy(self)
        other.subdomain, other.tables, other._kept = subdomain, tables, {}
        return other

    def forget_large_tables(self) -> None:
        self._kept = {
            key: kept for key, kept in self._kept.items() if len(kept) * self.tables.bytes_per_step < _FORMED_BYTES
        }

    def own_ratio(self, time: float) -> Array:
        """Y = p/q of each site, were it alone."""
        if self._first_order:
            return np.full(self.subdomain.count, -1j)
        return self._start(time).carried[self.tables.wiring.kind, 1, 0]

    def companion(self, u: Array, time: float, drive: Drive | None = None) -> Array:
        """The v that goes with u."""
        return self._parts(self._started(u, time, drive), time)[1]

    def advance(self, u: Array, start: float, stop: float, drive: Drive | None = None) -> tuple[Array, Array]:
        """u at ``stop``, and the v that the steps left there."""
        states, whole = self._started(u, start, drive), math.floor(stop - start + 1e-9)
        for number in range(whole + (stop - start - whole > 1e-9)):
            begin, length = start + number, 1.0 if number < whole else stop - start - whole
            for time, step in self._steps(begin, length):
                width = length / self._count(length)
                self._take(states, step, rule(is_start=False), time, width, len(self._step_errors), drive)
        return self._parts(states, stop)

    def _parts(self, states: Array, time: float) -> tuple[Array, Array]:
        by_site = np.empty_like(states)
        by_site[:, self._order] = states
        return self._split(by_site, self.own_ratio(time))

    def kicks(self, members: Array, shells: Array, share: float) -> tuple[Array, Array]:
        """Start from u = 1 at the centre of each ball; return u on its members after a period, and v at the start.

        The faint outer parts of each motion are skipped, at a cost of about that ``share`` of the allowed error.
        """
        tables, state = self.tables, np.zeros((len(members), 2), complex)
        state[shells[:, 0], 0], ratio = 1, self.own_ratio(0.0)[members[:0] if self._first_order else members]

        def take(step: Step, kind: Rule, errors: list[float], allowed: float, spread: tuple[float, float]) -> None:
            floors = (allowed / np.minimum.accumulate([1.0, sum(spread) + 1e-16, *errors[:-1]])) ** 2

            def run(first: int, last: int) -> None:
                scratch = tables.scratch(kind)
                kernels.step_kicks(tables.wiring, step, scratch, members, shells[first:last], state, floors, spread)

            in_parallel(run, len(shells), _VISIT_WORK * len(members))

        rate, allowed = tables.bond_rate(self._carrier), share * self._allowed
        if not self._first_order:
            take(self._start(0.0), rule(is_start=True), self._start_errors, allowed, (0.0, rate / self._carrier))
        companion = self._split(state, ratio)[1]
        spread = rate * self._period / self.steps, 0.0 if self._first_order else rate / (2 * self._carrier)
        errors, leniency = self._step_errors, _LENIENCY
        if spread[0] > _STRONG_STEP:
            errors, leniency = _with_inward_motion(errors, spread[0]), 1
        for _, step in self._steps(0.0, 1.0):
            take(step, rule(is_start=False), errors, allowed * min(leniency / self.steps, 0.8), spread)
        return self._split(state, ratio)[0], companion

    def _split(self, states: Array, ratio: Array) -> tuple[Array, Array]:
        """u and v, from q and p along the last axis."""
        q, p = states[..., 0], states[..., 1]
        if self._first_order:
            return q, np.zeros(q.shape, complex)
        v = (p - ratio * q) / (-2j * ratio.imag)
        return q - v, v

    @property
    def _width(self) -> float:
        """The span of time over which a start is collocated, in periods."""
        return self._span * max(_START_RADIANS / (self._carrier * self._period), 1 / (self.steps + 4))

    def _count(self, length: float) -> int:
        return max(math.ceil(length * self.steps - 1e-9), 1)

    def _start(self, time: float) -> Step:
        key = (round(time % 1, 12) % 1, self._width)
        if key not in self._kept:
            self._keep(
                key, self.tables.steps(rule(is_start=True), np.array([time % 1 * self._period]), key[1] * self._period)
            )
        return self._kept[key][0]

    def _steps(self, start: float, length: float) -> Iterator[tuple[float, Step]]:
        """Yield the time at which each step begins, and its tables."""
        count, key = self._count(length), (round(start % 1, 12) % 1, round(length, 12), self.steps)
        offsets, size = length * np.arange(count) / count, self.tables.bytes_per_step + 1

        def formed(chosen: Array) -> list[Step]:
            times = (start % 1 + chosen) * self._period
            return self.tables.steps(rule(is_start=False), times, length / count * self._period)

        batches = np.array_split(offsets, min(math.ceil(count * size / _FORMED_BYTES), count))
        if key not in self._kept and count * size < (_FORMED_BYTES if self.is_sparing else self._room):
            self._keep(key, [step for batch in batches for step in formed(batch)])
        if key in self._kept:
            yield from zip(start + offsets, self._kept[key], strict=True)
        else:
            for batch in batches:
                yield from zip(start + batch, formed(batch), strict=True)

    def _keep(self, key: tuple[float, ...], steps: list[Step]) -> None:
        if sum(sum(part.nbytes for part in kept[0]) * len(kept) + 1e5 for kept in self._kept.values()) > self._room:
            self._kept.clear()
        self._kept[key] = steps

    def _started(self, u: Array, time: float, drive: Drive | None) -> Array:
        """The states that belong to ``u``, with shape (column, own site in the order of the sweeps, q or p)."""
        states = np.zeros((*u.shape, 2), complex)
        states[:, :, 0] = u[:, self._order]
        if not self._first_order:
            self._take(
                states, self._start(time), rule(is_start=True), time, self._width, len(self._start_errors), drive
            )
        return states

    def _take(
        self, states: Array, step: Step, kind: Rule, time: float, width: float, sweeps: int, drive: Drive | None
    ) -> None:
        tables, count = self.tables, self.subdomain.count

        def scratch() -> Scratch:
            made = tables.scratch(kind, None if drive is None else drive.values)
            if drive is not None:
                turn = drive.frequency * self._period
                made.wave[:] = as_blocks(np.exp(-1j * turn * time) * np.exp(-1j * turn * width * kind.nodes))
            return made

        def whole_states(first: int, last: int) -> None:
            kernels.step_states(tables.wiring, step, scratch(), self._order, states[first:last], sweeps)

        if self.subdomain.comm.size == 1 and (count < _SHARED_SITES or len(states) > 1):
            in_parallel(whole_states, len(states), _VISIT_WORK * count * sweeps * len(states))
            return
        shared = scratch()
        for state in states:
            shared.outputs.fill(0)
            for sweep in range(sweeps + 1):
                for begin, end in zip(self._colour_ends, self._colour_ends[1:], strict=False):
                    visit = partial(
                        self._visit, step, shared, self._order[begin:end], state[begin:end], sweep == sweeps
                    )
                    in_parallel(visit, end - begin, _VISIT_WORK * (end - begin))
                    if sweep < sweeps:
                        shared.outputs[count:] = self.subdomain.halo(shared.outputs[:count])

    def _visit(
        self, step: Step, shared: Scratch, sites: Array, state: Array, finish: bool, first: int, last: int
    ) -> None:
        own = shared._replace(inputs=np.empty_like(shared.inputs))
        kernels.visit(self.tables.wiring, step, own, sites, state, int(first), int(last), finish)

    @cached_property
    def _step_errors(self) -> list[float]:
        time = self.tables.time_of_strongest_bonds() - self._period / (2 * self.steps)
        (step,) = self.tables.steps(rule(is_start=False), np.array([time]), self._period / self.steps)
        return self._sweep_errors(step, rule(is_start=False), 1.5 * self._allowed / self.steps)

    @cached_property
    def _start_errors(self) -> list[float]:
        return (
            [] if self._first_order else self._sweep_errors(self._start(0.0), rule(is_start=True), self._allowed / 10)
        )

    def _sweep_errors(self, step: Step, kind: Rule, allowed: float) -> list[float]:
        """The errors that 1, 2, … sweeps leave on a random state, up to the first that is small enough."""
        probe, errors = random_phases(self.subdomain)[:, :, None] * np.array([1, -1j]), list[float]()

        def after(sweeps: int) -> Array:
            states = probe.copy()
            self._take(states, step, kind, 0.0, 0.0, sweeps, None)
            return states

        latest = after(1)
        while len(errors) < _MOST_SWEEPS and (not errors or errors[-1] > max(allowed, 2e-15)):
            earlier, latest = latest, after(len(errors) + 2)
            errors.append(float(self.subdomain.comm.max(abs(latest - earlier).max(initial=0))))
        return errors


def _with_inward_motion(errors: list[float], radians: float) -> list[float]:
    """A kick's sweeps run outwards, so each carries motion only one hop inwards; calibrated ones carry it two."""
    inward = np.cumprod(_INWARD_SHARE * radians / np.arange(1, len(errors) + 3))
    return np.maximum(inward, [*errors, 0.0, 0.0]).tolist()


def room_for_tables(subdomain: Subdomain) -> float:
    """The bytes available for keeping tables. Tables that need more are formed anew in every period."""
    return min(_KEPT_BYTES, 0.1 * subdomain.comm.memory_per_rank())


def random_phases(subdomain: Subdomain) -> Array:
    """One state of unit entries with random phases, which is the same on any number of ranks."""
    turns = np.random.default_rng(6).random(subdomain.equation.size)[subdomain.first : subdomain.last]
    return np.exp(2j * np.pi * turns)[None]
