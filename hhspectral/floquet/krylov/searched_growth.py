"""A verdict and a rate from letting a random motion run."""

import math
from functools import partial

import numpy as np

from ...backends.base import Backend
from ...core.arrays import fold
from ...core.attempts import shortcut
from ...core.resources import blas_threads
from ...errors import ConvergenceError
from ...models.base.equation import MASS, STIFFNESS
from ...models.base.matrices import is_positive_semidefinite
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...planning.traits import Traits
from ..base.verdict import Growth
from ..bounds.riccati import riccati_bound
from .growth_search import GrowthSearch
from .sharpening import fastest_by_shift_invert

# A mode whose quasi-energy error exceeds this many tol says less than following a random vector does.
_LARGEST_ERROR_PER_TOL = 1000


def _is_underdamped(network: Network, loss: float) -> bool:
    return is_positive_semidefinite(network.held_terms[STIFFNESS, 0] - loss**2 * network.held_terms[MASS, 0])


def searched_growth(
    search: GrowthSearch, traits: Traits, backend: Backend, tol: float, periods: int, *, verdict_only: bool
) -> Growth:
    """The growth seen in a run of about ``periods``. Its ``shape`` is (u, v) per site, with the balancing undone."""
    balanced, network = traits.balanced, traits.balanced.network
    if isinstance(network, CoupledModes):
        bound, is_passive = network.growth_range()[1], False
    else:
        is_passive = traits.is_passive
        bound = min(riccati_bound(network, traits.subdomain), 0.0 if is_passive else math.inf)
    # With uniform loss, growth rates pair up around −γ, so the largest is at least that.
    floor = -math.inf if network.uniform_loss is None else 0.0 - network.uniform_loss
    if is_passive and floor > -math.inf and _is_underdamped(network, -floor):
        bound = floor  # no mode is overdamped, so all decay at exactly γ
    with blas_threads(1):
        if bound - floor < search.resolution(periods):  # integrating could not improve on the Riccati bound
            return Growth(floor, floor, bound, "screen", error=bound - floor)
        # A rate needs the whole run: an amplified wave grows like a mode until it reaches the far edge.
        search.iterate(periods, until=lambda: verdict_only and (search.bound < 0 or search.sustained_rate() > 0))
        decided = min(bound, search.bound) <= 0 or search.sustained_rate() > 0
        single = None if verdict_only and decided else search.fastest_mode(periods // 2)
        if single is not None and single.error > _LARGEST_ERROR_PER_TOL * tol * search.unit:
            single = None
        if single is None and not verdict_only and network.degree == 2:
            single = shortcut(
                "fastest mode", "shift-invert", partial(fastest_by_shift_invert, search, traits, backend, tol, periods)
            )
    mode, bound = single or search.mixture(), min(bound, search.bound)
    rate, error = max(mode.energy.imag if single else min(mode.energy.imag, bound), floor), max(mode.error, mode.doubt)
    if rate - 10 * mode.error > bound:
        raise ConvergenceError(f"a mode grows at {rate:g}, above the bound {bound:g}. Please report this network")
    lower = min(max(floor, search.sustained_rate(), rate - 10 * mode.error if single else -math.inf), bound)
    place = float(fold(mode.energy.real, network.w))
    place = abs(place) if network.degree == 2 else place
    shape = np.stack(np.split(balanced.shapes(mode.shape[:, None], backend.comm)[:, 0], 2), axis=1)
    return Growth(min(rate, bound), lower, bound, "search", 0.0, error, place, shape, None, search.periods)
