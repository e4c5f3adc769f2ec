"""The growth of a static network that has levels: from the level whose mode is the fastest, or from all of them."""

import dataclasses
from functools import partial
from typing import cast

from ...core.attempts import GaveUp
from ...floquet.base.dispersion import Dispersion
from ...floquet.base.krein import Modes, without_growth
from ...floquet.base.verdict import Growth, growth_of
from ...floquet.krylov.level_search import FastestAim, LevelSearch, level_range
from ...models.base.equation import MASS, STIFFNESS
from ...models.base.matrices import negative_eigenvalues
from ...planning.costs import Cost
from ...planning.limits import DENSE_MAP_SITES
from ...planning.method import Method, Turn
from ..shared.dense import why_not_plain
from ..shared.static import NO_LEVELS, AllLevels, all_levels_cost, dispersion_of, search_cost, searching, why_not_static
from .job import GrowthJob, why_not_periodic

# Levels within this share of a typical one from zero are not counted as negative.
_ROUNDED_LEVEL = 1e-14


def _why_not(job: GrowthJob) -> str:
    traits = job.traits
    is_lattice = traits.is_plain and traits.size > DENSE_MAP_SITES and not traits.is_mesh
    if is_lattice and traits.network.uniform_loss is not None:
        return "a search knows the rate of such a lattice exactly"
    return why_not_periodic(job)


def _growth(modes: Modes, job: GrowthJob) -> Growth:
    is_rounding = modes.highest.max() > 0 >= modes.lowest.max() and job.traits.is_passive
    return growth_of(without_growth(modes) if is_rounding else modes, job.traits.network)


def _decided(growth: Growth) -> Growth:
    if growth.verdict == "undecided" and not growth.is_within_precision:
        raise GaveUp(f"it leaves growth below {growth.bound:.3g} open", partial=growth)
    return growth


class ByFastestLevel(Method[GrowthJob, Growth]):
    name = "Hermitian shift-invert"
    proves = "the fastest mode, and that none is faster"

    def refusal(self, job: GrowthJob) -> str:
        reason = why_not_static(job.traits) or why_not_plain(job.traits) or _why_not(job)
        return reason or NO_LEVELS * (not dispersion_of(job.traits))

    def yields(self, job: GrowthJob) -> bool:
        return all_levels_cost(job.traits.size).work < self.cost(job).work

    def cost(self, job: GrowthJob) -> Cost:
        return search_cost(job.traits, 2, 1, weight=0.5)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        traits, dispersion = job.traits, cast(Dispersion, dispersion_of(job.traits))
        aim = FastestAim(dispersion, level_range(traits, may_factorise=True))
        with searching():
            modes, levels = LevelSearch(traits, aim, job.backend, job.tol).modes(1)
        growth = _decided(dataclasses.replace(_growth(modes, job), method="shift-invert", modes=None))
        if not growth.growing_modes:
            return growth
        network, count = traits.balanced.network, None
        if min(dispersion.of_mass, dispersion.of_stiffness) >= 0:  # then one mode grows for each negative level
            margin = min(_ROUNDED_LEVEL * network.typical_rate**2, -levels[0] / 2)
            counting = partial(
                negative_eigenvalues, network.held_terms[STIFFNESS, 0] + margin * network.held_terms[MASS, 0]
            )
            count = counting() if network.share else traits.comm.on_rank(0, counting)
        return dataclasses.replace(growth, growing_modes=count)


class ByAllLevels(AllLevels[GrowthJob, Growth]):
    def refusal(self, job: GrowthJob) -> str:
        return super().refusal(job) or _why_not(job)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        return _decided(_growth(self.balanced_modes(job), job))
