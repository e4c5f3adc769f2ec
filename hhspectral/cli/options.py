"""Flags that several commands share, and how their text becomes arguments of the library."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import hhspectral as hh

from ..core.backend_options import NAMES
from ..errors import InputError
from .lattice_flags import LATTICE_FLAGS

if TYPE_CHECKING:
    from .source import Source


@dataclass(frozen=True)
class Flag:
    """``name`` is the library's argument. ``kind`` is a click type, bool, or a function of (source, flag, text)."""

    name: str
    kind: Any
    help: str
    metavar: str | None = None
    spelt: str | None = None

    @property
    def flag(self) -> str:
        return self.spelt or f"--{self.name.replace('_', '-')}"

    @property
    def _needs_source(self) -> bool:
        return isinstance(self.kind, Callable) and not isinstance(self.kind, type | click.ParamType)  # type: ignore[arg-type]

    def option(self) -> click.Option:
        if self.kind is bool:
            return click.Option([self.flag, self.name], is_flag=True, default=None, help=self.help)
        return click.Option(
            [self.flag, self.name],
            type=str if self._needs_source else self.kind,
            help=self.help,
            metavar=self.metavar,
        )

    def value(self, source: Source, given: Any) -> Any:
        return self.kind(source, self.flag, given) if self._needs_source else given


def frequency(source: Source, flag: str, text: str) -> float:
    return source.frequency(flag, text)


def frequencies(source: Source, flag: str, text: str) -> Any:
    return np.array(source.values(flag, text, frequencies=True))


def one_or_many(source: Source, flag: str, text: str) -> Any:
    return frequencies(source, flag, text) if ":" in text or "," in text else frequency(source, flag, text)


def numbers(source: Source, flag: str, text: str) -> Any:
    return source.values(flag, text)


def number_or_many(source: Source, flag: str, text: str) -> Any:
    values = source.values(flag, text)
    return values if ":" in text or "," in text else values[0]


def place(source: Source, _: str, text: str) -> Any:
    return source.place(text)


def places(source: Source, flag: str, text: str) -> list[Any]:
    return [place(source, flag, each) for each in text.split(";")]


def strengths(source: Source, flag: str, text: str) -> Any:
    return source.strengths(flag, text)


def biases(source: Source, flag: str, text: str) -> Any:
    return source.biases(flag, text)


def saved(_: Source, __: str, path: str) -> Any:
    return hh.load(path)


def window(source: Source, flag: str, text: str) -> Any:
    if len(ends := source.values(flag, text.replace(":", ","))) > 2:
        raise InputError(f"{flag} must be N or LOW,HIGH, not {text!r}")
    return ends[0] if len(ends) == 1 else ends


def corners(_: Source, flag: str, text: str) -> Any:
    try:
        return [[np.pi * float(part) for part in corner.split(",")] for corner in text.split(";")]
    except ValueError:
        raise InputError(f'{flag} must be corners in units of π, such as "0,0;1,0;1,1", not {text!r}') from None


RANGE = "START:STOP:COUNT"
PUMP = Flag("pump", place, "The driven site: X,Y on a lattice (default: the centre), or a name or number.", "SITE")
DETUNING = Flag("detuning", one_or_many, "Drive frequency less ω̄, on a lattice.", "VALUE")
FREQUENCY = Flag("frequency", one_or_many, "Drive frequency; with its unit, such as 1.2MHz, in real units.", "VALUE")
STRENGTH = Flag("f", strengths, "Strength of the drive, such as 0.1 or 5nA; F1,F2 for two tones.", "VALUE")
BIAS = Flag("bias", biases, "Nonlinear: a constant force or current. Join several with semicolons.", "SITE=VALUE")
GUESS = Flag("guess", saved, "Nonlinear: start from this saved steady state, and not from rest.", "FILE.nc")
SUBHARMONIC = Flag("subharmonic", int, "Nonlinear: the state repeats after this many periods.")
#: Of the state about which a nonlinear model is linearised.
OPERATING = (
    Flag("pump", place, "Nonlinear: the pumped site.", "SITE"),
    Flag("pump_frequency", one_or_many, "Nonlinear: the pump's frequency; two for two pumps.", "VALUE"),
    Flag("f", strengths, "Nonlinear: the pump's strength, such as 5nA.", "VALUE"),
    BIAS,
    GUESS,
)
TOL = Flag("tol", float, "Relative error allowed.")
HARMONICS = Flag("harmonics", window, "Use these harmonics, in place of an automatic window.", "N|LOW,HIGH")
CHECK = Flag(
    "check_stability",
    bool,
    "Find out whether the steady state exists (default: yes).",
    spelt="--check-stability/--no-check-stability",
)
RWA = Flag("rwa", bool, "Drop the counter-rotating terms.", spelt="--rwa/--no-rwa")
METHOD = Flag("method", click.Choice(["auto", "iterative", "direct"]), "How to solve.")
BACKEND = Flag("backend", click.Choice(NAMES), "auto is PETSc under mpirun, and SciPy otherwise.")
MIN_GAP = Flag("min_gap", frequency, "A narrower gap counts as closed.", "VALUE")
ORDER = Flag("order", click.Choice(["leading", "full"]), "Leading order, or the whole Bessel sums.")
WORKERS = Flag("workers", int, "Processes to use (default: one per core).")
RESTART = Flag("restart", bool, "Discard what is at --out, in place of resuming from it.")


def output_options() -> list[click.Option]:
    return [
        click.Option(["--json", "json"], is_flag=True, help="Print JSON in place of the summary."),
        click.Option(
            ["--verbose", "-v"], is_flag=True, help="Say which methods are tried, and how the result was computed."
        ),
        click.Option(["--out"], metavar="FILE.nc", help="Write the result as NetCDF."),
        click.Option(["--csv"], metavar="FILE.csv", help="Write the main table."),
        click.Option(["--csv-units"], is_flag=True, help="Name each column's unit in its header."),
        click.Option(["--plot"], metavar="FILE.png", help="Draw the result (.png, .pdf or .svg)."),
    ]


def model_options(taken: set[str]) -> list[click.Parameter]:
    """Without the lattice flags whose names the command has ``taken``."""
    options: list[click.Parameter] = [click.Argument(["model"], required=False)]
    for name, words in LATTICE_FLAGS.items():
        if name not in taken:
            options.append(
                click.Option(
                    [f"--{name.replace('_', '-')}", f"lattice_{name}"],
                    metavar="VALUE",
                    help=f"Lattice: {words}",
                )
            )
    options.append(
        click.Option(
            ["--missing", "lattice_missing"],
            metavar="X,Y",
            multiple=True,
            help="Lattice: A pinned site; repeat for more.",
        )
    )
    options.append(
        click.Option(
            ["--set", "settings"],
            metavar="KEY=VALUE",
            multiple=True,
            help="Override any key of the model file.",
        )
    )
    return options


SOLVER = (TOL, HARMONICS, CHECK, RWA, METHOD, BACKEND)
ONE_DRIVE = (PUMP, DETUNING, FREQUENCY, STRENGTH)
DRIVE_KEYS = {name: name for name in ("pump", "drive", "detuning", "frequency", "f")}
DETUNINGS = Flag("detuning", frequencies, "Detunings (default: ±4 J).", RANGE)
GRID = Flag("grid", int, "Wave vectors per direction.")


def around_the_bands(points: int) -> Callable[[Any], Any]:
    def detunings(model: Any) -> Any:
        from ..models.kinds.model import default_drive_of

        width = default_drive_of(model).bandwidth
        return None if width is None else np.linspace(-width / 2, width / 2, points)

    return detunings
