"""Modes and growth of a stiff network, from a model of its lower modes and a bound on the others."""

import dataclasses
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...core.attempts import GaveUp
from ...core.resources import blas_threads
from ...models.kinds.network import Network
from ...models.views.passivity import only_loses_energy
from ...models.views.reduction import MOST_MODES, NaturalModes
from ..base.krein import without_growth
from ..base.verdict import Growth, growth_of, proved_bound, resolution_of
from ..bounds.high_modes import HighModes
from .low_modes import CLEAR_GROWTH, Covered, low_modes

#: Called with the amount and a description of some work, before that is done. It may raise ``GaveUp``.
Spend = Callable[[float, str], None]
#: The check of stability follows at most this many natural modes, so that it stays quick.
MOST_MODES_OF_A_VERDICT = MOST_MODES // 4
#: A growth rate follows at most this many, which leaves room for the larger model that confirms it.
MOST_MODES_OF_A_RATE = 3 * MOST_MODES // 4


@blas_threads(1)
def modes_up_to(network: Network, frequency: float, beyond: int, tol: float, spend: Spend) -> Covered:
    """The modes up to that natural ``frequency``, and at least ``beyond`` more."""
    timeline, roots = network.timeline, np.sqrt(network.impedance(np.arange(network.size)))
    natural = NaturalModes(timeline, max(frequency, network.w if network.is_modulated else 1e-5 * network.typical_rate))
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
        natural = NaturalModes(timeline, cover)
    found = low_modes(natural, roots, network.uniform_loss, cover, tol=tol, spend=spend)
    return dataclasses.replace(found, modes=without_growth(found.modes)) if only_loses_energy(network) else found


@blas_threads(1)
def growth_of_low_modes(network: Network, tol: float, spend: Spend, verdict_only: bool) -> Growth:
    """The largest growth rate, from the modes below a cut-off and a bound on those above it.

    The cut-off is high enough, if the model's size allows, that the modes above it cannot grow. The rates are found to
    a share of the loss, and then, unless ``verdict_only``, the fastest is refined to ``tol``.
    """
    timeline, roots, w = network.timeline, np.sqrt(network.impedance(np.arange(network.size))), network.w
    stride, resolution = w * max(timeline.highest_tone(), network.is_modulated), resolution_of(network)
    rate = 4 * stride or 1e-4 * network.typical_rate
    high, natural = HighModes(timeline, network, rate), NaturalModes(timeline, rate)
    cover = high.cover_for(max(high.least_loss, resolution) / 2) if stride else 0.0
    most_modes = MOST_MODES_OF_A_VERDICT if verdict_only else MOST_MODES_OF_A_RATE
    while cover > stride / 4 and natural.count_below(cover + 2 * stride) > most_modes:
        cover *= 0.85
    cover = max(cover, 1.02 * natural.lowest(1 if stride else 10)[0][-1], rate / 1e3)

    def up_to(frequency: float, accuracy: float, *, until_unstable: bool = False) -> tuple[Growth, float]:
        found = low_modes(
            natural,
            roots,
            network.uniform_loss,
            frequency,
            tol=accuracy,
            spend=spend,
            until_unstable=until_unstable,
        )
        modes, frequencies = (
            without_growth(found.modes) if only_loses_energy(network) else found.modes,
            found.frequencies,
        )
        fastest = frequencies[np.argmax(modes.energies.imag)] if frequencies is not None and frequencies.size else 0.0
        return growth_among(dataclasses.replace(found, modes=modes), network), float(fastest)

    growth, fastest = up_to(
        cover, min(max(high.least_loss / 3 / min(w, cover), min(tol, 1e-6)), 1e-2), until_unstable=True
    )
    if not verdict_only and growth.bound - growth.lower > 2 * tol * min(w, cover):
        with suppress(GaveUp):  # a growing mode is made of two, whose mean frequency it has
            sharp = up_to(min(cover, 2 * fastest + rate / 1e3), tol)[0]
            if abs(sharp.rate - growth.rate) <= growth.error:
                growth = dataclasses.replace(sharp, bound=max(sharp.bound, growth.bound))
    rest, obstacle = high.growth(cover), growth.obstacle
    if rest > max(resolution, growth.bound) and not obstacle:
        reason = f"nothing bounds those above it: {high.obstacle or 'the modulation is too deep'}"
        reason = (
            reason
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
    if found.coordinates and not (found.modes.energies.imag > CLEAR_GROWTH * found.modes.errors).any():
        growth = dataclasses.replace(growth, lower=min(growth.lower, 0.0), growing_modes=0)
    return dataclasses.replace(
        growth,
        method="implicit",
        error=min(growth.error, growth.bound - growth.lower) if found.coordinates else growth.error,
        bound=max(growth.bound, found.ceiling),
        covers=found.covers,
    )
