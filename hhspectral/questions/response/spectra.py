"""Spectra in which one operator serves all frequencies."""

import math
from typing import cast

import numpy as np

from ...core.arrays import Array
from ...core.resources import blas_threads
from ...floquet.bounds.riccati import riccati_bound
from ...floquet.driven.map_response import MapResponses
from ...floquet.driven.map_waves import waves_of
from ...floquet.driven.periodic_motion import likely_gain, likely_periods
from ...harmonic.base.window import Window
from ...harmonic.solve.response import envelope_of
from ...harmonic.solve.system import Solving
from ...harmonic.sweep.frequency_sweep import Point
from ...harmonic.sweep.static_operator import has_even_loss
from ...harmonic.sweep.static_sweep import StaticSweep, steps_needed
from ...models.base.equation import DAMPING
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, dense_eigenpairs
from ...planning.method import Method, Turn
from ...stepping.maps.period_map import map_bytes
from ...stepping.periods.stepper import MAP_PERIODS
from ..shared.carrier import without_carrier
from ..shared.dense import dense_map_cost, why_not_plain
from ..shared.estimates import periods_of_one_state, sparse_map_size
from ..shared.harmonic_solvers import solve_cost
from ..shared.pieces import HAS_STEPS, why_no_map_through_steps
from .harmonic_balance import is_narrow_band, why_no_iteration_at_all, why_not_harmonics
from .job import FIXED_WINDOW, Response, ResponseJob
from .period_costs import cheapest_periods, is_nothing_weak
from .sweeps import IntensityJob, SweepJob, WavesJob

# One Krylov run on the map takes about this many steps for each period that the loss needs to halve the motion.
_STEPS_PER_HALVING = 10
# That run, for a quarter of w, costs as much as this many iterations at single frequencies.
_SOLVES_PER_ARC = 3
# The work of one period on the sites near the ports.
_READING_A_PORT = 1.5e7
# The harmonics of the waves are read on a window that should hold all but this share of the tolerance.
_WINDOW_SHARE = 1e-2
# The adiabatic bound needs the envelope to about this error.
_ADIABATIC_TOL = 1e-4
# However small the loss, a Lanczos run has found all the modes after about this many steps for each site.
_STEPS_PER_SITE = 4
# It may take this many times the steps that were expected.
_SPARE_STEPS = 2
# A reduced model of a band that is full of modes needs about this many direct solves.
_SOLVES_OF_A_BAND = 100


