"""Maxima of a function of the wave vector, between the points of a grid.

A search is a generator, which yields wave vectors and is sent their heights. So many can advance together, and share
each batch of eigenproblems.
"""

import functools
import itertools
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array

#: Takes wave vectors as rows.
Height = Callable[[Array], Array]

# The limit on quadratic fits, before the search falls back on Nelder-Mead.
_NEWTON_STEPS = 8
# A fit may miss this many times, on points that are then brought closer, before the height counts as not smooth.
_MOST_MISSES = 2
# A fit whose top is this near its middle, as a share of its spacing, is not checked there.
_NO_MOVE = 1e-4
# A fit can end the search only if its points are closer together than this share of a grid step.
_TRUSTED_SPACING = 0.05
# The limit on evaluations of the function by Nelder-Mead.
_MOST_EVALUATIONS = 250


class Maximum(NamedTuple):
    value: float
    place: Array
    error: float


Climb = Generator[Array, Array, Maximum]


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
    around = values
    for axis, length in enumerate(values.shape):
        before, after = (around.take(np.arange(length) + side, axis, mode="wrap") for side in (-1, 1))
        around = np.maximum(around, np.maximum(before, after))
    places = np.argwhere((values >= around) & (values >= values.max() - slack))
    heights = values[tuple(places.T)]
    _, distinct = np.unique(np.round((values.max() - heights) / (1e-7 * np.ptp(values) or 1)), return_index=True)
    return [tuple(place) for place in places[distinct[:most]]]


def grid_slack(values: Array, dimension: int) -> Array:
    """About how much higher than on the grid a function can be between its points. Further axes are batches."""
    axes = tuple(range(dimension))
    return sum(abs(values - np.roll(values, 1, axis)).max(axis=axes) for axis in axes)  # type: ignore[return-value]


def maximise(height: Height, start: Array, step: Array, goal: float, rough_goal: float | None = None) -> Maximum:
    """One ``climb`` by itself."""
    return together(lambda k: height(k)[:, None], [(0, climb(start, step, goal, rough_goal))])[0]


def together(heights: Height, climbs: Sequence[tuple[int, Climb]]) -> list[Maximum]:
    """Each climb is on its own column of the ``heights``. No wave vector is solved for twice."""
    asked = {number: next(search) for number, (_, search) in enumerate(climbs)}
    known, found = dict[bytes, Array](), dict[int, Maximum]()
    while asked:
        k = np.concatenate([*asked.values()])
        keys = [each.tobytes() for each in (k / (2 * np.pi)).round(14) % 1]
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            known.update(zip(new, heights(k[[*new.values()]]), strict=True))
        rows = map(known.__getitem__, keys)
        for number, places in [*asked.items()]:
            column, search = climbs[number]
            try:
                asked[number] = search.send(np.array([row[column] for row in itertools.islice(rows, len(places))]))
            except StopIteration as end:
                found[number] = end.value
                del asked[number]
    return [found[number] for number in range(len(climbs))]


def climb(start: Array, step: Array, goal: float, rough_goal: float | None = None, ceiling: float = np.inf) -> Climb:
    """To a local maximum near ``start``, within about ``goal``. No height is above the ``ceiling``.

    Fitted parabolas find a smooth one in a few steps. At a cone or on a ridge the simplex method takes over, and
    since that is slow, it may be given a ``rough_goal``.
    """
    moves, powers, fitting = _stencil(len(start))
    scale, misses, best, missed_at = 0.5, 0, -np.inf, 0.0
    for _ in range(_NEWTON_STEPS):
        heights = yield start + scale * step * moves
        top, centre, spread = int(np.argmax(heights)), start, heights.max() - heights.min()
        best, start = float(heights[top]), centre + scale * step * moves[top]
        if spread < goal or best > ceiling - goal:
            return Maximum(best, start, goal)
        if heights[top] > heights[0] + goal:
            continue
        fit = fitting @ heights
        slope, curvature = fit[1 : 1 + len(start)], fit[1 + len(start) :].reshape(len(start), -1)
        move = np.clip(-np.linalg.lstsq(curvature, slope, rcond=1e-6)[0], -1, 1)
        place, expected = centre + scale * step * move, fit[0] + slope @ move + move @ curvature @ move / 2
        has_moved = abs(move).max() > _NO_MOVE or abs(slope @ move) > goal / 10
        reached = float((yield place[None])[0] if has_moved else heights[0])
        if reached > best:
            best, start = reached, place
        if abs(reached - expected) > 0.05 * spread:
            misses, missed_at = misses + 1, max(missed_at, scale)
            if misses > _MOST_MISSES * has_moved:
                break
            scale /= 3
            continue
        is_fitted = max(abs(reached - expected), abs(powers @ fit - heights).max()) < 10 * goal
        if scale < _TRUSTED_SPACING and is_fitted:
            return Maximum(best, start, goal)
        scale /= 12
    goal, scale = max(goal, rough_goal or 0.0), max(scale, missed_at)
    if spread < goal:
        return Maximum(best, start, float(spread))
    simplex = start + scale * step * np.vstack([0 * start, np.eye(len(start))])
    return (yield from _nelder_mead(simplex, goal, scale * step.min() / 4, ceiling))


@functools.cache
def _stencil(dimension: int) -> tuple[Array, Array, Array]:
    """A point and its neighbours; the terms of a parabola at each; and the matrix that fits one to their heights."""
    moves = np.array(list(itertools.product((0, -1, 1), repeat=dimension)), float)
    squares = (moves[:, :, None] * moves[:, None]).reshape(len(moves), -1) / 2
    powers = np.column_stack([np.ones(len(moves)), moves, squares])
    return moves, powers, np.linalg.pinv(powers, 1e-12)


def _nelder_mead(simplex: Array, goal: float, width: float, ceiling: float) -> Climb:
    """Until the corners are within ``width`` of the best, and their heights within half the ``goal``."""
    heights, evaluations = (yield simplex), len(simplex)
    while True:
        order = np.argsort(-heights)
        simplex, heights = simplex[order], heights[order]
        if heights[0] > ceiling - goal:
            return Maximum(float(heights[0]), simplex[0], goal)
        spread = float(heights[0] - heights[-1])
        if evaluations >= _MOST_EVALUATIONS or (spread <= goal / 2 and abs(simplex - simplex[0]).max() <= width):
            return Maximum(float(heights[0]), simplex[0], max(goal, spread))
        middle = simplex[:-1].sum(axis=0) / (len(simplex) - 1)
        away = middle - simplex[-1]
        (reflected,) = yield (middle + away)[None]
        reach, height, evaluations = 1.0, reflected, evaluations + 1
        if not heights[-2] < reflected <= heights[0]:
            further = 2.0 if reflected > heights[0] else 0.5 if reflected > heights[-1] else -0.5
            (other,), evaluations = (yield (middle + further * away)[None]), evaluations + 1
            if other > max(reflected, heights[-1]):
                reach, height = further, other
            elif further < 1:
                simplex = (simplex + simplex[0]) / 2
                heights, evaluations = (yield simplex), evaluations + len(simplex) - 1
                continue
        simplex[-1], heights[-1] = middle + reach * away, height
