"""Turning the listed analyses into commands, each alone and under ``sweep``."""

import inspect
from typing import Any

import click
import xarray as xr

from .. import backends
from ..core.results import stating_units
from ..errors import InputError
from ..io.atomic import check_writable
from ..sweeps.grid import sweep
from . import options
from .commands import ANALYSES
from .commands.command import Analysis
from .output import Output, output_options
from .source import Source

# Giving one of a pair on the command line sets aside the file's other one.
_RIVALS = {"detuning": "frequency", "frequency": "detuning", "pump": "drive", "drive": "pump"}


def commands() -> list[click.Command]:
    swept = click.Group(
        "sweep",
        [_command(analysis, swept=True) for analysis in ANALYSES if not analysis.resumable],
        help="Any analysis over any parameters, as in: sweep steady --over gamma=0.05:0.2:4.\n\n"
        "It uses all cores, or all ranks under mpirun. With --out, the same command resumes after an interruption.",
    )
    return [*(_command(analysis, swept=False) for analysis in ANALYSES), swept]


def _command(analysis: Analysis, *, swept: bool) -> click.Command:
    flags = [*analysis.flags, *[options.WORKERS, options.RESTART] * (swept or analysis.resumable)]
    parameters: list[click.Parameter] = [flag.option() for flag in flags]
    if swept or analysis.takes_over:
        words = "A parameter or a key of the model file, with START:STOP:COUNT or a list. Repeat for more axes."
        parameters.insert(0, click.Option(["--over"], multiple=True, required=True, metavar="NAME=VALUES", help=words))
    if swept:
        parameters.append(
            click.Option(["--keep"], multiple=True, metavar="VARIABLE", help="Keep only these variables.")
        )
    elif analysis.extra:
        parameters.append(analysis.extra.flag.option())

    def run(**given: Any) -> None:
        extra = given.pop(analysis.extra.flag.name, None) if analysis.extra else None
        output = Output.taken_from(given, given["model"], extra)
        writes = swept or "out" in inspect.signature(analysis.function).parameters or analysis.resumable

        def compute() -> tuple[xr.Dataset, Any]:
            source = options.source_from(given)
            output.check()  # again, now that the model's own files are known
            model, axes = source.swept(given["over"]) if "over" in given else (source.model, {})
            arguments = {
                flag.name: flag.value(source, given[flag.name]) for flag in flags if given[flag.name] is not None
            }
            _complete(arguments, analysis, source, axes)
            arguments |= ({"out": output.out} if writes else {}) | ({"over": axes} if axes else {})
            if analysis.extra and extra:
                check_writable(extra, analysis.extra.flag.flag, analysis.extra.kind)
                analysis.extra.check(extra, model)
            with stating_units(source.real_units):
                if swept:
                    result = sweep(analysis.function, model, keep=given["keep"] or None, **arguments)
                else:
                    result = analysis.function(model, **arguments)
            if analysis.extra and extra and backends.world().rank == 0:
                analysis.extra.write(result, extra)
            return result, source.model

        output.deliver(compute, written=writes)

    parameters += output_options() + options.model_options({flag.name for flag in flags})
    return click.Command(
        analysis.name,
        callback=run,
        params=parameters,
        help=analysis.help,
        short_help=analysis.help.split(". ")[0],
    )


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
            raise InputError(f"give --{name}, or its range under [drive] in the model file")
    if for_petsc := click.get_current_context().obj:
        if options.BACKEND not in analysis.flags or arguments.get("backend") == "scipy":
            raise InputError(f"{for_petsc[0]} is an option for PETSc, which this command does not use")
        arguments["backend"] = "petsc"
