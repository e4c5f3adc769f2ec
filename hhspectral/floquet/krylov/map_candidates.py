"""The modes of a rough one-period map among which, for all its error, the wanted modes of the true map must be."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...backends import Backend
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...errors import ConvergenceError
from ..base.eigenvalues import condition_numbers
from .deflation import LARGE_GROUP, Deflation, project_out
from .map_levels import LEVELS
from .map_pencil import MARGIN, MapPencil, MapRows
from .map_refinement import orthonormal

# Where no mode was found, and so no condition number is known, the margin is this many times the map's error.
_BLIND_MARGIN = 1000
# A map is too rough if its multipliers are uncertain by more than this share of the target's.
_WIDEST_MARGIN = 1e-3
# Where convergence is slow, the Krylov basis may grow to this many vectors, if memory allows.
_WIDEST_BASIS = 400
# The memory allowed for each vector of that basis, in bytes per site.
_BASIS_BYTES_PER_SITE = 200
# Later Krylov runs seek at least this many modes.
_SPARE_MODES = 4
# And at most this many beyond those that are missing.
_MOST_SPARE_MODES = 24
# About this many lie within the margin of a coarse map. A second run for them would cost as much as the first.
_COARSE_SPARE_MODES = 5
# The runs' relative tolerance is this many times the map's, since the modes are far nearer to the shift than 1.
_LOOSENESS = 30
# The same for modes on a line, which are well conditioned.
_LOOSENESS_ON_LINE = 1000
# But it starts no looser than this.
_LOOSEST_FIRST_TOL = 1e-3
# After a stall it is loosened, to no more than this, so that the runs do not resolve the map's own errors.
_LOOSEST_TOL = 0.1
# That is done only if it gains this factor.
_LEAST_LOOSENING = 3
# A sign of frequency is left out at first only if it has no multiplier within this share of the target's.
_FAR_SIGN = 0.02
# On a large lattice, this many times the mean distance between multipliers for each wanted mode is far enough.
_FAR_SPACINGS = 2
# And only if less than this share of the other sign's modes is wanted.
_FEW_WANTED = 0.1
# A map is given up if the distances of many modes differ by less than this share of its margin.
_HOPELESS = 0.2
# A large group at the shift is drawn out of a random block by this many solves.
_GROUP_SOLVES = 3
# The rim of a disc is sampled at this many points.
_RIM_POINTS = 720


class Surroundings:
    """Converts between quasi-energies near a target and their multipliers."""

    def __init__(self, target: complex, period: float, *, is_on_line: bool) -> None:
        """``is_on_line`` if all modes have the target's growth rate."""
        self.target, self.period, self.multiplier = target, period, complex(np.exp(-1j * target * period))
        self.is_on_line = is_on_line
        #: |dλ/dε|
        self.speed = abs(self.multiplier) * period

    def energies(self, multipliers: Array) -> Array:
        return self.target + 1j * np.log(multipliers / self.multiplier) / self.period

    def distance(self, multipliers: Array) -> Array:
        return abs(self.energies(multipliers) - self.target)

    def reach(self, radius: float, shift: complex) -> float:
        """The multiplier of any mode within ``radius`` of the target is within this of the ``shift``."""
        turn = min(radius * self.period, np.pi if self.is_on_line else 100)
        points = 2 if self.is_on_line else _RIM_POINTS
        rim = self.multiplier * np.exp(1j * turn * np.exp(2j * np.pi * np.arange(points) / points))
        return float(abs(rim - shift).max())

    def radius_on_line(self, reach: float, shift: complex) -> float:
        """The inverse of ``reach``, for a shift that is straight above the target."""
        size, other = abs(self.multiplier), abs(shift)
        return 2 * math.asin(min(max(reach**2 - (size - other) ** 2, 0) / (4 * size * other), 1) ** 0.5) / self.period

    def opposite(self, multiplier: complex) -> complex:
        """A shift around which a circle through the ``multiplier`` holds all that are nearer to the target."""
        step = np.log(multiplier / self.multiplier)
        return complex(multiplier * (1 - step * math.exp(min(3 * abs(step), 100))))


@dataclass(frozen=True)
class Candidates:
    pencil: MapPencil
    basis: Array  # orthonormal rows
    wanted: int
    gap: float = math.inf  # from the wanted multipliers to those that were not found
    condition: float = 1.0
    sensitivity: float = 1.0  # the part of the condition number that is due to the modes that were not found
    #: By how much one multiplier must be nearer than another to be surely so.
    margin: float = 0.0
    #: Where the last wanted ones belong to a large group that was not exhausted: how far the map's error blurs it.
    blur: float = 0.0
    #: The distance of the last wanted quasi-energy from the target.
    radius: float = 0.0


