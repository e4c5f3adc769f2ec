"""Modes from dense matrices: of the whole network, or of a reduced model."""

import dataclasses
import math
from typing import Any

from ...core.accuracy import is_short
from ...core.attempts import GaveUp
from ...core.labels import FREQUENCY
from ...floquet.base.selection import wanted_among
from ...floquet.base.verdict import relative_errors
from ...floquet.dense.low_modes import Covered
from ...floquet.dense.map_modes import all_modes
from ...floquet.dense.reduced_spectrum import modes_up_to
from ...planning import limits
from ...planning.costs import Cost
from ...planning.limits import DENSE_MAP_SITES
from ...planning.method import Method, Stage, Turn
from ..shared.dense import DenseMap, FirstOrderMap, ImplicitSteps, may_refine, takes_first_order_map
from ..shared.estimates import reduced_model
from ..shared.reducing import why_not_reduced_spectrum
from ..shared.stand_in import CutToTones
from ..shared.static import dispersion_of, why_not_static
from .job import FoundModes, ModesJob

_ANY_METHOD = ("auto", "map", "shift-invert", "implicit")
# Under steps reduced models converge slowly, so two of them must agree this many times better than tol.
_MARGIN_UNDER_STEPS = 4
#: What a few modes that were chosen from all have in place of a search's attributes.
DENSE_DETAILS = {"operator": "period map", "inner_method": "direct", "truncation": 0.0}


def _why_not_after_a_search(job: ModesJob) -> str:
    """Unless so many are wanted that no search has room, finding all modes would take far longer than was meant."""
    if job.why_not_search or job.asked not in ("auto", "shift-invert"):
        return ""
    traits = job.traits
    # Levels are found as quickly in many small blocks as in one, so the blocks need not be looked for.
    has_levels = traits.size > DENSE_MAP_SITES and not why_not_static(traits) and dispersion_of(job.searched)
    if job.wanted.count > traits.size / 4 or (not has_levels and traits.suits_dense_map):
        return ""
    return f"above {DENSE_MAP_SITES} sites, it is too slow for a few modes"


def work_of_taking_over(job: ModesJob) -> float:
    """Of the map that gives all modes once a search has given up. Infinite if there is none."""
    if job.asked != "auto" or job.is_part_of_a_mesh or job.has_too_many_harmonics:
        return math.inf
    is_first_order = job.traits.degree == 1
    if not takes_first_order_map(job.traits) if is_first_order else DenseMap.refusal(ByDenseMap(), job):
        return math.inf
    cost = (ByFirstOrderMap() if is_first_order else ByDenseMap()).cost(job)
    is_feasible = cost.work < limits.MOST_WORK_AFTER_A_SEARCH and cost.memory < job.traits.comm.memory_per_rank()
    return cost.work if is_feasible else math.inf


def _why_not_even_in_reserve(job: ModesJob) -> str:
    reason = _why_not_after_a_search(job)
    return reason if reason and work_of_taking_over(job) == math.inf else ""


def _stage_beside_searches(job: ModesJob) -> Stage:
    return Stage.RESERVE if job.asked == "shift-invert" or _why_not_after_a_search(job) else Stage.USUAL


def _has_a_sure_rival(job: ModesJob) -> bool:
    """Whether a search, or the dense map, can be trusted to follow the whole of a modulated mesh in the end."""
    traits = job.traits
    return traits.is_plain and job.asked == "auto" and not (traits.is_static or job.has_too_many_harmonics)


def wanted_of(job: ModesJob, found: Covered, details: dict[str, Any]) -> FoundModes:
    """The wanted ones among all that were ``found``."""
    if job.is_raw:
        return FoundModes(found, details)
    network, wanted = job.traits.network, job.wanted
    chosen, doubt = wanted_among(found.modes, network, wanted, job.tol)
    modes = found.modes[chosen]
    if found.coordinates:
        details |= {"covers": FREQUENCY(found.covers), "reduced_to": found.coordinates}
    elif job.is_part and (job.asked != "map" or details["method"] == "implicit"):
        # A program that was written for shift-invert still finds its variables.
        modes = dataclasses.replace(modes, residuals=modes.errors / network.w)
    else:
        details = {"method": details["method"]}
    if job.is_part and (job.asked != "map" or details["method"] == "implicit"):
        details["residual"] = modes.residuals.max(initial=0)
    if not doubt and found.ceiling > -math.inf and (not job.is_part or len(chosen) < wanted.count):
        doubt = f"modes with a growth rate below {found.ceiling:.3g} vanish within one period, and are left out"
    frequencies = None if found.frequencies is None else found.frequencies[chosen]
    return FoundModes(dataclasses.replace(found, modes=modes, frequencies=frequencies), details, doubt)


