"""The shape of a network's graph, from the surroundings of a few sites. No rank needs the whole network for that."""

import math
from dataclasses import dataclass

import numpy as np

from ..models.base.equation import Equation
from .limits import FLAT_BALL, MEASURED_HOPS

# A site on an edge has a smaller ball, so the largest of several is taken.
_SAMPLES = 8


@dataclass(frozen=True)
class Graph:
    size: int
    #: By the number of hops, the most sites that lie within it of one site.
    balls: tuple[int, ...]

    @classmethod
    def of(cls, equation: Equation) -> "Graph":
        starts = np.random.default_rng(0).integers(equation.size, size=_SAMPLES)
        # A key stands for one sample's visit to one site.
        seen = fresh = starts * _SAMPLES + np.arange(_SAMPLES)
        balls = [1]
        while len(balls) <= MEASURED_HOPS and fresh.size:
            sites, place = np.unique(fresh // _SAMPLES, return_inverse=True)
            visitors = np.zeros((len(sites), _SAMPLES), bool)
            visitors[place, fresh % _SAMPLES] = True
            reached = [fresh]
            for row, column, _ in equation.rows(sites).bonds.values():
                bond, sample = np.nonzero(visitors[row])
                reached.append(column[bond].astype(np.int64) * _SAMPLES + sample)
            fresh = np.setdiff1d(np.concatenate(reached), seen)
            seen = np.append(seen, fresh)
            balls.append(int(np.bincount(seen % _SAMPLES).max()))
        return cls(equation.size, tuple(balls))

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
