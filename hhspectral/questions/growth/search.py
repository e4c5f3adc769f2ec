"""The growth of a network of any size, from letting a random motion run."""

import math

from ...floquet.base.verdict import Growth, beyond_precision
from ...floquet.krylov.growth_search import BYTES_PER_SITE
from ...floquet.krylov.searched_growth import searched_growth
from ...floquet.krylov.sharpening import affordable_searches
from ...planning.costs import SETTING_UP, Cost, Factors
from ...planning.limits import DENSE_MAP_SITES
from ...planning.method import Method, Stage, Turn
from ..shared.dense import why_not_plain
from ..shared.estimates import periods_of_one_state, sparse_map_size
from .job import GrowthJob, why_not_periodic

# A verdict comes once the loss has shrunk the random vector by about this many e-foldings.
_DECISIVE_DECAY = 14


def _periods_to_decay(job: GrowthJob) -> float:
    network = job.traits.network
    decay = (network.uniform_loss or job.traits.bounds.least_friction / 2) * network.period
    return _DECISIVE_DECAY / decay if decay > 0 else math.inf


def is_left_to_a_search(job: GrowthJob) -> bool:
    """Whether a verdict on a large static network is wanted, and its loss lets a search give one."""
    if not (job.verdict_only and job.asked == "auto" and job.traits.is_plain and job.traits.is_static):
        return False
    return not (job.traits.rwa or job.traits.suits_dense_map) and _periods_to_decay(job) < job.periods / 2


class Search(Method[GrowthJob, Growth]):
    name = "search"
    proves = "the fastest mode, and a bound that tightens as 1/periods"
    asked_as = ("auto", "search")

    def stage(self, job: GrowthJob) -> Stage:
        """Its bound rests on a random vector, and never quite reaches zero."""
        return Stage.RESERVE

    def refusal(self, job: GrowthJob) -> str:
        if reason := why_not_periodic(job) or why_not_plain(job.traits):
            return reason
        if job.traits.rwa:
            return "rwa=True was asked for"
        return f"up to {DENSE_MAP_SITES} sites, the dense map is certain" if job.is_left_to_the_dense_map else ""

    def cost(self, job: GrowthJob) -> Cost:
        traits = job.traits
        periods = min(job.periods / 2, _periods_to_decay(job)) if job.verdict_only else 1.2 * job.periods
        stepping, sparse = (
            periods_of_one_state(traits, job.tol / 30, periods).work,
            sparse_map_size(traits, job.tol / 30),
        )
        by_map = sparse.work + 2.0 * periods * sparse.entries
        memory = BYTES_PER_SITE * traits.subdomain.count + 60 * sparse.entries * (by_map < stepping)
        # Shift-invert may have to pick the fastest mode from many.
        if not job.verdict_only and affordable_searches(traits.size, job.periods):
            memory += Factors.of(traits, 2, max(0.55 * sparse.hops, 1)).bytes / traits.comm.size
        return Cost(5 * SETTING_UP + min(stepping, by_map) + 1e5 * periods, memory)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        growth = searched_growth(
            job.search, job.searched, job.backend, job.tol, job.periods, verdict_only=job.verdict_only
        )
        return beyond_precision(growth, job.traits.network)
