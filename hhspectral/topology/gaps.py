"""Band edges, found between the points of a grid as well as on them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..floquet.bloch import BlochModes, BlochProblem

#: By default a gap counts as closed below this share of the spectrum's width.
SMALLEST_GAP = 0.005
_HALVINGS = 7


@dataclass(frozen=True)
class BandEdges:
    """Per band, as levels. Gap g lies above band g; the last one closes the circle."""

    low: Array
    high: Array
    w: float
    threshold: float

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
    """``modes`` are on a grid. A gap that looks open there is followed to its narrowest, to find hidden cones."""
    per_band, levels = problem.cell.modes_per_band, modes.levels.reshape(-1, problem.cell.size)
    k, step = modes.k.reshape(len(levels), -1), 2 * np.pi / np.array(modes.k.shape[:-1])
    bottoms, tops = levels[:, ::per_band], levels[:, per_band - 1 :: per_band]
    floor = 10 * float(np.median(modes.errors))
    threshold = max(SMALLEST_GAP * np.ptp(levels) if min_gap is None else min_gap, floor)
    edges = BandEdges(bottoms.min(axis=0), tops.max(axis=0), problem.w, threshold)
    # No level moves further between grid points than between neighbouring ones.
    slack = sum(abs(np.diff(modes.levels, axis=axis)).max(initial=0) for axis in range(len(step)))
    for gap in np.flatnonzero(edges.is_open).tolist():
        if gap == len(edges.low) - 1 and edges.widths[gap] > 10 * slack > 0 and len(edges.low) > 1:
            continue  # the wide space outside all bands
        above = (gap + 1) % len(edges.low)
        top, bottom = (gap + 1) * per_band - 1, above * per_band
        edges.high[gap] = _extreme_level(problem, top, 1, k[np.argmax(tops[:, gap])], step)
        edges.low[above] = _extreme_level(problem, bottom, -1, k[np.argmin(bottoms[:, above])], step)
    return edges


def _extreme_level(problem: BlochProblem, mode: int, sign: int, start: Array, step: Array) -> float:
    return sign * climb(lambda k: sign * problem.modes(k).levels[..., mode], start, step)


def climb(height: Callable[[Array], Array], start: Array, step: Array, halvings: int = _HALVINGS) -> float:
    """A local maximum within about a ``step`` of ``start``, by a pattern search, which copes with cones."""
    moves = np.array([move for move in itertools.product((-1, 0, 1), repeat=len(start)) if any(move)])
    best, scale = float(height(start[None])[0]), 0.5
    for _ in range(3 * halvings):
        places = start + scale * step * moves
        heights = height(places)
        if heights.max() > best:
            best, start = float(heights.max()), places[np.argmax(heights)]
        elif scale < 0.5**halvings or best - heights.min() < 1e-9 * abs(best):
            break
        else:
            scale /= 4
    return best
