"""Responses that need no solve on a window of harmonics at each frequency."""

from typing import cast

import numpy as np

from ...core.resources import blas_threads
from ...floquet.driven.periodic_motion import PeriodicMotion
from ...floquet.driven.shooting import reported_window
from ...floquet.driven.sparse_shooting import SparseShooting
from ...harmonic.signals.conversion import Conversion
from ...harmonic.solve.system import METHODS
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, work_in_words
from ...planning.method import Method, Stage, Turn
from ..shared.carrier import without_carrier
from ..shared.dense import why_not_dense_steps
from ..shared.pieces import why_no_map_through_steps
from ..shared.stand_in import CutToTones
from .job import Response, ResponseJob
from .period_costs import cheapest_periods
from .sweeps import SweepJob


class ByShooting(Method[ResponseJob, Response]):
    name = "shooting"
    proves = "the response to exact steps and kicks, with no harmonic cut off"
    asked_as = ("auto", "direct")

    def stage(self, job: ResponseJob) -> Stage:
        """It can also take a resonance, or a limit at 0 Hz, on which sparse steps give up."""
        sparse = BySparseShooting()
        if job.asked != "auto" or sparse.refusal(job) or self.refusal(job):
            return Stage.USUAL
        return Stage.RESERVE if sparse.cost(job).work < self.cost(job).work else Stage.USUAL

    def refusal(self, job: ResponseJob) -> str:
        if not job.traits.has_steps or job.conversion:
            return "there are no steps or kicks"
        if reason := why_not_dense_steps(job.traits, insisted=True):
            return reason
        steps = job.shooting.steps
        work = steps.work if steps.likely_work <= limits.SHOOTING_WORK else steps.likely_work
        return f"one period of dense steps would take about {work_in_words(work)}" * (work > limits.SHOOTING_WORK)

    def cost(self, job: ResponseJob) -> Cost:
        steps = job.shooting.steps
        return Cost(2 * SETTING_UP + steps.work * (1 + len(job.frequencies) * len(job.forces) / 10), steps.bytes)

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        return job.by_shooting(job.shooting)


class BySparseShooting(Method[ResponseJob, Response]):
    name = "sparse shooting"
    proves = ByShooting.proves
    asked_as = METHODS

    def refusal(self, job: ResponseJob) -> str:
        if not job.traits.has_steps or job.conversion:
            return "there are no steps or kicks"
        return why_no_map_through_steps(job.traits)

    def cost(self, job: ResponseJob) -> Cost:
        return cheapest_periods(job, len(job.frequencies) * len(job.forces)).cost

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        traits, plan = (
            without_carrier(job.traits)[0],
            cheapest_periods(job, len(job.frequencies) * len(job.forces)).plan,
        )
        window = job.fixed_window or reported_window(job.traits.network, job.frequencies)
        tol = job.tol / (job.power if isinstance(job, SweepJob) else 1)
        with blas_threads(1):
            return job.by_shooting(SparseShooting(traits, PeriodicMotion(traits, job.backend, plan), tol, window))


class BySidebands(Method[ResponseJob, Response]):
    name = "blocks of sidebands"
    proves = "the response, on sidebands that a wider box confirms"
    asked_as = METHODS

    def refusal(self, job: ResponseJob) -> str:
        return "" if job.conversion else "it is for weak signals in a pumped line, or about a state with two tones"

    def cost(self, job: ResponseJob) -> Cost:
        conversion = cast(Conversion, job.conversion)
        sidebands = round(np.prod(1 + 2 * np.where(conversion.reach[1] > 0, 0.6 * conversion.reach[1] + 3, 0)))
        each = 3e5 + conversion.pattern.operations(sidebands) / 20
        return Cost(5 * SETTING_UP + 1.3 * len(job.frequencies) * each, 2 * conversion.pattern.bytes(sidebands))

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        return job.by_sidebands(cast(Conversion, job.conversion))


class ByTones(CutToTones[ResponseJob, Response]):
    asked_as = METHODS

    def why(self, job: ResponseJob) -> str:
        if multiports := job.traits.network.multiports:
            return f"{multiports[0].part.label} needs harmonics"
        if job.traits.rwa:
            return "rwa=True needs tones"
        if reason := why_no_map_through_steps(job.traits):
            dense = "an iteration needs tones" if job.asked == "iterative" else "dense steps would take too long"
            return f"{dense}, and sparse ones do not apply ({reason})"
        return "the iteration on the one-period map did not converge"
