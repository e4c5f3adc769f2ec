"""Densities of states from moments, with their errors. Each mode counts as a Gaussian, whose width is the resolution.

The blocks start with u alone, so a mode adds its signature times |u|² to what is measured: the *signed* density
a(ε). Its mirror image at −ε adds |v|², with the opposite sign. Since |u|² − |v|² = ±1, a(ε) + a(−ε) counts every mode
exactly once. Where one signature is alone, the signs say which it is. Where both are present, each is off by |v|².
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from ...core import progress
from ...core.arrays import Array, fold
from ...core.attempts import note
from ...kernels.recurrence import WIDTH
from .blocks import ROW_BYTES, squares
from .series import Fourier, Growth, Run, Series

#: An error holds this many standard deviations of the random vectors' noise.
DEVIATIONS = 4.0
# The truth is no more than this many times an estimate from eight vectors, but for a chance of 1e-7.
_MOST_UNDERESTIMATE = 20
# A signature is present where its density is above this share of the peak of a single mode.
_PRESENT = 0.3
# The cut terms are below this share of that peak, but where modes reach down to zero, and so are surely present.
_MOST_CUT = 1e-4
# Moving the levels by one resolution changes a Gaussian by at most this many times one that is √2 times as wide.
_STEEPNESS = 1.22
# The same for a move in any complex direction, against 1/(distance² + 1.5 resolution²).
_TAILS = 0.85
# A drift raises the squared norm at most four times in the second half of a run. More is exponential growth.
_GROWING = 5.0
# In a Chebyshev series no norm can rise at all, unless a level is negative.
_RISING = 1.01
# Where the signatures share a stretch of the circle, their modes' |v|² is allowed this many times its mean.
_UNEVEN_MIXING = 3.0
# Points round the circle for each moment, which makes about 12 to a resolution.
_POINTS_PER_MOMENT = 16
# Functions are sampled in batches of about this many numbers.
_NUMBERS_AT_ONCE = 2_000_000
# The vectors with which to go on are kept while they take less than this share of the free memory.
_KEPT_SHARE = 0.25
# A static network's signatures meet at zero, which blurs them for this many resolutions to either side.
_BLURRED = 7


def gaussians(centres: Array, width: float, w: float, levels: Array) -> Array:
    """Shape (centre, level)."""
    apart = centres[:, None] - levels
    return np.exp(-0.5 * ((fold(apart, w) if w < math.inf else apart) / width) ** 2) / (math.sqrt(2 * np.pi) * width)


def steps_below(tops: Array, bottom: float, width: float, w: float, levels: Array) -> Array:
    """Shape (top, level): the ``gaussians``, integrated from ``bottom`` up. If nothing is folded, from far below."""
    if w == math.inf:
        return special.ndtr((tops[:, None] - levels) / width)

    def turns(apart: Array) -> Array:
        folded = fold(apart, w)
        return np.round((apart - folded) / w) + special.ndtr(folded / width)

    return turns(tops[:, None] - levels) - turns(bottom - levels)


@dataclass
class Moments:
    """All runs of one series, which a later call may carry on. Collective."""

    series: Series
    runs: dict[tuple, Run] = field(default_factory=dict)
    #: By (seed, number), the moments of random blocks from an earlier result.
    stored: dict[tuple[int, int], Array] = field(default_factory=dict)

    def of_random(self, seed: int, blocks: int, order: int) -> tuple[Array, Array]:
        """Shape (vector, order), per site; and the squared norm at each step, relative to that at the start."""
        operator, moments, norms = self.series.operator, [], []
        for number in progress.counted(range(blocks), "block"):
            if (known := self.stored.get((seed, number))) is not None and known.shape[1] >= order:
                note("density", "the earlier moments")
                moments.append(known[:, :order])
                continue
            run = self._run((seed, number), order, partial(operator.random, seed, number))
            moments.append(run.moments(order) / operator.subdomain.equation.size)
            norms.append(run.norms(order))
        return np.concatenate(moments), _relative(norms)

    def of_sites(self, sites: Array, order: int) -> tuple[Array, Array]:
        """The same, for a kick at each of the ``sites``."""
        moments, norms = [], []
        for chosen in progress.counted(np.split(sites, range(WIDTH, len(sites), WIDTH)), "block of sites"):
            run = self._run(("sites", *chosen.tolist()), order, partial(self.series.operator.kicks, chosen))
            moments.append(run.moments(order)[: len(chosen)])
            norms.append(run.norms(order))
        return np.concatenate(moments), _relative(norms)

    def _run(self, key: tuple, order: int, start: Callable[[], Array]) -> Run:
        if key not in self.runs or not self.runs[key].reaches(order):
            operator, kept = self.series.operator, [each for each in self.runs.values() if each.vectors]
            rows = operator.parts * operator.subdomain.equation.size / operator.comm.size
            if kept and 3 * ROW_BYTES * rows * (len(kept) + 1) > _KEPT_SHARE * operator.comm.memory_per_rank():
                kept[-1].vectors = []
            self.runs[key] = Run(self.series, start())
        return self.runs[key]


def _relative(norms: list[Array]) -> Array:
    total = np.sum(norms, axis=0) if norms else np.ones(1)
    return total / total[0]


def late_rise(series: Series, norms: Array) -> float:
    """The factor by which the second half of a run outgrew the first. Raises where the series cannot hold."""
    rise = float(norms.max() / norms[: len(norms) // 2 + 1].max())
    if rise > _GROWING or (not isinstance(series, Fourier) and norms.max() > _RISING):
        raise Growth
    return rise


def mixing_of(series: Series, norms: Array) -> float:
    """A bound on the modes' mean |v|². Over time, the squared norm averages (1 + 2|v|²)²."""
    return max(float(norms.max()) - 1, 0) / 4 * (series.operator.parts == 2)


