"""Floquet modes near a quasi-energy, by shift-invert on the sparse one-period map.

The map has no harmonic index, so it can be factorised, and then it does not matter how close the levels
are. A rough map finds the modes, with a margin for its error; they are then refined against the integrator.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...backends import Backend
from ...core.arrays import Array
from ...core.attempts import GaveUp, giving_up_on
from ...errors import ConvergenceError, TooLargeError
from ...models.kinds.network import Network
from ...models.views.bounds import Bounds
from ...models.views.subdomain import Subdomain
from ...planning import limits
from ...planning.traits import Traits
from ...stepping.envelope.choice import may_split
from ...stepping.maps.sparse_map import sparse_map
from ...stepping.periods.envelope_stepper import envelope_stepper
from ...stepping.periods.stepper import MAP_PERIODS, PeriodStepper
from ...stepping.periods.taylor_stepper import RecastStepper, TaylorStepper
from ..base.eigenvalues import condition_numbers
from ..base.krein import Modes, classify
from .deflation import SHIFT_INVERT, Deflation
from .map_pencil import MapPencil, MapRows
from .map_refinement import Refinement, Subspace

# A map whose columns take more integrations than this costs more than a direct harmonic solve.
_MOST_COLUMNS = 1500
# The rough maps to try in turn: each one's error, and how many modes beyond twice those wanted it may have to find.
_LEVELS = ((1e-7, 80), (1e-10, 400))
# The tolerance of the Taylor series when it refines the modes.
_REFINING_TAYLOR_TOL = 1e-14
# The tolerance of the envelope integrator when it refines the modes.
_REFINING_ENVELOPE_TOL = 1e-12
# About how many periods the refinement integrates.
_REFINING_PERIODS = 60
# Where no mode was found, and so no condition number is known, the margin is this many times the map's error.
_BLIND_MARGIN = 1000
# A map is too rough if its multipliers are uncertain by more than this share of the target's.
_WIDEST_MARGIN = 1e-3
# A probe is tried only if the radius to be cleared is within this share of the distance to the farthest mode found.
_PROBE_SLACK = 0.87
# Where convergence is slow, the Krylov basis may grow to this many vectors, if memory allows.
_WIDEST_BASIS = 400
# The memory allowed for each vector of that basis, in bytes per site.
_BASIS_BYTES_PER_SITE = 200
# Safety factor on the errors of the map and of its multipliers.
_MARGIN = 3
# The first Krylov run seeks this many modes more than are wanted, and later runs seek at least this many.
_SPARE_MODES = 4
# The refinement aims at quasi-energy errors of this share of tol.
_ENERGY_ERROR_PER_TOL = 1e-3


def why_no_sparse_map(traits: Traits) -> str:
    """Why shift-invert on the map is not worth trying for a plain network; empty if it is."""
    if traits.size <= limits.SPARSE_MAP_SITES:
        return f"it pays only above {limits.SPARSE_MAP_SITES} sites"
    if traits.is_static:
        return "without modulation there is just one harmonic, which is sparser"
    if may_split(traits.subdomain) or _taylor_suits(traits.subdomain):
        return ""
    return "a period is too many cycles long" if traits.network.diagonal_lead else "the mass couples sites"


def _taylor_suits(subdomain: Subdomain) -> bool:
    equation, bounds = subdomain.equation, Bounds.of(subdomain)
    radians = (bounds.fastest + bounds.most_friction) * equation.period
    return equation.degree == 2 and equation.diagonal_lead and radians < limits.MOST_MAP_RADIANS


class _Surroundings:
    """Converts between quasi-energies near a target and their multipliers."""

    def __init__(self, target: complex, period: float) -> None:
        self.target, self._period, self.multiplier = target, period, complex(np.exp(-1j * target * period))
        #: |dλ/dε|
        self.speed = abs(self.multiplier) * period

    def energies(self, multipliers: Array) -> Array:
        return self.target + 1j * np.log(multipliers / self.multiplier) / self._period

    def distance(self, multipliers: Array) -> Array:
        return abs(self.energies(multipliers) - self.target)

    def reach(self, radius: float) -> float:
        """The multiplier of any mode within ``radius`` of the target is within this of the target's."""
        return abs(self.multiplier) * math.expm1(min(radius * self._period, 100))


