"""Where the shift stands in a search on the harmonics, and when that search is complete in every sector."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...models.views.bounds import Bounds
from .deflation import LARGE_GROUP, too_many_wanted
from .sector import Sector

#: A Krylov run seeks this many modes more than it needs.
SPARE_MODES = 2
# Levels closer than this share of the fastest frequency are degenerate, as far as the dense map could tell.
_DEGENERATE = 1e-11
# A rate sets no tolerance beyond this many w, since it may be that of a few far detuned sites.
_MOST_ZONES = 100
# But for its rounding errors, it still counts with this share.
_ROUNDING_SHARE = 1e-3
# The zone of width w is moved by this fraction, since period-doubled modes sit exactly on its natural edge.
_ZONE_SKEW = 1.2345e-5
# A search that is still incomplete this many w from the shift gives up.
_FARTHEST_FRONTIER = 4
# A shift this much nearer to one mode than to the others amplifies the errors of the inner solves too much.
_LOPSIDED = 3e3
# A crowd within this many offsets of the shift is hard to resolve because of that offset.
_BLURRED_OFFSETS = 3
# The offset then shrinks by this factor.
_SHRINKING = 300


def capped(rate: float, w: float) -> float:
    """The ``rate``, as a scale for tolerances."""
    return max(min(rate, _MOST_ZONES * w), _ROUNDING_SHARE * rate)


def resolution(bounds: Bounds) -> float:
    """Levels that are closer than this are degenerate."""
    return _DEGENERATE * capped(bounds.fastest, bounds.w)


@dataclass
class Aim:
    """The ``count`` modes nearest to ``target`` and ``within`` a distance, sought from ``target + offset``."""

    bounds: Bounds
    sites: int
    target: complex
    offset: complex
    count: int
    within: float
    #: Whether all modes have the target's growth rate.
    is_on_line: bool
    may_stop: bool
    #: As in ``Disc``. It narrows ``within``.
    crowd: float = field(default=0.0, init=False)
    _is_hasty: bool = field(default=True, init=False)
    _has_turned: bool = field(default=False, init=False)

    @property
    def shift(self) -> complex:
        return self.target + self.offset

    def distances(self, sector: Sector) -> Array:
        """From the target; infinite for images in other zones."""
        step = sector.values - self.target
        return np.where(abs(step.real / self.bounds.w - _ZONE_SKEW) < 0.5, abs(step), np.inf)

    def complete(self, sectors: list[Sector]) -> float | None:
        """Extend them until every wanted mode is known, and return how far those reach. None if the shift moved."""
        count, all_modes = self.count, self.bounds.degree * self.sites
        while True:
            known = np.sort(np.concatenate([*map(self.distances, sectors), np.full(count, np.inf)]))
            radius, sector = min(known[count - 1], self.within), min(sectors, key=lambda sector: sector.frontier)
            if self._is_cleared(sector, radius) or np.isfinite(known).sum() == all_modes:
                return radius
            if sector.frontier > _FARTHEST_FRONTIER * self.bounds.w:
                raise too_many_wanted()
            if self._turn_from_group(sector, radius):
                return None
            if not sector.probed and (len(sectors) > 1 or np.isfinite(radius) or sector.is_stalled):
                sector.probe()
            elif sector.is_stalled and self._is_hasty:
                if self._meet_crowd(sector):
                    return None
            else:
                room = all_modes // len(sectors) - int(np.isfinite(self.distances(sector)).sum())
                sector.extend(max(1, min(room, self._next_count(sector, sectors, known))), hasty=self._is_hasty)
                if np.isfinite(self.distances(sector)).sum() * len(sectors) == all_modes:
                    sector.frontier = np.inf

    def avoid_nearest(self, seen: Array, *, sharp: bool) -> bool:
        """Move the shift, if it is far nearer to one of the eigenvalues ``seen`` than to the rest. Says if it did."""
        distances = np.sort(abs(seen - self.shift))
        # Where all that were seen lie right on the shift, or one is not a number, nothing says how far to move.
        if not distances[-1] > distances[0] * (_LOPSIDED if sharp else _LOPSIDED / 100):
            return False
        scale = distances[distances > distances[0] * _LOPSIDED / 100][0] / 10
        places = scale * np.exp(2j * np.pi * (np.arange(1 if self.is_on_line else 6) / 6 + 0.25))
        self.offset = complex(places[np.argmax(abs(seen[:, None] - self.target - places).min(axis=0))])
        self._has_turned = False
        return True

    @property
    def _resolution(self) -> float:
        return resolution(self.bounds)

    def _is_cleared(self, sector: Sector, radius: float) -> bool:
        radius, offset = radius - self._resolution * (radius < self.within), abs(self.offset)
        return sector.clears(math.hypot(max(radius, 0), offset) if self.is_on_line else radius + offset)

    def _next_count(self, sector: Sector, sectors: list[Sector], known: Array) -> int:
        """The modes still missing, and half of the known ones that this sector may displace."""
        count = self.count
        wanted = int((known[:count] > sector.frontier).sum() + np.isinf(known[:count]).sum()) // 2
        rivals = [other.frontier for other in sectors if other is not sector]
        if np.isinf(known[0]) and rivals and rivals[0] < 2 * count * sector.frontier:
            wanted //= 2
        return wanted + SPARE_MODES * (count > SPARE_MODES or self.within == math.inf)

    def _turn_from_group(self, sector: Sector, radius: float) -> bool:
        """Put the shift opposite a large group at the rim. A disc that only touches the group then holds the rest."""
        if self.is_on_line or self._has_turned or not 0 < radius < math.inf:
            return False
        tie = sector.tie * (radius + abs(self.offset)) + self._resolution
        group = sector.values[abs(self.distances(sector) - radius) <= tie]
        if len(group) < LARGE_GROUP:
            return False
        away = self.target - group[0]
        self.offset, self._has_turned = complex(abs(self.offset) * away / abs(away)), True
        return True

    def _meet_crowd(self, sector: Sector) -> bool:
        """Move nearer, stop short of it, or else go on with patience. Says if the shift has moved."""
        offset = abs(self.offset)
        if sector.frontier < _BLURRED_OFFSETS * offset:
            if offset > self._resolution:
                self.offset /= _SHRINKING
                return True
        elif self.may_stop:
            self.within = math.sqrt(sector.frontier**2 - offset**2)
            self.crowd = math.copysign(self.within, (sector.nearest_unknown - self.target).real)
            return False
        self._is_hasty = False
        return False