class Estimate(NamedTuple):
    value: Array
    error: Array


class Density:
    """Of the positive signature, from ``moments`` of shape (vector, order).

    The vectors are random, or else ``is_exact``: their mean is then the trace. ``mixing`` is from ``mixing_of``.
    """

    def __init__(self, series: Series, moments: Array, resolution: float, *, is_exact: bool, mixing: float) -> None:
        self._series, self._moments, self._resolution, self._mixing = series, moments, resolution, mixing
        self._size, self._is_signed = series.operator.subdomain.equation.size, series.operator.parts == 2
        self._samples = math.inf if is_exact else len(moments) * self._size
        self._peak = 1 / (math.sqrt(2 * np.pi) * resolution)

    def at(self, levels: Array) -> Estimate:
        each, error = self._each_at(levels, self._moments.mean(axis=0, keepdims=True))
        value = each[:, 0]
        if self._samples == math.inf:
            return Estimate(value, error[:, 0])
        # The variance is below the peak of a Gaussian times the true density, which may be above its estimate.
        unit = DEVIATIONS**2 * self._peak / self._samples
        noise = np.minimum(unit / 2 + np.sqrt(unit * value + unit**2 / 4), _MOST_UNDERESTIMATE * value)
        if self._is_signed:
            noise = np.maximum(noise, self._scatter(self._signed(levels)[0] + self._signed(-levels)[0]))
        return Estimate(value, error[:, 0] + noise)

    def of_each(self, levels: Array) -> Estimate:
        """Shape (level, vector), where the vectors are kicks."""
        each, error = self._each_at(levels, self._moments)
        return Estimate(each, error + self._series.flaws.weight * each)

    def share_below(self, levels: Array, bottom: float) -> Estimate:
        series, width = self._series, self._resolution
        each, cut = self._integrals(levels, lambda tops, nodes: steps_below(tops, bottom, width, series.w, nodes))
        ends = np.append(levels, bottom)
        moved = self._from_levels(ends, self._moments, of_share=True).mean(axis=1)
        error = cut.mean(axis=1) + moved[:-1] + moved[-1] * (series.w < math.inf)
        if self._is_signed:
            grid, signed = self._round_the_circle()
            is_negative = signed.mean(axis=1, keepdims=True) < 0
            moved = _mirrored(signed * is_negative) - signed * is_negative
            each = each + np.transpose([_integral(grid, column, levels, bottom, series.w) for column in moved.T])
            doubt = self._doubt(grid, np.maximum((signed + _mirrored(signed)).mean(axis=1), 0))
            error = error + np.minimum(abs(_integral(grid, doubt, levels, bottom, series.w)), 2 * self._mixing)
            error = error + abs(moved.mean(axis=1)).max() * (grid[1] - grid[0]) ** 2 / width  # of the trapezoids
        value = each.mean(axis=1)
        if self._samples < math.inf:
            part = value % 1
            noise = DEVIATIONS * np.sqrt(part * (1 - part) / self._samples) + DEVIATIONS**2 / self._samples
            error = error + (np.maximum(noise, self._scatter(each)) if self._is_signed else noise)
        turns = np.floor((levels - bottom) / series.w)
        return Estimate(np.clip(value, turns, turns + 1), error)

    def is_present(self, levels: Array) -> Array:
        """Whether there is a mode within about the resolution, or many within a few times that."""
        mean = self._moments.mean(axis=0, keepdims=True)
        value, cut = self._signed(levels, mean)
        unsure = np.minimum(cut, _MOST_CUT * self._peak) + self._from_levels(levels, mean)
        return (value - unsure)[:, 0] > _PRESENT * self._peak / self._size

    def _each_at(self, levels: Array, moments: Array) -> tuple[Array, Array]:
        sides = (levels, -levels)[: 1 + self._is_signed]
        (own, *others), cuts = zip(*(self._signed(each, moments=moments) for each in sides), strict=True)
        value, error = (
            np.maximum(own, 0),
            np.sum([*cuts, *(self._from_levels(each, moments) for each in sides)], axis=0),
        )
        if others:
            value = np.maximum(value + np.minimum(others[0], 0), 0)
            error = error + self._doubt(levels, abs(own + others[0]).T).T
        return value, error

    def _from_levels(self, levels: Array, moments: Array, *, of_share: bool = False) -> Array:
        """How far the errors of the levels may move the density, or its integral."""
        width, w = self._resolution, self._series.w

        def slopes(centres: Array, nodes: Array) -> Array:
            if not isinstance(self._series, Fourier):
                wide = gaussians(centres, math.sqrt(2) * width, w, nodes)
                return wide * (math.sqrt(2) if of_share else _STEEPNESS / width)
            # A level of the map may be off the real line too, which gives its Gaussian the tails of a Lorentzian.
            squares = (w / np.pi * np.sin(np.pi * (centres[:, None] - nodes) / w)) ** 2 + 1.5 * width**2
            return _TAILS / (np.sqrt(squares) if of_share else squares)

        return self._series.flaws.level * abs(self._integrals(levels, slopes, moments)[0])

    def _signed(self, levels: Array, moments: Array | None = None) -> tuple[Array, Array]:
        width, w = self._resolution, self._series.w
        return self._integrals(levels, lambda centres, nodes: gaussians(centres, width, w, nodes), moments)

    def _integrals(
        self, levels: Array, functions: Callable[[Array, Array], Array], moments: Array | None = None
    ) -> tuple[Array, Array]:
        """Shape (level, vector): ⟨x|f|x⟩, and what the terms that were cut may add if they are like the last."""
        moments = self._moments if moments is None else moments
        order, values, cuts = moments.shape[1], [], []
        nodes, late = self._series.nodes(order), abs(moments[:, order // 2 :]).max(axis=1)
        for batch in np.array_split(levels, 1 + len(levels) * len(nodes) // _NUMBERS_AT_ONCE):
            coefficients = self._series.coefficients(functions(batch, nodes))
            values.append((coefficients[:, :order] @ moments.T).real)
            rounding = order * np.finfo(float).eps * abs(coefficients).sum(axis=1, keepdims=True)
            cuts.append(2 * np.outer(abs(coefficients[:, order:]).sum(axis=1), late) + rounding)
        return np.concatenate(values), np.concatenate(cuts)

    def _round_the_circle(self) -> tuple[Array, Array]:
        """Evenly spaced levels from 0, and each vector's signed density at them."""
        w, order = self._series.w, self._moments.shape[1]
        count = 2 * fft.next_fast_len(_POINTS_PER_MOMENT * order // 2, real=True)
        damping = np.exp(-0.5 * (2 * np.pi * np.arange(order) * self._resolution / w) ** 2)
        return w * np.arange(count) / count, fft.irfft(self._moments * damping, count).T * count / w

    def _doubt(self, levels: Array, total: Array) -> Array:
        """How much of the ``total`` density at those levels may be given to the wrong signature."""
        grid, signed = self._round_the_circle()
        w, own = self._series.w, signed.mean(axis=1)
        # On a very large network, a single mode is lost in the tails that the map's error gives to all the others.
        tails = self._series.flaws.level / self._resolution * abs(own).max()
        floor = max(_PRESENT * self._peak / self._size, tails)
        both, is_static = own + _mirrored(own), not self._series.operator.subdomain.bandwidth
        is_blurred = is_static & (abs(fold(grid, w)) < _BLURRED * self._resolution)
        stretches, _ = ndimage.label((both > floor) & ~is_blurred)
        if stretches[0] and stretches[-1]:
            stretches[stretches == stretches[-1]] = stretches[0]
        shared = np.intersect1d(stretches[own > floor], stretches[_mirrored(own) > floor])
        is_shared = np.isin(stretches, shared[shared > 0])
        weight = max(both[is_shared].sum() * w / len(grid) / 2, 1 / self._size)
        # A stretch fades out below the floor, so its doubt reaches a little further.
        reach = 2 * math.ceil(3 * self._resolution * len(grid) / w) + 1
        shares = ndimage.maximum_filter1d(is_shared * 1.0, reach, mode="wrap") * _UNEVEN_MIXING * self._mixing / weight
        doubt = total * np.interp(levels, grid, np.minimum(shares, 1), period=w)
        if is_static:  # the other signature's tail, from across zero
            doubt = doubt + abs(both[0]) / 2 * np.exp(-0.5 * (fold(levels, w) / self._resolution) ** 2)
        return doubt + np.minimum(total, _UNEVEN_MIXING * self._mixing * floor)

    def _scatter(self, each: Array) -> Array:
        return DEVIATIONS * each.std(axis=1, ddof=1) / math.sqrt(each.shape[1])


def _mirrored(values: Array) -> Array:
    """Values on the circle's grid, at the opposite levels."""
    return np.roll(values[::-1], 1, axis=0)


def _integral(grid: Array, values: Array, tops: Array, bottom: float, w: float) -> Array:
    """Of a periodic function, by trapezoids."""
    sums = np.append(0, np.cumsum(values + np.roll(values, -1)) * w / len(grid) / 2)
    ends = np.append(tops, bottom)
    reached = np.floor(ends / w) * sums[-1] + np.interp(ends % w, np.append(grid, w), sums)
    return reached[:-1] - reached[-1]


def density_maps(series: Series, levels: Array, resolution: float, starts: Iterable[Array]) -> Array:
    """Shape (level, own site), summed over all columns of the blocks that ``starts`` gives.

    Each is filtered by the square root of the Gaussian, so that what is summed is a square, and has little noise.
    """
    operator = series.operator
    centres = np.concatenate([levels, -levels]) if operator.parts == 2 else levels
    roots = series.filter(lambda nodes: np.sqrt(gaussians(centres, resolution, series.w, nodes)), 1.3 * resolution)
    sums = np.zeros((len(centres), operator.subdomain.count))
    for start in starts:
        for total, block in zip(sums, series.applied(roots, start), strict=True):
            total += operator.on_sites(squares(block))
    return sums if operator.parts == 1 else np.maximum(sums[: len(levels)], 0) + np.minimum(sums[len(levels) :], 0)
