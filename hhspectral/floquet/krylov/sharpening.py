"""The fastest of many modes that grow almost equally fast, by shift-invert.

A random vector that has run for long holds only the fastest modes. Its Ritz values say roughly where those lie, and a
search just above the highest finds the true ones there. They are projected out, and that is repeated until nothing
in the vector could be faster. If the searches run out first, ``doubt`` says how much faster a missed mode could be.
"""

import math

import numpy as np

from ...backends.base import Backend
from ...core.arrays import Array, fold
from ...core.attempts import GaveUp
from ...planning.traits import Traits
from ..base.krein import Modes
from ..dense.half_modes import mirrored
from .growth_search import FastestMode, GrowthSearch
from .map_search import MapSearch, why_no_sparse_map

# Well-conditioned modes at the top of the spectrum can be told apart on a rough map, whose factors cost far less.
_LEVELS = ((1e-5, 80), (1e-7, 80))
# Shift-invert is not tried if the modes' estimated condition number reaches this.
_WORST_CONDITION = 1e3
# Each search factorises the map anew. At most this many are made.
_MOST_SEARCHES = 4
# The method is not tried unless the allowed periods pay for this many searches.
_FEWEST_SEARCHES = 2
# Each search finds this many modes.
_MODES_PER_SEARCH = 12
# A factorisation costs about as much as this many periods, times the side of a square lattice.
_PERIODS_PER_SIDE = 16
# One start in 20,000 holds this many e-foldings less of a mode than usual, so that it hides behind slower ones.
_UNLUCKY_E_FOLDINGS = 5


def affordable_searches(sites: int, periods: int) -> int:
    searches = min(int(periods / (_PERIODS_PER_SIDE * math.sqrt(sites))), _MOST_SEARCHES)
    return searches if searches >= _FEWEST_SEARCHES else 0


def fastest_by_shift_invert(
    growth: GrowthSearch, traits: Traits, backend: Backend, tol: float, periods: int
) -> FastestMode:
    """Gives up where the modes are too ill-conditioned, or the map too large to factorise within ``periods``."""
    network, subdomain = traits.balanced.network, traits.subdomain
    if not (searches := affordable_searches(network.size, periods)):
        raise GaveUp("factorising the map would cost more than the periods that are allowed")
    if reason := why_no_sparse_map(traits) or ("" if traits.graph.is_flat else "the map's factors would fill in"):
        raise GaveUp(reason)
    if not growth.amplification() < _WORST_CONDITION:
        raise GaveUp("waves are amplified as they travel, so the modes are ill-conditioned")
    mixture, found, discs = growth.mixture(), Modes.none(2 * subdomain.count), list[tuple[complex, float]]()
    search = MapSearch(network, subdomain, backend, tol, growth.unit, levels=_LEVELS)

    margin = max(mixture.error, _UNLUCKY_E_FOLDINGS / (periods * network.period))

    def rivals() -> Array:
        """Quasi-energies at which a faster mode than those found may still lie. By symmetry, only Re ε ≥ 0 is kept."""
        places = growth.leading_energies(np.hstack([found.shapes, mirrored(found.energies, found.shapes)[1]]))
        places = abs(fold(places.real, network.w)) + 1j * (places.imag + margin)
        best = found.energies.imag.max(initial=-math.inf)
        for centre, radius in discs:
            places = places[np.maximum(abs(places - centre), abs(places.real + 1j * best - centre)) >= radius]
        return places[places.imag > best]

    left = rivals()
    try:
        while left.size and len(discs) < searches:
            target = complex(left[np.argmax(left.imag)])
            modes = search.nearest(target, _MODES_PER_SEARCH)
            backend.release()
            discs.append((target, abs(modes.energies - target).max()))
            found = Modes.joined([found, modes])
            left = rivals()
    except GaveUp:
        if not discs:
            raise
    if not discs:
        raise GaveUp("the random vector holds no mode to search near")
    top = int(np.argmax(found.energies.imag))
    rate = found.energies[top].imag
    doubt = max(min(left.imag.max(initial=rate), mixture.energy.imag + mixture.error) - rate, 0.0)
    return FastestMode(complex(found.energies[top]), float(found.errors[top]), found.shapes[:, top], float(doubt))
