"""Modes and growth of the networks that explicit time steps cannot take, or not in good time.

Those are massless in part, switched, kicked, of first order, or stiff. All their modes are followed if that is cheap.
Otherwise a stiff one is reduced to its lower modes, and the others are bounded.
"""

import dataclasses
import math
from contextlib import suppress
from typing import cast

import numpy as np

from ...core.resources import blas_threads, require_memory
from ...errors import ConvergenceError
from ...harmonic.solve.system import MANY_TONES, is_a_mesh
from ...models.base.jumps import CUT
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...models.views.balance import Balanced, balance
from ...models.views.bounds import Bounds
from ...models.views.reduction import MOST_MODES, NaturalModes, Unreducible
from ...models.views.subdomain import Subdomain
from ...stepping.base.scaled import Scaled
from ...stepping.envelope.choice import taylor_seconds
from ...stepping.implicit.dense_motion import DenseMotion
from ...stepping.implicit.radau import STAGES, step_seconds
from ...stepping.maps.period_map import PeriodMap, require_room_for_map
from ...stepping.taylor.propagator import DENSE_MASS_SITES
from ..base.krein import Modes, classify, without_growth
from ..base.verdict import Growth, growth_of, proved_bound, resolution_of
from ..bounds.high_modes import HighModes
from ..bounds.riccati import is_passive
from .dense_modes import Level, dense_modes
from .low_modes import Covered, low_modes, site_shapes
from .map_modes import DENSE_SITES, all_modes, map_tolerance

#: What is asked for outright may take about this long, before a cheaper and rougher way is preferred.
EARNEST_SECONDS = 60.0
_DENSE_SITES, _FEW_SITES = 2500, 8
# Up to this many sites, implicit steps are quicker than the Taylor series for coupled modes.
_FEW_MODES = 12


def dense_motion(
    network: Network, accuracy: float, seconds: float, frequency: float = 0.0, *, by_steps: bool = False
) -> DenseMotion | None:
    """Of a balanced network; None if following all of its motion through a period would take longer than that."""
    size, pieces = network.size, len(network.jumps.starts) if network.jumps else 1
    least = step_seconds(size, is_real=network.degree == 2) * pieces
    if size > _DENSE_SITES or least / 10 > seconds:
        return None
    timeline = network.timeline
    cheap = not (by_steps or timeline.highest_tone() or (network.is_massless and timeline.is_modulated))
    if network.is_plain and size > _FEW_MODES**2 and not cheap:  # finding its true rates would itself be slow
        least *= max(Bounds.of(Subdomain(network)).slow_rate * network.period / 6, 1)
    if not cheap and 4 * least > seconds:
        return None
    require_memory(
        16.0 * size**2 * (len(timeline.tones) + len(timeline.starts) + (30 if cheap else 4 * STAGES**2)),
        f"Following {size:,} sites with dense matrices",
        "Use a smaller network.",
    )
    motion = DenseMotion(timeline, np.sqrt(network.impedance(np.arange(size))))
    if cheap:
        return motion if not timeline.is_modulated or motion.seconds(1.0) <= seconds else None
    return (
        motion
        if 3 * motion.seconds(motion.width(accuracy, frequency), frequency, by_steps=by_steps) <= seconds
        else None
    )


def explicit_seconds(network: Network, periods: float) -> float:
    """About how long the Taylor series takes for that many periods of one state of a plain network."""
    subdomain = Subdomain(balance(network).network)
    return taylor_seconds(subdomain) * periods * (1 if network.diagonal_lead or network.size <= DENSE_MASS_SITES else 4)


def is_slow_to_map(network: Network, seconds: float) -> bool:
    """Whether a plain network is stiff, and so much so that its dense map takes longer than that."""
    if network.well_scaled or not network.is_modulated or not Bounds.of(Subdomain(balance(network).network)).is_stiff:
        return False
    return network.size > DENSE_SITES or explicit_seconds(network, 2 * network.size) > seconds


def has_many_tones(network: Network) -> bool:
    """On so few sites that dense steps are quicker than the Taylor series, whose work grows as the tones squared."""
    return (
        not network.well_scaled
        and network.size <= _FEW_SITES
        and max(tone for _, tone in network.matrices) > MANY_TONES
    )


