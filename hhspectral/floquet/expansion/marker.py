"""The Chern marker from a series for the projector P on the filled modes, with no mode found.

The marker of a site is the imaginary part of the diagonal of P X Q Y P, where Q = 1 − P and X and Y are the positions.
For random phases x, it is the mean of b c* with b = [X, P] Q x and c = [Y, P] Q x. On a torus, the commutators take
each coupling the short way round. P is a smoothed step, which is sharpened until the result stops changing.
All this holds only as far as P dies out within the sample, so the part that does not is measured too.
"""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from ...core import progress
from ...core.arrays import Array, Sparse
from ...core.attempts import GaveUp
from ...kernels.recurrence import WIDTH
from .blocks import BlockMatrix, squares
from .density import steps_below
from .reach import Reach
from .series import Chebyshev, Growth, add_to

#: The first step is smoothed over this share of the span of the levels.
COARSEST = 1 / 8
#: An error holds this many standard errors of a mean.
STANDARD_ERRORS = 3.5
# A step's series may be cut sooner than a Gaussian's, as if it were this many times as wide.
_LENIENCY = 1.25
# The step is sharp enough once halving its width changes the result by less than this.
_SETTLED = 0.01
# It must then also cut through no more than this share of the modes.
_CUT_SHARE = 1e-4
# Above this conductance, in units of e²/h, the modes at the level carry current. A plateau ends at about 0.5.
_CONDUCTING = 0.25
# If halving the width leaves over this share of the modes that it cuts, the step is still wider than their band.
_UNRESOLVED = 0.8
# That does not count while they are fewer than this many, which may be single, localised modes.
_FEW_MODES = 2.0
# Vectors are added until the noise, as it counts in the error, is below this.
_QUIET = 0.04
# The blocks that give the first estimate of the noise.
_FEWEST_BLOCKS = 2
# No more are added by default.
_MOST_BLOCKS = 16
# On a torus, a coupling across more than this share of a side could go either way round.
_AMBIGUOUS = 0.49
# Such a coupling is ignored if it is smaller than this, in an operator whose eigenvalues reach 1.
_FAINT = 1e-3
# The bias is taken as this many times the far part of the marker's bound, while the far share is small.
_BIAS_MARGIN = 2.5
# The share levels off as the projector fills the sample, so the margin rises by this many times the share. Both are
# fitted to cover the exact bias of small tori of the Haldane and Qi-Wu-Zhang models.
_MARGIN_RISE = 15.0
# That is cautious. Between these sizes it matters and may be far too large, so a torus is twisted to measure it.
_WORTH_TWISTING = 0.02, 0.6
# In turns round each side. With their opposites and no twist, they spread evenly over all twists.
_TWISTS = np.array([[0.2, 0.4], [0.4, -0.2]])
# The bias is then this many times the largest change.
_TWIST_MARGIN = 2.0
# A filtered block whose squared norm has grown by this factor has met a growing mode.
_BLOWN_UP = 100.0


class Marker(NamedTuple):
    #: Over the region.
    mean: float
    #: Of the mean: from the random vectors, from the width of the step, and from the size of the sample.
    noise: float
    blur: float
    bias: float
    #: On the own sites.
    local: Array
    resolution: float
    vectors: int
    #: Why the mean says nothing of an integer, or nothing.
    doubt: str


@dataclass
class _Sums:
    """Of one block, at one width of the step. All but ``local`` are over the region, and scaled up to the sample."""

    markers: Array  # for each vector
    local: Array  # the mean of the vectors
    spreads: Array  # the traces of P X Q X and P Y Q Y
    cut: float  # the trace of (2 P Q)², which counts the modes that are half filled a quarter each


