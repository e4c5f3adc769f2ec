"""How rough a map may find the modes. The rougher it is, the shorter its reach, but it must tell the levels apart."""

import math
from typing import NamedTuple

import numpy as np

from ...planning.costs import Factors
from ...planning.traits import Traits
from ...stepping.maps.sparse_map import spread_of
from ...stepping.periods.stepper import PeriodStepper

#: A coarser map is tried first where factorising the usual one would be more work than this.
COARSE_MAP_WORK = 1.5e9
#: No map is coarser than this, or too many Newton steps would follow.
COARSEST_TOL = 1e-5
# A coarser map's error is this share of the likely distance between the multipliers.
_ERROR_PER_SPACING = 0.2
# It is not worth trying unless its error is this many times the usual one's.
_LEAST_COARSENING = 8
# It may have to find this many modes beyond twice those wanted.
_COARSE_SPARES = 40
# A slanting cut through the map's stencil is this much thinner than ``Factors`` reckons for so many hops.
_SEPARATOR_PER_HOP = 0.55


class Level(NamedTuple):
    #: The map's error.
    tol: float
    #: How many modes beyond twice those wanted it may have to find.
    most_spares: int


#: The maps that are tried in turn.
LEVELS = (Level(1e-7, 80), Level(1e-10, 400))


def map_factors(traits: Traits, hops: int, *, is_split: bool) -> Factors:
    """Of a map that reaches so many ``hops``; if it ``is_split``, for one sign of frequency."""
    return Factors.of(traits, 2 - is_split, max(_SEPARATOR_PER_HOP * hops, 1))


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
    tol = min(_ERROR_PER_SPACING * arc / size, COARSEST_TOL)
    return Level(tol, _COARSE_SPARES) if tol >= _LEAST_COARSENING * stepper.tol else None
