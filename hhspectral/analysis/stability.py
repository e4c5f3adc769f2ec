"""Whether a network blows up."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .. import backends, checks
from ..arrays import Array
from ..backends import Backend
from ..errors import AccuracyWarning, ConvergenceError, InputError, InstabilityWarning, warn
from ..models.model import Model, network_of
from ..models.network import Network, is_positive_semidefinite
from ..operators.footprint import require_room_for_sites
from ..operators.harmonic_solver import HarmonicSystem
from ..operators.slab import Slab
from ..resources import blas_threads
from .growth_search import FAILURE_PROBABILITY, GrowthSearch
from .period_map import DENSE_SITES, growth_of_map, map_tolerance, period_map
from .results import fold, on_sites, result, site_coords
from .screen import growth_bound, is_passive

_PERIODS = 4000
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


def stability(
    model: Model,
    *,
    tol: float = 1e-6,
    periods: int = _PERIODS,
    rwa: bool = False,
    method: str = "auto",
    backend: str = "auto",
) -> xr.Dataset:
    """The largest growth rate Im ε, loss included, and the verdict that follows from it.

    Parameters
    ----------
    tol
        For a search, the error allowed in the fastest multiplier. The map is accurate to about tol².
    periods
        For a search, how many periods each of its stages may integrate. The bound tightens as 1/periods.
    method
        "map" takes every multiplier from the dense one-period map. "search" needs no dense matrix.
        "auto" takes the map for up to 900 sites.

    Returns
    -------
    ``stable``, ``growth_rate``, and ``growth_bound``, which no mode exceeds. ``quasi_energy`` is that of the
    fastest mode; a search that finds it also gives its ``mode_intensity``. ``stable`` is true only if that was
    shown: the attribute ``stability`` is "stable", "unstable" or, with a warning, "undecided".
    """
    network, tol = network_of(model), checks.tolerance(tol)
    periods = checks.integer("periods", periods, minimum=10)
    checks.choice("method", method, ("auto", "map", "search"))
    if rwa and method == "search":
        raise InputError('rwa=True needs method="map"')
    engine = backends.select(backend)
    if rwa or method == "map" or (method == "auto" and network.size <= DENSE_SITES):
        growth = engine.team.on_rank(0, lambda: _by_map(network, map_tolerance(tol), rwa))
    else:
        require_room_for_sites(network.size, engine.team)
        slab = Slab(network, engine.team)
        growth = _by_search(network, slab, engine, growth_bound(network, slab), tol, periods)
    if growth.verdict == "undecided":
        warn(f"stability is undecided: {_doubt(growth)}", AccuracyWarning)
    variables: dict[str, Any] = {
        "stable": growth.verdict == "stable",
        "growth_rate": growth.rate,
        "growth_bound": growth.bound,
        "quasi_energy": growth.quasi_energy,
    }
    if growth.growing_modes is not None:
        variables["growing_modes"] = growth.growing_modes
    if growth.shape is not None:
        variables["mode_intensity"] = on_sites(model, engine.team.concatenate((abs(growth.shape) ** 2).sum(axis=1)))
    return result(
        "stability",
        model,
        variables,
        site_coords(model) if growth.shape is not None else {},
        backend=engine.name,
        ranks=engine.team.size,
        stability=growth.verdict,
        method=growth.method,
        error_estimate=growth.error,
        periods=growth.periods,
        failure_probability=FAILURE_PROBABILITY if growth.periods else None,
        rwa=rwa,
        tol=tol,
    )


def existence_of_steady_state(
    network: Network, system: HarmonicSystem, check: bool, known: Growth | None = None
) -> dict[str, Any]:
    """Attributes for a driven result, and a warning unless the system is known to settle."""
    if not check:
        return {"stability": "unchecked"}
    growth = known or quick_verdict(network, system.slab, system.backend)
    if growth.verdict == "unstable":
        warn(
            f"the system is unstable, with growth rate {growth.rate:.4g}: it never reaches this steady state. "
            "Add loss, weaken the modulation, or move 2ω0/w away from a whole number",
            InstabilityWarning,
        )
    elif growth.verdict == "undecided":
        warn(f"this steady state may not exist: {_doubt(growth)}", InstabilityWarning)
    rate = None if math.isnan(growth.rate) else growth.rate
    return {
        "stability": growth.verdict,
        "stability_method": growth.method,
        "growth_bound": growth.bound,
        "growth_rate": rate,
    }


def quick_verdict(network: Network, slab: Slab, backend: Backend) -> Growth:
    """The cheapest argument that settles the question. It may leave the rate unknown."""
    rwa = slab.equation.degree == 1
    if is_passive(network, slab) or (rwa and _only_loses_energy(network)):
        return Growth("stable", math.nan, 0.0, "passive")
    bound = math.inf if rwa else growth_bound(network, slab)
    if bound < 0:
        return Growth("stable", math.nan, bound, "screen")
    if rwa or network.size <= DENSE_SITES:
        # A clear loss needs fewer digits to be told from growth.
        rough = bool(network.uniform_loss) and network.uniform_loss * network.period > 1e-3  # type: ignore[operator]
        return slab.team.on_rank(0, lambda: _by_map(network, 1e-9 if rough else 1e-12, rwa))
    return _by_search(network, slab, backend, bound, 1e-4, _PERIODS, verdict_only=True)


def growth_limit(network: Network, system: HarmonicSystem) -> float:
    """An upper bound on the growth rate that is not far above it."""
    bound = growth_bound(network, system.slab)
    if bound + (network.uniform_loss or 0) < network.w / 100:
        return bound
    if network.size <= DENSE_SITES:
        return system.team.on_rank(0, lambda: _by_map(network, 1e-12, False)).bound
    return _by_search(network, system.slab, system.backend, bound, 1e-4, _PERIODS, verdict_only=True).bound


def _only_loses_energy(network: Network) -> bool:
    """The rotating-wave model of such a network conserves Σ|α|² but for its loss."""
    if not network.symmetric_stiffness:
        return False
    return network.uniform_loss is not None or is_positive_semidefinite(network.damping)


def _by_map(network: Network, accuracy: float, rwa: bool) -> Growth:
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


def _by_search(
    network: Network,
    slab: Slab,
    backend: Backend,
    bound: float,
    tol: float,
    periods: int,
    *,
    verdict_only: bool = False,
) -> Growth:
    # With uniform loss, growth rates pair up around −γ, so the largest is at least that.
    floor = math.nan if network.uniform_loss is None else 0.0 - network.uniform_loss
    if is_passive(network, slab):
        bound = min(bound, 0.0)
    with blas_threads(1):
        search = GrowthSearch(network, slab, backend, tol)
        if search.has_definite_invariant():
            return Growth("stable", floor, floor, "invariant", 0.0, periods=search.periods)
        if bound - floor < search.resolution(periods):  # integrating could not improve on the screen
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


def _doubt(growth: Growth) -> str:
    return (
        f"no growing mode was found, but growth slower than {growth.bound:.3g} cannot be ruled out. "
        'More loss than that would settle it; so would stability() with more periods, or method="map"'
    )
