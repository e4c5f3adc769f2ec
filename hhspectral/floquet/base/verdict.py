"""The one rule by which anything in the package is called stable."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, fold
from ...models.kinds.network import Network
from ...models.views.balance import balance, slowest_rate
from .krein import Modes

#: Growth slower than this share of a network's slowest rate cannot be resolved from its multipliers.
RESOLUTION = 1e-6


@dataclass(frozen=True)
class Growth:
    """What is known of the largest growth rate: it lies between ``lower`` and ``bound``."""

    rate: float  # the best estimate, if there is one
    lower: float
    bound: float
    method: str
    resolution: float = 0.0  # a bound up to this counts as zero
    error: float = math.nan
    quasi_energy: float = math.nan
    shape: Array | None = None
    growing_modes: int | None = None
    periods: int | None = None
    obstacle: str = ""  # what prevented a verdict, if anything did
    #: The natural frequency up to which modes were computed, and a bound on the growth of all the others.
    covers: float = math.inf
    beyond: float = -math.inf
    #: All the modes, where those were found on the way. They may lack their shapes.
    modes: Modes | None = None

    @property
    def verdict(self) -> str:
        if self.lower > 0:
            return "unstable"
        return "stable" if self.bound <= self.resolution else "undecided"

    @property
    def doubt(self) -> str:
        """The text of the warning for an "undecided" verdict."""
        if self.obstacle:
            return f"its stability was not found out, since {self.obstacle}"
        cure = (
            "More loss than that would settle it: the modes are so nearly merged that rounding moves them this far"
            if self.method in ("map", "implicit")
            else "More loss than that would settle it; so would stability() with more periods, "
            'or with method="map" for up to a few thousand sites'
        )
        return f"no growing mode was found, but growth slower than {self.bound:.3g} cannot be ruled out. {cure}"


def proved_bound(bound: float, method: str) -> Growth:
    return Growth(math.nan, -math.inf, bound, method)


def unknown_growth(obstacle: str) -> Growth:
    return Growth(math.nan, -math.inf, math.inf, "none", obstacle=obstacle)


def resolution_of(network: Network) -> float:
    return RESOLUTION * slowest_rate(network)


def growth_of(modes: Modes, network: Network) -> Growth:
    """The largest growth rate and its bounds, given all the network's modes."""
    fastest = int(np.argmax(np.where(np.isfinite(modes.errors), modes.energies.imag, -np.inf)))
    rate, lower, bound = (
        float(each) + 0.0 for each in (modes.energies[fastest].imag, modes.lowest.max(), modes.highest.max())
    )
    error = max(float(modes.errors[fastest]), min(bound - rate, float(modes.errors[np.argmax(modes.highest)])))
    place = abs(float(fold(modes.energies[fastest].real, network.w)))
    growing = int((modes.lowest > 0).sum())
    return Growth(rate, lower, bound, "map", resolution_of(network), error, place, None, growing, modes=modes)


def noticeable_error(network: Network, tol: float) -> float:
    """A quasi-energy that is less certain than this gets a warning."""
    rates = balance(network).network.reference_frequency(np.arange(network.size))
    fastest = slowest_rate(network) if network.degree == 1 else float(rates.max())
    return max(tol, 1e-4) * (min(fastest, network.w) if network.is_modulated else fastest)
