"""The picture of a stability map: the tongues as shapes, from where their edges cross the grid's lines."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from numpy.lib.stride_tricks import sliding_window_view

from .registry import picture_of
from .style import colour_bar, colour_map, hatch, label

Point = tuple[float, float]
#: A corner of a square or a crossing on its side, and whether the stretch that follows it is unstable.
Mark = tuple[Point, bool]
_COLOURS = "YlOrRd"
# An edge that leaves a square by the side that it entered counts as this long, squared: longer than any other.
_TURNING_BACK = 3.0
# Beyond this many on one square, finding the shortest edges would take seconds, so they are drawn side by side.
_MOST_CROSSINGS = 200


@picture_of("stability_map", size=(7.5, 4.8))
def stability_map(result: xr.Dataset, figure: Any) -> None:
    axes, names = figure.subplots(), result.growth_rate.dims
    result = result.sortby(list(names))
    x, y = (result[name].values for name in names)
    unstable = result["stability"] == "unstable"
    norm = PowerNorm(0.7, 0, float(result.cell_growth_rate.where(unstable).max()) if unstable.any() else 1.0)
    if min(len(x), len(y)) < 2:
        image = colour_map(axes, result.cell_growth_rate.where(unstable), cmap=_COLOURS, norm=norm)
    else:
        rates = (result.growth_rate if "boundary" in result else result.cell_growth_rate).where(unstable).fillna(0)
        grows = (rates > 0).values if "boundary" in result else unstable.values
        shapes, edges = _outlines(x, y, grows, result.boundary.values if "boundary" in result else np.empty((0, 2)))
        image = axes.pcolormesh(x, y, rates.clip(0).T, shading="gouraud", cmap=_COLOURS, norm=norm, rasterized=True)
        outline = Path.make_compound_path(*(Path([*each, each[0]], closed=True) for each in shapes))
        image.set_clip_path(PathPatch(outline, transform=axes.transData))
        image.set_visible(bool(shapes))
        axes.add_collection(LineCollection(edges, color="darkred", lw=0.9, capstyle="round"))
        axes.set(xlabel=label(result[names[0]]), ylabel=label(result[names[1]]), xlim=x[[0, -1]], ylim=y[[0, -1]])
    colour_bar(axes, image, label(result.growth_rate))
    handles = [
        Patch(facecolor="white", edgecolor="grey", label="stable"),
        Patch(facecolor="orange", edgecolor="darkred", label="unstable"),
    ]
    for where, pattern, name in (
        (result["stability"] == "undecided", "///", "undecided"),
        (unstable & ~result.resolved.astype(bool), "...", "may hold more tongues"),
        (result.failure != "", "xxx", "failed"),
    ):
        if where.any():
            hatch(axes, where, "grey", pattern)
            handles.append(Patch(facecolor="white", edgecolor="grey", hatch=pattern, label=name))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    axes.set_title("Instability tongues")


def _outlines(x: Any, y: Any, grows: Any, crossings: Any) -> tuple[list[list[Point]], list[tuple[Point, Point]]]:
    """The unstable part of each square of the grid, and the pieces of the boundary."""
    on_side: dict[frozenset[tuple[int, int]], list[Point]] = {}
    for a, b in crossings.tolist():
        i, j = (int(np.searchsorted(axis, value, "right")) - 1 for axis, value in ((x, a), (y, b)))
        on_side.setdefault(frozenset([(i, j), (i + 1, j) if b == y[j] else (i, j + 1)]), []).append((a, b))
    shapes, edges = list[list[Point]](), list[tuple[Point, Point]]()
    near = sliding_window_view(np.pad(grows, 1, "edge"), (3, 3))
    alike = (near == grows[..., None, None]).sum(axis=(2, 3))
    for i, j in itertools.product(range(len(x) - 1), range(len(y) - 1)):
        marks, turns, sides = list[Mark](), list[int](), list[int]()
        for side, (start, end) in enumerate(
            itertools.pairwise([(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1), (i, j)])
        ):
            found = sorted(on_side.get(frozenset([start, end]), []), reverse=start > end)
            if (len(found) + grows[start] + grows[end]) % 2:
                found = [((x[start[0]] + x[end[0]]) / 2, (y[start[1]] + y[end[1]]) / 2)]
                found *= bool(grows[start] != grows[end])
            marks.append(((x[start[0]], y[start[1]]), bool(grows[start])))
            for point in found:
                turns.append(len(marks))
                sides.append(side)
                marks.append((point, not marks[-1][1]))
        if turns:
            places = [np.divide(marks[turn][0], (x[i + 1] - x[i], y[j + 1] - y[j])) for turn in turns]
            if sides == [0, 1, 2, 3]:
                # Opposite corners are alike. The kind with less around it runs through, as a strip.
                kinds, counts = grows[i : i + 2, j : j + 2], alike[i : i + 2, j : j + 2]
                is_joined = counts[kinds].max() <= counts[~kinds].max()
                pairs = [(0, 1), (2, 3)] if is_joined == grows[i, j] else [(0, 3), (1, 2)]
            else:
                pairs = _paired(places, sides)
            pieces, borders = _cut(marks, turns, pairs)
            shapes += pieces
            edges += borders
        elif marks[0][1]:
            shapes.append([point for point, _ in marks])
    return shapes, edges


def _paired(places: list[Any], sides: list[int]) -> list[tuple[int, int]]:
    """Which crossings of a square's rim are the two ends of one edge. Edges do not cross, and are kept short."""

    @functools.cache
    def best(first: int, stop: int) -> tuple[float, list[tuple[int, int]]]:
        options = []
        for other in range(first + 1, stop, 2):
            (inner, within), (outer, beyond) = best(first + 1, other), best(other + 1, stop)
            own = math.dist(places[first], places[other]) ** 2 + _TURNING_BACK * (sides[first] == sides[other])
            options.append((own + inner + outer, [(first, other), *within, *beyond]))
        return min(options, default=(0.0, []))

    if len(places) > _MOST_CROSSINGS:
        return [(number, len(places) - 1 - number) for number in range(len(places) // 2)]
    return best(0, len(places))[1]


def _cut(
    marks: list[Mark], turns: list[int], pairs: list[tuple[int, int]]
) -> tuple[list[list[Point]], list[tuple[Point, Point]]]:
    """Each shape runs along an unstable stretch of the rim, then along an edge to the next, until it is closed."""
    partner, shapes = dict(pairs) | {second: first for first, second in pairs}, []
    stretches = {
        number: [marks[place % len(marks)][0] for place in range(first, last + 1)]
        for number, (first, last) in enumerate(itertools.pairwise([*turns, turns[0] + len(marks)]))
        if marks[first][1]
    }
    while stretches:
        number, shape = next(iter(stretches)), []
        while number in stretches:
            shape += stretches.pop(number)
            number = partner[(number + 1) % len(turns)]
        shapes.append(shape)
    return shapes, [(marks[turns[first]][0], marks[turns[second]][0]) for first, second in pairs]
