"""Band edges and direct gaps, found between the points of a grid as well as on them."""

import dataclasses
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core import checks
from ..core.arrays import Array
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..models.views.balance import slowest_rate
from .maximum import grid_slack, maximise, peaks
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
    rough, errors = min(_ROUGH_PRECISION * width, enough) * (problem.cell.size > _LARGE_CELL), []

    def extreme(mode: int, sign: int) -> float:
        if problem.covers:
            errors.append(slack[mode] / 10)
            return sign * float((sign * modes.levels[..., mode]).max())

        height = partial(_height, problem, mode, sign)
        starts = peaks(sign * modes.levels[..., mode], slack[mode] / 2, _MOST_STARTS)
        best = max(
            (maximise(height, modes.k[start], step, goal, rough) for start in starts), key=lambda each: each.value
        )
        errors.append(best.error)
        return sign * best.value

    bottoms = range(0, problem.count, per_band)
    low, high = np.array([(extreme(mode, -1), extreme(mode + per_band - 1, 1)) for mode in bottoms]).T
    floor = max(floor, 10 * max(errors)) if problem.covers else floor
    # A gap is not known to be open unless it is wider than the errors of its two edges.
    threshold = max(SMALLEST_GAP * width if min_gap is None else min_gap, floor, 10 * max(goal, rough))
    return BandEdges(low, high, problem.w, threshold, 5 * max(errors), scale)


def widened(problem: BlochProblem, edges: BandEdges, mesh: Mesh) -> BandEdges:
    """The edges, followed further from any point of the mesh that lies beyond them."""
    (k, levels, steps), per_band = mesh.samples, problem.cell.modes_per_band
    ends, error = {-1: edges.low.copy(), 1: edges.high.copy()}, edges.error
    for sign, end in ends.items() if len(k) else ():
        for band, mode in enumerate(range((per_band - 1) * (sign > 0), problem.count, per_band)):
            best = np.argmax(heights := sign * levels[:, mode])
            if heights[best] > sign * end[band] + edges.error:
                found = maximise(partial(_height, problem, mode, sign), k[best], steps[best], edges.error / 5)
                end[band], error = sign * found.value, max(error, 5 * found.error)
            end[band] = sign * max(sign * end[band], heights[best])
    return dataclasses.replace(edges, low=ends[-1], high=ends[1], error=error)


def _height(problem: BlochProblem, mode: int, sign: int, k: Array) -> Array:
    return sign * problem.modes(k).levels[:, mode]


def _width(problem: BlochProblem, levels: Array) -> float:
    """Of the spectrum; or of its narrower part, where a static one falls into two that lie far apart."""
    values = np.sort(levels.ravel())
    parts = np.split(values, [np.argmax(np.diff(values, append=values[-1])) + 1])
    widths = [float(np.ptp(each)) for each in parts if each.size > levels[..., 0].size]
    apart = not problem.torus.is_modulated and widths and np.diff(values).max() > _FAR_APART * np.ptp(values)
    return max(min(widths), 1e-4 * np.ptp(values)) if apart else float(np.ptp(values))


def direct_gaps(problem: BlochProblem, modes: BlochModes, edges: BandEdges) -> Array:
    """Per gap, the least distance between its two bands at any one wave vector."""
    step, on_grid, gaps = 2 * np.pi / np.array(modes.k.shape[:-1]), distances(problem, modes.levels), []
    for gap, slack in enumerate(grid_slack(on_grid, problem.dimension)):
        least, goal = float(on_grid[..., gap].min()), _direct_goal(edges)
        starts = peaks(-on_grid[..., gap], slack / 2, 1 if edges.is_open[gap] else _MOST_STARTS)
        for start in starts if not problem.covers else ():
            if least > max(edges.widths[gap], 0) + goal:  # it cannot be below the indirect gap
                least = min(least, -maximise(partial(_closeness, problem, gap), modes.k[start], step, goal).value)
        gaps.append(max(least - slack / 2 * bool(problem.covers), edges.widths[gap], 0))
    return np.array(gaps)


def narrowed(problem: BlochProblem, direct: Array, edges: BandEdges, mesh: Mesh) -> Array:
    """The ``direct`` gaps, followed further from any point of the mesh that shows one narrower, or nearly closed."""
    (k, levels, steps), direct, goal = mesh.samples, direct.copy(), _direct_goal(edges)
    for gap, seen in enumerate(distances(problem, levels).T if len(k) else ()):
        if seen.min() < direct[gap] - goal or seen.min() / _UNSEEN < edges.threshold < direct[gap]:
            found = maximise(partial(_closeness, problem, gap), k[seen.argmin()], steps[seen.argmin()], goal)
            direct[gap] = min(direct[gap], -found.value)
        direct[gap] = min(direct[gap], seen.min())
    return np.maximum(direct, 0)


def _direct_goal(edges: BandEdges) -> float:
    return max(edges.threshold / 10, edges.error / 5)


def _closeness(problem: BlochProblem, gap: int, k: Array) -> Array:
    return -distances(problem, problem.modes(k).levels)[:, gap]


def least_gap(min_gap: float | None) -> float | None:
    return None if min_gap is None else checks.non_negative("min_gap", min_gap)
