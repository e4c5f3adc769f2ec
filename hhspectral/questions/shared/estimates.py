"""The sizes of the steps that methods are made of, from a network's traits alone."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.meter import Meter, Spend
from ...floquet.dense.reduced_spectrum import MOST_MODES_OF_A_RATE, MOST_MODES_OF_A_VERDICT
from ...floquet.dense.stepped_growth import MOST_COVERED
from ...harmonic.solve.response import follows_the_solution
from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.views.reduction import MOST_MODES
from ...models.views.subdomain import Subdomain
from ...planning.costs import SETTING_UP, Cost, Factors, dense_eigenpairs
from ...planning.traits import Traits
from ...stepping.envelope.choice import likely_envelope_work, taylor_work
from ...stepping.implicit.radau import step_work
from ...stepping.periods.stepper import MAP_PERIODS
from ...stepping.taylor.propagator import DENSE_MASS_SITES

# Real factors take this share of the work and the memory of complex ones.
_REAL_SHARE = 0.5
# The interpreter's work around one factorisation.
_CALL_WORK = 1e6
# In any dimension d, a site of the rate r holds about this times (ω/r)^d modes below ω.
_WEYL = 0.65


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
    if traits.bounds.degree == 1:  # only the envelope builds the map of a first-order equation
        work, is_split = likely_envelope_work(traits.subdomain, traits.kinds_of_site, tol, MAP_PERIODS), True
    # Only the distinct columns are integrated: those of each kind of site, and those near the edges.
    columns = min(traits.kinds_of_site * (1 + traits.graph.ball(2 * hops)), sites)
    per_site = work / MAP_PERIODS / sites
    integrating = per_site * (columns * ball * (0.5 if is_split else 4) + 8 * sites)
    return SparseMapSize(
        5 * SETTING_UP + integrating + 60 * sites * ball, hops, sites * ball * (2 - is_split), is_split
    )


def meter_of(traits: Traits, spend: Spend) -> Meter:
    factors = Factors.of(traits)
    return Meter(spend, _REAL_SHARE * factors.work + _CALL_WORK, _REAL_SHARE * factors.solve)


def modes_below(traits: Traits, frequency: float) -> float:
    """Of a mesh, by Weyl's law for each site's own rate. A plate or a beam has more, since it bends."""
    rates = traits.subdomain.derived(_site_rates)
    shares = np.minimum(frequency / rates, 1.0) ** round(traits.graph.dimension)
    return float(traits.comm.sum(np.where(shares < 1, _WEYL * shares, 1.0).sum()))


def _site_rates(sites: Subdomain) -> Array:
    """About the highest frequency near each site. It is infinite where there is no mass."""
    rows, scale, sums = sites.rows, sites.with_ghosts(sites.scale), []
    for term in ((STIFFNESS, 0), (MASS, 0)):
        sums.append(abs(rows.onsite[term]) / sites.scale**2)
        if bonds := rows.bonds.get(term):
            sizes = abs(bonds.value) / (scale[bonds.row] * scale[sites.local(bonds.column)])
            sums[-1] = sums[-1] + np.bincount(bonds.row, sizes, sites.count)
    with np.errstate(over="ignore"):
        return np.sqrt(np.maximum(sums[0], 1e-300) / np.maximum(sums[1], 1e-300))


def reduced_model(
    traits: Traits, top: float, *, is_stepped: bool, at_least: int = 4, at_most: int = MOST_MODES
) -> Cost:
    """A few ever larger models with the modes up to about ``top``."""
    modes = min(max(modes_below(traits, top), at_least), at_most)
    coordinates, factors = min(1.5 * modes + 8, traits.size), Factors.of(traits)
    solves = 40 + 8 * coordinates
    basis = _REAL_SHARE * (2 * factors.work + solves * factors.solve) + 8 * traits.size * coordinates * (
        coordinates + 20
    )
    steps = _pieces(traits) * 0.7 if traits.has_steps else top * traits.network.period / 3
    each = steps * step_work(round(coordinates), is_real=True) * is_stepped + 4 * dense_eigenpairs(2 * coordinates)
    memory = _REAL_SHARE * factors.bytes + 64.0 * traits.size * coordinates + 3200.0 * coordinates**2
    return Cost(20 * SETTING_UP + basis + 2 * each, memory)


def reduced_growth(traits: Traits, *, verdict_only: bool) -> Cost:
    """The reduced models that reach up to where a bound on the high modes takes over."""
    if traits.is_static:
        return reduced_model(traits, 0.0, is_stepped=False, at_least=10)
    if traits.has_steps:
        most = 2 * MOST_COVERED
        return reduced_model(traits, 4 * traits.network.w, is_stepped=True, at_least=12, at_most=most)
    bounds, network = traits.bounds, traits.network
    depth = sum(size / (bounds.highest or 1) ** (1 - order / 2) for (order, _), size in bounds.tones.items())
    loss = max(network.uniform_loss or bounds.least_friction / 2, 1e-6 * network.w)
    # Damping that grows with the frequency leaves no trace in the bounds but its greatest rate.
    loss = max(loss, min(bounds.most_friction / 2 / traits.stiffness_ratio**2, network.w))
    cover = math.log(max(network.w / loss, 3)) / max(-math.log(max(depth, 1e-6)) - 0.6, 1)
    # The smaller the loss, the tighter the tolerance, and the further the models must reach beyond that.
    beyond = max(-0.7 * math.log10(loss / network.w), 1.5)
    top = network.w * max(traits.highest_tone, 1) * (cover + beyond)
    most = MOST_MODES_OF_A_VERDICT if verdict_only else MOST_MODES_OF_A_RATE
    return reduced_model(traits, min(top, _frequency_of(traits, most, top)), is_stepped=True, at_most=most)


def _frequency_of(traits: Traits, modes: int, near: float) -> float:
    return near * (modes / max(modes_below(traits, near), 1e-9)) ** (1 / round(traits.graph.dimension))


def energy_bound_cost(traits: Traits) -> Cost:
    factors, patterns = Factors.of(traits), 1 + min(2 * len(traits.bounds.tones), 2 * _pieces(traits) + 2)
    work = 3 * SETTING_UP + factors.work + 25 * patterns * (_REAL_SHARE * factors.solve + 40 * traits.size + 1e5)
    return Cost(work, _REAL_SHARE * factors.bytes + 500.0 * traits.size)


def _pieces(traits: Traits) -> int:
    return len(traits.network.jumps.starts) if traits.network.jumps else 1
