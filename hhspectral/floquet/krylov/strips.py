"""All the modes in a strip of the complex plane, from searches that each cover a disc."""

import math

from ..base.krein import Modes, within_interval
from .crowds import Search, in_a_gap, nearest

# The number of modes that one search asks for, to begin with.
_BATCH = 24
# A tall strip is cut at this share of its height: not the middle, where a symmetric spectrum has modes.
_OFF_CENTRE_CUT = 0.4871
# At least this share of what a search has covered is kept, when it is cut off in a gap between modes.
_KEPT_SHARE = 0.85


def between(search: Search, low: float, high: float, bottom: float, top: float, batch: int = _BATCH) -> Modes:
    """All modes with low ≤ Re ε < high and bottom ≤ Im ε ≤ top.

    Each search covers a disc. The part of the strip inside it is done, and the rest is searched again.
    """
    line, reach, nothing = (bottom + top) / 2, (top - bottom) / 2, Modes.none(2 * search.subdomain.count)
    if reach > (high - low) / 2:
        return _tall(search, low, high, bottom, top)
    found, pending = [nothing], [(low, high, batch)]
    while pending:
        left, right, count = pending.pop()
        count, centre = min(count, _all_modes(search)), (left + right) / 2
        modes = nearest(search, complex(centre, line), count, 1.001 * math.hypot(right - centre, reach))
        half = math.inf
        if len(modes.errors) == count < _all_modes(search):
            radius = abs(modes.energies[-1] - complex(centre, line)) - 10 * modes.errors.max()
            half = math.sqrt(max(radius**2 - reach**2, 0))
            if half < right - centre and (radius <= 1.2 * reach or count < _BATCH or half < 1e-3 * (right - centre)):
                pending.append((left, right, 2 * count))
                continue
        first, last = left, right
        if half < right - centre:
            first, last = (in_a_gap(modes.energies.real, centre, side * half, _KEPT_SHARE) for side in (-1, 1))
            pending += [(left, first, count), (last, right, count)]
        found.append(modes[within_interval(modes, first, last, search.network.w)])
    return Modes.joined(found)


def _tall(search: Search, low: float, high: float, bottom: float, top: float) -> Modes:
    """``between`` for a strip that is taller than wide.

    A search in the middle settles one layer, unless its disc is too narrow. The parts above and below follow.
    """
    centre, side, reach = complex(low + high, bottom + top) / 2, (high - low) / 2, (top - bottom) / 2
    count = min(_BATCH, _all_modes(search))
    modes, half = nearest(search, centre, count, 1.001 * math.hypot(reach, side)), math.inf
    if len(modes.errors) == count < _all_modes(search):
        radius = abs(modes.energies[-1] - centre) - 10 * modes.errors.max()
        half = math.sqrt(radius**2 - side**2) if radius > 1.2 * side else 0.0
    inside = modes[within_interval(modes, low, high, search.network.w)]
    if half >= reach:
        return inside
    first = last = bottom + _OFF_CENTRE_CUT * (top - bottom)
    if half:
        first, last = (in_a_gap(modes.energies.imag, centre.imag, sign * half, _KEPT_SHARE) for sign in (-1, 1))
    lower, upper = between(search, low, high, bottom, first, 1), between(search, low, high, last, top, 1)
    layer = inside[(inside.energies.imag >= first) & (inside.energies.imag < last)]
    return Modes.joined([lower[lower.energies.imag < first], layer, upper[upper.energies.imag >= last]])


def _all_modes(search: Search) -> int:
    return search.network.degree * search.network.size
