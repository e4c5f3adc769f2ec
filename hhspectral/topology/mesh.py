"""A mesh of the zone that is fine enough to prove its gaps open. Every invariant is taken on it.

The boxes of a grid are halved along each direction, until the strain at their corners shows that nothing hides inside:
no gap closes there, and the modes on each side of it turn too little for a phase to be mistaken.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..floquet.bloch.problem import BlochModes, BlochProblem
from .strain import strains

# Any strain below 1 proves a gap. This one also keeps 30% of the gap, and the modes within about 20° of a corner's.
_MOST_STRAIN = 0.7
# A mesh may always have this many times the points of its grid, so that a finer grid is a cure.
_LEAST_GROWTH = 16
# Boxes are halved at most this many times; a gap that needs more is lost in rounding.
_MOST_HALVINGS = 22


@dataclass(frozen=True)
class Layer:
    """The boxes of one size. Places are whole numbers, of which ``counts`` go round the zone."""

    counts: Array
    boxes: Array  # (box, direction): the lowest corner of each
    keys: Array  # (point): the corners' flat places, in order
    modes: BlochModes  # (point, …)
    proves: Array  # (box, gap): whether this box is the first to prove that gap
    is_split: Array  # (box)

    @property
    def step(self) -> Array:
        return 2 * np.pi / self.counts

    def rows(self, places: Array) -> Array:
        """Where in ``modes`` these corners are."""
        return np.searchsorted(self.keys, keys_of(places, self.counts))


@dataclass(frozen=True)
class Mesh:
    layers: list[Layer]
    #: Per gap, the level that was shown to be free of bands; NaN for one that is only direct.
    rays: Array
    is_proved: Array
    #: Per gap, whether a point showed it to be narrower than was thought.
    is_refuted: Array
    #: Per gap, why it is not proved, and the cure.
    obstacles: list[str]

    @cached_property
    def samples(self) -> tuple[Array, Array, Array]:
        """The wave vectors that were added to the grid, their levels, and the sides of their boxes."""
        rows = [(each.modes.k, each.modes.levels, each.step + 0 * each.modes.k) for each in self.layers[1:]]
        k, levels, steps = map(np.concatenate, zip(*rows, strict=True)) if rows else np.zeros((3, 0, 1))
        return k, levels, steps


def keys_of(places: Array, counts: Array) -> Array:
    return np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), tuple(counts), mode="wrap")


def corners_of(boxes: Array) -> Array:
    """Shape (box, corner, direction)."""
    return boxes[:, None] + np.array(list(itertools.product((0, 1), repeat=boxes.shape[1])))


def distances(problem: BlochProblem, levels: Array) -> Array:
    """Per gap, between the levels on its two sides."""
    per_band = problem.cell.modes_per_band
    return np.diff(levels, append=levels[..., :1] + problem.w)[..., per_band - 1 :: per_band]


def refined(problem: BlochProblem, grid: BlochModes, wanted: Array, rays: Array, least: Array) -> Mesh:
    """The mesh that proves the ``wanted`` gaps, about their ``rays``.

    A point refutes a gap that is under ``least`` wide there. About a ray, that is twice the nearer band's distance.
    """
    refuted, counts, series = (
        np.zeros_like(wanted),
        np.array(grid.k.shape[:-1]),
        problem.series if wanted.any() else None,
    )
    if series is None:
        obstacle = "the couplings through massless sites reach too far to be bounded. Give those sites a small mass"
        return Mesh([], rays, refuted, refuted, [obstacle] * len(wanted))
    tops, alive = problem.cell.modes_per_band * np.arange(1, len(wanted) + 1) - 1, wanted.copy()
    modes = BlochModes(*(each.reshape(-1, *each.shape[len(counts) :]) for each in vars(grid).values()))
    boxes, keys, layers = np.array(list(np.ndindex(*counts))), np.arange(counts.prod()), list[Layer]()
    pending, room = np.tile(wanted, (len(boxes), 1)), max(problem.affordable_points, _LEAST_GROWTH * len(boxes))
    narrowest = np.full(len(wanted), np.inf)
    while True:
        below = modes.levels[:, tops]
        widths = distances(problem, modes.levels)
        narrowest = np.minimum(narrowest, widths.min(axis=0))
        widths = np.where(np.isnan(rays), widths, 2 * np.minimum(rays - below, below + widths - rays))
        refuted |= alive & (widths <= least).any(axis=0)
        alive &= ~refuted
        strain, gaps = np.full(widths.shape, np.inf), np.flatnonzero(alive & pending.any(axis=0))
        if gaps.size:
            strain[:, gaps] = strains(problem, series, modes, rays[gaps], tops[gaps], np.pi / counts)
        at_corners = strain[np.searchsorted(keys, keys_of(corners_of(boxes), counts))]
        # Each corner answers for the part next to it; or one for the whole box, with at most 4 times its strain.
        strain = np.minimum(at_corners.max(axis=1), 4 * at_corners.min(axis=1)) / _MOST_STRAIN
        proves, pending = pending & (strain <= 1), pending & (strain > 1) & alive
        alive &= _affordable(pending, room if len(layers) < _MOST_HALVINGS else 0, len(counts))
        pending &= alive
        layers.append(layer := Layer(counts, boxes, keys, modes, proves, pending.any(axis=1)))
        if not layer.is_split.any():
            break
        boxes, counts = corners_of(2 * boxes[layer.is_split]).reshape(-1, len(counts)), 2 * counts
        pending = np.repeat(pending[layer.is_split], 2 ** len(counts), axis=0)
        keys, room = np.unique(keys_of(corners_of(boxes), counts)), room - len(boxes)
        modes = _modes_at(problem, np.column_stack(np.unravel_index(keys, tuple(counts))), layer)
    points = sum(len(each.keys) for each in layers)
    obstacles = [
        f"a gap narrows to {each:.2g} or less, and the bands change too fast for {points:,} wave vectors to prove it "
        "open. Raise min_gap to join its bands, or start from a finer grid"
        for each in narrowest
    ]
    return Mesh(layers, rays, alive, refuted, obstacles)


def _affordable(pending: Array, room: int, dimension: int) -> Array:
    """The gaps whose boxes can all be split, those with the fewest first."""
    order = np.argsort(pending.sum(axis=0), kind="stable")
    needed = np.logical_or.accumulate(pending[:, order], axis=1).sum(axis=0) * 2**dimension
    return (needed <= max(room, 0))[np.argsort(order)]


def _modes_at(problem: BlochProblem, places: Array, coarser: Layer) -> BlochModes:
    is_new = (places % 2).any(axis=1)
    new, rows = problem.modes(places[is_new] * coarser.step / 2), coarser.rows(places[~is_new] // 2)
    order = np.argsort(np.argsort(is_new, kind="stable"))
    parts = zip(vars(coarser.modes).values(), vars(new).values(), strict=True)
    return BlochModes(*(np.concatenate([old[rows], added])[order] for old, added in parts))
