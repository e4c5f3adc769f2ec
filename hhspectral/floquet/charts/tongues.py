"""Finding instability tongues between two models, however thin.

A tongue opens where two multipliers meet: those of opposite Krein signature, or any two if the network has gain or
is not reciprocal. No quasi-energy moves further than the change in the coefficients allows, which clears most steps
at once. Otherwise the step is halved, and the modes are followed through its middle to see which pairs may meet.
The search goes on beside every tongue that it finds, and between two models that grow it looks for a stable strip.
"""

import itertools
from functools import cached_property

import numpy as np
import scipy

from ...core.arrays import Array
from ..base.verdict import RESOLUTION
from .edges import EDGE_SHARE, FINEST_SHARE
from .spectra import LARGEST_DRIFT, Spectra

# Up to this many modes, trying every order is quicker than matching them one model at a time.
_FEW_MODES = 4


class Pieces:
    """Pieces of lines, each from a point of ``one`` to the same point of ``other``.

    ``shares`` are their widths, in steps of the grid, and ``may_die_out`` is as in ``strips``. ``resolution`` is the
    slowest growth that must be found, as a share of w or of a slower site's frequency.
    """

    def __init__(self, one: Spectra, other: Spectra, shares: Array, may_die_out: Array, resolution: float) -> None:
        self.one, self.other, self._shares, self._may_die_out = one, other, shares, may_die_out
        self._resolution, self._drift = resolution, one.drift(other)

    def need_halving(self) -> Array:
        return np.where(self.one.unstable & self.other.unstable, self._may_hold_a_strip(), ~self._is_clear)

    def suspicions(self, mates: Array) -> Array:
        """How urgent it is to halve each piece; 0 if there is no need.

        ``other`` is the middle of a piece that was just halved, and ``mates`` has the number of its other half.
        """
        meeting, one, other = self._meetings(mates), self.one, self.other
        at_an_edge = np.where(self._is_wider(2 * EDGE_SHARE), np.inf, meeting * self._is_wider(FINEST_SHARE))
        within = np.where(self._may_hold_a_strip(), np.inf, 0.0)
        return np.where(
            one.unstable & other.unstable, within, np.where(one.unstable | other.unstable, at_an_edge, meeting)
        )

    @cached_property
    def _is_clear(self) -> Array:
        """Whether the loss, or the bound on how far modes move, shows that nothing happens between the two."""
        one, other = self.one, self.other
        is_clear = self._drift <= _harmless(*self._slowest_and_loss)
        if (is_calm := one.is_gentle & other.is_gentle & ~(one.unstable | other.unstable)).any():
            room = sum(_nearest_collision(each, self._turn) for each in (one, other))
            is_clear |= is_calm & (2 * self._drift <= room)
        return is_clear | (one.is_too_damped(other) & (self._drift <= LARGEST_DRIFT))

    def _meetings(self, mates: Array) -> Array:
        """How far modes that may meet in each half move; 0 if none may, but in a known tongue."""
        end, middle = self.one, self.other
        is_comparable = end.counts == middle.counts
        is_comparable &= is_comparable[mates]
        is_lost = (np.maximum(self._drift, self._drift[mates]) > LARGEST_DRIFT) & middle.is_modulated
        is_modulated = end.is_modulated | end.is_modulated[mates] | middle.is_modulated
        turn = np.where(is_modulated, 1.0, np.maximum(self._turn, self._turn[mates]))[:, None]
        harmless = _harmless(*(np.minimum(each, each[mates]) for each in self._slowest_and_loss))

        own = np.arange(len(mates))[:, None], _followed(middle, end, turn, is_comparable & ~is_lost)
        step, turn = _folded(end.levels[own] - middle.levels, turn), turn[..., None]
        bend, change, gaps = step + step[mates], _differences(step), _folded(_differences(middle.levels), turn)
        motion, any_pair = abs(change) + abs(_differences(bend)), end.any_pair | end.any_pair[mates] | middle.any_pair
        pairs = (_opposite(middle.krein) | _opposite(end.krein[own]) | any_pair[:, None, None]) & middle.may_gain()
        may_meet = pairs & _pairs(middle.exists) & (motion >= np.minimum(abs(gaps), abs(_folded(gaps + change, turn))))
        highest = middle.levels.imag + np.maximum(step.imag, 0) + abs(bend.imag)
        may_rise = (highest > self._slowest(middle)[:, None]) & middle.exists
        known = _locked(middle) | _locked(end)[own]
        may_meet, may_rise = may_meet & ~_pairs(known), may_rise & ~known

        noise = 4 * np.minimum((middle.errors + end.errors[own]) * middle.exists, harmless[:, None]).max(axis=1)
        moving = np.where(may_meet, motion, 0).max(axis=(1, 2))
        rising = np.where(may_rise & (abs(bend.imag) > noise[:, None]), abs(bend.imag), 0).max(axis=1)
        found = np.where(is_lost, self._drift, np.maximum(moving * (moving > harmless), rising))
        return np.where(is_comparable & ~self._is_clear, found, 0.0)

    def _may_hold_a_strip(self) -> Array:
        """Whether two growing models may lie in different tongues. Modes stay locked as they drift by their rate."""
        one, other = self.one, self.other
        if not (one.unstable & other.unstable).any():
            return np.zeros(len(self._shares), bool)
        pairs, rate = (
            _growing(one)[:, :, None] & _growing(other)[:, None],
            np.minimum(one.rate / one.w, other.rate / other.w),
        )
        apart = abs(_folded(one.levels.real[:, :, None] - other.levels.real[:, None], self._turn[:, None, None]))
        apart = np.where(pairs, apart, np.inf).min(axis=(1, 2))
        differ = np.isfinite(apart) & (apart > np.minimum(rate, LARGEST_DRIFT))
        # The bound on the drift can be far too large, so it does not count on a short piece.
        may_unlock = (self._drift > rate) & self._is_wider(2 * EDGE_SHARE)
        return self._is_wider(FINEST_SHARE) & (differ | self._may_die_out | may_unlock)

    def _is_wider(self, share: float) -> Array:
        """Than that share of the step. No piece counts as narrow if the modes cannot be followed through it."""
        return (self._shares > (1 + 1e-9) * share) | (self.one.is_modulated & (self._drift > LARGEST_DRIFT))

    def _slowest(self, spectra: Spectra) -> Array:
        return self._resolution * spectra.resolution / RESOLUTION / spectra.w

    @cached_property
    def _slowest_and_loss(self) -> tuple[Array, Array]:
        """The least at either end, in units of w."""
        one, other = self.one, self.other
        loss = np.maximum(np.minimum(-one.bound / one.w, -other.bound / other.w), 0)
        return np.minimum(self._slowest(one), self._slowest(other)), loss

    @cached_property
    def _turn(self) -> Array:
        is_modulated = self.one.is_modulated | self.other.is_modulated
        return np.where(is_modulated, 1.0, np.maximum(_turn(self.one), _turn(self.other)))


