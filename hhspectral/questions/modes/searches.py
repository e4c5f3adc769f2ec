"""A few modes by shift-invert: on the sparse one-period map, or on the harmonics."""

import dataclasses
import math
from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from ...core.attempts import GaveUp, giving_up_on
from ...core.resources import blas_threads
from ...errors import ConvergenceError, FallbackWarning, TooLargeError, warn
from ...floquet.base.krein import Modes
from ...floquet.dense.low_modes import Covered
from ...floquet.krylov.crowds import nearest
from ...floquet.krylov.deflation import ON_HARMONICS, SHIFT_INVERT, krylov_basis
from ...floquet.krylov.map_levels import (
    COARSE_MAP_WORK,
    LEVELS,
    SINGLE_TOL,
    coarse_tol,
    map_factors,
    takes_signs_in_turn,
)
from ...floquet.krylov.map_search import MapSearch, allowed_error, why_no_sparse_map
from ...floquet.krylov.meter import Meter
from ...floquet.krylov.shift_invert import ShiftInvert, error_unit, windows_near
from ...floquet.krylov.strips import between
from ...harmonic.base.window import Window
from ...harmonic.solve.system import Kind, Solving, likelier_preconditioner
from ...models.views.balance import slowest_rate
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, Factors
from ...planning.method import Method, Stage, Turn
from ...planning.traits import Traits
from ...stepping.envelope.choice import likely_envelope_work
from ...stepping.maps.period_map import map_fits
from ...stepping.periods.stepper import MAP_PERIODS
from ..shared import harmonic_solvers as solvers
from ..shared.estimates import harmonics_of_modes, periods_of_one_state, sparse_map_size
from ..shared.pieces import HAS_STEPS
from .completeness import disagreement, growth_range
from .dense import work_of_taking_over
from .job import FoundModes, ModesJob

# The map gives the phase of a multiplier no better than this.
_LEAST_PHASE_ERROR = 3e-10
# Nor does it tell apart multipliers that are on average closer than this.
_LEAST_SPACING = 1e-8


def _middle(job: ModesJob) -> float:
    wanted = job.wanted
    return (sum(wanted.interval or ()) / 2 if wanted.target is None else wanted.target.real) - job.carrier


def _likely_count(job: ModesJob) -> float:
    """Of an interval, as if the modes were spread evenly over the band."""
    if not (interval := job.wanted.interval):
        return job.wanted.count
    band = min(2 * job.searched.bounds.bond_rate, job.traits.network.w) or job.traits.network.w
    return max(job.traits.size * min((interval[1] - interval[0]) / band, 1), 10)


def _solves(job: ModesJob) -> float:
    """With the shifted operator, for all the Krylov runs."""
    return 60 + 9 * _likely_count(job)


def _meter(job: ModesJob, factorising: float, solving: float, integrating: float = 0.0) -> Meter:
    most = max(work_of_taking_over(job), limits.PROMPT_WORK)
    return Meter(most, factorising, solving, integrating, job.traits.comm.size, SHIFT_INVERT)


class Searching(Method[ModesJob, FoundModes]):
    proves = "the modes that were asked for, and that none is lost"
    asked_as = ("auto", "shift-invert")
    families: tuple[str, ...] = (SHIFT_INVERT,)

    def stage(self, job: ModesJob) -> Stage:
        is_second_best = job.asked == "auto" and job.traits.size > limits.DENSE_MAP_SITES and not job.why_not_search
        return Stage.RESERVE if is_second_best and job.has_too_many_harmonics else Stage.USUAL

    @abstractmethod
    def search(self, job: ModesJob, turn: Turn) -> ShiftInvert | MapSearch: ...

    @abstractmethod
    def details(self, job: ModesJob, search: Any) -> dict[str, Any]: ...

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        comm = job.traits.comm
        with blas_threads(1), np.errstate(all="ignore"):
            job.backend.release()
            search = self.search(job, turn)
            if job.wanted.interval and search.line is None:
                job.heights = job.heights or growth_range(job)
                job.backend.release()
            try:
                with (
                    giving_up_on(ConvergenceError, np.linalg.LinAlgError, rules_out=SHIFT_INVERT),
                    giving_up_on(TooLargeError),
                ):
                    modes = self._wanted(job, search)
            finally:
                job.search_details = self.details(job, search)
        failure = search.shortfall
        if not failure and job.traits.size <= limits.FEW_SITES:
            failure = comm.on_rank(0, partial(disagreement, modes, job))
        modes = dataclasses.replace(modes, shapes=job.searched.balanced.shapes(modes.shapes, comm))
        details = {"method": "shift-invert", **job.search_details, "residual": modes.residuals.max(initial=0)}
        if failure:
            cure = (
                '; method="map" may do better' if map_fits(job.traits.size) else ". Ask for fewer modes, or raise tol"
            )
            rough = FoundModes(Covered(modes), details, f"{failure}. The variable error has each one's{cure}")
            raise GaveUp(failure, partial=rough, rules_out=SHIFT_INVERT)
        return FoundModes(Covered(modes), details)

    def _wanted(self, job: ModesJob, search: ShiftInvert | MapSearch) -> Modes:
        wanted, carrier = job.wanted, job.carrier
        if wanted.target is not None:
            modes = nearest(search, wanted.target - carrier, wanted.count)
        else:
            low, high = wanted.interval or (0.0, 0.0)
            bottom, top = (line, line) if (line := search.line) is not None else job.heights or (0.0, 0.0)
            modes = between(search, low - carrier, high - carrier, bottom, top)
        if not carrier:
            return modes
        return dataclasses.replace(modes, energies=modes.energies + carrier, errors=modes.errors + 1e-15 * abs(carrier))


