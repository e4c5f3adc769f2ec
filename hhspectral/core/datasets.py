"""A Dataset from plain arrays, without the alignment and merging that take most of its constructor's time."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd  # xarray's own indexes
import xarray as xr
from xarray.indexes import PandasIndex

from .arrays import Array

# The index of an axis with up to this many labels is kept.
_FEW_LABELS = 100


def dataset_of(data: dict[str, Any], coords: dict[str, Any], attrs: dict[str, Any]) -> xr.Dataset:
    """The same as ``xr.Dataset(data, coords, attrs)``."""
    # The shortcut is xarray's own, but not public. The constructor also has the better message for any fault.
    with suppress(AttributeError, TypeError, ValueError):
        return _directly(data, coords, attrs)
    return xr.Dataset(data, coords, attrs)


def _directly(data: dict[str, Any], coords: dict[str, Any], attrs: dict[str, Any]) -> xr.Dataset:
    variables: dict[Any, Any] = {}
    indexes: dict[Any, Any] = {}
    sizes: dict[Any, int] = {}
    for name, value in (data | coords).items():
        dims, values = _dims_and_values(name, value)
        for dim, size in zip(dims, values.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                raise ValueError(f"{dim} has two lengths")
        if dims == (name,) and name in coords:
            indexes[name] = PandasIndex(_index(name, values), name, coord_dtype=values.dtype, fastpath=True)
            variables |= indexes[name].create_variables()
        else:
            variables[name] = xr.Variable(dims, values, fastpath=True)
    if data.keys() & coords.keys() or (sizes.keys() & variables.keys()) - indexes.keys():
        raise ValueError("a name has two uses")
    return xr.Dataset._construct_direct(variables, set(coords), sizes, dict(attrs), indexes)


def _index(name: str, values: Array) -> Any:
    if values.dtype.kind in "iO" and len(values) <= _FEW_LABELS:
        return _labels(name, values.dtype, tuple(values.tolist())).view()
    return pd.Index(values, object if values.dtype.kind == "O" else None, name=name)


@lru_cache(64)
def _labels(name: str, dtype: np.dtype, labels: tuple[Any, ...]) -> Any:
    """The numbers and names of sites, ports and harmonics recur from one model to the next."""
    values = np.array(labels, dtype)
    values.flags.writeable = False
    return pd.Index(values, dtype, copy=False, name=name)


def _dims_and_values(name: str, value: Any) -> tuple[tuple[str, ...], Array]:
    dims, given = value if isinstance(value, tuple) else (None, value)
    if type(given) is not np.ndarray and not isinstance(given, float | int | complex | str | list | np.generic):
        raise TypeError(f"{name} is not a plain array")
    values = np.asarray(given)
    if values.dtype.kind not in "biufcU" and not all(type(each) is str for each in values.flat):
        raise TypeError(f"xarray may convert {name}")
    return (name,) * values.ndim if dims is None else (dims,) if isinstance(dims, str) else tuple(dims), values
