"""The modes at many points of a chart, and a bound on how far they move from one point to another."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...core.arrays import Array
from ...core.attempts import ANSWERED, current_trail
from ...models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ...models.kinds.network import Network
from ...models.views.balance import balance
from ...planning import limits
from ..base.krein import Modes
from ..base.verdict import RESOLUTION, Growth
from .alike import Alike, kind_of

#: All the modes of one network, and its growth.
SolveAlone = Callable[[Network], tuple[Modes, Growth]]

#: Modes can be followed from one model to the next if they move less than this share of w.
LARGEST_DRIFT = 0.2
# A modulation is gentle if its swing is at most this share of the lowest squared frequency.
_GENTLE_DEPTH = 0.5
# A mode that decays faster than this many w all but vanishes in a period.
_VANISHING_RATE = 1.5
# A frequency below this share of the highest is zero but for rounding.
_FREE = 5e-8
# Rounding in the digits of the input can make a coefficient negative by up to this share of its diagonal.
_INPUT_ROUNDING = 1e-4
# Networks are stacked in parts of about this many entries for each term.
_NUMBERS_AT_ONCE = 200_000


@dataclass(frozen=True, kw_only=True)
class Spectra:
    """The first axis of every array runs over the points."""

    #: The quasi-energies in units of w, their signatures and their errors. Only the first ``counts`` are modes.
    levels: Array
    krein: Array
    errors: Array
    counts: Array
    w: Array
    #: The largest growth rate, the bound on it, and the rate that counts as zero, as in ``Growth``.
    rate: Array
    bound: Array
    resolution: Array
    unstable: Array
    decided: Array
    #: Whether modes of equal signature can also grow where they meet.
    any_pair: Array
    #: Whether the modes respond to a change of the coefficients about as they would without modulation.
    is_gentle: Array
    is_modulated: Array
    #: Whether some motions are overdamped or have no mass. Those change far less than their coefficients suggest.
    is_sluggish: Array
    degree: Array
    #: Shape (point, term, row, column): the coefficients with these ``keys``, in units where the mean mass and w are 1.
    terms: Array
    keys: tuple[Term, ...]
    #: The frequencies of the mean stiffness, in those units, but for the ``free`` motions, which no spring resists.
    fastest: Array
    slowest: Array
    free: Array

    @classmethod
    def of(cls, networks: Sequence[Network], solve_alone: SolveAlone) -> "Spectra":
        """``solve_alone`` is for those that are large or massless, or whose modes the bulk leaves in doubt."""
        kinds, parts, order = dict[tuple[int, ...], list[int]](), [], []
        for number, network in enumerate(networks):
            kinds.setdefault(kind_of(network), []).append(number)
        for (size, *_), numbers in kinds.items():
            count = max(_NUMBERS_AT_ONCE // size**2, 1)
            for first in range(0, len(numbers), count):
                parts.append(_of_alike([networks[each] for each in numbers[first : first + count]], solve_alone))
            order += numbers
        return parts[0] if len(parts) == 1 else cls.joined(parts)[np.argsort(order)]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        keys = tuple(sorted({key for each in parts for key in each.keys}))
        columns = [each._with_keys(keys)._arrays() for each in parts]
        return type(parts[0])(**{name: _padded([each[name] for each in columns]) for name in columns[0]}, keys=keys)

    def __getitem__(self, chosen: Array | slice) -> Self:
        return type(self)(**{name: each[chosen] for name, each in self._arrays().items()}, keys=self.keys)

    def alike(self, *others: Self) -> tuple[Self, ...]:
        """These and the ``others``, with only the modes that can be compared point by point."""
        return (self, *others)

    def may_gain(self) -> Array | bool:
        """Shape (point, mode, mode): the pairs that their loss does not keep from growing."""
        return True

    def is_too_damped(self, other: Self) -> Array | bool:
        """Whether no collision on the way to the ``other`` can outgrow the loss."""
        return False

    @property
    def exists(self) -> Array:
        return np.arange(self.levels.shape[1]) < self.counts[:, None]

    def drift(self, other: Self) -> Array:
        """A first-order bound on the change of any quasi-energy, in units of w, with a margin."""
        orders, tones = np.array(self.keys).T
        changes = _norms(self.terms - other.terms)
        slowest, fastest = np.minimum(self.slowest, other.slowest), np.maximum(self.fastest, other.fastest)
        slowest = slowest * (self.free == other.free)
        swings = changes * np.where(tones, 2, 1)
        # Near zero frequency, ω goes as the square root of the stiffness.
        springs = 1 / np.maximum(np.maximum(2 * slowest[:, None], np.sqrt(swings)), 1e-300)
        weights = np.where(orders == STIFFNESS, springs, np.where(orders == DAMPING, 0.5, fastest[:, None] / 2))
        total = 1.25 * np.where(self.degree == 1, changes.sum(axis=1), (swings * weights).sum(axis=1))
        return np.where(self.is_sluggish, np.minimum(total, LARGEST_DRIFT), total) * (self.counts == other.counts)

    def _arrays(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "keys"}

    def _with_keys(self, keys: tuple[Term, ...]) -> Self:
        if keys == self.keys:
            return self
        terms = np.zeros((len(self.terms), len(keys), *self.terms.shape[2:]), self.terms.dtype)
        terms[:, [keys.index(key) for key in self.keys]] = self.terms
        return dataclasses.replace(self, terms=terms, keys=keys)


def _padded(parts: list[Array]) -> Array:
    """End to end, with zeros where one is narrower than another."""
    if len(shapes := {each.shape[1:] for each in parts}) > 1:
        widest = np.max([*shapes], axis=0)
        parts = [np.pad(each, [(0, 0), *((0, lack) for lack in widest - each.shape[1:])]) for each in parts]
    return np.concatenate(parts)


def _norms(matrices: Array) -> Array:
    sizes = abs(matrices)
    return np.sqrt(sizes.sum(axis=-2).max(axis=-1) * sizes.sum(axis=-1).max(axis=-1))


def _frequencies(springs: Array) -> Array:
    return np.sqrt(np.linalg.svd(springs, compute_uv=False))


def _of_alike(networks: list[Network], solve_alone: SolveAlone) -> Spectra:
    alike = Alike(networks)
    if alike.is_lopsided.any():
        pairs = zip(networks, alike.is_lopsided, strict=True)
        alike = Alike([balance(each).network if is_lopsided else each for each, is_lopsided in pairs])
    found, has_loss = _solved(alike, networks, solve_alone), ~np.isnan(alike.uniform_loss)
    only_loses = alike.degree == 2 and ~alike.varies(DAMPING) & alike.is_reciprocal & alike.is_semidefinite(DAMPING)

    keys, terms = tuple(alike.terms), np.stack([*alike.terms.values()], axis=1)
    orders, tones = np.array(keys).T
    if alike.degree == 2 and not alike.is_massless and np.count_nonzero(mass := alike.terms[MASS, 0]) > mass[:, 0].size:
        masses, axes = np.linalg.eigh(mass)
        root = (axes / np.sqrt(masses)[:, None] @ axes.swapaxes(1, 2))[:, None]
        terms = root @ terms @ root
    terms = terms / (alike.w[:, None] ** (alike.degree - orders))[..., None, None]
    frequencies, free = _frequencies(terms[:, keys.index((STIFFNESS, 0))]), np.zeros(len(terms), int)
    fastest, slowest = frequencies[:, 0], frequencies[:, -1]
    if (slowest <= _FREE * fastest).any():
        springs = terms[:, orders == STIFFNESS].reshape(len(terms), -1, alike.size)
        free = np.minimum((_frequencies(springs) <= _FREE * fastest[:, None]).sum(axis=1), alike.size - 1)
    swing = (2 * _norms(terms[:, tones != 0]) * slowest[:, None] ** orders[tones != 0]).sum(axis=1)
    vanishes = found["levels"].imag.min(axis=1) <= -_VANISHING_RATE
    return Spectra(
        **found,
        counts=np.full(len(networks), alike.degree * alike.size),
        w=alike.w,
        any_pair=~(has_loss | only_loses),
        is_gentle=alike.is_plain & has_loss & ~alike.turns & (swing <= _GENTLE_DEPTH * slowest**2),
        is_modulated=np.full(len(networks), alike.is_modulated),
        is_sluggish=alike.is_massless | (vanishes & (not alike.is_plain)),
        degree=np.full(len(networks), alike.degree),
        terms=terms,
        keys=keys,
        fastest=fastest,
        slowest=frequencies[np.arange(len(free)), -1 - free],
        free=free,
    )


def _solved(alike: Alike, networks: list[Network], solve_alone: SolveAlone) -> dict[str, Any]:
    """The fields of ``Spectra`` that hold the modes and the growth.

    All the modes that nearly vanish in a period are put at one level, if they are resolved in some models and not in
    others, and so cannot be followed along a line.
    """
    shape, w = (len(networks), alike.degree * alike.size), alike.w[:, None]
    energies, krein, errors = np.full(shape, -1j * _VANISHING_RATE) * w, np.zeros(shape, int), np.zeros(shape)
    rate, lower, bound = np.full((3, len(networks)), np.nan)
    resolution, is_done = RESOLUTION * alike.slowest_rate, np.zeros(len(networks), bool)
    if alike.size <= limits.BULK_CHART_SITES and not alike.is_massless:
        modes, rows = alike.modes()
        is_vague = ~(modes.errors <= resolution[rows, None])
        is_lost = is_vague & (modes.highest < -_VANISHING_RATE * w[rows]) & alike.is_modulated
        energies[rows] = np.where(is_lost, energies[rows], modes.energies)
        krein[rows], errors[rows] = np.where(is_lost, 0, modes.krein), np.where(is_lost, 0, modes.errors)
        # Within its error of zero, a rate is that of a free motion, or of one that no damping reaches.
        rates = np.where((modes.lowest <= 0) & (modes.highest >= 0), 0.0, modes.energies.imag)
        rate[rows], lower[rows], bound[rows] = (each.max(axis=1) for each in (rates, modes.lowest, modes.highest))
        is_done[rows] = (is_vague == is_lost).all(axis=1) & ~is_lost.all(axis=1)
        is_done &= np.where(lower > 0, ~_may_be_rounding(alike, rate), bound <= resolution)
    if is_done.any() and (trail := current_trail()):
        trail.add("modes (at a point)", "in bulk", ANSWERED, count=int(is_done.sum()))
    for n in np.flatnonzero(~is_done):
        modes, growth = solve_alone(networks[n])
        count = len(modes.errors)
        energies[n], krein[n], errors[n] = -1j * _VANISHING_RATE * w[n], 0, 0
        energies[n, :count], krein[n, :count], errors[n, :count] = modes.energies, modes.krein, modes.errors
        rate[n], lower[n], bound[n], resolution[n] = growth.rate, growth.lower, growth.bound, growth.resolution
    levels = energies / w
    if alike.is_modulated and not alike.is_plain:
        levels[levels.imag < -_VANISHING_RATE * (1 - 1e-12)] = -1j * _VANISHING_RATE
    growth_fields = {"rate": rate + 0.0, "bound": bound, "resolution": resolution, "unstable": lower > 0}
    decided = (lower > 0) | (bound <= resolution)
    return {"levels": levels, "krein": krein, "errors": errors / w, "decided": decided} | growth_fields


def _may_be_rounding(alike: Alike, rate: Array) -> Array:
    """Whether growth at that ``rate`` might come from a mean coefficient that its last digits make negative."""
    found = np.zeros(len(rate), bool)
    for order, least in ((STIFFNESS, rate**2 / 4), (DAMPING, rate / 2)) if alike.degree == 2 else ():
        is_slow = (rate > 0) & (least < _INPUT_ROUNDING * abs(alike.terms[order, 0]).max(axis=(1, 2)))
        if is_slow.any():
            found |= is_slow & alike.is_reciprocal & ~alike.is_semidefinite(order)
    return found
