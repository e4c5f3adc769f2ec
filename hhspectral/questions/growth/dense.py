"""The growth rate from every mode, or from the lower ones and a bound on the rest."""

from ...core.attempts import GaveUp
from ...floquet.base.verdict import Growth, growth_of
from ...floquet.dense.low_modes import Covered
from ...floquet.dense.map_modes import all_modes
from ...floquet.dense.reduced_spectrum import (
    MOST_MODES_OF_A_RATE,
    MOST_MODES_OF_A_VERDICT,
    growth_among,
    growth_of_low_modes,
)
from ...planning.costs import Cost
from ...planning.limits import DENSE_MAP_SITES, DENSE_STEPS_SITES
from ...planning.method import Method, Stage, Turn
from ..shared.dense import DenseMap, FirstOrderMap, ImplicitSteps, may_refine
from ..shared.estimates import highest_mode_that_may_grow, reduced_model
from ..shared.reducing import why_not_reduced_spectrum
from ..shared.stand_in import CutToTones
from .job import GrowthJob, why_not_periodic
from .search import is_left_to_a_search

# A map that leaves the verdict open is made again with this error, the least that rounding allows.
_FINEST_MAP = 1e-14
_SEARCH_IS_QUICKER = f"a search is quicker above {DENSE_MAP_SITES} sites"


def _decided(growth: Growth) -> Growth:
    """For a method that another one may improve on."""
    if growth.verdict == "undecided" and not growth.is_within_precision:
        raise GaveUp(growth.obstacle or f"it leaves growth below {growth.bound:.3g} open", partial=growth)
    return growth


class ByDenseMap(DenseMap[GrowthJob, Growth]):
    asked_as = ("auto", "map")

    def refusal(self, job: GrowthJob) -> str:
        if reason := why_not_periodic(job) or super().refusal(job):
            return reason
        if is_left_to_a_search(job):
            return _SEARCH_IS_QUICKER
        traits = job.traits
        # A search cannot follow a static mesh, whose slow modes are lost among the fast ones.
        is_static_mesh = traits.is_static and traits.size <= DENSE_STEPS_SITES and traits.is_mesh
        if job.asked == "map" or traits.rwa or traits.suits_dense_map or is_static_mesh:
            return ""
        return _SEARCH_IS_QUICKER

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        network, rwa = job.traits.network, job.traits.rwa
        growth = growth_of(all_modes(network, job.map_accuracy, rwa=rwa, growth_only=True), network)
        if may_refine(job):
            return _decided(growth)
        if growth.verdict == "undecided" and job.map_accuracy > _FINEST_MAP and not growth.is_within_precision:
            return growth_of(all_modes(network, _FINEST_MAP, rwa=rwa, growth_only=True), network)
        return growth


class ByImplicitSteps(ImplicitSteps[GrowthJob, Growth]):
    asked_as = ("auto", "map", "implicit")

    def refusal(self, job: GrowthJob) -> str:
        return why_not_periodic(job) or super().refusal(job) or _SEARCH_IS_QUICKER * is_left_to_a_search(job)

    def finished(self, job: GrowthJob, found: Covered) -> Growth:
        growth = growth_among(found, job.traits.network)
        return _decided(growth) if job.traits.is_plain and job.asked == "auto" else growth


class ByFirstOrderMap(FirstOrderMap[GrowthJob, Growth]):
    asked_as = ("auto", "map", "implicit")

    def finished(self, job: GrowthJob, found: Covered) -> Growth:
        return growth_among(found, job.traits.network)


class ByReducedModel(Method[GrowthJob, Growth]):
    name = "reduced model"
    proves = "the multipliers up to a frequency, and an estimated bound on the rest"
    asked_as = ("auto", "map", "implicit")
    on_one_rank = True
    is_metered = True

    def stage(self, job: GrowthJob) -> Stage:
        """Under steps, or in a static network that is not passive, nothing bounds the high modes."""
        traits = job.traits
        lacks_a_rate = traits.is_static and not job.verdict_only and job.asked == "auto" and not traits.is_passive
        return Stage.RESERVE if traits.has_steps or lacks_a_rate else Stage.USUAL

    def refusal(self, job: GrowthJob) -> str:
        traits = job.traits
        if traits.is_plain and job.asked == "map":
            return 'method="map" was asked for'
        if reason := why_not_periodic(job) or why_not_reduced_spectrum(traits, insisted=job.asked == "implicit"):
            return reason
        if traits.is_plain and traits.is_static and job.asked == "auto" and traits.suits_dense_map:
            return f"without modulation, the dense map is certain up to {DENSE_MAP_SITES} sites"
        return ""

    def cost(self, job: GrowthJob) -> Cost:
        traits = job.traits
        if traits.is_static:
            return reduced_model(traits, 0.0, is_stepped=False)
        most = MOST_MODES_OF_A_VERDICT if job.verdict_only else MOST_MODES_OF_A_RATE
        return reduced_model(traits, highest_mode_that_may_grow(traits), is_stepped=True, at_most=most)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        tol = min(job.tol, 1e-6) if job.verdict_only else job.tol
        return _decided(growth_of_low_modes(job.traits.network, tol, turn.spend, job.verdict_only))


class ByTones(CutToTones[GrowthJob, Growth]):
    asked_as = ("auto", "map", "search")

    def refusal(self, job: GrowthJob) -> str:
        traits = job.traits
        if traits.has_steps and not traits.rwa:
            if job.verdict_only or job.purpose:
                return "the verdict must be that of the network itself"
            if traits.is_massless or traits.degree == 1:
                return "the other methods would refuse its tones too"
        return super().refusal(job)

    def why(self, job: GrowthJob) -> str:
        if job.traits.rwa:
            return "rwa=True needs tones"
        return "a search needs tones" if job.asked == "search" else "the network is too large for dense steps"
