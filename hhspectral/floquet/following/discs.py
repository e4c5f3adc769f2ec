"""The followed modes of a large model and their neighbours, from searches aimed where they are heading."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array
from ...models.base.equation import DAMPING, STIFFNESS
from ..base.krein import Modes
from .matching import NOISE
from .samples import Point, Sample, Station

#: The modes nearest to a quasi-energy, how many are wanted, and the highest unfolded frequency among them.
Search = Callable[[Point, complex, int, float], Modes]

#: A search asks for this many modes beyond those that it is aimed at.
SPARE_MODES = 6
# To see further around them, it may ask for this many times as many.
_MOST_WIDENING = 4
# Safety factor on how far modes move in a step.
_ROOM_MARGIN = 1.2
# Two searches of one model agree on a distance to this share of it.
_RIM = 1e-5


class Discs:
    longest_step = 1.0

    def __init__(
        self,
        point_at: Callable[[float], Point],
        search: Search,
        may_grow: Callable[[Point], bool],
        target: complex,
        count: int,
        most_samples: int,
    ) -> None:
        """``target`` is unfolded."""
        self._point_at, self._search, self._may_grow = point_at, search, may_grow
        self._target, self._count, self.most_samples = target, count, most_samples
        self._spares, self._radius = SPARE_MODES, math.inf

    def first(self, value: float) -> tuple[Sample, Array]:
        point = self._point_at(value)
        sample = self._widened(self._nothing(point), self._target / point.unit, self._count, abs(self._target.real))
        return sample, np.arange(min(self._count, len(sample.levels)))

    def at(self, value: float, last: Station, earlier: Sample | None) -> Sample:
        sample = earlier or self._nothing(self._point_at(value))
        point, before, behind = sample.point, last.sample.levels[last.followed], last.behind(value)
        moves = (last.sample.levels - behind[1]) / behind[0] if behind else last.shifts(point)[0]
        expected, room = before + moves[last.followed], abs(moves[last.followed]) / 2
        if sample.may_grow:  # a mode that is not known must not be able to reach them within the step
            room = _ROOM_MARGIN * (2 * room + unseen_motion(last.sample.point, point, before))
        room, highest = room * (earlier is None), float(abs(expected.real).max() * point.unit)
        while (lacking := np.flatnonzero(sample.margins(expected) <= room)).size:
            places = expected[lacking[0]] + point.folded(expected[lacking] - expected[lacking[0]])
            is_near = abs(places - places[places.real.argmin()]) <= 2 * self._radius
            group, places = lacking[is_near], places[is_near]
            real, imag = ((each.min() + each.max()) / 2 for each in (places.real, places.imag))
            if (loss := point.network.uniform_loss) is not None and last.sample.krein[last.followed][group].all():
                imag = -loss / point.unit  # searches are quickest on that line
            sample = self._widened(sample, complex(real, imag), len(group), highest)
            if (sample.margins(expected[group]) > room[group]).all():
                continue
            if (wider := 2 * (self._count + self._spares)) <= _MOST_WIDENING * (self._count + SPARE_MODES):
                self._spares = wider - self._count
            else:  # a shorter step, or a disc of their own, must do the rest
                room[group] = 0
                room[group[abs(places - complex(real, imag)).argmin()]] = -math.inf
        return sample

    def shapes(self, sample: Sample) -> Array:
        return sample.shapes

    def _nothing(self, point: Point) -> Sample:
        return Sample.of(point, Modes.none(2 * len(point.sites)), discs=(), may_grow=self._may_grow(point))

    def _widened(self, sample: Sample, centre: complex, aimed: int, highest: float) -> Sample:
        """With one more disc. Its rim is left out, since the search may have cut through a degenerate group there."""
        point, network = sample.point, sample.point.network
        count = min(aimed + self._spares, network.degree * network.size)
        new = Sample.of(point, self._search(point, centre * point.unit, count, highest))
        distances = abs(point.folded(new.levels - centre))
        order = np.argsort(distances, kind="stable")
        new, distances = new[order], distances[order]
        inside = int((distances < distances[-1] * (1 - _RIM) - 2 * NOISE * new.errors.max()).sum())
        if len(distances) == network.degree * network.size or len(distances) < count:
            inside, self._radius = len(distances), math.inf
        elif inside >= aimed:
            self._radius = float(distances[inside - 1] + 3 * distances[inside]) / 4
        else:  # as in a flat band
            inside, self._radius = len(distances), float(distances[-1])
        new, reach = new[np.arange(inside)], max(self._radius, distances[inside - 1] * (1 + _RIM))
        kept = sample[np.flatnonzero(abs(point.folded(sample.levels - centre)) > reach)]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in (new, kept)], axis=-1)
            for name in ("levels", "errors", "krein", "shapes")
        }
        return dataclasses.replace(sample, **joined, discs=(*(sample.discs or ()), (centre, self._radius)))


def unseen_motion(one: Point, other: Point, levels: Array) -> Array:
    """About how far any mode with the frequency of one of those ``levels`` can move between the two points."""

    def rows(order: int) -> list[Array]:
        """The sums of the change, and of the coefficient itself, per unit mass."""
        parts = [
            sp.diags_array(1 / each.masses) @ sp.csr_array(each.terms.get((order, 0), 0 * each.terms[STIFFNESS, 0]))
            for each in (one, other)
        ]
        return [abs(each).sum(axis=1) for each in (parts[1] - parts[0], abs(parts[0]).maximum(abs(parts[1])))]

    (change, whole), comm = rows(STIFFNESS), one.comm
    retuning = abs(levels.real * (one.unit / other.unit - 1))
    if one.network.degree == 1:
        return float(comm.max(change.max(initial=0))) / one.unit + retuning
    springs = float(comm.max((change / np.maximum(whole, 1e-300)).max(initial=0)))
    return springs * abs(levels) / 2 + float(comm.max(rows(DAMPING)[0].max(initial=0))) / (2 * one.unit) + retuning
