"""The motion of a dense equation that may be stiff, massless in part, switched or kicked.

Where the coefficients are constant and every motion has inertia, a piece of the period is one matrix exponential.
Otherwise it takes implicit steps, which are short only for as long as fast motions last.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ...core.arrays import Array
from ...errors import InputError
from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.base.frozen_motion import FrozenMotion, inertial_axes
from ...models.base.matrices import is_positive_definite
from ...models.base.timeline import Timeline
from ..base.scaled import Scaled
from .radau import NODES, STAGES, Steps, graded_steps, radians_per_step, solve_steps, step_work

# A transient whose rate times the period exceeds this is taken as instant, and does not set the step.
_INSTANT = 1e9
# The rates are sampled in up to this many pieces of the period; in proportionally fewer beyond 10 sites.
_FROZEN_SAMPLES = 32
# Steps are solved in batches of about this many numbers, to limit memory.
_NUMBERS_AT_ONCE = 2_000_000
# A period that needs more steps than this counts as infinite work.
_MOST_STEPS = 2_000_000
# With more pieces in a period, the work is estimated without laying out each piece's steps.
_MOST_COUNTED_PIECES = 200
# Condensing fewer coordinates than this out of a step saves no time.
_FEWEST_FOLLOWERS = 4
# They are condensed only if each of their motions has this share of its sites' own stiffness.
_FIRM = 1e-8


class DenseMotion:
    """The state is x, where q = ``basis`` · x, followed by the momenta of the first ``heavy`` coordinates of x.

    The other coordinates have no mass. ``roots`` are √Z, which makes x and the momenta about equally large. Oscillation
    faster than ``top`` is not followed. For coupled modes, the state leaves out the factor e^{-i·carrier·t}.
    """

    def __init__(self, timeline: Timeline, roots: Array, top: float = math.inf) -> None:
        self.given, self.top, self.carrier = timeline.dense(), top, 0.0
        axes, self.heavy = inertial_axes(self.given.mean(MASS) / np.outer(roots, roots))
        self.basis, self.inverse, self.size = axes / roots[:, None], axes.conj().T * roots, len(roots)
        is_turned = self.heavy and (self.heavy < self.size or np.count_nonzero(axes) > self.size)
        self.timeline = (
            self.given.projected(self.basis)
            if is_turned
            else self.given.mapped(lambda each: each / np.outer(roots, roots))
        )
        for matrix in self.timeline.matrices(MASS):
            matrix[self.heavy :] = matrix[:, self.heavy :] = 0
        if timeline.degree == 1:
            own = self.timeline.mean(STIFFNESS).diagonal().real
            self.carrier = float(own.max() + own.min()) / 2
            self.timeline.tones[STIFFNESS, 0] -= self.carrier * np.eye(self.size)
        if (
            any(
                abs(kick[self.heavy :]).max(initial=0) > 1e-12 * abs(kick).max()
                for kick in self.timeline.kicks.values()
            )
            and timeline.degree == 2
        ):
            raise InputError("a kick acts on a coordinate that has no mass")
        self.dimension = self.size + self.heavy
        self.by_exponentials = not timeline.highest_tone() and (self.heavy == self.size or timeline.degree == 1)

    @cached_property
    def typical_rate(self) -> float:
        sizes = [abs(self.timeline.mean(order)).sum(axis=1) for order in range(3)]
        with np.errstate(all="ignore"):
            rates = np.where(
                sizes[MASS] > 0, np.sqrt(sizes[STIFFNESS] / sizes[MASS]), sizes[STIFFNESS] / sizes[DAMPING]
            )
            rates = np.where(rates > 0, rates, sizes[DAMPING] / sizes[MASS])
        rates = np.minimum(rates[np.isfinite(rates) & (rates > 0)], self.top)
        return float(np.exp(np.median(np.log(rates)))) if rates.size else self.timeline.w

    def frozen(self, phase: float = 0.0, step: float = 1.0) -> FrozenMotion:
        """The motion with the coefficients held at their values at ``phase``. ``step`` is in 1/``typical_rate``."""
        stiffness, damping, mass = (self.timeline.stack(order, np.array([phase]))[0] for order in range(3))
        return FrozenMotion(mass, damping, stiffness, step / self.typical_rate, np.eye(self.size, self.heavy))

    def state(self, q: Array, velocity: Array) -> Array:
        """The state just before t = 0, from columns of q and q' in the original coordinates."""
        return np.concatenate([self.inverse @ q, self._last_mass @ (self.inverse @ velocity)[: self.heavy]])

    def motion(self, state: Array) -> tuple[Array, Array]:
        """q and q' from a state: the inverse of ``state``. The velocity leaves out the motions that have no mass."""
        velocity = np.linalg.solve(self._last_mass, state[self.size :]) if self.heavy else state[:0]
        return self.basis @ state[: self.size], self.basis[:, : self.heavy] @ velocity

    def shapes(self, state: Array) -> Array:
        """Columns (u, v), in the state's own coordinates."""
        q, damping = state[: self.size], self.timeline.mean(DAMPING)
        if self.timeline.degree == 1:
            return np.concatenate([q, 0 * q])
        momentum = (damping - damping.conj().T) @ q / 4
        momentum[: self.heavy] += state[self.size :]
        return np.concatenate([q + 1j * momentum, q - 1j * momentum])

    def states(self, shapes: Array) -> Array:
        """The inverse of ``shapes``: states from columns (u, v)."""
        (u, v), damping = np.split(shapes, 2), self.timeline.mean(DAMPING)
        if self.timeline.degree == 1:
            return u
        momentum = (u - v) / 2j - (damping - damping.conj().T) @ (u + v) / 8
        return np.concatenate([(u + v) / 2, momentum[: self.heavy]])

    def work(self, radians: float, frequency: float = 0.0, *, by_steps: bool = False) -> float:
        """The estimated work for one period, with steps of that many ``radians``."""
        timeline = self.timeline
        if self.by_exponentials and not by_steps:
            return len(timeline.starts) * step_work(self.dimension // 4 + 1, is_real=timeline.is_real) * 5
        rate, lengths = self._rate(frequency), (timeline.ends - timeline.starts) / timeline.w
        if (least := self.radians(frequency) / radians) > _MOST_STEPS:
            return math.inf
        each = step_work(self.size, is_real=timeline.is_real, followers=len(self._followers))
        if len(lengths) > _MOST_COUNTED_PIECES:
            return (least + 4 * len(lengths)) * each
        meshes = [graded_steps(length, rate, radians) for length in lengths]
        count = sum(map(len, meshes))
        solved = count if timeline.highest_tone() else sum(len(np.unique(mesh)) for mesh in meshes)
        return solved * each + count * by_steps * (4e4 + 10 * self.size**2)

    def radians(self, frequency: float = 0.0) -> float:
        """About how many radians the fastest followed motion turns in a period, not counting brief transients."""
        times = np.linspace(0.05, 1, 5) * self.timeline.period / len(self.timeline.starts)
        return float(self._rate(frequency)(times).mean() * self.timeline.period)

    def width(self, accuracy: float, frequency: float = 0.0) -> float:
        """The radians per step that give an error of ``accuracy`` in a period."""
        return radians_per_step(accuracy, self.radians(frequency))

    def map(self, width: float) -> Scaled:
        """The map over one period, with steps of ``width`` radians."""
        return self.transfer(0.0, 2 * np.pi, width, np.zeros((self.size, 0)), 0.0)[0]

    def transfer(
        self, start: float, stop: float, width: float, loads: Array, frequency: float
    ) -> tuple[Scaled, Scaled]:
        """Two maps between the phases ``start`` and ``stop``, under the force ``loads`` · e, where e' = −i·frequency·e.

        Both act on the state and e at ``start``. The first gives the state and e at ``stop``, and the second x' there.
        """
        size, count = self.dimension, loads.shape[1]
        total = earlier = Scaled(np.eye(size + count))
        for piece, first, last, kick in self._parts(start, stop):
            if kick is not None:
                total = Scaled(la.block_diag(kick, np.eye(count))).after(total)
            if self.by_exponentials:
                generator = self._generator(piece, loads, frequency)
                earlier = total = _exponential(generator * (last - first), width).after(total)
                velocity = generator[: self.size]
                continue
            for steps in self._steps(piece, first, last, width, loads, frequency):
                lengths = steps.lengths[: len(steps.ends), None]
                waves = np.exp(-1j * frequency * lengths * NODES) if count else np.ones((len(lengths), STAGES))
                turns = waves[:, -1:, None] * np.eye(count, size + count, size)
                factors = np.concatenate([_at_nodes(steps.ends, size, waves), turns], axis=1)
                if len(steps.times) > 1:
                    alike = len(factors) == 1
                    total = (
                        Scaled(factors[0]).power(len(steps.times) - 1) if alike else Scaled.product(factors[:-1])
                    ).after(total)
                earlier, total = total, Scaled(factors[-1]).after(total)
                velocity = _at_nodes(steps.velocities[-1:, -1], size, waves[-1:])[0]
        return total, Scaled(velocity).after(earlier)

    def steps(self, width: float, loads: Array, frequency: float) -> Iterator[Steps | Array]:
        """Yield a period's steps, short enough for ``frequency`` too. A kick is yielded as a matrix on the state."""
        for piece, first, last, kick in self._parts(0.0, 2 * np.pi):
            yield from () if kick is None else (kick,)
            yield from self._steps(piece, first, last, width, loads, frequency)

    @cached_property
    def _followers(self) -> Array:
        """The coordinates with neither mass nor damping, if they are many and their own springs hold them firmly."""
        damping = np.abs(self.timeline.matrices(DAMPING)).sum(axis=0)
        found = self.heavy + np.flatnonzero((damping + damping.T)[self.heavy :].sum(axis=1) == 0)
        if not _FEWEST_FOLLOWERS <= len(found) < self.size:
            return found[:0]
        springs = self.timeline.mean(STIFFNESS)[np.ix_(found, found)]
        return found if is_positive_definite(sp.csr_array(springs + springs.conj().T), -_FIRM) else found[:0]

    @cached_property
    def _last_mass(self) -> Array:
        return self.timeline.stack(MASS, np.zeros(1), len(self.timeline.starts) - 1)[0, : self.heavy, : self.heavy]

    @cached_property
    def _rates(self) -> Array:
        """The exponents λ that can set the step, from the equation with its coefficients frozen at some instants."""
        timeline, most = self.timeline, max(_FROZEN_SAMPLES * 10 // max(self.size, 10), 2)
        phases = timeline.middles[np.unique(np.linspace(0, len(timeline.starts) - 1, most).astype(int))]
        if timeline.highest_tone():
            phases = np.append(phases, 2 * np.pi * np.arange(count := min(most, 6)) / count)
        rates = np.concatenate([self.frozen(phase).rates for phase in phases])
        rates = np.where((abs(rates) > self.top) & (-rates.real < abs(rates) / 4), 1j * self.top, rates)
        rates = rates[abs(rates) * timeline.period < _INSTANT]
        # Only a rate that outlasts all faster ones ever sets the step.
        rates = rates[np.argsort(-abs(rates))]
        return rates[rates.real > np.maximum.accumulate(np.append(-np.inf, rates.real))[:-1]]

    def _rate(self, frequency: float) -> Callable[[Array], Array]:
        """The rate that steps must resolve, against the time since the last jump. It falls as transients die out."""
        tone, sizes, decays = (
            self.timeline.highest_tone(),
            abs(self._rates),
            np.minimum(self._rates.real, 0) / (2 * STAGES),
        )
        least = max(abs(frequency), (tone + min(tone, 4) or 0.5) * self.timeline.w)
        return lambda times: (sizes * np.exp(np.outer(times, decays))).max(axis=1, initial=least)

    def _parts(self, start: float, stop: float) -> Iterator[tuple[int, float, float, Array | None]]:
        """Yield each piece that overlaps these phases, the overlap's first and last time, and any kick at its start."""
        timeline = self.timeline
        for piece, (first, last) in enumerate(zip(timeline.starts, timeline.ends, strict=True)):
            if min(last, stop) - max(first, start) > 1e-13:
                kick = self._kick(timeline.kicks[piece]) if piece in timeline.kicks and first > start - 1e-13 else None
                yield piece, max(first, start) / timeline.w, min(last, stop) / timeline.w, kick

    def _kick(self, impulse: Array) -> Array:
        if self.timeline.degree == 1:
            return la.expm(-1j * impulse)
        matrix = np.eye(self.dimension, dtype=impulse.dtype)
        matrix[self.size :, : self.size] -= impulse[: self.heavy]
        return matrix

    def _steps(
        self, piece: int, first: float, last: float, width: float, loads: Array, frequency: float
    ) -> Iterator[Steps]:
        lengths = graded_steps(last - first, self._rate(frequency), width)
        times = first + np.cumsum(lengths) - lengths
        solve = partial(solve_steps, self.timeline, self.heavy, self._followers, piece)
        if self.timeline.highest_tone():
            batch = max(_NUMBERS_AT_ONCE // ((STAGES * self.size) ** 2 + 8 * STAGES * self.timeline.highest_tone()), 1)
            for n in range(0, len(times), batch):
                yield solve(times[n : n + batch], lengths[n : n + batch], loads)
            return
        for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(lengths)) + 1):
            yield solve(times[run[:1]], lengths[run[:1]], loads)._replace(times=times[run], lengths=lengths[run])

    def _generator(self, piece: int, loads: Array, frequency: float) -> Array:
        stiffness, damping, mass = (self.timeline.stack(order, np.zeros(1), piece)[0] for order in range(3))
        size, count = self.dimension, loads.shape[1]
        drive = np.eye(count, size + count, size) * (-1j * frequency if count else 0)
        if self.timeline.degree == 1:
            return np.vstack([1j * np.hstack([-stiffness, loads]), drive])
        velocity = np.linalg.solve(mass, np.eye(self.size, size + count, self.size))
        return np.vstack([velocity, np.hstack([-stiffness, 0 * stiffness, loads]) - damping @ velocity, drive])


def _exponential(exponent: Array, width: float) -> Scaled:
    """exp(exponent), as a power whose number of factors depends on ``width``, so two widths share no rounding."""
    parts = math.ceil((3 + abs(exponent).sum(axis=0).max() / 4) / width)
    return Scaled(la.expm(exponent / parts)).power(parts)


def _at_nodes(matrices: Array, size: int, waves: Array) -> Array:
    """Sum each load's columns, one per node, into a single column, weighted by the force ``waves`` (step, node)."""
    forced = matrices[..., size:].reshape(*matrices.shape[:2], STAGES, (matrices.shape[2] - size) // STAGES)
    return np.concatenate([matrices[..., :size], np.einsum("srnl,sn->srl", forced, waves)], axis=2)
