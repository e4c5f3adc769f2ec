"""What every command does with its result."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import xarray as xr

from .. import backends
from ..errors import HHSpectralWarning, InputError
from ..io.atomic import check_writable
from ..io.csv_export import write_csv
from ..io.kinds import RESULT, TABLE
from ..io.netcdf import write_result
from ..plotting import plot
from .summary import as_json, as_text


def output_options() -> list[click.Option]:
    return [
        click.Option(["--json", "json"], is_flag=True, help="Print JSON in place of the summary."),
        click.Option(["--out"], metavar="FILE.nc", help="Write the result as NetCDF."),
        click.Option(["--csv"], metavar="FILE.csv", help="Write the main table."),
        click.Option(["--plot"], metavar="FILE.png", help="Draw the result (.png, .pdf or .svg)."),
    ]


@dataclass
class Output:
    json: bool = False
    out: str | None = None
    csv: str | None = None
    plot: str | None = None

    @classmethod
    def taken_from(cls, flags: dict[str, Any], model_path: str | None, *others: str | None) -> "Output":
        """Remove the output flags from ``flags``, and check the destinations before any work is done."""
        output = cls(**{name: flags.pop(name) for name in ("json", "out", "csv", "plot") if name in flags})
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
        comm, notes = backends.world(), list[str]()

        def note(message: Any, *_: Any, **__: Any) -> None:
            if str(message) not in notes:
                notes.append(str(message))
                if comm.rank == 0:
                    click.echo(f"warning: {message}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", HHSpectralWarning)
            warnings.showwarning = note
            result, model = compute()
            if self.out and not written:
                write_result(result, self.out, comm)
            if comm.rank == 0:
                click.echo(as_json(result, notes) if self.json else as_text(result, model))
                if self.csv:
                    write_csv(result, self.csv)
                if self.plot:
                    plot(result, self.plot)

    def _check(self) -> None:
        for name, kind in (("out", RESULT), ("csv", TABLE)):
            if getattr(self, name):
                check_writable(getattr(self, name), f"--{name}", kind)
        if self.plot:
            from ..plotting.style import check_picture_name

            check_picture_name(self.plot)
