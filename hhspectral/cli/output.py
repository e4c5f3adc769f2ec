"""What every command does with its result."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import xarray as xr

from .. import backends
from ..core.attempts import log
from ..core.interrupts import take_partial
from ..errors import HHSpectralError, HHSpectralWarning, InputError
from ..io.atomic import check_writable
from ..io.csv_export import write_csv
from ..io.kinds import RESULT, TABLE
from ..io.netcdf import write_result
from ..planning.explanation import Explanation
from ..plotting import plot
from .advice import flags_of, with_flags
from .json_output import as_json, plan_as_json
from .summary import as_text


@dataclass
class Output:
    json: bool = False
    out: str | None = None
    csv: str | None = None
    plot: str | None = None
    verbose: bool = False
    csv_units: bool = False

    @classmethod
    def taken_from(cls, flags: dict[str, Any], model_path: str | None, *others: str | None) -> "Output":
        """Remove the output flags from ``flags``, and check the destinations before any work is done."""
        output = cls(**{name: flags.pop(name) for name in cls.__dataclass_fields__ if name in flags})
        if output.csv_units and not output.csv:
            raise InputError("--csv-units goes with --csv FILE.csv")
        named = [Path(path).resolve() for path in (model_path, output.out, output.csv, output.plot, *others) if path]
        if len(set(named)) < len(named):
            raise InputError(
                "two outputs, or an output and the model, have the same file name; one would overwrite the other"
            )
        output.check()
        return output

    def check(self) -> None:
        backends.world().on_rank(0, self._check)

    def deliver(self, compute: Callable[[], tuple[xr.Dataset, Any]], *, written: bool = False) -> None:
        """``compute`` gives the result and its model. ``written`` says that it writes ``out`` itself."""
        with _in_words_of_the_command() as notes:
            try:
                with _logging(self.verbose and backends.world().rank == 0):
                    result, model = compute()
            except KeyboardInterrupt as interrupt:
                if (part := take_partial(interrupt)) is not None:  # it says itself that it is incomplete
                    with suppress(HHSpectralError, OSError):  # Ctrl-C also ends the reader of a pipe
                        self._hand_over(part, None, notes, written=written)
                raise
            self._hand_over(result, model, notes, written=written)

    def show_plan(self, explain: Callable[[], Explanation]) -> None:
        with _in_words_of_the_command() as notes:
            plan = explain()
        if backends.world().rank == 0:
            flags = flags_of(click.get_current_context().command)
            click.echo(plan_as_json(plan, notes) if self.json else with_flags(str(plan), flags))

    def _hand_over(self, result: xr.Dataset, model: Any, notes: list[str], *, written: bool) -> None:
        comm = backends.world()
        if self.out and not written:
            write_result(result, self.out, comm)
        if comm.rank == 0:
            click.echo(as_json(result, notes) if self.json else as_text(result, model, verbose=self.verbose))
            if self.csv:
                write_csv(result, self.csv, units=self.csv_units)
            if self.plot:
                plot(result, self.plot)

    def _check(self) -> None:
        for name, kind in (("out", RESULT), ("csv", TABLE)):
            if getattr(self, name):
                check_writable(getattr(self, name), f"--{name}", kind)
        if self.plot:
            from ..plotting.style import check_picture_name

            check_picture_name(self.plot)


@contextmanager
def _in_words_of_the_command() -> Iterator[list[str]]:
    """Warnings and errors name flags in place of arguments. Each warning is printed once, and kept in the list."""
    notes, flags = list[str](), flags_of(click.get_current_context().command)

    def note(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in notes:
            notes.append(str(message))
            if backends.world().rank == 0:
                click.echo(f"warning: {with_flags(str(message), flags)}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", HHSpectralWarning)
        warnings.showwarning = note
        try:
            yield notes
        except HHSpectralError as error:
            error.args = (with_flags(str(error), flags),)
            raise


@contextmanager
def _logging(is_wanted: bool) -> Iterator[None]:
    """Each method, as it is begun and as it ends, on the standard error."""
    handler, level = logging.StreamHandler(), log.level
    if is_wanted:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
