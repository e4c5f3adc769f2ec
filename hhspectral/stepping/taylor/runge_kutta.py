"""The classical fourth-order Runge-Kutta method, as the paper uses it, on the Taylor integrator's tables."""

import math

import numpy as np

from ...core.arrays import Array
from ...errors import InputError
from ...kernels.runge_kutta import runge_kutta_steps
from ...kernels.taylor import Workspace
from .propagator import DENSE_MASS_SITES, Propagator


class RungeKutta:
    """Has the interface of ``Propagator``, for one or two columns."""

    def __init__(self, tables: Propagator, steps: int) -> None:
        if not tables.equation.diagonal_lead and tables.equation.size > DENSE_MASS_SITES:
            raise InputError(
                f'beyond {DENSE_MASS_SITES} sites, method="rk4" needs a diagonal mass; the default takes any'
            )
        self._tables, self.steps = tables, steps

    def advance(
        self, state: Array, start: float, stop: float, *, drive: Array | None = None, frequency: float = 0.0
    ) -> Array:
        tables, (degree, _, width) = self._tables, state.shape
        steps = max(1, math.ceil((stop - start) / tables.equation.period * self.steps - 1e-6))
        step = (stop - start) / steps
        # The rate of change is the first Taylor term; it needs the coefficients and the mass's slope.
        work = tables.workspace(degree + 1, width, depth=2, driven=drive is not None)
        if drive is not None:
            work.force[:] = drive.real, drive.imag
        units = np.array([1, step])[:degree, None, None]
        moved = np.ascontiguousarray(state * units)
        if tables.subdomain.comm.size > 1:
            for number in range(steps):
                moved = self._shared_step(moved, work, start + number * step, step, frequency)
            return moved / units
        for time, count in tables.batches(start, step, steps):
            inverses = tables.inverse_masses(time, step / 2, 2 * count + 1)
            runge_kutta_steps(
                *tables.tables, time, step, count, frequency, inverses, work, moved.reshape(-1), (0,) * width
            )
        return moved / units

    def _shared_step(self, state: Array, work: Workspace, time: float, step: float, frequency: float) -> Array:
        """The kernel's step, but that it stops at each stage for the ghosts."""
        trial, total = work.series[:-1, : state.shape[1]], state.copy()
        trial[...] = state
        for now, following, weight in ((0.0, 0.5, 1 / 6), (0.5, 0.5, 1 / 3), (0.5, 1.0, 1 / 3), (1.0, 0.0, 1 / 6)):
            rate = self._tables.rate(work, time + now * step, step, frequency)
            total += weight * rate
            np.add(state, following * rate, out=trial)
        return total
