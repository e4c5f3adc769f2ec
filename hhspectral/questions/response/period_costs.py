"""When a response is best found from its motion in time, and what that costs."""

import math

import numpy as np

from ...floquet.driven.periodic_motion import PeriodPlan, likely_gain, likely_periods, rough_tolerance
from ...floquet.driven.shifted_map import RESTART, PeriodWork, dropped_from_factors
from ...harmonic.solve.response import envelope_of
from ...models.views.subdomain import Subdomain
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, Factors
from ...planning.traits import Traits
from ...stepping.envelope.choice import likely_envelope_work, taylor_work
from ...stepping.envelope.integrator import room_for_tables
from ...stepping.periods.stepper import MAP_PERIODS
from ..shared.carrier import without_carrier
from ..shared.estimates import bessel_reach, sparse_map_size
from ..shared.harmonic_solvers import solve_cost
from .job import ResponseJob

# A state and its samples are complex, and the integrators' own estimates leave out much of the traffic to memory.
_STEPPING = 3.0
# Where every site has tables of its own, reading them adds this many times the work of the envelope's steps.
_READING_TABLES = 4.0
# The tables with which the envelope of oscillators starts take this many bytes for each kind of site.
_START_BYTES = 1.4e4
# The fronts of the map are dense blocks, whose factorisation takes this share of the work of a sparse one.
_DENSE_FRONTS = 0.3
# One response takes about this many accurate periods.
_ACCURATE_PERIODS = 5
# The envelope starts twice for each sample, which costs as much as this many of its periods.
_PERIODS_PER_SAMPLE = 0.6
# Building the sparse map takes this many bytes for each entry.
_BYTES_PER_ENTRY = 90
# A map that takes this many bytes is built only where it saves twice its work, and so on in proportion.
_COSTLY_BYTES = 2e9
# The factors of the map serve about this many steps of GMRES in a response.
_STEPS_ON_FACTORS = 60


def why_not_periods(job: ResponseJob) -> str:
    traits = job.traits
    if traits.size <= limits.FEW_SITES or traits.is_static:
        return f"it is for modulated networks of over {limits.FEW_SITES} sites"
    if traits.is_massless or traits.network.multiports or traits.is_stiff:
        return "explicit steps do not suit a stiff or massless network, or a line"
    if (strength := _bond_rate(traits) / traits.network.w) < 1 / limits.EITHER_PRECONDITIONER:
        return f"the bonds, at {strength:.2g} w, are weak, so the sites' own blocks are a better guide"
    if window := job.fixed_window:
        low, high = job.frequencies.min(), job.frequencies.max()
        needed = envelope_of(traits, (low + high) / 2, (high - low) / 2).for_drive(
            max(job.tol, limits.FIXED_WINDOW_SHARE)
        )
        return "harmonics= cuts off part of the motion" * (window | needed != window)
    return ""


def why_it_would_stall(kind: str, job: ResponseJob) -> str:
    """For the preconditioners "sites" and "mean", where the motion in time can take their place."""
    bounds, w = job.traits.bounds, job.traits.network.w
    if not limits.STALLING_BONDS <= bounds.bond_rate / w < limits.EITHER_PRECONDITIONER or why_not_periods(job):
        return ""
    if kind == "sites":
        return f"with bonds of {bounds.bond_rate / w:.2g} w, the bands overlap their copies at the next harmonic"
    if bounds.modulation_rate >= limits.STALLING_MODULATION * w:
        return f"the modulation, at {bounds.modulation_rate / w:.2g} w, is not weak"
    return ""


def is_nothing_weak(job: ResponseJob) -> bool:
    """Whether each frequency by itself would take an iteration on the one-period map."""
    return job.traits.has_steps or all(why_it_would_stall(kind, job) for kind in ("sites", "mean"))


def _bond_rate(traits: Traits) -> float:
    """With the bonds' modulation at its height."""
    bounds = traits.bounds
    speed = bounds.fastest ** (bounds.degree - 1) * bounds.degree
    swings = traits.subdomain.derived(_bond_swings)
    return bounds.bond_rate + sum(size * bounds.fastest**order for order, size in enumerate(swings)) / (speed or 1)


def _bond_swings(subdomain: Subdomain) -> list[float]:
    """For each order of derivative, the most that the modulation adds to the bonds of one site, over its mass."""
    sizes, rows = np.zeros((3, subdomain.count)), subdomain.rows
    for (order, tone), (row, _, value) in rows.bonds.items():
        if tone:
            sizes[order] += (1 if (order, -tone) in rows.onsite else 2) * np.bincount(row, abs(value), subdomain.count)
    return subdomain.comm.max((sizes / subdomain.scale**2).max(axis=1, initial=0)).tolist()


