"""Responses of a mesh, on a small basis of shapes."""

from typing import cast

from ...core.resources import blas_threads
from ...harmonic.direct.chain import Chain
from ...harmonic.solve.system import Solving
from ...harmonic.sweep.frequency_sweep import Point
from ...harmonic.sweep.modal_sweep import by_modes
from ...planning import limits
from ...planning.costs import Cost
from ...planning.method import Method, Turn
from ..shared.estimates import reduced_model
from .harmonic_balance import why_not_harmonics
from .job import FIXED_WINDOW, Response, ResponseJob
from .sweeps import SweepJob


class ByNaturalModes(Method[ResponseJob, Response]):
    name = "natural modes"
    proves = "the response at every frequency, on two reduced models that agree"

    def refusal(self, job: ResponseJob) -> str:
        traits = job.traits
        if not isinstance(job, SweepJob) or len(job.distinct) < limits.MODAL_POINTS:
            return f"it is for spectra and S-matrices of {limits.MODAL_POINTS} points or more"
        if traits.size < limits.MODAL_SITES or traits.network.multiports or not traits.is_mesh:
            return f"it is for meshes of {limits.MODAL_SITES} sites or more"
        if reason := why_not_harmonics(job) or FIXED_WINDOW * bool(job.fixed_window):
            return reason
        return "a chain's direct solves are quicker" * bool(traits.subdomain.derived(Chain.of))

    def cost(self, job: ResponseJob) -> Cost:
        traits, harmonics = job.traits, job.likely_harmonics
        top = 1.3 * abs(job.frequencies).max() + harmonics / 2 * traits.network.w * (not traits.is_static)
        model = reduced_model(traits, top, is_stepped=False)
        each = 5 * (5e6 + 40.0 * traits.size * harmonics)
        return Cost(model.work + len(job.frequencies) * len(job.forces) * each, model.memory)

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        sweep = cast(SweepJob, job)
        with blas_threads(1):
            problem = job.problem(Solving("sparse"))
            places = sweep.left[~problem.hits_zero(sweep.distinct[sweep.left])]
            found = by_modes(problem, job.forces, sweep.readout(problem), sweep.distinct[places], job.tol / sweep.power)
            for n, point in found:
                sweep.points[int(places[n])], sweep.method = Point(*point), "modal"
        return sweep.completed()


ON_MESHES = (ByNaturalModes(),)
