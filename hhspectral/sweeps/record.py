"""The outcome of one point of a sweep, in a form that can be sent to another process or written as JSON."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.attempts import METHODS_TRIED, SOLVER_REASONS, nested, recording
from ..core.failures import guarded
from ..core.interrupts import take_partial
from ..core.labels import has_role, labelled
from ..errors import BackendError, HHSpectralError, HHSpectralWarning
from ..models.base.description import decode, encode

Variables = dict[str, tuple[tuple[str, ...], Array]]


@dataclass(frozen=True)
class Record:
    variables: Variables = field(default_factory=dict)
    coords: Variables = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    warning: str = ""
    failure: str = ""
    labels: dict[str, dict[str, str]] = field(default_factory=dict)  # the attributes of each variable

    @classmethod
    def of(cls, compute: Callable[[], Any], keep: Collection[str] | None = None) -> "Record":
        """Run ``compute``. Its warnings and its error, if any, are kept as text."""
        with warnings.catch_warnings(record=True) as caught, nested(), recording(apart=True) as trail:
            warnings.simplefilter("always", HHSpectralWarning)
            try:
                dataset = _as_dataset(guarded(compute)())
                dataset = _without_bulk(dataset) if keep is None else dataset[list(keep)]
            except KeyboardInterrupt as interrupt:
                take_partial(interrupt)  # a piece of one point is no result of the sweep
                raise
            except BackendError:
                raise  # every other point would fail in the same way
            except Exception as error:
                return cls(failure=f"{error}" if isinstance(error, HHSpectralError) else repr(error))
        variables = _plain(dataset.data_vars)
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {name: coord for name, coord in _plain(dataset.coords).items() if used.issuperset(coord[0])}
        attrs = {name: np.asarray(value).tolist() for name, value in dataset.attrs.items() if name != "model"}
        attrs.pop(SOLVER_REASONS, None)  # the whole trail has them
        attrs |= {METHODS_TRIED: tried} if (tried := str(trail)) else {}
        attrs |= {"method": trail.first_answer} if trail.first_answer and "method" not in attrs else {}
        ours = dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, HHSpectralWarning))
        labels = {
            str(name): {key: value for key, value in each.attrs.items() if isinstance(value, str)}
            for name, each in dataset.variables.items()
        }
        return cls(variables, coords, attrs, "; ".join(ours), labels=labels)

    def to_json(self) -> Any:
        return encode(vars(self))

    @classmethod
    def from_json(cls, value: Any) -> "Record":
        return cls(**decode(value))


def _as_dataset(value: Any) -> xr.Dataset:
    if isinstance(value, xr.Dataset):
        return value
    return xr.Dataset(value if isinstance(value, dict) else {getattr(value, "name", None) or "value": value})


def _without_bulk(dataset: xr.Dataset) -> xr.Dataset:
    """A history is what a run in time is for, so it stays however large."""
    bulky = [name for name, each in labelled(dataset).data_vars.items() if has_role(each, "bulky")]
    return dataset.drop_vars([name for name in bulky if "time" not in dataset[name].dims])


def _plain(variables: Any) -> Variables:
    return {
        str(name): (
            tuple(map(str, each.dims)),
            each.values.astype(str) if each.dtype == object else each.values,
        )
        for name, each in variables.items()
    }
