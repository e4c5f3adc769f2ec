"""Whether a network blows up."""

from typing import Any

import xarray as xr

from .. import backends
from ..core import checks
from ..core.labels import FREQUENCY, RATE
from ..core.results import result
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.existence import doubt_about
from ..floquet.growth import SEARCH_PERIODS, growth_by_map, growth_by_search
from ..floquet.growth_search import FAILURE_PROBABILITY
from ..floquet.map_modes import DENSE_SITES, map_tolerance
from ..floquet.riccati_bound import riccati_bound
from ..harmonic.footprint import require_room_for_sites
from ..models.model import Model, layout_of, network_of, on_sites
from ..models.subdomain import Subdomain


def stability(
    model: Model,
    *,
    tol: float = 1e-6,
    periods: int = SEARCH_PERIODS,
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
        growth = engine.comm.on_rank(0, lambda: growth_by_map(network, map_tolerance(tol), rwa))
    else:
        require_room_for_sites(network.size, engine.comm)
        subdomain = Subdomain(network, engine.comm)
        growth = growth_by_search(network, subdomain, engine, riccati_bound(network, subdomain), tol, periods)
    if growth.verdict == "undecided":
        warn(f"stability is undecided: {doubt_about(growth)}", AccuracyWarning)
    variables: dict[str, Any] = {
        "stable": growth.verdict == "stable",
        "growth_rate": RATE(growth.rate, "headline"),
        "growth_bound": RATE(growth.bound),
        "quasi_energy": FREQUENCY(growth.quasi_energy, "table"),
    }
    if growth.growing_modes is not None:
        variables["growing_modes"] = growth.growing_modes
    if growth.shape is not None:
        variables["mode_intensity"] = on_sites(model, engine.comm.concatenate((abs(growth.shape) ** 2).sum(axis=1)))
    return result(
        "stability",
        model,
        variables,
        layout_of(model).coords() if growth.shape is not None else {},
        backend=engine.name,
        ranks=engine.comm.size,
        stability=growth.verdict,
        method=growth.method,
        error_estimate=RATE(growth.error),
        periods=growth.periods,
        failure_probability=FAILURE_PROBABILITY if growth.periods else None,
        rwa=rwa,
        tol=tol,
    )
