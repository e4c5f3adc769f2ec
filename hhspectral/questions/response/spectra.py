"""Spectra in which one operator serves all frequencies."""

from typing import cast

import numpy as np

from ...core.resources import blas_threads
from ...floquet.driven.map_response import stroboscopic_intensities
from ...harmonic.base.window import Window
from ...harmonic.sweep.frequency_sweep import Point
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, dense_eigenpairs
from ...planning.method import Method, Turn
from ...stepping.maps.period_map import map_bytes
from ..shared.dense import why_not_plain
from ..shared.estimates import periods_of_one_state, sparse_map_size
from .harmonic_balance import is_narrow_band, why_no_iteration_at_all
from .job import FIXED_WINDOW, Response, ResponseJob
from .sweeps import IntensityJob

# One Krylov run on the map takes about this many steps for each period that the loss needs to halve the motion.
_STEPS_PER_HALVING = 10


class ByPeriodMap(Method[ResponseJob, Response]):
    name = "one-period map"
    proves = "the intensity at every frequency from one map, each with its error"

    def refusal(self, job: ResponseJob) -> str:
        traits = job.traits
        if not isinstance(job, IntensityJob):
            return "it gives only a spectrum of the total intensity"
        if reason := why_not_plain(traits) or FIXED_WINDOW * bool(job.fixed_window):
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


SPECTRA = (ByPeriodMap(),)