def _why_no_sparse_map(job: ModesJob) -> str:
    # The rotating-wave model has one sign of frequency, so its map always splits.
    if job.why_not_search or job.traits.rwa:
        return job.why_not_search
    traits = job.searched
    if reason := why_no_sparse_map(traits):
        return reason
    unit, period = error_unit(traits.bounds), traits.network.period
    is_resolved = (
        allowed_error(job.tol, unit) * period > _LEAST_PHASE_ERROR and unit * period > _LEAST_SPACING * traits.size
    )
    return "" if is_resolved else "the modulation is so fast that the modes hardly change in one period"


def _is_likely_split(traits: Traits) -> bool:
    return likely_envelope_work(traits.subdomain, 1, LEVELS[0].tol, 1) < math.inf


def _factors_of_map(traits: Traits, tol: float) -> Factors:
    # Few entries of the last hop are left in a thinned map.
    return map_factors(traits, max(sparse_map_size(traits, tol).hops - 1, 1), is_split=_is_likely_split(traits))


def _first_map_tol(traits: Traits) -> float:
    if _factors_of_map(traits, LEVELS[0].tol).work < COARSE_MAP_WORK:
        return LEVELS[0].tol
    arc = min(traits.bounds.bond_rate * traits.network.period, 2 * np.pi / traits.degree)
    return max(coarse_tol(arc, traits.size), LEVELS[0].tol)


def _refining_work(traits: Traits, states: float) -> float:
    if _is_likely_split(traits):
        return likely_envelope_work(traits.subdomain, traits.kinds_of_site, LEVELS[0].tol, 2 * states)
    return periods_of_one_state(traits, 1e-12, states).work


def _stepping_work(traits: Traits, count: float) -> float:
    """To build the map and to refine the modes. A search takes the envelope wherever that applies."""
    sparse, refining, kinds = sparse_map_size(traits, LEVELS[0].tol), 2 * count + 4, traits.kinds_of_site
    if not _is_likely_split(traits):
        return sparse.work + _refining_work(traits, refining)
    ball = traits.graph.ball(sparse.hops)
    kicks = min(kinds * traits.graph.ball(2 * sparse.hops) / traits.size, 1) * ball / 2
    work = likely_envelope_work(traits.subdomain, kinds, LEVELS[0].tol, kicks + 8)
    return work + _refining_work(traits, refining) + 60 * sparse.entries


class OnSparseMap(Searching):
    name = "shift-invert on the sparse map"

    def refusal(self, job: ModesJob) -> str:
        return _why_no_sparse_map(job)

    def cost(self, job: ModesJob) -> Cost:
        traits, count = job.searched, _likely_count(job)
        tol, comm = _first_map_tol(traits), traits.comm
        factors, copies = _factors_of_map(traits, tol), traits.degree if _is_likely_split(traits) else 1
        size = job.backend.factor_size(is_single=tol >= SINGLE_TOL)
        searches = max(count / 20, 1) if job.wanted.interval else 1
        solving = copies * size * (searches * factors.work + _solves(job) * factors.solve) / comm.size
        held = 1 if takes_signs_in_turn(size * factors.bytes, comm.memory_per_rank() * comm.size) else copies
        vectors = 32.0 * traits.subdomain.count * 5 * krylov_basis(round(count))
        memory = held * size * factors.bytes / comm.size + 60 * sparse_map_size(traits, LEVELS[0].tol).entries + vectors
        return Cost(10 * SETTING_UP + _stepping_work(traits, count) + solving, memory)

    def search(self, job: ModesJob, turn: Turn) -> MapSearch:
        traits = job.searched
        network, unit = traits.balanced.network, error_unit(traits.bounds)
        factors, ranks = _factors_of_map(traits, _first_map_tol(traits)), traits.comm.size
        integrating = _refining_work(traits, MAP_PERIODS) / MAP_PERIODS
        meter = _meter(job, factors.work / ranks, factors.solve / ranks, integrating)
        widest = job.tol * min(slowest_rate(job.traits.network), unit)
        return MapSearch(
            network,
            traits.subdomain,
            job.backend,
            job.tol,
            unit,
            most_columns=math.inf,
            meter=meter,
            widest_group=widest,
        )

    def details(self, job: ModesJob, search: MapSearch) -> dict[str, Any]:
        windows = windows_near(job.searched.bounds, _middle(job), job.tol)
        window = windows[0] | windows[-1]
        window = window | Window(-window.high, -window.low) if job.traits.rwa else window
        harmonics = [window.low, window.high]
        return {
            "operator": "period map",
            "inner_method": "direct",
            "harmonics": harmonics,
            "truncation": search.truncation,
        }


