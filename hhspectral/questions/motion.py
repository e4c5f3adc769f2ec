"""The motion in time of a linear network, from a given start and under a given drive."""

import dataclasses
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..backends import ALONE
from ..backends.scipy_backend import ScipyBackend
from ..core.arrays import Array
from ..core.attempts import GaveUp
from ..core.resources import blas_threads
from ..errors import ConvergenceError
from ..floquet.dense.implicit import THREADED_SITES, DenseSteps
from ..models.kinds.coupled_modes import CoupledModes
from ..models.views.condensation import Condensation
from ..models.views.force import Force
from ..models.views.reduction import NaturalModes
from ..planning import limits
from ..planning.costs import SETTING_UP, Cost
from ..planning.method import Job, Method, Stage, Table, Turn
from ..planning.runner import answer
from ..planning.traits import Traits
from ..stepping.implicit.dense_motion import DenseMotion
from ..stepping.runs.implicit_trajectory import ImplicitTrajectory, Resolution
from ..stepping.runs.run import Run, Sampled
from ..stepping.runs.trajectory import FEW_PERIODS, Trajectory
from .growth import GrowthJob
from .shared.carrier import without_carrier
from .shared.condensing import Condensed
from .shared.dense import IS_MASSLESS, has_few_sites_and_many_tones, why_not_dense_steps
from .shared.estimates import periods_of_one_state, reduced_model, sparse_map_size
from .shared.pieces import HAS_STEPS, why_not_through_steps
from .shared.reducing import why_not_reduced
from .shared.stand_in import CutToTones

MOTION = Table("motion")
# A run that blows up within fewer samples than this shows too little of its growth.
_FEWEST_SAMPLES = 20
# RK4 needs about this many times the work of the Taylor series, with the runs that measure its error.
_RK4_WORK = 40


@dataclass(kw_only=True, eq=False)
class MotionJob(Job[Sampled]):
    table: ClassVar[Table] = MOTION
    force: Force | None
    frequency: float
    #: At the start, on this rank's sites or on all.
    alpha: Array
    #: Of the samples, in periods.
    times: Array
    tol: float
    rk4_steps: int | None = None
    #: The samples for a run of another length, unless the user chose their spacing.
    resampled: Callable[[float], Array] | None = None

    def __post_init__(self) -> None:
        """The start and the force are made whole now, while all ranks are here, if a method may need them so."""
        traits = self.traits
        if traits.comm.size == 1:
            return
        if traits.size <= limits.UNSHARED_MOTION_SITES:
            self.traits = traits.alone
        may_stay_shared = self.traits is traits and not traits.is_massless
        if not (may_stay_shared and all(each.refusal(self) for each in MOTION if each.on_one_rank)):
            self.alpha = self.alpha if len(self.alpha) == traits.size else traits.comm.concatenate(self.alpha)
            self.force = self.force and self.force.gathered()

    @property
    def periods(self) -> float:
        return max(float(self.times[-1]), 1.0)

    @property
    def budget(self) -> float:
        traits = self.traits
        needs_dense_steps = why_not_through_steps(traits) or traits.is_massless or self.asked == "implicit"
        return limits.EARNEST_BUDGET if needs_dense_steps else math.inf

    @property
    def prompt_work(self) -> float:
        return limits.PROMPT_WHOLE_WORK

    @cached_property
    def dense_steps(self) -> DenseSteps:
        carrier = network.carrier if isinstance(network := self.traits.network, CoupledModes) else 0.0
        return DenseSteps(self.traits, self.tol / self.periods, 0.0 if self.force is None else self.frequency - carrier)

    def started(self, trajectory: Trajectory | ImplicitTrajectory) -> Run:
        comm, alpha = trajectory.comm, self.alpha
        if len(alpha) == self.traits.size:
            alpha = alpha[slice(*comm.cuts(len(alpha))[comm.rank : comm.rank + 2])]
        run = Run(trajectory, alpha, self.times, self.tol)
        if not run.blew_up or not self.traits.suits_dense_map:
            return run
        # An amplifier may be stable, and yet gain any number of decades.
        whole = self.traits.seeing(self.traits.network.gathered(), ALONE)
        check = GrowthJob(traits=whole, backend=ScipyBackend(), asked="map", purpose="to confirm a blow-up")
        return (
            Run(trajectory, alpha, self.times, self.tol, limited=False)
            if not comm.max(answer(check).verdict != "stable")
            else run
        )

    def in_words(self) -> str:
        return f"{len(self.times):,} samples over {self.times[-1]:,.6g} periods"

    def without_answer(self, failures: dict[str, GaveUp]) -> Sampled:
        reasons = "".join(f" ({failure})" for failure in [*failures.values()][-1:])
        cure = "Leave method out" if self.asked == "implicit" and not self.traits.is_massless else "Use a smaller one"
        raise ConvergenceError(f"the network is too large or too stiff for implicit steps{reasons}. {cure}")