def cheapest_periods(job: ResponseJob, solves: int) -> "PeriodCosts":
    """For a job that takes so many ``solves`` of one load at one frequency."""
    choices = (True, False)[: job.traits.bounds.degree]
    return min((PeriodCosts(job, solves, by_envelope=each) for each in choices), key=lambda each: each.cost.work)


class PeriodCosts:
    """If the accurate periods are stepped ``by_envelope``, only one sign of frequency needs solving for."""

    def __init__(self, job: ResponseJob, solves: int, *, by_envelope: bool) -> None:
        traits, carrier = without_carrier(job.traits)
        self._traits, self._job, self._by_envelope, self._sites = (
            traits,
            job,
            by_envelope,
            traits.size / traits.comm.size,
        )
        top = float(abs(job.frequencies - carrier).max())
        self._taylor = _STEPPING * taylor_work(traits.subdomain)
        (accurate_setup, accurate), periods = self._accurate_work(top), likely_periods(traits, job.tol)
        rough_setup, work, map_bytes, factor_bytes = self._rough_work()
        ways = [
            (solves * periods * work.integrating, 0.0),
            (work.building + solves * periods * work.multiplying, map_bytes),
            (work.building + solves / len(job.forces) * work.factorising, map_bytes + factor_bytes),
        ]
        # With no loss to go by, the drive may well be among modes that only the factors can tell apart.
        solving, memory = ways[-1] if not likely_gain(traits) and math.isfinite(ways[-1][0]) else min(ways)
        memory += 16 * self._sites * (6 * job.likely_harmonics + 2 * RESTART + 150)
        total = 10 * SETTING_UP * (1 + solves) + accurate_setup + rough_setup + solves * accurate + solving
        self.cost = Cost(total, memory, f"on about {periods:,.0f} periods")
        self.plan = PeriodPlan(work, by_envelope, top, solves, carrier)

    def _envelope(self, tol: float) -> tuple[float, float]:
        """The work of setting it up, and of one period. Both are infinite where it is likely to be wrong."""
        subdomain, kinds = self._traits.subdomain, self._traits.kinds_of_site
        start, one = (likely_envelope_work(subdomain, kinds, tol, periods) for periods in (0, 1))
        has_starts = self._traits.bounds.degree == 2
        if math.isinf(start) or has_starts * kinds * _START_BYTES > room_for_tables(subdomain):
            return math.inf, math.inf
        return _STEPPING * start, _STEPPING * (one - start) * (1 + _READING_TABLES * kinds / self._sites)

    def _accurate_work(self, top_frequency: float) -> tuple[float, float]:
        """Of setting up, and of one response."""
        traits, samples = self._traits, self._job.likely_harmonics
        if not self._by_envelope:
            period = self._taylor * max(top_frequency / traits.bounds.fastest, 1)
            return 3 * period, (_ACCURATE_PERIODS + 2) * period
        setup, period = self._envelope(1e-3 * self._job.tol / (likely_gain(traits) or 100))
        if traits.bounds.degree == 1:
            return setup, (_ACCURATE_PERIODS + 3) * period
        return setup * (1 + samples), (_ACCURATE_PERIODS + 3 + samples * _PERIODS_PER_SAMPLE) * period

    def _rough_work(self) -> tuple[float, PeriodWork, float, float]:
        """Of setting up, and of each step; and the bytes of the sparse map, and of its factors."""
        traits, tol, parts = self._traits, rough_tolerance(self._traits), 2 - self._by_envelope
        (setup, period), memory = self._envelope(tol), traits.comm.memory_per_rank()
        if not (is_split := self._by_envelope or setup + MAP_PERIODS * period < MAP_PERIODS * self._taylor):
            setup, period = 3 * self._taylor, self._taylor / 2
        sparse, krylov = sparse_map_size(traits, tol / 10), 1e5 + 2 * RESTART * parts * self._sites
        entries = sparse.entries * (2 - is_split) / (2 - sparse.is_split)
        map_bytes = _BYTES_PER_ENTRY * entries
        building = _STEPPING * sparse.work * (1 + map_bytes / _COSTLY_BYTES) if 2 * map_bytes < memory else math.inf
        hops = bessel_reach(0.6 * _bond_rate(traits) * traits.network.period, 10 * dropped_from_factors(traits.size))
        factors, copies = Factors.of(traits, 2 - is_split, hops), parts if is_split else 1
        factor_bytes = copies * factors.bytes / traits.comm.size
        factorising = copies * (_DENSE_FRONTS * factors.work + _STEPS_ON_FACTORS * factors.solve) / traits.comm.size
        integrating, direct = parts * period + krylov, solve_cost("sparse", traits, self._job.likely_harmonics)
        work = PeriodWork(
            integrating,
            1.5 * entries + krylov,
            building,
            factorising if map_bytes + factor_bytes < memory else math.inf,
            2 * direct.setting_up if direct.memory < memory else limits.LAST_PERIODS * integrating,
        )
        return setup, work, map_bytes, factor_bytes
