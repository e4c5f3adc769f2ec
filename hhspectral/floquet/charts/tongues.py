"""Finding instability tongues between two models, however thin.

A tongue opens where two multipliers meet: those of opposite Krein signature, or any two if the network has gain or
is not reciprocal. No quasi-energy moves further than the change in the coefficients allows, which clears most steps
at once. Otherwise the step is halved, and the modes are followed through its middle to see which pairs may meet.
The search goes on beside every tongue that it finds, and between two models that grow it looks for a stable strip.
"""

import heapq
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ...core.arrays import Array, fold
from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.base.matrices import is_positive_semidefinite
from ...models.kinds.network import Network
from ...models.views.balance import balance
from ..base.eigenvalues import circle_distance
from ..base.krein import Modes
from ..base.verdict import RESOLUTION, Growth
from .edges import EDGE_SHARE, FINEST_SHARE
from .strips import Rates

# Each near-collision takes some twenty halvings to follow. A search may make this many, divided by sites².
_HALVING_WORK = 160_000
# However large the network, a search may make this many halvings.
_FEWEST_HALVINGS = 60
# However small the network, a search makes no more halvings than this.
_MOST_HALVINGS = 3000
# A piece narrower than this share of the interval searched is not halved again.
_NARROWEST_PIECE = 1e-12
# Modes can be followed from one model to the next if they move less than this share of w.
_LARGEST_DRIFT = 0.2
# A modulation is gentle if its swing is at most this share of the lowest squared frequency.
_GENTLE_DEPTH = 0.5
# A mode that decays faster than this many w all but vanishes in a period.
_VANISHING_RATE = 1.5


class Spectrum:
    """The modes of the model at one ``value`` of a parameter. ``levels`` are quasi-energies in units of w."""

    def __init__(self, value: float, network: Network, modes: Modes, growth: Growth) -> None:
        self.value, self.network, self.growth = value, network, growth
        self.levels, self.krein, self.errors = modes.energies / network.w, modes.krein, modes.errors / network.w
        if not network.is_plain:
            self._fill_up(network)
        passive_loss = (
            network.degree == 2 and not network.damping_modulation and is_positive_semidefinite(network.damping)
        )
        self.any_pair = not (network.uniform_loss is not None or (network.symmetric_stiffness and passive_loss))
        balanced = balance(network).network
        masses, axes = np.linalg.eigh(
            np.diag(balanced.masses) if network.is_massless or network.degree == 1 else balanced.mass.toarray()
        )
        root = axes / np.sqrt(masses) @ axes.T
        #: The coefficients, in units in which the mean mass and w are 1. The frequencies below are in those units too.
        self.terms = {
            term: root @ (matrix @ root) / network.w ** (network.degree - term[0])
            for term, matrix in balanced.matrices.items()
        }
        self.fastest, self.slowest = np.sqrt(np.linalg.svd(self.terms[STIFFNESS, 0], compute_uv=False)[[0, -1]])
        swing = sum(2 * _norm(matrix) * self.slowest**order for (order, tone), matrix in self.terms.items() if tone)
        #: Whether the modes respond to a change of the coefficients about as they would without modulation.
        self.is_gentle = (
            network.is_plain
            and network.uniform_loss is not None
            and network.gyration is None
            and swing <= _GENTLE_DEPTH * self.slowest**2
        )

    def _fill_up(self, network: Network) -> None:
        """Pad the levels to a fixed number, and put all the modes that nearly vanish in a period at one level.

        The solver resolves such modes in some models and not in others, so they cannot be followed along the line.
        """
        lacking = network.degree * network.size - len(self.levels)
        levels = (
            np.where(self.levels.imag < -_VANISHING_RATE, -1j * _VANISHING_RATE, self.levels)
            if network.is_modulated
            else self.levels
        )
        self.levels, self.errors = (
            np.append(levels, [-1j * _VANISHING_RATE] * lacking),
            np.append(self.errors, [0] * lacking),
        )
        self.krein = np.append(self.krein, np.zeros(lacking, int))

    @property
    def unstable(self) -> bool:
        return self.growth.verdict == "unstable"

    @property
    def rate(self) -> float:
        """Of growth, in units of w."""
        return self.growth.rate / self.network.w

    def growing(self) -> Array:
        return self.levels[(self.levels.imag > self.errors) & self.unstable]

    def locked(self) -> Array:
        """Which modes grow, or share their frequency with one that does."""
        growing = self.growing()
        apart = abs(fold(self.levels.real[:, None] - growing.real, _turn(self)))
        return np.asarray((apart <= growing.imag).any(axis=1))

    def colliding(self, any_pair: bool) -> Array:
        """Which pairs of modes can grow where they meet."""
        return np.triu((self.krein[:, None] * self.krein <= 0) | any_pair, 1)


