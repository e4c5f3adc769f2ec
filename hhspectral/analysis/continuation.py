"""Nonlinear steady states against a parameter, with their stability and bifurcations."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import backends
from ..backends import ALONE
from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.attempts import recording
from ..core.cleanup import cleaning_up
from ..core.failures import guarded
from ..core.interrupts import attach_partial
from ..core.labels import FREQUENCY, NUMBER, RATE, Dimension
from ..core.progress import aside, is_wanted
from ..core.resources import blas_threads
from ..core.types import Gather, PathName, Quantities, Quantity, Site
from ..core.units import angular, in_si
from ..errors import AccuracyWarning, InputError, InstabilityWarning, warn
from ..io.netcdf import write_result
from ..models.base.description import Describable
from ..models.base.layout import suggestion
from ..models.kinds.derived import gathered
from ..models.kinds.model import Model, model_with, parameters_of, solvable_network
from ..newton.bifurcations import KINDS, Record
from ..newton.branches import Setting, Tracer
from ..newton.excitation import Excitation
from ..newton.plans import finding_states
from ..newton.steady import Solver
from ..newton.stored import guessed, tone_labels, tone_variables, variables_of
from ..newton.system import System
from ..newton.tones import Tones
from .delivery import Delivery
from .nonlinear_steady import DRIVE_ARGUMENTS, cause_of_error, drive_attributes

_FREQUENCIES, _STRENGTHS = ("frequency", "detuning"), ("f", "bias")
_SECONDS_BETWEEN_SAVES = 30.0


@guarded
@recording()
@cleaning_up()
def continuation(
    model: Model | Callable[..., Model],
    *,
    over: Mapping[str, Sequence[Quantity]],
    pump: Site | None = None,
    drive: ArrayLike | None = None,
    detuning: Quantities | None = None,
    frequency: Quantities | None = None,
    f: complex | Quantities = 1.0,
    bias: Mapping[Site, Quantity] | ArrayLike | None = None,
    guess: xr.Dataset | ArrayLike | None = None,
    subharmonic: int | None = None,
    switch: int = 2,
    step: float = 0.02,
    most_points: int = 5000,
    tol: float = 1e-6,
    harmonics: int | tuple[int, int] | None = None,
    check_stability: bool = True,
    method: str = "auto",
    backend: str = "auto",
    progress: bool | None = None,
    out: PathName | None = None,
    gather: Gather = None,
) -> xr.Dataset:
    """Follow the steady states of a nonlinear model through a range of one parameter, round any folds.

    It starts from rest at both ends of the range; or with a ``guess``, from that at the first. The options that are not
    listed here are those of ``steady_state``. If it stops early, it warns and returns what it has. After Ctrl-C,
    what it has is written to ``out``, and is the attribute ``partial`` of the ``KeyboardInterrupt``.

    Parameters
    ----------
    model
        A model, or a function that builds one from keyword arguments.
    over
        ``{name: (start, stop)}``. The name is a parameter of the model, such as "cubic" or "w"; or "frequency",
        "detuning" or "f" of the drive, and with two drives of the second; or "bias", a factor on the given one.
    switch
        How many times in a row to take the branch that leaves a branch point or a period doubling.
    step
        The largest share of the range between two points. An unstable stretch that is shorter may be missed.
    progress
        Count the points; by default, on a terminal.
    out
        A NetCDF file, which is also brought up to date twice a minute.
    gather
        False leaves out of the result, but not of the file, what has a value for each point and site. With "own",
        those variables hold only this rank's sites.

    Returns
    -------
    Along ``point``: the parameter, ``branch``, ``stable``, ``stability``, ``growth_rate``, ``bifurcation``, ``error``,
    and the variables of ``steady_state``. ``fold``, ``branch_point``, ``period_doubling`` and ``torus`` hold the
    parameter's value at each of those. ``isel(point=n)`` is a state for ``linearised``, ``evolve`` or a ``guess``.
    """
    arguments, tol = dict(locals()), checks.tolerance(tol)
    switch, most_points = (
        checks.integer("switch", switch, minimum=0),
        checks.integer("most_points", most_points, minimum=2),
    )
    if not 0 < (step := checks.real("step", step)) <= 0.2:
        raise InputError(f"step is a share of the range, above 0 and up to 0.2, not {step:g}")
    varied = _Varied(model, over, {name: arguments[name] for name in DRIVE_ARGUMENTS})
    first = varied.model_at(varied.span[0])
    network, engine = solvable_network(first, "continuation", laws=True), backends.select_for("continuation", arguments)
    if network.degree == 1:
        raise InputError("model: continuation is for oscillators, and not for CoupledModes")
    delivery = Delivery(first, engine.comm, True if gather is None else gather, out)
    solver, saved = Solver(network, engine, tol=tol, method=method, harmonics=harmonics), [time.monotonic()]
    setting = varied.settings(solver)
    rates = [each.excitation.rates_in(each.system) for each in map(setting, (sum(varied.span) / 2, *varied.span))]
    tones, start = guessed(
        first,
        solver.system,
        solver.ranks,
        Tones.of(*rates[0], *((each, w or rates[0][1]) for each, w in rates[1:])),
        guess,
        subharmonic,
    )

    def dataset(by: Delivery, stopped: str = "") -> xr.Dataset:
        attrs = {"backend": engine.name, "ranks": engine.comm.size, "method": solver.solving.jacobians.method_used}
        return _dataset(first, by, varied, tracer, tones, stopped=stopped or "; ".join(tracer.gaps), tol=tol, **attrs)

    def on_point(value: float) -> None:
        bar.set_postfix_str(f"{varied.name} = {value:.6g}, branch {len(tracer.branches) - 1}", refresh=False)
        bar.update()
        if out is not None and engine.comm.max(time.monotonic() - saved[0]) > _SECONDS_BETWEEN_SAVES:
            dataset(Delivery(first, engine.comm, "own" if engine.comm.size > 1 else True, out), "it was still running")
            saved[0] = time.monotonic()

    tracer = Tracer(
        solver,
        setting,
        varied.span,
        step=step,
        most_points=most_points,
        check_stability=check_stability,
        on_point=on_point,
    )
    shown = engine.comm.rank == 0 and is_wanted(progress)
    states = finding_states(solver, check=check_stability, further_points=3 / step)
    try:
        with blas_threads(1), aside(), states, tqdm(disable=not shown, unit=" points", leave=False) as bar:
            tracer.trace(tones, start, switch)
            for record in (each for branch in tracer.branches for each in branch[:: max(len(branch) // 8, 1)]):
                record.state.check_derivatives()
    except KeyboardInterrupt as interrupt:
        if tracer.branches and engine.comm.size == 1:  # ranks are interrupted at different places
            tracer.gaps.append("it was interrupted")
            attach_partial(interrupt, part := dataset(Delivery(first, engine.comm, True)))
            if out is not None:
                write_result(part, out)
        raise
    curve = dataset(delivery)
    if tracer.gaps:
        warn(f"the continuation is not complete: {curve.stopped}. The result holds what was found", AccuracyWarning)
    worst = max((each.point for branch in tracer.branches for each in branch), key=lambda point: point.error)
    warn_if_short(curve["error"].values, tol, cause_of_error(worst, harmonics))
    if undecided := [each.growth for branch in tracer.branches for each in branch if _verdict(each) == "undecided"]:
        warn(f"at {len(undecided)} points, {undecided[0].doubt}", InstabilityWarning)  # type: ignore[union-attr]
    return curve


class _Varied:
    """The parameter, and what it changes."""

    def __init__(self, model: Any, over: Any, drive: dict[str, Any]) -> None:
        if not isinstance(over, Mapping) or len(over) != 1:
            raise InputError('over must name one parameter and its range, such as {"frequency": (0.7, 1.8)}')
        ((self.name, ends),), self._model, self.drive = over.items(), model, drive
        known = [*parameters_of(model)]
        is_built = callable(model) and not isinstance(model, Describable)
        self.varies = "the drive" if self.name not in known else "a function" if is_built else "the model"
        if self.name not in (names := [*known, *_FREQUENCIES, *_STRENGTHS]):
            raise InputError(
                f"over: {self.name} is no parameter{suggestion(str(self.name), names) or ' of ' + ', '.join(names)}"
            )
        self.is_frequency, field = self.name.split(".")[-1] in (*_FREQUENCIES, "w", "omega0"), f"over: {self.name}"
        start, stop = (
            angular(end, field) if self.is_frequency else in_si(field, end)
            for end in checks.pair(field, ends, "(start, stop)")
        )
        if start == stop:
            raise InputError(f"{field} must have two different ends")
        if self.varies == "the drive" and self.name == "bias" and drive["bias"] is None:
            raise InputError("over: bias is a factor on the argument bias, so give that too")
        self.span, self._fixed = (start, stop), model() if is_built and self.varies == "the drive" else model

    def model_at(self, value: float) -> Model:
        return self._fixed if self.varies == "the drive" else model_with(self._model, {self.name: value})

    def settings(self, solver: Solver) -> Callable[[float], Setting]:
        def setting(value: float) -> Setting:
            model = self.model_at(value)
            if self.varies == "the drive":
                return Setting(solver.system, self.excitation_at(value))
            model = model if solver.system.comm.size > 1 else gathered(model)
            system = System(solvable_network(model, "continuation", laws=True), solver.system.comm)
            return Setting(system, Excitation.of(model, **self.drive).sounding())

        return setting

    def excitation_at(self, value: float) -> Excitation:
        """Where the drive is what varies."""
        given = self._unit_excitation
        if self.name == "bias":
            return dataclasses.replace(given, bias=None if given.bias is None else value * given.bias)
        *others, force = given.forces
        if self.name == "f":
            return dataclasses.replace(given, forces=(*others, dataclasses.replace(force, values=value * force.values)))
        frequency = checks.positive("frequency", value + (force.origin if self.name == "detuning" else 0))  # type: ignore[operator]
        return dataclasses.replace(given, frequencies=(*given.frequencies[:-1], frequency))

    @cached_property
    def _unit_excitation(self) -> Excitation:
        if self.name == "bias":
            return Excitation.of(self._fixed, **self.drive).sounding()
        old, value = self.drive[self.name], 1.0 if self.name == "f" else self.span[0]
        is_pair = max(np.size(self.drive[name]) for name in _FREQUENCIES) == 2
        given = Excitation.of(
            self._fixed,
            ALONE,
            **self.drive | {self.name: [old[0] if np.ndim(old) else old, value] if is_pair else value},
        )
        if not given.forces:
            raise InputError(f"over: {self.name} needs a drive: give pump or drive, and its frequency")
        return given


def _verdict(record: Record) -> str:
    """At a bifurcation the growth rate is zero, to rounding."""
    if record.growth is None:
        return "unchecked"
    is_marginal = record.event or record.is_shared
    return "marginal" if is_marginal and record.state.tones.is_periodic else record.growth.verdict


def _dataset(
    model: Model, delivery: Delivery, varied: _Varied, tracer: Tracer, tones: Tones, **attrs: Any
) -> xr.Dataset:
    records = [each for branch in tracer.branches for each in branch]
    states, verdicts = [each.state for each in records], np.array([*map(_verdict, records)], object)
    values = np.array([(each.point.best or each.point.place).parameter for each in records])
    events, errors = (
        np.array([each.event for each in records], object),
        np.array([each.point.error for each in records]),
    )
    dimension = FREQUENCY if varied.is_frequency else Dimension("force") if varied.name == "f" else NUMBER
    variables, coords = variables_of(states, "point")
    variables = {
        "branch": ("point", np.repeat(np.arange(len(tracer.branches)), [*map(len, tracer.branches)])),
        **variables,
        "stable": NUMBER(("point", verdicts == "stable"), "table"),
        "stability": ("point", verdicts),
        "growth_rate": RATE(("point", [each.growth_rate for each in records])),
        "bifurcation": ("point", events),
        "error": NUMBER(("point", errors), "error"),
        **tone_variables(states, "point"),
    }
    for kind, name in ((kind, kind.replace(" ", "_")) for kind in KINDS):
        variables[name] = dimension((f"{name}_number", values[events == kind]))
    fixed = (
        Excitation.of(model, **varied.drive) if varied.varies != "the drive" else varied.excitation_at(varied.span[0])
    )
    drive = drive_attributes(fixed, varied.drive)
    if varied.varies == "the drive":
        moving = ("second_frequency",) if len(fixed.forces) == 2 else _FREQUENCIES
        drive = {
            name: value
            for name, value in drive.items()
            if name not in (moving if varied.is_frequency else [varied.name])
        }
    return delivery.result(
        "continuation",
        variables,
        coords | {"point": np.arange(len(records)), varied.name: dimension(("point", values))},
        over=varied.name,
        varies=varied.varies,
        **drive,
        tone_labels=tone_labels(tones),
        error_estimate=errors.max(),
        **attrs,
    )
