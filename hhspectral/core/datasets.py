"""A Dataset from plain arrays, without the alignment and merging that take most of its constructor's time."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd  # xarray's own indexes
import xarray as xr
from xarray.core import indexing  # as for its custom backends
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


def on_demand(count: int, values_at: Callable[[Array], Array]) -> Any:
    """A variable's data that takes no memory until it is read, like that of a file which is opened lazily."""
    return indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Computed(count, values_at)))


class _Computed(xr.backends.BackendArray):
    def __init__(self, count: int, values_at: Callable[[Array], Array]) -> None:
        self.shape, self.dtype, self._values_at = (count,), values_at(np.arange(0)).dtype, values_at

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice]) -> Array:
        chosen = range(self.shape[0])[key[0]]
        if isinstance(chosen, int):
            return np.asarray(self._values_at(np.array([chosen]))[0])
        return self._values_at(np.arange(chosen.start, chosen.stop, chosen.step))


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
            indexes[name], variables[name] = _axis(name, values)
        else:
            variables[name] = xr.Variable(dims, values, fastpath=True)
    if data.keys() & coords.keys() or (sizes.keys() & variables.keys()) - indexes.keys():
        raise ValueError("a name has two uses")
    return xr.Dataset._construct_direct(variables, set(coords), sizes, dict(attrs), indexes)


def _axis(name: str, values: Array) -> tuple[PandasIndex, xr.IndexVariable]:
    if values.dtype.kind in "ifO" and len(values) <= _FEW_LABELS:
        labels = tuple(values.tolist()) if values.dtype.kind == "O" else values.tobytes()
        index, data = _kept_labels(name, values.dtype, labels)
    else:
        index, data = _indexed(name, values)
    return PandasIndex(index.view(), name, values.dtype, fastpath=True), xr.IndexVariable(name, data, fastpath=True)


def _indexed(name: str, values: Array) -> tuple[Any, Any]:
    """A pandas index, and the same as a variable's data."""
    index = pd.Index(values, object if values.dtype.kind == "O" else None, name=name)
    return index, PandasIndex(index, name, values.dtype, fastpath=True).create_variables()[name]._data


@lru_cache(64)
def _kept_labels(name: str, dtype: np.dtype, labels: bytes | tuple[str, ...]) -> tuple[Any, Any]:
    """The sites, ports, harmonics and frequencies recur from one model of a loop to the next."""
    values = np.frombuffer(labels, dtype) if isinstance(labels, bytes) else np.array(labels, dtype)
    values.flags.writeable = False
    return _indexed(name, values)


def _dims_and_values(name: str, value: Any) -> tuple[tuple[str, ...], Array]:
    dims, given = value if isinstance(value, tuple) else (None, value)
    if type(given) is not np.ndarray and not isinstance(given, float | int | complex | str | list | np.generic):
        raise TypeError(f"{name} is not a plain array")
    values = np.asarray(given)
    if values.dtype.kind not in "biufcU" and not all(type(each) is str for each in values.flat):
        raise TypeError(f"xarray may convert {name}")
    return (name,) * values.ndim if dims is None else (dims,) if isinstance(dims, str) else tuple(dims), values
