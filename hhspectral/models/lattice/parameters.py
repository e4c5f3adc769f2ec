"""The lattice's parameters, checked, and the closed forms that follow from them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.special import j0, j1

from ...core import checks
from ...core.arrays import Array
from ...core.resources import launched_ranks
from ...core.units import angular
from ...errors import InputError
from ..base.layout import GridLayout
from ..base.seeded import DrawnWhenRead, SeededValues
from ..kinds.coefficients import MAX_TONE

DEFAULT_I0 = 0.5
# The springs and the pump are divided by values of J0 and J1. One below this counts as zero, and is refused.
_SMALLEST_BESSEL = 1e-6
# The flux counts as a fraction p/q only for q up to this.
_LARGEST_DENOMINATOR = 1000
# Sites are numbered in 64 bits, with room for their harmonics.
_MOST_SITES = 10**15
# The sites' frequencies are checked this many at a time, since a rank may have no room for all.
_SITES_AT_ONCE = 8192


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LatticeParameters:
    """The checked parameters of a lattice. ``HofstadterLattice`` documents each one."""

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
    frequency_offsets: Array | None = DrawnWhenRead()  # type: ignore[assignment]  # noqa: RUF009
    phase_offsets: Array | None = DrawnWhenRead()  # type: ignore[assignment]  # noqa: RUF009
    coupling_factors: Array | None = DrawnWhenRead()  # type: ignore[assignment]  # noqa: RUF009

    def __post_init__(self) -> None:
        settled = vars(self)
        for name in ("nx", "ny", "s"):
            settled[name] = checks.integer(name, settled[name], minimum=1)
        checks.integer("nx × ny", self.nx * self.ny, maximum=_MOST_SITES)
        if self.s > MAX_TONE:
            raise InputError(f"s must be at most {MAX_TONE}, not {self.s}")
        for name in ("omega0", "w", "J"):
            settled[name] = checks.positive(name, angular(settled[name], name))
        settled["theta"] = checks.fraction("theta", self.theta)
        settled["gamma"] = checks.non_negative("gamma", angular(self.gamma, "gamma"))
        settled["hall_force"] = checks.real("hall_force", self.hall_force)
        checks.choice("loss", self.loss, ("uniform", "friction"))
        for name, lead in (("frequency_offsets", ()), ("phase_offsets", ()), ("coupling_factors", (2,))):
            is_seeded = isinstance(settled[name], SeededValues) and settled[name].shape == (*lead, self.nx, self.ny)
            if settled[name] is not None and not (is_seeded and launched_ranks() > 1):
                settled[name] = checks.array(name, settled[name], shape=(*lead, self.nx, self.ny))
        self._settle_strength()
        self._settle_boundary()
        settled["_layout"] = GridLayout(self.nx, self.ny, () if self.missing is None else self.missing)
        settled["missing"] = self.layout().missing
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
        x, _ = self.layout().inside("pump", pump)
        modulation = self.V**2 * (self.s**2 - 2 * self.s + 2) / 4
        springs = 2 * (self.Omega_x + self.Omega_y) ** 2
        return self.omega0 + self.w * (x % self.s) - (modulation + springs) / self.omega0

    def omega_tilde(self, x: Array, y: Array) -> Array:
        """ω̃, the mean natural frequency of the sites (x, y)."""
        frequency = self._perfect_frequency(x, y)
        return frequency if (offsets := self.fault("frequency_offsets")) is None else frequency + offsets[x, y]

    def phase(self, x: Array, y: Array) -> Array:
        """φ, the modulation phase of the sites (x, y)."""
        if float(simple := Fraction(self.theta).limit_denominator(_LARGEST_DENOMINATOR)) == self.flux:
            q = simple.denominator  # in whole numbers, so that equal phases are equal to the last bit
            phase = 2 * np.pi * (simple.numerator % q * (x + y + 2) % q) / q
        else:
            phase = 2 * np.pi * ((self.flux * (x + y + 2)) % 1)
        return phase if (offsets := self.fault("phase_offsets")) is None else phase + offsets[x, y]

    def fault(self, name: str) -> Array | SeededValues | None:
        """One of the three arrays of faults, to be indexed by sites. Seeded ones are drawn only for those."""
        return vars(self)[name]

    @property
    def lowest_frequency(self) -> float:
        """The least ω̃; or, if that is above w, perhaps a bound between the two."""
        return vars(self)["_lowest"]

    def regime(self) -> dict[str, float]:
        """The three ratios in ω0 ≫ sw ≫ Ω ≫ γ. The effective model holds where all are large."""
        weak, strong = sorted((abs(self.Omega_x), self.Omega_y))
        return {
            "omega0/(s*w)": self.omega0 / (self.s * self.w),
            "s*w/Omega": self.s * self.w / strong,
            "Omega/gamma": weak / self.gamma if self.gamma else math.inf,
        }

    def pump_force(self, f: complex = 1.0) -> complex:
        """f / J0(V/w)²: the drive that has strength ``f`` in the effective model."""
        bessel = float(j0(self.V / self.w))
        if abs(bessel) < _SMALLEST_BESSEL:
            raise InputError(
                f"theta = {self.theta} puts V/w on a zero of J0, where the pump's normalisation is "
                "infinite. Change theta or I0, or give drive= instead of pump="
            )
        return f / bessel**2

    def given_strength(self) -> dict[str, float]:
        """Whichever of I0 and V was given; the other follows from it."""
        return {"I0": self.I0} if vars(self)["_derived"] == "V" else {"V": self.V}

    def layout(self) -> GridLayout:
        return vars(self)["_layout"]

    def _perfect_frequency(self, x: Array, y: Array) -> Array:
        base = self.omega0 - 2 * self.Omega_x - 2 * self.Omega_y
        return base + self.w * (x % self.s) - self.hall_force * (y - (self.ny - 1) / 2)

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

    def _check_frequencies(self) -> None:
        offsets = self.fault("frequency_offsets")
        lowest = self._perfect_frequency(np.zeros(2, int), np.array([0, self.ny - 1])).min()
        if isinstance(offsets, SeededValues) and (bound := lowest + offsets.mean - abs(offsets.strength)) > self.w:
            lowest = bound  # which spares each rank from drawing every site's
        elif offsets is not None:
            cells = self.nx * self.ny
            parts = (np.arange(first, min(first + _SITES_AT_ONCE, cells)) for first in range(0, cells, _SITES_AT_ONCE))
            lowest = min(self.omega_tilde(*np.divmod(part, self.ny)).min() for part in parts)
        vars(self)["_lowest"] = float(lowest)
        if lowest <= 0:
            raise InputError(
                f"omega0 = {self.omega0:g} is too low: with the springs, hall_force and frequency_offsets, "
                f"a site has natural frequency {lowest:g}, that is, a negative mass"
            )