class ByPeriodMap(Method[ResponseJob, Response]):
    name = "one-period map"
    proves = "the response at every frequency from one map, each with its error"

    def refusal(self, job: ResponseJob) -> str:
        traits = job.traits
        if not isinstance(job, SweepJob):
            return "it is for spectra and S-matrices"
        is_small = traits.size <= limits.SPARSE_MAP_SITES
        if traits.has_steps and not isinstance(job, IntensityJob):
            return HAS_STEPS
        if not isinstance(job, IntensityJob) and (is_small or job.conversion or not is_nothing_weak(job)):
            return "an S-matrix repays it only on a large network in which neither bonds nor modulation are weak"
        if traits.degree == 2 and not traits.has_steps and (reason := why_not_plain(traits)):
            return reason
        if reason := why_no_map_through_steps(traits) or FIXED_WINDOW * bool(job.fixed_window):
            return reason
        least = limits.COSTLY_MAP_POINTS if is_nothing_weak(job) else limits.MAP_POINTS
        if len(job.frequencies) < least:
            return f"it pays only from {least} points on"
        if traits.is_static:
            return "without modulation, each point is one small solve"
        if traits.size > limits.FEW_SITES and traits.is_stiff:
            return "a period of a stiff mesh takes too many steps"
        is_banded = is_narrow_band(job) and job.backend.name == "scipy" and why_no_iteration_at_all(job)
        return "the band solver takes all frequencies at once" * bool(is_banded)

    def cost(self, job: ResponseJob) -> Cost:
        traits, points, drives = without_carrier(job.traits)[0], len(job.frequencies), len(job.forces)
        if is_nothing_weak(job) and likely_gain(traits):
            arcs = math.ceil(4 * np.ptp(job.frequencies) / traits.network.w) or 1
            runs = cheapest_periods(job, _SOLVES_PER_ARC * arcs * drives).cost
            basis = 32 * likely_periods(traits, job.tol) * traits.subdomain.count
            return Cost(runs.work + points * drives * (basis / 100 + _READING_A_PORT), runs.memory + basis)
        sparse, sites = sparse_map_size(traits, job.tol * 1e-3), traits.subdomain.count
        work = 5 * SETTING_UP + sparse.work + periods_of_one_state(traits, job.tol * 1e-4, 20).work
        decay = traits.bounds.least_friction / traits.bounds.degree * traits.network.period
        spares = self._work_of_the_verdict(job)
        if traits.size > limits.SPARSE_MAP_SITES and decay > 0 and not spares:
            steps = min(
                _STEPS_PER_HALVING * 0.7 / decay * min(traits.bounds.bond_rate * traits.network.period, 1), 4000
            )
            work += (
                steps * (2 * sparse.entries + 1e5) + 0.3 * steps * sites * points + 10 * sparse.entries * points / 10
            )
            return Cost(work, 60 * sparse.entries + 32 * steps * sites)
        work += dense_eigenpairs(traits.size * (2 - sparse.is_split), is_complex=sparse.is_split)
        remark = "and the verdict too" * bool(spares)
        return Cost(work + traits.size**2 * points, map_bytes(traits.size, traits.size), remark, spares)

    def _work_of_the_verdict(self, job: ResponseJob) -> float:
        """Where no proof is likely to hold, it takes a dense map, for which this method's own can stand."""
        traits, check = job.traits, job.check
        if not (check and isinstance(job, IntensityJob) and traits.degree == 2 and traits.comm.size == 1):
            return 0.0
        if not limits.SPARSE_MAP_SITES < traits.size <= limits.DENSE_MAP_SITES or traits.modulates_only_damping:
            return 0.0
        has_uniform_loss = traits.network.uniform_loss is not None
        if has_uniform_loss and periods_of_one_state(traits, _ADIABATIC_TOL, MAP_PERIODS).by_envelope:
            return 0.0
        # The bound is kept, and whatever answers would ask for it.
        if riccati_bound(traits.balanced.network, traits.subdomain) < 0:
            return 0.0
        return dense_map_cost(traits, check.map_accuracy).work

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        sweep, (traits, carrier) = cast(SweepJob, job), without_carrier(job.traits)
        work = cheapest_periods(job, len(job.forces)).plan.work if is_nothing_weak(job) else None
        tol = job.tol / (self._magnification(job) if isinstance(job, WavesJob) else 2)
        # Diagonalising the map needs no guess at the decay, and also settles the stability of oscillators.
        settles = job.check and traits.degree == 2 and isinstance(job, IntensityJob)
        dense = limits.DENSE_MAP_SITES if settles else limits.SPARSE_MAP_SITES
        may_guess = work and (traits.size > dense or traits.comm.size > 1)
        with blas_threads(1):
            arguments = traits.balanced, traits.subdomain, job.forces, sweep.distinct - carrier, tol
            responses = MapResponses(*arguments, work, likely_gain(traits) if may_guess else 0.0)
            if isinstance(job, WavesJob):
                (low, high), aim = responses.frequencies[[0, -1]], _WINDOW_SHARE * job.tol
                window = envelope_of(traits, (low + high) / 2, (high - low) / 2).for_drive(aim)
                points = waves_of(responses, job.port_sites, job.roots, window, job.tol)
            else:
                values, errors = responses.intensities()
                points = [
                    Point(value, Window(0, 0), error / 2, 0.0) for value, error in zip(values, errors, strict=True)
                ]
        sweep.points |= {place: each for place, each in enumerate(points) if sweep.power * each.error <= job.tol}
        # An S-matrix has harmonics, and reports them as the other iterations do.
        sweep.method, sweep.growth = "iterative" if isinstance(job, WavesJob) else "map", responses.growth
        return sweep.completed(len(job.forces))

    def _magnification(self, job: WavesJob) -> float:
        """About how much more an error in the state counts in the waves: a port drains far faster than the bulk."""
        bounds = job.traits.bounds
        return 3 * math.sqrt(max(bounds.most_friction / max(bounds.least_friction, 1e-3 * bounds.most_friction), 1))


