"""Which harmonics to keep, and what is lost by dropping the rest.

Where |ω + m w| is well away from every instantaneous frequency of the network, harmonic m is held down by
its neighbours: d_m x_m ≤ Σ_k κ_k (x_{m−k} + x_{m+k}), with d and κ from ``Bounds``. Solving that inequality
bounds the whole dropped tail from the amplitudes at the window's edge. The other harmonics form the two
*cores*, one at each sign of frequency, where a leak can be amplified by resonance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core import checks
from ...core.arrays import Array
from ...errors import ConvergenceError, InputError
from ...models.views.bounds import Bounds
from .tails import Tails

MAX_HARMONICS = 200_001
# A core of up to this many harmonics is kept whole; a wider one is entered only as far as the solution needs.
_NARROW_CORE = 160
# The largest quality factor assumed for a resonance that has no known loss.
_LARGEST_Q = 1e7
# The largest quality factor assumed for a resonance whose loss is known.
_LARGEST_KNOWN_Q = 1e13
# The share of a mode's motion that is assumed to lie in the last harmonic of its core.
_CORE_EDGE = 0.1
# The inequality is set up for this many more harmonics on each side, so that it serves both edges of the next windows.
_SPARE = 140


@dataclass(frozen=True)
class Window:
    """The harmonics low…high, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        if len(self) > MAX_HARMONICS:
            raise ConvergenceError(
                f"{len(self):,} harmonics are needed, above the limit of {MAX_HARMONICS:,}. The modulation is "
                "too slow or too deep for harmonic balance: raise w or tol, or use evolve"
            )

    @classmethod
    def parse(cls, harmonics: Any, *, with_zero: bool = True) -> "Window":
        """Read a user's ``harmonics``: either n, meaning −n…n, or (low, high)."""
        if np.ndim(harmonics) == 0:
            high = checks.integer("harmonics", harmonics, minimum=0)
            low = -high
        else:
            low, high = (checks.integer("harmonics", end) for end in checks.pair("harmonics", harmonics, "(low, high)"))
        if low > high and not with_zero:
            raise InputError(f"harmonics must rise, but is {low}…{high}")
        if with_zero and not low <= 0 <= high:
            raise InputError(f"harmonics must include 0, but is {low}…{high}")
        if high - low >= MAX_HARMONICS:
            raise InputError(f"harmonics spans {high - low + 1:,}, above the limit of {MAX_HARMONICS:,}")
        return cls(low, high)

    @property
    def harmonics(self) -> Array:
        return np.arange(self.low, self.high + 1)

    def edge(self, side: int) -> int:
        return self.high if side > 0 else self.low

    def __len__(self) -> int:
        return self.high - self.low + 1

    def __str__(self) -> str:
        return f"{self.low}…{self.high}"

    def __or__(self, other: "Window") -> "Window":
        return Window(min(self.low, other.low), max(self.high, other.high))

    def embed(self, x: Array, narrower: "Window") -> Array:
        """Pad ``x``, whose last axis is ``narrower``, with zeros to this window."""
        if narrower == self:
            return x
        padded = np.zeros((*x.shape[:-1], len(self)), x.dtype)
        padded[..., narrower.low - self.low : narrower.high - self.low + 1] = x
        return padded


