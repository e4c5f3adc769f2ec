"""Responses that need no solve on a window of harmonics at each frequency."""

from typing import cast

import numpy as np

from ...harmonic.signals.conversion import Conversion
from ...harmonic.solve.system import METHODS
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, work_in_words
from ...planning.method import Method, Turn
from ..shared.dense import why_not_dense_steps
from ..shared.stand_in import CutToTones
from .job import Response, ResponseJob


class ByShooting(Method[ResponseJob, Response]):
    name = "shooting"
    proves = "the response to exact steps and kicks, with no harmonic cut off"
    asked_as = ("auto", "direct")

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
        return job.by_shooting()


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
        if job.traits.rwa or job.asked == "iterative":
            return "rwa=True or an iteration needs tones"
        return "the network is too large or too stiff for dense steps"
