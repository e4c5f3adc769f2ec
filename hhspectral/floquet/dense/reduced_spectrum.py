"""Modes and growth of a stiff network, from a model of its lower modes and a bound on the others."""

import dataclasses
import math
from contextlib import suppress

import numpy as np

from ...core.attempts import GaveUp
from ...core.meter import Meter, Spend
from ...core.resources import blas_threads
from ...models.kinds.network import Network
from ...models.views.passivity import only_loses_energy
from ...models.views.reduction import MOST_MODES, NaturalModes
from ..base.krein import Modes, without_growth
from ..base.verdict import Growth, growth_of, proved_bound, resolution_of
from ..bounds.high_modes import HighModes
from .low_modes import CLEAR_GROWTH, Covered, converged, low_modes

#: The check of stability follows at most this many natural modes, so that it stays quick.
MOST_MODES_OF_A_VERDICT = MOST_MODES // 4
#: A growth rate follows at most this many, which leaves room for the larger model that confirms it.
MOST_MODES_OF_A_RATE = 3 * MOST_MODES // 4
# However large the loss, the quasi-energies are found to this share of w.
_ROUGHEST_TOL = 1e-2


@blas_threads(1)
def modes_up_to(network: Network, frequency: float, beyond: int, tol: float, spend: Spend) -> Covered:
    """The modes up to that natural ``frequency``, and at least ``beyond`` more."""
    timeline, roots = network.timeline, np.sqrt(network.impedance(np.arange(network.size)))
    least, meter = network.w if network.is_modulated else 1e-5 * network.typical_rate, Meter(spend)
    natural = NaturalModes(timeline, max(frequency, least), meter)
    count = natural.count_below(frequency) + beyond
    known = natural.lowest(count + 4)[0]
    known = known[known < 1e6 * max(known[0], frequency, network.typical_rate)]
    # The cut-off goes in the widest gap nearby, so that modes of one frequency stay together.
    gaps = np.diff(known[max(min(count, len(known) - 1) - 1, 0) :])
    cover = (
        float(known[len(known) - len(gaps) + np.argmax(gaps)] - gaps.max() / 2) if len(known) > count else 2 * known[-1]
    )
    cover = max(cover, frequency)
    if network.is_massless:  # what counts as slow depends on the cover
        natural = NaturalModes(timeline, cover, meter)
    found = low_modes(natural, roots, network.uniform_loss, cover, tol=tol)
    return dataclasses.replace(found, modes=without_growth(found.modes)) if only_loses_energy(network) else found


