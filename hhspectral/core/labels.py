"""What a result says about each of its variables, so that summaries, tables and plots need not know them by name.

A variable has the attribute ``units``, and may have a ``long_name`` for an axis's label, and ``roles``:

- "table": its axes are the rows of the CSV file;
- "headline": a sweep draws it;
- "bulky": sweeps and JSON leave it out;
- "error": two digits of it are enough;
- "row": a summary shows its short last axis within one cell;
- "detail": of a coordinate, that a summary makes no table along it.

The units of the result's own attributes are listed in one more attribute, ``attribute_units``.
"""

import dataclasses
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from .units import Units


@dataclass(frozen=True)
class Labelled:
    value: Any  # whatever xarray takes for a variable, a coordinate or an attribute
    attrs: dict[str, str]


@dataclass(frozen=True)
class Dimension:
    """In ``units``, the words "time" and "coordinate" stand for the model's own units of those."""

    units: str

    def __call__(self, value: Any, *roles: str, name: str = "") -> Labelled:
        attrs = {"units": self.units} if self.units else {}
        if roles:
            attrs["roles"] = " ".join(roles)
        if name:
            attrs["long_name"] = name
        return Labelled(value, attrs)


NUMBER, ANGLE, DECIBELS, HERTZ, OHMS = map(Dimension, ("1", "rad", "dB", "Hz", "ohm"))
TIME, RATE, FREQUENCY = map(Dimension, ("time", "1/time", "rad/time"))
AMPLITUDE, INTENSITY, FORCE, POWER = map(Dimension, ("coordinate", "coordinate^2", "force", "force coordinate/time"))
LENGTH, RADIANS_PER_SECOND, SPEED = map(Dimension, ("length", "rad/s", "coordinate/time"))
_UNKNOWN = Dimension("")

# For what comes with no labels: files written before there were any, and users' own functions and parameters.
# Where several have one role, the first of them has it.
_USUAL_TABLES = ("amplitude", "S", "quasi_energy", "total_intensity", "chern", "invariant", "gap_width", "growth_rate")
_USUAL_HEADLINES = ("total_intensity", "invariant", "chern_below", "chern", "gap_width", "shift", "gain", "growth_rate")
_USUAL = {
    name: label.attrs
    for names, label in (
        ("frequency detuning w J gap quasi_energy centre min_gap", FREQUENCY(None)),
        ("band_low band_high gap_width gap_low gap_high", FREQUENCY(None)),
        ("omega0", FREQUENCY(None, name="ω₀")),
        ("growth_rate growth_bound max_growth_rate cell_growth_rate", RATE(None)),
        ("gamma", RATE(None, name="loss γ")),
        ("theta", NUMBER(None, name="flux θ")),
        ("ratio", NUMBER(None, name="ω₀/w")),
        ("I0", NUMBER(None, name="I₀")),
        ("displacement u v alpha", _UNKNOWN(None, "bulky")),
        ("error residual error_estimate", _UNKNOWN(None, "error")),
        ("chern_below invariant", NUMBER(None, "row")),
        ("site x y k1 single_band harmonic output", _UNKNOWN(None, "detail")),
        ("k", ANGLE(None, "detail", name="wave vector k")),
    )
    for name in names.split()
}


def has_role(variable: xr.DataArray | xr.Variable, role: str) -> bool:
    return role in str(variable.attrs.get("roles", "")).split()


def with_role(result: xr.Dataset, role: str, among: Iterable[Hashable]) -> Hashable:
    """The variable that is the result's "table" or "headline"."""
    names = list(among)
    usual = [name for name in (_USUAL_TABLES if role == "table" else _USUAL_HEADLINES) if name in names]
    return [*(name for name in names if has_role(result[name], role)), *usual, *names][0]


def attribute_units(result: xr.Dataset) -> dict[str, str]:
    return dict(pair.split("=", 1) for pair in str(result.attrs.get("attribute_units", "")).split(", ") if "=" in pair)


def is_named(unit: str) -> bool:
    """Not that of a pure number, nor one that the model has given no name."""
    return unit not in ("", "1") and not re.search("time|coordinate|force|length", unit)


def in_units(text: str, units: Units) -> str:
    if "time" not in text and "coordinate" not in text:
        return text
    return re.sub("time|coordinate", lambda word: getattr(units, word[0]), text)


def labelled(result: xr.Dataset, units: Units | None = None) -> xr.Dataset:
    """A view of ``result`` in which whatever had no labels has the usual ones for its name."""
    units = units or Units()
    if result.attrs.get("units") == "SI":
        units = dataclasses.replace(units, time="s")
    result = result.copy()
    for name, variable in result.variables.items():
        # The gaps are counted along an axis of that name.
        usual = (
            {}
            if variable.attrs or (name == "gap" and name in result.dims)
            else _USUAL.get(str(name).split(".")[-1], {})
        )
        variable.attrs = usual | variable.attrs
        if "units" in variable.attrs:
            variable.attrs["units"] = in_units(str(variable.attrs["units"]), units)
    known = attribute_units(result)
    if "attribute_units" not in result.attrs:
        known = {name: _USUAL[name]["units"] for name in result.attrs if "units" in _USUAL.get(name, ())}
    listed = ", ".join(f"{name}={in_units(text, units)}" for name, text in known.items() if name in result.attrs)
    return result.assign_attrs(attribute_units=listed)
