"""Building the Datasets that analyses return."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__

RESULT_FORMAT = 1
#: Under MPI, arrays above this many bytes are not copied to every rank unless that is asked for.
GATHER_LIMIT = 32e6


_real_units = ContextVar("real_units", default=False)


@contextmanager
def stating_units(real: bool) -> Iterator[None]:
    """Inside, results record that their frequencies are rad/s, so that a rerun from one cannot take them for Hz."""
    token = _real_units.set(real)
    try:
        yield
    finally:
        _real_units.reset(token)


def result(analysis: str, model: Any, variables: dict[str, Any], coords: dict[str, Any], **attrs: Any) -> xr.Dataset:
    """A Dataset that says how it was made. Attributes are kept to what NetCDF can store."""
    described = {"model": description} if (description := description_of(model)) else {}
    described |= {"units": "SI"} if _real_units.get() else {}
    known = {name: int(value) if isinstance(value, bool | np.bool_) else value for name, value in attrs.items()}
    header = {"analysis": analysis, "version": __version__, "result_format": RESULT_FORMAT, **described}
    return xr.Dataset(variables, coords, header | {k: value for k, value in known.items() if value is not None})


def description_of(model: Any) -> str | None:
    """A model from outside the package is recorded as its network, which can be restored without its class."""
    if hasattr(model, "description"):
        return model.description
    build = getattr(model, "network", None) or getattr(model, "unit_cell", None)
    return build().description if build else None