def _harmless(slowest: Array, loss: Array) -> Array:
    """A drift, in units of w, too small to step over a tongue that must be found.

    A tongue that grows at g keeps its two modes locked while each drifts by 2g.
    """
    return np.maximum(2 * np.sqrt(slowest * (slowest + 2 * loss)), loss / 2)


def _turn(spectra: Spectra) -> Array:
    """The period modulo which levels are compared: 1, that is w; or, without modulation, so large that none folds."""
    return np.where(spectra.is_modulated, 1.0, 8 * abs(spectra.levels).max(axis=1) + 1)


def _folded(levels: Array, turn: Array) -> Array:
    return levels - turn * np.round(levels.real / turn)


def _differences(values: Array) -> Array:
    return values[:, :, None] - values[:, None]


def _pairs(are: Array) -> Array:
    """Of two different modes that both ``are`` so."""
    return are[:, :, None] & are[:, None] & ~np.eye(are.shape[1], dtype=bool)


def _opposite(krein: Array) -> Array:
    """Which pairs of modes can grow where they meet, though the network has no gain."""
    return krein[:, :, None] * krein[:, None] <= 0


def _nearest_collision(spectra: Spectra, turn: Array) -> Array:
    gaps = abs(_folded(_differences(spectra.levels.real), turn[:, None, None]))
    return np.where(_opposite(spectra.krein) & _pairs(spectra.exists), gaps, np.inf).min(axis=(1, 2))


def _growing(spectra: Spectra) -> Array:
    return (spectra.levels.imag > spectra.errors) & spectra.unstable[:, None] & spectra.exists


def _locked(spectra: Spectra) -> Array:
    """Which modes grow, or share their frequency with one that does."""
    apart = abs(_folded(_differences(spectra.levels.real), _turn(spectra)[:, None, None]))
    return np.asarray(((apart <= spectra.levels.imag[:, None]) & _growing(spectra)[:, None]).any(axis=2))


def _followed(start: Spectra, end: Spectra, turn: Array, wanted: Array) -> Array:
    """Which mode at the ``end`` each at the ``start`` has become. A signature changes only through zero."""
    turn = turn[..., None]
    steps = _folded(start.levels[:, :, None] - end.levels[:, None], turn)
    costs = abs(steps) ** 2 + turn**2 * (start.krein[:, :, None] * end.krein[:, None] < 0)
    own = np.arange(costs.shape[1])
    if len(own) <= _FEW_MODES and start.exists.all():
        orders = np.array([*itertools.permutations(own)])
        return orders[costs[:, own, orders].sum(axis=2).argmin(axis=1)]
    found = np.tile(own, (len(costs), 1))
    for n, count in zip(np.flatnonzero(wanted).tolist(), start.counts[wanted].tolist(), strict=True):
        found[n, :count] = scipy.optimize.linear_sum_assignment(costs[n, :count, :count])[1]
    return found
