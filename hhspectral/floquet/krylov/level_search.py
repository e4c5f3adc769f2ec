"""A few modes of a static network that has levels: the line of levels is covered, where it matters, shift by shift.

The next shift goes to the uncovered level whose mode would be nearest to the target, modulo w. So a target in a wide
gap, a long interval, and the several places that fold onto one target are all served in the same way.
"""

import dataclasses
import math
from functools import partial

import numpy as np

from ...backends.base import Backend
from ...core.arrays import Array, fold
from ...core.attempts import GaveUp
from ...planning.traits import Traits
from ..base.dispersion import Dispersion
from ..base.krein import Modes, within_interval
from ..base.selection import Selection
from .block_krylov import first_width
from .levels import Interval, LevelFinder

# The first shift is kept off its target, which may be a level, by this share of it, and by that share of a typical one.
_OFFSET = 1e-7
_OFFSET_FROM_ZERO = 1e-12
# A later shift's offset is at most this share of what the last run covered, and at least that share of the first's.
_OFFSET_PER_COVERED = 1e-3
_LEAST_OFFSET = 1e-5
# The search gives up after this many runs in a row that get nowhere, or that converge to nothing.
_MOST_IDLE_RUNS = 12
#: An interval is searched this share further, for the modes that lie on its ends.
END_MARGIN = 1e-5


def level_range(traits: Traits, *, may_factorise: bool = False) -> Interval:
    """Bounds on the levels. Without a mass there are none, and w must be far above all frequencies."""
    bounds, top = traits.bounds, (traits.network.w / 4) ** 2
    # The least eigenvalue of a mass that is far from diagonal is known only within a factor 2.
    share = 1.0 if bounds.bonds[1] >= 0.5 else 1e-12
    lowest, highest = bounds.lowest - share * abs(bounds.lowest), bounds.highest + share * abs(bounds.highest)
    lowest, highest = (-top, top) if traits.is_massless else (lowest - 1e-300, highest + 1e-300)
    return -1e-300 if may_factorise and lowest < 0 and traits.is_passive else lowest, highest


class LevelAim:
    """How far the modes of each level are from those that are ``wanted``."""

    def __init__(self, wanted: Selection, dispersion: Dispersion, w: float, levels: Interval) -> None:
        self.wanted, self.dispersion, self.levels, self._w = wanted, dispersion, levels, w
        low, high = wanted.interval or (0.0, 0.0)
        self._centre = complex((low + high) / 2 if wanted.target is None else wanted.target)
        #: Of an interval.
        self.reach = (high - low) / 2 * (1 + END_MARGIN)
        top = max(map(abs, levels)) ** (1 / dispersion.degree)
        images = np.arange(math.floor((-top - self._centre.real) / w), math.ceil((top - self._centre.real) / w) + 1)
        self._places = self._centre.real + w * images
        points = dispersion.turning_points(self._places, None if wanted.target is None else self._centre.imag)
        #: Between these and the ends of any range of levels, the distance has no minimum.
        self.anchors = np.unique(points[(points > levels[0]) & (points < levels[1])])

    def distances(self, energies: Array) -> Array:
        along = abs(fold(energies.real - self._centre.real, self._w))
        return along if self.wanted.target is None else np.hypot(along, energies.imag - self._centre.imag)

    def of_levels(self, values: Array) -> Array:
        return self.distances(self.dispersion.energies(values)).min(axis=0)

    @property
    def likely_shifts(self) -> int:
        """The places in the spectrum that fold onto the target."""
        values = self._places if self.dispersion.degree == 1 else np.unique(self._places**2)
        return max(int(((values > self.levels[0]) & (values < self.levels[1])).sum()), 1)


class FastestAim(LevelAim):
    """The mode that grows fastest is the nearest."""

    def __init__(self, dispersion: Dispersion, levels: Interval) -> None:
        # With so wide a zone, the only anchors are zero and the levels that are critically damped.
        super().__init__(Selection(0j, 1, None), dispersion, 8 * max(map(abs, levels)) ** 0.5, levels)

    def distances(self, energies: Array) -> Array:
        return -energies.imag


