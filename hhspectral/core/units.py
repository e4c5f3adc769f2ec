"""Quantities written with their units. Inside the package, everything is SI and frequencies are angular."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from . import checks
from .arrays import Array
from .types import Quantity

_PREFIXES = {"": 1.0, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3}
_PREFIXES |= {"c": 1e-2, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_UNITS = {
    "frequency": {"Hz": 2 * math.pi, "rad/s": 1.0, "rpm": math.pi / 30},
    "capacitance": {"F": 1.0},
    "inductance": {"H": 1.0},
    "resistance": {"ohm": 1.0, "ohms": 1.0, "Ω": 1.0},
    "current": {"A": 1.0},
    "voltage": {"V": 1.0},
    "temperature": {"K": 1.0},
    "length": {"m": 1.0},
    "mass": {"g": 1e-3},
    "stiffness": {"N/m": 1.0},
    "damping": {"Ns/m": 1.0, "g/s": 1e-3},
    "angle": {"rad": 1.0, "deg": math.pi / 180, "°": math.pi / 180},
    "ratio": {"%": 0.01},
    "signal": {"%": 0.01, "V": 1.0, "volts": 1.0, "volt": 1.0},
    "time": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "second": 1.0},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)(.*)", re.DOTALL)


def unit_factor(field: str, unit: str, kind: str) -> float:
    """The size of one ``unit``. Letter case matters only in the prefix, where m and M differ."""
    symbol = "".join(unit.split())
    for name, size in _UNITS[kind].items():
        prefix, rest = symbol[: -len(name)], symbol[-len(name) :]
        if rest.casefold() == name.casefold() and prefix in _PREFIXES:
            if (
                prefix in ("m", "M")
                and rest != name
                and kind in ("frequency", "mass", "length", "capacitance", "inductance")
            ):
                raise InputError(f"{field}: the unit {unit!r} is ambiguous; write m{name} (milli) or M{name} (mega)")
            return _PREFIXES[prefix] * size
    raise InputError(
        f"{field}: {unit!r} is not a unit of {kind}; use {' or '.join(list(_UNITS[kind])[:2])}, with any SI prefix"
    )


def quantity(field: str, value: Any, kind: str, *, bare: float | None = 1.0) -> float:
    """A number, or text such as "4.7 nF". ``bare`` is the size of a number with no unit; None refuses one."""
    unit = ""
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.strip().replace("−", "-"))
        if not match:
            raise InputError(f"{field} must be a number, with or without a unit, not {value[:80]!r}")
        value, unit = float(match[1]), match[2].strip()
    number = checks.real(field, value)
    if unit:
        return checks.real(field, number * unit_factor(field, unit, kind))
    if bare is None:
        raise InputError(
            f'{field} = {number:g} has no unit, and could be Hz or rad/s. Write "{number:g} Hz" or "{number:g} rad/s"'
        )
    return number * bare


def is_quantity(text: str) -> bool:
    """Whether it begins with a number, and does not end as a file's name does."""
    return bool(_QUANTITY.fullmatch(text.strip().replace("−", "-"))) and not re.search(r"\.[a-zA-Z]\w*$", text)


def angular(value: Quantity, field: str = "frequency") -> float:
    """Radians per second, from text such as "2.4 MHz" or "30 rad/s". A plain number is already angular."""
    return quantity(field, value, "frequency")


def stated_frequency(field: str, value: Any) -> float:
    """A positive angular frequency, from text that must carry its unit."""
    return checks.positive(field, quantity(field, value, "frequency", bare=None))


def angular_grid(field: str, values: Any) -> Array:
    """One frequency or a list, as numbers or as text with units."""
    listed = values if isinstance(values, list | tuple) else np.atleast_1d(checks.listable(field, values))
    is_numeric = isinstance(listed, np.ndarray) and listed.dtype.kind in "fi"
    if not is_numeric and any(isinstance(value, str) for value in listed):
        listed = [angular(value, field) for value in listed]
    return checks.grid(field, listed)


@dataclass(frozen=True, kw_only=True)
class Units:
    """What a model measures time and its coordinates in, such as "s" and "m". The defaults leave them unnamed.

    With ``natural``, a frequency with no unit is meant as it stands; otherwise it could be Hz or rad/s, and the
    command line asks which.
    """

    time: str = "time"
    coordinate: str = "coordinate"
    natural: bool = False


class HasUnits(Protocol):
    def units(self) -> Units: ...


def units_of(model: object) -> Units:
    return units() if callable(units := getattr(model, "units", None)) else Units()


def in_si(field: str, value: Any) -> float:
    """A number, or text with a unit of any kind but frequency."""
    for kind in (each for each in _UNITS if each not in ("frequency", "temperature")):  # "10k" is no temperature
        with suppress(InputError):
            return quantity(field, value, kind)
    raise InputError(f"{field} must be a number, with or without a unit, not {value!r}")
