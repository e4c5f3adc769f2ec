"""Part of the spectrum, by shift-invert where that works and from the dense map where it does not."""

import dataclasses
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...backends.base import Backend
from ...core.resources import blas_threads
from ...errors import AccuracyWarning, ConvergenceError, FallbackWarning, TooLargeError, warn
from ...harmonic.solve.solver import Stalled
from ...models.base.equation import DAMPING
from ...models.kinds.network import Network, as_arguments
from ...models.views.balance import balance
from ...models.views.rotating_wave import RotatingWave, growth_range
from ...models.views.subdomain import Subdomain
from ...stepping.maps.period_map import map_fits
from ..base.eigenvalues import circle_distance, partners
from ..base.krein import Modes, within_interval
from ..base.selection import Selection, wanted_among
from ..dense.map_modes import all_modes, map_tolerance
from ..krylov.deflation import PencilTooSmall
from ..krylov.map_search import MapSearch, MapUnsuited, is_flat, may_suit
from ..krylov.shift_invert import ShiftInvert
from ..krylov.strips import Search, between
from .growth import growth_limit, suits_the_map

# Up to this many sites, the map is cheap enough to check shift-invert by, and quicker than this many harmonics.
_CHECKED_SITES, _MOST_HARMONICS = 32, 600


def by_map(network: Network, wanted: Selection, tol: float, rwa: bool) -> tuple[Modes, str]:
    """The modes, and a warning about them if one is due."""
    modes = all_modes(network, map_tolerance(tol), rwa=rwa)
    chosen, doubt = wanted_among(modes, network, wanted, tol)
    return modes[chosen], doubt


def by_shift_invert(
    network: Network, backend: Backend, wanted: Selection, tol: float, *, rwa: bool, insisted: bool
) -> tuple[Modes | None, dict[str, Any]]:
    """The modes and how they were found; or None, where the map is to take over."""
    balanced, small = balance(network, evenly=True, rwa=rwa), network.size <= _CHECKED_SITES
    harmonic, modes = ShiftInvert(balanced.network, backend, tol), None
    search: ShiftInvert | MapSearch = harmonic
    windows = harmonic.windows(sum(wanted.interval or ()) / 2 if wanted.target is None else wanted.target.real)
    try:
        if insisted or not small or sum(map(len, windows)) <= _MOST_HARMONICS:
            with blas_threads(1), np.errstate(all="ignore"):
                search, modes = (_rotating if rwa else _on_the_better_operator)(harmonic, network, wanted)
        failure = search.shortfall
        if modes is not None and small and not failure:
            failure = backend.comm.on_rank(0, partial(_disagreement, modes, network, wanted, tol, rwa))
    except PencilTooSmall:
        return None, {}
    except (ConvergenceError, TooLargeError, np.linalg.LinAlgError) as error:
        if not suits_the_map(network):
            raise
        failure = str(error)
    window = harmonic.window if search is harmonic else windows[0] | windows[-1]
    details = {
        "operator": "harmonics" if search is harmonic and not rwa else "period map",
        "inner_method": harmonic.system.method_used if search is harmonic else "direct",
        "harmonics": window and [window.low, window.high],
        "truncation": search.truncation,
    }
    if failure and suits_the_map(network):
        if insisted:
            warn(f"shift-invert failed, so the dense map was used instead: {failure}", FallbackWarning)
        return None, details
    if modes is None:
        return None, details
    if failure:
        cure = '; method="map" may do better' if map_fits(network.size) else ". Ask for fewer modes, or raise tol"
        warn(f"{failure}. The variable error has each one's{cure}", AccuracyWarning)
    modes = dataclasses.replace(modes, shapes=balanced.shapes(modes.shapes, backend.comm))
    return modes, {"method": "shift-invert", **details, "residual": modes.residuals.max(initial=0)}


def _on_the_better_operator(
    harmonic: ShiftInvert, network: Network, wanted: Selection
) -> tuple[ShiftInvert | MapSearch, Modes]:
    """The sparse map; or the harmonics, where that is unsuited. Where its factors may be huge, the harmonics go first,
    for as long as their iteration converges.
    """
    backend, heights = (
        harmonic.backend,
        (0.0, 0.0) if wanted.interval is None else _growth_range(network, harmonic.backend),
    )
    if may_suit(harmonic.network, harmonic.subdomain):
        if not is_flat(harmonic.subdomain):
            harmonic.system.has_alternative = True
            with suppress(Stalled, TooLargeError):
                return harmonic, _search(harmonic, wanted, heights)
            harmonic.system.has_alternative = False
            backend.release()
        with suppress(MapUnsuited):
            search = MapSearch(harmonic.network, harmonic.subdomain, backend, harmonic.tol, harmonic.unit)
            return search, _search(search, wanted, heights)
    return harmonic, _search(harmonic, wanted, heights)


def _rotating(harmonic: ShiftInvert, network: Network, wanted: Selection) -> tuple[MapSearch, Modes]:
    """The rotating-wave model has one sign of frequency only, so its map always splits."""
    model, backend = RotatingWave(harmonic.network), harmonic.backend
    search = MapSearch(harmonic.network, Subdomain(model, backend.comm), backend, harmonic.tol, harmonic.unit)
    try:
        return search, _search(search, wanted, (0.0, 0.0) if wanted.interval is None else growth_range(model))
    except MapUnsuited as failure:
        if isinstance(failure.__cause__, PencilTooSmall | TooLargeError):
            raise failure.__cause__ from None
        raise ConvergenceError(
            "the sparse map cannot resolve these rotating-wave modes: they have all but merged, or shrink or spread "
            "too much in one period. Use rwa=False" + ', or method="map"' * map_fits(model.size)
        ) from None


def _search(search: Search, wanted: Selection, heights: tuple[float, float]) -> Modes:
    if wanted.target is not None:
        return search.nearest(wanted.target, wanted.count)
    low, high = wanted.interval or (0.0, 0.0)
    return between(search, low, high, *heights)


def _growth_range(network: Network, backend: Backend) -> tuple[float, float]:
    top = growth_limit(network, backend)
    if network.uniform_loss is not None:
        bottom = -2 * network.uniform_loss - top
    else:  # what decays fastest grows fastest when time runs backwards
        bottom = -growth_limit(_reversed(network), backend)
    return min(bottom, top), top


def _reversed(network: Network) -> Network:
    terms = {
        (order, tone): (-1 if order == DAMPING else 1) * matrix.conj()
        for (order, tone), matrix in network.matrices.items()
    }
    return Network(**as_arguments(terms), w=network.w)


def _disagreement(modes: Modes, network: Network, wanted: Selection, tol: float, rwa: bool) -> str:
    """Under slow or deep modulation, the harmonics of a mode can be far worse conditioned than the mode."""
    everything, distance = all_modes(network, map_tolerance(tol), rwa=rwa), circle_distance(network.w)
    table = distance(modes.energies, everything.energies)
    partner = partners(modes.energies, everything.energies, distance)
    if (table[np.arange(len(partner)), partner] > 2 * (modes.errors + everything.errors[partner])).any():
        return "the harmonics of these modes are too ill-conditioned"
    if wanted.target is None:
        low, high = wanted.interval or (0.0, 0.0)
        lost = int(within_interval(everything, low, high, network.w).sum()) != len(partner)
    else:
        distances = distance(np.array([wanted.target]), everything.energies)[0]
        lost = bool(
            (
                np.delete(distances + 2 * everything.errors, partner)
                < (distances - 2 * everything.errors)[partner].max() - modes.errors.max()
            ).any()
        )
    return "it lost a mode" if lost else ""