class RoughSearch:
    def __init__(
        self, rows: MapRows, around: Surroundings, backend: Backend, count: int, within: float, widest_blur: float
    ) -> None:
        """A large group is exhausted if the map's error blurs it by more than ``widest_blur``."""
        self._widest_blur = widest_blur
        self._rows, self._around, self._backend, self._count, self._within = rows, around, backend, count, within
        self._size, self._tol = abs(around.multiplier), rows.tol
        # A little off the target, in case that is an eigenvalue.
        self._shift, self._has_turned = around.multiplier * (1 + MARGIN * rows.error / self._size), False
        self._blind_margin = (2 * MARGIN if around.is_on_line else _BLIND_MARGIN) * rows.error
        if not self._blind_margin < self._size < 1e100:
            raise GaveUp("modes near the target shrink or grow too much in one period")
        #: As in ``Disc``.
        self.crowd = 0.0

    def is_surely_empty(self, signs: tuple[int, ...]) -> bool:
        """Whether one sign of frequency, which keeps apart, has no mode ``within`` the distance."""
        if len(signs) > 1 or self._within == math.inf:
            return False
        reach = self._around.reach(self._within, self._shift) + self._blind_margin
        self._rows.exclusion.sharpen(self._shift, reach, signs)
        return self._rows.exclusion.clear_radius(self._shift, signs[0]) > reach

    def candidates(self, signs: tuple[int, ...], most_spares: int, *, are_apart: bool, may_stop: bool) -> Candidates:
        """If the ``signs`` of frequency ``are_apart`` in the true map too, one that is far away is left out."""
        near, horizon, sites = signs, math.inf, self._rows.subdomain.equation.size
        if are_apart and len(signs) == 2 and self._count < _FEW_WANTED * sites:
            far = self._size * min(_FAR_SIGN, _FAR_SPACINGS * self._count * 2 * np.pi / sites)
            self._rows.exclusion.sharpen(self._shift, far)
            clear = [self._rows.exclusion.clear_radius(self._shift, sign) for sign in signs]
            if max(clear) > max(far, 2 * min(clear)):
                near, horizon = (signs[int(np.argmin(clear))],), max(clear)
        while not (found := self._from_one_shift(near, horizon, most_spares, may_stop=may_stop)):
            self._backend.release()
            near, horizon = signs, math.inf
        return found

    def _from_one_shift(
        self, signs: tuple[int, ...], horizon: float, most_spares: int, *, may_stop: bool
    ) -> Candidates | None:
        """None if the search reaches the ``horizon``, or the shift has had to move."""
        around, count, shift = self._around, self._count, self._shift
        pencil, deflation = self._start(signs)
        is_hasty, margin, radius, values = True, self._blind_margin, self._within, deflation.values
        found = Candidates(pencil, deflation.basis, 0)
        while len(values) <= 2 * count + most_spares:
            reach = around.reach(radius, shift) if radius < math.inf else math.inf
            if min(reach + margin, deflation.frontier) > horizon:
                return None
            distances, slack = around.distance(values), margin / around.speed
            rim, inside = values[abs(distances - radius) <= slack], int((distances <= radius + slack).sum())
            is_group = len(rim) >= LARGE_GROUP and inside >= count and 2 * margin <= self._widest_blur
            if deflation.frontier >= reach + (-margin if is_group else margin):
                gap, blur = deflation.frontier - reach, 2 * margin * (deflation.frontier < reach + margin)
                wanted = min(count, inside)
                return replace(found, wanted=wanted, gap=max(gap, 0), margin=margin, blur=blur, radius=radius)
            if is_group and not (self._has_turned or around.is_on_line) and reach > abs(rim[0] - shift) + margin / 2:
                self._shift, self._has_turned = around.opposite(rim[0]), True
                return None
            if not deflation.probed and (deflation.is_stalled or (radius * around.period < 1 and not is_group)):
                deflation.probe()
                continue
            if not len(values) and count > 2 * LARGE_GROUP and deflation.probed and deflation.frontier < margin:
                self._gather_group(pencil, deflation)
            elif deflation.is_stalled and not self._loosen(deflation):
                cleared = around.radius_on_line(min(deflation.frontier, horizon) - 1.01 * margin, shift)
                if may_stop and deflation.frontier > MARGIN * margin:
                    radius = self._within = min(cleared, radius)
                    side = around.energies(np.array(deflation.nearest_unknown)).real - around.target.real
                    self.crowd = math.copysign(radius, side)
                    continue
                is_hasty = False
            if len(deflation.values) == len(values):
                spare = _SPARE_MODES if len(values) else _COARSE_SPARE_MODES * (self._tol > LEVELS[0].tol)
                more = max(max(count - len(values), 0) + spare, min(len(values) // 2, _MOST_SPARE_MODES))
                deflation.extend(more, hasty=is_hasty)
            if len(deflation.values) > len(values):
                found, values, margin = self._measured(pencil, deflation)
                radius = min(np.sort(np.append(around.distance(values), [np.inf] * count))[count - 1], self._within)
                if not margin < 2 * _WIDEST_MARGIN * self._size or self._is_hopeless(values, radius, margin):
                    break
        raise ConvergenceError("the sparse map is too rough to tell which modes are nearest")

    def _gather_group(self, pencil: MapPencil, deflation: Deflation) -> None:
        """Find all at once the modes within the map's error of the shift. A Krylov run meets them in turn."""
        comm, random = self._backend.comm, np.random.default_rng([2, pencil.subdomain.first])
        block = random.normal(size=(self._count, math.prod(pencil.shape), 2)) @ [1, 1j]
        for _ in range(_GROUP_SOLVES):
            block = orthonormal(pencil.solved(block), comm)[0]
        misfits = pencil.images(block) - pencil.shift * block
        squares, axes = np.linalg.eigh(comm.sum(misfits @ misfits.conj().T))
        deflation.basis = axes[:, squares < (2 * MARGIN * self._rows.error) ** 2].conj().T @ block
        deflation.values, deflation.probed = np.full(len(deflation.basis), pencil.shift), False

    def _is_hopeless(self, values: Array, radius: float, margin: float) -> bool:
        """Whether the levels are so dense, against the ``margin``, that a finer map costs less than the spares."""
        around = self._around
        if len(values) < LARGE_GROUP or 2 * margin <= self._widest_blur or radius == math.inf:
            return False
        return bool(around.speed * np.ptp(around.distance(values)) < _HOPELESS * margin)

    def _start(self, signs: tuple[int, ...]) -> tuple[MapPencil, Deflation]:
        try:
            pencil = MapPencil(self._rows, self._shift, signs, self._backend)
        except ZeroDivisionError:
            raise GaveUp("the shifted map is singular") from None
        comm, sites = self._backend.comm, pencil.subdomain.equation.size
        widest = int(min(_WIDEST_BASIS, comm.memory_per_rank() * comm.size / (_BASIS_BYTES_PER_SITE * sites)))
        tol = min((_LOOSENESS_ON_LINE if self._around.is_on_line else _LOOSENESS) * self._tol, _LOOSEST_FIRST_TOL)
        return pencil, Deflation(pencil, self._backend, tol, widest, pencil.meter)

    def _loosen(self, deflation: Deflation) -> bool:
        """The map's error splits a degenerate group into a crowd, which it is no use to resolve."""
        tol = min(self._rows.error / deflation.frontier, _LOOSEST_TOL)
        if tol < _LEAST_LOOSENING * deflation.tol:
            return False
        deflation.tol = tol
        return True

    def _measured(self, pencil: MapPencil, deflation: Deflation) -> tuple[Candidates, Array, float]:
        """What has been found, its multipliers, and the margin that goes with them."""
        comm = self._backend.comm
        # One more solve removes what a loose run has left of the far modes.
        basis = deflation.basis = pencil.solved(deflation.basis)
        for row, vector in enumerate(basis):
            for _ in range(2):
                project_out(vector, basis[:row], comm)
            vector /= comm.norm(vector)
        images = pencil.images(basis)
        values, mixing = np.linalg.eig(project_out(images, basis, comm).T)
        conditions = inside = np.ones(len(values))
        if not self._around.is_on_line:  # otherwise the map is nearly unitary, but for a factor
            inside = condition_numbers(mixing)
            conditions = np.maximum(deflation.conditions(values, mixing), inside)
        misfits = np.array([*map(comm.norm, mixing.T @ images if self._around.is_on_line else images)])
        if self._around.is_on_line:  # then the misfit of a far mode does not move the near ones
            distances = abs(values - pencil.shift)
            misfits = misfits[distances <= 2 * np.sort(distances)[: self._count][-1]]
        error = max(self._rows.error, misfits.max())
        found = Candidates(pencil, basis, 0, condition=conditions.max(), sensitivity=(conditions / inside).max())
        # The margin is for a mode that was found and one that was not. On a line, the misfit bounds the first's error.
        own = (
            misfits.max() + self._rows.map_error if self._around.is_on_line and self._rows.is_coarse else MARGIN * error
        )
        return found, values, (own + MARGIN * error) * conditions.max()
