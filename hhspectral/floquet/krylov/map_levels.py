"""How rough a map may find the modes. The rougher it is, the shorter its reach, but it must tell the levels apart."""

import math
from typing import NamedTuple

import numpy as np

from ...planning.costs import Factors
from ...planning.traits import Traits
from ...stepping.maps.sparse_map import spread_of
from ...stepping.periods.stepper import PeriodStepper

#: A coarser map is tried first where factorising the usual one would be more work than this.
COARSE_MAP_WORK = 1e9
# No map is coarser than this, or too many Newton steps would follow.
_COARSEST_TOL = 1e-5
#: A map with at least this tolerance is factorised in single precision, where the backend can.
SINGLE_TOL = 6e-7
#: About what that adds to its error.
SINGLE_ERROR = 3e-7
# A coarser map's error is this share of the likely distance between the multipliers.
_ERROR_PER_SPACING = 0.2
# It is not worth trying unless its error is this many times the usual one's.
_LEAST_COARSENING = 2
# It may have to find this many modes beyond twice those wanted.
_COARSE_SPARES = 40
# Beside making factors of this many bytes, it costs little to refine a few modes in vain.
_LARGE_FACTORS = 3e9
# A slanting cut through the map's stencil is this much thinner than ``Factors`` reckons for so many hops: in a plane,
_PLANE_SEPARATOR_PER_HOP = 0.7
# and in a solid.
_SOLID_SEPARATOR_PER_HOP = 0.55


class Level(NamedTuple):
    #: The map's error.
    tol: float
    #: How many modes beyond twice those wanted it may have to find.
    most_spares: int


#: The maps that are tried in turn.
LEVELS = (Level(1e-7, 80), Level(1e-10, 400))


def map_factors(traits: Traits, hops: int, *, is_split: bool) -> Factors:
    """Of a map that reaches so many ``hops``; if it ``is_split``, for one sign of frequency."""
    per_hop = _PLANE_SEPARATOR_PER_HOP if traits.graph.is_flat else _SOLID_SEPARATOR_PER_HOP
    return Factors.of(traits, 2 - is_split, max(per_hop * hops, 1))


def coarse_tol(arc: float, sites: int) -> float:
    """For multipliers that are spread over an ``arc`` of so many radians."""
    return min(_ERROR_PER_SPACING * arc / sites, _COARSEST_TOL)


def takes_signs_in_turn(factor_bytes: float, memory: float) -> bool:
    """Whether to free the factors of one sign of frequency, which take so many bytes, before making the other's."""
    return factor_bytes > min(_LARGE_FACTORS, memory / 3)


def coarser_level(stepper: PeriodStepper) -> Level | None:
    """One to try before that of the ``stepper``, if it would save much. Collective."""
    size = stepper.network.size
    if size**3 / 6 < COARSE_MAP_WORK:
        return None
    spread = spread_of(stepper, size)
    hops = int(np.count_nonzero(spread > stepper.tol)) - 1
    if hops < 1 or map_factors(Traits(stepper.network), hops, is_split=stepper.is_split).work < COARSE_MAP_WORK:
        return None
    # What stays on its site falls as e^{-σ²}, where σ is the spread of the multipliers' phases.
    variance = -math.log(max(1 - spread[1] ** 2, 1e-9))
    arc = min(math.sqrt(2 * np.pi * variance), 2 * np.pi / stepper.network.degree)
    tol = coarse_tol(arc, size)
    return Level(tol, _COARSE_SPARES) if tol >= _LEAST_COARSENING * stepper.tol else None