@dataclass(frozen=True)
class _Rough:
    wanted: int
    gap: float  # from the wanted multipliers to those that were not found
    condition: float
    sensitivity: float  # the part of the condition number that is due to the modes that were not found


class MapSearch:
    def __init__(
        self,
        network: Network,
        subdomain: Subdomain,
        backend: Backend,
        tol: float,
        unit: float,
        *,
        levels: Sequence[tuple[float, int]] = _LEVELS,
    ) -> None:
        """``network`` is balanced; ``subdomain`` may be that of its rotating-wave model.

        ``unit`` is the frequency to which errors are relative."""
        self.network, self.subdomain, self.backend, self._tol, self._unit = network, subdomain, backend, tol, unit
        self._levels = list(levels)
        #: The largest error of the integration so far.
        self.truncation = 0.0
        #: Why the modes found so far fall short of ``tol``, if they do.
        self.shortfall = ""

    def nearest(self, target: complex, count: int, within: float = math.inf) -> Modes:
        """Gives up where the map is too dense, or too ill-conditioned for these modes."""
        while True:
            rows = self._rows
            try:
                return self._nearest(rows, target, count, within)
            except (ConvergenceError, np.linalg.LinAlgError) as error:
                if isinstance(error, GaveUp) and error.rules_out == SHIFT_INVERT:
                    raise
                del self._levels[0]
                if not self._levels:
                    raise GaveUp(str(error)) from None
            del rows
            for name in ("_rows", "_stepper"):
                vars(self).pop(name, None)

    @cached_property
    def _rows(self) -> MapRows:
        network, subdomain, tol = self.network, self.subdomain, self._levels[0][0]
        taylor = _taylor_suits(subdomain)
        stepper = envelope_stepper(network, subdomain, tol, MAP_PERIODS if taylor else math.inf)
        if stepper is None and not taylor:
            raise GaveUp("neither integrator suits the network")
        # The rotating-wave model has no other operator to fall back on.
        most = _MOST_COLUMNS if subdomain.equation.degree == 2 else math.inf
        matrix = sparse_map(stepper or TaylorStepper(network, subdomain, tol), most)
        if not 1e-100 < matrix.gain < 1e100:
            raise GaveUp("the motion overflows or vanishes within one period")
        with giving_up_on(TooLargeError):
            return MapRows(matrix)

    @cached_property
    def _stepper(self) -> PeriodStepper:
        """The accurate integrator that refines the modes, in the rough map's coordinates."""
        rough, taylor = self._rows.matrix.stepper, _taylor_suits(self.subdomain)
        if not rough.is_split:
            return TaylorStepper(self.network, self.subdomain, _REFINING_TAYLOR_TOL)
        if split := envelope_stepper(
            self.network, self.subdomain, _REFINING_ENVELOPE_TOL, _REFINING_PERIODS if taylor else math.inf
        ):
            return split
        if not taylor:
            raise GaveUp("neither integrator is accurate enough to refine the modes")
        return RecastStepper(rough, _REFINING_TAYLOR_TOL)

    def _start(self, around: _Surroundings) -> tuple[MapPencil, Deflation]:
        size, error = abs(around.multiplier), self._rows.error
        if not _BLIND_MARGIN * error < size < 1e100:
            raise GaveUp("modes near the target shrink or grow too much in one period")
        try:  # a little off the target, in case that is an eigenvalue
            pencil = MapPencil(self._rows, around.multiplier * (1 + _MARGIN * error / size), self.backend)
        except ZeroDivisionError:
            raise GaveUp("the shifted map is singular") from None
        comm = self.backend.comm
        widest = int(
            min(_WIDEST_BASIS, comm.memory_per_rank() * comm.size / (_BASIS_BYTES_PER_SITE * self.network.size))
        )
        return pencil, Deflation(pencil, self.backend, self._levels[0][0], widest)

    def _is_clear(self, deflation: Deflation, around: _Surroundings, radius: float) -> bool:
        deflation.probe()
        return deflation.frontier > around.reach(radius) + _BLIND_MARGIN * self._rows.error

    def _nearest(self, rows: MapRows, target: complex, count: int, within: float) -> Modes:
        around = _Surroundings(target, self.network.period)
        pencil, deflation = self._start(around)
        if within * self.network.period < 1 and self._is_clear(deflation, around, within):
            return Modes.none(2 * self.subdomain.count)
        rough, size = self._complete(pencil, deflation, around, count, within), abs(around.multiplier)
        if not rough.wanted:
            return Modes.none(2 * self.subdomain.count)
        rounding = 4 * np.finfo(float).eps * (2 + Bounds.of(self.subdomain).radians) * max(rows.matrix.gain, size)

        def goal(values: Array) -> float:
            """The residual to reach. A shape's error is the residual over the distance to the nearest other value."""
            apart = np.sort(abs(values[:, None] - values))[:, 1:].min(initial=rough.gap)
            scale = min(_ENERGY_ERROR_PER_TOL * self._unit * around.speed, apart)
            return max(self._tol * scale / rough.condition, rounding)

        refinement = Refinement(pencil, deflation.basis, rows.error, self._stepper, self.backend)
        subspace = refinement.nearest(around.distance, rough.wanted, rows.error / around.speed, goal)
        modes = self._modes(subspace, around, rough.sensitivity, rounding)
        modes = modes[np.argsort(abs(modes.energies - target), kind="stable")[:count]]
        return modes[abs(modes.energies - target) <= within]

    def _complete(
        self, pencil: MapPencil, deflation: Deflation, around: _Surroundings, count: int, within: float
    ) -> _Rough:
        """Extend the ``deflation`` until no mode of the true map that is wanted can lie outside it."""
        error = self._rows.error
        deflation.extend(count + _SPARE_MODES)
        while len(deflation.values) <= 2 * count + self._levels[0][1]:
            values, inside, conditions = self._rough_modes(pencil, deflation)
            margin, distances = _MARGIN * error * conditions.max(), around.distance(values)
            if not margin < _WIDEST_MARGIN * abs(around.multiplier):
                break
            radius = min(np.sort(np.append(distances, np.full(count, np.inf)))[count - 1], within)
            needed = around.reach(radius) + _MARGIN * error + 2 * margin
            if deflation.frontier < needed < _PROBE_SLACK * abs(values - pencil.shift).max():
                deflation.probe()
            if deflation.frontier >= needed:
                wanted = min(count, int((distances <= radius + margin / around.speed).sum()))
                gap = deflation.frontier - around.reach(radius)
                return _Rough(wanted, gap, conditions.max(), (conditions / inside).max())
            deflation.extend(max(_SPARE_MODES, len(values) // 3))
        raise ConvergenceError("the sparse map is too rough to tell which modes are nearest")

    def _rough_modes(self, pencil: MapPencil, deflation: Deflation) -> tuple[Array, Array, Array]:
        """Multipliers, and their condition numbers within the subspace that was found and in the whole."""
        basis = deflation.basis
        values, mixing = np.linalg.eig(self.backend.comm.sum(basis.conj() @ pencil.images(basis).T))
        inside = condition_numbers(mixing)
        return values, inside, np.maximum(deflation.conditions(values, mixing), inside)

    def _modes(self, subspace: Subspace, around: _Surroundings, sensitivity: float, rounding: float) -> Modes:
        network, comm = self.network, self.backend.comm
        values, mixing = np.linalg.eig(subspace.triangle)
        misfits = (np.array([*map(comm.norm, mixing.T @ subspace.residuals)]) + subspace.integration_error) / abs(
            values
        )
        errors = _MARGIN * sensitivity * condition_numbers(mixing) * (misfits + rounding / abs(values)) / network.period
        self.truncation = max(self.truncation, subspace.integration_error)
        if not errors.max() <= max(self._tol, 1e-10) * self._unit:
            self.shortfall = (
                f"modes near {around.target:.6g} have the quasi-energy error {errors.max():.1e}, against "
                f"tol = {self._tol:g}: they have all but merged"
            )
        frame = self._stepper if self._stepper.is_split else self._rows.matrix.stepper
        shapes = frame.shapes((mixing.T @ subspace.basis).reshape(len(values), self.subdomain.count, 2))
        energies, residuals = around.energies(values), misfits / (2 * np.pi)
        return classify(energies, shapes, errors, network.w, network.uniform_loss, residuals=residuals, comm=comm)