def _map_fits(job: ModesJob) -> bool:
    return OnSparseMap().cost(job).memory < job.traits.comm.memory_per_rank()


class OnHarmonics(Searching):
    families = (SHIFT_INVERT, ON_HARMONICS)

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self.name = f"shift-invert by {'sparse LU' if kind == 'sparse' else f'{kind} iteration'}"

    def refusal(self, job: ModesJob) -> str:
        if reason := job.why_not_search or ("rwa=True was asked for" if job.traits.rwa else ""):
            return reason
        if job.traits.has_steps:
            return HAS_STEPS
        traits = job.searched
        if job.asked == "auto" and traits.size <= limits.FEW_SITES:
            harmonics = sum(map(len, windows_near(traits.bounds, _middle(job), job.tol)))
            if harmonics > limits.MOST_HARMONICS_OF_FEW_SITES:
                return f"the modes have {harmonics:,} harmonics, so the dense map is quicker"
        if self._kind == "sparse":
            return ""
        return (
            solvers.why_not_preconditioner(self._kind, traits, insisted=False)
            or solvers.why_not_iterate(traits)
            or self._why_factorise(job)
        )

    def _why_factorise(self, job: ModesJob) -> str:
        """A search solves so often with one operator that even dear factors repay their cost."""
        if job.traits.size <= limits.SPARSE_MAP_SITES:
            return ""
        direct = OnHarmonics("sparse").cost(job)
        is_better = direct.work < self.cost(job).work and 2 * direct.memory < job.traits.comm.memory_per_rank()
        return "the modes have so few harmonics that factorising them all costs less" if is_better else ""

    def yields(self, job: ModesJob) -> bool:
        return self._kind == "sites" and likelier_preconditioner(job.searched, insisted=False) == "mean"

    def cost(self, job: ModesJob) -> Cost:
        traits = job.searched
        harmonics, count = harmonics_of_modes(traits, job.tol), round(_likely_count(job))
        each, sectors = solvers.solve_cost(self._kind, traits, harmonics), traits.degree
        vector = 16.0 * traits.degree * harmonics * traits.subdomain.count
        # With no loss between the shift and the modes, an iteration needs about twice as long as for a response.
        solving = each.each_solve * (1 if self._kind == "sparse" else 2) + vector * krylov_basis(count) / 8
        work = 10 * SETTING_UP + sectors * each.setting_up * max(count / 20, 1) + _solves(job) * solving
        return Cost(work, sectors * (each.memory + 2 * vector * krylov_basis(count)))

    def solving(self, job: ModesJob, turn: Turn) -> Solving:
        if self._kind != "sparse":
            if OnSparseMap.name not in turn.failures and not _why_no_sparse_map(job) and _map_fits(job):
                return Solving(self._kind, limits.TRIAL_ITERATIONS)
            return solvers.iterating(self._kind, job.searched, turn.failures, insisted=False)
        stall = solvers.stall_among(turn.failures)
        if stall and job.traits.size > limits.DENSE_MAP_SITES:
            warn(f"{stall}. Using a direct solve instead, which takes more time and memory", FallbackWarning)
        return Solving("sparse", why_direct=solvers.AFTER_A_STALL if stall else "")

    def search(self, job: ModesJob, turn: Turn) -> ShiftInvert:
        each = solvers.solve_cost(self._kind, job.searched, harmonics_of_modes(job.searched, job.tol))
        meter = _meter(job, each.setting_up, each.each_solve)
        return ShiftInvert(job.searched, job.backend, self.solving(job, turn), job.tol, meter)

    def details(self, job: ModesJob, search: ShiftInvert) -> dict[str, Any]:
        harmonics = search.window and [search.window.low, search.window.high]
        method = search.system.method
        return {
            "operator": "harmonics",
            "inner_method": method,
            "harmonics": harmonics,
            "truncation": search.truncation,
        }


SEARCHES = (OnSparseMap(), OnHarmonics("sites"), OnHarmonics("mean"), OnHarmonics("sparse"))
