"""Responses of a mesh, on a small basis of shapes."""

import dataclasses
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...core.resources import blas_threads
from ...errors import ConvergenceError
from ...harmonic.base.faults import fault_at, report
from ...harmonic.base.readouts import Readout
from ...harmonic.base.rounding import NO_DIGITS, RESONANT
from ...harmonic.base.window import Window
from ...harmonic.direct.chain import Chain
from ...harmonic.signals.adjoint import Row
from ...harmonic.signals.conversion import labels_of
from ...harmonic.solve.mesh.errors import NOISE
from ...harmonic.solve.mesh.forecast import Forecast
from ...harmonic.solve.mesh.response import MOST_HARMONICS, BasisResponse, Settled
from ...harmonic.solve.response import ResponseProblem
from ...harmonic.solve.system import Solving
from ...harmonic.sweep.frequency_sweep import Point
from ...models.views.force import Force
from ...planning import limits
from ...planning.costs import Cost
from ...planning.method import Method, Turn
from .harmonic_balance import ON_HARMONICS, why_not_harmonics
from .job import Response, ResponseJob
from .noise import NoiseJob
from .state import State
from .sweeps import SweepJob


class OnBasis(Method[ResponseJob, Response]):
    name = "grown basis"
    proves = "the response, with its change since a smaller basis and a bound on the modes and harmonics left out"

    def refusal(self, job: ResponseJob) -> str:
        traits, fewest = job.traits, limits.BASIS_SITES if len(job.frequencies) > 1 else limits.SINGLE_BASIS_SITES
        if traits.size < fewest or traits.network.multiports or not traits.is_mesh:
            return f"it is for meshes of {fewest} sites or more"
        if reason := why_not_harmonics(job):
            return reason
        if isinstance(job, NoiseJob) and job.circuit:
            return "a circuit's noise is judged across each of its losses"
        forecast = job.forecast
        if not forecast.shift:
            return "a constant force needs only one solve"
        if max(forecast.harmonics, len(job.fixed_window or ())) > MOST_HARMONICS:
            return f"it takes at most {MOST_HARMONICS} harmonics"
        if forecast.shapes > limits.LARGEST_BASIS_SHARE * traits.size:
            return "the harmonics reach most of its modes"
        if forecast.shapes > _most_shapes(job, forecast, limits.BASIS_PREFERENCE):
            return f"about {forecast.shapes:,} shapes would cost more than the methods after it, or not fit in memory"
        return ""

    def cost(self, job: ResponseJob) -> Cost:
        forecast = job.forecast
        return forecast.cost(forecast.shapes)

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        with blas_threads(1):
            problem = job.problem(Solving("sparse"))
            if isinstance(job, NoiseJob):
                found: Response = job.by_rows(partial(_rows, job, problem), problem, "iterative")
            else:
                found = _sweep(job, problem) if isinstance(job, SweepJob) else _state(job, problem)
        job.backend.release()  # the check of stability and the result need the factors' memory
        return found


def _most_shapes(job: ResponseJob, forecast: Forecast, patience: float) -> int:
    """As many as fit in memory, and cost ``patience`` times what the cheapest method on harmonics would."""
    memory, work = job.traits.comm.memory_per_rank(), math.inf
    # Those methods reckon with a usual window. The forecast's follows the depth of the modulation.
    wider = max(forecast.harmonics / job.likely_harmonics, 1)
    for rival in ON_HARMONICS:
        if not rival.refusal(job) and (cost := rival.cost(job)).memory * wider < memory:
            work = min(work, cost.work * wider ** (2 if rival.kind == "sparse" else 1))
    has_many_solves = not job.traits.is_static or len(job.frequencies) >= limits.STATIC_BASIS_POINTS
    least = limits.LEAST_HARMONIC_WORK * min(len(job.frequencies) * len(job.forces), 30) * forecast.harmonics**0.5
    if work < least and has_many_solves and not job.traits.subdomain.derived(Chain.of):
        work = least
    return min(forecast.most_shapes(patience * work, memory), limits.MOST_SHAPES)