class LevelSearch:
    def __init__(self, traits: Traits, aim: LevelAim, backend: Backend, tol: float) -> None:
        """It finds modes of the balanced network. Pass ``CoupledModes`` with their carrier removed."""
        self._traits, self._aim, self._dispersion = traits, aim, aim.dispersion
        self._finder, self._gaps = LevelFinder(traits, aim.dispersion, backend, tol), [aim.levels]

    def modes(self, likely_count: float) -> tuple[Modes, Array]:
        """The wanted modes, nearest first, with their quasi-energies unfolded; and the level of each."""
        self._cover(first_width(likely_count))
        finder, wanted, network = self._finder, self._aim.wanted, self._traits.balanced.network
        energies = self._dispersion.energies(finder.levels.values, finder.levels.damping)
        distances = self._aim.distances(energies).ravel()
        chosen = np.argsort(distances, kind="stable")[: wanted.count or (distances <= self._aim.reach).sum()]
        impedances = network.impedance(self._traits.subdomain.sites)
        modes = self._dispersion.modes(finder.levels, chosen, finder.mass, impedances)
        residuals = self._dispersion.moves(energies, finder.residuals).ravel()[chosen] / network.w
        modes = dataclasses.replace(modes, residuals=residuals)
        values = np.tile(finder.levels.values, network.degree)[chosen]
        if wanted.interval is None:
            if network.degree == 1 and self._gaps:  # a nearer mode may hide within the blur of those that were found
                doubts = np.maximum(distances[chosen] - self._nearest_uncovered()[1], 0)
                modes = dataclasses.replace(modes, errors=modes.errors + doubts)
            return modes, values
        inside = within_interval(modes, wanted.interval[0], wanted.interval[1], network.w)
        return modes[inside], values[inside]

    def _cover(self, narrowest: int) -> None:
        finder, width, idle = self._finder, narrowest, 0
        seen, is_fruitful, missed = (np.nan, np.nan), False, np.nan
        while self._gaps:
            point, distance = self._nearest_uncovered()
            if distance >= self._radius():
                break
            adjoins = seen[0] <= point <= seen[1]
            if not (adjoins and is_fruitful):
                # If a run tired before it reached its point, a crowd of levels lies within the shift's offset.
                self._move_near(point, 0.0 if point == missed else seen[1] - seen[0] if adjoins else np.inf)
                seen = (point, point)
            before, known = self._gaps, len(finder.levels.values)
            run = finder.run(width, partial(self._is_enough, point, seen))
            for covered in _without([run.seen], *run.holes):
                self._gaps = _without(self._gaps, covered)
            has_found = len(finder.levels.values) > known
            idle = idle + 1 if not has_found and (run.is_tired or before == self._gaps) else 0
            if idle > _MOST_IDLE_RUNS:
                raise GaveUp("very many modes are all but equally far from near, however close the shift comes")
            seen, is_fruitful = run.seen, has_found and not run.is_tired
            missed = point if run.is_tired and not seen[0] <= point <= seen[1] else missed
            width = min(2 * width, max(self._traits.size // 8, width)) if run.holes else narrowest
        relaxing = self._dispersion.of_stiffness * self._traits.is_massless
        if relaxing and self._aim.distances(np.array(-1j / relaxing)) <= self._radius():
            raise GaveUp("the wanted modes include those in which the sites with no mass relax")

    def _move_near(self, point: float, covered: float) -> None:
        finder = self._finder
        size = float(finder.sizes(np.array(point)))
        offset = _OFFSET * size * min(max(_OFFSET_PER_COVERED * covered / (_OFFSET * size or 1), _LEAST_OFFSET), 1)
        offset += _OFFSET_FROM_ZERO * finder.scale
        for factor in (1, 3.7):
            try:
                return finder.move_to(point - factor * offset)
            except ZeroDivisionError:
                continue
        raise GaveUp("the shifted stiffness is singular")

    def _nearest_uncovered(self) -> tuple[float, float]:
        """The level, and the distance of its nearer mode."""
        ends, anchors = np.ravel(self._gaps), self._aim.anchors
        points = np.append(anchors[np.searchsorted(ends, anchors) % 2 == 1], ends)
        distances = self._aim.of_levels(points)
        return float(points[np.argmin(distances)]), float(distances.min())

    def _radius(self, values: Array | None = None, blurs: Array | None = None) -> float:
        """An unknown mode matters only if it is nearer than this, given the known levels and these further ones."""
        levels, wanted, dispersion = self._finder.levels, self._aim.wanted, self._dispersion
        if wanted.target is None:
            return self._aim.reach
        energies, widths = dispersion.energies(levels.values, levels.damping), self._finder.blurs
        if values is not None and blurs is not None:
            energies, widths = np.hstack([energies, dispersion.energies(values)]), np.append(widths, blurs)
        if energies.size < wanted.count:
            return np.inf
        distances = self._aim.distances(energies).ravel()
        last = np.argsort(distances)[wanted.count - 1]
        return float(distances[last] - 2 * dispersion.moves(energies, widths).ravel()[last])

    def _is_enough(self, point: float, span: Interval, values: Array, blurs: Array, seen: Interval) -> bool:
        """Whether a run has left nothing that matters at its own ends, in the ``span``, or at the ``point``."""
        ends = np.ravel(_without(self._gaps, seen))
        left = ends[(ends >= min(seen[0], span[0])) & (ends <= max(seen[1], span[1]))]
        left = left if seen[0] <= point <= seen[1] else np.append(left, point)
        return bool((self._aim.of_levels(left) >= self._radius(values, blurs)).all())


def _without(intervals: list[Interval], *removed: Interval) -> list[Interval]:
    for first, last in removed:
        parts = [part for low, high in intervals for part in ((low, min(high, first)), (max(low, last), high))]
        intervals = [(low, high) for low, high in parts if low < high]
    return intervals