class _Following(Method[MotionJob, Sampled]):
    proves = "the motion, with an estimate of its error"

    @abstractmethod
    def first_run(self, job: MotionJob, turn: Turn) -> Run: ...

    @abstractmethod
    def finish(self, job: MotionJob, run: Run) -> None: ...

    def run(self, job: MotionJob, turn: Turn) -> Sampled:
        if self.on_one_rank and job.traits.comm.size > 1:
            job = dataclasses.replace(job, traits=job.traits.alone)
        run = self.first_run(job, turn)
        while run.blew_up and job.resampled and len(run.samples) < _FEWEST_SAMPLES and job.times[1] > 1:
            # The samples were too far apart to show the growth, so the part before the end is run again.
            job = dataclasses.replace(job, times=job.resampled(job.times[min(len(run.samples), len(job.times) - 1)]))
            run = self.first_run(job, Turn(turn.left))
        self.finish(job, run)
        return run.sampled()


def _suits_implicit_steps(traits: Traits) -> bool:
    is_few_modes = traits.degree == 1 and traits.size <= limits.FEW_COUPLED_MODES
    return is_few_modes or has_few_sites_and_many_tones(traits)


class ExplicitSteps(_Following):
    name = "explicit steps"
    asked_as: tuple[str, ...] = ("taylor",)

    def refusal(self, job: MotionJob) -> str:
        return IS_MASSLESS if job.traits.is_massless and not job.traits.rwa else why_not_through_steps(job.traits)

    def yields(self, job: MotionJob) -> bool:
        return _suits_implicit_steps(job.traits)

    def cost(self, job: MotionJob) -> Cost:
        traits, tol = without_carrier(job.traits)[0], job.tol / job.periods
        sites = traits.size / traits.comm.size
        (work, by_envelope), memory = periods_of_one_state(traits, tol, job.periods), 2e3 * sites
        remark = f"by the {'envelope' if by_envelope else 'Taylor series'}"
        if job.periods > FEW_PERIODS and not (job.times[:-1] % 1).any():
            sparse = sparse_map_size(traits, tol)
            if (by_map := sparse.work + job.periods * (2 * sparse.entries + 3e4)) < work:
                work, memory, remark = by_map, memory + 60 * sparse.entries, f"{remark}, through the one-period map"
        runs = 2.5 if self._is_checked(job) else 1
        return Cost(
            SETTING_UP + runs * (work + len(job.times) * (2e5 + 300 * sites)),
            memory + 100.0 * sites * len(job.times),
            remark,
        )

    def _is_checked(self, job: MotionJob) -> bool:
        """Whether a finer run measures the error. Without reciprocity, each period's error may be amplified."""
        return job.traits.size <= limits.FEW_SITES or not job.traits.network.symmetric_stiffness

    def first_run(self, job: MotionJob, turn: Turn) -> Run:
        return job.started(
            Trajectory(job.traits.network, job.force, job.frequency, job.traits.comm, rwa=job.traits.rwa)
        )

    def finish(self, job: MotionJob, run: Run) -> None:
        if self._is_checked(job):
            run.measure_error()


class RungeKutta(ExplicitSteps):
    name = "RK4"
    proves = "the motion, with its error measured against explicit steps"
    asked_as = ("rk4",)

    def refusal(self, job: MotionJob) -> str:
        return super().refusal(job) or HAS_STEPS * job.traits.has_steps

    def cost(self, job: MotionJob) -> Cost:
        usual = super().cost(job)
        return Cost(usual.work + _RK4_WORK * periods_of_one_state(job.traits, 1e-300, job.periods).work, usual.memory)

    def finish(self, job: MotionJob, run: Run) -> None:
        run.repeat_by_rk4(job.rk4_steps)


class ImplicitSteps(_Following):
    name = "implicit steps"
    on_one_rank = True
    asked_as = ("taylor", "implicit")

    def refusal(self, job: MotionJob) -> str:
        traits = job.traits
        is_needed = job.asked == "implicit" or traits.has_steps
        if traits.degree == 1 and not (is_needed or _suits_implicit_steps(traits)):
            return f"the Taylor series is quicker above {limits.FEW_COUPLED_MODES} coupled modes"
        return why_not_dense_steps(traits, insisted=is_needed or (traits.is_static and not traits.network.well_scaled))

    def cost(self, job: MotionJob) -> Cost:
        steps, dimension = job.dense_steps, job.traits.degree * job.traits.size
        work = max(steps.likely_work, 4.0 * dimension**3) + len(job.times) * (1e5 + 10 * dimension**2)
        return Cost(3 * SETTING_UP + work, steps.bytes)

    def run(self, job: MotionJob, turn: Turn) -> Sampled:
        with blas_threads(1 if job.traits.size < THREADED_SITES else None):
            return super().run(job, turn)

    def first_run(self, job: MotionJob, turn: Turn) -> Run:
        traits = job.traits
        turn.spend(job.dense_steps.work, "following all the motion through a period")
        resolutions = itertools.repeat(Resolution(job.dense_steps.motion))
        return job.started(ImplicitTrajectory(traits.network, traits.balanced, job.force, job.frequency, resolutions))

    def finish(self, job: MotionJob, run: Run) -> None:
        run.measure_error()


