"""Floquet modes near a quasi-energy, by shift-invert on the sparse one-period map.

The map has no harmonic index, so it can be factorised, and then it does not matter how close the levels
are. A rough map finds the modes, with a margin for its error; they are then refined against the integrator.
"""

import math
from collections.abc import Sequence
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
from .crowds import Disc, nearest
from .deflation import SHIFT_INVERT
from .map_candidates import MARGIN, Candidates, RoughSearch, Surroundings
from .map_pencil import MapRows
from .map_refinement import Refinement, Subspace
from .map_signs import U, V

#: The rough maps to try in turn: each one's error, and how many modes beyond twice those wanted it may have to find.
LEVELS = ((1e-7, 80), (1e-10, 400))
# A map whose columns take more integrations than this costs more than a direct harmonic solve.
_MOST_COLUMNS = 1500
# The tolerance of the Taylor series when it refines the modes.
_REFINING_TAYLOR_TOL = 1e-14
# The tolerance of the envelope integrator when it refines the modes.
_REFINING_ENVELOPE_TOL = 1e-12
# About how many periods the refinement integrates.
_REFINING_PERIODS = 60
# A large group counts as degenerate if its modes are refined to this residual. The integrator itself splits it so far.
_DEGENERATE_RESIDUAL = 1e-11
# The refinement aims at quasi-energy errors of this share of tol.
_ENERGY_ERROR_PER_TOL = 1e-3


def why_no_sparse_map(traits: Traits) -> str:
    """Why shift-invert on the map is not worth trying for a network with no steps; empty if it is."""
    if traits.size <= limits.SPARSE_MAP_SITES:
        return f"it pays only above {limits.SPARSE_MAP_SITES} sites"
    if traits.is_static:
        return "without modulation there is just one harmonic, which is sparser"
    if may_split(traits.subdomain) or _taylor_suits(traits.subdomain):
        return ""
    if traits.degree == 1:
        return "the motion all but vanishes within one period"
    return "a period is too many cycles long" if traits.network.diagonal_lead else "the mass couples sites"


def _taylor_suits(subdomain: Subdomain) -> bool:
    equation, bounds = subdomain.equation, Bounds.of(subdomain)
    radians = (bounds.fastest + bounds.most_friction) * equation.period
    return equation.degree == 2 and equation.diagonal_lead and radians < limits.MOST_MAP_RADIANS


class MapSearch:
    def __init__(
        self,
        network: Network,
        subdomain: Subdomain,
        backend: Backend,
        tol: float,
        unit: float,
        *,
        levels: Sequence[tuple[float, int]] = LEVELS,
    ) -> None:
        """``network`` is balanced; ``subdomain`` may be that of its rotating-wave model.

        ``unit`` is the frequency to which errors are relative."""
        self.network, self.subdomain, self.backend, self._tol, self._unit = network, subdomain, backend, tol, unit
        self._levels = list(levels)
        #: The largest error of the integration so far.
        self.truncation = 0.0
        #: Why the modes found so far fall short of ``tol``, if they do.
        self.shortfall = ""

    @property
    def line(self) -> float | None:
        """With uniform loss, a mode leaves the line Im ε = −γ only by meeting one of the other signature."""
        loss = self.network.uniform_loss
        return -loss if loss is not None and self._rows.matrix.stepper.is_split else None

    def nearest(self, target: complex, count: int) -> Modes:
        return nearest(self, target, count)

    def disc(self, target: complex, count: int, within: float, *, may_stop: bool) -> Disc:
        """Gives up where the map is too dense, or too ill-conditioned for these modes."""
        while True:
            rows = self._rows
            try:
                return self._disc(rows, target, count, within, may_stop=may_stop)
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
        # A split map has half the unknowns, which on a large network outweighs the work of stepping.
        may_choose = taylor and network.size <= limits.DENSE_MAP_SITES
        stepper = envelope_stepper(network, subdomain, tol, MAP_PERIODS if may_choose else math.inf)
        if stepper is None and not taylor:
            raise GaveUp("neither integrator suits the network")
        # The envelope counts no columns, and is the only integrator for first order.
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

    def _disc(self, rows: MapRows, target: complex, count: int, within: float, *, may_stop: bool) -> Disc:
        around = Surroundings(target, self.network.period, is_on_line=target.imag == self.line)
        search, signs = RoughSearch(rows, around, self.backend, count, within), (U, V)[: self.network.degree]
        rough = search.candidates(
            signs, self._levels[0][1], are_apart=self._stepper.is_split, may_stop=may_stop and around.is_on_line
        )
        if not rough.wanted:
            return Disc(Modes.none(2 * self.subdomain.count), search.crowd)
        size, is_finest = abs(around.multiplier), len(self._levels) == 1
        if rough.blur > self._tol * self._unit * around.speed and not is_finest:
            raise ConvergenceError("the sparse map is too rough to tell which modes are nearest")
        rounding = 4 * np.finfo(float).eps * (2 + Bounds.of(self.subdomain).radians) * max(rows.matrix.gain, size)
        # Within a group that was not exhausted, the residual can fall no lower than the group is wide.
        floor = max(rounding, rough.blur if is_finest else min(rough.blur, _DEGENERATE_RESIDUAL * size))

        def goal(values: Array) -> float:
            """The residual to reach. A shape's error is the residual over the distance to the nearest other value."""
            apart = np.sort(abs(values[:, None] - values))[:, 1:].min(initial=rough.gap)
            scale = min(_ENERGY_ERROR_PER_TOL * self._unit * around.speed, apart)
            return max(self._tol * scale / rough.condition, floor)

        refinement = Refinement(rough.pencil, rough.basis, rows.error, self._stepper)
        subspace = refinement.nearest(around.distance, rough.wanted, rows.error / around.speed, goal)
        modes = self._modes(subspace, around, rough, rounding)
        modes = modes[np.argsort(abs(modes.energies - target), kind="stable")[:count]]
        return Disc(modes[abs(modes.energies - target) <= within], search.crowd)

    def _modes(self, subspace: Subspace, around: Surroundings, rough: Candidates, rounding: float) -> Modes:
        network, comm = self.network, self.backend.comm
        values, mixing = np.linalg.eig(subspace.triangle)
        misfits = (np.array([*map(comm.norm, mixing.T @ subspace.residuals)]) + subspace.integration_error) / abs(
            values
        )
        conditions = rough.sensitivity * condition_numbers(mixing)
        errors = MARGIN * conditions * (misfits + rounding / abs(values)) / network.period
        self.truncation = max(self.truncation, subspace.integration_error)
        if not errors.max() <= max(self._tol, 1e-10) * self._unit:
            self.shortfall = (
                f"modes near {around.target:.6g} have the quasi-energy error {errors.max():.1e}, against "
                f"tol = {self._tol:g}: they have all but merged"
            )
        frame = self._stepper if self._stepper.is_split else self._rows.matrix.stepper
        shapes = frame.shapes(rough.pencil.states(mixing.T @ subspace.basis))
        energies, residuals = around.energies(values), misfits / (2 * np.pi)
        return classify(energies, shapes, errors, network.w, network.uniform_loss, residuals=residuals, comm=comm)
