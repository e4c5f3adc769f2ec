"""Band edges and direct gaps, found between the points of a grid as well as on them."""

import dataclasses
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core import checks
from ..core.arrays import Array
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..models.views.balance import slowest_rate
from .maximum import Climb, climb, grid_slack, peaks, together
from .mesh import Mesh, distances

#: By default a gap counts as closed below this share of the spectrum's width.
SMALLEST_GAP = 0.005
# Band edges are located to this share of the spectrum's width.
_PRECISION = 1e-7
# The search for an edge or a direct gap starts from at most this many of the best grid points.
_MOST_STARTS = 3
# In a cell of more sites than this, each step towards the tip of a cone is costly.
_LARGE_CELL = 8
# In a large cell, an edge that is not smooth is located only to this share of the width, if tol allows.
_ROUGH_PRECISION = 3e-5
# An unmodulated spectrum counts as two separate parts if one gap takes up more than this share of it.
_FAR_APART = 0.8
# A gap that a mesh has proved is nowhere narrower than its narrowest sample by more than this factor.
_UNSEEN = 4


@dataclass(frozen=True)
class BandEdges:
    """Per band, as levels. Gap g lies above band g; the last one closes the circle."""

    low: Array
    high: Array
    w: float
    threshold: float
    error: float
    #: What that error is measured against.
    scale: float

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
    per_band, dimension = problem.cell.modes_per_band, problem.dimension
    step, width = 2 * np.pi / np.array(modes.k.shape[:-1]), _width(problem, modes.levels)
    floor, slack = 10 * float(np.median(modes.errors)), grid_slack(modes.levels, dimension)
    scale = max(float(np.ptp(modes.levels)), slowest_rate(problem.torus))
    enough = problem.tol * scale / 10
    goal = max(min(_PRECISION * width, enough), floor)
    rough = min(_ROUGH_PRECISION * width, enough) * (problem.cell.size > _LARGE_CELL)
    heights, slack = (
        _heights_among(problem, modes.levels),
        np.append(slack[::per_band], slack[per_band - 1 :: per_band]),
    )
    tops, errors = heights.max(axis=tuple(range(dimension))), slack / 10
    if not problem.covers:
        climbs = [
            (edge, climb(modes.k[start], step, goal, rough))
            for edge in range(len(tops))
            for start in peaks(heights[..., edge], slack[edge] / 2, _MOST_STARTS)
        ]
        found = zip(climbs, together(partial(_heights, problem), climbs), strict=True)
        for (edge, _), each in sorted(found, key=lambda pair: pair[1].value):  # the highest is the last to be written
            tops[edge], errors[edge] = each.value, each.error
    low, high = -tops[: len(tops) // 2], tops[len(tops) // 2 :]
    floor = max(floor, 10 * errors.max()) if problem.covers else floor
    # A gap is not known to be open unless it is wider than the errors of its two edges.
    threshold = max(SMALLEST_GAP * width if min_gap is None else min_gap, floor, 10 * max(goal, rough))
    return BandEdges(low, high, problem.w, threshold, 5 * float(errors.max()), scale)


def widened(problem: BlochProblem, edges: BandEdges, mesh: Mesh) -> BandEdges:
    """The edges, followed further from any point of the mesh that lies beyond them."""
    k, levels, steps = mesh.samples
    if not len(k):
        return edges
    tops, heights, error = np.append(-edges.low, edges.high), _heights_among(problem, levels), edges.error
    best, beyond = heights.argmax(axis=0), np.flatnonzero(heights.max(axis=0) > tops + edges.error).tolist()
    climbs = [(edge, climb(k[best[edge]], steps[best[edge]], edges.error / 5)) for edge in beyond]
    for edge, found in zip(beyond, together(partial(_heights, problem), climbs), strict=True):
        tops[edge], error = found.value, max(error, 5 * found.error)
    tops = np.maximum(tops, heights.max(axis=0))
    return dataclasses.replace(edges, low=-tops[: len(edges.low)], high=tops[len(edges.low) :], error=error)


def _heights(problem: BlochProblem, k: Array) -> Array:
    return _heights_among(problem, problem.levels(k))


def _heights_among(problem: BlochProblem, levels: Array) -> Array:
    """Minus the lowest level of each band, and then the highest of each. Their maxima are the edges."""
    per_band = problem.cell.modes_per_band
    return np.concatenate([-levels[..., ::per_band], levels[..., per_band - 1 :: per_band]], axis=-1)


def _width(problem: BlochProblem, levels: Array) -> float:
    """Of the spectrum; or of its narrower part, where a static one falls into two that lie far apart."""
    values = np.sort(levels.ravel())
    parts = np.split(values, [np.argmax(np.diff(values, append=values[-1])) + 1])
    widths = [float(np.ptp(each)) for each in parts if each.size > levels[..., 0].size]
    apart = not problem.torus.is_modulated and widths and np.diff(values).max() > _FAR_APART * np.ptp(values)
    return max(min(widths), 1e-4 * np.ptp(values)) if apart else float(np.ptp(values))


def direct_gaps(problem: BlochProblem, modes: BlochModes, edges: BandEdges) -> Array:
    """Per gap, the least distance between its two bands at any one wave vector."""
    step, on_grid = 2 * np.pi / np.array(modes.k.shape[:-1]), distances(problem, modes.levels)
    least, slack = on_grid.min(axis=tuple(range(problem.dimension))), grid_slack(on_grid, problem.dimension)
    indirect, goal = np.maximum(edges.widths, 0), _direct_goal(edges)  # no direct gap is below the indirect one
    if problem.covers:
        return np.maximum(least - slack / 2, indirect)
    starts = {
        gap: peaks(-on_grid[..., gap], slack[gap] / 2, 1 if edges.is_open[gap] else _MOST_STARTS)
        for gap in np.flatnonzero(least > indirect + goal).tolist()
    }
    for rank in range(_MOST_STARTS):
        climbs = [
            (gap, climb(modes.k[own[rank]], step, goal, ceiling=0.0))
            for gap, own in starts.items()
            if rank < len(own) and least[gap] > indirect[gap] + goal
        ]
        _narrow(problem, least, climbs)
    return np.maximum(least, indirect)


def narrowed(problem: BlochProblem, direct: Array, edges: BandEdges, mesh: Mesh) -> Array:
    """The ``direct`` gaps, followed further from any point of the mesh that shows one narrower, or nearly closed."""
    (k, levels, steps), goal = mesh.samples, _direct_goal(edges)
    if not len(k):
        return direct
    seen = distances(problem, levels)
    least, best = seen.min(axis=0), seen.argmin(axis=0)
    is_doubtful = (least < direct - goal) | ((least / _UNSEEN < edges.threshold) & (edges.threshold < direct))
    direct, gaps = np.minimum(direct, least), np.flatnonzero(is_doubtful).tolist()
    _narrow(problem, direct, [(gap, climb(k[best[gap]], steps[best[gap]], goal, ceiling=0.0)) for gap in gaps])
    return np.maximum(direct, 0)


def _narrow(problem: BlochProblem, direct: Array, climbs: list[tuple[int, Climb]]) -> None:
    """Lower the ``direct`` gaps to what these climbs find."""
    for (gap, _), found in zip(climbs, together(lambda k: -distances(problem, problem.levels(k)), climbs), strict=True):
        direct[gap] = min(direct[gap], -found.value)


def _direct_goal(edges: BandEdges) -> float:
    return max(edges.threshold / 10, edges.error / 5)


def least_gap(min_gap: float | None) -> float | None:
    return None if min_gap is None else checks.non_negative("min_gap", min_gap)
