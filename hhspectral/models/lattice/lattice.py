"""The modulated square lattice of Salerno, Ozawa, Price and Carusotto."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import j0, j1

from ...core import checks
from ...core.arrays import Array
from ...core.units import angular
from ...errors import InputError
from ..description import Describable
from ..equation import Bonds
from ..network import MAX_TONE, Network
from ..periodic import PeriodicNetwork
from .cell import magnetic_cell
from .network import HofstadterNetwork

DEFAULT_I0 = 0.5
_SMALLEST_BESSEL = 1e-6
_LARGEST_DENOMINATOR = 1000


def parse_flux(theta: Any) -> float | Fraction:
    """A flux given as a float, a Fraction, or text such as "1/4"."""
    if isinstance(theta, Fraction):
        return theta
    if not isinstance(theta, str):
        return checks.real("theta", theta)
    try:
        return Fraction(theta.replace(" ", "")) if "/" in theta else checks.real("theta", float(theta))
    except (ValueError, ZeroDivisionError):
        raise InputError(f'theta must be a finite number or a fraction such as "1/4", not {theta!r}') from None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HofstadterLattice(Describable):
    """q' = ω̃ p,  p' = −(ω̃ + 2V(t)) q − 2 L q − 2γ p,  on sites (x, y) counted from 0.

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

    nx: int = 25
    ny: int = 25
    theta: float | Fraction | str = Fraction(1, 4)
    omega0: float = 2000.0
    w: float = 50.0
    I0: float = None  # type: ignore[assignment]
    V: float = None  # type: ignore[assignment]
    s: int = 5
    J: float = 1.0
    gamma: float = 0.1
    loss: str = "uniform"
    hall_force: float = 0.0
    missing: Iterable[Sequence[int]] = ()
    boundary: str | Sequence[str] = "open"
    frequency_offsets: Any = None
    phase_offsets: Any = None
    coupling_factors: Any = None

    def __post_init__(self) -> None:
        settled = vars(self)
        for name in ("nx", "ny", "s"):
            settled[name] = checks.integer(name, settled[name], minimum=1)
        if self.s > MAX_TONE:
            raise InputError(f"s must be at most {MAX_TONE}, not {self.s}")
        for name in ("omega0", "w", "J"):
            settled[name] = checks.positive(name, angular(settled[name], name))
        settled["theta"] = parse_flux(self.theta)
        settled["gamma"] = checks.non_negative("gamma", angular(self.gamma, "gamma"))
        settled["hall_force"] = checks.real("hall_force", self.hall_force)
        checks.choice("loss", self.loss, ("uniform", "friction"))
        for name, lead in (("frequency_offsets", ()), ("phase_offsets", ()), ("coupling_factors", (2,))):
            if settled[name] is not None:
                settled[name] = checks.array(name, settled[name], shape=(*lead, self.nx, self.ny))
        self._settle_strength()
        self._settle_boundary()
        self._settle_missing()
        self._check_frequencies()

    @property
    def flux(self) -> float:
        return float(self.theta)

    @property
    def rational_flux(self) -> Fraction:
        """θ as p/q."""
        fraction = Fraction(self.theta).limit_denominator(_LARGEST_DENOMINATOR)
        if abs(fraction - self.flux) > 1e-12:
            raise InputError(
                f'theta must be a fraction p/q with q ≤ {_LARGEST_DENOMINATOR} here, such as "1/3", not {self.theta}'
            )
        return fraction

    @property
    def periodic(self) -> tuple[bool, bool]:
        along_x, along_y = (self.boundary,) * 2 if isinstance(self.boundary, str) else self.boundary
        return along_x == "periodic", along_y == "periodic"

    @property
    def Omega_x(self) -> float:
        return float(self.J / (j0(self.I0) * j1(self.I0)))

    @property
    def Omega_y(self) -> float:
        return float(self.J / j0(self.I0) ** 2)

    @property
    def centre(self) -> tuple[int, int]:
        return self.nx // 2, self.ny // 2

    def omega_bar(self, pump: Sequence[int] = (0, 0)) -> float:
        """ω̄ = ω0 + w S(pump) − V²(s² − 2s + 2)/(4ω0) − 2(Ωx + Ωy)²/ω0: where the detuning is zero."""
        x, _ = self._inside("pump", pump)
        modulation = self.V**2 * (self.s**2 - 2 * self.s + 2) / 4
        springs = 2 * (self.Omega_x + self.Omega_y) ** 2
        return self.omega0 + self.w * (x % self.s) - (modulation + springs) / self.omega0

    def omega_tilde(self, x: Array, y: Array) -> Array:
        """ω̃, the mean natural frequency of the sites (x, y)."""
        base = self.omega0 - 2 * self.Omega_x - 2 * self.Omega_y
        frequency = base + self.w * (x % self.s) - self.hall_force * (y - (self.ny - 1) / 2)
        return frequency if self.frequency_offsets is None else frequency + self.frequency_offsets[x, y]

    def phase(self, x: Array, y: Array) -> Array:
        """φ, the modulation phase of the sites (x, y)."""
        if isinstance(self.theta, Fraction) and self.theta.denominator <= _LARGEST_DENOMINATOR:
            q = self.theta.denominator  # in whole numbers, so that equal phases are equal to the last bit
            phase = 2 * np.pi * (self.theta.numerator % q * (x + y + 2) % q) / q
        else:
            phase = 2 * np.pi * ((self.flux * (x + y + 2)) % 1)
        return phase if self.phase_offsets is None else phase + self.phase_offsets[x, y]

    def regime(self) -> dict[str, float]:
        """The three ratios in ω0 ≫ sw ≫ Ω ≫ γ. The effective model holds where all are large."""
        weak, strong = sorted((abs(self.Omega_x), self.Omega_y))
        return {
            "omega0/(s*w)": self.omega0 / (self.s * self.w),
            "s*w/Omega": self.s * self.w / strong,
            "Omega/gamma": weak / self.gamma if self.gamma else math.inf,
        }

    def network(self) -> Network:
        """The network, with the sites in order of x and then y, less the missing ones."""
        return self._network

    def unit_cell(self) -> PeriodicNetwork:
        """The infinite lattice, for a rational flux p/q: a cell of s × q sites, in which a band has s modes."""
        return magnetic_cell(self)

    def site_index(self, site: Sequence[int], field: str = "site") -> int:
        """The number that the network gives to the site (x, y)."""
        x, y = self._inside(field, site)
        index = int(self._network.index_of(np.array([x * self.ny + y]))[0])
        if index < 0:
            raise InputError(f"{field} ({x}, {y}) is a missing site")
        return index

    def positions(self, sites: Array | None = None) -> tuple[Array, Array]:
        """x and y of some of the network's sites, or of all."""
        return self._network.positions(np.arange(self._network.size) if sites is None else sites)

    def forward_springs(self, axis: int) -> Bonds:
        """The entries of K from each site to its next neighbour along x (0) or y (1)."""
        return self._network.springs(*self.positions(), axis, 1)[1]

    def on_grid(self, values: Array) -> Array:
        """Turn a last axis over the network's sites into axes (x, y), with NaN at missing sites."""
        if not self.missing:
            return values.reshape(*values.shape[:-1], self.nx, self.ny)
        grid = np.full((*values.shape[:-1], self.nx, self.ny), np.nan, np.result_type(values, float))
        grid[(..., *self.positions())] = values
        return grid

    def pump_force(self, f: complex = 1.0) -> complex:
        """f / J0(V/w)²: the drive that has strength ``f`` in the effective model."""
        bessel = float(j0(self.V / self.w))
        if abs(bessel) < _SMALLEST_BESSEL:
            raise InputError(
                f"theta = {self.theta} puts V/w on a zero of J0, where the pump's normalisation is "
                "infinite. Change theta or I0, or give drive= instead of pump="
            )
        return f / bessel**2

    def parameters(self) -> dict[str, Any]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return given | {vars(self)["_derived"]: None}

    def replace(self, **changes: Any) -> Self:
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
            name: "array" if isinstance(value, np.ndarray) else repr(str(value) if name == "theta" else value)
            for name, value in self.parameters().items()
            if value is not None
        }
        return f"HofstadterLattice({', '.join(f'{name}={text}' for name, text in shown.items())})"

    @cached_property
    def _network(self) -> HofstadterNetwork:
        return HofstadterNetwork(self)

    def _inside(self, field: str, site: Any) -> tuple[int, int]:
        x, y = (checks.integer(field, value) for value in checks.pair(field, site, "(x, y)"))
        if not (0 <= x < self.nx and 0 <= y < self.ny):
            raise InputError(
                f"{field} ({x}, {y}) is outside the lattice, where x is 0…{self.nx - 1} and y is 0…{self.ny - 1}"
            )
        return x, y

    def _settle_strength(self) -> None:
        settled = vars(self)
        if self.I0 is not None and self.V is not None:
            raise InputError("give I0 or V, not both")
        chord = 2 * abs(math.sin(math.pi * (self.flux % 1)))
        if chord < 1e-9:
            infinite = "V is infinite at fixed I0" if self.V is None else "I0 is 0 and Omega_x is infinite"
            raise InputError(f"theta must not be a whole number: at theta = {self.theta}, {infinite}")
        if self.V is None:
            settled["I0"] = checks.positive("I0", DEFAULT_I0 if self.I0 is None else self.I0)
            settled["V"], settled["_derived"] = self.I0 * self.w / chord, "V"
        else:
            settled["V"] = checks.positive("V", self.V)
            settled["I0"], settled["_derived"] = self.V * chord / self.w, "I0"
        if min(abs(j0(self.I0)), abs(j1(self.I0))) < _SMALLEST_BESSEL:
            raise InputError(f"I0 = {self.I0:g} is a zero of J0 or J1, so the springs would be infinite")

    def _settle_boundary(self) -> None:
        single = isinstance(self.boundary, str)
        axes = (self.boundary,) * 2 if single else checks.pair("boundary", self.boundary, "(x, y) or one word")
        along_x, along_y = (checks.choice("boundary", axis, ("open", "periodic")) for axis in axes)
        vars(self)["boundary"] = along_x if along_x == along_y else (along_x, along_y)
        if not any(self.periodic):
            return
        q = self.rational_flux.denominator
        for name, periodic, step in zip(("nx", "ny"), self.periodic, (math.lcm(self.s, q), q), strict=True):
            if periodic and getattr(self, name) % step:
                raise InputError(
                    f"{name} must be a multiple of {step} for a periodic boundary at theta = "
                    f"{self.rational_flux} and s = {self.s}, not {getattr(self, name)}"
                )
        if self.periodic[1] and self.hall_force:
            raise InputError("hall_force needs an open boundary along y, since its potential is not periodic")

    def _settle_missing(self) -> None:
        listed = () if self.missing is None else self.missing
        if not isinstance(listed, Iterable):
            raise InputError(f"missing must be a list of (x, y) pairs, not {self.missing!r}")
        sites = sorted({self._inside("missing site", site) for site in listed})
        if len(sites) == self.nx * self.ny:
            raise InputError("missing removes every site")
        vars(self)["missing"] = tuple(sites)

    def _check_frequencies(self) -> None:
        if self.frequency_offsets is None:
            lowest = self.omega_tilde(np.zeros(2, int), np.array([0, self.ny - 1])).min()
        else:
            lowest = self.omega_tilde(*np.indices((self.nx, self.ny))).min()
        if lowest <= 0:
            raise InputError(
                f"omega0 = {self.omega0:g} is too low: with the springs, hall_force and frequency_offsets, "
                f"a site has natural frequency {lowest:g}, that is, a negative mass"
            )
