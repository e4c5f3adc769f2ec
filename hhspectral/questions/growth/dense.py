"""The growth rate from every mode, or from the lower ones and a bound on the rest."""

import dataclasses
from typing import cast

from ...core.attempts import GaveUp
from ...floquet.base.verdict import Growth, growth_of
from ...floquet.bounds.energy import energy_obstacle
from ...floquet.dense.low_modes import Covered
from ...floquet.dense.map_modes import all_modes
from ...floquet.dense.reduced_spectrum import growth_among, growth_of_low_modes
from ...floquet.dense.stepped_growth import growth_under_steps
from ...models.kinds.network import Network
from ...models.views.balance import slowest_rate
from ...models.views.lent_mass import LentMass
from ...planning import limits
from ...planning.costs import Cost
from ...planning.limits import DENSE_MAP_SITES, DENSE_STEPS_SITES, TINY_SITES
from ...planning.method import Method, Stage, Turn
from ...planning.traits import Traits
from ..shared.dense import DenseMap, FirstOrderMap, ImplicitSteps, dense_map_cost, may_refine, why_not_explicit
from ..shared.estimates import meter_of, reduced_growth
from ..shared.reducing import why_not_reduced_spectrum
from ..shared.stand_in import CutToTones
from .job import TRY_IN_EARNEST, GrowthJob, why_not_periodic
from .search import is_left_to_a_search

# A map that leaves the verdict open is made again with this error, the least that rounding allows.
_FINEST_MAP = 1e-14
_SEARCH_IS_QUICKER = f"a search is quicker above {DENSE_MAP_SITES} sites"


def _decided(growth: Growth) -> Growth:
    """For a method that another one may improve on."""
    if growth.verdict == "undecided" and not growth.is_within_precision:
        raise GaveUp(growth.obstacle or f"it leaves growth below {growth.bound:.3g} open", partial=growth)
    return growth


def _refined(growth: Growth, mapped: Network, job: GrowthJob, turn: Turn) -> Growth:
    """From the finest map of that network, if the first one left the verdict open."""
    if growth.verdict != "undecided" or job.map_accuracy <= _FINEST_MAP or growth.is_within_precision:
        return growth
    if job.is_held_to_its_budget:
        traits = Traits(mapped, rwa=job.traits.rwa)
        turn.spent += dense_map_cost(traits, job.map_accuracy).work
        try:
            turn.spend(dense_map_cost(traits, _FINEST_MAP).work, "a finer map")
        except GaveUp as failure:
            obstacle = f"a rough map leaves growth below {growth.bound:.3g} open. {TRY_IN_EARNEST}"
            raise GaveUp(str(failure), partial=dataclasses.replace(growth, obstacle=obstacle)) from None
    return growth_of(all_modes(mapped, _FINEST_MAP, rwa=job.traits.rwa, growth_only=True), job.traits.network)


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
        return _refined(growth, network, job, turn)


class ByLentMass(Method[GrowthJob, Growth]):
    name = "dense map with lent masses"
    proves = "every multiplier, with its error"
    on_one_rank = True

    def refusal(self, job: GrowthJob) -> str:
        traits = job.traits
        if not traits.is_massless or traits.is_static or traits.has_steps or traits.rwa or traits.network.multiports:
            return "it is for massless sites under a smooth modulation"
        if not TINY_SITES < traits.size <= DENSE_STEPS_SITES:
            return f"it is for {TINY_SITES + 1} to {DENSE_STEPS_SITES:,} sites"
        return why_not_periodic(job) or "a massless motion has no constant damping of its own" * (not job.lent_mass)

    def cost(self, job: GrowthJob) -> Cost:
        return dense_map_cost(Traits(cast(LentMass, job.lent_mass).network, evenly=True), job.map_accuracy)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        network, added = cast(LentMass, job.lent_mass)
        growth = growth_of(all_modes(network, job.map_accuracy, growth_only=True), job.traits.network)
        if growth.rate < -added / 2:
            raise GaveUp("the modes decay as fast as those that the lent masses add")
        return _decided(_refined(growth, network, job, turn))


class ByImplicitSteps(ImplicitSteps[GrowthJob, Growth]):
    asked_as = ("auto", "map", "implicit")

    def refusal(self, job: GrowthJob) -> str:
        traits = job.traits
        is_switched_lattice = traits.has_steps and traits.size > DENSE_MAP_SITES and not why_not_explicit(traits)
        is_searched = is_left_to_a_search(job) or (is_switched_lattice and job.asked == "auto")
        return why_not_periodic(job) or super().refusal(job) or _SEARCH_IS_QUICKER * is_searched

    def yields(self, job: GrowthJob) -> bool:
        """To the lent masses, unless a massless site relaxes far faster than anything else moves."""
        lent = ByLentMass()
        return job.asked == "auto" and not lent.refusal(job) and lent.cost(job).work <= self.cost(job).work

    def finished(self, job: GrowthJob, found: Covered) -> Growth:
        growth = growth_among(found, job.traits.network)
        return _decided(growth) if job.traits.is_plain and job.asked == "auto" else growth


class ByFirstOrderMap(FirstOrderMap[GrowthJob, Growth]):
    asked_as = ("auto", "map", "implicit")

    def finished(self, job: GrowthJob, found: Covered) -> Growth:
        return growth_among(found, job.traits.network)


def _can_afford_all_modes(job: GrowthJob, turn: Turn) -> bool:
    job = dataclasses.replace(job, traits=job.traits.alone)
    untried = [each for each in (ByDenseMap(), ByLentMass(), ByImplicitSteps()) if each.name not in turn.failures]
    return any(not each.refusal(job) and each.cost(job).work < limits.SHARE_OF_THE_MAP * turn.left for each in untried)


class ByReducedModel(Method[GrowthJob, Growth]):
    name = "reduced model"
    proves = "the multipliers up to a frequency, and an estimated bound on the rest"
    asked_as = ("auto", "map", "implicit")
    on_one_rank = True
    is_metered = True

    def stage(self, job: GrowthJob) -> Stage:
        """In a static network that is not passive, or under kicks, nothing bounds the high modes."""
        traits = job.traits
        lacks_a_rate = traits.is_static and not job.verdict_only and job.asked == "auto" and not traits.is_passive
        return Stage.RESERVE if lacks_a_rate or (traits.has_steps and energy_obstacle(traits.network)) else Stage.USUAL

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
        return reduced_growth(job.traits, verdict_only=job.verdict_only)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        network, tol = job.traits.network, min(job.tol, 1e-6) if job.verdict_only else job.tol
        meter = meter_of(job.traits.alone, turn.spend)
        if job.traits.has_steps:
            growth = growth_under_steps(network, tol, meter, job.verdict_only)
        else:  # a check must not spend on a doubtful model what a certain map would need
            needs_a_bound = job.is_held_to_its_budget and _can_afford_all_modes(job, turn)
            growth = growth_of_low_modes(network, tol, meter, job.verdict_only, needs_a_bound=needs_a_bound)
        if job.verdict_only and growth.verdict == "undecided" and not growth.is_within_precision:
            reason = growth.obstacle or f"a reduced model leaves growth below {growth.bound:.3g} open"
            growth = dataclasses.replace(growth, obstacle=f"{reason}. {TRY_IN_EARNEST}")
        if job.traits.has_steps and not job.verdict_only and not growth.error <= tol * slowest_rate(network):
            raise GaveUp(f"it gives the rate only to {growth.error:.3g}", partial=growth)
        return _decided(growth)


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