def is_vague(job: ModesJob, found: FoundModes, margin: float = 1.0) -> bool:
    modes = found.covered.modes
    return bool(is_short(relative_errors(modes.energies, modes.errors, job.traits.network), job.tol / margin).any())


class ByDenseMap(DenseMap[ModesJob, FoundModes]):
    asked_as = ("auto", "map", "shift-invert")

    def stage(self, job: ModesJob) -> Stage:
        return _stage_beside_searches(job)

    def refusal(self, job: ModesJob) -> str:
        return super().refusal(job) or _why_not_even_in_reserve(job)

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        modes = all_modes(job.traits.network, job.map_accuracy, rwa=job.traits.rwa)
        details = job.search_details or DENSE_DETAILS
        found = wanted_of(job, Covered(modes), details | {"method": "map"})
        if may_refine(job) and is_vague(job, found):
            raise GaveUp("some modes fall short of tol", partial=found)
        if job.asked != "shift-invert" or not turn.failures:
            return found
        reason = [*turn.failures.values()][-1]
        return found._replace(fallback=f"shift-invert failed, so the dense map was used instead: {reason}")


class ByImplicitSteps(ImplicitSteps[ModesJob, FoundModes]):
    asked_as = _ANY_METHOD

    def stage(self, job: ModesJob) -> Stage:
        return max(super().stage(job), _stage_beside_searches(job))

    def refusal(self, job: ModesJob) -> str:
        if job.asked == "shift-invert" and job.traits.has_steps:
            return 'method="shift-invert" was asked for'
        return super().refusal(job) or _why_not_after_a_search(job)

    def finished(self, job: ModesJob, found: Covered) -> FoundModes:
        return wanted_of(job, found, {"method": "implicit"})


class ByFirstOrderMap(FirstOrderMap[ModesJob, FoundModes]):
    asked_as = _ANY_METHOD

    def stage(self, job: ModesJob) -> Stage:
        return _stage_beside_searches(job)

    def refusal(self, job: ModesJob) -> str:
        return super().refusal(job) or _why_not_even_in_reserve(job)

    def finished(self, job: ModesJob, found: Covered) -> FoundModes:
        return wanted_of(job, found, {"method": "implicit"})


class ByReducedModel(Method[ModesJob, FoundModes]):
    name = "reduced model"
    proves = "the modes up to a little above the frequency that was asked for"
    asked_as = ("auto", "map", "implicit")
    on_one_rank = True
    is_metered = True

    def stage(self, job: ModesJob) -> Stage:
        """Steps mix the modes that it keeps with those that it leaves out. A static mesh needs it only for accuracy."""
        is_second_best = may_refine(job) or (job.traits.has_steps and not job.is_part_of_a_mesh)
        return Stage.RESERVE if is_second_best else Stage.USUAL

    def refusal(self, job: ModesJob) -> str:
        if not job.is_part:
            return "all modes are wanted"
        if job.traits.is_plain and job.asked == "map":
            return 'method="map" was asked for'
        if reason := why_not_reduced_spectrum(job.traits, insisted=job.asked == "implicit"):
            return reason
        if _has_a_sure_rival(job) and job.traits.size <= limits.REDUCED_MESH_SITES:
            return "the modes have few enough harmonics to be found among all"
        return ""

    def cost(self, job: ModesJob) -> Cost:
        traits = job.traits
        top = 1.3 * job.highest + 4 * traits.highest_tone * traits.network.w
        return reduced_model(traits, top, is_stepped=not traits.is_static, at_least=job.wanted.count)

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        found = modes_up_to(job.traits.network, job.highest, (job.wanted.count + 1) // 2, job.tol, turn.spend)
        chosen = wanted_of(job, found, {"method": "implicit"})
        has_steps = job.traits.has_steps
        if (has_steps or _has_a_sure_rival(job)) and is_vague(job, chosen, _MARGIN_UNDER_STEPS if has_steps else 1):
            raise GaveUp("the largest reduced model falls short of tol", partial=chosen)
        return chosen


class ByTones(CutToTones[ModesJob, FoundModes]):
    asked_as = ("auto", "map", "shift-invert")

    def refusal(self, job: ModesJob) -> str:
        traits = job.traits
        if traits.has_steps and job.is_raw:
            return "the modes must be those of the network itself"
        if traits.has_steps and not traits.rwa and (traits.is_massless or (traits.degree == 1 and not job.is_part)):
            return "its tones would be no easier"
        return super().refusal(job)

    def why(self, job: ModesJob) -> str:
        if job.traits.rwa:
            return "rwa=True needs tones"
        return "shift-invert needs tones" if job.asked == "shift-invert" else "the network is too large for dense steps"
