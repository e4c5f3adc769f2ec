"""The largest growth rate of a network, by whichever argument is cheapest."""

import math

import numpy as np

from ...backends.base import Backend
from ...core.arrays import fold
from ...core.resources import blas_threads
from ...errors import AccuracyWarning, ConvergenceError, warn
from ...harmonic.base.footprint import require_room_for_sites
from ...models.base.matrices import is_positive_semidefinite
from ...models.kinds.network import Network
from ...models.views.balance import balance
from ...models.views.blocks import Blocks
from ...models.views.reduction import Unreducible
from ...models.views.subdomain import Subdomain
from ..base.verdict import Growth, growth_of, proved_bound, unknown_growth
from ..bounds.adiabatic import adiabatic_bound
from ..bounds.riccati import is_passive, riccati_bound
from ..dense.implicit import (
    EARNEST_SECONDS,
    explicit_seconds,
    has_many_tones,
    implicit_growth,
    is_a_static_mesh,
    is_like_a_mesh,
    is_slow_to_map,
)
from ..dense.map_modes import DENSE_SITES, all_modes
from ..krylov.growth_search import GrowthSearch
from ..krylov.sharpening import fastest_by_shift_invert

SEARCH_PERIODS, _MOST_BLOCKS, _FINEST_MAP = 4000, 2000, 1e-14

# A driven analysis gives the check of a mesh about this long. A search for a verdict runs about this many periods.
_CHECK_SECONDS, _USUAL_PERIODS = 3.0, 2000
# A mode whose multiplier is less certain than this many tol says less than following a random vector does.
_USEFUL = 1000


def quick_verdict(
    network: Network, backend: Backend, *, rwa: bool = False, subdomain: Subdomain | None = None
) -> Growth:
    """The cheapest argument that settles the question. It may leave the rate unknown.

    ``subdomain`` is that of the balanced network, if the caller has it.
    """
    if _only_loses_energy(network) if rwa else is_passive(network):
        return proved_bound(0.0, "passive")
    if network.multiports:
        return unknown_growth(f"{network.multiports[0].part.label} is known only against frequency")
    if not network.is_plain:
        return _within_budget(network, backend)
    if not rwa:
        balanced = balance(network).network
        subdomain = subdomain or Subdomain(balanced, backend.comm)
        if (bound := riccati_bound(balanced, subdomain)) < 0:
            return proved_bound(bound, "screen")
        if apart := adiabatic_bound(balanced, subdomain):
            return apart[0]
        if network.is_modulated and (has_many_tones(network) or is_like_a_mesh(network)):
            seconds = explicit_seconds(network, 2 * network.size if network.size <= DENSE_SITES else _USUAL_PERIODS)
            if seconds > _CHECK_SECONDS / 3 or has_many_tones(network):
                growth = _within_budget(network, backend)
                if growth.verdict != "undecided" or seconds > 4 * _CHECK_SECONDS:
                    return growth
    if rwa or suits_the_map(network):
        # A clear loss needs fewer digits to be told from growth.
        rough = (network.uniform_loss or 0.0) * network.period > 1e-3
        return backend.comm.on_rank(0, lambda: growth_by_map(network, 1e-9 if rough else 1e-12, rwa))
    return growth_by_search(network, backend, 1e-4, SEARCH_PERIODS, verdict_only=True)


def _within_budget(network: Network, backend: Backend) -> Growth:
    try:
        return backend.comm.on_rank(0, lambda: implicit_growth(network, 1e-6, _CHECK_SECONDS, verdict_only=True))
    except Unreducible:
        return unknown_growth(
            "the network is too stiff or too large to follow in time at a cost like that of its response. Call "
            "stability() to try in earnest, or give check_stability=False"
        )


def earnest_growth(network: Network, backend: Backend, tol: float, *, insisted: bool) -> Growth | None:
    """By implicit steps, if those are ``insisted`` on, needed or quicker. Otherwise None."""
    slow = network.is_plain and (
        is_slow_to_map(network, _CHECK_SECONDS) or has_many_tones(network) or is_a_static_mesh(network)
    )
    if not (insisted or slow or not network.is_plain):
        return None
    periods = 2 * network.size if network.size <= DENSE_SITES else SEARCH_PERIODS
    may_give_way = slow and not insisted and explicit_seconds(network, periods) < 10 * EARNEST_SECONDS
    try:
        growth = backend.comm.on_rank(0, lambda: implicit_growth(network, tol, EARNEST_SECONDS))
    except Unreducible as failure:
        if may_give_way or (network.jumps and network.degree == 2 and not (network.is_massless or insisted)):
            return None
        return proved_bound(0.0, "passive") if is_passive(network) else unknown_growth(str(failure))
    return None if may_give_way and growth.verdict == "undecided" else growth


