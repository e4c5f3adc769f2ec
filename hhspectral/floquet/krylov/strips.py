"""All the modes in a strip of the complex plane, from searches that each cover a disc."""

import math

import numpy as np

from ..base.krein import Modes, within_interval
from .crowds import Search, in_a_gap, nearest
from .deflation import LARGE_GROUP

# The number of modes that one search asks for, to begin with.
_BATCH = 24
# A tall strip is cut at this share of its height: not the middle, where a symmetric spectrum has modes.
_OFF_CENTRE_CUT = 0.4871
# At least this share of what a search has covered is kept, when it is cut off in a gap between modes.
_KEPT_SHARE = 0.85
# A search is repeated for more modes unless the piece that it has covered is wider than this share of its height.
_NARROWEST = 0.66
# Modes within this many errors of each other, or of a cut, cannot be told from it.
_DOUBT = 10


def between(search: Search, low: float, high: float, bottom: float, top: float, batch: int = _BATCH) -> Modes:
    """All modes with low ≤ Re ε < high and bottom ≤ Im ε ≤ top.

    Each search covers a disc. The part of the strip inside it is done, and the rest is searched again.
    """
    line, reach, nothing = (bottom + top) / 2, (top - bottom) / 2, Modes.none(2 * search.subdomain.count)
    if reach > (high - low) / 2:
        return _tall(search, low, high, bottom, top)
    found, pending, w = [nothing], [(low, high, (low + high) / 2, batch)], search.network.w
    while pending:
        left, right, centre, count = pending.pop()
        count, side = min(count, _all_modes(search)), max(centre - left, right - centre)
        modes = nearest(search, complex(centre, line), count, 1.001 * math.hypot(side, reach))
        half = (
            math.inf
            if len(modes.errors) < count or count == _all_modes(search)
            else _covered(modes, centre, line, reach)
        )
        if half >= side:
            found.append(modes[within_interval(modes, left, right, w)])
        elif side < w / 4 and (group := _group_between(modes, left, right)) is not None:
            pending.append((left, right, group, 2 * count))  # it must be found whole, best from its own place
        elif (
            half <= _NARROWEST * reach
            or half < 1e-3 * side
            or count < _BATCH
            or not (cuts := _cuts(modes, centre, half))
        ):
            pending.append((left, right, centre, 2 * count))
        else:
            first, last = np.clip(cuts, left, right)
            found += [modes[within_interval(modes, first, last, w)]] if first < last else []
            pending += [
                (a, b, (a + b) / 2, count if reach else _BATCH) for a, b in ((left, first), (last, right)) if a < b
            ]
    return Modes.joined(found)


def _covered(modes: Modes, centre: float, line: float, reach: float) -> float:
    """Half the width of the strip that lies within the disc of the nearest ``modes``."""
    radius = max(abs(modes.energies[-1] - complex(centre, line)) - _DOUBT * modes.errors.max(), 0)
    return math.sqrt(max(radius**2 - reach**2, 0))


def _group_between(modes: Modes, left: float, right: float) -> float | None:
    """Where the last mode lies, if that is in the interval, and most of the ``modes`` are degenerate with it."""
    doubt, last = _DOUBT * modes.errors.max(), modes.energies[-1]
    is_group = (abs(modes.energies - last) <= doubt).sum() >= max(LARGE_GROUP, len(modes.errors) / 2)
    return float(last.real) if is_group and left - doubt < last.real < right + doubt else None


def _cuts(modes: Modes, centre: float, half: float) -> list[float]:
    """Two, almost ``half`` from the centre. None if the modes there are closer together than their errors."""
    cuts = [in_a_gap(modes.energies.real, centre, side * half, _KEPT_SHARE) for side in (-1, 1)]
    return cuts if (abs(modes.energies.real - np.array(cuts)[:, None]) > modes.errors).all() else []


def _tall(search: Search, low: float, high: float, bottom: float, top: float) -> Modes:
    """``between`` for a strip that is taller than wide.

    A search in the middle settles one layer, unless its disc is too narrow. The parts above and below follow.
    """
    centre, side, reach = complex(low + high, bottom + top) / 2, (high - low) / 2, (top - bottom) / 2
    count = min(_BATCH, _all_modes(search))
    modes, half = nearest(search, centre, count, 1.001 * math.hypot(reach, side)), math.inf
    if len(modes.errors) == count < _all_modes(search):
        radius = abs(modes.energies[-1] - centre) - _DOUBT * modes.errors.max()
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