def is_like_a_mesh(network: Network) -> bool:
    """Whether its frequencies reach down to about zero."""
    if network.well_scaled:
        return False
    bounds = Bounds.of(Subdomain(balance(network).network))
    return bounds.reaches_zero


def is_a_static_mesh(network: Network) -> bool:
    return network.size > DENSE_SITES and not network.is_modulated and is_like_a_mesh(network) and is_passive(network)


def may_be_reduced(network: Network) -> bool:
    if network.degree == 1 or not network.jumps:
        return network.degree == 2
    return len(network.jumps.starts) <= CUT and is_a_mesh(Subdomain(balance(network).network))


def complete_modes(network: Network, accuracy: float) -> Modes:
    """By whichever dense method the network allows."""
    if network.is_plain:
        return all_modes(network, accuracy)
    if found := every_mode(network, accuracy, 10 * EARNEST_SECONDS):
        return found.modes
    raise Unreducible("the network is too large or too stiff for all its modes to be followed. Use a smaller one")


def every_mode(network: Network, accuracy: float, seconds: float) -> Covered | None:
    """None if that would take longer."""
    if isinstance(network, CoupledModes) and network.is_modulated and not network.jumps and network.size > _FEW_MODES:
        return _by_taylor_series(balance(network, evenly=True), accuracy)
    balanced = balance(network, evenly=True)
    if not (motion := dense_motion(balanced.network, accuracy, seconds)):
        return None
    with blas_threads(1 if network.size < 60 else None):
        solved = dense_modes(motion, balanced.network.uniform_loss, accuracy)
    roots = np.sqrt(network.impedance(np.arange(network.size)))
    q, velocity = (balanced.coordinate[:, None] * each for each in motion.motion(solved.states))
    modes = dataclasses.replace(solved.modes, shapes=site_shapes(network.timeline, roots, q, velocity))
    return Covered(without_growth(modes) if is_passive(network) else modes, ceiling=solved.ceiling)


@blas_threads(1)
def modes_up_to(network: Network, frequency: float, beyond: int, tol: float) -> Covered:
    """Those up to that natural ``frequency``, and at least ``beyond`` more."""
    timeline, roots = network.timeline, np.sqrt(network.impedance(np.arange(network.size)))
    natural = NaturalModes(timeline, max(frequency, network.w if network.is_modulated else 1e-5 * network.typical_rate))
    count = natural.count_below(frequency) + beyond
    known = natural.lowest(count + 4)[0]
    known = known[known < 1e6 * max(known[0], frequency, network.typical_rate)]
    # In the widest gap nearby, so that modes of one frequency stay together.
    gaps = np.diff(known[max(min(count, len(known) - 1) - 1, 0) :])
    cover = (
        float(known[len(known) - len(gaps) + np.argmax(gaps)] - gaps.max() / 2) if len(known) > count else 2 * known[-1]
    )
    cover = max(cover, frequency)
    if network.is_massless:  # what counts as slow depends on the cover
        natural = NaturalModes(timeline, cover)
    found = low_modes(natural, roots, network.uniform_loss, cover, tol=tol)
    return dataclasses.replace(found, modes=without_growth(found.modes)) if is_passive(network) else found


def implicit_growth(network: Network, tol: float, seconds: float, *, verdict_only: bool = False) -> Growth:
    """Raises ``Unreducible`` where neither all the modes nor the lower ones can be followed in about that time."""
    accuracy = 1e-9 if verdict_only else map_tolerance(tol)
    if isinstance(network, CoupledModes):
        if (loss := network.uniform_loss) is not None:
            return Growth(0.0 - loss, 0.0 - loss, 0.0 - loss, "invariant", error=0.0)
        bound = network.growth_range()[1]
        if bound <= 0 and (verdict_only or network.size > _DENSE_SITES):
            return proved_bound(bound, "passive")
        if network.size > (DENSE_SITES if verdict_only else _DENSE_SITES):
            raise Unreducible("coupled modes with gain need a dense map, and these are too many")
    if found := every_mode(network, accuracy, min(seconds, 3.0) if network.degree == 2 else seconds):
        return _growth(found, network)
    if network.degree == 2 and not network.jumps:
        with suppress(Unreducible):
            if (growth := _growth_of_low_modes(network, tol, seconds, verdict_only)).verdict != "undecided":
                return growth
            return _growth(found, network) if (found := every_mode(network, accuracy, seconds)) else growth
    if found := every_mode(network, accuracy, seconds):
        return _growth(found, network)
    if network.jumps and may_be_reduced(network):
        return _growth_of_low_modes(network, tol, seconds, verdict_only)
    raise Unreducible("too many of the network's modes matter to follow them in good time")


