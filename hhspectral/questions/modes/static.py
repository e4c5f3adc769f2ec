"""The modes of static networks, with no harmonics and no time steps."""

import dataclasses
import math
from typing import Any, cast

import numpy as np

from ...core.attempts import GaveUp
from ...core.labels import FREQUENCY
from ...floquet.base.dispersion import Dispersion
from ...floquet.base.krein import Modes
from ...floquet.base.selection import Selection
from ...floquet.dense.low_modes import Covered
from ...floquet.krylov.level_search import LevelAim, LevelSearch, level_range
from ...floquet.krylov.static_search import StaticSearch, boxes_to_cover
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, dense_eigenpairs
from ...planning.method import Method, Turn
from ..shared.static import (
    NO_LEVELS,
    AllLevels,
    all_levels_cost,
    dispersion_of,
    search_cost,
    searching,
    why_not_static,
    work_per_solve,
)
from .dense import DENSE_DETAILS, is_vague, wanted_of
from .job import FoundModes, ModesJob

# About so many shifts cover the height of a strip.
_SHIFTS_PER_STRIP = 6
# All modes of a mesh may take this many eigenproblems, since one loses the slow modes among the fast.
_PATIENCE_WITH_A_MESH = 4
_ROUNDED = (
    "rounding hides the last digits of modes that are critically damped, or far slower than the fastest. The variable "
    "error has each one's"
)


def _why_not_search(job: ModesJob) -> str:
    if reason := why_not_static(job.traits) or ("" if job.is_part else "all modes are wanted"):
        return reason
    zones = job.searched.bounds.fastest / job.traits.network.w
    if job.traits.is_massless and zones > 1 / limits.UNFOLDED_RATIO:
        return "with massless sites, nothing bounds the frequencies that w folds"
    return "w folds the spectrum too many times" if zones > limits.MOST_ZONES else ""


def _without_carrier(job: ModesJob) -> Selection:
    target, interval = job.wanted.target, job.wanted.interval
    return Selection(
        None if target is None else target - job.carrier,
        job.wanted.count,
        interval and [end - job.carrier for end in interval],
    )


def _answer(job: ModesJob, modes: Modes, frequencies: np.ndarray) -> FoundModes:
    """From the unfolded modes of the ``searched`` network. The attributes are those of any search by LU."""
    network, comm = job.traits.network, job.traits.comm
    modes = dataclasses.replace(
        modes,
        energies=modes.energies + job.carrier,
        errors=modes.errors + 1e-15 * abs(job.carrier),
        shapes=job.searched.balanced.shapes(modes.shapes, comm),
    )
    target, interval = job.wanted.target, job.wanted.interval
    zones = np.round((modes.energies.real - (sum(interval or ()) / 2 if target is None else target.real)) / network.w)
    details = {
        "method": "shift-invert",
        "operator": "harmonics",
        "inner_method": "direct",
        "harmonics": [int(zones.min()), int(zones.max())] if zones.size else [0, 0],
        "truncation": 0.0,
        "residual": modes.residuals.max(initial=0),
    }
    if not (job.traits.is_massless or job.traits.is_mesh):
        return FoundModes(Covered(modes), details)
    return FoundModes(Covered(modes, frequencies=frequencies), details | unreduced(job))


def unreduced(job: ModesJob) -> dict[str, Any]:
    """A program may read these of any mesh's modes, along with their natural frequencies."""
    return {"covers": FREQUENCY(math.inf), "reduced_to": job.traits.size}


def _aim(job: ModesJob, dispersion: Dispersion | None = None, *, may_factorise: bool = False) -> LevelAim:
    dispersion = dispersion or cast(Dispersion, dispersion_of(job.searched))
    levels = level_range(job.searched, may_factorise=may_factorise)
    return LevelAim(_without_carrier(job), dispersion, job.traits.network.w, levels)


def _likely_count(job: ModesJob, aim: LevelAim) -> float:
    """Of an interval, by Weyl's law for a mesh, and otherwise as if the levels were evenly spread."""
    traits, bounds = job.searched, job.searched.bounds
    if job.wanted.interval is None:
        return job.wanted.count
    shares = (np.arange(1000) + 0.5) / 1000
    values = bounds.lowest + (bounds.highest - bounds.lowest) * shares
    if traits.is_massless or traits.is_mesh:
        values = bounds.highest / 2 * shares ** (2 / traits.graph.dimension)
    return max(traits.size * float(np.mean(aim.of_levels(values) <= aim.reach)), 10)


