"""The modulated square lattice of Salerno, Ozawa, Price and Carusotto."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import PCG64

from ...core.arrays import Array
from ...core.resources import launched_ranks, require_room
from ...core.units import Units
from ...errors import InputError
from ..base.description import Describable
from ..base.equation import Bonds
from ..base.seeded import SeededValues
from ..base.shared import MOST_WHOLE_SITES
from ..kinds.cell import Geometry
from ..kinds.model import DefaultDrive
from ..kinds.network import Network
from ..kinds.periodic import PeriodicNetwork
from .cell import magnetic_cell, strip_cell
from .network import HofstadterNetwork
from .parameters import LatticeParameters

# The least that a site takes in a strip, or in the geometry of a sample.
_BYTES_PER_SITE = 200
# What a site's random faults take while they are drawn.
_BYTES_OF_FAULTS = 64
_FAULTS = ("frequency_offsets", "phase_offsets", "coupling_factors")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HofstadterLattice(LatticeParameters, Describable):
    """A square lattice of modulated oscillators, whose waves move like a charge in a magnetic field.

    q' = ω̃ p,  p' = −(ω̃ + 2V(t)) q − 2 L q − 2γ p,  on sites (x, y) counted from 0.

    Parameters
    ----------
    nx, ny
        Sites along each axis.
    theta
        Flux per plaquette: a float, a Fraction, or text such as "1/4".
    omega0, w, s
        Carrier frequency, modulation frequency, and period of the sawtooth along x.
    I0, V
        Modulation strength; give one of the two. The default is I0 = 0.5.
    J
        Effective hopping, which sets the springs ``Omega_x`` and ``Omega_y``.
    gamma, loss
        Amplitude decay rate: the same everywhere (``"uniform"``), or gamma·ω̃/ω0 (``"friction"``).
    hall_force
        A force along +y, that is, the potential −F·y.
    missing
        Pinned sites, as (x, y) pairs.
    boundary
        "open" or "periodic", or one of these per axis.
    frequency_offsets, phase_offsets
        Arrays of shape (nx, ny), added to ω̃ and to the modulation phase.
    coupling_factors
        Shape (2, nx, ny): factors on the springs from each site towards +x and towards +y.
    """

    kind: ClassVar[str] = "hofstadter"

    def network(self) -> Network:
        """The network, with the sites in order of x and then y, less the missing ones."""
        return self._network

    def unit_cell(self) -> PeriodicNetwork:
        """The infinite lattice, for a rational flux p/q: a cell of s × q sites, in which a band has s modes."""
        return magnetic_cell(self)

    def ribbon_cell(self, width: int | None, along: int) -> tuple[PeriodicNetwork, int]:
        """A strip that is periodic ``along`` x (0) or y (1), and its width in sites: by default, the lattice's own."""
        width = (self.ny, self.nx)[along] if width is None else width
        require_room(width * self.s, _BYTES_PER_SITE, "sites", "Lower width.")
        return strip_cell(self, width, along), width

    def geometry(self) -> Geometry:
        """Where the sites lie in this piece of the infinite lattice."""
        require_room(self.nx * self.ny, _BYTES_PER_SITE, "sites", "Use a smaller lattice.")
        cell = self.replace(missing=(), hall_force=0.0, **dict.fromkeys(_FAULTS)).unit_cell()
        return Geometry(cell, (np.stack(self.positions(), axis=1) + 0.5) / (self.nx, self.ny), self.periodic, 1.0)

    def default_drive(self) -> DefaultDrive:
        """A pump on the central site, with detunings counted from ω̄."""
        return _Pump(pump=self.centre, bandwidth=8 * self.J, lattice=self)

    def units(self) -> Units:
        return Units(natural=True)

    def with_disorder(self, random: np.random.Generator, frequency: float, coupling: float, phase: float) -> Self:
        """A copy with random faults. ``disordered`` describes the three strengths."""
        cells, strengths = self.nx * self.ny, (frequency, phase, coupling)
        is_perfect = all(self.fault(name) is None for name in _FAULTS)
        if launched_ranks() > 1 and cells > MOST_WHOLE_SITES and is_perfect and type(random.bit_generator) is PCG64:
            state, shapes = random.bit_generator.state["state"], [(self.nx, self.ny)] * 2 + [(2, self.nx, self.ny)]
            random.bit_generator.advance(4 * cells)
            seeded = {
                name: SeededValues(state["state"], state["inc"], n * cells, shapes[n], float(n == 2), strengths[n])
                for n, name in enumerate(_FAULTS)
            }
            return self.replace(**seeded)
        require_room(cells, _BYTES_OF_FAULTS, "sites", "Use a smaller model.")
        noise = random.uniform(-1, 1, (4, self.nx, self.ny))
        offsets, phases, factors = self.frequency_offsets, self.phase_offsets, self.coupling_factors
        return self.replace(
            frequency_offsets=frequency * noise[0] + (0 if offsets is None else offsets),
            phase_offsets=phase * noise[1] + (0 if phases is None else phases),
            coupling_factors=(1 + coupling * noise[2:]) * (1 if factors is None else factors),
        )

    def site_index(self, site: Sequence[int], field: str = "site") -> int:
        """The number that the network gives to the site (x, y)."""
        return self.layout().index(site, field)

    def positions(self, sites: Array | None = None) -> tuple[Array, Array]:
        """x and y of some of the network's sites, or of all."""
        return self.layout().places(sites)

    def forward_springs(self, axis: int) -> Bonds:
        """The entries of K from each site to its next neighbour along x (0) or y (1)."""
        return self._network.springs(*self.positions(), axis, 1)[1]

    def on_grid(self, values: Array) -> Array:
        """Turn a last axis over the network's sites into axes (x, y), with NaN at missing sites."""
        return self.layout().arrange(values)

    def parameters(self) -> dict[str, Any]:
        return self.held_parameters() | {name: getattr(self, name) for name in _FAULTS}

    def held_parameters(self) -> dict[str, Any]:
        given = {field.name: vars(self)[field.name] for field in fields(self)}
        return given | {"I0": None, "V": None} | self.given_strength()

    def replace(self, **changes: object) -> Self:
        """A copy with some parameters changed. Whichever of I0 and V was given last stays fixed."""
        if any(changes.get(name) is not None for name in ("I0", "V")):
            changes = {"I0": None, "V": None} | changes
        return super().replace(**changes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HofstadterLattice) and self.description == other.description

    def __hash__(self) -> int:
        return hash(self.description)

    def __repr__(self) -> str:
        shown = {
            name: "array"
            if isinstance(value, np.ndarray | SeededValues)
            else repr(str(value) if name == "theta" else value)
            for name, value in self.held_parameters().items()
            if value is not None
        }
        return f"HofstadterLattice({', '.join(f'{name}={text}' for name, text in shown.items())})"

    @cached_property
    def _network(self) -> HofstadterNetwork:
        return HofstadterNetwork(self)


@dataclass(frozen=True, kw_only=True)
class _Pump(DefaultDrive):
    lattice: LatticeParameters

    def origin(self, pump: Any, *, rwa: bool) -> float:
        lattice, place = self.lattice, (0, 0) if pump is None else pump
        if rwa:  # no counter-rotating terms, so no Bloch-Siegert shift
            return lattice.omega0 + lattice.w * (int(place[0]) % lattice.s)
        return lattice.omega_bar(place)

    def force(self, f: complex) -> complex:
        return self.lattice.pump_force(f)


def lattice_of(model: object) -> HofstadterLattice:
    if not isinstance(model, HofstadterLattice):
        raise InputError(f"this analysis needs a HofstadterLattice, not a {type(model).__name__}")
    return model
