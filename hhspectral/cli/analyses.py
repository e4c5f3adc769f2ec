"""Turning the listed analyses into commands, each alone and under ``sweep``. No solver is imported until one runs."""

from functools import cached_property
from typing import Any

import click

from . import options
from .commands import ANALYSES
from .commands.command import Analysis


def commands() -> list[click.Command]:
    swept = click.Group(
        "sweep",
        [_Command(analysis, swept=True) for analysis in ANALYSES if not (analysis.resumable or analysis.takes_over)],
        help="Any analysis over any parameters, as in: sweep steady --over gamma=0.05:0.2:4.\n\n"
        "It uses all cores, or all ranks under mpirun. With --out, the same command resumes after an interruption.",
    )
    return [*(_Command(analysis, swept=False) for analysis in ANALYSES), swept]


class _Command(click.Command):
    """Its options are made when they are first needed, since a run uses those of one command alone."""

    def __init__(self, analysis: Analysis, *, swept: bool) -> None:
        super().__init__(analysis.name, callback=self._run, help=analysis.help, short_help=analysis.help.split(". ")[0])
        del self.params
        self._analysis, self._swept = analysis, swept
        self._flags = [
            *analysis.flags,
            *options.OPERATING * analysis.linearises,
            *[options.WORKERS, options.RESTART] * (swept or analysis.resumable),
        ]

    @cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        analysis, swept, flags = self._analysis, self._swept, self._flags
        parameters: list[click.Parameter] = [flag.option() for flag in flags]
        if swept or analysis.takes_over:
            words = "A parameter or a key of the model file, with START:STOP:COUNT or a list. Repeat for more axes."
            words = words if swept or analysis.resumable else "A parameter or a key of the model file, with START:STOP."
            if analysis.takes_values:
                words = "A parameter or a key of the model file, with START:STOP:COUNT or a list."
            parameters.insert(
                0, click.Option(["--over"], multiple=True, required=True, metavar="NAME=VALUES", help=words)
            )
        if swept:
            parameters.append(
                click.Option(["--keep"], multiple=True, metavar="VARIABLE", help="Keep only these variables.")
            )
        elif analysis.extra:
            parameters.append(analysis.extra.flag.option())
        words = "Print the methods that would be tried, with their costs, and solve nothing."
        parameters.append(click.Option(["--explain"], is_flag=True, help=words))
        return parameters + options.output_options() + options.model_options({flag.name for flag in flags})

    def _run(self, **given: Any) -> None:
        from . import running

        running.run(self._analysis, self._flags, given, swept=self._swept)
