"""Modes followed along a line. The modes at single points are asked of the table of modes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..backends import ALONE
from ..backends.base import Backend
from ..core.arrays import Array, fold
from ..core.attempts import GaveUp, giving_up_on
from ..core.resources import blas_threads
from ..errors import TooLargeError
from ..floquet.base.krein import Modes
from ..floquet.base.selection import Selection, wanted_among
from ..floquet.following.carried import CarriedModes
from ..floquet.following.discs import SPARE_MODES, Discs
from ..floquet.following.follower import Followed, Follower, Wishes
from ..floquet.following.map_line import MAP_SHARE, MapLine
from ..floquet.following.samples import Point, Sample, Station
from ..floquet.krylov.map_search import allowed_error
from ..floquet.krylov.shift_invert import error_unit
from ..models.kinds.coupled_modes import CoupledModes
from ..models.kinds.network import Network
from ..models.views.passivity import only_loses_energy
from ..planning import limits
from ..planning.costs import SETTING_UP, Cost
from ..planning.method import Job, Method, Stage, Table, Turn
from ..planning.plan import Plan
from ..planning.runner import answer
from ..planning.traits import Traits
from ..stepping.envelope.choice import may_split
from .growth import GrowthJob
from .modes import ModesJob, every_mode

FOLLOWING = Table("following")
# Of the maps that give all modes. Two that are about to merge lose half of these digits.
_ACCURACY = 1e-13
# No sparse map is more accurate than this.
_FINEST_MAP = 1e-12
# Where all modes are found, a line has at least this many steps.
_FEWEST_STEPS = 32
# With its cuts, a line takes about this many samples for each of its points.
_SAMPLES_PER_POINT = 4
# The samples that may be added between two given values cost at most this,
_MOST_WORK_PER_STEP = 9e10
# but their number is between these.
_FEWEST_SAMPLES = 40
_MOST_SAMPLES = 5000
# A map is interpolated through at most this many nodes,
_MOST_NODES = 16
# and at most this share of the points, and a few more for the cuts.
_NODES_PER_POINT = 0.7
# A point on a carried basis costs about this share of a search.
_CARRIED_SHARE = 0.15


@dataclass(kw_only=True, eq=False)
class FollowingJob(Job[Followed]):
    """Its ``traits`` are those of the model at the first value."""

    table: ClassVar[Table] = FOLLOWING
    backend: Backend
    network_at: Callable[[float], Network]
    #: Whether anything on the line is modulated.
    folds: bool
    wishes: Wishes
    wanted: Selection
    #: The real part of the target, unfolded.
    near: float = 0.0
    #: What the searches had to say against their answers.
    doubts: dict[str, None] = field(default_factory=dict)

    def point_at(self, value: float) -> Point:
        return Point(value, self.network_at(value), self.traits.comm, folds=self.folds)

    def in_words(self) -> str:
        which = "all modes" if self.wanted.target is None else f"the {self.wanted.count} nearest to {self.near:.6g}"
        return f"{which} at the first of {len(self.wishes.values):,} values, through the others"

    def follow_ups(self) -> list[Job]:
        return [self.all_modes() if _why_not_search(self) else self.first_search()]

    def all_modes(self) -> ModesJob:
        return every_mode(self.traits.network, _ACCURACY, purpose="at a point")

    def first_search(self, spares: int = 0) -> ModesJob:
        count = min(self.wanted.count + spares, self.traits.degree * self.traits.size)
        return self.search_at(self.traits, self.wanted.target or 0j, count, abs(self.near))

    def search_at(self, traits: Traits, target: complex, count: int, highest: float) -> ModesJob:
        wanted = Selection(complex(float(fold(target.real, traits.network.w)), target.imag), count, None)
        options = {"highest": highest, "tol": self.wishes.tol, "purpose": "at a point"}
        return ModesJob(traits=traits, backend=self.backend, wanted=wanted, **options)  # type: ignore[arg-type]

    def found_by(self, search: ModesJob) -> Modes:
        found = answer(search)
        self.doubts |= dict.fromkeys(filter(None, [found.doubt]))
        return found.covered.modes

    @cached_property
    def cost_of_all(self) -> Cost:
        return _first_cost(self.all_modes())

    @cached_property
    def cost_of_a_search(self) -> Cost:
        return _first_cost(self.first_search(SPARE_MODES))


def _first_cost(job: ModesJob) -> Cost:
    plan = Plan(job)
    return next((plan.cost(method) for _, method in plan), Cost(math.inf))


def _most_samples(work: float) -> int:
    return int(np.clip(_MOST_WORK_PER_STEP / (SETTING_UP + work), _FEWEST_SAMPLES, _MOST_SAMPLES))


def _why_not_search(job: FollowingJob) -> str:
    if job.wanted.target is None:
        return "all modes are wanted"
    if job.traits.size <= limits.FEW_SITES:
        return f"up to {limits.FEW_SITES} sites, all modes cost less"
    is_cheap = job.traits.size <= limits.SPARSE_MAP_SITES and job.cost_of_all.work < 2 * job.cost_of_a_search.work
    return "all modes cost little more than a search, and show every collision" if is_cheap else ""


class OnCarriedBasis(Method[FollowingJob, Followed]):
    name = "carried basis"
    proves = "the followed modes at each point, with their residuals; and that the two signatures are not coupled"

    def refusal(self, job: FollowingJob) -> str:
        traits = job.traits
        if reason := _why_not_search(job):
            return reason
        if traits.size <= limits.SPARSE_MAP_SITES:
            return f"it pays only above {limits.SPARSE_MAP_SITES} sites"
        if traits.is_static or traits.network.uniform_loss is None:
            return "it needs a modulation, and a uniform loss or none"
        if traits.is_massless or not may_split(traits.subdomain):
            return "the two signs of frequency do not keep apart"
        return "no sparse map is accurate enough for tol" if MAP_SHARE * self._allowed(job) < _FINEST_MAP else ""

    def _allowed(self, job: FollowingJob) -> float:
        """Levels are spaced by the bonds, which may be far slower than the modulation."""
        bounds = job.traits.bounds
        return (
            allowed_error(job.wishes.tol, min(error_unit(bounds), bounds.bond_rate or math.inf))
            * job.traits.network.period
        )

    def cost(self, job: FollowingJob) -> Cost:
        search = job.cost_of_a_search
        return Cost(search.work * (2 + _CARRIED_SHARE * len(job.wishes.values)), 2 * search.memory)

    def run(self, job: FollowingJob, turn: Turn) -> Followed:
        values, allowed = job.wishes.values, self._allowed(job)
        most_nodes = min(round(_NODES_PER_POINT * len(values)) + 2, _MOST_NODES) * (len(values) > 2)
        with blas_threads(1), giving_up_on(TooLargeError, np.linalg.LinAlgError, ZeroDivisionError):
            maps = MapLine(job.point_at, (values[0], values[-1]), allowed, most_nodes)
            start, most = job.found_by(job.first_search()), _most_samples(_CARRIED_SHARE * job.cost_of_a_search.work)
            if not start.krein.all():
                raise GaveUp("some modes have no signature")
            return Follower(CarriedModes(job.point_at, start, maps, job.backend, allowed, most), job.wishes).run()


class BySearches(Method[FollowingJob, Followed]):
    name = "a search at each point"
    proves = "the followed modes and all that are near them, and where those collide"

    def refusal(self, job: FollowingJob) -> str:
        return _why_not_search(job)

    def cost(self, job: FollowingJob) -> Cost:
        search = job.cost_of_a_search
        return Cost(2 * len(job.wishes.values) * search.work, search.memory)

    def run(self, job: FollowingJob, turn: Turn) -> Followed:
        def traits_at(point: Point) -> Traits:
            return Traits(point.network, point.comm, evenly=True)

        def search(point: Point, target: complex, count: int, highest: float) -> Modes:
            return job.found_by(job.search_at(traits_at(point), target, count, max(highest, abs(job.near))))

        def may_grow(point: Point) -> bool:
            if isinstance(network := point.network, CoupledModes):
                return network.uniform_loss is None and network.growth_range()[1] > 0
            if only_loses_energy(network):
                return False
            check = GrowthJob.check(traits_at(point), job.backend, asked="screen", purpose="at a point")
            return not network.is_modulated or answer(check).verdict != "stable"

        target, most = complex(job.near, (job.wanted.target or 0j).imag), _most_samples(job.cost_of_a_search.work)
        return Follower(Discs(job.point_at, search, may_grow, target, job.wanted.count, most), job.wishes).run()


class AmongAllModes(Method[FollowingJob, Followed]):
    name = "all modes at each point"
    proves = "the followed modes, and every collision that they take part in"

    def stage(self, job: FollowingJob) -> Stage:
        return Stage.USUAL if _why_not_search(job) else Stage.RESERVE

    def refusal(self, job: FollowingJob) -> str:
        is_large = job.traits.size > limits.SPARSE_MAP_SITES and not _why_not_search(job)
        return f"above {limits.SPARSE_MAP_SITES} sites, it is too slow for a few modes" if is_large else ""

    def cost(self, job: FollowingJob) -> Cost:
        each, samples = job.cost_of_all, max(_SAMPLES_PER_POINT * len(job.wishes.values), _FEWEST_STEPS)
        return Cost(samples * (SETTING_UP + each.work), 4 * each.memory)

    def run(self, job: FollowingJob, turn: Turn) -> Followed:
        with blas_threads(1 if job.traits.size <= limits.SPARSE_MAP_SITES else None):
            return Follower(_AllModes(job), job.wishes).run()


class _AllModes:
    longest_step = 1 / _FEWEST_STEPS

    def __init__(self, job: FollowingJob) -> None:
        self._job, self.most_samples = job, _most_samples(job.cost_of_all.work)

    def first(self, value: float) -> tuple[Sample, Array]:
        """In the order of ``floquet_modes``."""
        sample, wanted = self._sample(value), self._job.wanted
        point, none = sample.point, 0 * sample.errors
        energies, w = sample.levels * point.unit, point.network.w
        if wanted.target is None:
            return sample, np.lexsort((energies.imag, fold(energies.real, w)))
        modes = Modes(energies, sample.shapes, sample.krein, sample.errors * point.unit, none, none)
        return sample, wanted_among(modes, point.network, wanted, self._job.wishes.tol)[0]

    def at(self, value: float, last: Station, earlier: Sample | None) -> Sample:
        return earlier or self._sample(value)

    def shapes(self, sample: Sample) -> Array:
        return sample.shapes

    def _sample(self, value: float) -> Sample:
        """Every rank holds the whole shapes, and the same ones, so that all take the same steps."""
        point = Point(value, self._job.network_at(value), ALONE, folds=self._job.folds)
        job = every_mode(point.network, _ACCURACY, purpose="at a point")
        return Sample.of(point, self._job.traits.comm.on_rank(0, lambda: answer(job).covered.modes))


FOLLOWING.add(OnCarriedBasis(), BySearches(), AmongAllModes())
