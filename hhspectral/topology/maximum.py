"""Maxima of a function of the wave vector, between the points of a grid."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..core.arrays import Array

#: Takes wave vectors as rows.
Height = Callable[[Array], Array]

# The limit on quadratic fits, before the search falls back on Nelder-Mead.
_NEWTON_STEPS = 6
# A fit can end the search only if its points are closer together than this share of a grid step.
_TRUSTED_SPACING = 0.05
# The limit on evaluations of the function by Nelder-Mead.
_MOST_EVALUATIONS = 250


class Maximum(NamedTuple):
    value: float
    place: Array
    error: float


def vertex(height: Height, start: Array, move: Array, reach: float) -> tuple[float, Array]:
    """The top of a height that is nearly a parabola along ``move``, within about ``reach`` moves of ``start``."""
    for width in reach * np.array([0.5, 1e-2, 1e-4]):
        below, here, above = height(start + width * np.outer([-1, 0, 1], move))
        if not (curvature := 2 * here - below - above) > 0:
            break
        start = start + move * np.clip(width * (above - below) / (2 * curvature), -reach, reach)
    return float(height(start[None])[0]), start


def peaks(values: Array, slack: float, most: int) -> list[tuple[int, ...]]:
    """Places of the highest local maxima on a periodic grid, within ``slack`` of the top, less symmetric copies."""
    places = np.argwhere(
        (values >= scipy.ndimage.maximum_filter(values, 3, mode="wrap")) & (values >= values.max() - slack)
    )
    heights = values[tuple(places.T)]
    _, distinct = np.unique(np.round((values.max() - heights) / (1e-7 * np.ptp(values) or 1)), return_index=True)
    return [tuple(place) for place in places[distinct[:most]]]


def grid_slack(values: Array, dimension: int) -> Array:
    """About how much higher than on the grid a function can be between its points. Further axes are batches."""
    axes = tuple(range(dimension))
    return sum(abs(values - np.roll(values, 1, axis)).max(axis=axes) for axis in axes)  # type: ignore[return-value]


def maximise(height: Height, start: Array, step: Array, goal: float, rough_goal: float | None = None) -> Maximum:
    """A local maximum near ``start``, to within about ``goal``.

    Fitted parabolas find a smooth one in a few steps. At a cone or on a ridge the simplex method takes over, and
    since that is slow, it may be given a ``rough_goal``.
    """
    moves = np.array(list(itertools.product((0, -1, 1), repeat=len(start))), float)
    powers = np.column_stack(
        [np.ones(len(moves)), moves, (moves[:, :, None] * moves[:, None]).reshape(len(moves), -1) / 2]
    )
    scale, best = 0.5, -np.inf
    for _ in range(_NEWTON_STEPS):
        heights = height(start + scale * step * moves)
        top, centre = int(np.argmax(heights)), start
        best, start = float(heights[top]), centre + scale * step * moves[top]
        if np.ptp(heights) < goal:
            return Maximum(best, start, goal)
        if heights[top] > heights[0] + goal:
            continue
        fit = np.linalg.lstsq(powers, heights, rcond=None)[0]
        slope, curvature = fit[1 : 1 + len(start)], fit[1 + len(start) :].reshape(len(start), -1)
        move = np.clip(-np.linalg.lstsq(curvature, slope, rcond=1e-6)[0], -1, 1)
        place = centre + scale * step * move
        reached, expected = float(height(place[None])[0]), fit[0] + slope @ move + move @ curvature @ move / 2
        if reached > best:
            best, start = reached, place
        if abs(reached - expected) > 0.05 * np.ptp(heights):
            break
        if scale < _TRUSTED_SPACING and max(abs(reached - expected), abs(powers @ fit - heights).max()) < 10 * goal:
            return Maximum(best, start, goal)
        scale /= 12
    goal = max(goal, rough_goal or 0.0)
    if np.ptp(heights) < goal:
        return Maximum(best, start, float(np.ptp(heights)))
    simplex = start + scale * step * np.vstack([0 * start, np.eye(len(start))])
    options = {
        "initial_simplex": simplex,
        "fatol": goal / 2,
        "xatol": scale * step.min() / 4,
        "maxfev": _MOST_EVALUATIONS,
    }
    found = scipy.optimize.minimize(lambda k: -float(height(k[None])[0]), start, method="Nelder-Mead", options=options)
    return Maximum(-float(found.fun), found.x, max(goal, float(np.ptp(found.final_simplex[1]))))
