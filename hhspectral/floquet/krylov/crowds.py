"""The modes nearest to a target, where very many may be almost equally near: at a band's edge, or in a flat band.

Seen from afar, such a *crowd* is hard to resolve. If all modes lie on one line, the shift can be moved along it, up to
the crowd, without passing any mode unseen.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ...backends import Backend
from ...core.arrays import Array
from ...models.kinds.network import Network
from ...models.views.subdomain import Subdomain
from ..base.krein import Modes, within_interval

# The shift moves at most this many times on each side. Each move brings it some twenty times nearer to the crowd.
_MOST_MOVES = 6
# The shift moves by at least this share of the distance that a search has cleared.
_LEAST_MOVE = 0.98


class Disc(NamedTuple):
    modes: Modes
    #: Where a crowd stopped the search, the step along the line towards it. The ``modes`` are then all that are nearer.
    crowd: float = 0.0


class Search(Protocol):
    subdomain: Subdomain
    backend: Backend

    @property
    def network(self) -> Network: ...

    @property
    def line(self) -> float | None:
        """The growth rate of all modes, if they are known to share one."""

    def disc(self, target: complex, count: int, within: float, *, may_stop: bool) -> Disc:
        """As ``nearest``, from one shift. ``may_stop`` at a crowd is only for a target on the ``line``."""


def nearest(search: Search, target: complex, count: int, within: float = math.inf) -> Modes:
    """The ``count`` modes nearest to ``target`` modulo w, nearest first, with Re ε within w/2 of it.

    There are fewer if no more lie ``within`` that distance. Of those that are equally near, any may be chosen.
    """
    if (line := search.line) is None:
        return search.disc(target, count, within, may_stop=False).modes
    if within < abs(target.imag - line):
        return Modes.none(2 * search.subdomain.count)
    centre, within = complex(target.real, line), math.sqrt(within**2 - (target.imag - line) ** 2)
    modes, crowd = search.disc(centre, count, within, may_stop=True)
    if not crowd:
        return modes
    steps = [in_a_gap(modes.energies.real, centre.real, step, _LEAST_MOVE) - centre.real for step in (crowd, -crowd)]
    modes = _cut(modes, centre.real, steps[0], steps[1], search.network.w)
    for step in steps:
        limit = min(within, abs(modes.energies[-1] - centre) if len(modes.errors) == count else math.inf)
        modes = Modes.joined([modes, *_outwards(search, centre, step, count, limit)])
        modes = modes[np.argsort(abs(modes.energies - centre), kind="stable")[:count]]
    return modes


def _outwards(search: Search, centre: complex, step: float, count: int, limit: float) -> list[Modes]:
    """The modes beyond ``step`` from the centre, on that side and up to ``limit``, that may be among the nearest."""
    found, w = list[Modes](), search.network.w
    while abs(step) < min(limit, w / 2):
        search.backend.release()
        within = min(limit, 0.501 * w) - abs(step)
        modes, crowd = search.disc(centre + step, count, within, may_stop=len(found) < _MOST_MOVES)
        end = math.copysign(w / 2, step)
        if crowd:
            reached = in_a_gap(modes.energies.real - centre.real, step, math.copysign(crowd, step), _LEAST_MOVE)
            end = min(end, reached, key=abs)
        found.append(_cut(modes, centre.real, step, end, w))
        step = end
    return found


def _cut(modes: Modes, centre: float, step: float, other_step: float, w: float) -> Modes:
    """The modes between two steps from the centre, without their images in other zones."""
    low, high = centre + min(step, other_step), centre + max(step, other_step)
    is_in_zone = abs(modes.energies.real - (low + high) / 2) < (high - low + w / 4) / 2
    return modes[within_interval(modes, low, high, w) & is_in_zone]


def in_a_gap(values: Array, centre: float, extent: float, least: float) -> float:
    """A cut between ``least`` and all of ``extent`` from the centre, far enough from every value to leave no doubt."""
    steps = (values - centre) / extent
    marks = np.sort(np.concatenate([[least, 1.0], steps[(steps > least) & (steps < 1)]]))
    widest = int(np.argmax(np.diff(marks)))
    return centre + extent * float(marks[widest] + marks[widest + 1]) / 2