def _started(job: ResponseJob, problem: ResponseProblem, readout: Readout) -> BasisResponse:
    forecast = job.forecast
    capacity = _most_shapes(job, forecast, limits.BASIS_PATIENCE)
    response = BasisResponse(problem, job.forces, readout, forecast.shift, capacity)
    if (needed := forecast.fewest_shapes(response.basis.modes_below_shift)) > capacity:
        raise GaveUp(f"over {needed:,.0f} natural modes are driven, too many for a basis; or the mesh buckles")
    return response


def _fault(problem: ResponseProblem, found: Settled, frequency: float, tol: float) -> ConvergenceError | None:
    """Gives up where the coefficients' scales are the trouble, for which other methods have cures."""
    bounds = problem.system.bounds
    is_lost = not found.rounding < (RESONANT if found.is_near_a_mode and not bounds.most_friction else NO_DIGITS)
    if (is_lost and not found.is_near_a_mode) or (problem.circuit and NOISE * found.rounding > tol):
        raise GaveUp("rounding limits the accuracy on the basis")
    return fault_at(frequency, is_mode=True, is_damped=bounds.least_friction > 0) if is_lost else None


def _require_no_limit(problem: ResponseProblem, frequencies: Array) -> None:
    if problem.hits_zero(frequencies).any():
        raise GaveUp("a sideband falls on 0 Hz, where a free motion makes the response a limit")


def _state(job: ResponseJob, problem: ResponseProblem) -> Response[State]:
    _require_no_limit(problem, job.frequencies)
    response, frequency = _started(job, problem, problem.amplitudes), float(job.frequencies[0])
    ((_, found),) = response.at(job.frequencies, job.tol)
    if fault := _fault(problem, found, frequency, job.tol):
        raise fault
    report(np.array([found.error]), {}, job.tol, problem.cause(found.truncation, found.error))
    details = {
        "method": "iterative",
        "preconditioner": "basis",
        "iterations": response.steps,
        "harmonics": [found.window.low, found.window.high],
        "residual": response.residual(found, frequency),
        "truncation": found.truncation,
    }
    amplitude = problem.comm.concatenate(found.outputs[0])
    displacement = problem.displacement(response.motion(found)[0])
    state = State(found.window, amplitude, found.error, displacement, problem.comm, problem.subdomain.first)
    return job.response(state, details)


def _sweep(job: SweepJob, problem: ResponseProblem) -> Response:
    readout, tol = job.readout(problem), job.tol / job.power
    places = job.left[~problem.hits_zero(job.distinct[job.left])]
    for n, found in _started(job, problem, readout).at(job.distinct[places], tol) if places.size else ():
        point = Point(readout.kept(found.outputs, found.window), found.window, found.error, found.truncation)
        if fault := _fault(problem, found, job.distinct[places[n]], tol):
            point = Point(np.nan * point.values, found.window, math.nan, 0.0, fault=fault)
        job.points[int(places[n])], job.method = point, "modal"
    answer = job.completed()
    job.report(problem)
    return answer


def _rows(
    job: NoiseJob, problem: ResponseProblem, chosen: Array, watched: Array, frequencies: Array, tol: float
) -> Iterator[Row | ConvergenceError]:
    """The ``Rows`` of the inverse operator."""
    _require_no_limit(problem, frequencies)
    forces = [Force(site[None], np.ones(1, complex), None) for site in chosen]
    response = _started(dataclasses.replace(job, forces=forces, frequencies=frequencies), problem, problem.amplitudes)
    # The outputs have a value for every site, and are not needed here.
    settled = {n: found._replace(outputs=np.zeros(0)) for n, found in response.at(frequencies, tol)}
    for n, found in sorted(settled.items()):
        y = problem.comm.concatenate(problem.displacement(response.motion(found)), axis=1)[:, watched]
        row = Row(labels_of((found.window, Window(0, 0))), y, found.error, found.truncation)
        yield _fault(problem, found, frequencies[n], tol) or row


ON_MESHES = (OnBasis(),)
