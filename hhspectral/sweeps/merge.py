"""Stacking the points of a sweep into one Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.labels import Dimension, attribute_units
from ..errors import InputError
from .record import Record

# Attributes that describe one point's answer; they become variables.
_PER_POINT = ("stability", "error_estimate")


def merge(records: list[Record], axes: dict[str, Array]) -> xr.Dataset:
    """``records`` run over ``axes`` in C order. Gaps, from failures or unequal sizes, hold NaN, False or ''."""
    shape, good = tuple(len(values) for values in axes.values()), [r for r in records if not r.failure]
    labels = _labels(good)
    names = dict.fromkeys(name for record in good for name in record.variables)
    if clash := [name for name in axes if name in names or name in labels]:
        raise InputError(
            f"over: {clash[0]} is also a variable or an axis of the analysis's result; leave it out with keep="
        )
    variables: dict[str, Any] = {}
    for name in names:
        dims = next(record.variables[name][0] for record in good if name in record.variables)
        stacked = _stack([record.variables.get(name, ((), None))[1] for record in records], records, dims, labels)
        variables[name] = ((*axes, *dims), stacked.reshape(*shape, *stacked.shape[1:]))
    for name in _PER_POINT:
        if name not in variables and any(name in record.attrs for record in good):
            values = [np.array(record.attrs[name]) if name in record.attrs else None for record in records]
            variables[name] = (tuple(axes), _stack(values, records, (), labels).reshape(shape))
    for name in ("failure", "warning"):
        variables[name] = (
            tuple(axes),
            np.array([getattr(record, name) for record in records], object).reshape(shape),
        )
    shared = {
        name: coord
        for name, coord in good[0].coords.items()
        if name not in labels and all(_same(r.coords.get(name, ((), []))[1], coord[1]) for r in good)
    }
    named = {dim: values for dim, values in labels.items() if any(dim in record.coords for record in good)}
    attrs = {
        name: value
        for name, value in good[-1].attrs.items()
        if name not in variables and all(np.array_equal(record.attrs.get(name, []), value) for record in good)
    }
    attrs |= {name: record.attrs[name] for record in good for name in record.attrs.keys() & {"attribute_units"}}
    merged = xr.Dataset(variables, {**axes, **named, **shared}, attrs)
    for key, variable in merged.variables.items():
        variable.attrs = next((own for record in good if (own := record.labels.get(str(key)))), {})
    if "error_estimate" in merged and not merged.error_estimate.attrs:
        merged.error_estimate.attrs = Dimension(attribute_units(merged).get("error_estimate", "1"))(None, "error").attrs
    return merged


def _own_labels(record: Record, dim: str, length: int) -> Array:
    return record.coords[dim][1] if dim in record.coords else np.arange(length)


def _labels(records: list[Record]) -> dict[str, Array]:
    """Along each axis of the results, every label that any point uses."""
    labels: dict[str, Array] = {}
    for record in records:
        for dims, values in record.variables.values():
            for dim, length in zip(dims, values.shape, strict=True):
                own = _own_labels(record, dim, length)
                known = labels.setdefault(dim, own)
                if not np.array_equal(known, own):
                    labels[dim] = np.union1d(known, own)
    return labels


def _stack(values: list[Any], records: list[Record], dims: tuple[str, ...], labels: dict[str, Array]) -> Array:
    shape = tuple(len(labels[dim]) for dim in dims)
    dtype = np.result_type(*{value.dtype for value in values if value is not None})
    if dtype.kind in "iu" and any(value is None or value.shape != shape for value in values):
        dtype = np.dtype(float)
    blank = {"U": "", "b": False, "i": 0, "u": 0}.get(dtype.kind, np.nan)
    stacked = np.full((len(values), *shape), blank, object if dtype.kind == "U" else dtype)
    for index, (value, record) in enumerate(zip(values, records, strict=True)):
        if value is not None:
            places = []
            for dim, length in zip(dims, value.shape, strict=True):
                own = _own_labels(record, dim, length)
                places.append(
                    np.arange(length) if np.array_equal(own, labels[dim]) else np.searchsorted(labels[dim], own)
                )
            stacked[(np.array(index), *np.ix_(*places))] = value.tolist() if dtype.kind == "U" else value
    return stacked


def _same(one: Any, other: Array) -> bool:
    """A computed coordinate may differ in its last digits between the runs that filled a checkpoint."""
    if other.dtype.kind == "f" and np.shape(one) == other.shape and np.asarray(one).dtype.kind == "f":
        return np.allclose(one, other, rtol=1e-6, atol=0)
    return np.array_equal(one, other)
