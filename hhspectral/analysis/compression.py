"""A nonlinear device's gain against the power of its signal."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..core import checks, progress
from ..core.accuracy import warn_if_short
from ..core.labels import DECIBELS, FREQUENCY, NUMBER, Dimension
from ..core.progress import watched
from ..core.resources import blas_threads
from ..core.results import result
from ..core.types import Quantity, Site
from ..core.units import angular
from ..errors import AccuracyWarning, ConvergenceError, InputError, warn
from ..models.base.layout import suggestion
from ..models.kinds.device import HasPorts
from ..models.kinds.model import Model, solvable_network
from ..models.views.force import Force
from ..newton.basis import Motion
from ..newton.excitation import Excitation
from ..newton.homotopies import from_guess, onset, polished
from ..newton.path import Point
from ..newton.plans import finding_states
from ..newton.steady import Found, Solver
from ..newton.tones import Tones
from ..questions.existence import reported
from .nonlinear_steady import DRIVE_ARGUMENTS, cause_of_error, drive_attributes, settled_state

_DBM = Dimension("dBm")
# In dB: the steps of power while the gain is flat and once it is not, what counts as flat, and where to stop.
_STRIDE, _STEP, _FLAT, _DEEPEST, _WIDEST = 10.0, 1.5, 2e-3, 3.0, 160.0
_WORK_IN_POINTS = 300


@watched("compression")
def compression(
    model: Model,
    *,
    signal: Quantity,
    power: ArrayLike | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    pump: Site | None = None,
    drive: ArrayLike | None = None,
    detuning: Quantity | None = None,
    frequency: Quantity | None = None,
    f: complex | Quantity = 1.0,
    bias: Mapping[Site, Quantity] | ArrayLike | None = None,
    guess: xr.Dataset | ArrayLike | None = None,
    tol: float = 1e-6,
    check_stability: bool = True,
    method: str = "auto",
    backend: str = "auto",
) -> xr.Dataset:
    """The gain of a nonlinear model with ports, as a signal of the frequency ``signal`` grows from nothing.

    The pump is given as for ``steady_state``; it may also be the model's modulation, or be absent. ``power`` is a list
    in dBm; by default it rises until the gain has fallen by 3 dB. ``input`` and ``output`` are names of ports. By
    default they are the first port, and the one at which a weak signal leaves most strongly.

    Returns
    -------
    ``gain`` and ``output_power`` against ``power``; the ``small_signal_gain``; and ``compression_point``, the power
    that has brought the gain down by 1 dB, or NaN. ``stability`` is that of the pumped state, without the signal.
    """
    arguments, tol, omega = dict(locals()), checks.tolerance(tol), checks.positive("signal", angular(signal, "signal"))
    network = solvable_network(model, "compression", laws=True)
    if not network.laws or not isinstance(model, HasPorts) or not model.ports:
        raise InputError("model must have nonlinear forces and ports: a linear model's gain is that of scattering")
    powers = None if power is None else np.unique(checks.grid("power", power))
    engine, excitation = (
        backends.select_for("compression", arguments),
        Excitation.of(model, **{name: arguments[name] for name in DRIVE_ARGUMENTS}).sounding(),
    )
    solver = Solver(network, engine, tol=tol, method=method, harmonics=None)
    # A state with two tones costs as much as many with one.
    with blas_threads(1), finding_states(solver, check=check_stability, further_points=_WORK_IN_POINTS):
        pumped = settled_state(model, solver, excitation, guess, None, check_stability)
        curve = _Curve(model, solver, excitation, pumped, omega, _port(model, "input", input))
        weakest, waves = curve.weakest()
        leaving = int(np.argmax(abs(waves))) if output is None else _port(model, "output", output)

        def gain(level: float) -> float:
            progress.note("signal at {:.1f} dBm", level)
            return float(20 * np.log10(max(abs(curve.at(level)[leaving]), 1e-20)))

        small, levels = gain(weakest), [weakest]
        try:
            for level in () if powers is None else powers:
                gain(level)
                levels.append(level)
            while powers is None and gain(levels[-1]) > small - _DEEPEST and levels[-1] < weakest + _WIDEST:
                is_flat = abs(gain(levels[-1]) - small) < _FLAT
                gain(level := _STEP * math.floor((levels[-1] + (_STRIDE if is_flat else _STEP)) / _STEP + 1e-9))
                levels = [*(levels[-1:] if is_flat else levels), level]
        except ConvergenceError as error:
            warn(f"the gain was followed only up to {levels[-1]:.4g} dBm: {error}", AccuracyWarning)
        below = next((n for n, level in enumerate(levels) if gain(level) < small - 1), None)
        point = (
            math.nan
            if below is None
            else scipy.optimize.brentq(
                lambda level: gain(level) - small + 1, levels[below - 1], levels[below], xtol=1e-4
            )
        )
    levels = levels[powers is not None :]
    gains, errors = np.array([*map(gain, levels)]), np.array([curve.points[level].error for level in levels])
    if levels:
        warn_if_short(errors, tol, cause_of_error(curve.points[levels[errors.argmax()]]))
    variables = {
        "gain": DECIBELS(("power", gains), "table"),
        "output_power": _DBM(("power", levels + gains)),
        "error": NUMBER(("power", errors), "error"),
        "small_signal_gain": DECIBELS(small),
        "compression_point": _DBM(point, "headline"),
    }
    verdict = (
        reported(pumped.growth, "Weaken the pump") if pumped.growth and check_stability else {"stability": "unchecked"}
    )
    return result(
        "compression",
        model,
        variables,
        {"power": _DBM(np.array(levels), name="signal power")},
        backend=engine.name,
        ranks=engine.comm.size,
        signal=FREQUENCY(omega),
        input=model.port_names[curve.port],
        output=model.port_names[leaving],
        branch=pumped.branch,
        **drive_attributes(excitation, arguments),
        tol=tol,
        error_estimate=errors.max(initial=0),
        **verdict,
    )


def _port(model: HasPorts, field: str, name: Any) -> int:
    names = list(model.port_names)
    if name is not None and str(name) not in names:
        raise InputError(f"{field}: there is no port called {name!r}{suggestion(str(name), names)}")
    return 0 if name is None else names.index(str(name))


class _Curve:
    """Each power is reached from the next lower one, so that the state is the one that a rising signal meets."""

    def __init__(self, model: Any, solver: Solver, pump: Excitation, pumped: Found, omega: float, port: int) -> None:
        self._solver, self._omega, self.port, self._sites = solver, omega, port, model.port_sites
        self._roots = np.array([each.impedance for each in model.ports]) ** -0.5
        old, motion = pumped.problem.tones, pumped.motion
        if not old.is_periodic:
            raise InputError(
                "frequency: the signal is one of two tones, so the pump and the modulation must share a period"
            )
        if old.is_static or not (old.drives or solver.system.norm(motion.x[:, motion.basis.constants :])):
            tones, relabel = Tones(((1, 0),), (0, int(not old.is_static))), np.zeros((2, 2), int)
            motion = motion.on(motion.basis.with_labels([], odd=False))
        else:
            tones, relabel = (
                dataclasses.replace(old, drives=(*old.drives, ((old.drives or [(1, 0)])[0][0], 1))),
                np.eye(2, dtype=int),
            )
        self._pump = dataclasses.replace(pump, frequencies=(*pump.frequencies, omega))
        self._tones, problem = tones, self._problem_for(tones, 0.0)
        if not tones.is_periodic and abs(problem.rates[1]) < 1e-12 * omega:
            raise InputError(
                "signal is at the pump's own frequency, where the gain depends on its phase. Move it a little"
            )
        speed, odd = (
            problem.rates[0] / pumped.problem.rates[0],
            pump.is_odd(solver.system, tones) and (motion.basis.is_odd or not solver.system.norm(motion.x)),
        )
        motion = motion.relabelled(relabel, odd=False, speed=speed)
        motion = solver.odd_if_it_is(motion) if odd else motion
        self._start = motion.on(motion.basis | solver.first_basis(problem, odd=odd))
        #: By power.
        self.points: dict[float, Point] = {}

    def weakest(self) -> tuple[float, Any]:
        """A power at which the device is linear, and the waves that leave there."""
        problem, basis, system = self._problem_for(self._tones, 0.0), self._start.basis, self._solver.system
        shape = np.zeros_like(self._start.x)
        shape[:, basis.place(self._tones.drives[-1])] = 1 / system.scale / math.sqrt(system.network.size)
        speed = self._omega * onset(problem, Motion(basis, shape)) / math.sqrt(system.comm.sum(system.masses.sum()))
        level = (
            _STRIDE * math.floor(10 * math.log10(2e3 * (speed * self._roots[self.port]) ** 2) / _STRIDE) - 2 * _STRIDE
        )
        for _ in range(8):
            above, level = self.at(level), level - _STRIDE
            if np.linalg.norm(above - self.at(level)) < 10 * self._solver.tol * np.linalg.norm(above):
                break
        return level, self.at(level)

    def at(self, level: float) -> Any:
        """The waves that leave, over the one that enters."""
        amplitude, solver = math.sqrt(10 ** (level / 10) / 2e3), self._solver
        if level not in self.points:
            lower = max((each for each in self.points if each < level), default=None)
            problem, start = (
                self._problem_for(self._tones, amplitude),
                self._start if lower is None else self.points[lower].place.motion,
            )
            self.points[level] = polished(problem, from_guess(problem, start, solver.solving), solver.solving)
        motion = self.points[level].place.motion
        system, x = solver.system, np.zeros(len(self._sites), complex)
        is_own = (self._sites >= system.first) & (self._sites < system.last)
        x[is_own] = motion.x[self._sites[is_own] - system.first, motion.basis.place(self._tones.drives[-1])]
        x = system.comm.sum(x)
        return -1j * self._omega * self._roots * x / amplitude - (np.arange(len(x)) == self.port)

    def _problem_for(self, tones: Tones, amplitude: float) -> Any:
        force = Force(self._sites[[self.port]], np.array([2 * amplitude * self._roots[self.port] + 0j]), None)
        return dataclasses.replace(self._pump, forces=(*self._pump.forces, force)).problem(self._solver.system, tones)
