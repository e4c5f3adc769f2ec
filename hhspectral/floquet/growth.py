"""The largest growth rate of a network, by whichever argument is cheapest."""

import math
from dataclasses import dataclass

import numpy as np

from ..backends.base import Backend
from ..core.arrays import Array, fold
from ..core.resources import blas_threads
from ..errors import AccuracyWarning, ConvergenceError, warn
from ..harmonic.solver import HarmonicSystem
from ..models.matrices import is_positive_semidefinite
from ..models.network import Network
from ..models.subdomain import Subdomain
from ..stepping.period_map import period_map
from .growth_search import GrowthSearch
from .map_modes import DENSE_SITES, growth_of_map
from .riccati_bound import is_passive, riccati_bound

SEARCH_PERIODS = 4000

# A mode whose multiplier is less certain than this many tol says less than following a random vector does.
_USEFUL = 1000


@dataclass(frozen=True)
class Growth:
    verdict: str  # "stable", "unstable" or "undecided"
    rate: float  # the best estimate of the largest growth rate
    bound: float  # no mode grows faster than this
    method: str
    error: float = math.nan
    quasi_energy: float = math.nan
    shape: Array | None = None
    growing_modes: int | None = None
    periods: int | None = None


def quick_verdict(network: Network, subdomain: Subdomain, backend: Backend) -> Growth:
    """The cheapest argument that settles the question. It may leave the rate unknown."""
    rwa = subdomain.equation.degree == 1
    if is_passive(network, subdomain) or (rwa and _only_loses_energy(network)):
        return Growth("stable", math.nan, 0.0, "passive")
    bound = math.inf if rwa else riccati_bound(network, subdomain)
    if bound < 0:
        return Growth("stable", math.nan, bound, "screen")
    if rwa or network.size <= DENSE_SITES:
        # A clear loss needs fewer digits to be told from growth.
        rough = bool(network.uniform_loss) and network.uniform_loss * network.period > 1e-3  # type: ignore[operator]
        return subdomain.comm.on_rank(0, lambda: growth_by_map(network, 1e-9 if rough else 1e-12, rwa))
    return growth_by_search(network, subdomain, backend, bound, 1e-4, SEARCH_PERIODS, verdict_only=True)


def growth_limit(network: Network, system: HarmonicSystem) -> float:
    """An upper bound on the growth rate that is not far above it."""
    bound = riccati_bound(network, system.subdomain)
    if bound + (network.uniform_loss or 0) < network.w / 100:
        return bound
    if network.size <= DENSE_SITES:
        return system.comm.on_rank(0, lambda: growth_by_map(network, 1e-12, False)).bound
    return growth_by_search(
        network, system.subdomain, system.backend, bound, 1e-4, SEARCH_PERIODS, verdict_only=True
    ).bound


def _only_loses_energy(network: Network) -> bool:
    """The rotating-wave model of such a network conserves Σ|α|² but for its loss."""
    if not network.symmetric_stiffness:
        return False
    return network.uniform_loss is not None or is_positive_semidefinite(network.damping)


def growth_by_map(network: Network, accuracy: float, rwa: bool) -> Growth:
    with blas_threads():
        matrix = period_map(network, accuracy, rwa=rwa)
        energies, errors = growth_of_map(matrix, network.period, network.uniform_loss, accuracy)
    return growth_of_spectrum(energies, errors, network)


def growth_of_spectrum(energies: Array, errors: Array, network: Network) -> Growth:
    """The verdict from all the complex quasi-energies."""
    fastest, growing = int(np.argmax(energies.imag)), int((energies.imag > errors).sum())
    rate, error = float(energies[fastest].imag) + 0.0, float(errors[fastest])
    place = abs(float(fold(energies[fastest].real, network.w)))
    return Growth("unstable" if growing else "stable", rate, rate + error, "map", error, place, None, growing)


def growth_by_search(
    network: Network,
    subdomain: Subdomain,
    backend: Backend,
    bound: float,
    tol: float,
    periods: int,
    *,
    verdict_only: bool = False,
) -> Growth:
    # With uniform loss, growth rates pair up around −γ, so the largest is at least that.
    floor = math.nan if network.uniform_loss is None else 0.0 - network.uniform_loss
    if is_passive(network, subdomain):
        bound = min(bound, 0.0)
    with blas_threads(1):
        search = GrowthSearch(network, subdomain, backend, tol)
        if search.has_definite_invariant():
            return Growth("stable", floor, floor, "invariant", 0.0, periods=search.periods)
        if bound - floor < search.resolution(periods):  # integrating could not improve on the Riccati bound
            return Growth("stable" if bound <= 0 else "undecided", floor, bound, "screen", bound - floor)
        # A rate needs the whole run: an amplified wave grows like a mode until it reaches the far edge.
        search.iterate(periods, until=lambda: verdict_only and (search.bound < 0 or search.has_blown_up))
        decided = min(bound, search.bound) <= 0 or search.has_blown_up
        single = None if verdict_only and decided else search.fastest_mode(periods // 2)
        if single is not None and single.error > _USEFUL * tol / network.period:
            single = None
    mode, bound = single or search.mixture(), min(bound, search.bound)
    rate = float(np.fmax(mode.energy.imag if single else min(mode.energy.imag, bound), floor))
    if rate - 10 * mode.error > bound:
        raise ConvergenceError(f"a mode grows at {rate:g}, above the bound {bound:g}. Please report this network")
    growing = search.has_blown_up or (single is not None and rate > 10 * mode.error)
    verdict = "stable" if bound <= 0 else "unstable" if growing else "undecided"
    if single is None and verdict != "undecided" and not verdict_only:
        warn(
            f"no single fastest mode stands out, so the growth rate is known only as {rate:.5g} ± {mode.error:.1g}, "
            f"and at most {bound:.5g}. The verdict stands; raise periods to sharpen the rate",
            AccuracyWarning,
        )
    place = abs(float(fold(mode.energy.real, network.w)))
    return Growth(verdict, rate, max(bound, rate), "search", mode.error, place, mode.shape, None, search.periods)
