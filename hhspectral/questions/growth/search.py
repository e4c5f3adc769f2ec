"""The growth of a network of any size, from letting a random motion run."""

import dataclasses
import math

from ...core.arrays import fold
from ...core.attempts import GaveUp
from ...floquet.base.verdict import Growth, beyond_precision
from ...floquet.krylov.growth_search import BYTES_PER_SITE
from ...floquet.krylov.searched_growth import searched_growth
from ...floquet.krylov.sharpening import affordable_searches
from ...planning.costs import SETTING_UP, Cost, Factors, work_in_words
from ...planning.limits import DENSE_MAP_SITES
from ...planning.method import Method, Stage, Turn
from ...planning.traits import Traits
from ...stepping.envelope.choice import may_split
from ..shared.carrier import without_carrier
from ..shared.dense import why_not_explicit
from ..shared.estimates import periods_of_one_state, sparse_map_size
from ..shared.pieces import why_no_modes_through_steps
from .job import GrowthJob, why_not_periodic

# A verdict comes once the loss has shrunk the random vector by about this many e-foldings.
_DECISIVE_DECAY = 14
# A check that can afford fewer periods than this, and fewer than its loss needs, is not begun.
_FEWEST_PERIODS = 200
# A run that settles nothing is followed by Arnoldi's method, which takes about half as many periods again.
_WITH_ARNOLDI = 1.6


def _periods_to_decay(job: GrowthJob) -> float:
    network = job.traits.network
    decay = (network.uniform_loss or job.traits.bounds.least_friction / network.degree) * network.period
    return _DECISIVE_DECAY / decay if decay > 0 else math.inf


def is_left_to_a_search(job: GrowthJob) -> bool:
    """Whether a verdict on a large static network is wanted, and its loss lets a search give one."""
    if not (job.verdict_only and job.asked == "auto" and job.traits.is_plain and job.traits.is_static):
        return False
    return not (job.traits.rwa or job.traits.suits_dense_map) and _periods_to_decay(job) < job.periods / 2


def _why_not_coupled_modes(traits: Traits) -> str:
    if traits.is_static or not may_split(traits.subdomain):
        return "coupled modes need a modulation for it, in whose period their motion does not vanish"
    return why_no_modes_through_steps(traits)


def _competes(job: GrowthJob) -> bool:
    """With the first-order map, which takes coupled modes of any number."""
    return job.verdict_only and job.traits.degree == 1


class Search(Method[GrowthJob, Growth]):
    name = "search"
    proves = "the fastest mode, and a bound that tightens as 1/periods"
    asked_as = ("auto", "search")
    is_metered = True

    def stage(self, job: GrowthJob) -> Stage:
        """Its bound rests on a random vector, and never quite reaches zero."""
        return Stage.USUAL if _competes(job) else Stage.RESERVE

    def refusal(self, job: GrowthJob) -> str:
        traits = job.traits
        if reason := why_not_periodic(job) or (_why_not_coupled_modes if traits.degree == 1 else why_not_explicit)(
            traits
        ):
            return reason
        if traits.rwa:
            return "rwa=True was asked for"
        return f"up to {DENSE_MAP_SITES} sites, the dense map is certain" if job.is_left_to_the_dense_map else ""

    def cost(self, job: GrowthJob) -> Cost:
        periods = min(job.periods / 2, _periods_to_decay(job)) if job.verdict_only else 1.2 * job.periods
        return self._cost_of(job, periods)

    def _cost_of(self, job: GrowthJob, periods: float) -> Cost:
        traits = without_carrier(job.traits)[0]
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

    def _affordable_periods(self, job: GrowthJob, turn: Turn) -> int:
        periods, fewest = job.periods, min(_FEWEST_PERIODS, max(_periods_to_decay(job), 4), job.periods)
        while (work := self._cost_of(job, _WITH_ARNOLDI * periods).work) > turn.left:
            if periods <= fewest:
                left = work_in_words(turn.left)
                raise GaveUp(
                    f"{periods} periods would take about {work_in_words(work)}, and the budget has {left} left"
                )
            periods = math.floor(max(0.85 * periods, fewest))
        return periods

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        periods = self._affordable_periods(job, turn) if job.is_held_to_its_budget else job.periods
        if not job.is_held_to_its_budget and turn.left < math.inf:
            turn.spend(self.cost(job).work, "a search")
        growth = searched_growth(job.search, job.searched, job.backend, job.tol, periods, verdict_only=job.verdict_only)
        if carrier := without_carrier(job.traits)[1]:
            place = float(fold(growth.quasi_energy + carrier, job.traits.network.w))
            growth = dataclasses.replace(growth, quasi_energy=place)
        if job.traits.degree == 2:
            return beyond_precision(growth, job.traits.network)
        if growth.verdict == "undecided":
            raise GaveUp(f"it leaves growth below {growth.bound:.3g} open", partial=growth)
        return growth
