"""Building the Datasets that analyses return."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._version import __version__
from ..errors import InputError
from .arrays import Array
from .attempts import current_trail
from .datasets import dataset_of
from .labels import Labelled, in_units
from .units import Units, units_of

RESULT_FORMAT = 1
#: Under MPI, arrays above this many bytes are not copied to every rank unless that is asked for.
GATHER_LIMIT = 32e6
#: The attribute of a result that holds only one rank's sites: the first of them, and the first of the next rank's.
OWN_SITES = "own_sites"
#: In such a result, the attribute of a variable that has other axes than ``site`` once it is whole.
WHOLE_AXES = "whole_axes"


class PerSite(NamedTuple):
    """A variable's values on this rank's own sites, or on all of them. ``Delivery`` decides what the result holds."""

    dims: tuple[str, ...]
    values: Array
    #: Whether the axis ``site``, which is then the last, becomes those of the layout when the variable is whole.
    arranged: bool = False
    #: Whether ``gather=False`` leaves it out, and the default too if it is spread and over the ``GATHER_LIMIT``.
    large: bool = False

    @property
    def axis(self) -> int:
        return self.dims.index("site")


def require_whole(result: object, field: str) -> None:
    if isinstance(result, xr.Dataset) and OWN_SITES in result.attrs:
        raise InputError(f'{field} holds only one rank\'s sites. Leave out gather="own", or load the file of out=')


_stated: ContextVar[dict[str, str] | None] = ContextVar("stated", default=None)


@contextmanager
def stating_units(real: bool, frequency_unit: str | None = None) -> Iterator[None]:
    """Inside, results record that their frequencies are rad/s, so that a rerun from one cannot take them for Hz.

    They also record the ``frequency_unit`` in which the model was written, for tables and pictures.
    """
    written = {"frequency_unit": frequency_unit} if frequency_unit else {}
    token = _stated.set({"units": "SI"} | written if real else None)
    try:
        yield
    finally:
        _stated.reset(token)


def result(
    analysis: str,
    model: object,
    variables: dict[str, Any],
    coords: dict[str, Any],
    *,
    sparing: Any = False,
    **attrs: Any,
) -> xr.Dataset:
    """A Dataset that says how it was made. Attributes are kept to what NetCDF can store.

    Wrap each value that is not a pure number in its dimension, as in ``FREQUENCY(("mode", values))``.
    With ``sparing``, a result on several ranks keeps a large model itself, in place of the text of its arrays.
    """
    units, header = result_units(model), {"analysis": analysis, "version": __version__, "result_format": RESULT_FORMAT}
    description = outline_of(model, sparing=sparing) if _is_shared(attrs) else description_of(model)
    header |= {"model": description} if description else {}
    header |= _stated.get() or {}
    if (trail := current_trail()) and (tried := trail.attributes()):
        attrs = attrs | {"method": attrs.get("method") or trail.first_answer or None} | tried
    listed = []
    for name, value in attrs.items():
        if (bare := _bare(value)) is not None:
            header[name] = int(bare) if isinstance(value, bool | np.bool_) else bare
            if isinstance(value, Labelled):
                listed.append(f"{name}={in_units(value.attrs['units'], units)}")
    header["attribute_units"] = ", ".join(listed)
    data, axes = ({name: _bare(value) for name, value in part.items()} for part in (variables, coords))
    dataset = dataset_of(data, axes, header)
    made = dataset.variables
    for name, value in (variables | coords).items():
        if isinstance(value, Labelled):
            made[name].attrs = value.attrs | {"units": in_units(value.attrs["units"], units)}
        elif made[name].dtype.kind in "iufc":
            made[name].attrs = {"units": "1"}
    return dataset


def result_units(model: object) -> Units:
    units = units_of(model)
    return dataclasses.replace(units, time="s") if _stated.get() else units


def _bare(value: Any) -> Any:
    return value.value if isinstance(value, Labelled) else value


def _is_shared(attrs: dict[str, Any]) -> bool:
    return isinstance(ranks := attrs.get("ranks"), int) and ranks > 1


def outline_of(model: Any, *, sparing: bool) -> str | None:
    if not hasattr(type(model), "description") and callable(build := getattr(model, "network", None)):
        model = model if isinstance(model, type) or hasattr(model, "description") else build()
    return model.outline(sparing=sparing) if hasattr(type(model), "outline") else description_of(model)


def description_of(model: Any) -> str | None:
    """A model from outside the package is recorded as its network, which can be restored without its class."""
    if hasattr(model, "description"):
        return model.description
    build = getattr(model, "network", None) or getattr(model, "unit_cell", None)
    return build().description if callable(build) and not isinstance(model, type) else None
