"""The sizes of the steps that methods are made of, from a network's traits alone."""

import math
from typing import NamedTuple

from ...harmonic.solve.response import follows_the_solution
from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.views.reduction import MOST_MODES
from ...planning.costs import SETTING_UP, Cost, Factors, dense_eigenpairs
from ...planning.traits import Traits
from ...stepping.envelope.choice import likely_envelope_work, taylor_work
from ...stepping.implicit.radau import step_work
from ...stepping.periods.stepper import MAP_PERIODS
from ...stepping.taylor.propagator import DENSE_MASS_SITES


def bessel_reach(depth: float, tol: float) -> int:
    """The order n from which J_n(depth) is below ``tol``: how far a sideband spreads, or a wave in hops."""
    if depth > 50:
        return math.ceil(depth + (-math.log(tol)) ** (2 / 3) * depth ** (1 / 3))
    order, size = 0, 1.0
    while size > tol or order < depth:
        order += 1
        size *= depth / 2 / order
    return order


def harmonics_of_a_response(traits: Traits, tol: float) -> int:
    bounds = traits.bounds
    if traits.is_static:
        return 1
    if follows_the_solution(traits):
        return 1 + 2 * math.ceil(min(bounds.bandwidth, 8) * -math.log10(tol) + 2 * max(bounds.bandwidth - 8, 0))
    speed, reach = bounds.fastest ** (bounds.degree - 1) * bounds.degree or 1.0, 0
    for (order, tone), size in bounds.tones.items():
        swing = 2 * size * bounds.fastest ** {DAMPING: 1, MASS: 2}.get(order, 0) / speed
        reach = max(reach, tone * bessel_reach(swing / (tone * bounds.w), tol))
    return 1 + 2 * reach + math.ceil(2 * bounds.bond_rate / bounds.w)


def harmonics_of_modes(traits: Traits, tol: float) -> int:
    """For one sign of frequency. Unlike a response, modes may lie anywhere in the spectrum."""
    band = (traits.bounds.fastest - traits.bounds.slowest) / traits.network.w
    return max(harmonics_of_a_response(traits, tol), math.ceil(band) + 2 * traits.bounds.bandwidth)


class Periods(NamedTuple):
    work: float
    by_envelope: bool


def periods_of_one_state(traits: Traits, tol: float, periods: float) -> Periods:
    """By the quicker of the explicit integrators."""
    solves_for_mass = not traits.network.diagonal_lead and traits.size > DENSE_MASS_SITES
    taylor = taylor_work(traits.subdomain) * periods * (4 if solves_for_mass else 1)
    if traits.size <= 8 or (traits.degree == 1 and not traits.rwa):
        return Periods(taylor, False)
    envelope = likely_envelope_work(traits.subdomain, traits.kinds_of_site, tol, periods)
    return Periods(min(taylor, envelope), envelope < taylor)


class SparseMapSize(NamedTuple):
    work: float
    hops: int
    entries: float
    #: Whether the two signs of frequency keep apart, so that it has one unknown on each site, and not two.
    is_split: bool


def sparse_map_size(traits: Traits, tol: float) -> SparseMapSize:
    sites = traits.size / traits.comm.size
    hops = max(bessel_reach(0.6 * traits.bounds.bond_rate * traits.network.period, tol), 1)
    ball, (work, is_split) = traits.graph.ball(hops), periods_of_one_state(traits, tol, MAP_PERIODS)
    # Only the distinct columns are integrated: those of each kind of site, and those near the edges.
    columns = min(traits.kinds_of_site * (1 + traits.graph.ball(2 * hops)), sites)
    per_site = work / MAP_PERIODS / sites
    integrating = per_site * (columns * ball * (0.5 if is_split else 4) + 8 * sites)
    return SparseMapSize(
        5 * SETTING_UP + integrating + 60 * sites * ball, hops, sites * ball * (2 - is_split), is_split
    )


def highest_mode_that_may_grow(traits: Traits) -> float:
    """About where ``HighModes`` takes over from a reduced model, with the margin that the model needs."""
    bounds, network = traits.bounds, traits.network
    tone = max(network.timeline.highest_tone(), 1)
    depth = sum(size for (order, _), size in bounds.tones.items() if order == STIFFNESS) / (bounds.highest or 1)
    loss = max(network.uniform_loss or bounds.least_friction / 2, 1e-8 * network.w)
    e_foldings = math.log(max(network.w / loss, 3))
    return network.w * tone * (e_foldings / max(-math.log(max(depth, 1e-6)) - 0.6, 1) + 2)


def reduced_model(
    traits: Traits, top: float, *, is_stepped: bool, at_least: int = 4, at_most: int = MOST_MODES
) -> Cost:
    """A few ever larger models with the modes up to about ``top``."""
    fastest = traits.stiffness_ratio * traits.network.w
    modes = min(max(traits.size * min(1.8 * top / fastest, 1) ** traits.graph.dimension, at_least), at_most)
    coordinates, factors = min(2 * modes + 20, traits.size), Factors.of(traits)
    basis = 4 * factors.work + 10 * coordinates * factors.solve + 8 * traits.size * coordinates**2
    steps = top * traits.network.period / 2.5 * step_work(round(coordinates), is_real=True) * is_stepped
    work = 10 * SETTING_UP + basis + 2.5 * (steps + 2 * dense_eigenpairs(2 * coordinates))
    return Cost(work, factors.bytes + 64.0 * traits.size * coordinates + 3200.0 * coordinates**2)