class TongueSearch:
    """Along a line whose grid has this ``step``.

    ``resolution`` is the slowest growth that must be found, as a share of w or of a slower site's frequency.
    """

    def __init__(self, sample: Callable[[float], Spectrum], resolution: float, step: float) -> None:
        self._sample, self._resolution, self._step, self._rates = sample, resolution, step, Rates()

    def at(self, value: float) -> Spectrum:
        found = self._sample(value)
        self._rates.add(value, found.growth.rate)
        return found

    def needs_no_halving(self, left: Spectrum, right: Spectrum) -> bool:
        if left.unstable and right.unstable:
            return not self._may_hold_a_strip(left, right)
        return self._is_clear(left, right)

    def suspicions(self, left: Spectrum, middle: Spectrum, right: Spectrum) -> list[float]:
        """For each half of the step, how urgent it is to halve that; 0 if there is no need."""
        found = []
        for end, meeting in zip((left, right), self._meetings(left, middle, right), strict=True):
            if end.unstable and middle.unstable:
                meeting = math.inf if self._may_hold_a_strip(end, middle) else 0.0
            elif end.unstable or middle.unstable:
                is_wide = self._is_wider(end, middle, 2 * EDGE_SHARE)
                meeting = math.inf if is_wide else meeting * self._is_wider(end, middle, FINEST_SHARE)
            found.append(meeting)
        return found

    def _is_clear(self, left: Spectrum, right: Spectrum) -> bool:
        """Whether the bound on how far modes move shows that nothing happens between the two."""
        drift = _drift(left, right)
        if drift <= self._harmless(left, right):
            return True
        if left.unstable or right.unstable or not (left.is_gentle and right.is_gentle):
            return False
        return 2 * drift <= sum(
            _gaps(each.levels, left, right)[each.colliding(False)].min(initial=np.inf) for each in (left, right)
        )

    def _meetings(self, left: Spectrum, middle: Spectrum, right: Spectrum) -> list[float]:
        """For each half of the step, how far modes that may meet there move; 0 if none may, but in a known tongue."""
        ends = (left, right)
        if any(len(end.levels) != len(middle.levels) for end in ends):
            return [0.0, 0.0]
        drifts = [_drift(end, middle) for end in ends]
        if max(drifts) > _LARGEST_DRIFT and middle.network.is_modulated:
            return [0.0 if self._is_clear(end, middle) else drift for end, drift in zip(ends, drifts, strict=True)]
        turn, harmless = _turn(left, middle, right), self._harmless(left, middle, right)
        steps = [_folded(end.levels[_followed(middle, end, turn)] - middle.levels, turn) for end in ends]
        bend, gaps = steps[0] + steps[1], _folded(middle.levels[:, None] - middle.levels, turn)
        any_pair, found = any(each.any_pair for each in (left, middle, right)), []
        for end, step in zip(ends, steps, strict=True):
            change, own = step[:, None] - step, _followed(middle, end, turn)
            motion = abs(change) + abs(bend[:, None] - bend)
            pairs = middle.colliding(any_pair) | np.triu(end.krein[own, None] * end.krein[own] <= 0, 1)
            may_meet = pairs & (motion >= np.minimum(abs(gaps), abs(_folded(gaps + change, turn))))
            may_rise = middle.levels.imag + np.maximum(step.imag, 0) + abs(bend.imag) > self._slowest(middle)
            if end.unstable or middle.unstable:
                known = middle.locked() | end.locked()[own]
                may_meet, may_rise = may_meet & ~(known[:, None] & known), may_rise & ~known
            noise = 4 * float(np.minimum(middle.errors + end.errors[own], harmless).max())
            moving = motion[may_meet].max(initial=0)
            suspicion = max(
                moving * (moving > harmless), abs(bend.imag)[may_rise & (abs(bend.imag) > noise)].max(initial=0)
            )
            found.append(0.0 if not suspicion or self._is_clear(end, middle) else suspicion)
        return found

    def settles(self, start: Spectrum, end: Spectrum, suspicion: float) -> bool:
        """Halve the most suspect piece until none is suspect. False if halvings run out."""
        pending = [(-suspicion, 0, start, end)]
        for count in range(int(np.clip(_HALVING_WORK / start.network.size**2, _FEWEST_HALVINGS, _MOST_HALVINGS))):
            if not pending[0][0]:
                return True
            _, _, left, right = heapq.heappop(pending)
            middle = self.at((left.value + right.value) / 2)
            narrowest = middle.value in (left.value, right.value) or abs(
                right.value - left.value
            ) < _NARROWEST_PIECE * abs(end.value - start.value)
            halves = ((left, middle), (middle, right))
            for side, (half, size) in enumerate(zip(halves, self.suspicions(left, middle, right), strict=True), 1):
                heapq.heappush(pending, (0.0 if narrowest else -size, 2 * count + side, *half))
        return not pending[0][0]

    def _may_hold_a_strip(self, one: Spectrum, other: Spectrum) -> bool:
        """Whether two growing models may lie in different tongues. Modes stay locked as they drift by their rate."""
        if not self._is_wider(one, other, FINEST_SHARE):
            return False
        apart = abs(fold(one.growing().real[:, None] - other.growing().real, _turn(one, other)))
        rate = min(one.rate, other.rate)
        if (apart.size and apart.min() > min(rate, _LARGEST_DRIFT)) or self._rates.may_die_out(one.value, other.value):
            return True
        # The bound on the drift can be far too large, so it does not count on a short piece.
        return _drift(one, other) > rate and self._is_wider(one, other, 2 * EDGE_SHARE)

    def _is_wider(self, one: Spectrum, other: Spectrum, share: float) -> bool:
        """Than that share of the step. No piece counts as narrow if the modes cannot be followed through it."""
        return abs(one.value - other.value) > (1 + 1e-9) * share * self._step or (
            one.network.is_modulated and _drift(one, other) > _LARGEST_DRIFT
        )

    def _slowest(self, spectrum: Spectrum) -> float:
        return self._resolution * spectrum.growth.resolution / RESOLUTION / spectrum.network.w

    def _harmless(self, *spectra: Spectrum) -> float:
        """A drift, in units of w, too small to step over a tongue that must be found.

        A tongue that grows at g keeps its two modes locked while each drifts by 2g.
        """
        slowest = min(map(self._slowest, spectra))
        loss = max(min(-each.growth.bound / each.network.w for each in spectra), 0)
        return max(2 * math.sqrt(slowest * (slowest + 2 * loss)), loss / 2)


