"""Whether a network blows up."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .. import backends
from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.labels import FREQUENCY, RATE
from ..core.progress import watched
from ..core.results import PerSite
from ..core.types import Gather
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.base.verdict import Growth, relative_errors
from ..floquet.krylov.growth_search import FAILURE_PROBABILITY
from ..models.kinds.model import Model
from ..models.kinds.network import Network
from ..newton.linearised import SmallSignal
from ..planning.runner import answer
from ..planning.traits import Traits, as_ranks_hold
from ..questions.growth import GrowthJob
from ..questions.growth.job import SEARCH_PERIODS
from .delivery import Delivery


@watched("stability")
def stability(
    model: Model,
    *,
    tol: float = 1e-6,
    periods: int = SEARCH_PERIODS,
    rwa: bool = False,
    method: str = "auto",
    backend: str = "auto",
    gather: Gather = None,
) -> xr.Dataset:
    """Whether the model blows up: the largest growth rate of any mode, loss included, and the verdict from it.

    Parameters
    ----------
    tol
        For a search, the error allowed in the fastest multiplier. The map is accurate to about tol².
    periods
        For a search, how many periods each of its stages may integrate. The bound tightens as 1/periods.
    method
        "map" takes every multiplier from the dense one-period map. "search" needs no dense matrix.
        "implicit" takes steps that suit stiff, massless and switched networks, on a reduced model if need be.
        "auto" takes that for those, and otherwise the map for up to 900 sites.
    gather
        False leaves ``mode_intensity`` out. With "own", it holds only this rank's sites, along ``site``.

    Returns
    -------
    ``stable``, ``growth_rate``, and ``growth_bound``, which no mode exceeds. ``quasi_energy`` is that of the
    fastest mode; a search that finds it also gives its ``mode_intensity``. The attribute ``stability`` is
    "unstable" if a lower bound on the rate is above zero; "stable" if ``growth_bound`` is at most zero, to the
    ``growth_resolution``; and otherwise, with a warning, "undecided". A rate that was not established is NaN. A reduced
    model computes the modes up to the frequency ``covers``; those above it grow no faster than ``bound_above``, which
    ``growth_bound`` includes.
    """
    arguments = dict(locals())
    small, tol = SmallSignal(model, "stability"), checks.tolerance(tol)
    network, state = small.network, small.two_tones
    periods = checks.integer("periods", periods, minimum=10)
    checks.choice("method", method, ("auto", "map", "search", "implicit"))
    rwa = rwa and network.degree == 2
    if rwa and method in ("search", "implicit"):
        raise InputError('rwa=True needs method="map"')
    engine = backends.select_for("stability", arguments)
    delivery = Delivery(model, engine.comm, True if gather is None else gather)
    if state:
        growth = state.growth(engine)
    elif method == "search" and (network.is_massless or network.degree == 1):
        raise InputError('method="search" needs oscillators with a mass on every coordinate; leave method out')
    else:
        delivery.require_room(0, 0.5)
        network = as_ranks_hold(network, engine.comm)
        traits = Traits(network, engine.comm, rwa=rwa)
        growth = answer(GrowthJob(traits=traits, backend=engine, tol=tol, periods=periods, asked=method))
    _warn_if_in_doubt(growth, network, tol)
    rate, error = growth.established
    variables: dict[str, Any] = {
        "stable": growth.verdict == "stable",
        "growth_rate": RATE(rate, "headline"),
        "growth_bound": RATE(growth.bound),
        "quasi_energy": FREQUENCY(growth.quasi_energy, "table"),
    }
    if growth.growing_modes is not None:
        variables["growing_modes"] = growth.growing_modes
    if growth.shape is not None:
        intensity = (abs(growth.shape) ** 2).sum(axis=1)
        variables["mode_intensity"] = PerSite(("site",), intensity, arranged=True, large=True)
    return delivery.result(
        "stability",
        variables,
        {},
        backend=engine.name,
        ranks=engine.comm.size,
        stability=growth.verdict,
        method=growth.method,
        growth_resolution=RATE(growth.resolution),
        error_estimate=RATE(error),
        periods=growth.periods,
        covers=FREQUENCY(growth.covers if math.isfinite(growth.covers) else None),
        bound_above=RATE(growth.beyond if math.isfinite(growth.covers) else None),
        failure_probability=FAILURE_PROBABILITY if growth.periods else None,
        rwa=rwa,
        tol=tol,
    )


def _warn_if_in_doubt(growth: Growth, network: Network, tol: float) -> None:
    if growth.verdict == "undecided":
        warn(f"stability is undecided: {growth.obstacle or growth.doubt}", AccuracyWarning)
    elif growth.verdict == "unstable" and _may_miss_the_fastest(growth, network):
        warn(
            f"the verdict stands, but the growth rate is only that of the modes up to the frequency "
            f"{growth.covers:.4g}. One above it may grow faster; a coarser mesh can be followed whole",
            AccuracyWarning,
        )
    elif not math.isnan(growth.rate):
        if growth.method not in ("map", "implicit"):
            cause = "no single fastest mode stands out. The verdict stands; raise periods to sharpen the rate"
        elif network.jumps and growth.beyond > growth.rate:
            cause = (
                f"under steps, a mode above the frequency {growth.covers:.4g} may have a rate of up to "
                f"{growth.beyond:.4g}. The verdict stands"
            )
        elif math.isfinite(growth.covers):
            cause = "the reduced model could not be enlarged any further. The verdict stands"
        else:
            cause = (
                "rounding moves a mode this far if it has all but merged with another, or is far slower than the "
                "rest. The verdict stands"
            )
        energy = np.array([np.nan_to_num(growth.quasi_energy) + 1j * growth.rate])
        error = np.array([min(growth.error, growth.bound - growth.lower)])  # structure may fix the rate exactly
        warn_if_short(relative_errors(energy, error, network), tol, cause, of="the growth rate")


def _may_miss_the_fastest(growth: Growth, network: Network) -> bool:
    """A finite bound on the high modes is far too large to compare with, so it counts only near the main tongues."""
    if growth.beyond == math.inf:
        return True
    return growth.beyond > growth.rate and growth.covers < 2 * network.w * network.timeline.highest_tone()
