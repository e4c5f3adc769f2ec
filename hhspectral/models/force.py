"""The force on a network, from the arguments ``pump`` (one site) or ``drive`` (a value for every site)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import checks
from ..core.arrays import Array
from ..core.units import angular_grid
from ..errors import InputError
from ..models.device import site_number
from ..models.model import Model
from .lattice.lattice import HofstadterLattice


@dataclass(frozen=True)
class Force:
    """The force values·e^{-iωt} + c.c. on some of the network's sites."""

    sites: Array
    values: Array
    #: Where the detuning is zero, for a model that has such a frequency.
    origin: float | None
    pump: Any = None

    @classmethod
    def of(cls, model: Model, *, pump: Any = None, drive: Any = None, f: Any = 1.0, rwa: bool = False) -> "Force":
        strength = checks.complex_number("f", f)
        if pump is not None and drive is not None:
            raise InputError("give pump or drive, not both")
        if not strength:
            raise InputError("f must not be zero")
        origin = None
        if isinstance(model, HofstadterLattice):
            place = (0, 0) if drive is not None else model.centre if pump is None else pump
            origin = model.omega_bar(place)
            if rwa:  # no counter-rotating terms, so no Bloch-Siegert shift
                origin = model.omega0 + model.w * (int(place[0]) % model.s)
            if drive is None:
                site, push = model.site_index(place, "pump"), model.pump_force(strength)
                return cls(np.array([site]), np.array([push]), origin, [int(place[0]), int(place[1])])
        if pump is not None:
            site = site_number(model, pump, "pump")
            return cls(np.array([site]), np.array([strength]), origin, np.asarray(pump).tolist())
        if drive is None:
            raise InputError("give pump (one site) or drive (a force on every site)")
        force = strength * site_values(model, drive, "drive", complex)
        if not force.any():
            raise InputError("drive is zero at every site")
        sites = np.flatnonzero(force)
        return cls(sites, force[sites], origin)

    def frequencies(self, *, frequency: Any, detuning: Any) -> Array:
        """The drive's angular frequencies, from whichever of the two was given."""
        if frequency is not None and detuning is not None:
            raise InputError("give frequency or detuning, not both")
        if frequency is not None:
            return angular_grid("frequency", frequency)
        if self.origin is None:
            raise InputError("give frequency: a detuning is defined only for a HofstadterLattice")
        return self.origin + angular_grid("detuning", 0.0 if detuning is None else detuning)

    def frequency(self, *, frequency: Any, detuning: Any) -> float:
        values = self.frequencies(frequency=frequency, detuning=detuning)
        if len(values) != 1:
            name = "detuning" if frequency is None else "frequency"
            raise InputError(f"{name} must be one number here; response_spectrum takes a list")
        return float(values[0])

    def between(self, first: int, last: int) -> Array:
        """The force on each of the sites first…last."""
        force, inside = np.zeros(last - first, complex), (self.sites >= first) & (self.sites < last)
        force[self.sites[inside] - first] = self.values[inside]
        return force


def site_values(model: Model, values: Any, field: str, dtype: type) -> Array:
    """One number per site of the network. A lattice also takes an array of shape (nx, ny)."""
    if isinstance(model, HofstadterLattice) and np.ndim(values) == 2 and np.shape(values) == (model.nx, model.ny):
        grid = np.array(values)
        for x, y in model.missing:
            if grid[x, y] != 0 and grid[x, y] == grid[x, y]:  # NaN marks a missing site in results
                raise InputError(f"{field} is not zero at the missing site ({x}, {y})")
        values = grid[model.positions()]
    return checks.array(field, values, shape=(model.network().size,), dtype=dtype)
