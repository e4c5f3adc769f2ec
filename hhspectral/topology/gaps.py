"""Band edges and direct gaps, found between the points of a grid as well as on them."""

import itertools
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..core import checks
from ..core.arrays import Array
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..models.views.passivity import is_passive
from .maximum import grid_slack, maximise, peaks

#: By default a gap counts as closed below this share of the spectrum's width.
SMALLEST_GAP = 0.005
# Band edges are located to this share of the spectrum's width.
_PRECISION = 1e-7
# The search for an edge or a direct gap starts from at most this many of the best grid points.
_MOST_STARTS = 3
# In a cell of more sites than this, each step towards the tip of a cone is costly.
_LARGE_CELL = 8
# In a large cell, an edge that is not smooth is located only to this share of the spectrum's width.
_ROUGH_PRECISION = 3e-5
# An unmodulated spectrum counts as two separate parts if one gap takes up more than this share of it.
_FAR_APART = 0.8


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
    per_band, dimension = problem.cell.modes_per_band, problem.dimension
    step, width = 2 * np.pi / np.array(modes.k.shape[:-1]), _width(problem, modes.levels)
    floor, slack = 10 * float(np.median(modes.errors)), grid_slack(modes.levels, dimension)
    goal = max(_PRECISION * width, floor)

    rough, errors = _ROUGH_PRECISION * width * (problem.cell.size > _LARGE_CELL), []

    def extreme(mode: int, sign: int) -> float:
        if problem.covers:
            errors.append(slack[mode] / 10)
            return sign * float((sign * modes.levels[..., mode]).max())

        def height(k: Array) -> Array:
            return sign * problem.modes(k).levels[:, mode]

        starts = peaks(sign * modes.levels[..., mode], slack[mode] / 2, _MOST_STARTS)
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


def _width(problem: BlochProblem, levels: Array) -> float:
    """Of the spectrum; or of its narrower part, where a static one falls into two that lie far apart."""
    values = np.sort(levels.ravel())
    parts = np.split(values, [np.argmax(np.diff(values, append=values[-1])) + 1])
    widths = [float(np.ptp(each)) for each in parts if each.size > levels[..., 0].size]
    apart = not problem.torus.is_modulated and widths and np.diff(values).max() > _FAR_APART * np.ptp(values)
    return max(min(widths), 1e-4 * np.ptp(values)) if apart else float(np.ptp(values))


def direct_gaps(problem: BlochProblem, modes: BlochModes, edges: BandEdges) -> Array:
    """Per gap, the least distance between its two bands at any one wave vector."""
    step, per_band = 2 * np.pi / np.array(modes.k.shape[:-1]), problem.cell.modes_per_band

    def distances(levels: Array) -> Array:
        return np.diff(levels, append=levels[..., :1] + problem.w)[..., per_band - 1 :: per_band]

    def closeness(k: Array, gap: int) -> Array:
        return -distances(problem.modes(k).levels)[:, gap]

    on_grid, gaps = distances(modes.levels), []
    for gap, slack in enumerate(grid_slack(on_grid, problem.dimension)):
        least, goal = float(on_grid[..., gap].min()), max(edges.threshold / 10, edges.error / 5)
        starts = peaks(-on_grid[..., gap], slack / 2, 1 if edges.is_open[gap] else _MOST_STARTS)
        for start in starts if not problem.covers else ():
            if least > max(edges.widths[gap], 0) + goal:  # it cannot be below the indirect gap
                least = min(least, -maximise(partial(closeness, gap=gap), modes.k[start], step, goal).value)
        gaps.append(max(least - slack / 2 * bool(problem.covers), edges.widths[gap], 0))
    return np.array(gaps)


@dataclass(frozen=True)
class Survey:
    """The whole zone, from a grid. Its ``problem`` keeps the bands in order, even if no level is free of them."""

    problem: BlochProblem
    modes: BlochModes
    edges: BandEdges

    @classmethod
    def of(cls, problem: BlochProblem, points: int | tuple[int, ...], min_gap: float | None) -> "Survey":
        modes = problem.modes(grid := problem.grid(points))
        survey = cls(problem, modes, band_edges(problem, modes, min_gap))
        if survey.edges.is_open[-1] or problem.covers or (modes.krein == 0).any():
            return survey
        problem = problem.follow_round_the_circle(modes)
        survey = cls(problem, modes := problem.modes(grid), band_edges(problem, modes, min_gap))
        if survey.is_apart[-1] or not survey.is_apart.any() or problem.cell.centre is not None:
            return survey
        problem = problem.turned((int(np.argmax(survey.direct)) + 1) * problem.cell.modes_per_band)
        return cls(problem, modes := problem.modes(grid), band_edges(problem, modes, min_gap))

    @cached_property
    def direct(self) -> Array:
        return direct_gaps(self.problem, self.modes, self.edges)

    @property
    def is_apart(self) -> Array:
        """Per gap, whether its two bands never touch."""
        return self.edges.is_open if self.edges.is_open.all() else self.direct > self.edges.threshold

    def groups(self) -> list[tuple[int, int]]:
        """The first band, and one past the last, of each set of bands that touch."""
        return [*itertools.pairwise([0, *(np.flatnonzero(self.is_apart[:-1]) + 1).tolist(), len(self.edges.low)])]

    def obstacle(self, first: int, end: int, resonant: Array) -> str:
        """Why a group has no invariant, if it has none."""
        if resonant[first:end].any() and is_passive(self.problem.torus):
            return "undefined: the band reaches zero frequency, where its Krein norm vanishes"
        if resonant[first:end].any():
            return "undefined: the band is unstable (before loss), so its Krein norm vanishes somewhere"
        if not self.is_apart[-1] and (first == 0 or end == len(self.edges.low)):
            return "undefined: the gap is closed where the quasi-energy circle joins"
        return "undefined: every gap is closed" if len(self.edges.low) > 1 and not self.is_apart[:-1].any() else ""

    def shapes(self, modes: BlochModes, first: int, end: int) -> Array:
        per_band = self.problem.cell.modes_per_band
        return modes.shapes[..., first * per_band : end * per_band]


def least_gap(min_gap: float | None) -> float | None:
    return None if min_gap is None else checks.non_negative("min_gap", min_gap)
