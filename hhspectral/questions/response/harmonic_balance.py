"""Responses on a window of harmonics, by iteration or by elimination."""

import dataclasses
from abc import abstractmethod

from ...core.resources import blas_threads
from ...errors import FallbackWarning, warn
from ...floquet.driven.periodic_motion import PeriodicMotion
from ...harmonic.solve.system import Kind, Solving, likelier_preconditioner
from ...harmonic.sweep.frequency_sweep import is_small_for_a_sweep
from ...harmonic.sweep.reduced import COPIES
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost
from ...planning.method import Method, Turn
from ..shared import harmonic_solvers as solvers
from ..shared.carrier import without_carrier
from ..shared.pieces import HAS_STEPS
from .job import Response, ResponseJob
from .period_costs import PeriodCosts, cheapest_periods, is_nothing_weak, why_it_would_stall, why_not_periods
from .sweeps import SweepJob

# A sweep's reduced model needs about this many full solves for each drive.
_SOLVES_OF_A_SWEEP = 30


def why_not_harmonics(job: ResponseJob) -> str:
    if job.conversion:
        return "the sidebands are solved as dense blocks"
    return HAS_STEPS if job.traits.has_steps else ""


def why_no_iteration_at_all(job: ResponseJob) -> str:
    """For one frequency."""
    traits = job.traits
    if traits.network.multiports:
        return "a line or a block needs a direct solve"
    if job.asked == "iterative":
        return ""
    if traits.size <= limits.TINY_SITES and not traits.has_many_tones:
        return f"up to {limits.TINY_SITES} sites, a direct solve is quicker"
    return solvers.why_not_iterate(traits)


def is_narrow_band(job: ResponseJob) -> bool:
    size = job.traits.size
    return size <= limits.WIDEST_BAND and size * (job.traits.bounds.bandwidth + 1) <= limits.WIDEST_BAND


def solved_points(job: ResponseJob) -> int:
    """At how many frequencies the whole network is solved, where a sweep's reduced model serves the rest."""
    if not isinstance(job, SweepJob):
        return len(job.frequencies)
    # On a mesh, each resonance that the band meets takes a solve of its own.
    return min(len(job.frequencies), max(_SOLVES_OF_A_SWEEP, job.forecast.resonances if job.is_large_mesh else 0))


class _HarmonicBalance(Method[ResponseJob, Response]):
    proves = "the response, with its residual and a bound on the harmonics left out"

    def __init__(self, kind: Kind) -> None:
        self.kind = kind

    @abstractmethod
    def solving(self, job: ResponseJob, turn: Turn) -> Solving: ...

    def cost(self, job: ResponseJob) -> Cost:
        traits, harmonics, points, drives = job.traits, job.likely_harmonics, len(job.frequencies), len(job.forces)
        each = solvers.solve_cost(self.kind, traits, harmonics)
        solved = points if self.kind in ("band", "multiport") else solved_points(job)
        # A window is confirmed by a wider one where that is cheap.
        windows = 2.5 if traits.size <= limits.FEW_SITES and solved == points else 1
        work = 2 * SETTING_UP + windows * solved * (each.setting_up + drives * each.each_solve)
        basis = 16.0 * traits.subdomain.count * harmonics * solved * drives * (solved < points)
        work += basis * solved * drives / 8 + 1e3 * points * drives
        return Cost(work, each.memory + (COPIES + 1) * basis, f"on about {harmonics:,} harmonics")

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        with blas_threads(1):
            if turn.failures:
                job.backend.release()
            return job.by_harmonics(job.problem(self.solving(job, turn)))


