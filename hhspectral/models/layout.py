"""How a model's sites are named and arranged."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from .lattice.lattice import HofstadterLattice
from .model import Model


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
