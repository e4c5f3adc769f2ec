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
from ...stepping.periods.stepper import MAP_PERIODS
from ..shared.carrier import without_carrier
from ..shared.estimates import bessel_reach, sparse_map_size
from ..shared.harmonic_solvers import solve_cost
from .job import ResponseJob

#: From bonds of this share of w on, the bands reach their copies at the next harmonic, and "sites" stalls.
STALLING_BONDS = 0.55
#: From a modulation of this share of w on, "mean" stalls wherever the bands overlap their copies.
STALLING_MODULATION = 0.2
#: The motion in time gives the harmonics of the whole response, so a user's window must hold all but this share of it.
FIXED_WINDOW_SHARE = 1e-3
#: Where no direct solve fits in memory, the iteration on the one-period map may take this many periods.
LAST_PERIODS = 30_000

# A state and its samples are complex, and the integrators' own estimates leave out much of the traffic to memory.
_STEPPING = 3.0
# One response takes about this many accurate periods.
_ACCURATE_PERIODS = 5
# The envelope starts twice for each sample, which costs as much as this many of its periods.
_PERIODS_PER_SAMPLE = 0.6
# Building the sparse map takes this many bytes for each entry.
_BYTES_PER_ENTRY = 90
# A map that takes this many bytes is built only where it saves twice its work, and so on in proportion.
_COSTLY_BYTES = 2e9
# The factors of the map serve about this many steps of GMRES in a response.
_STEPS_ON_FACTORS = 40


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
        needed = envelope_of(traits, (low + high) / 2, (high - low) / 2).for_drive(max(job.tol, FIXED_WINDOW_SHARE))
        return "harmonics= cuts off part of the motion" * (window | needed != window)
    return ""


def why_it_would_stall(kind: str, job: ResponseJob) -> str:
    """For the preconditioners "sites" and "mean", where the motion in time can take their place."""
    bounds, w = job.traits.bounds, job.traits.network.w
    if not STALLING_BONDS <= bounds.bond_rate / w < limits.EITHER_PRECONDITIONER or why_not_periods(job):
        return ""
    if kind == "sites":
        return f"with bonds of {bounds.bond_rate / w:.2g} w, the bands overlap their copies at the next harmonic"
    if bounds.modulation_rate >= STALLING_MODULATION * w:
        return f"the modulation, at {bounds.modulation_rate / w:.2g} w, is not weak"
    return ""


def is_nothing_weak(job: ResponseJob) -> bool:
    return all(why_it_would_stall(kind, job) for kind in ("sites", "mean"))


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


class PeriodCosts:
    """For a job that takes so many ``solves`` of one load at one frequency."""

    def __init__(self, job: ResponseJob, solves: int) -> None:
        traits, self._carrier = without_carrier(job.traits)
        self._traits, self._job, self._solves, self._sites = traits, job, solves, traits.size / traits.comm.size
        self._top = float(abs(job.frequencies - self._carrier).max())
        self._taylor = _STEPPING * taylor_work(traits.subdomain) if traits.bounds.degree == 2 else math.inf
        self._accurate_setup, self._accurate, self._by_envelope = self._accurate_work()
        self._rough_setup, self._work, self._map_bytes, self._factor_bytes = self._rough_work()

    def plan(self) -> PeriodPlan:
        return PeriodPlan(self._work, self._by_envelope, self._top, self._solves, self._carrier)

    def cost(self) -> Cost:
        work, solves, harmonics = self._work, self._solves, self._job.likely_harmonics
        periods = likely_periods(self._traits, self._job.tol)
        ways = [
            (solves * periods * work.integrating, 0.0),
            (work.building + solves * periods * work.multiplying, self._map_bytes),
            (work.building + solves / len(self._job.forces) * work.factorising, self._map_bytes + self._factor_bytes),
        ]
        # With no loss to go by, the drive may well be among modes that only the factors can tell apart.
        solving, memory = ways[-1] if not likely_gain(self._traits) and math.isfinite(ways[-1][0]) else min(ways)
        memory += 16 * self._sites * (6 * harmonics + 2 * RESTART + 150)
        total = self._accurate_setup + self._rough_setup + solves * self._accurate + solving
        return Cost(total, memory, f"on about {periods:,.0f} periods")

    def _envelope(self, tol: float) -> tuple[float, float]:
        """The work of setting it up, and of one period."""
        subdomain, kinds = self._traits.subdomain, self._traits.kinds_of_site
        start, one = (likely_envelope_work(subdomain, kinds, tol, periods) for periods in (0, 1))
        return (start, one) if math.isinf(start) else (_STEPPING * start, _STEPPING * (one - start))

    def _accurate_work(self) -> tuple[float, float, bool]:
        """Of setting up, and of one response; and whether that is by the envelope."""
        traits, samples = self._traits, self._job.likely_harmonics
        setup, period = self._envelope(1e-3 * self._job.tol / (likely_gain(traits) or 100))
        starts = traits.bounds.degree == 2
        envelope = setup * (1 + samples * (1 if starts else 0.1)), period * (8 + samples * _PERIODS_PER_SAMPLE * starts)
        taylor = self._taylor * max(self._top / traits.bounds.fastest, 1)
        series = 3 * taylor, taylor * (_ACCURATE_PERIODS + 2)
        by_envelope = envelope[0] + self._solves * envelope[1] <= series[0] + self._solves * series[1]
        setup, each = envelope if by_envelope else series
        return 10 * SETTING_UP + setup, 10 * SETTING_UP + each, by_envelope

    def _rough_work(self) -> tuple[float, PeriodWork, float, float]:
        """Of setting up, and of each step; and the bytes of the sparse map, and of its factors."""
        traits, tol, parts = self._traits, rough_tolerance(self._traits), 2 - self._by_envelope
        (setup, period), memory = self._envelope(tol), traits.comm.memory_per_rank()
        if not self._by_envelope and setup + MAP_PERIODS * period > MAP_PERIODS * self._taylor:
            setup, period = 3 * self._taylor, self._taylor / 2
        sparse, krylov = sparse_map_size(traits, tol / 10), 1e5 + 2 * RESTART * parts * self._sites
        map_bytes = _BYTES_PER_ENTRY * sparse.entries
        building = _STEPPING * sparse.work * (1 + map_bytes / _COSTLY_BYTES) if 2 * map_bytes < memory else math.inf
        hops = bessel_reach(0.6 * _bond_rate(traits) * traits.network.period, 10 * dropped_from_factors(traits.size))
        factors, copies = Factors.of(traits, 2 - sparse.is_split, hops), parts if sparse.is_split else 1
        factor_bytes = copies * factors.bytes / traits.comm.size
        factorising = copies * (factors.work + _STEPS_ON_FACTORS * factors.solve) / traits.comm.size
        integrating, direct = parts * period + krylov, solve_cost("sparse", traits, self._job.likely_harmonics)
        work = PeriodWork(
            integrating,
            sparse.entries * 1.5 + krylov,
            building,
            factorising if map_bytes + factor_bytes < memory else math.inf,
            2 * direct.setting_up if direct.memory < memory else LAST_PERIODS * integrating,
        )
        return setup, work, map_bytes, factor_bytes