class Iteration(_HarmonicBalance):
    asked_as = ("auto", "iterative")

    def __init__(self, kind: Kind) -> None:
        super().__init__(kind)
        self.name = f"{kind} iteration"

    def refusal(self, job: ResponseJob) -> str:
        if reason := why_not_harmonics(job) or why_no_iteration_at_all(job):
            return reason
        if reason := solvers.why_not_preconditioner(self.kind, job.traits, insisted=job.asked == "iterative"):
            return reason
        may_choose = isinstance(job, SweepJob) and job.asked == "auto"
        if may_choose and is_small_for_a_sweep(job.traits, job.fixed_window, job.frequencies.min(), job.tol):
            return "a factorisation at each frequency is quicker than setting up a preconditioner"
        is_replaced = job.asked == "auto" or not BY_PERIODS.refusal(job)
        return why_it_would_stall(self.kind, job) if is_replaced else ""

    def yields(self, job: ResponseJob) -> bool:
        return self.kind == "sites" and likelier_preconditioner(job.traits, insisted=job.asked == "iterative") == "mean"

    def solving(self, job: ResponseJob, turn: Turn) -> Solving:
        solving = solvers.iterating(self.kind, job.traits, turn.failures, insisted=job.asked == "iterative")
        if BY_PERIODS.refusal(job):
            return solving
        # It goes on for about as long as the motion in time would take.
        each = solvers.solve_cost(self.kind, job.traits, job.likely_harmonics).each_iteration
        affordable = BY_PERIODS.cost(job).work / (each * solved_points(job) * len(job.forces))
        return Solving(self.kind, round(min(max(affordable, limits.TRIAL_ITERATIONS), limits.USUAL_ITERATIONS)))


class PeriodIteration(_HarmonicBalance):
    name = "period iteration"
    asked_as = ("auto", "iterative")

    def refusal(self, job: ResponseJob) -> str:
        if reason := why_not_harmonics(job) or why_not_periods(job):
            return reason
        if job.asked == "iterative":
            return ""
        direct = SPARSE_LU.cost(job)
        is_slower = direct.work < self.cost(job).work and direct.memory < job.traits.comm.memory_per_rank()
        return "at this size, a direct solve is quicker" if is_slower else ""

    def cost(self, job: ResponseJob) -> Cost:
        cost, solved = self._costs(job).cost, solved_points(job)
        basis = 16.0 * job.traits.subdomain.count * job.likely_harmonics * solved * len(job.forces)
        return dataclasses.replace(cost, memory=cost.memory + (COPIES + 1) * basis * (solved < len(job.frequencies)))

    def solving(self, job: ResponseJob, turn: Turn) -> Solving:
        traits, plan = without_carrier(job.traits)[0], self._costs(job).plan
        return Solving(self.kind, in_time=PeriodicMotion(traits, job.backend, plan))

    def _costs(self, job: ResponseJob) -> PeriodCosts:
        return cheapest_periods(job, solved_points(job) * len(job.forces))


class Elimination(_HarmonicBalance):
    asked_as = ("auto", "direct")

    def __init__(self, kind: Kind) -> None:
        super().__init__(kind)
        self.name = f"{kind} LU"

    def refusal(self, job: ResponseJob) -> str:
        if reason := why_not_harmonics(job):
            return reason
        if job.traits.network.multiports:
            return "" if self.kind == "multiport" else "a line or a block has waves of its own to solve for"
        if self.kind == "multiport":
            return "there are no lines or blocks"
        if not is_narrow_band(job):
            return f"sites times tones are over {limits.WIDEST_BAND}" * (self.kind == "band")
        if job.backend.name != "scipy":
            return "it runs on SciPy alone" * (self.kind == "band")
        return "the band solver takes many frequencies at once" * (self.kind == "sparse")

    def solving(self, job: ResponseJob, turn: Turn) -> Solving:
        if multiports := job.traits.network.multiports:
            return Solving(self.kind, why_direct=f", which {multiports[0].part.label} needs")
        if not (stall := solvers.stall_among(turn.failures)):
            if is_nothing_weak(job):
                return Solving(self.kind, why_direct=", since neither the bonds nor the modulation are weak")
            return Solving(self.kind, why_direct='; method="iterative" needs less')
        job.require_room_after(stall)
        if job.traits.size > limits.FEW_SITES:
            warn(f'{stall}. Using a direct solve instead; method="direct" goes straight to it', FallbackWarning)
        return Solving(self.kind, why_direct=solvers.AFTER_A_STALL)


BY_PERIODS = PeriodIteration("period")
SPARSE_LU = Elimination("sparse")
ON_HARMONICS = (
    Iteration("sites"),
    Iteration("mean"),
    BY_PERIODS,
    Elimination("band"),
    Elimination("multiport"),
    SPARSE_LU,
)
