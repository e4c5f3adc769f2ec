"""A whole new method, as docs/development.md describes one. Nothing else has to know of it."""

import math

from hhspectral.core.attempts import GaveUp
from hhspectral.floquet.base.verdict import Growth
from hhspectral.planning.costs import Cost
from hhspectral.planning.method import Method, Stage
from hhspectral.questions.growth import GROWTH


class Quadratic(Method):
    name = "quadratic formula"
    proves = "the exact growth rate"

    def refusal(self, job):
        return "" if job.traits.size == 1 and job.traits.is_static else "it is for one static oscillator"

    def stage(self, job):
        return Stage.PROOF

    def cost(self, job):
        return Cost(work=10, memory=0)

    def run(self, job, turn):
        network = job.traits.network
        mass, damping, stiffness = (each[0, 0] for each in (network.mass, network.damping, network.stiffness))
        if damping**2 < 4 * mass * stiffness:
            raise GaveUp("the roots are complex")
        rate = (math.sqrt(damping**2 - 4 * mass * stiffness) - damping) / (2 * mass)
        return Growth(rate=rate, lower=rate, bound=rate, method="formula", error=0.0)


GROWTH.add(Quadratic(), before="passive")
