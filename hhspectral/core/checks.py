"""Argument checks. Each returns the value in its working type, or names the field that is wrong."""

import cmath
import math
import numbers
import os
import sys
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import Array
from .resources import require_room

# A Python number in a list, and its copies in arrays.
_BYTES_PER_LISTED_VALUE = 80
# The wave vector and its modes, for a cell of a single site.
_BYTES_PER_WAVE_VECTOR = 100
# Asking whether a value is of an abstract kind of number is slow, so these skip it.
_PLAIN = (int, float, complex)


def complex_number(field: str, value: Any) -> complex:
    value = _unwrapped(value)
    if type(value) not in _PLAIN and (isinstance(value, bool) or not isinstance(value, numbers.Complex)):
        raise InputError(f"{field} must be a number, not {value!r}")
    if not cmath.isfinite(complex(value)):
        raise InputError(f"{field} must be finite, not {value}")
    return complex(value)


def real(field: str, value: Any) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    number = complex_number(field, value)
    if number.imag:
        raise InputError(f"{field} must be real, not {value}")
    return number.real


def positive(field: str, value: Any) -> float:
    number = real(field, value)
    if number <= 0:
        raise InputError(f"{field} must be positive, not {value}")
    return number


def non_negative(field: str, value: Any) -> float:
    number = real(field, value)
    if number < 0:
        raise InputError(f"{field} must not be negative, but is {value}")
    return number


def integer(field: str, value: Any, *, minimum: int | None = None, maximum: int | None = None) -> int:
    value = _unwrapped(value)
    if (type(value) is int or isinstance(value, numbers.Integral)) and abs(int(value)) > sys.float_info.max:
        raise InputError(f"{field} is too large a number")
    is_real = type(value) is int or (isinstance(value, numbers.Real) and not isinstance(value, bool))
    if not is_real or not float(value).is_integer():
        raise InputError(f"{field} must be a whole number, not {value!r}")
    number = int(float(value))
    if minimum is not None and number < minimum:
        raise InputError(f"{field} must be at least {minimum}, not {value}")
    if maximum is not None and number > maximum:
        raise InputError(f"{field} is {number:,}, above the limit of {maximum:,}")
    return number


def wave_vectors(field: str, value: Any, *, minimum: int, directions: int = 1) -> int:
    """Their number along each of that many ``directions``."""
    count = integer(field, value, minimum=minimum)
    require_room(math.prod([float(count)] * directions), _BYTES_PER_WAVE_VECTOR, "wave vectors", f"Lower {field}.")
    return count


def listable(field: str, values: Any) -> Any:
    """A ``range`` takes no memory until it is listed, so it may be of any length."""
    if isinstance(values, range):
        count = (values.stop - values.start) / values.step
        require_room(count, _BYTES_PER_LISTED_VALUE, f"values of {field}", "Give fewer.")
    return values


def tolerance(value: Any) -> float:
    tol = positive("tol", value)
    if not 1e-14 <= tol <= 0.1:
        raise InputError(f"tol must lie between 1e-14 and 0.1, not {value}")
    return tol


def choice(field: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{field} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def pair(field: str, value: Any, meaning: str) -> tuple[Any, Any]:
    try:
        first, second = None if isinstance(value, str) else value  # type: ignore[misc]
    except (TypeError, ValueError):
        raise InputError(f"{field} must be a pair {meaning}, not {value!r}") from None
    return first, second


def array(field: str, value: Any, *, shape: tuple[int, ...] | None = None, dtype: type = float) -> Array:
    """A finite, read-only copy."""
    listable(field, value)
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufcO":
            raise TypeError
        values = given.astype(complex if given.dtype.kind in "cO" else float)
    except (TypeError, ValueError):
        is_file = isinstance(value, str | os.PathLike) and os.path.isfile(value)
        cure = ". Read a matrix file with hh.read_matrix, or name it in a model file" * is_file
        raise InputError(f"{field} must be an array of numbers{cure}") from None
    if shape is not None and values.shape != shape:
        raise InputError(f"{field} must have shape {shape}, not {values.shape}")
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise InputError(f"{field} contains NaN or infinity")
    if dtype is float and values.dtype.kind == "c":
        if values.imag.any():
            raise InputError(f"{field} must be real")
        values = values.real
    values = np.asarray(values, dtype=dtype, order="C")
    values.flags.writeable = False
    return values


def grid(field: str, value: Any) -> Array:
    """The real values along one axis of a sweep."""
    values = np.atleast_1d(array(field, value))
    if values.ndim != 1 or not values.size:
        raise InputError(f"{field} must be a non-empty list of numbers")
    return values


def _unwrapped(value: Any) -> Any:
    # A value picked from a result is a 0-d array.
    return value.item() if getattr(value, "ndim", None) == 0 else value


def fraction(field: str, value: Any) -> float | Fraction:
    """A float, a Fraction, or text such as "1/4"."""
    if isinstance(value, Fraction):
        return value
    if not isinstance(value, str):
        return real(field, value)
    try:
        return Fraction(value.replace(" ", "")) if "/" in value else real(field, float(value))
    except (ValueError, ZeroDivisionError):
        raise InputError(f'{field} must be a finite number or a fraction such as "1/4", not {value!r}') from None
