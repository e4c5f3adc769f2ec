"""The shape of a network's graph, from the surroundings of a few sites. No rank needs the whole network for that."""

import math
from dataclasses import dataclass

import numpy as np

from ..backends import ALONE
from ..backends.by_rows import surroundings
from ..core.arrays import Array
from ..models.base.equation import Equation, Patch
from ..models.base.shared import MOST_WHOLE_SITES
from .limits import FLAT_BALL, MEASURED_HOPS

# A site on an edge has a smaller ball, so the largest of several is taken: one for each bit of a byte.
_SAMPLES = 8


@dataclass(frozen=True)
class Graph:
    size: int
    #: By the number of hops, the most sites that lie within it of one site.
    balls: tuple[int, ...]

    @classmethod
    def of(cls, equation: Equation) -> "Graph":
        starts = np.random.default_rng(0).integers(equation.size, size=_SAMPLES)
        if equation.size <= MOST_WHOLE_SITES:
            return cls(equation.size, _balls(equation, starts))

        def neighbours(sites: Array) -> Array:
            equation.borrow(sites)
            return np.concatenate([sites[:0], *(each.column for each in equation.rows(sites).bonds.values())])

        # All ranks follow the same sites, and so need not agree on when to stop.
        near = surroundings(ALONE, neighbours, starts, MEASURED_HOPS)
        equation.borrow(near)
        return cls(equation.size, _balls(Patch(equation, near), np.searchsorted(near, starts)))

    @property
    def is_flat(self) -> bool:
        """Whether it is like a chain or a sheet, so that the factors of its one-period map stay small."""
        return self.balls[-1] <= FLAT_BALL

    @property
    def dimension(self) -> float:
        """The power of the radius by which a ball grows, before it meets the far edges."""
        hops = max(sum(3 * each < self.size for each in self.balls) - 1, min(2, len(self.balls) - 1))
        inner = hops // 2
        return max(math.log(self.balls[hops] / self.balls[inner]) / math.log((hops + 0.5) / (inner + 0.5)), 1.0)

    def ball(self, hops: float) -> float:
        """About how many sites lie within that many hops of one."""
        last = len(self.balls) - 1
        if hops <= last or self.balls[-1] == self.balls[-2]:
            return float(self.balls[min(math.ceil(hops), last)])
        return min(self.balls[-1] * ((hops + 0.5) / (last + 0.5)) ** self.dimension, self.size)

    @property
    def separator(self) -> float:
        """About how many sites a cut through the middle meets."""
        widest = float(max(np.diff(self.balls).max(), 2))
        if self.balls[-1] == self.balls[-2]:
            return widest / 2
        return min(
            widest * (self.size / self.balls[-1]) ** (1 - 1 / self.dimension) / (self.dimension + 0.8), self.size
        )


def _balls(equation: Equation, starts: Array) -> tuple[int, ...]:
    # Bit n of a site's mark says that sample n has reached it.
    bits, marks = np.uint8(1) << np.arange(_SAMPLES, dtype=np.uint8), np.zeros(equation.size, np.uint8)
    np.bitwise_or.at(marks, starts, bits)
    sites, counts, balls = np.unique(starts), np.ones(_SAMPLES, int), [1]
    fresh = marks[sites]
    while len(balls) <= MEASURED_HOPS and sites.size:
        bonds = [(each.column, fresh[each.row]) for each in equation.rows(sites).bonds.values()]
        columns, passed = (np.concatenate(each) for each in zip((sites[:0], fresh[:0]), *bonds, strict=True))
        is_news = (passed & ~marks[columns]) > 0
        sites = np.unique(columns[is_news])
        before = marks[sites]
        np.bitwise_or.at(marks, columns[is_news], passed[is_news])
        fresh = marks[sites] & ~before
        counts += np.count_nonzero(fresh[:, None] & bits, axis=0)
        balls.append(int(counts.max()))
    return tuple(balls)