class ByLanczos(Method[ResponseJob, Response]):
    name = "Lanczos sweep"
    proves = "the response at every frequency from one run for each drive, with a bound on each error"

    def refusal(self, job: ResponseJob) -> str:
        traits, network = job.traits, job.traits.network
        if traits.size < limits.LANCZOS_SITES or not traits.is_static or not isinstance(job, SweepJob):
            return f"it is for spectra and S-matrices of static networks, from {limits.LANCZOS_SITES} sites on"
        if reason := why_not_harmonics(job) or FIXED_WINDOW * bool(job.fixed_window):
            return reason
        if traits.is_massless or network.multiports or not network.diagonal_lead:
            return "it needs a diagonal mass at every site, and no lines or blocks"
        has_lossy_bonds = traits.rwa and traits.comm.max((DAMPING, 0) in network.rows(traits.subdomain.sites).bonds)
        if not traits.balanced.network.symmetric_stiffness or network.gyration is not None or has_lossy_bonds:
            return "the couplings are not Hermitian, so nothing bounds its error"
        if not (reached := self._reached(job)[0]).size:
            return "with so little loss, a factorisation is quicker"
        return "" if 2 * len(reached) > len(job.left) else "with so little loss, it would leave most points"

    def cost(self, job: ResponseJob) -> Cost:
        places, steps = self._reached(cast(SweepJob, job))
        sites = job.traits.size / job.traits.comm.size
        memory = 400 * sites + min(16 * len(places) * (3 * steps + 4 * sites), 2e9)
        return Cost(SETTING_UP + steps * self._step_work(job), memory, f"in about {steps:,} steps")

    def run(self, job: ResponseJob, turn: Turn) -> Response:
        sweep, problem = cast(SweepJob, job), job.problem(Solving("sparse"))
        places, steps = self._reached(sweep)
        runs = StaticSweep(problem, sweep.distinct[places], job.tol / sweep.power, _SPARE_STEPS * steps)
        with blas_threads(1):
            if isinstance(job, WavesJob):
                found = runs.waves(job.forces, job.readout(problem), job.port_sites)
            else:
                found = runs.intensities(job.forces[0])
        sweep.points |= {int(places[n]): point for n, point in found.items()}
        sweep.method = "iterative"
        return sweep.completed(len(job.forces))

    def _reached(self, job: SweepJob) -> tuple[Array, int]:
        """The places of the points that cost less than by factorising, and the steps that the hardest one takes."""
        traits, places = job.traits, job.left
        steps = steps_needed(traits.bounds, job.distinct[places], job.tol)
        if not self._is_even(job):
            steps *= traits.bounds.degree
        steps = np.where(np.isfinite(steps), np.minimum(steps, _STEPS_PER_SITE * traits.size), np.inf)
        direct = solve_cost("sparse", traits, 1)
        solved = min(len(places), _SOLVES_OF_A_BAND) * (direct.setting_up + len(job.forces) * direct.each_solve)
        is_reached = steps * self._step_work(job) < solved
        return places[is_reached], math.ceil(steps[is_reached].max(initial=0))

    def _is_even(self, job: ResponseJob) -> bool:
        return has_even_loss(job.traits.subdomain, job.port_sites if isinstance(job, WavesJob) else np.zeros(0, int))

    def _step_work(self, job: ResponseJob) -> float:
        traits, points = job.traits, len(job.frequencies)
        sites, is_even = traits.size / traits.comm.size, self._is_even(job)
        step = 4e4 + 30 * points + sites * (3 + traits.bonds_per_site) * (1 if is_even else 4)
        forms_states = isinstance(job, IntensityJob) and not (is_even and traits.degree == 1)
        return len(job.forces) * step + forms_states * (step + 0.15 * sites * points)


SPECTRA = (ByLanczos(), ByPeriodMap())