class ByLevelSearch(Method[ModesJob, FoundModes]):
    name = "Hermitian shift-invert"
    proves = "the modes that were asked for, and that none is lost"
    asked_as = ("auto", "shift-invert")

    def refusal(self, job: ModesJob) -> str:
        if reason := _why_not_search(job) or ("" if dispersion_of(job.searched) else NO_LEVELS):
            return reason
        if job.traits.degree == 1 and job.why_not_search and self.yields(job):
            return job.why_not_search
        return ""

    def yields(self, job: ModesJob) -> bool:
        has_rival = job.asked == "auto" and (job.traits.degree == 1 or not ByAllLevels().refusal(job))
        return has_rival and not job.has_far_sites and all_levels_cost(job.traits.size).work < self.cost(job).work

    def cost(self, job: ModesJob) -> Cost:
        aim = _aim(job)
        return search_cost(job.searched, aim.likely_shifts, _likely_count(job, aim), weight=0.5)

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        aim = _aim(job)
        if (
            job.wanted.interval and aim.of_levels(np.zeros(1))[0] <= aim.reach
        ):  # every negative level would be inside too
            aim = _aim(job, may_factorise=True)
        with searching():
            modes, levels = LevelSearch(job.searched, aim, job.backend, job.tol).modes(_likely_count(job, aim))
        found = _answer(job, modes, np.sqrt(abs(levels)))
        if is_vague(job, found):
            return found._replace(doubt=_ROUNDED)
        return found


class ByAllLevels(AllLevels[ModesJob, FoundModes]):
    def refusal(self, job: ModesJob) -> str:
        if job.is_part and job.traits.is_massless and job.traits.size > limits.DENSE_MAP_SITES:
            return f"above {limits.DENSE_MAP_SITES} sites, a search or a reduced model is quicker"
        return super().refusal(job)

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        modes = self.balanced_modes(job)
        modes = dataclasses.replace(modes, shapes=job.traits.balanced.shapes(modes.shapes))
        details = {"method": "implicit"} if job.traits.is_massless else DENSE_DETAILS | {"method": "map"}
        covered = Covered(modes)
        if job.is_part and (job.traits.is_massless or job.traits.is_mesh):
            covered, details = Covered(modes, frequencies=abs(modes.energies)), details | unreduced(job)
        found = wanted_of(job, covered, details)
        if is_vague(job, found):
            raise GaveUp("some modes fall short of tol", partial=found)
        return found


class ByStaticSearch(Method[ModesJob, FoundModes]):
    name = "static shift-invert"
    proves = "the modes that were asked for, and that none is lost"
    asked_as = ("auto", "shift-invert")

    def refusal(self, job: ModesJob) -> str:
        traits = job.traits
        if reason := _why_not_search(job) or ("the network is Hermitian" if dispersion_of(job.searched) else ""):
            return reason
        if traits.is_massless and job.wanted.interval:
            return "with massless sites, nothing bounds how fast the modes of an interval decay"
        if not traits.network.symmetric_stiffness and len(traits.block_sizes) > 1:
            return "one-way couplings make the modes of the whole ill-conditioned"
        rival = self._rival_work(job)
        return "all modes cost less" if rival < math.inf and rival < self.cost(job).work else ""

    def _rival_work(self, job: ModesJob) -> float:
        """For all modes, if a method would find them."""
        traits = job.traits
        if job.asked != "auto" or traits.size > limits.DENSE_MAP_SITES or job.has_far_sites:
            return math.inf
        return SETTING_UP + dense_eigenpairs(traits.degree * traits.size, is_complex=traits.degree == 1)

    def cost(self, job: ModesJob) -> Cost:
        traits, wanted = job.searched, _without_carrier(job)
        places = sum(box.left <= box.focus.real <= box.right for box in boxes_to_cover(traits, wanted, roughly=True))
        shifts = max(places, 1) * (_SHIFTS_PER_STRIP if wanted.interval else 1)
        return search_cost(traits, shifts, self._count(job), weight=traits.degree)

    def _count(self, job: ModesJob) -> float:
        return _likely_count(job, _aim(job, Dispersion(job.traits.degree, 0.0)))

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        traits, count = job.searched, self._count(job)
        patience = _PATIENCE_WITH_A_MESH if traits.is_massless or traits.is_mesh else 1
        most_solves = patience * self._rival_work(job) / work_per_solve(traits, count, weight=traits.degree)
        with searching():
            modes = StaticSearch(traits, _without_carrier(job), job.backend, job.tol, most_solves).modes(count)
        found = _answer(job, modes, abs(modes.energies))
        if is_vague(job, found):
            reason = "the modes have all but merged, or are far slower than the fastest"
            raise GaveUp(reason, partial=found._replace(doubt=f"{reason}. The variable error has each one's"))
        return found
