"""Responses of a mesh, on a small basis of shapes."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...backends.by_rows import values_at
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...core.resources import blas_threads
from ...errors import ConvergenceError
from ...harmonic.base.faults import fault_at, report
from ...harmonic.base.readouts import Readout
from ...harmonic.base.rounding import NO_DIGITS, RESONANT
from ...harmonic.base.window import Window
from ...harmonic.direct.chain import is_chain
from ...harmonic.signals.adjoint import Row
from ...harmonic.signals.conversion import labels_of
from ...harmonic.solve.mesh.errors import NOISE
from ...harmonic.solve.mesh.response import MOST_HARMONICS, BasisResponse, Outgrown, Settled
from ...harmonic.solve.response import ResponseProblem
from ...harmonic.solve.system import Solving
from ...harmonic.sweep.frequency_sweep import Point
from ...models.views.force import Force
from ...planning import limits
from ...planning.costs import Cost
from ...planning.method import Method, Turn
from .harmonic_balance import ON_HARMONICS, SPARSE_LU, Elimination, why_not_harmonics
from .job import Response, ResponseJob
from .noise import NoiseJob
from .state import State
from .sweeps import SweepJob

ELIMINATIONS = tuple(each for each in ON_HARMONICS if isinstance(each, Elimination))
_ITERATIONS = tuple(each for each in ON_HARMONICS if each not in ELIMINATIONS)
# The estimate of an iteration is for about this many steps, which a weak modulation takes.
_FEW_ITERATIONS = 10
# A deep modulation can need far more shapes than were foreseen. So a basis that counts on an iteration's failure
# may spend only this share of what the direct solve would.
_SHARE_OF_DIRECT = 0.2
# A basis is begun anew only if it may then spend this many times as much.
_FAR_MORE = 3
_LARGER_BASES = "larger bases"


class _Allowance(NamedTuple):
    #: The most work that its estimate may be, and that it may come to.
    to_begin: float
    work: float
    #: Whether the work is counted on the way. Otherwise it only limits the number of shapes.
    is_metered: bool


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
        if forecast.shapes > _most_shapes(job, self.allowance(job).to_begin):
            return f"about {forecast.shapes:,} shapes would cost more than the methods after it, or not fit in memory"
        return ""

    def allowance(self, job: ResponseJob) -> _Allowance:
        usual = _least_work(job, ON_HARMONICS)
        to_begin, work = limits.BASIS_PREFERENCE * usual, limits.BASIS_PATIENCE * usual
        if job.forecast.shapes <= _most_shapes(job, to_begin):
            return _Allowance(to_begin, work, is_metered=False)
        # An iteration is no cheap rival under a modulation that makes it slow, or stall.
        longer, most = job.forecast.iterations / _FEW_ITERATIONS, AFTER_A_STALL.allowance(job).work
        return _Allowance(min(longer * to_begin, most), min(longer * work, most), is_metered=True)

    def cost(self, job: ResponseJob) -> Cost:
        forecast = job.forecast
        return forecast.cost(forecast.shapes)

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        try:
            with blas_threads(1):
                if turn.failures:
                    job.backend.release()
                problem, allowance = job.problem(Solving("sparse")), self.allowance(job)
                if isinstance(job, NoiseJob):
                    found: Response = job.by_rows(partial(_rows, job, problem, allowance), problem, "iterative")
                elif isinstance(job, SweepJob):
                    found = _sweep(job, problem, allowance)
                else:
                    found = _state(job, problem, allowance)
        except GaveUp as failure:
            if not isinstance(failure, Outgrown):
                failure.rules_out = _LARGER_BASES
            raise
        job.backend.release()  # the check of stability and the result need the factors' memory
        return found


class OnLargerBasis(OnBasis):
    """One that was too dear beside an iteration may still be far cheaper than the direct solve after its stall."""

    name = "basis after a stall"
    families = (_LARGER_BASES,)

    def refusal(self, job: ResponseJob) -> str:
        if reason := super().refusal(job):
            return reason
        is_new = ON_BASIS.refusal(job) or self.allowance(job).work > _FAR_MORE * ON_BASIS.allowance(job).work
        return "" if is_new else "the grown basis may already become about as large"

    def allowance(self, job: ResponseJob) -> _Allowance:
        work = _SHARE_OF_DIRECT * _least_work(job, ELIMINATIONS)
        return _Allowance(work, work, is_metered=True)

    def cost(self, job: ResponseJob) -> Cost:
        """With that of the stall, so that it never overtakes the iteration."""
        own = super().cost(job)
        stall = min((each.cost(job).work for each in _ITERATIONS if not each.refusal(job)), default=0.0)
        return dataclasses.replace(own, work=own.work + stall)


def _least_work(job: ResponseJob, rivals: Sequence[Method[ResponseJob, Response]]) -> float:
    """That of the cheapest of these methods on harmonics that takes the job, and fits in memory."""
    forecast, memory, work = job.forecast, job.traits.comm.memory_per_rank(), math.inf
    # Those methods reckon with a usual window. The forecast's follows the depth of the modulation.
    wider = max(forecast.harmonics / job.likely_harmonics, 1)
    for rival in rivals:
        if not rival.refusal(job) and (cost := rival.cost(job)).memory * wider < memory:
            work = min(work, cost.work * wider ** (2 if rival is SPARSE_LU else 1))
    has_many_solves = not job.traits.is_static or len(job.frequencies) >= limits.STATIC_BASIS_POINTS
    least = limits.LEAST_HARMONIC_WORK * min(len(job.frequencies) * len(job.forces), 30) * forecast.harmonics**0.5
    return least if work < least and has_many_solves and not is_chain(job.traits) else work


def _most_shapes(job: ResponseJob, work: float) -> int:
    return min(job.forecast.most_shapes(work, job.traits.comm.memory_per_rank()), limits.MOST_SHAPES)


def _started(job: ResponseJob, problem: ResponseProblem, readout: Readout, allowance: _Allowance) -> BasisResponse:
    forecast, capacity = job.forecast, _most_shapes(job, allowance.work)
    work = allowance.work if allowance.is_metered else math.inf
    response = BasisResponse(problem, job.forces, readout, forecast.shift, capacity, work)
    if (needed := forecast.fewest_shapes(response.basis.modes_below_shift)) > capacity:
        raise Outgrown(f"over {needed:,.0f} natural modes are driven, too many for a basis; or the mesh buckles")
    return response


def _fault(problem: ResponseProblem, found: Settled, frequency: float, tol: float) -> ConvergenceError | None:
    """Gives up where the coefficients' scales are the trouble, for which other methods have cures."""
    bounds = problem.system.bounds
    is_lost = not found.rounding < (RESONANT if found.is_near_a_mode and not bounds.most_friction else NO_DIGITS)
    if (is_lost and not found.is_near_a_mode) or (problem.circuit and NOISE * found.rounding > tol):
        raise GaveUp("rounding limits the accuracy on the basis")
    return fault_at(frequency, is_mode=True, is_damped=bounds.least_friction > 0) if is_lost else None