class Envelope:
    """Decay of the harmonics around ``frequency``, or around any frequency within ``spread`` of it."""

    def __init__(self, bounds: Bounds, frequency: float, spread: float = 0.0) -> None:
        self.bounds, self.frequency, self.spread = bounds, frequency, spread
        self._tones = sorted({tone for _, tone in bounds.tones})
        self._tails: dict[int, Tails] = {}
        self._feedbacks: dict[tuple[int, int, int], float] = {}

    def cores(self) -> list[tuple[int, int]]:
        """First and last harmonic at which the network can resonate, for each sign of frequency."""
        return self._cores

    @cached_property
    def _cores(self) -> list[tuple[int, int]]:
        bounds = self.bounds
        slowest, fastest = bounds.slowest - self.spread, bounds.fastest + self.spread
        if bounds.degree == 1:
            ranges = [(slowest, fastest)]
        else:
            ranges = [(-fastest, -slowest), (slowest, fastest)] if slowest > 0 else [(-fastest, fastest)]
        steps = [((low - self.frequency) / bounds.w, (high - self.frequency) / bounds.w) for low, high in ranges]
        return [(round(low), round(high)) for low, high in steps]

    def cores_within(self, window: Window) -> int:
        """How many of a site's two modes can resonate inside the window."""
        cores = self.cores()
        inside = sum(low <= window.high and high >= window.low for low, high in cores)
        return self.bounds.degree if inside == len(cores) else 1

    def around(self, window: Window, tol: float, level: float = _CORE_EDGE) -> Window:
        """``window``, widened until motion of size ``level`` inside it has decayed enough for ``tol``."""
        return self.widened(window, np.full(len(window), level), tol)

    def for_drive(self, tol: float) -> Window:
        """A first guess at the window, for a drive at harmonic 0."""
        window = Window(0, 0)
        if not self._tones:
            return window
        narrow = [Window(low, high) for low, high in self.cores() if high - low <= _NARROW_CORE]
        for core in narrow:
            if core.low - self.bounds.bandwidth <= 0 <= core.high + self.bounds.bandwidth:
                window |= core
        sizes = np.full(len(window), _CORE_EDGE if len(window) > 1 else 1.0)
        guess = self.widened(window, sizes, tol)
        for core in narrow:
            if core.high >= guess.low and core.low <= guess.high and not window.low <= core.low <= window.high:
                side, gap = (-1, window.low - core.high) if core.low < 0 else (1, core.low - window.high)
                entering = self._tail(window, side, sizes, self._reach(guess))[0][max(gap - 1, 0) :].max()
                guess |= self.around(core, tol, min(_CORE_EDGE, entering))
        return guess

    def lost(self, window: Window, sizes: Array) -> Array:
        """The size of what is dropped, from the ``sizes`` of the kept harmonics (harmonic first)."""
        squares, half = np.zeros(sizes.shape[1:]), min(self.bounds.bandwidth, len(window))
        if not half:
            return squares
        # The tail is linear in the few harmonics at the edge, so many solutions need only the tails of those.
        units = np.eye(len(window), half) if half < squares.size else None
        for side in (-1, 1):
            tail, passes = self._tail(window, side, sizes if units is None else units[::-side], self._reach(window))
            tail = tail.T * (1 + self._feedback(window, side) * passes)
            rim = sizes[::-side][:half]
            squares += (tail**2).sum(axis=-1).T if units is None else (rim * tail.dot(tail.T).dot(rim)).sum(axis=0)
        return np.sqrt(squares)

    def may_hide_a_resonance(self, window: Window, sizes: Array, tol: float) -> bool:
        """Whether to go on widening although what is ``lost`` is below ``tol``."""
        return False

    def widened(self, window: Window, sizes: Array, tol: float) -> Window:
        """A window that should lose less than ``tol``, given the ``sizes`` found in this one."""
        growth = {-1: 0, 1: 0}
        for side in growth if self._tones else ():
            reach = self._reach(window)
            while True:
                tail, passes = self._tail(window, side, sizes, reach)
                grown = self._grown(window, side, tail, tol)
                if feedback := self._feedback(grown, side):
                    grown = self._grown(window, side, tail * (1 + feedback * passes), tol)
                growth[side] = len(grown) - len(window)
                if growth[side] < reach - self.bounds.bandwidth:
                    break
                reach *= 2
        return Window(window.low - growth[-1], window.high + growth[1])

    def _grown(self, window: Window, side: int, tail: Array, tol: float) -> Window:
        beyond = np.add.accumulate(np.square(tail[::-1]))
        growth = self._growth(window, side, int(np.count_nonzero(beyond > (tol / 2) ** 2)))
        return Window(window.low - growth * (side < 0), window.high + growth * (side > 0))

    def _growth(self, window: Window, side: int, wanted: int) -> int:
        """How many harmonics to add. A tail that ends in a core says nothing of what lies behind, so go further in."""
        edge = window.edge(side)
        end = edge + side * wanted
        for low, high in self.cores() if wanted else ():
            if low - self.bounds.bandwidth <= end <= high + self.bounds.bandwidth:
                whole = side * ((high if side > 0 else low) - edge)
                stride = whole if high - low <= _NARROW_CORE else len(window) // 2 + 2 * self.bounds.bandwidth
                return max(wanted, min(whole, wanted + stride))
        return wanted

    def _reach(self, window: Window) -> int:
        return min(16 * self.bounds.bandwidth, 2 * self.bounds.bandwidth + 500) + 64 + len(window)

    def _feedback(self, window: Window, side: int) -> float:
        """share · κ / d: the motion that a dropped tail would have caused inside the window, per unit of its size.

        The tail pushes on the nearest resonant mode with the coupling κ = Σ_k κ_k. That mode has ``share`` of its
        motion at the window's edge, and is held back only by d, the stiffness on resonance.
        """
        ends = [high if side > 0 else low for low, high in self.cores() if low <= window.high and high >= window.low]
        if not ends or not self._tones:
            return 0.0
        if (key := (side, max(ends) if side > 0 else min(ends), window.edge(side))) not in self._feedbacks:
            self._feedbacks[key] = self._feedback_between(*key)
        return self._feedbacks[key]

    def _feedback_between(self, side: int, end: int, edge: int) -> float:
        """For a core that has this ``end``, and a window that has this ``edge``."""
        distance, half, share = side * (edge - end), self.bounds.bandwidth, _CORE_EDGE
        if distance >= half:
            rim = Window(end - (half - 1) * (side > 0), end + (half - 1) * (side < 0))
            share = self._tail(rim, side, np.array([share] * half), distance + 4 * half)[0][distance - half :].max()
        frequency: Any = self.frequency + (end if distance > 0 else edge) * self.bounds.w
        coupling = sum(self.bounds.coupling(frequency, frequency, tone) for tone in self._tones)
        return float(share * coupling / self.resonant_stiffness(frequency))

    def resonant_stiffness(self, frequency: Array) -> Array:
        """d = 2γ|ω|, the force per displacement on a resonance; with no known loss, ω²/Q for a very large Q."""
        bounds = self.bounds
        speed = np.maximum(abs(frequency), min(bounds.w, bounds.slow_rate or bounds.w))
        sharpest = speed**bounds.degree / (_LARGEST_KNOWN_Q if bounds.least_friction else _LARGEST_Q)
        return np.maximum(bounds.least_friction * abs(frequency) ** (bounds.degree - 1), sharpest)

    def _tail(self, window: Window, side: int, sizes: Array, reach: int) -> tuple[Array, Array]:
        """x from d_m x_m − Σ_k κ_k (x_{m−k} + x_{m+k}) = 0 beyond one edge, given the ``sizes`` inside it.

        Returns these bounds, nearest first, and which of those harmonics lie outside the cores.
        """
        edge, spare = window.edge(side), _SPARE + self.bounds.bandwidth
        low, high = sorted((edge, edge + side * reach))
        if not (tails := next((each for each in self._tails.values() if each.covers(low, high)), None)):
            tails = Tails(self.bounds, self.frequency, self._stiffness, low - spare, high + spare)
            self._tails = self._tails | {side: tails}
        return tails.beyond(edge, side, sizes[::-side], reach)

    def _stiffness(self, frequency: Array) -> Array:
        return np.hypot(self.bounds.stiffness_at(frequency, self.spread), self.resonant_stiffness(frequency))


def mode_windows(envelope: Envelope, tol: float) -> list[Window]:
    """Windows that hold every mode near the envelope's frequency: one per core, or one if their tails meet."""
    windows = [envelope.around(Window(low, high), tol) for low, high in envelope.cores()]
    if len(windows) == 2 and windows[0].high + envelope.bounds.bandwidth >= windows[1].low:
        return [windows[0] | windows[1]]
    return windows