def _turn(*spectra: Spectrum) -> float:
    """The period modulo which levels are compared: 1, that is w; or, without modulation, so large that none folds."""
    if any(each.network.is_modulated for each in spectra):
        return 1.0
    return 8 * max(float(abs(each.levels).max()) for each in spectra) + 1


def _folded(levels: Array, turn: float) -> Array:
    return fold(levels.real, turn) + 1j * levels.imag


def _gaps(levels: Array, *spectra: Spectrum) -> Array:
    return abs(fold(levels.real[:, None] - levels.real, _turn(*spectra)))


def _followed(start: Spectrum, end: Spectrum, turn: float) -> Array:
    """Which mode at the ``end`` each at the ``start`` has become. A signature changes only through zero."""
    distances = circle_distance(turn)(start.levels, end.levels)
    return scipy.optimize.linear_sum_assignment(distances**2 + turn**2 * (start.krein[:, None] * end.krein < 0))[1]


def _drift(one: Spectrum, other: Spectrum) -> float:
    """A first-order bound on the change of any quasi-energy, in units of w, with a margin."""
    if len(one.levels) != len(other.levels):
        return 0.0
    slowest, fastest, total = min(one.slowest, other.slowest), max(one.fastest, other.fastest), 0.0
    for order, tone in one.terms.keys() | other.terms.keys():
        change = _norm(one.terms.get((order, tone), 0) - other.terms.get((order, tone), 0)) * (2 if tone else 1)
        if one.network.degree == 1:
            total += change / (2 if tone else 1)
            continue
        # Near zero frequency, ω goes as the square root of the stiffness.
        total += (
            change
            * {STIFFNESS: 1 / max(2 * slowest, math.sqrt(change), 1e-300), DAMPING: 0.5, MASS: fastest / 2}[order]
        )
    # Motions that are overdamped, or have no mass, change far less than their coefficients suggest.
    sluggish = one.network.is_massless or (not one.network.is_plain and one.levels.imag.min() <= -_VANISHING_RATE)
    return min(1.25 * total, _LARGEST_DRIFT) if sluggish else 1.25 * total


def _norm(matrix: Any) -> float:
    return math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())
