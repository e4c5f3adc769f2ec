"""The force on a network, from the arguments ``pump`` (one site) or ``drive`` (a value for every site)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...backends import ALONE, Communicator
from ...backends.by_rows import anywhere
from ...core import checks
from ...core.arrays import Array
from ...core.types import Site
from ...core.units import angular_grid
from ...errors import InputError
from ..base.local_rows import as_shared_values, is_distributed, taken_in
from ..base.shared import NeedsWhole, Share, Shared, SharedValues, comm_of, held, made_whole
from ..kinds.model import Model, default_drive_of, layout_of, network_of


@dataclass(frozen=True)
class Force:
    """The force values·e^{-iωt} + c.c. on some of the network's sites."""

    sites: Array
    values: Array
    #: Where the detuning is zero, for a model that has such a frequency.
    origin: float | None
    pump: Any = None
    #: Which sites it covers, where each rank holds only the force on its own.
    share: Share | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        *,
        pump: Site | None = None,
        drive: ArrayLike | None = None,
        f: complex = 1.0,
        rwa: bool = False,
        comm: Communicator = ALONE,
    ) -> "Force":
        """With a ``comm``, a large drive is kept only on the own sites, unless a method may need it all."""
        strength, usual = checks.complex_number("f", f), default_drive_of(model)
        if pump is not None and drive is not None:
            raise InputError("give pump or drive, not both")
        if not strength:
            raise InputError("f must not be zero")
        if drive is None:
            if (pump := usual.pump if pump is None else pump) is None:
                raise InputError("give pump (one site) or drive (a force on every site)")
            site, place = layout_of(model).index(pump, "pump"), np.asarray(pump)
            place = place.astype(int) if place.ndim else place
            return cls(np.array([site]), np.array([usual.force(strength)]), usual.origin(pump, rwa=rwa), place.tolist())
        force = per_site(model, "drive", drive, comm)
        share, values = force.share if isinstance(force, SharedValues) else None, strength * held(force)
        if not anywhere(comm_of(force), values.any()):
            raise InputError("drive is zero at every site")
        sites = np.flatnonzero(values)
        return cls(sites + (share.first if share else 0), values[sites], usual.origin(None, rwa=rwa), share=share)

    def gathered(self) -> "Force":
        """Collective."""
        if not self.share:
            return self
        comm = self.share.comm
        return Force(comm.concatenate(self.sites), comm.concatenate(self.values), self.origin, self.pump)

    def frequencies(self, *, frequency: Any, detuning: Any) -> Array:
        """The drive's angular frequencies, from whichever of the two was given."""
        if frequency is not None and detuning is not None:
            raise InputError("give frequency or detuning, not both")
        if frequency is not None:
            return angular_grid("frequency", frequency)
        if self.origin is None:
            raise InputError("give frequency: a detuning needs a model with a carrier frequency, such as a lattice")
        return self.origin + angular_grid("detuning", 0.0 if detuning is None else detuning)

    def frequency(self, *, frequency: Any, detuning: Any) -> float:
        values = self.frequencies(frequency=frequency, detuning=detuning)
        if len(values) != 1:
            name = "detuning" if frequency is None else "frequency"
            raise InputError(f"{name} must be one number here; response_spectrum takes a list")
        return float(values[0])

    def between(self, first: int, last: int) -> Array:
        """The force on each site from ``first`` up to, but not including, ``last``."""
        if self.share and (first, last) != (self.share.first, self.share.last):
            raise NeedsWhole
        force, inside = np.zeros(last - first, complex), (self.sites >= first) & (self.sites < last)
        force[self.sites[inside] - first] = self.values[inside]
        return force


def per_site(model: Model, field: str, values: Any, comm: Communicator) -> Any:
    """A user's complex values, whole or distributed: as ``SharedValues`` where the ranks can keep to their own."""
    layout = layout_of(model)
    share = Share.of(layout.size, comm)
    if share and ((network := network_of(model)).is_massless or network.jumps or network.multiports):
        share = None
    if is_distributed(values):
        values = taken_in(field, {field: values}, {})[field]
    if not isinstance(values, Shared) or not share:
        values = layout.flatten(made_whole(values), field, complex)
    return as_shared_values(field, values, share, complex) if share else values
