"""The one rule by which anything in the package is called stable."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, fold
from ...models.kinds.network import Network
from ...models.views.balance import slowest_rate
from ...models.views.precision import rounding_that_explains
from .krein import Modes

#: Growth slower than this share of a network's slowest rate cannot be resolved from its multipliers.
RESOLUTION = 1e-6
# Among many modes, some error is underestimated by chance. So where the largest rate is within its error, another mode
# shows growth only if it is this many of its own errors clear.
_CLEAR_OF_NOISE = 10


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
    #: Whether the input's own rounding leaves the verdict open, so that no other method can do better.
    is_within_precision: bool = False

    @property
    def verdict(self) -> str:
        if self.lower > 0:
            return "unstable"
        return "stable" if self.bound <= self.resolution else "undecided"

    @property
    def established(self) -> tuple[float, float]:
        """The rate and its error, as results give them. Growth that was seen, but not shown to be real, is NaN."""
        if self.verdict != "undecided":
            return self.rate, self.error
        if self.rate > 0 or self.bound == math.inf:
            return math.nan, math.nan
        return self.rate, max(self.error, self.bound - self.rate)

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
    if growing and rate <= error and not (modes.lowest > _CLEAR_OF_NOISE * modes.errors).any():
        lower, growing = rate - error, 0
    growth = Growth(rate, lower, bound, "map", resolution_of(network), error, place, None, growing, modes=modes)
    return beyond_precision(growth, network)


def beyond_precision(growth: Growth, network: Network) -> Growth:
    """The same, unless the rounding of the input accounts for the growth. The verdict is then left open."""
    if not growth.rate > 0 or not (rounding := rounding_that_explains(network, growth.rate)):
        return growth
    obstacle = (
        f"its growth, at {growth.rate:.3g}, is within the input's precision: rounding {rounding} can make a free "
        "motion grow that fast. Export more digits, or hold the structure with a soft spring and damper"
    )
    return dataclasses.replace(
        growth, lower=-math.inf, resolution=0.0, growing_modes=None, obstacle=obstacle, is_within_precision=True
    )


def relative_errors(energies: Array, errors: Array, network: Network) -> Array:
    """The errors of quasi-energies, in the measure that ``tol`` limits.

    Without modulation, an oscillator's mode is measured against its own frequency. Quasi-energies that may lie anywhere
    in a zone are measured against w, or against the slowest site's rate if that is lower.
    """
    sizes, slowest = abs(energies), min(slowest_rate(network), network.w)
    if network.degree == 1 or network.is_modulated or slowest == network.w:
        places = abs(fold(energies.real, network.w)) * (network.degree == 2)
        return errors / np.maximum(np.maximum(places, abs(energies.imag)), slowest)
    is_resolved = sizes > errors
    return errors / np.where(is_resolved, sizes, sizes[is_resolved].min(initial=slowest))
