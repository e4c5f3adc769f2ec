"""Running an analysis as a command line asks."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import click
import xarray as xr

import hhspectral as hh

from .. import backends
from ..core.results import stating_units
from ..errors import InputError, InstabilityWarning
from ..io.atomic import check_writable
from ..models.kinds.model import network_of
from ..planning.explanation import explanation_of
from . import options
from .commands.command import Analysis
from .json_output import MOST_JSON_VALUES
from .output import Output
from .source import Source, source_from

# Giving one of a pair on the command line sets aside the file's other one.
_RIVALS = {"detuning": "frequency", "frequency": "detuning", "pump": "drive", "drive": "pump"}


def run(analysis: Analysis, flags: list[options.Flag], given: dict[str, Any], *, swept: bool) -> None:
    extra = given.pop(analysis.extra.flag.name, None) if analysis.extra else None
    is_explained = given.pop("explain")
    output = Output.taken_from(given, given["model"], extra)
    writes = swept or "out" in inspect.signature(analysis.function).parameters or analysis.resumable

    def compute() -> tuple[xr.Dataset, Any]:
        source = source_from(given)
        output.check()  # again, now that the model's own files are known
        ranges = [
            each.replace(":", ",") if each.count(":") == 1 and not (swept or analysis.resumable) else each
            for each in given.get("over", ())
        ]
        model, axes = source.swept(tuple(ranges)) if ranges else (source.model, {})
        arguments = {flag.name: flag.value(source, given[flag.name]) for flag in flags if given[flag.name] is not None}
        _complete(arguments, analysis, source, axes)
        function = _linearising(analysis, arguments, source, axes) if analysis.linearises else analysis.function
        arguments |= ({"out": output.out} if writes and not is_explained else {}) | ({"over": axes} if axes else {})
        if not (swept or extra) and _needs_no_whole_sites(analysis, output, model):
            arguments["gather"] = "own"
        if analysis.extra and extra:
            check_writable(extra, analysis.extra.flag.flag, analysis.extra.kind)
            analysis.extra.check(extra, model)
        with stating_units(source.real_units, source.frequency_unit):
            if swept:
                result = hh.sweep(function, model, keep=given["keep"] or None, **arguments)
            else:
                result = function(model, **arguments)
        if analysis.extra and extra and backends.world().rank == 0:
            analysis.extra.write(result, extra)
        return result, source.model

    if is_explained:
        output.show_plan(lambda: explanation_of(compute))
    else:
        output.deliver(compute, written=writes)


def _needs_no_whole_sites(analysis: Analysis, output: Output, model: Any) -> bool:
    """Under MPI, whether each rank may keep to its own sites: they can write --out together, but not a picture."""
    if backends.world().size == 1 or output.plot or output.csv:
        return False
    takes_it = "gather" in inspect.signature(analysis.function).parameters
    return takes_it and (not output.json or network_of(model).size > MOST_JSON_VALUES)


def _complete(arguments: dict[str, Any], analysis: Analysis, source: Source, axes: dict[str, Any]) -> None:
    """Add what the file and the defaults say, where neither a flag nor a swept axis has spoken."""
    spoken = {*arguments, *axes}
    if not spoken & {"kick", "packet"}:
        for name, key in analysis.from_file.items():
            if key in source.defaults and not spoken & {name, _RIVALS.get(name)}:
                arguments[name] = source.defaults[key]
    if options.RWA in analysis.flags and source.defaults.get("rwa") and "rwa" not in spoken:
        arguments["rwa"] = True
    for name, default in analysis.defaults.items():
        if not {*arguments, *axes} & {name, _RIVALS.get(name)} and (value := default(source.model)) is not None:
            arguments[name] = value
    for name, parameter in list(inspect.signature(analysis.function).parameters.items())[1:]:
        if (
            parameter.default is parameter.empty
            and parameter.kind is parameter.KEYWORD_ONLY
            and name not in {*arguments, *axes, "over"}
        ):
            raise InputError(
                f"give --{name}"
                + f", or {analysis.from_file.get(name)} under [drive] in the model file" * (name in analysis.from_file)
            )
    if for_petsc := click.get_current_context().obj:
        if options.BACKEND not in analysis.flags or arguments.get("backend") == "scipy":
            raise InputError(f"{for_petsc[0]} is an option for PETSc, which this command does not use")
        arguments["backend"] = "petsc"


def _linearising(analysis: Analysis, arguments: dict[str, Any], source: Source, axes: dict[str, Any]) -> Any:
    """The function to call. For a nonlinear model, the file's drive is added to the ``arguments`` as its pump."""
    spoken = {*arguments, *axes}
    if not source.is_nonlinear:
        for flag in options.OPERATING:
            if flag.name in spoken:
                raise InputError(f"{flag.flag} sets the pump of a nonlinear model, and this one is linear")
        return analysis.function
    for key in source.defaults.keys() & {"pump", "drive", "detuning", "frequency", "f", "bias", "guess"}:
        name = f"pump_{key}" if key in ("detuning", "frequency") else key
        if not spoken & {name, "pump_frequency" if key == "detuning" else _RIVALS.get(name)}:
            arguments[name] = source.defaults[key]
    return functools.partial(_about_steady_state, analysis.function)


def _about_steady_state(
    function: Callable[..., xr.Dataset],
    model: Any,
    *,
    pump: Any = None,
    drive: Any = None,
    pump_detuning: Any = None,
    pump_frequency: Any = None,
    f: Any = 1.0,
    bias: Any = None,
    guess: Any = None,
    **rest: Any,
) -> xr.Dataset:
    shared: dict[str, Any] = {name: rest[name] for name in ("check_stability", "backend") if name in rest}
    shared |= {"gather": "own"} if backends.world().size > 1 else {}
    with warnings.catch_warnings():  # the analysis gives its own verdict
        warnings.simplefilter("ignore", InstabilityWarning)
        state = hh.steady_state(
            model,
            pump=pump,
            drive=drive,
            detuning=pump_detuning,
            frequency=pump_frequency,
            f=f,
            bias=bias,
            guess=guess,
            tol=min(rest.get("tol", 1e-6), 1e-6),
            **shared,
        )
    return function(hh.linearised(state), **rest).assign_attrs(branch=state.branch)