def _state(job: ResponseJob, problem: ResponseProblem, allowance: _Allowance) -> Response[State]:
    response, frequency = _started(job, problem, problem.amplitudes, allowance), float(job.frequencies[0])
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
    displacement = problem.displacement(response.motion(found)[0])
    state = State(found.window, found.outputs[0], found.error, displacement, problem.comm)
    return job.response(state, details)


def _sweep(job: SweepJob, problem: ResponseProblem, allowance: _Allowance) -> Response:
    readout, tol = job.readout(problem), job.tol / job.power
    places = job.left
    for n, found in _started(job, problem, readout, allowance).at(job.distinct[places], tol):
        point = Point(readout.kept(found.outputs, found.window), found.window, found.error, found.truncation)
        if fault := _fault(problem, found, job.distinct[places[n]], tol):
            point = Point(np.nan * point.values, found.window, math.nan, 0.0, fault=fault)
        job.points[int(places[n])], job.method = point, "modal"
    answer = job.completed()
    job.report(problem)
    return answer


def _rows(
    job: NoiseJob,
    problem: ResponseProblem,
    allowance: _Allowance,
    chosen: Array,
    watched: Array,
    frequencies: Array,
    tol: float,
) -> Iterator[Row | ConvergenceError]:
    """The ``Rows`` of the inverse operator."""
    forces = [Force(site[None], np.ones(1, complex), None) for site in chosen]
    job = dataclasses.replace(job, forces=forces, frequencies=frequencies)
    response = _started(job, problem, problem.amplitudes, allowance)
    # The outputs have a value for every site, and are not needed here.
    settled = {n: found._replace(outputs=np.zeros(0)) for n, found in response.at(frequencies, tol)}
    for n, found in sorted(settled.items()):
        y = values_at(problem.comm, problem.subdomain.cuts, problem.displacement(response.motion(found)), watched, 1)
        row = Row(labels_of((found.window, Window(0, 0))), y, found.error, found.truncation)
        yield _fault(problem, found, frequencies[n], tol) or row


ON_BASIS = OnBasis()
AFTER_A_STALL = OnLargerBasis()
