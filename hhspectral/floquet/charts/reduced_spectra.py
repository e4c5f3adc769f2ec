"""The lower modes of a mesh at points of a chart: how far they move, and which pairs of them can gain."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from scipy.special import gammaln

from ...core.arrays import Array
from ...models.base.equation import DAMPING, STIFFNESS, Term
from ...models.base.timeline import Timeline
from ...models.kinds.network import Network
from ...models.views.reduction import Reduced
from ..base.verdict import Growth, resolution_of
from ..dense.low_modes import Compared
from .spectra import LARGEST_DRIFT, Spectra

# Two lists of modes are cut to one length where the next natural frequency is higher by this share.
_CLEAR_GAP = 0.003
# They are not cut to less than this share of the shorter one.
_LEAST_SHARE = 0.7
# Paths of up to this many couplings count towards the gain of a pair, which is then multiplied by the margin.
_LONGEST_PATH = 6
_GAIN_MARGIN = 2.0
# For one oscillator whose first tongue grows at g, the (n + 1)th is weaker by less than (this · g/w)ⁿ/n!.
_INDEX = 3.0
# A decay faster than this many w has no bearing on where tongues lie.
_MOST_DECAY = 0.5
# A term is compared between two models by this many random rows and columns.
_SKETCH = 4


@dataclass(frozen=True, kw_only=True)
class ReducedSpectra(Spectra):
    """The modes are in the order of their natural frequencies. The ``terms`` are only sketches of the tones."""

    #: In units of w: the natural frequency of each mode; and the lowest natural modes' own, with their decay.
    frequencies: Array
    natural: Array
    #: Shape (point, order): how fast the modulation of each coefficient can change the modes, in units of w.
    strengths: Array
    #: Shape (point, mode, mode).
    gains: Array

    def alike(self, *others: Self) -> tuple[Self, ...]:
        """Only up to the last mode that may gain at one of the points; but no cut goes between equal modes."""
        every, places = (self, *others), np.arange(1, self.levels.shape[1] + 1)
        least = np.min([each.counts for each in every], axis=0)
        needed = np.max([(each.gains.any(axis=2) * places).max(axis=1) for each in every], axis=0)
        may_cut = places <= least[:, None]
        for each in every:
            is_gap = np.roll(each.frequencies, -1, axis=1) > (1 + _CLEAR_GAP) * each.frequencies
            may_cut &= is_gap | (places == each.counts[:, None])
        first = np.where(may_cut & (places >= needed[:, None]), places, np.inf).min(axis=1)
        last = (may_cut * places).max(axis=1)
        counts = np.where(first < np.inf, first, np.where(last >= _LEAST_SHARE * least, last, least)).astype(int)
        return tuple(dataclasses.replace(each, counts=counts) for each in every)

    def may_gain(self) -> Array:
        return self.gains

    def is_too_damped(self, other: Self) -> Array:
        """A pair's gain holds only while its modes move little. That is asked of all, also of those not compared."""
        is_followed = self.natural.real <= np.maximum(self.frequencies, other.frequencies).max(axis=1, keepdims=True)
        is_followed &= (self.natural != 0) & (other.natural != 0)
        found = np.where(is_followed, abs(self.natural - other.natural), 0).max(axis=1) <= LARGEST_DRIFT
        for each in (self, other):
            found &= each.is_modulated & each.decided & (each.bound < 0) & ~each.any_pair & ~each.gains.any(axis=(1, 2))
        return np.asarray(found)

    def drift(self, other: Self) -> Array:
        """That of the natural modes, and the share by which the modulation changes times its strength."""
        is_compared = 2 * np.arange(self.natural.shape[1]) < self.counts[:, None]
        is_compared &= (self.natural != 0) & (other.natural != 0)
        total = np.where(is_compared, abs(self.natural - other.natural), 0).max(axis=1)
        for order in {order for order, _ in self.keys}:
            own, theirs = (each.terms[:, [key[0] == order for key in self.keys]] for each in (self, other))
            change, *sizes = (np.linalg.norm(each, axis=(2, 3)).sum(axis=1) for each in (own - theirs, own, theirs))
            strength = np.maximum(self.strengths, other.strengths)[:, order]
            total = total + strength * change / np.maximum(np.maximum(*sizes), 1e-300)
        return 1.25 * total


def _couplings(reduced: Reduced) -> Array:
    """Shape (order, coordinate, coordinate): the most that the modulation can pass between two, as a rate.

    Under steps it follows from the total variation, which bounds n times the nth tone.
    """
    timeline, frequencies = reduced.timeline, np.clip(reduced.frequencies, 1e-3 * reduced.top, None)
    units, found = 1 / np.sqrt(2 * frequencies * reduced.masses), []
    for order in range(3):
        sizes, levels = 0 * timeline.mean(order), timeline.stepped.get(order, [])
        for (each, tone), matrix in timeline.tones.items():
            if each == order and tone > 0:
                sizes += abs(matrix) * (4 / np.pi * tone if timeline.is_sudden else 1)
        sizes += sum(abs(level - levels[piece - 1]) for piece, level in enumerate(levels)) / (2 * np.pi)
        sizes += sum(abs(kick) for kick in timeline.kicks.values() if order == STIFFNESS) / timeline.period
        scale = units * np.minimum(frequencies, reduced.top) ** (order / 2)
        found.append(sizes * np.outer(scale, scale))
    return np.array(found)


