"""(λ − U) z = g on a rough one-period map, by GMRES.

Where the modes fill the circle near λ, each period gains only what the loss takes. So a solve watches its rate, and
moves on as soon as that pays: from integrating each period to the sparse map, and from there to the map's factors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends.base import Backend
from ...core.arrays import Array
from ...core.attempts import GaveUp, note
from ...stepping.maps.sparse_map import SparseMap, sparse_map_if_it_pays
from ...stepping.periods.stepper import PeriodStepper
from .map_inverses import one_period

#: GMRES starts anew after this many periods. Modes that lie around a circle leave it little to gain from more.
RESTART = 24
# The sparse map may take as much work as this many integrations of the whole network.
_MOST_COLUMNS = 4000
# The factors leave out entries below this, over the sites. That moves a multiplier past only a few of its neighbours.
_DROPPED_TIMES_SITES = 4.0
# They keep all entries above this, however few the sites are.
_LARGEST_DROPPED = 1e-3
# Factors that would take more steps than this are too rough, as where modes crowd.
_MOST_STEPS_ON_FACTORS = 300
# They are then made once more, with entries down to this share of the former limit.
_FINER_FACTORS = 0.01


class PeriodWork(NamedTuple):
    """Estimates, the same on all ranks. What would not fit in memory is infinite."""

    #: Of one step of GMRES that integrates a period, and of one on the sparse map.
    integrating: float
    multiplying: float
    #: Of the sparse map, which serves all frequencies.
    building: float
    #: Of its factors at one frequency, with the solves that follow.
    factorising: float
    #: A solve gives up if it is heading for more work than this.
    budget: float

    def repays_the_map(self, periods: float) -> bool:
        return periods * (self.integrating - self.multiplying) > self.building


def dropped_from_factors(sites: int) -> float:
    return min(_DROPPED_TIMES_SITES / sites, _LARGEST_DROPPED)


class ShiftedMap:
    """Vectors have shape (own site, ``parts``): u, or u and v. About ``solves`` responses will share it. Collective."""

    def __init__(self, stepper: PeriodStepper, parts: int, backend: Backend, work: PeriodWork, solves: int) -> None:
        self.stepper, self.parts, self._backend, self._work, self._solves = stepper, parts, backend, work, solves
        self._comm, self._multiplier = backend.comm, 0j
        self._matrix: SparseMap | None = None
        self._factors: Callable[[Array], Array] | None = None
        self._dropped = dropped_from_factors(stepper.network.size)
        #: How many periods it has applied.
        self.periods = 0
        #: The largest ‖(λ − U)⁻¹‖ that the solves at the latest λ have shown.
        self.gain = 1.0

    def expect(self, periods: float) -> None:
        """Build the sparse map if that pays, where each response takes so many ``periods``."""
        if self._work.repays_the_map(periods * self._solves):
            self._build()

    def solve(self, multiplier: complex, load: Array, reduction: float, whole_reduction: float) -> Array:
        """Reduce the residual by ``reduction``. The caller will go on until it has fallen by ``whole_reduction``."""
        if multiplier != self._multiplier:
            self._multiplier, self._factors, self.gain = multiplier, None, 1.0
        z, residual, start = np.zeros_like(load), load, self._comm.norm(load)
        krylov = self._backend.krylov(load.shape, self._shifted, self._precondition, RESTART, "")
        size = start
        while size > reduction * start:
            found = krylov(residual, 0.9 * reduction * start / size, RESTART)
            z += found.x
            self._shifted(z, image := np.empty_like(z))
            earlier, size = size, self._comm.norm(residual := load - image)
            if not math.isfinite(size):
                raise GaveUp("the motion overflows in the iteration on the one-period map")
            each_e_folding = max(found.iterations, 1) / max(math.log(earlier / max(size, 1e-300)), 1e-12)
            self.gain = max(self.gain, self._comm.norm(found.x) / earlier)
            if not self._factors:
                self.gain = max(self.gain, 1 / max(found.least_gain, 1e-12), min(each_e_folding, self.periods))
            if size > reduction * start:
                self._move_on(each_e_folding * math.log(size / (whole_reduction * start)))
        return z / multiplier

    def _move_on(self, periods: float) -> None:
        """Choose how to go on, where the present rate would take so many more ``periods``."""
        work = self._work
        if self._factors and self._matrix:
            if periods > _MOST_STEPS_ON_FACTORS:
                if self._dropped < dropped_from_factors(self.stepper.network.size):
                    raise GaveUp("the iteration did not converge on the factors of the one-period map")
                self._factors, self._dropped = None, _FINER_FACTORS * self._dropped
                self._factors = self._factorised(self._matrix)
            return
        self.expect(periods)
        iterating = periods * (work.multiplying if self._matrix else work.integrating)
        factorising = self._work.factorising + (0 if self._matrix else self._work.building)
        if factorising < min(iterating, work.budget) and (matrix := self._build()):
            self._factors = self._factorised(matrix)
        elif iterating > work.budget:
            raise GaveUp(
                f"the iteration on the one-period map did not converge: it would take over {min(periods, 1e6):,.0f} "
                "more periods, as happens when the drive is among modes with next to no loss"
            )

    def _build(self) -> SparseMap | None:
        if not self._matrix and math.isfinite(self._work.building):
            self._matrix = sparse_map_if_it_pays(self.stepper, _MOST_COLUMNS)
            self._work = self._work if self._matrix else self._work._replace(building=math.inf)
        return self._matrix

    def _shifted(self, z: Array, out: Array) -> None:
        """(1 − U/λ) z."""
        self.periods += 1
        np.subtract(z, one_period(self.stepper, self._matrix, z) * (1 / self._multiplier), out=out)

    def _precondition(self, residual: Array, out: Array) -> None:
        out[:] = self._factors(residual.ravel()).reshape(out.shape) if self._factors else residual

    def _factorised(self, matrix: SparseMap) -> Callable[[Array], Array]:
        subdomain, same = self.stepper.subdomain, matrix.same.rows
        blocks = {(0, 0): same, (1, 1): same.conj()} if self.parts == 2 else {(0, 0): same}
        if matrix.mixing:
            blocks |= {(0, 1): matrix.mixing.rows.conj(), (1, 0): matrix.mixing.rows}
        shape = (self.parts * same.shape[0], self.parts * same.shape[1])
        rows = sp.eye_array(*shape, k=self.parts * subdomain.first, format="csr", dtype=complex)
        for (row, column), block in blocks.items():
            entries = block.tocoo()
            kept = abs(entries.data) > self._dropped * matrix.gain
            places = self.parts * entries.row[kept] + row, self.parts * entries.col[kept] + column
            rows = rows - sp.csr_array((entries.data[kept] / self._multiplier, places), shape=shape)
        note("steps", "factors of the sparse map")
        try:
            return self._backend.factorise(rows, "map_")
        except ZeroDivisionError:
            raise GaveUp("the one-period map is singular at the drive's frequency") from None
