"""Growth anywhere in the Brillouin zone of the infinite lattice.

Parametric resonances lie on thin curves, where a level of positive signature meets one of negative signature, so a
grid can miss them. The negative levels at k are minus the positive ones at −k. Without reciprocity, or with gain,
levels of equal signature can also grow where they meet.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ..backends.scipy_backend import ScipyBackend
from ..core.arrays import Array, fold
from ..floquet.base.verdict import Growth, resolution_of
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..models.base.matrices import is_positive_semidefinite
from ..models.views.passivity import is_passive
from ..planning.runner import answer
from ..planning.traits import Traits
from ..questions.growth import GrowthJob
from .gaps import BandEdges
from .maximum import grid_slack, maximise, peaks, vertex

# Crossings of levels are sampled at this many places per band.
_CROSSINGS_PER_BAND = 24
# The limit on sampled crossings in all, unless more are needed to give each pair of levels one.
_USUAL_CROSSINGS = 160
# At most this many pairs of levels are followed. With more, the search is incomplete.
_MOST_CROSSINGS = 400
# The limit on root-finding steps to locate one crossing between two grid points.
_ROOT_STEPS = 10
# The limit on near misses followed: places where two levels come close without crossing on the grid.
_MOST_APPROACHES = 24
# This many of the best peaks or crossings are refined further.
_REFINED_CANDIDATES = 3
# In two dimensions, the limit on steps along a curve of resonance towards its strongest point.
_RIDGE_STEPS = 4
# Along a curve of resonance, the growth between the samples is taken to be at most this much above theirs.
_UNSEEN = 0.25
# Near k = 0 an acoustic branch is all but defective, so that rounding alone moves it by more than usual.
_COARSER = 10


@dataclass(frozen=True)
class Resonances:
    growth: Growth
    resonant: Array  # per band: whether it loses its signature somewhere


class _Link(NamedTuple):
    """Level ``first`` at k may meet minus level ``second`` at −k, between ``start`` and ``start + move``."""

    start: Array
    move: Array
    first: int
    second: int


def resonances(problem: BlochProblem, modes: BlochModes, edges: BandEdges, *, search: bool = True) -> Resonances:
    """``modes`` are on a grid that includes k = 0. Without ``search``, only that is looked at."""
    seen = _Search(problem, modes)
    return (
        _searched(problem, seen, modes, edges)
        if search
        else Resonances(Growth(seen.best, seen.lowest, math.inf, "none"), seen.resonant)
    )


def _searched(problem: BlochProblem, search: "_Search", modes: BlochModes, edges: BandEdges) -> Resonances:
    torus = problem.torus
    if is_passive(torus):
        if torus.uniform_loss is None and not problem.covers:
            search.climb_from_grid()
        return Resonances(Growth(min(search.best, 0.0), -math.inf, 0.0, "passive"), search.resonant)
    if problem.covers:
        obstacle = (
            f"no mode up to the frequency {problem.covers:.4g} grows on a grid of {modes.k[..., 0].size} wave vectors, "
            "but a reduced cell is not searched between them. stability() gives a verdict on a finite sample"
        )
        return Resonances(Growth(search.best, search.lowest, math.inf, "grid", obstacle=obstacle), search.resonant)
    method, complete = "signatures apart", True
    if torus.degree == 2 and (search.resonant.any() or _signatures_overlap(problem, edges)):
        method, complete = ("adiabatic", True) if problem.is_split else ("crossings", search.follow_crossings())
    if torus.uniform_loss is None:
        method = "grid" if method == "signatures apart" else method
        if torus.degree == 1 or not (
            torus.symmetric_stiffness and is_positive_semidefinite(torus.damping) and not torus.damping_modulation
        ):
            search.follow_equal_signatures()
        search.climb_from_grid()
    if search.resonant.any() or torus.uniform_loss is None:
        search.climb(search.place, 1e-2)
    bound = (
        search.highest + (problem.cell.dimension - 1) * _UNSEEN * (search.best - search.usual) if complete else math.inf
    )
    if method == "adiabatic":  # where the signatures meet, the coupling that was left out may add this much
        bound += float(modes.errors.max())
    if method != "signatures apart" and search.lowest <= 0:
        # The screen's bound depends only on each site's surroundings, so that of a torus holds at every k.
        job = GrowthJob.check(Traits(torus), ScipyBackend(), asked="screen", purpose="at every k")
        if (screened := answer(job)).verdict == "stable":
            method, bound = "screen", screened.bound
    return Resonances(
        Growth(search.best, search.lowest, bound, method, _COARSER * resolution_of(torus)), search.resonant
    )


def _signatures_overlap(problem: BlochProblem, edges: BandEdges) -> bool:
    """Whether two levels can add up to a multiple of w. In a resonance they do so exactly."""
    low, high = (
        (each[:, None] + each + 2 * problem.centre) / problem.w
        for each in (edges.low - edges.error, edges.high + edges.error)
    )
    return bool((np.floor(high) >= low).any())


class _Search:
    """Keeps the fastest growth among all the wave vectors that it visits."""

    def __init__(self, problem: BlochProblem, grid: BlochModes) -> None:
        self._problem, self._grid, self._dimension = problem, grid, problem.cell.dimension
        self._step, self._loss = 2 * np.pi / np.array(grid.k.shape[:-1]), problem.torus.uniform_loss
        self.best = self.lowest = self.highest = -math.inf
        self.place = np.zeros(self._dimension)
        self.resonant = np.zeros(problem.count // problem.cell.modes_per_band, bool)
        self._note(grid)
        #: The growth rate away from thin resonances.
        self.usual = self.best if self._loss is None else -self._loss
        self._goal = 10 * float(np.median(grid.errors))

    def climb(self, start: Array, scale: float = 1.0) -> None:
        goal = max(self._goal, 1e-8 * abs(self.best - self.usual), 1e-8 * np.ptp(self._grid.fastest[..., 0]))
        maximise(lambda k: self._at(k).fastest[:, 0], start, scale * self._step, goal, 30 * goal)

    def climb_from_grid(self) -> None:
        rates = self._grid.fastest[..., 0]
        for start in peaks(rates, float(grid_slack(rates, self._dimension)), _REFINED_CANDIDATES):
            self.climb(self._grid.k[start])

    def follow_crossings(self) -> bool:
        """Whether every pair of levels that meet was looked at."""
        known = -math.inf
        if self.resonant.any():  # what is wide enough to show on the grid needs no following
            self.climb_from_grid()
            known = self.best
        axes, levels = tuple(range(self._dimension)), self._grid.levels
        opposite = np.roll(np.flip(levels, axes), 1, axes)
        mismatch = fold(levels[..., :, None] + opposite[..., None, :] + 2 * self._problem.centre, self._problem.w)
        links, complete = self._crossings(mismatch)
        found = sorted(zip(self._follow(links), links, strict=True), key=lambda each: -each[0])
        for rate, link in found[: _REFINED_CANDIDATES if self._dimension > 1 else _CROSSINGS_PER_BAND]:
            if rate > max(self._rate_off_resonance + self._goal, known):
                self._along_curve(link)
        self._follow_near_misses(mismatch)
        return complete

    def follow_equal_signatures(self) -> None:
        levels, w = self._grid.levels, self._problem.w
        gaps = np.diff(levels, append=levels[..., :1] + w)
        for place, mode in self._approaches(gaps):

            def closeness(k: Array, mode: int = mode) -> Array:
                modes = self._at(k)
                return modes.fastest[:, 0] - np.diff(modes.levels, append=modes.levels[:, :1] + w)[:, mode]

            self.climb(maximise(closeness, place, self._step, max(self._goal, 1e-6 * np.ptp(levels))).place, 1e-2)

    @property
    def _rate_off_resonance(self) -> float:
        return -math.inf if self._loss is None else -self._loss

    def _at(self, k: Array) -> BlochModes:
        return self._note(self._problem.modes(k))

    def _note(self, modes: BlochModes) -> BlochModes:
        rates, lowest, highest = modes.fastest.reshape(-1, 3).T
        if rates.max() > self.best:
            self.best, self.place = float(rates.max()) + 0.0, modes.k.reshape(len(rates), -1)[rates.argmax()]
        self.lowest, self.highest = max(self.lowest, float(lowest.max())), max(self.highest, float(highest.max()))
        lost = (modes.krein == 0) | ((modes.lowest > 0) & (self._loss is None))
        self.resonant |= lost.reshape(-1, len(self.resonant), self._problem.cell.modes_per_band).any(axis=(0, 2))
        return modes

    def _pair(self, k: Array, first: Array | int, second: Array | int) -> tuple[Array, Array]:
        """At each row of k, the mismatch of two levels and the growth rate of the faster."""
        modes, rows = self._at(np.array([k, -k])), np.arange(len(k))
        total = modes.levels[0, rows, first] + modes.levels[1, rows, second] + 2 * self._problem.centre
        return fold(total, self._problem.w), np.maximum(modes.growth[0, rows, first], modes.growth[1, rows, second])

    def _discriminant(self, k: Array, first: int, second: int) -> Array:
        """4g² − Δ², for a coupling g and a mismatch Δ. Unlike the growth, it is smooth across a resonance's edge."""
        mismatch, rate = self._pair(k, first, second)
        return 4 * np.maximum(rate - min(self.usual, self._grid.growth[..., first].min()), 0) ** 2 - mismatch**2

    def _follow(self, links: list[_Link]) -> Array:
        """Close in on all the crossings by false position, and return the growth rate at each."""
        if not links:
            return np.zeros(0)
        start, move, first, second = map(np.array, zip(*links, strict=True))
        (at_left, rates), (at_right, others) = (self._pair(k, first, second) for k in (start, start + move))
        left, right, rates = np.zeros(len(links)), np.ones(len(links)), np.maximum(rates, others)
        for _ in range(_ROOT_STEPS):
            is_open = (at_left * at_right < 0) & (abs(at_right) >= 10 * self._problem.accuracy * self._problem.w)
            if not (n := np.flatnonzero(is_open)).size:
                break
            middle = (left[n] * at_right[n] - right[n] * at_left[n]) / (at_right[n] - at_left[n])
            at_middle, found = self._pair(start[n] + middle[:, None] * move[n], first[n], second[n])
            has_passed = at_middle * at_right[n] < 0
            left[n], at_left[n] = np.where(has_passed, [right[n], at_right[n]], [left[n], at_left[n] / 2])
            right[n], at_right[n], rates[n] = middle, at_middle, np.maximum(rates[n], found)
        return rates

    def _along_curve(self, link: _Link) -> None:
        """To the middle of the resonance; in two dimensions, also along it to where it is strongest."""
        height, sideways = partial(self._discriminant, first=link.first, second=link.second), self._step - link.move
        centre = vertex(height, link.start + link.move / 2, link.move, 0.5)[1]
        for _ in range(_RIDGE_STEPS * (self._dimension - 1)):

            def depth(shift: float, centre: Array = centre) -> float:
                return -vertex(height, centre + shift * sideways, link.move, 0.1 + 2 * abs(shift))[0]

            shift = scipy.optimize.minimize_scalar(depth, bounds=(-1, 1), method="bounded", options={"xatol": 0.02}).x
            centre = vertex(height, centre + shift * sideways, link.move, 0.1 + 2 * abs(shift))[1]
            if abs(shift) < 0.9:
                break

    def _follow_near_misses(self, mismatch: Array) -> None:
        """Levels that do not cross on the grid may still meet between its points, as at the top of a band."""
        axes, size = tuple(range(self._dimension)), self._problem.count
        flat = mismatch.reshape(*mismatch.shape[: self._dimension], -1)
        apart = ((flat > 0).all(axis=axes) | (flat < 0).all(axis=axes)) & (
            np.arange(size**2) // size <= np.arange(size**2) % size
        )
        pairs = np.flatnonzero(apart)
        for place, number in self._approaches(abs(flat[..., pairs])):
            first, second = divmod(int(pairs[number]), size)
            if self.lowest > 0 and self.resonant[np.array([first, second]) // self._problem.cell.modes_per_band].all():
                continue
            height = partial(self._discriminant, first=first, second=second)
            at_start = -float(height(place[None])[0])
            top, found, _ = maximise(height, place, self._step, max(self._goal**2, 1e-3 * abs(at_start)), math.inf)
            if top > -0.01 * abs(at_start):
                start = found - (move := self._step * (np.arange(self._dimension) == 0)) / 2
                found = maximise(height, found, 1e-1 * self._step, self._goal**2, 1e-8 * abs(at_start)).place
                if self._pair(found[None], first, second)[1][0] >= self.best:
                    self._along_curve(_Link(start, move, first, second))

    def _approaches(self, distances: Array) -> list[tuple[Array, int]]:
        """Where on the grid each distance, along the last axis, is least and could vanish nearby. Nearest first."""
        slack, found = grid_slack(distances, self._dimension), []
        for number in np.flatnonzero(distances.min(axis=tuple(range(self._dimension))) <= slack / 2):
            for place in peaks(-distances[..., number], slack[number] / 2, _REFINED_CANDIDATES):
                found.append((distances[place][number] / (slack[number] or 1), self._grid.k[place], int(number)))
        return [(place, number) for _, place, number in sorted(found, key=lambda each: each[0])[:_MOST_APPROACHES]]

    def _crossings(self, mismatch: Array) -> tuple[list[_Link], bool]:
        """Links of the grid on which a crossing lies: one for each pair of levels, and a sample of the rest."""
        tables = []
        for axis in range(self._dimension):
            following = np.roll(mismatch, -1, axis)
            found = np.argwhere((mismatch * following < 0) & (abs(mismatch - following) < self._problem.w / 2))
            tables.append(np.column_stack([found, np.full(len(found), axis)]))
        table = np.random.default_rng(0).permutation(np.concatenate(tables))
        _, chosen = np.unique(np.sort(table[:, -3:-1], axis=1) @ [self._problem.count, 1], return_index=True)
        room = min(_CROSSINGS_PER_BAND * len(self.resonant), _USUAL_CROSSINGS) - len(chosen)
        rows = table[np.append(chosen[:_MOST_CROSSINGS], np.delete(np.arange(len(table)), chosen)[: max(room, 0)])]
        moves = np.diag(self._step)
        return [_Link(self._grid.k[tuple(row[:-3])], moves[row[-1]], row[-3], row[-2]) for row in rows], len(
            chosen
        ) <= _MOST_CROSSINGS
