"""Floquet modes near a quasi-energy, by shift-invert on the sparse one-period map.

The map has no harmonic index, so it can be factorised, and then it does not matter how close the levels
are. A rough map finds the modes, with a margin for its error; they are then refined against the integrator.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ...backends import Backend
from ...core.arrays import Array
from ...core.attempts import GaveUp, giving_up_on, log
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
from .map_candidates import Candidates, RoughSearch, Surroundings
from .map_levels import LEVELS, Level, coarser_level, takes_signs_in_turn
from .map_pencil import MARGIN, MapRows
from .map_refinement import Refinement, Subspace
from .map_signs import U, V
from .meter import Meter

# Unless the caller has weighed the cost, a map is given up if its columns take more integrations than this.
_MOST_COLUMNS = 1500
# The tolerance of the Taylor series when it refines the modes.
_REFINING_TAYLOR_TOL = 1e-14
# The tolerance of the envelope integrator when it refines the modes.
_REFINING_ENVELOPE_TOL = 1e-12
# About how many periods the refinement integrates.
_REFINING_PERIODS = 60
# On a large plane, the map is built to this share of its integrator's tolerance. That costs one more hop, and spares
# integrating the modes a second time.
_SHARP_SHARE = 0.05
# A large group counts as degenerate if its modes are refined to this residual. The integrator itself splits it so far.
_DEGENERATE_RESIDUAL = 1e-11
# Multipliers within this many times their error of each other are degenerate.
_DEGENERATE_ERRORS = 10
# The refinement aims at quasi-energy errors of this share of tol.
_ENERGY_ERROR_PER_TOL = 1e-3


def why_no_sparse_map(traits: Traits) -> str:
    """Why shift-invert on the map is not worth trying; empty if it is."""
    if traits.size <= limits.SPARSE_MAP_SITES:
        return f"it pays only above {limits.SPARSE_MAP_SITES} sites"
    if traits.is_static:
        return "without modulation there is just one harmonic, which is sparser"
    if may_split(traits.subdomain) or _taylor_suits(traits.subdomain):
        return ""
    if traits.degree == 1:
        return "the motion all but vanishes within one period"
    return "a period is too many cycles long" if traits.network.diagonal_lead else "the mass couples sites"


def allowed_error(tol: float, unit: float) -> float:
    """Of a quasi-energy from the map."""
    return max(tol, 1e-10) * unit


def _taylor_suits(subdomain: Subdomain) -> bool:
    equation, bounds = subdomain.equation, Bounds.of(subdomain)
    radians = (bounds.fastest + bounds.most_friction) * equation.period
    return equation.degree == 2 and equation.diagonal_lead and radians < limits.MOST_MAP_RADIANS


def _nearest_within(modes: Modes, target: complex, count: int, within: float) -> Modes:
    modes = modes[np.argsort(abs(modes.energies - target), kind="stable")[:count]]
    return modes[abs(modes.energies - target) <= within]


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
        most_columns: float = _MOST_COLUMNS,
        meter: Meter | None = None,
        widest_group: float = 0.0,
    ) -> None:
        """``network`` is balanced; ``subdomain`` may be that of its rotating-wave model.

        ``unit`` is the frequency to which errors are relative. A large group of modes counts as degenerate if their
        errors, which then cover its width, are below ``widest_group``."""
        self.network, self.subdomain, self.backend, self._tol, self._unit = network, subdomain, backend, tol, unit
        self._levels, self._most_columns = [Level(*each) for each in levels], most_columns
        self._allowed, self._meter = allowed_error(tol, unit), meter or Meter()
        self._widest_group = min(widest_group, self._allowed)
        #: The largest error of the integration so far.
        self.truncation = 0.0
        #: Why the modes found so far fall short of ``tol``, if they do.
        self.shortfall = ""

    @property
    def line(self) -> float | None:
        """With uniform loss, a mode leaves the line Im ε = −γ only by meeting one of the other signature."""
        loss = self.network.uniform_loss
        if loss is None or not self._rough.is_split:
            return None
        # The coupling that a split map leaves out could move a mode off the line by as much.
        is_faint = self._rough.left_out < self._tol * self._unit * self.network.period
        return -loss if is_faint or self._stepper.is_split else None

    def nearest(self, target: complex, count: int) -> Modes:
        return nearest(self, target, count)

    def disc(self, target: complex, count: int, within: float, *, may_stop: bool) -> Disc:
        """Gives up where the map is too dense, or too ill-conditioned for these modes."""
        while True:
            rows = self._rows
            try:
                return self._both_signs(rows, target, count, within, may_stop=may_stop)
            except (ConvergenceError, np.linalg.LinAlgError) as error:
                self._meter.spend(0)  # no other map is tried once the work is spent
                # A coarse map may itself be what blurs the modes together.
                if isinstance(error, GaveUp) and error.rules_out == SHIFT_INVERT and not self._coarse:
                    raise
                log.debug("modes: the map to %.0e gave up: %s", rows.tol, error)
                if not self._coarse and len(self._levels) == 1:
                    raise GaveUp(str(error)) from None
            del rows, self._rows
            if self._coarse:
                self._coarse = None
            else:
                del self._levels[0], self._rough
            vars(self).pop("_stepper", None)

    @cached_property
    def _rough(self) -> PeriodStepper:
        """The integrator that builds the map."""
        network, subdomain, tol = self.network, self.subdomain, self._levels[0].tol
        taylor = _taylor_suits(subdomain)
        # A split map has half the unknowns, which on a large network outweighs the work of stepping.
        may_choose = taylor and network.size <= limits.DENSE_MAP_SITES
        stepper = envelope_stepper(network, subdomain, tol, MAP_PERIODS if may_choose else math.inf)
        if stepper is None and not taylor:
            raise GaveUp("neither integrator suits the network")
        return stepper or TaylorStepper(network, subdomain, tol)

    @cached_property
    def _coarse(self) -> Level | None:
        return coarser_level(self._rough)

    @property
    def _level(self) -> Level:
        return self._coarse or self._levels[0]

    @cached_property
    def _rows(self) -> MapRows:
        is_sharp = self._coarse and Traits(self.network).graph.is_flat
        matrix = sparse_map(self._rough, self._most_columns, self._rough.tol * (_SHARP_SHARE if is_sharp else 1))
        if not 1e-100 < matrix.gain < 1e100:
            raise GaveUp("the motion overflows or vanishes within one period")
        with giving_up_on(TooLargeError):
            return MapRows(matrix, self._level.tol, self.backend, self._meter)

    @cached_property
    def _stepper(self) -> PeriodStepper:
        """The accurate integrator that refines the modes, in the rough map's coordinates."""
        rough, taylor = self._rough, _taylor_suits(self.subdomain)
        if not rough.is_split:
            return TaylorStepper(self.network, self.subdomain, _REFINING_TAYLOR_TOL)
        periods = _REFINING_PERIODS if taylor else math.inf
        if split := envelope_stepper(self.network, self.subdomain, _REFINING_ENVELOPE_TOL, periods):
            return split
        if not taylor:
            raise GaveUp("neither integrator is accurate enough to refine the modes")
        return RecastStepper(self._rows.matrix.frame, _REFINING_TAYLOR_TOL)

    def _both_signs(self, rows: MapRows, target: complex, count: int, within: float, *, may_stop: bool) -> Disc:
        """Where the factors are large, the signs of frequency are searched in turn, the nearer first."""
        signs, comm = (U, V)[: self.network.degree], self.backend.comm
        is_large = takes_signs_in_turn(rows.factor_bytes, comm.memory_per_rank() * comm.size)
        if not (is_large and len(signs) == 2 and self._stepper.is_split):
            return self._disc(rows, signs, target, count, within, may_stop=may_stop)
        multiplier = complex(np.exp(-1j * target * self.network.period))
        rows.exclusion.sharpen(multiplier, 0.0)
        modes, crowd = Modes.none(2 * self.subdomain.count), 0.0
        for sign in sorted(signs, key=partial(rows.exclusion.clear_radius, multiplier)):
            self.backend.release()
            found = self._disc(rows, (sign,), target, count, within, may_stop=may_stop)
            modes, crowd = Modes.joined([modes, found.modes]), found.crowd or crowd
            within = abs(found.crowd) or within
            modes = _nearest_within(modes, target, count, within)
            if len(modes.errors) == count:
                within, crowd = abs(modes.energies[-1] - target), 0.0
        return Disc(modes, crowd)

    def _disc(
        self, rows: MapRows, signs: tuple[int, ...], target: complex, count: int, within: float, *, may_stop: bool
    ) -> Disc:
        around = Surroundings(target, self.network.period, is_on_line=target.imag == self.line)
        size, is_finest = abs(around.multiplier), len(self._levels) == 1 and not self._coarse
        widest_blur = self._allowed * around.speed
        search = RoughSearch(rows, around, self.backend, count, within, widest_blur)
        if self._stepper.is_split and search.is_surely_empty(signs):
            return Disc(Modes.none(2 * self.subdomain.count))
        rough = search.candidates(
            signs, self._level.most_spares, are_apart=self._stepper.is_split, may_stop=may_stop and around.is_on_line
        )
        if not rough.wanted:
            return Disc(Modes.none(2 * self.subdomain.count), search.crowd)
        rounding = 4 * np.finfo(float).eps * (2 + Bounds.of(self.subdomain).radians) * max(rows.matrix.gain, size)
        # Within a group that was not exhausted, the residual can fall no lower than the group is wide.
        floor = max(rounding, rough.blur if is_finest else min(rough.blur, _DEGENERATE_RESIDUAL * size))

        def goal(values: Array) -> float:
            """The residual to reach. A shape's error is the residual over the distance to the nearest other value."""
            apart = np.sort(abs(values[:, None] - values))[:, 1:].min(initial=rough.gap)
            scale = min(_ENERGY_ERROR_PER_TOL * self._unit * around.speed, apart)
            return max(self._tol * scale / (MARGIN * rough.condition), floor)

        # A group at the rim of the disc must be resolved, or modes that are inside could be taken to be outside.
        is_inside = not search.crowd and rough.radius + 2 * self._widest_group < within
        is_narrow = is_inside and rough.blur <= self._widest_group * around.speed
        subspace = self._refined(rough, around, goal, rough.blur / around.speed * is_narrow)
        modes = self._modes(subspace, around, rough, rounding)
        return Disc(_nearest_within(modes, target, count, within), search.crowd)

    def _refined(
        self, rough: Candidates, around: Surroundings, goal: Callable[[Array], float], group_width: float
    ) -> Subspace:
        """Signs of frequency that keep apart are refined separately, which halves the work."""
        stepper, rows = self._stepper, self._rows
        parts = rough.pencil.by_sign(rough.basis) if stepper.is_split else [(rough.pencil, rough.basis)]
        refinements = [Refinement(pencil, basis, around.distance) for pencil, basis in parts]

        def with_counts(tie: float) -> list[tuple[Refinement, int]]:
            distances = [each.distances() for each in refinements]
            last = np.sort(np.concatenate(distances))[rough.wanted - 1] + tie * (len(parts) > 1)
            counts = (min(int((each <= last).sum()), rough.wanted) for each in distances)
            return [(each, count) for each, count in zip(refinements, counts, strict=True) if count]

        tie, margin = rows.error / around.speed, rough.margin / around.speed
        if rows.is_coarse and all(each.approach(count, tie) for each, count in with_counts(margin)):
            tie, margin = (each * rows.map_error / rows.error for each in (tie, margin))
        return Subspace.joined(
            [each.nearest(stepper, count, tie, goal, group_width) for each, count in with_counts(margin)]
        )

    def _modes(self, subspace: Subspace, around: Surroundings, rough: Candidates, rounding: float) -> Modes:
        network, comm = self.network, self.backend.comm
        values = subspace.triangle.diagonal()
        # Between degenerate modes, an entry that is mere error would make them seem to have merged.
        least = subspace.integration_error + rounding + max(map(comm.norm, subspace.residuals))
        is_error = (abs(subspace.triangle) < least) & (abs(values[:, None] - values) < _DEGENERATE_ERRORS * least)
        dropped = np.triu(subspace.triangle, 1) * is_error
        values, mixing = np.linalg.eig(subspace.triangle - dropped)
        misfits = (
            np.array([*map(comm.norm, np.tensordot(mixing.T, subspace.residuals, 1))]) + subspace.integration_error
        )
        misfits = (misfits + np.linalg.norm(dropped @ mixing, axis=0)) / abs(values)
        conditions = rough.sensitivity * condition_numbers(mixing)
        errors = MARGIN * conditions * (misfits + rounding / abs(values)) / network.period
        if subspace.is_blurred:  # other members of the group may be nearer by as much
            width = rough.blur / around.speed
            errors = np.maximum(errors, width * (around.distance(values) > rough.radius - 2 * width))
            if not errors.max() <= self._widest_group:
                raise ConvergenceError("a group of modes is too wide to count as degenerate")
        self.truncation = max(self.truncation, subspace.integration_error)
        if not errors.max() <= self._allowed:
            self.shortfall = (
                f"modes near {around.target:.6g} have the quasi-energy error {errors.max():.1e}, against "
                f"tol = {self._tol:g}: they have all but merged"
            )
        frame = self._stepper if self._stepper.is_split else self._rows.matrix.frame
        shapes = frame.shapes(np.tensordot(mixing.T, subspace.basis, 1))
        energies, residuals = around.energies(values), misfits / (2 * np.pi)
        return classify(energies, shapes, errors, network.w, network.uniform_loss, residuals=residuals, comm=comm)
