"""Responses that need no solve on a window of harmonics at each frequency."""

from typing import cast

import numpy as np

from ...core.resources import blas_threads
from ...floquet.driven.map_response import stroboscopic_intensities
from ...harmonic.base.window import Window
from ...harmonic.direct.chain import Chain
from ...harmonic.signals.conversion import Conversion
from ...harmonic.solve.system import METHODS, Solving
from ...harmonic.sweep.frequency_sweep import Point
from ...harmonic.sweep.modal_sweep import by_modes
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, dense_eigenpairs, work_in_words
from ...planning.method import Method, Turn
from ...stepping.maps.period_map import map_bytes
from ..shared.dense import why_not_dense_steps, why_not_plain
from ..shared.estimates import periods_of_one_state, reduced_model, sparse_map_size
from ..shared.stand_in import CutToTones
from .harmonic_balance import is_narrow_band, why_no_iteration_at_all, why_not_harmonics
from .job import Response, ResponseJob
from .sweeps import IntensityJob, SweepJob

_FIXED_WINDOW = "harmonics= asks for a window of harmonics"
# One Krylov run on the map takes about this many steps for each period that the loss needs to halve the motion.
_STEPS_PER_HALVING = 10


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


class ByPeriodMap(Method[ResponseJob, Response]):
    name = "one-period map"
    proves = "the intensity at every frequency from one map, each with its error"

    def refusal(self, job: ResponseJob) -> str:
        traits = job.traits
        if not isinstance(job, IntensityJob):
            return "it gives only a spectrum of the total intensity"
        if reason := why_not_plain(traits) or _FIXED_WINDOW * bool(job.fixed_window):
            return reason
        if len(job.frequencies) < limits.MAP_POINTS:
            return f"it pays only from {limits.MAP_POINTS} points on"
        if traits.is_static:
            return "without modulation, each point is one small solve"
        if traits.size > limits.FEW_SITES and traits.is_stiff:
            return "a period of a stiff mesh takes too many steps"
        is_banded = is_narrow_band(job) and job.backend.name == "scipy" and why_no_iteration_at_all(job)
        return "the band solver takes all frequencies at once" * bool(is_banded)

    def cost(self, job: ResponseJob) -> Cost:
        traits, points = job.traits, len(job.frequencies)
        sparse, sites = sparse_map_size(traits, job.tol * 1e-3), traits.subdomain.count
        work = 5 * SETTING_UP + sparse.work + periods_of_one_state(traits, job.tol * 1e-4, 20).work
        decay = traits.bounds.least_friction / 2 * traits.network.period
        if traits.size > limits.SPARSE_MAP_SITES and decay > 0:
            steps = min(
                _STEPS_PER_HALVING * 0.7 / decay * min(traits.bounds.bond_rate * traits.network.period, 1), 4000
            )
            work += (
                steps * (2 * sparse.entries + 1e5) + 0.3 * steps * sites * points + 10 * sparse.entries * points / 10
            )
            return Cost(work, 60 * sparse.entries + 32 * steps * sites)
        work += dense_eigenpairs(traits.size * (2 - sparse.is_split), is_complex=sparse.is_split)
        return Cost(work + traits.size**2 * points, map_bytes(traits.size, traits.size))

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        sweep, traits = cast(IntensityJob, job), job.traits
        with blas_threads(1):
            found = stroboscopic_intensities(traits.balanced, traits.subdomain, job.forces[0], sweep.distinct, job.tol)
        for place in np.flatnonzero(found.errors <= job.tol).tolist():
            sweep.points[place] = Point(found.values[place], Window(0, 0), found.errors[place] / 2, 0.0)
        sweep.method, sweep.growth = "map", found.growth
        return sweep.completed()


class ByNaturalModes(Method[ResponseJob, Response]):
    name = "natural modes"
    proves = "the response at every frequency, on two reduced models that agree"

    def refusal(self, job: ResponseJob) -> str:
        traits = job.traits
        if not isinstance(job, SweepJob) or len(job.distinct) < limits.MODAL_POINTS:
            return f"it is for spectra and S-matrices of {limits.MODAL_POINTS} points or more"
        if traits.size < limits.MODAL_SITES or traits.network.multiports or not traits.is_mesh:
            return f"it is for meshes of {limits.MODAL_SITES} sites or more"
        if reason := why_not_harmonics(job) or _FIXED_WINDOW * bool(job.fixed_window):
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


class ByTones(CutToTones[ResponseJob, Response]):
    asked_as = METHODS

    def why(self, job: ResponseJob) -> str:
        if multiports := job.traits.network.multiports:
            return f"{multiports[0].part.label} needs harmonics"
        if job.traits.rwa or job.asked == "iterative":
            return "rwa=True or an iteration needs tones"
        return "the network is too large or too stiff for dense steps"