def suits_the_map(network: Network) -> bool:
    if network.size <= DENSE_SITES or network.well_scaled:
        return network.size <= DENSE_SITES
    sizes = np.bincount(Blocks(network).numbers)
    return bool(len(sizes) <= _MOST_BLOCKS and (sizes.astype(float) ** 3).sum() <= DENSE_SITES**3)


def growth_limit(network: Network, backend: Backend) -> float:
    """An upper bound on the growth rate that is not far above it."""
    balanced = balance(network).network
    bound = 0.0 if is_passive(network) else riccati_bound(balanced, Subdomain(balanced, backend.comm))
    if bound + (network.uniform_loss or 0) < network.w / 100:
        return bound
    if suits_the_map(network):
        return backend.comm.on_rank(0, lambda: growth_by_map(network, 1e-12, False)).bound
    return growth_by_search(network, backend, 1e-4, SEARCH_PERIODS, verdict_only=True).bound


def _only_loses_energy(network: Network) -> bool:
    """The rotating-wave model of such a network conserves Σ|α|² but for its loss."""
    if not network.symmetric_stiffness:
        return False
    return is_positive_semidefinite(network.damping) if network.uniform_loss is None else network.uniform_loss >= 0


def growth_by_map(network: Network, accuracy: float, rwa: bool) -> Growth:
    if not network.is_plain:
        return implicit_growth(network, accuracy**0.5, EARNEST_SECONDS)
    growth = growth_of(all_modes(network, accuracy, rwa=rwa, growth_only=True), network)
    if growth.verdict == "undecided" and accuracy > _FINEST_MAP:
        return growth_by_map(network, _FINEST_MAP, rwa)
    return growth


def growth_by_search(
    original: Network, backend: Backend, tol: float, periods: int, *, verdict_only: bool = False
) -> Growth:
    """The ``shape`` is the original's (u, v) per site, and leaves out what it drives through one-way couplings."""
    require_room_for_sites(original.size, backend.comm)
    # Along one-way couplings a wave can be amplified without limit, although no mode grows.
    balanced = balance(Blocks(original).decoupled(), evenly=True)
    network, subdomain = balanced.network, Subdomain(balanced.network, backend.comm)
    bound = min(riccati_bound(network, subdomain), 0.0 if is_passive(network) else math.inf)
    # With uniform loss, growth rates pair up around −γ, so the largest is at least that.
    floor = -math.inf if network.uniform_loss is None else 0.0 - network.uniform_loss
    with blas_threads(1):
        if apart := adiabatic_bound(network, subdomain, sharp=not verdict_only):
            return apart[0]
        search = GrowthSearch(network, subdomain, backend, tol)
        if search.has_definite_invariant():
            return Growth(floor, floor, floor, "invariant", error=0.0, periods=search.periods)
        if bound - floor < search.resolution(periods):  # integrating could not improve on the Riccati bound
            return Growth(floor, floor, bound, "screen", error=bound - floor)
        # A rate needs the whole run: an amplified wave grows like a mode until it reaches the far edge.
        search.iterate(periods, until=lambda: verdict_only and (search.bound < 0 or search.sustained_rate() > 0))
        decided = min(bound, search.bound) <= 0 or search.sustained_rate() > 0
        single = None if verdict_only and decided else search.fastest_mode(periods // 2)
        if single is not None and single.error > _USEFUL * tol * search.unit:
            single = None
        if single is None and not verdict_only:
            single = fastest_by_shift_invert(search, network, subdomain, backend, tol, periods)
    mode, bound = single or search.mixture(), min(bound, search.bound)
    rate, error = max(mode.energy.imag if single else min(mode.energy.imag, bound), floor), max(mode.error, mode.doubt)
    if rate - 10 * mode.error > bound:
        raise ConvergenceError(f"a mode grows at {rate:g}, above the bound {bound:g}. Please report this network")
    lower = min(max(floor, search.sustained_rate(), rate - 10 * mode.error if single else -math.inf), bound)
    place = abs(float(fold(mode.energy.real, network.w)))
    shape = np.stack(np.split(balanced.shapes(mode.shape[:, None], backend.comm)[:, 0], 2), axis=1)
    growth = Growth(min(rate, bound), lower, bound, "search", 0.0, error, place, shape, None, search.periods)
    vague = error if single is None else mode.doubt
    if growth.verdict != "undecided" and not verdict_only and vague > 10 * tol * search.unit:
        warn(
            f"no single fastest mode stands out, so the growth rate is known only as {rate:.5g} ± {error:.1g}, "
            f"and at most {bound:.5g}. The verdict stands; raise periods to sharpen the rate",
            AccuracyWarning,
        )
    return growth
