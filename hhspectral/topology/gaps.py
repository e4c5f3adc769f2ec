"""Band edges, found between the points of a grid as well as on them."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..floquet.bloch import BlochModes, BlochProblem
from .maximum import grid_slack, maximise, peaks

#: By default a gap counts as closed below this share of the spectrum's width.
SMALLEST_GAP = 0.005
# Edges are located to this share of the spectrum's width, from the best few points of the grid.
_PRECISION, _STARTS = 1e-7, 3
# In a cell of many sites, each step towards the tip of a cone is costly.
_LARGE_CELL, _ROUGH_PRECISION = 8, 3e-5


@dataclass(frozen=True)
class BandEdges:
    """Per band, as levels. Gap g lies above band g; the last one closes the circle."""

    low: Array
    high: Array
    w: float
    threshold: float
    error: float

    @property
    def widths(self) -> Array:
        """Negative where two bands overlap."""
        return np.append(self.low[1:], self.low[0] + self.w) - self.high

    @property
    def is_open(self) -> Array:
        return self.widths > self.threshold

    @property
    def middles(self) -> Array:
        return self.high + self.widths / 2


def band_edges(problem: BlochProblem, modes: BlochModes, min_gap: float | None) -> BandEdges:
    """``modes`` are on a grid. Every edge is followed from there to its extreme, which also finds hidden cones."""
    per_band, dimension = problem.cell.modes_per_band, problem.cell.dimension
    step, width = 2 * np.pi / np.array(modes.k.shape[:-1]), float(np.ptp(modes.levels))
    floor, slack = 10 * float(np.median(modes.errors)), grid_slack(modes.levels, dimension)
    goal = max(_PRECISION * width, floor)

    rough, errors = _ROUGH_PRECISION * width * (problem.cell.size > _LARGE_CELL), []

    def extreme(mode: int, sign: int) -> float:
        if problem.covers:
            errors.append(slack[mode] / 10)
            return sign * float((sign * modes.levels[..., mode]).max())

        def height(k: Array) -> Array:
            return sign * problem.modes(k).levels[:, mode]

        starts = peaks(sign * modes.levels[..., mode], slack[mode] / 2, _STARTS)
        best = max(
            (maximise(height, modes.k[start], step, goal, rough) for start in starts), key=lambda each: each.value
        )
        errors.append(best.error)
        return sign * best.value

    bottoms = range(0, problem.count, per_band)
    low, high = np.array([(extreme(mode, -1), extreme(mode + per_band - 1, 1)) for mode in bottoms]).T
    floor = max(floor, 10 * max(errors)) if problem.covers else floor
    return BandEdges(
        low, high, problem.w, max(SMALLEST_GAP * width if min_gap is None else min_gap, floor), 5 * max(errors)
    )