class MarkerSeries:
    """Collective. ``fractions`` are the own sites' places in the sample, and ``region`` marks those that count."""

    def __init__(self, series: Chebyshev, fractions: Array, periodic: Sequence[bool], region: Array) -> None:
        self._series, self._fractions, self._periodic, self._region = series, fractions, periodic, region
        self._matrix = matrix = cast(BlockMatrix, series.operator)
        own = np.repeat(fractions, matrix.parts, axis=0)
        self._places = np.concatenate([own, matrix.halo(own)]).T
        self._seams = [self._seam(*each) for each in zip(self._places, periodic, strict=True)]
        self._size, self._counted = matrix.subdomain.equation.size, matrix.comm.sum(int(region.sum()))

    def below(self, level: float, bottom: float, finest: float, seed: int, blocks: int | None) -> Marker:
        """For the modes from ``bottom`` to ``level``, with a step that is no sharper than ``finest``."""
        width = finest * 2 ** max(math.ceil(math.log2(COARSEST * self._series.slope / finest)), 1)

        def step() -> Array:
            return self._series.filter(
                lambda at: steps_below(np.array([level]), bottom, width, self._series.w, at), _LENIENCY * width
            )[0]

        def sums(number: int) -> _Sums:
            progress.note("marker at a resolution of {:.2g}, block {}", width, number + 1)
            return self._sums(step(), lambda part: self._matrix.random(seed, number, part))

        last = sums(0)
        while True:
            width /= 2
            earlier, last = last, sums(0)
            change = abs(float(last.markers.mean() - earlier.markers.mean()))
            # The spread is the integral of conductance over frequency, against the logarithm of the frequency.
            conductance = 2 * np.pi**2 * math.sqrt(abs(np.prod(last.spreads - earlier.spreads))) / math.log(2)
            is_in_a_gap = abs(last.cut) < _CUT_SHARE * self._size
            if (has_settled := is_in_a_gap and max(change, conductance) < _SETTLED) or width < 1.5 * finest:
                break
        # Where the wider step was shown to be enough, the other blocks take that, at half the cost.
        found, width = ([earlier], 2 * width) if has_settled else ([last], width)
        while len(found) < (blocks or _FEWEST_BLOCKS) or (
            not blocks and len(found) < _MOST_BLOCKS and _noise(found) > _QUIET and conductance < _CONDUCTING
        ):
            found.append(sums(len(found)))
        bias = self._bias(step(), np.mean([each.spreads for each in found], axis=0), seed)
        doubt = ""
        if not conductance < _CONDUCTING:
            doubt = f"the modes at this level conduct, with about {conductance:.2g} e²/h, so the gap is closed"
            doubt += ", or the sample too small for it" * (bias > _WORTH_TWISTING[1])
        elif not is_in_a_gap and last.cut > max(_UNRESOLVED * earlier.cut, _FEW_MODES * self._size / self._counted):
            doubt = f"the level lies in a band that is narrower than the resolution, {width:.2g}"
        mean, local = (np.mean([getattr(each, name) for each in found], axis=0) for name in ("markers", "local"))
        blur = 2 * change + conductance / 2
        if all(self._periodic) and not doubt and _WORTH_TWISTING[0] < bias < _WORTH_TWISTING[1]:
            with suppress(Growth):  # a twisted map need not keep within the series' interval
                bias = min(bias, _TWIST_MARGIN * self._twist_change(step(), float(found[0].markers.mean()), seed))
        return Marker(float(mean.mean()), _noise(found), blur, bias, local, width, WIDTH * len(found), doubt)

    def _bias(self, step: Array, spreads: Array, seed: int) -> float:
        """The spreads bound the marker, by Cauchy and Schwarz. The share of them that lies far off is in doubt."""
        reach = Reach(self._matrix, self._fractions, self._periodic, self._region)
        share = reach.far_share(*self._series.applied(step[None], reach.start(seed)))
        bound = 4 * np.pi * math.sqrt(abs(np.prod(spreads)))
        return share if share == math.inf else (_BIAS_MARGIN + _MARGIN_RISE * share) * share * bound

    def _twist_change(self, step: Array, untwisted: float, seed: int) -> float:
        """Of the first block's marker, whose mean over all twists is the integer. Opposite twists cancel in noise."""

        def marker(twist: Array) -> float:
            series = copy.copy(self._series)
            series.operator = matrix = copy.copy(self._matrix)
            apart = sum(
                turns * (each - np.round(each))
                for turns, each in zip(twist, map(self._apart, self._places), strict=True)
            )
            matrix.values = (matrix.values * np.exp(2j * np.pi * apart)).astype(matrix.values.dtype)
            twisted = MarkerSeries(series, self._fractions, self._periodic, self._region)
            return float(twisted._sums(step, lambda part: matrix.random(seed, 0, part)).markers.mean())

        return max(abs((marker(each) + marker(-each)) / 2 - untwisted) for each in _TWISTS)

    def _apart(self, place: Array) -> Array:
        """The distance that each coupling spans."""
        matrix = self._matrix
        return np.repeat(place[: matrix.count], np.diff(matrix.ends)) - place[matrix.columns]

    def _sums(self, step: Array, start_on: Callable[[int], Array]) -> _Sums:
        """The trace takes vectors on u, less vectors on v."""
        matrix, region = self._matrix, self._region
        markers, others = np.zeros((len(region), WIDTH)), np.zeros(3)
        for part in range(matrix.parts):
            sign, start = 1 - 2 * part, start_on(part)
            (filled,) = self._series.applied(step[None], start)
            if not matrix.comm.norm(filled[: matrix.count]) ** 2 < _BLOWN_UP * WIDTH * self._size:
                raise Growth
            start -= filled
            cut, first, second = self._commutators(step, start)
            markers -= sign * 4 * np.pi * self._size * matrix.on_sites((first * second.conj()).imag)
            others += [sign * matrix.on_sites(squares(each))[region].sum() / WIDTH for each in (first, second, 2 * cut)]
        others = matrix.comm.sum(others) * self._size / self._counted
        means = matrix.comm.sum(markers[region].sum(axis=0)) / self._counted
        return _Sums(means, markers.mean(axis=1), others[:2], float(others[2]))

    def _commutators(self, coefficients: Array, start: Array) -> list[Array]:
        """P, [X, P] and [Y, P] times the block. In X P − P X, P X follows the recurrence of P but for the seam."""
        matrix, totals = self._matrix, [self._matrix.zeros() for _ in range(3)]
        now, older = [matrix.zeros() for _ in range(3)], [matrix.zeros() for _ in range(3)]
        for block, factor in zip(now, (1.0, *self._places[:, :, None]), strict=True):
            block[:] = factor * start
        for number, coefficient in enumerate(coefficients):
            gain = 2.0 if number else 1.0
            for total, x, before in zip(totals, now, older, strict=True):
                add_to(total, coefficient, x)
                matrix.step(x, before, gain, 1.0, x)
            for (rows, seam), block in zip(self._seams, older[1:], strict=True):
                if len(rows):
                    block[rows] += gain * (seam @ now[0])
            now, older = older, now
        plain, *placed = totals
        return [plain, *(place[:, None] * plain - total for place, total in zip(self._places, placed, strict=True))]

    def _seam(self, place: Array, is_periodic: bool) -> tuple[Array, Sparse]:
        """The rows with couplings that cross the cut of a torus, and those couplings times their direction."""
        matrix = self._matrix
        if not is_periodic:
            return np.zeros(0, int), sp.csr_array((0, matrix.length))
        row = np.repeat(np.arange(matrix.count, dtype=np.int32), np.diff(matrix.ends))
        apart = self._apart(place)
        turns = np.round(apart)
        if matrix.comm.max(abs(matrix.values[abs(apart - turns) > _AMBIGUOUS]).max(initial=0)) > _FAINT:
            raise GaveUp("the torus is so narrow that motion gets half way round it in one step")
        crossing = np.flatnonzero(turns)
        rows, within = np.unique(row[crossing], return_inverse=True)
        entries = matrix.values[crossing] * turns[crossing], (within, matrix.columns[crossing])
        return rows, sp.csr_array(entries, shape=(len(rows), matrix.length))


def _noise(found: list[_Sums]) -> float:
    values = np.concatenate([each.markers for each in found])
    return STANDARD_ERRORS * float(values.std(ddof=1)) / math.sqrt(len(values))
