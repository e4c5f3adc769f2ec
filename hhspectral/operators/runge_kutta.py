"""The classical fourth-order Runge-Kutta method, as the paper uses it, on the Taylor integrator's tables."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .propagator import Propagator
from .simd import Lanes, kernel
from .taylor_kernels import Entries, Workspace, expand_coefficients, next_term


class RungeKutta:
    """Has the interface of ``Propagator``, for one or two columns."""

    def __init__(self, tables: Propagator, steps: int) -> None:
        if not tables.equation.diagonal_lead:
            raise InputError('method="rk4" needs a diagonal mass; the default method takes any')
        self._tables, self.steps = tables, steps

    def advance(
        self, state: Array, start: float, stop: float, *, drive: Array | None = None, frequency: float = 0.0
    ) -> Array:
        tables, (degree, _, width) = self._tables, state.shape
        steps = max(1, round((stop - start) / tables.equation.period * self.steps))
        step = (stop - start) / steps
        # The rate of change is the first Taylor term; it needs the coefficients and the mass's slope.
        work = tables.workspace(degree + 1, width, depth=2, driven=drive is not None)
        if drive is not None:
            work.force[:] = drive.real, drive.imag
        units = np.array([1, step])[:degree, None, None]
        moved = np.ascontiguousarray(state * units)
        _steps(*tables.tables, start, step, steps, frequency, work, moved.reshape(-1), (0,) * width)
        return moved / units


@kernel
def _steps(
    static: Entries,
    modulated: Entries,
    rates: Array,
    lead: Array,
    degree: int,
    start: float,
    step: float,
    steps: int,
    frequency: float,
    work: Workspace,
    state: Array,
    lanes: Lanes,
) -> None:
    """``state`` is q and then h·q', so h times its rate of change is the series moved down by one."""
    series, size = work.series.reshape(-1), len(state) // degree
    change, total = np.zeros(len(state)), np.empty(len(state))
    expand_coefficients(modulated, rates, lead, degree, start, step, work)
    for count in range(steps):
        for stage, (part, weight) in enumerate(((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))):
            time = start + (count + part) * step
            if stage % 2:
                expand_coefficients(modulated, rates, lead, degree, time, step, work)
            for i in range(len(state)):
                series[i] = state[i] + part * change[i]
            next_term(
                static,
                modulated,
                degree,
                0,
                step,
                2 * np.exp(-1j * frequency * time),
                work,
                lanes,
                0,
                len(lead),
            )
            for power in range(1, degree + 1):
                source, target = (
                    series[power * size : (power + 1) * size],
                    change[(power - 1) * size : power * size],
                )
                for i in range(size):
                    target[i] = power * source[i]
            for i in range(len(state)):
                total[i] = (total[i] if stage else state[i]) + weight * change[i]
        for i in range(len(state)):
            state[i] = total[i]
