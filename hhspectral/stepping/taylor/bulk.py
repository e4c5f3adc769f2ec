"""The one-period maps of many small equations at once: the wave vectors of a cell, or the points of a chart.

Each takes Taylor steps of its own length. That follows beforehand from a *majorant*: a scalar equation that grows by
the norms of the tones, so that its series bounds that of the motion. A few random states go along on a shorter
series. They measure the error, with whatever the motion and rounding make of it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, aligned_zeros
from ...kernels.bulk import GROUP, LANES, LEFT_OUT, ORDER, taylor_steps
from ...models.base.equation import MASS
from ..base.batch import Batch

# The radii, in radians of wt, of the circles on which Cauchy's bound on the majorant's series is tried.
_RADII = 60 * 0.8 ** np.arange(110)
# The first power that the shorter series leaves out.
_POWER = ORDER - LEFT_OUT + 1
# At least this many random states measure the error.
_FEWEST_PROBES = 2
# The safety factor on the error that they show.
_MARGIN = 2
# A constant piece of more steps than this is a power of one step, which is then exact to rounding.
_MOST_ALIKE_STEPS = 12
# Equations are stepped in parts, whose generators have about this many numbers.
_NUMBERS_AT_ONCE = 1_000_000
# The inverse of a modulated mass has about this many waves for each of its own highest tone.
_WAVES_OF_AN_INVERSE = 64
# One deep modulation gives it far more, for all the equations of its part. So those are no more than this.
_MOST_INVERTED = 64
# If a map's largest entry is below this or above its inverse, squares of the entries cannot be represented.
_SMALLEST = 1e-140


class Maps(NamedTuple):
    """For oscillators they act on q above the canonical momentum."""

    matrices: Array
    #: Of the entries. Infinite where a map overflows, vanishes, or would take too many steps.
    errors: Array
    #: The logarithm of each map's determinant, which keeps its digits however small that is.
    log_determinants: Array


def period_maps(batch: Batch, accuracy: float, most_steps: float = 1e8) -> Maps:
    """To about that ``accuracy``. The equations must be in units in which q and its momentum are about as large."""
    parts = [_period_maps(part, accuracy, most_steps) for part in _in_parts(batch)]
    return parts[0] if len(parts) == 1 else Maps(*map(np.concatenate, zip(*parts, strict=True)))


def histories(batch: Batch, accuracy: float, count: int) -> Array:
    """Shape (model, time, row, column): the maps from t = 0 to each of ``count`` instants of a period.

    An instant lies just before any kick at that time. The equations must all have the same pieces.
    """
    found, instants = [], 2 * np.pi * np.arange(count + 1) / count
    for part in _in_parts(batch):
        motion, history = _Motion(part, accuracy, math.inf), list[Array]()
        for piece, (first, last) in enumerate(zip(part.starts[0], [*part.starts[0, 1:], 2 * np.pi], strict=True)):
            if instants[len(history)] < first + 1e-12 and len(history) < count:
                history.append(motion.maps)
            within = motion.enter(piece)
            while len(history) < count and (instant := instants[len(history)]) < last - 1e-12:
                motion.advance(within, first, instant - first)
                history.append(motion.maps)
                first = instant
            motion.advance(within, first, last - first)
        found.append(part.canonical(np.stack(history, axis=1)))
    return np.concatenate(found)


def step_work(rows: int, constant_entries: float, varying_entries: float, *, is_complex: bool) -> float:
    """For one step of one equation, whose generator has that many entries."""
    products = ORDER * (3 * rows + constant_entries + ORDER / 2 * varying_entries) * (rows + _FEWEST_PROBES)
    return products * (3 if is_complex else 1) / LANES


def _in_parts(batch: Batch) -> list[Batch]:
    is_inverted = batch.degree == 2 and batch.waves[MASS].shape[1] > 1
    waves = _WAVES_OF_AN_INVERSE * batch.tones[-1] if is_inverted else 1 + 2 * len(batch.tones)
    count = LANES * max(int(_NUMBERS_AT_ONCE / (LANES * waves * (batch.degree * batch.size) ** 2)), 1)
    count = min(count, _MOST_INVERTED) if is_inverted else count
    return [batch] if count >= len(batch) else [batch[first : first + count] for first in range(0, len(batch), count)]


def _period_maps(batch: Batch, accuracy: float, most_steps: float) -> Maps:
    motion, lengths = _Motion(batch, accuracy, most_steps), np.diff(batch.starts, append=2 * np.pi)
    with np.errstate(all="ignore"):
        for piece in range(batch.starts.shape[1]):
            motion.advance(motion.enter(piece), batch.starts[:, piece], lengths[:, piece])
        maps, size = motion.maps, motion.states.shape[1]
        largest = abs(maps).max(axis=(1, 2))
        seen = abs(maps @ _start(size)[:, size:] - motion.states[..., size:]).max(axis=(1, 2))
        errors = _MARGIN * seen + 4 * np.finfo(float).eps * (2 + motion.radians) * largest
        is_sound = (largest > _SMALLEST) & (largest < 1 / _SMALLEST) & np.isfinite(errors) & ~motion.is_given_up
        return Maps(batch.canonical(maps), np.where(is_sound, errors, np.inf), motion.log_determinants)


@functools.cache
def _start(size: int) -> Array:
    """The identity, and beside it random columns of unit entries, as nearly orthogonal as they can be."""
    probes = _FEWEST_PROBES + -(size + _FEWEST_PROBES) % GROUP
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=(size, probes)), full_matrices=False)
    return np.hstack([np.eye(size), math.sqrt(max(size, probes)) * left @ right])


class _Generator:
    """dy/dφ = A(φ) y, where φ = wt, from its ``waves``. The kernel sees a complex one as real, of twice the size."""

    def __init__(self, tones: Array, waves: Array, accuracy: float) -> None:
        self.traces = np.einsum("mii->m", waves[:, 0])
        sizes = abs(waves)
        swings = np.hypot(sizes[:, 1::2], sizes[:, 2::2]).sum(axis=3).max(axis=2, initial=0)
        #: A bound on the mean rate, and on the rate at any time.
        self.rates = sizes[:, 0].sum(axis=2).max(axis=1)
        self.is_constant = not swings.any()
        growth = np.expm1(np.minimum(tones[:, None] * _RADII, 200)) / tones[:, None]
        self._bounds = (self.rates[:, None] * _RADII + swings @ growth - _POWER * np.log(_RADII)).min(axis=1)
        self.rates, self._accuracy = self.rates + swings.sum(axis=1), accuracy
        if np.iscomplexobj(waves):
            waves = np.block([[waves.real, -waves.imag], [waves.imag, waves.real]])
        is_used = np.asarray(waves.any(axis=0))
        row, column = np.nonzero(is_used.any(axis=0))
        entry, tone = np.nonzero((is_used[1::2] | is_used[2::2])[:, row, column].T)
        firsts = np.searchsorted(entry, np.arange(len(row) + 1))
        places = np.append(0, np.cumsum(np.where(np.diff(firsts) > 0, ORDER, 1)))
        self._rows = np.searchsorted(row, np.arange(waves.shape[2] + 1))
        self._entries, self._tones = np.column_stack([np.append(column, 0), firsts, places]), tones[tone]
        # The lanes of a block go on together, so they should need about as many steps.
        self._order = np.argsort(self._bounds, kind="stable")
        self._lanes = np.append(self._order, self._order[-1:].repeat(-len(waves) % LANES))
        self._means = self._in_lanes(waves[:, 0, row, column])
        self._swings = self._in_lanes(
            waves[:, 2 * tone[:, None] + np.arange(1, 3), row[entry, None], column[entry, None]]
        )

    def steps(self, lengths: Array, accuracy: float | None = None) -> Array:
        """How many are needed for each length, so that a period of them has that ``accuracy``."""
        allowed = math.log((accuracy or self._accuracy) / (2 * np.pi) * math.sqrt(2 * np.pi * _POWER))
        return np.ceil(lengths * np.exp((self._bounds - allowed) / (_POWER - 1)))

    def moved(self, states: Array, first: Array, length: Array, steps: Array, exact: int) -> Array:
        """The ``states`` (model, row, column) after that many steps of that ``length``, from the phase ``first``."""
        is_complex, (count, size, columns) = np.iscomplexobj(states), states.shape
        real = np.concatenate([states.real, states.imag], axis=1) if is_complex else states
        lanes = self._in_lanes(real.reshape(count, -1, columns // GROUP, GROUP).swapaxes(1, 2))
        clocks = self._in_lanes(np.column_stack([first + 0 * steps, length, steps]))
        scratch = (
            aligned_zeros((self._tones.max(initial=0) + 2, 2, LANES)),
            aligned_zeros((self._entries[-1, 2], LANES)),
            aligned_zeros((real.shape[1], ORDER + 1, GROUP, LANES)),
        )
        taylor_steps(self._rows, self._entries, self._tones, self._means, self._swings, clocks, lanes, exact, *scratch)
        real = np.empty(real.shape)
        real[self._order] = lanes.transpose(0, 4, 2, 1, 3).reshape(-1, *real.shape[1:])[:count]
        return real[:, :size] + 1j * real[:, size:] if is_complex else real

    def _in_lanes(self, values: Array) -> Array:
        """From shape (model, …) to (block, …, lane)."""
        blocks = values[self._lanes].reshape(len(self._lanes) // LANES, LANES, *values.shape[1:])
        return np.ascontiguousarray(blocks.transpose(0, *range(2, blocks.ndim), 1))


class _Motion:
    """The maps from t = 0 on, beside the random states."""

    def __init__(self, batch: Batch, accuracy: float, most_steps: float) -> None:
        self._batch, self._accuracy, self._most_steps = batch, accuracy, most_steps
        self._size, kind = batch.degree * batch.size, np.result_type(*batch.waves.values())
        self.states = np.tile(_start(self._size).astype(kind), (len(batch), 1, 1))
        self.radians, self.log_determinants = np.zeros(len(batch)), np.zeros(len(batch), kind)
        self.is_given_up = np.zeros(len(batch), bool)

    @property
    def maps(self) -> Array:
        return self.states[..., : self._size]

    def enter(self, piece: int) -> _Generator:
        """Take the kick at the start of that piece, and give the equation within it."""
        if (kick := self._batch.kick(piece)) is not None:
            self.advance(_Generator(np.zeros(0, int), kick[:, None], self._accuracy), 0.0, 1.0)
        tones, waves = self._batch.generator(piece)
        return _Generator(tones, waves / self._batch.w[:, None, None, None], self._accuracy)

    def advance(self, generator: _Generator, first: Array | float, length: Array | float) -> None:
        """``log_determinants`` takes in only the mean of the generator, which is all that counts in a whole period."""
        first, length = np.asarray(first), np.asarray(length)
        steps = np.maximum(generator.steps(length), 1)
        self.radians += generator.rates * length
        self.log_determinants += generator.traces * length
        if generator.is_constant and steps.max() > _MOST_ALIKE_STEPS:
            self.states = self._exponential(generator, length) @ self.states
            return
        self.is_given_up |= ~(steps <= self._most_steps)
        steps = np.where(self.is_given_up, 1, steps)
        self.states = generator.moved(self.states, first, length / steps, steps, self._size)

    def _exponential(self, generator: _Generator, length: Array) -> Array:
        doublings = np.ceil(np.log2(np.maximum(generator.steps(length, 1e-15), 1)))
        start = np.broadcast_to(_start(self._size).astype(self.states.dtype), self.states.shape)
        ones = np.ones(len(start))
        power = generator.moved(start, 0 * ones, length / 2**doublings, ones, self._size)[..., : self._size]
        for done in range(int(doublings.max())):
            power = np.where((doublings > done)[:, None, None], power @ power, power)
        return power