@blas_threads(1)
def _growth_of_low_modes(network: Network, tol: float, seconds: float, verdict_only: bool) -> Growth:
    """Enough modes that the others cannot grow, to a share of the loss; and then the fastest of them to ``tol``."""
    timeline, roots, w = network.timeline, np.sqrt(network.impedance(np.arange(network.size))), network.w
    stride, resolution = w * max(timeline.highest_tone(), network.is_modulated), resolution_of(network)
    rate = 4 * stride or 1e-4 * network.typical_rate
    high, natural = HighModes(timeline, network, rate), NaturalModes(timeline, rate)
    cover = high.cover_for(max(high.least_loss, resolution) / 2) if stride else 0.0
    while cover > stride / 4 and natural.count_below(cover + 2 * stride) > (
        MOST_MODES // 4 if verdict_only else 3 * MOST_MODES // 4
    ):
        cover *= 0.85
    cover = max(cover, 1.02 * natural.lowest(1 if stride else 10)[0][-1], rate / 1e3)

    def up_to(frequency: float, accuracy: float, *, until_unstable: bool = False) -> tuple[Growth, float]:
        found = low_modes(
            natural,
            roots,
            network.uniform_loss,
            frequency,
            tol=accuracy,
            seconds=seconds,
            until_unstable=until_unstable,
        )
        modes, frequencies = without_growth(found.modes) if is_passive(network) else found.modes, found.frequencies
        fastest = frequencies[np.argmax(modes.energies.imag)] if frequencies is not None and frequencies.size else 0.0
        return _growth(dataclasses.replace(found, modes=modes), network), float(fastest)

    growth, fastest = up_to(
        cover, min(max(high.least_loss / 3 / min(w, cover), min(tol, 1e-6)), 1e-2), until_unstable=True
    )
    if not verdict_only and growth.bound - growth.lower > 2 * tol * min(w, cover):
        with suppress(Unreducible):  # a growing mode is made of two, whose mean frequency it has
            sharp = up_to(min(cover, 2 * fastest + rate / 1e3), tol)[0]
            if abs(sharp.rate - growth.rate) <= growth.error:
                growth = dataclasses.replace(sharp, bound=max(sharp.bound, growth.bound))
    rest, obstacle = high.growth(cover), ""
    if rest > max(resolution, growth.bound):
        reason = f"nothing bounds those above it: {high.obstacle or 'the modulation is too deep'}"
        reason = (
            reason
            if rest == math.inf
            else f"those above it may grow at up to {rest:.3g}. More loss than that would settle it"
        )
        obstacle = f"no mode up to the frequency {cover:.4g} grows, but {reason}"
    return dataclasses.replace(growth, bound=max(growth.bound, rest), covers=cover, beyond=rest, obstacle=obstacle)


def _growth(found: Covered, network: Network) -> Growth:
    if not len(found.modes.errors):
        return dataclasses.replace(proved_bound(found.ceiling, "implicit"), covers=found.covers)
    growth = growth_of(found.modes, network)
    return dataclasses.replace(
        growth,
        method="implicit",
        error=min(growth.error, growth.bound - growth.lower) if found.coordinates else growth.error,
        bound=max(growth.bound, found.ceiling),
        covers=found.covers,
    )


def _by_taylor_series(balanced: Balanced, accuracy: float) -> Covered:
    model, size = cast(CoupledModes, balanced.network), balanced.network.size
    require_room_for_map(size, size)
    matrix, error = PeriodMap(Subdomain(model), accuracy).complex_columns(np.arange(size))
    if not np.isfinite(error):
        raise ConvergenceError("the motion overflows or vanishes within one period. Raise w")
    level = Level.of_map(Scaled(matrix), model.period, 0.0, error=error, loss=model.uniform_loss)
    shapes = np.concatenate([level.states * balanced.coordinate[:, None], 0 * level.states])
    return Covered(
        classify(level.energies + model.carrier, shapes, level.rounding, model.w, balanced.original.uniform_loss),
        ceiling=level.ceiling,
    )
