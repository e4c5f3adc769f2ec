"""The growth of a stiff network under steps, from a model of its lower modes and the energy bound on the others.

Steps have tones of every order, so a high mode is no safer than a low one but for its damping, or a weaker load.
"""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...core.attempts import GaveUp
from ...core.meter import Meter
from ...core.resources import blas_threads
from ...models.kinds.network import Network
from ...models.views.balance import slowest_rate
from ...models.views.passivity import only_loses_energy
from ...models.views.reduction import MOST_MODES, NaturalModes
from ..base.krein import without_growth
from ..base.verdict import Growth
from ..bounds.energy import EnergyBound
from ..bounds.ringing import ringing_errors
from .low_modes import MOST_LEVELS, Compared, Covered, ever_better
from .reduced_spectrum import decays_clearly, grows_clearly, growth_among, with_the_rest

#: The most natural modes below the cut-off. The two models that are compared must hold more.
MOST_COVERED = 60
#: Each model holds this many times the natural modes of the one before, or of those below the cut-off.
MORE_MODES = 1.6
# The first cut-off has at most this many modes below it.
_FIRST_COVERED = 8
# The accuracy of a model's basis, where a verdict is enough.
_ROUGH_TOL = 1e-4


@blas_threads(1)
def growth_under_steps(network: Network, tol: float, meter: Meter, verdict_only: bool) -> Growth:
    """A first look at the lowest modes says how far down the bound on the others must come."""
    natural = natural_modes_under_steps(network, meter)
    high = EnergyBound(natural, network)

    def up_to(count: int, *, is_rough: bool) -> Growth:
        accuracy = _ROUGH_TOL if is_rough else tol
        for model, growth in ever_better_under_steps(natural, high, network, count, accuracy):
            modes, doubt = model.found.modes, growth.beyond - growth.rate
            # No model can be sharper than the bound on the modes above it.
            is_sharp = growth.error <= max(accuracy * slowest_rate(network), doubt)
            if is_rough and (grows_clearly(modes) or decays_clearly(modes)):
                break
            if is_sharp and (growth.verdict != "undecided" or growth.beyond > 0):
                break
        return growth

    count = first = max(int((natural.lowest(_FIRST_COVERED)[0] < 2 * network.w).sum()), 1)
    growth = up_to(count, is_rough=True)
    if verdict_only and growth.verdict != "undecided":
        return growth
    with suppress(GaveUp):
        # With the same loss at every frequency, no bound comes down to the rate of a mode that gains nothing.
        rate = float(np.nan_to_num(growth.rate))
        can_be_sharp = not verdict_only and rate > tol * network.w - high.damping.decay(math.inf)
        count = count_for(natural, high, rate if can_be_sharp else min(rate, 0) / 4, count)
        if count > first or not verdict_only:
            better = up_to(count, is_rough=verdict_only)
            return better if better.verdict != "undecided" or growth.verdict == "undecided" else growth
    return growth


def ever_better_under_steps(
    natural: NaturalModes, high: EnergyBound, network: Network, count: int, tol: float
) -> Iterator[tuple[Compared, Growth]]:
    """Models that cover the lowest ``count`` natural modes, each with what it shows of the whole network's growth."""
    cover, count = cut_after(natural, count)
    rest, tops = high.above(count), _tops_above(natural, cover, count)
    faster_than = rest if rest < 0 else math.inf
    for model in ever_better(natural, network.uniform_loss, cover, tops, tol=tol, faster_than=faster_than):
        found = _with_ringing(model, natural, high, network)
        growth = growth_among(found, network)
        # Unlike that for tones, this bound can be reached. So where it is above the rate, it counts as an error.
        error = max(growth.error, rest - growth.rate) if rest < math.inf else growth.error
        growth = with_the_rest(dataclasses.replace(growth, error=error), network, cover, rest, high.obstacle)
        yield model._replace(found=found), growth


def natural_modes_under_steps(network: Network, meter: Meter) -> NaturalModes:
    """The less inertia their energy has, the tighter the bound."""
    return NaturalModes(network.timeline, network.w * (4 if network.is_massless else 1), meter)


def count_for(natural: NaturalModes, high: EnergyBound, rate: float, count: int) -> int:
    """How many modes, from ``count`` up, must be followed for the others to stay below that ``rate``."""
    while count < MOST_COVERED and not high.obstacle and high.above(cut_after(natural, count)[1]) > rate:
        count = min(math.ceil(MORE_MODES * count) + 1, MOST_COVERED)
    return count


def cut_after(natural: NaturalModes, count: int) -> tuple[float, int]:
    """A frequency between that many modes and the next, with equal ones kept together; and how many are below it."""
    lowest, _, known = natural.lowest(count + 1)
    last = max(1.02 * float(lowest[:count][-1]), 1e-3 * natural.timeline.w)
    following = float(known[known > last].min(initial=math.inf))
    return min(1.3 * last, (last + following) / 2), int((known <= last).sum())


def _tops_above(natural: NaturalModes, cover: float, count: int) -> Iterator[float]:
    stride = natural.timeline.w * natural.timeline.highest_tone()
    for level in range(1, MOST_LEVELS + 1):
        if (modes := math.ceil((count + 3) * MORE_MODES**level)) >= MOST_MODES and level > 2:
            return
        top = 1.001 * float(natural.lowest(min(modes, MOST_MODES - 10))[0][-1])
        yield max(top, (1 + level / 10) * cover + level * stride)


def _with_ringing(model: Compared, natural: NaturalModes, high: EnergyBound, network: Network) -> Covered:
    """The modes, with errors that include the ringing of those above the model's top."""
    modes, rest = model.found.modes, high.above(natural.count_below(model.reduced.top))
    errors = ringing_errors(model.reduced, model.found.covers, model.shares, modes.energies.imag, rest, high.damping)
    errors = np.where((modes.energies == 0) & (modes.errors == 0), 0, errors)  # a free motion is exact
    modes = dataclasses.replace(modes, errors=modes.errors + errors, headroom=modes.headroom + errors)
    return dataclasses.replace(model.found, modes=without_growth(modes) if only_loses_energy(network) else modes)