def _gains(model: Compared, couplings: Array) -> Array:
    """Shape (mode, mode): about the most that a pair can gain, directly or by way of other modes."""
    reduced, timeline = model.reduced, model.reduced.timeline
    friction = abs(timeline.mean(DAMPING)) * (1 - np.eye(timeline.size))
    units = 1 / np.sqrt(2 * reduced.masses)
    own = np.minimum(reduced.frequencies, reduced.top) / np.maximum(reduced.frequencies, 1e-300)
    links = couplings.sum(axis=0) + friction * np.outer(units * own**0.5, units * own**0.5)
    # A mode passes on what it got for a period at most, and for less if it is far off resonance.
    stays = np.minimum(timeline.period, 2 / np.maximum(reduced.frequencies - reduced.top, 1e-300))
    total = path = links
    for length in range(2, _LONGEST_PATH + 1):
        path = (path * stays) @ links / length
        total = total + path
    roots = np.sqrt(model.shares)
    gains = _GAIN_MARGIN * roots.T @ total @ roots
    frequencies = cast(Array, model.found.frequencies)
    # The modes are followed in steps that move their sum by less than half of w.
    multiples = (frequencies[:, None] + frequencies) / timeline.w - 0.5
    if timeline.kicks or not timeline.is_modulated:
        return gains
    if timeline.is_sudden:
        return gains / np.maximum(multiples, 1)
    # Each further tone that a pair needs to meet weakens it, as it does Mathieu's tongues.
    further = np.maximum(np.ceil(multiples / timeline.highest_tone()) - 1, 0)
    swings = model.shares.T @ (links @ stays) / timeline.period
    index = np.maximum(_INDEX * np.maximum.outer(swings, swings) / timeline.w, 1e-300)
    return gains * np.exp(np.minimum(further * np.log(index) - gammaln(further + 1), 0))


def _sketches(network: Network) -> dict[Term, Array]:
    """The tones, in units of w, seen through fixed random vectors. Unlike modes, those do not turn along a line."""
    springs = abs(network.stiffness.diagonal())
    vectors = np.random.default_rng(0).normal(size=(network.size, _SKETCH))
    vectors /= np.sqrt(np.where(springs > 0, springs, springs.max() or 1))[:, None]
    return {
        (order, tone): vectors.T @ (matrix @ vectors) / network.w ** (2 - order)
        for (order, tone), matrix in network.matrices.items()
        if tone
    }


def _natural_levels(timeline: Timeline, reduced: Reduced) -> Array:
    decay = np.clip(timeline.mean(DAMPING).diagonal() / (2 * reduced.masses * timeline.w), -_MOST_DECAY, _MOST_DECAY)
    signs = np.where(timeline.mean(STIFFNESS).diagonal() < 0, 1j, 1)
    return (signs * reduced.frequencies / timeline.w - 1j * decay)[reduced.frequencies < reduced.top]


def spectra_of_model(model: Compared, growth: Growth, network: Network, slowest: float) -> ReducedSpectra:
    reduced, frequencies, w = model.reduced, cast(Array, model.found.frequencies), network.w
    if not len(frequencies):
        return unknown_spectra(network)
    order, couplings = np.argsort(frequencies, kind="stable"), _couplings(reduced)
    modes, frequencies, is_low = model.found.modes[order], frequencies[order], reduced.frequencies <= growth.covers
    gains = _gains(model, couplings)[np.ix_(order, order)]
    losses, sketches = np.maximum(-modes.energies.imag, 0), _sketches(network)
    return _one_point(
        network,
        levels=modes.energies / w,
        krein=modes.krein,
        errors=modes.errors / w,
        counts=len(order),
        rate=growth.rate,
        bound=growth.bound,
        resolution=growth.resolution,
        unstable=growth.verdict == "unstable",
        decided=growth.verdict != "undecided",
        any_pair=growth.beyond == math.inf or network.varies(DAMPING),
        terms=np.reshape([*sketches.values()], (-1, _SKETCH, _SKETCH)) + 0j,
        keys=tuple(sketches),
        frequencies=frequencies / w,
        natural=np.append(_natural_levels(reduced.timeline, reduced), 0j),
        strengths=2 * couplings[:, is_low][:, :, is_low].sum(axis=2).max(axis=1, initial=0) / w,
        gains=(gains > np.maximum(np.sqrt(np.outer(losses, losses)), slowest)) | (growth.beyond == math.inf),
    )


def unknown_spectra(network: Network) -> ReducedSpectra:
    return _one_point(
        network,
        levels=np.zeros(1, complex),
        krein=np.zeros(1, int),
        errors=np.zeros(1),
        counts=0,
        rate=math.nan,
        bound=math.inf,
        resolution=resolution_of(network),
        unstable=False,
        decided=False,
        any_pair=False,
        terms=np.zeros((0, _SKETCH, _SKETCH), complex),
        keys=(),
        frequencies=np.zeros(1),
        natural=np.zeros(1, complex),
        strengths=np.zeros(3),
        gains=np.zeros((1, 1), bool),
    )


def _one_point(network: Network, keys: tuple[Term, ...], **fields: Any) -> ReducedSpectra:
    unused = {"is_gentle": False, "is_sluggish": False, "fastest": 0.0, "slowest": 0.0, "free": 0}
    fields |= unused | {"w": network.w, "is_modulated": network.is_modulated, "degree": 2}
    return ReducedSpectra(keys=keys, **{name: np.asarray(each)[None] for name, each in fields.items()})