class ReducedModel(_Following):
    name = "reduced model"
    on_one_rank = True
    proves = "the motion of the lower modes, with an error that includes the rest"
    asked_as = ("taylor", "implicit")

    def stage(self, job: MotionJob) -> Stage:
        """Where implicit steps on the whole network are needed, they are kept for as long as they can be afforded."""
        return Stage.RESERVE if job.budget < math.inf else Stage.USUAL

    def refusal(self, job: MotionJob) -> str:
        traits, insisted = job.traits, job.asked == "implicit"
        if traits.has_steps and traits.degree == 2 and not (traits.rwa or traits.is_massless):
            return "" if insisted else "steps excite the modes that it leaves out"
        return why_not_reduced(traits, insisted=insisted)

    def cost(self, job: MotionJob) -> Cost:
        traits, w = job.traits, job.traits.network.w * (not job.traits.is_static)
        top = 1.7 * (abs(job.frequency) + w) + 5 * w * traits.highest_tone
        return reduced_model(traits, top, is_stepped=not traits.is_static)

    def first_run(self, job: MotionJob, turn: Turn) -> Run:
        network, balanced = job.traits.network, job.traits.balanced
        timeline, w, alpha = (
            balanced.network.timeline,
            network.w * network.is_modulated,
            job.alpha / balanced.coordinate,
        )
        natural = NaturalModes(timeline, abs(job.frequency) + w or 1e-4 * network.typical_rate)
        seeds = np.column_stack([alpha.real, alpha.imag * network.reference_frequency(np.arange(network.size))])
        if job.force is not None:
            seeds = np.column_stack([seeds, natural.solve(job.force.between(0, network.size) * balanced.equation)])
        cover, stride = (
            max(abs(job.frequency) + w, float(natural.lowest(4)[0][-1])),
            w * max(timeline.highest_tone(), 1),
        )
        levels = (
            ((1.3 + 0.4 * n) * cover + (3 + 2 * n) * stride, min(30 * job.tol, 1e-2) * 0.1**n)
            for n in itertools.count()
        )
        resolutions = (
            Resolution(
                DenseMotion(each.timeline, each.roots, each.top if timeline.highest_tone() else math.inf),
                each.basis,
                job.tol / job.periods * 0.05**n,
            )
            for n, each in enumerate(natural.ever_larger(cover, levels, seeds))
        )
        return job.started(ImplicitTrajectory(network, balanced, job.force, job.frequency, resolutions))

    def finish(self, job: MotionJob, run: Run) -> None:
        run.measure_error()
        if job.budget == math.inf and run.error > job.tol and ExplicitSteps().cost(job).work < limits.LONGEST_RUN_WORK:
            raise GaveUp(f"its error is {run.error:.1e}", partial=run.sampled())


class ByCondensing(Condensed[MotionJob, Sampled]):
    asked_as = ("taylor", "rk4")

    def refusal(self, job: MotionJob) -> str:
        if reason := super().refusal(job):
            return reason
        return "a massless site is driven" if job.force and not self.condensation(job).keeps(job.force.sites) else ""

    def hands_on(self, job: MotionJob) -> MotionJob:
        condensation = self.condensation(job)
        force = job.force and condensation.force(job.force)
        return dataclasses.replace(super().hands_on(job), force=force, alpha=job.alpha[condensation.kept])

    def restored(self, job: MotionJob, condensation: Condensation, found: Sampled) -> Sampled:
        comm = found.comm
        own = np.arange(*comm.cuts(job.traits.size)[comm.rank : comm.rank + 2])
        kept = map(comm.concatenate, found.samples)
        return found._replace(
            samples=np.array([condensation.amplitudes(each.real, 1j * each.imag)[own] for each in kept])
        )


class ByTones(CutToTones[MotionJob, Sampled]):
    asked_as = ("taylor", "rk4")

    def refusal(self, job: MotionJob) -> str:
        needs_mass = job.traits.has_steps and job.traits.is_massless and not job.traits.rwa
        return "explicit steps would refuse its tones too" if needs_mass else super().refusal(job)

    def why(self, job: MotionJob) -> str:
        if job.traits.rwa:
            return "rwa=True needs tones"
        return (
            "rk4 needs tones"
            if job.asked == "rk4"
            else why_not_through_steps(job.traits) or "the steps were not followed"
        )


MOTION.add(ByCondensing(), ExplicitSteps(), ImplicitSteps(), ReducedModel(), RungeKutta(), ByTones())