@blas_threads(1)
def growth_of_low_modes(
    network: Network, tol: float, meter: Meter, verdict_only: bool, *, needs_a_bound: bool = False
) -> Growth:
    """The largest growth rate where there are no steps, from the modes below a cut-off and a bound on the rest.

    The cut-off is high enough, if the model's size allows, that the modes above it cannot grow. The rates are found to
    a share of the loss, and then, unless ``verdict_only``, the fastest is refined to ``tol``. With
    ``needs_a_bound``, it gives up at once where it could show growth, but never stability.
    """
    timeline, w = network.timeline, network.w
    stride = w * timeline.highest_tone()
    rate = 4 * stride or 1e-4 * network.typical_rate
    natural = NaturalModes(timeline, rate, meter)
    high = HighModes(natural, network)
    most_modes, resolution = MOST_MODES_OF_A_VERDICT if verdict_only else MOST_MODES_OF_A_RATE, resolution_of(network)
    cover = max(cover_of(natural, high, resolution, most_modes), rate / 1e3)

    def up_to(frequency: float, accuracy: float, *, until_unstable: bool = False) -> tuple[Growth, float]:
        def is_enough(modes: Modes) -> bool:
            return until_unstable and (grows_clearly(modes) or (verdict_only and decays_clearly(modes)))

        found = converged(natural, network.uniform_loss, frequency, tol=accuracy, is_enough=is_enough).found
        modes, frequencies = (
            without_growth(found.modes) if only_loses_energy(network) else found.modes,
            found.frequencies,
        )
        fastest = frequencies[np.argmax(modes.energies.imag)] if frequencies is not None and frequencies.size else 0.0
        return growth_among(dataclasses.replace(found, modes=modes), network), float(fastest)

    rest = high.growth(cover)
    if needs_a_bound and rest > resolution:
        raise GaveUp(f"the modes above the frequency {cover:.4g} are not shown to decay")
    accuracy = min(max(high.least_loss / 3 / min(w, cover), min(tol, 1e-6)), _ROUGHEST_TOL)
    # Where only growth could settle the verdict, a rough model shows whether any is in sight.
    is_glance = verdict_only and rest > resolution and accuracy < _ROUGHEST_TOL and not only_loses_energy(network)
    growth, fastest = up_to(cover, _ROUGHEST_TOL if is_glance else accuracy, until_unstable=True)
    if is_glance and growth.verdict == "undecided" and growth.rate > resolution:
        with suppress(GaveUp):
            growth, fastest = up_to(cover, accuracy, until_unstable=True)
    if not verdict_only and growth.bound - growth.lower > 2 * tol * min(w, cover):
        with suppress(GaveUp):  # a growing mode is made of two, whose mean frequency it has
            sharp = up_to(min(cover, 2 * fastest + rate / 1e3), tol)[0]
            if abs(sharp.rate - growth.rate) <= growth.error:
                growth = dataclasses.replace(sharp, bound=max(sharp.bound, growth.bound))
    return with_the_rest(growth, network, cover, rest, high.obstacle)


def cover_of(natural: NaturalModes, high: HighModes, resolution: float, most_modes: int) -> float:
    """The frequency above which no mode grows at the ``resolution``; or less, if that takes over ``most_modes``."""
    stride = natural.timeline.w * natural.timeline.highest_tone()
    lowest = natural.lowest(1 if stride else 10)[0][-1]
    cover = high.cover_for(max(high.least_loss, resolution) / 2) if stride else 0.0
    while cover > stride / 4 and (count := natural.count_below(cover + 2 * stride)) > most_modes:
        # Their number grows no faster than the cube of the frequency.
        cover = max(min(0.85 * cover, (cover + 2 * stride) * (most_modes / count) ** (1 / 3) - 2 * stride), stride / 4)
    return float(max(cover, 1.02 * lowest))


def grows_clearly(modes: Modes) -> bool:
    return bool((modes.energies.imag > CLEAR_GROWTH * modes.errors).any())


def decays_clearly(modes: Modes) -> bool:
    return bool((modes.energies.imag <= -CLEAR_GROWTH * modes.errors).all())


def with_the_rest(growth: Growth, network: Network, cover: float, rest: float, why_unbounded: str) -> Growth:
    """Of the whole network, from that of the modes up to ``cover`` and a bound on the ``rest``."""
    obstacle = growth.obstacle
    if rest > max(resolution_of(network), growth.bound) and not obstacle:
        reason = (
            f"nothing bounds those above it: {why_unbounded or 'the modulation is too deep'}"
            if rest == math.inf
            else f"those above it may grow at up to {rest:.3g}. More loss than that would settle it"
        )
        obstacle = f"no mode up to the frequency {cover:.4g} grows, but {reason}"
    return dataclasses.replace(
        growth, bound=max(growth.bound, rest), covers=cover, beyond=rest, obstacle=obstacle, modes=None
    )


def growth_among(found: Covered, network: Network) -> Growth:
    if not len(found.modes.errors):
        return dataclasses.replace(proved_bound(found.ceiling, "implicit"), covers=found.covers)
    growth = growth_of(found.modes, network)
    if found.coordinates and not grows_clearly(found.modes):
        growth = dataclasses.replace(growth, lower=min(growth.lower, 0.0), growing_modes=0)
    return dataclasses.replace(
        growth,
        method="implicit",
        error=min(growth.error, growth.bound - growth.lower) if found.coordinates else growth.error,
        bound=max(growth.bound, found.ceiling),
        covers=found.covers,
    )
