"""Building the Datasets that analyses return."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import xarray as xr

from .._version import __version__
from ..arrays import Array
from ..models.hofstadter import HofstadterLattice
from ..models.model import Model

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


def result(
    analysis: str, model: Model | None, variables: dict[str, Any], coords: dict[str, Any], **attrs: Any
) -> xr.Dataset:
    """A Dataset that says how it was made. Attributes are kept to what NetCDF can store."""
    described = {"model": model.description} if model is not None else {}
    described |= {"units": "SI"} if _real_units.get() else {}
    known = {name: int(value) if isinstance(value, bool | np.bool_) else value for name, value in attrs.items()}
    header = {"analysis": analysis, "version": __version__, "result_format": RESULT_FORMAT, **described}
    return xr.Dataset(variables, coords, header | {k: value for k, value in known.items() if value is not None})


def on_sites(model: Model, values: Array, *leading: str) -> tuple[tuple[str, ...], Array]:
    """Axes and data for values whose last axis runs over sites: (x, y) on a lattice, otherwise (site)."""
    if isinstance(model, HofstadterLattice):
        return (*leading, "x", "y"), model.on_grid(values)
    return (*leading, "site"), values


def site_coords(model: Model, *, flat: bool = False) -> dict[str, Any]:
    """Coordinates that go with ``on_sites``; with ``flat``, also those of a (site) axis on a lattice."""
    sites = {"site": np.arange(model.network().size)}
    if not isinstance(model, HofstadterLattice):
        labels = model.site_labels() if hasattr(model, "site_labels") else {}
        return sites | {name: ("site", values) for name, values in labels.items()}
    grid = {"x": np.arange(model.nx), "y": np.arange(model.ny)}
    if not flat:
        return grid
    x, y = model.positions()
    return grid | sites | {"site_x": ("site", x), "site_y": ("site", y)}


def fold(values: Any, w: float) -> Array:
    """Quasi-energies modulo w, in (−w/2, w/2]."""
    return values - w * np.ceil(np.asarray(values) / w - 0.5)
