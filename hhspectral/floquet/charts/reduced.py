"""The points of a mesh's chart, each from a reduced model and a bound on the modes above it.

The natural modes and the factors of the stiffness are kept from point to point, for as long as K and M stay the same.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, cast

from ...core.attempts import GaveUp
from ...core.resources import blas_threads
from ...models.kinds.network import Network
from ...models.views.passivity import only_loses_energy
from ...models.views.reduction import NaturalModes
from ..base.krein import Modes, without_growth
from ..base.verdict import RESOLUTION, Growth, resolution_of
from ..bounds.energy import EnergyBound
from ..bounds.high_modes import HighModes
from ..dense.low_modes import Compared, ever_better, tops_for_tones
from ..dense.reduced_spectrum import (
    MOST_MODES_OF_A_RATE,
    MOST_MODES_OF_A_VERDICT,
    cover_of,
    growth_among,
    with_the_rest,
)
from ..dense.stepped_growth import count_for, ever_better_under_steps
from .courses import Course, Line
from .line import lines_by_modes
from .reduced_spectra import ReducedSpectra, spectra_of_model, unknown_spectra

# So many sets of natural modes are kept.
_MOST_KEPT = 4
# The accuracy at which the first two models aim. More follow where those fall short.
_ROUGH_TOL = 1e-3
# A mode that decays is wanted to this share of its lead over the fastest, as the chart's thinnest tongues are.
_SHARE_OF_LOSS = 0.03
# Where all modes could be followed instead, the bound on the high ones must show this share of the slowest decay.
_SHOWN_DECAY = 0.45


class ReducedChart:
    """``resolution`` is as for ``Pieces``. Without ``has_w``, the models are static, and their w means nothing.

    A mesh that ``is_mild`` is not quite stiff. It is in doubt also where its high modes may set the rate.
    """

    def __init__(self, resolution: float, *, has_w: bool, is_mild: bool) -> None:
        self._is_mild = is_mild
        self._resolution, self._has_w, self._kept = resolution, has_w, list[tuple[float, NaturalModes]]()

    def lines(self, courses: Sequence[Course], has_another_way: Callable[[Network], bool]) -> list[Line]:
        """Gives up at a model that it leaves undecided, if that ``has_another_way``."""

        def solved(course: Course, value: float) -> ReducedSpectra:
            network = course.build(value)
            try:
                spectra, doubt = self._spectra(network, 0.0 if value in course.values else _SHARE_OF_LOSS / 2)
            except GaveUp as failure:
                spectra, doubt = unknown_spectra(network), str(failure)
            if doubt and has_another_way(network):
                raise GaveUp(doubt)
            return spectra

        # Each model is solved as soon as it is built, so that the many of one round are never all in memory.
        courses = [each._replace(build=cast(Any, partial(solved, each))) for each in courses]
        with blas_threads(1):
            return lines_by_modes(cast(Any, ReducedSpectra.joined), courses, self._resolution)

    def _spectra(self, network: Network, share_of_rate: float) -> tuple[ReducedSpectra, str]:
        """With rates that may be off by that share; and why the high modes may hide a tongue, if they may."""
        natural, resolution = self._natural_modes(network), resolution_of(network)
        slowest = self._resolution * resolution / RESOLUTION
        ever_larger = self._under_steps if network.timeline.is_sudden else self._under_tones
        for model, growth in ever_larger(natural, network, slowest):  # noqa: B007
            if _is_sharp(model.found.modes, slowest, share_of_rate):
                break
        may_set_the_rate = not growth.beyond <= max(growth.rate, _SHOWN_DECAY * growth.rate) + slowest
        doubt = "the high modes may set the rate" * (self._is_mild and may_set_the_rate)
        if growth.beyond <= max(slowest, resolution):
            # What the high modes may do is then too slow to count, and need not slow the search down.
            growth = dataclasses.replace(growth, bound=float(model.found.modes.highest.max(initial=-math.inf)))
        elif growth.verdict != "unstable":
            doubt = growth.obstacle or "the high modes may grow"
        return spectra_of_model(model, growth, network, slowest), doubt

    def _under_tones(
        self, natural: NaturalModes, network: Network, slowest: float
    ) -> Iterator[tuple[Compared, Growth]]:
        high = HighModes(natural, network)
        cover = max(cover_of(natural, high, slowest, MOST_MODES_OF_A_VERDICT), 1e-3 * math.sqrt(natural.shift))
        enough = slowest - self._is_mild * _SHOWN_DECAY * high.least_loss
        if enough < high.growth(cover) < math.inf:
            wider = cover_of(natural, high, slowest, MOST_MODES_OF_A_RATE)
            cover = wider if high.growth(wider) <= enough else cover
        if self._has_w and not network.is_modulated and natural.count_below(2 * network.w) <= MOST_MODES_OF_A_VERDICT:
            cover = max(cover, 2 * network.w)  # to compare with its modulated neighbours
        tops = tops_for_tones(natural.timeline, cover, _ROUGH_TOL)
        for model in ever_better(natural, network.uniform_loss, cover, tops, tol=_ROUGH_TOL):
            found = model.found
            if only_loses_energy(network):
                found = dataclasses.replace(found, modes=without_growth(found.modes))
            growth = with_the_rest(growth_among(found, network), network, cover, high.growth(cover), high.obstacle)
            yield model._replace(found=found), growth

    def _under_steps(
        self, natural: NaturalModes, network: Network, slowest: float
    ) -> Iterator[tuple[Compared, Growth]]:
        high = EnergyBound(natural, network)
        least = 0.0 if high.obstacle else max(high.damping.decay(natural.lowest(1)[0][0]), 0.0)
        # Where the damping allows, the high modes are kept slower than the lowest, and so leave its rate exact.
        target = -least if high.damping.decay(math.inf) > 2 * least else slowest
        return ever_better_under_steps(natural, high, network, count_for(natural, high, target, 1), _ROUGH_TOL)

    def _natural_modes(self, network: Network) -> NaturalModes:
        """Their rate is rounded down to a power of two, so that one set serves an octave of w."""
        timeline = network.timeline
        if network.is_modulated or self._has_w:
            stride = network.w * max(timeline.highest_tone(), 1)
            rate = stride if timeline.is_sudden and not network.is_massless else 4 * stride
        else:
            rate = 1e-4 * network.typical_rate
        rate = 2.0 ** math.floor(math.log2(rate))
        for known, natural in self._kept:
            if known == rate and natural.adopt(timeline):
                return natural
        self._kept = [(rate, natural := NaturalModes(timeline, rate)), *self._kept[: _MOST_KEPT - 1]]
        return natural


def _is_sharp(modes: Modes, slowest: float, share_of_rate: float) -> bool:
    """Whether the fastest is known to ``slowest``, or to that share of its rate, and the others well enough."""
    rates = modes.energies.imag
    fastest = rates.max(initial=-math.inf)
    return bool((modes.errors <= slowest + share_of_rate * abs(rates) + _SHARE_OF_LOSS * (fastest - rates)).all())
