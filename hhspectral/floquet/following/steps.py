"""Whether a step along the line hides anything, and if so, where to cut it.

Places within the step run from 0 to 1. Two modes that mix are modelled by a 2 × 2 matrix that changes linearly. The
square of their gap is then a parabola, which the gaps g₀ and g₁ at the ends and the share s that they exchange fix:

    g(t)² = ((1 − t) g₀ + t g₁)² − 4 t (1 − t) s g₀ g₁.

So the ends of a step show how strongly two modes were coupled as they passed, however thin their tongue or their
avoided crossing is. An earlier point shows how the levels bend.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..charts.spectra import LARGEST_DRIFT
from .matching import NOISE, Match
from .samples import Station

# Safety factor on a coupling. The slow change of the shapes may by chance cancel most of it.
_COUPLING_MARGIN = 50.0
# Safety factor on a bend.
_MARGIN = 2.0
# The model of a pair is consulted if its modes exchange at least this share.
_MIXED = 0.02
# It is evaluated at these places.
_PLACES = np.linspace(0, 1, 65)[1:-1]
# Two modes have one frequency if these differ by less than this share of the difference of their rates.
_LOCKED = 0.1
# A point that is more than this many steps behind says too little about the edge of a thin tongue.
_FAR_BEHIND = 4
# A root of a model is bracketed among so many places, so many times over.
_ROOT_GRID, _ROOT_ROUNDS = np.linspace(0, 1, 257), 6


class Root(NamedTuple):
    """Where something sets in: by a parabola through an earlier point, and how far a straight line differs."""

    place: float
    error: float


class Edge(NamedTuple):
    """A mode of the match begins or ceases to grow."""

    mode: int
    partner: int
    root: Root


class Step:
    def __init__(self, last: Station, match: Match, floors: Array, min_gaps: Array) -> None:
        """For each mode of ``last``: the slowest growth that must be found, and the narrowest avoided crossing."""
        self.match, self.start, self.end = match, match.start, match.end
        start, end, rows, point = self.start, self.end, match.rows, match.end.point
        expected = np.array(last.shifts(point))[:, rows] if point.folds else np.zeros((2, len(rows)))
        self._shifts: Array = expected[0]
        self._swings: Array = expected[1]
        self._surprises = point.folded(end.levels - start.levels - self._shifts)
        #: How far each level moves.
        self.moves = self._shifts + self._surprises
        self._noise = NOISE * (start.errors + end.errors)
        self._floors, self._min_gaps = np.maximum(floors[rows], self._noise), np.maximum(min_gaps[rows], self._noise)
        self.may_grow = start.may_grow or end.may_grow
        self._is_hamiltonian = all(each.point.network.uniform_loss is not None for each in (start, end))
        behind = last.behind(end.value)
        #: Whether there is an earlier point to tell the bend by.
        self.has_a_past = behind is not None
        self._distance = behind[0] if behind else 1.0
        self._past: Array = behind[1][rows] if behind else np.full(len(rows), np.nan + 0j)
        # A third point for the squared gaps: how many steps behind it is, and how far the levels move on the way there.
        self._third = self._distance, self._past - start.levels
        # Gaps are taken to the image that is nearest in the middle of the step.
        changes = self.moves[:, None] - self.moves
        self._gaps = point.folded(start.gaps + changes / 2) - changes / 2
        self._last_gaps = self._gaps + changes

    def look_ahead(self, longer: "Step") -> None:
        """With no earlier point, the end of a longer step from the same start shows how the gaps bend."""
        _, own, other = np.intersect1d(self.match.rows, longer.match.rows, return_indices=True)
        moves = np.full(len(self.moves), np.nan + 0j)
        moves[own] = longer.moves[other]
        self._third = (self.start.value - longer.end.value) / (self.end.value - self.start.value), moves

    def is_too_long(self, chosen: Array) -> bool:
        """Whether one of those modes may have gone round the zone, or past another one twice."""
        if not self.end.point.folds or not chosen.any():
            return False
        is_positive = self.start.levels.real > 0
        groups = [chosen] if self.may_grow else [chosen & is_positive, chosen & ~is_positive]
        spread = max(np.ptp(self._shifts[each]) for each in groups if each.any())
        if self.may_grow and self.end.point.network.degree == 2:  # each has a mirror image, which goes the other way
            spread = 2 * abs(self._shifts[chosen]).max()
        own = np.maximum(abs(self._surprises.real), self._swings)[chosen].max()
        return bool(max(spread / 2, own) > LARGEST_DRIFT)

    def cuts_for_identity(self, unclear: Array) -> Array:
        """Two modes trade shapes where their gap is least. If that is near one end, so is the cut."""
        modes = np.flatnonzero(unclear)
        mixing = abs(self.match.mixing[modes])
        rivals = mixing.argmax(axis=1)
        first, last = abs(self._gaps[modes, rivals]), abs(self._last_gaps[modes, rivals])
        is_pair = (mixing.max(axis=1) > 0.15) & (np.minimum(first, last) > 0)
        return np.where(is_pair, first / np.maximum(first + last, 1e-300), 0.5)

    def cuts_for_meetings(self, watched: Array, sound: Array) -> Array:
        """Where a ``watched`` mode may collide with a ``sound`` one, avoid it, or grow for a while."""
        collisions = self.match.collisions
        pairs = watched[:, None] & sound & ~self.match.are_degenerate
        is_apart = pairs & ((collisions[:, None] != collisions) | (collisions[:, None] < 0))
        cuts = [self._passings(is_apart)]
        if self.may_grow:
            cuts += [self._grazings(is_apart), self._excursions(pairs), self._bulges(watched)]
        return np.concatenate(cuts)

    def edges(self) -> Iterator[Edge]:
        """Of the followed modes, and of those that they collide with."""
        for mode in np.flatnonzero(self.start.grows != self.end.grows).tolist():
            partner = self.match.partner(mode, at_end=bool(self.end.grows[mode]))
            if self.match.followed[mode] or (partner >= 0 and self.match.followed[partner]):
                yield Edge(mode, partner, self._edge(mode, partner))

    def crossings(self, slope: float) -> Iterator[tuple[int, Root]]:
        """Where the frequency of a followed mode equals ``slope`` times the parameter."""
        start, end = self.start, self.end
        first, last = start.levels.real * start.point.unit, (start.levels + self.moves).real * end.point.unit
        past = self._past.real * (start.point.unit - self._distance * (end.point.unit - start.point.unit))
        values = start.value - self._distance * (end.value - start.value), start.value, end.value
        excess = np.array([past, first, last]) - slope * abs(np.array(values))[:, None]
        is_moving = np.minimum(first, last) > self._noise * end.point.unit
        for mode in np.flatnonzero(((excess[1] > 0) != (excess[2] > 0)) & self.match.followed & is_moving).tolist():
            yield mode, self._root(excess[:, [mode]], lambda curves: curves[0] > 0, ends_true=excess[2, mode] > 0)

    @cached_property
    def _bends(self) -> Array:
        return _bend(self._past, self.start.levels, self.start.levels + self.moves, self._distance)

    def _curvatures(self, i: Array, j: Array) -> Array:
        """Of the squared gaps of those pairs, by a third point and with a margin: g² = chord − t (1 − t) curvature.

        Where two modes all but merge and part again, their gap has a kink, and only its square is smooth.
        """
        first, last, (distance, moves) = self._gaps[i, j], self._last_gaps[i, j], self._third
        third = first + moves[i] - moves[j]
        measured, straight = -4 * _bend(third**2, first**2, last**2, distance), (last - first) ** 2
        # Modes that do not mix may near each other in a straight line, which needs no margin.
        certain = np.where(abs(self.match.mixing[i, j]) > _MIXED, 0, straight)
        return np.where(np.isnan(third), straight, certain + _MARGIN * (measured - certain))

    @cached_property
    def _may_pump(self) -> Array:
        """The pairs that can grow where they meet."""
        if not self._is_hamiltonian:
            return np.ones(self._gaps.shape, bool)
        return np.any([each.krein[:, None] * each.krein <= 0 for each in (self.start, self.end)], axis=0)

    def _passings(self, pairs: Array) -> Array:
        i, j = np.nonzero(pairs & ((self._gaps * self._last_gaps.conj()).real < 0))
        first, last = self._gaps[i, j], self._last_gaps[i, j]
        places = (first / (first - last)).real
        miss, shape = abs(first + places * (last - first)), 4 * places * (1 - places)
        # The gap that their coupling opens, or twice the rate that it gives.
        width = _COUPLING_MARGIN * np.sqrt(shape * abs(self.match.mixing[i, j] * first * last))
        may_pump = self._may_pump[i, j]
        may_veer = (width > np.maximum(miss, np.minimum(*self._min_gaps[[i, j]]))) & ~(may_pump & self._is_hamiltonian)
        rates = abs(self.start.levels.imag[[i, j]] + places * self.moves.imag[[i, j]]).min(axis=0)
        may_grow = (np.hypot(miss, width) - miss) / 2 > rates + np.minimum(*self._floors[[i, j]])
        may_grow &= may_pump & self.may_grow & ((width > miss) | (not self._is_hamiltonian))
        better = places + (shape * (self._bends[i] - self._bends[j]) / (first - last)).real
        return np.where((better > 0) & (better < 1), better, places)[may_veer | may_grow]

    def _grazings(self, pairs: Array) -> Array:
        """Where two modes that end on the sides on which they began may have met between."""
        first, last, bends = self._gaps.real, self._last_gaps.real, self._bends.real[:, None] - self._bends.real
        rates = np.minimum(abs(self.start.levels.imag), abs(self.end.levels.imag))
        harmless = np.sqrt(rates[:, None] * rates) / _MARGIN + np.minimum(self._floors[:, None], self._floors)
        is_open = np.minimum(abs(first), abs(last)) > self._noise[:, None] + self._noise
        i, j = np.nonzero(pairs & self._may_pump & is_open & (first * last > 0))
        first, last, bends, harmless = (each[i, j] for each in (first, last, bends, harmless))
        bends = np.sign(first) * bends * (abs(bends) > harmless)
        curvatures = self._curvatures(i, j).real
        curvatures = curvatures * (curvatures > 4 * harmless**2)
        return np.append(_dips(abs(first), abs(last), -4 * _MARGIN * bends), _dips(first**2, last**2, curvatures))

    def _bulges(self, watched: Array) -> Array:
        """Where the rate of one mode may change its sign, and change it back."""
        start, end = self.start, self.end
        first, last = start.levels.imag, end.levels.imag
        is_pinned = np.maximum(abs(first), abs(last)) <= self._noise
        is_pinned |= self._is_hamiltonian & (start.krein * end.krein != 0) & (abs(last - first) <= self._noise)
        chosen = watched & (start.grows == end.grows) & ~is_pinned & (self.match.collisions < 0)
        signs, floors = np.where(start.grows, 1, -1)[chosen], self._floors[chosen]
        curvatures = -4 * _MARGIN * signs * self._bends.imag[chosen]
        return _dips(signs * first[chosen] + floors, signs * last[chosen] + floors, curvatures)

    def _excursions(self, pairs: Array) -> Array:
        """The same for the faster of two modes that are locked at an end, by the square of their gap."""
        grows = [each.grows[:, None] | each.grows for each in (self.start, self.end)]
        is_locked = np.any([abs(each.real) < abs(each.imag) for each in (self._gaps, self._last_gaps)], axis=0)
        chosen = pairs & self._may_pump & is_locked & (grows[0] == grows[1])
        # A pair is judged by its model if it mixes; and by a third point if it is locked to one frequency.
        mixed = np.nonzero(chosen & (abs(self.match.mixing) > _MIXED))
        is_level = np.all([abs(each.real) < _LOCKED * abs(each.imag) for each in (self._gaps, self._last_gaps)], axis=0)
        level = np.nonzero(chosen & is_level)
        by_model = 4 * self.match.mixing[mixed] * self._gaps[mixed] * self._last_gaps[mixed]
        by_past = self._curvatures(*level) - (self._last_gaps[level] - self._gaps[level]) ** 2
        (i, j), exchange = np.hstack([mixed, level]), np.append(by_model, by_past)[:, None]
        first, last = self._gaps[i, j, None], self._last_gaps[i, j, None]
        vertex = (2 * first * (first - last) + exchange) / (2 * (first - last) ** 2 + 2 * exchange + 1e-300)
        places = np.hstack([np.tile(_PLACES, (len(i), 1)), np.clip(vertex.real, 0, 1), np.tile([0, 1], (len(i), 1))])
        squares = (first + places * (last - first)) ** 2 - places * (1 - places) * exchange
        means = (self.start.levels.imag[[i, j], None] + places * self.moves.imag[[i, j], None]).mean(axis=0)
        rates = (means + abs(np.sqrt(squares).imag) / 2) * np.where(grows[0][i, j], 1, -1)[:, None]
        least, ends = rates.min(axis=1), rates[:, -2:].min(axis=1)
        is_suspect = (ends - _MARGIN * (ends - least) < 0) & (ends - least > self._floors[i])
        return places[np.arange(len(i)), rates.argmin(axis=1)][is_suspect]

    def _edge(self, mode: int, partner: int) -> Root:
        """The mean of two levels and the square of their gap are smooth, even where the two merge."""
        ends_true = bool(self.end.grows[mode])
        levels = np.array([self._past, self.start.levels, self.start.levels + self.moves])
        if partner < 0 or not (
            self.match.are_degenerate[mode, partner] or abs(self.match.mixing[mode, partner]) > _MIXED
        ):
            return self._root(levels[:, [mode]].imag, lambda curves: curves[0] > 0, ends_true=ends_true)
        gaps = levels[:, mode] - levels[:, partner]
        gaps, means = gaps + (self._gaps[mode, partner] - gaps[1]), levels[:, [mode, partner]].imag.mean(axis=1)
        squares, noise = gaps**2, self._noise[mode] + self._noise[partner]
        measured = self._pair_root(means, squares, noise, ends_true=ends_true)
        if not np.isnan(squares[0]) and self._distance <= _FAR_BEHIND:
            return measured
        # The model of the pair then tells the bend. It knows nothing of how the coefficients bend, which adds an error.
        has_a_past, behind = not np.isnan(squares[0]), self._distance
        exchange = 4 * self.match.mixing[mode, partner] * gaps[1] * gaps[2]
        squares[0] = (gaps[1] - behind * (gaps[2] - gaps[1])) ** 2 + behind * (1 + behind) * exchange
        means[0] = means[1] - behind * (means[2] - means[1])
        place, error = self._pair_root(means, squares, noise, ends_true=ends_true)
        return Root(place, max(error, has_a_past * abs(place - measured.place)))

    def _pair_root(self, means: Array, squares: Array, noise: float, *, ends_true: bool) -> Root:
        # Noise in a part that is zero would pass for growth.
        if (abs(squares.imag[1:]) <= 2 * noise * np.sqrt(abs(squares[1:]))).all():
            squares = squares.real + 0j
        means = means * (abs(means[1:]) > noise).any()
        return self._root(
            np.array([means, squares]).T,
            lambda curves: curves[0].real + abs(np.sqrt(curves[1]).imag) / 2 > 0,
            ends_true=ends_true,
        )

    def _root(self, known: Array, holds: Callable[[Array], Array], *, ends_true: bool) -> Root:
        """``known`` has smooth quantities at the earlier point and at both ends. ``holds`` changes between the ends."""
        past, first, last = known[:, :, None]
        found = []
        for bend in (_bend(past, first, last, self._distance), 0):
            low, width = 0.0, 1.0
            for _ in range(_ROOT_ROUNDS):
                places = low + width * _ROOT_GRID
                is_past = holds(first + places * (last - first) + 4 * places * (1 - places) * bend) == ends_true
                is_past[0], is_past[-1] = False, True
                low, width = float(places[is_past.argmax() - 1]), width * _ROOT_GRID[1]
            found.append(low)
        return Root(found[0], abs(found[0] - found[1]) if np.isfinite(past).all() else min(found[0], 1 - found[0]))


def _bend(past: Array, first: Array, last: Array, distance: float) -> Array:
    """How far the parabola through those three lies above the chord in mid-step. ``distance`` is in steps behind."""
    return np.nan_to_num((first - past) / distance - (last - first)) / (4 * (1 + distance))


def _dips(first: Array, last: Array, curvatures: Array) -> Array:
    """Where the parabolas between positive ends are least, of those that go below zero."""
    curvature = np.maximum(curvatures, 1e-300)
    with np.errstate(over="ignore"):
        places = np.clip(0.5 + (first - last) / (2 * curvature), 0, 1)
    least = first + places * (last - first) - places * (1 - places) * curvature
    return np.clip(places[(least < 0) & (places > 0) & (places < 1)], 0.25, 0.75)
