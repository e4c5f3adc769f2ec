"""Networks of one size and kind, as stacks of dense matrices.

Their traits are those of a ``Network``, found for all at once, since one by one they would cost more than the modes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from ...core.arrays import Array
from ...models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ...models.base.matrices import ROUNDING
from ...models.base.storage import as_dense
from ...models.kinds.coupled_modes import FEWEST_IN_BULK, CoupledModes
from ...models.kinds.network import Network
from ...planning import limits
from ...stepping.base.batch import Batch
from ...stepping.taylor.bulk import period_maps, step_work
from ..base.krein import Modes
from ..dense.stacked_modes import modes_of_generators, modes_of_maps

# Of the maps. Multipliers that are about to merge lose half of these digits.
_ACCURACY = 1e-13
# A coupling is lopsided if it is this many times its reverse, and what its two sites have of their own.
_LOPSIDED = 4.0


def kind_of(network: Network) -> tuple[int, ...]:
    """Networks are alike if this is the same."""
    pieces = len(network.jumps.starts) if network.jumps else 0
    return network.size, network.degree, network.is_massless, network.is_modulated, pieces


class Alike:
    def __init__(self, networks: Sequence[Network]) -> None:
        first = networks[0]
        self.networks, self.w = networks, np.array([each.w for each in networks])
        self.size, self.degree, self.is_massless = first.size, first.degree, first.is_massless
        self.is_modulated, self.is_plain = first.is_modulated, first.is_plain
        given, nothing = [each.terms for each in networks], np.zeros((first.size,) * 2)
        self._given = {
            term: np.array([as_dense(each.get(term, nothing)) for each in given])
            for term in sorted({term for each in given for term in each})
        }
        has_masses = self.degree == 2 and not self.is_massless
        masses = _diagonals(self._given[MASS, 0]) if has_masses else np.array([each.masses for each in networks])
        self._units = _outer(masses**-0.5)
        #: In units in which each site's mean mass is 1.
        self.terms: dict[Term, Array] = {term: each * self._units for term, each in self._given.items()}

    @cached_property
    def is_lopsided(self) -> Array:
        """Whether the units of the sites make some coupling far larger than it need be."""
        if self.degree == 1:
            return np.zeros(len(self.w), bool)
        own = self._rates.diagonal(axis1=1, axis2=2)
        usual = np.maximum(np.maximum(own[:, :, None], own[:, None]), self._rates.swapaxes(1, 2))
        return (self._rates**2 > _LOPSIDED * usual**2).any(axis=(1, 2))

    @cached_property
    def is_reciprocal(self) -> Array:
        springs = [each for (order, _), each in self.terms.items() if order == STIFFNESS]
        return np.all([_is_negligible(each - each.swapaxes(1, 2), each) for each in springs], axis=0)

    @cached_property
    def turns(self) -> Array:
        """Whether the damping has a gyroscopic part."""
        damping = self.terms[DAMPING, 0]
        return ~_is_negligible(damping - damping.swapaxes(1, 2), damping)

    @cached_property
    def uniform_loss(self) -> Array:
        """NaN for a network that has none."""
        if self.degree == 1:
            return self._uniform_loss_of_coupled_modes()
        damping, mass = self.terms[DAMPING, 0], self.terms[MASS, 0]
        loss = _diagonals(damping)[np.arange(len(mass)), np.argmax(_diagonals(mass) > 0, axis=1)] / 2
        is_proportional = _is_negligible(damping - 2 * loss[:, None, None] * mass, damping) & ~self.varies(MASS)
        is_lossless = _is_negligible(damping + damping.swapaxes(1, 2), damping)
        is_uniform = (is_lossless | is_proportional) & self.is_reciprocal & ~self.varies(DAMPING)
        return np.where(is_uniform, np.where(is_lossless, 0.0, loss), np.nan)

    @cached_property
    def slowest_rate(self) -> Array:
        if self.degree == 1:
            return np.where(self._spread > 0, np.minimum(self._spread, self.w), self.w)
        return np.minimum(self._site_rates.min(axis=1), self.w if self.is_modulated else np.inf)

    def varies(self, order: int) -> Array:
        tones = [each.any(axis=(1, 2)) for (own, tone), each in self.terms.items() if own == order and tone]
        return np.any([np.zeros(len(self.w), bool), *tones], axis=0)

    def is_semidefinite(self, order: int) -> Array:
        """Of the mean of one coefficient, to the rounding of each site's own entries."""
        matrix = self.terms[order, 0].real
        own = abs(_diagonals(matrix))
        scaled = (matrix + matrix.swapaxes(1, 2)) * _outer(np.where(own > 0, own, 1e-100) ** -0.5)
        return np.linalg.eigvalsh(scaled)[:, 0] >= -2 * ROUNDING * self.size

    def modes(self) -> tuple[Modes, Array]:
        """The stacked modes of the networks whose maps can be had, and the numbers of those. None may be massless."""
        lifts = np.eye(2 * self.size, self.size) if self.degree == 1 else None
        batch, rows = self._batch(), np.arange(len(self.w))
        if self.is_modulated:
            maps, errors, _ = period_maps(batch, _ACCURACY, limits.BULK_MAP_WORK / self._step_work())
            rows = np.flatnonzero(np.isfinite(errors))
            modes = modes_of_maps(maps[rows], lifts, errors[rows], 2 * np.pi / self.w[rows], self.uniform_loss[rows])
        else:
            modes = modes_of_generators(batch.canonical(batch.generator()[1][:, 0]), lifts, self.uniform_loss)
        if self.degree == 1:
            modes.energies.real += self._carrier[rows, None]
        return modes, rows

    def _batch(self) -> Batch:
        """In units of √Z; or without the carrier."""
        terms, jumps = dict(self._given), [each.jumps for each in self.networks if each.jumps]
        if self.degree == 1:
            terms[STIFFNESS, 0] = terms[STIFFNESS, 0] - self._carrier[:, None, None] * np.eye(self.size)
        if jumps:
            batch = Batch.with_jumps(terms, self.w, self.degree, jumps)
        else:
            batch = Batch.of(terms, self.w, self.degree, is_real=self.degree == 2)
        if self.degree == 1:
            return batch
        units = (self._units * _outer(self._site_rates**-0.5))[:, None]
        return batch.mapped(lambda stack: stack * units)

    def _step_work(self) -> float:
        means, tones = np.zeros((2, 3, self.size, self.size), bool)
        for (order, tone), each in self.terms.items():
            (tones if tone else means)[order] |= each.any(axis=0)
        return step_work(self.degree * self.size, means.sum(), tones.sum(), is_complex=self.degree == 1)

    @cached_property
    def _rates(self) -> Array:
        """The rate that each entry stands for. A fast tone only shakes a site, by about its size over kw."""
        rates = np.zeros(self._units.shape)
        for (order, tone), each in self.terms.items():
            size = abs(each) * (2 if tone else 1)
            if order == STIFFNESS:
                size = np.minimum(np.sqrt(size), size / (tone * self.w[:, None, None])) if tone else np.sqrt(size)
            rates = rates if order == MASS else np.maximum(rates, size)
        return rates

    @cached_property
    def _site_rates(self) -> Array:
        rates = self._rates.max(axis=2)
        fastest = rates.max(axis=1)
        return np.where(rates > 0, rates, np.where(fastest > 0, fastest, self.w)[:, None])

    @cached_property
    def _carrier(self) -> Array:
        own = _diagonals(self.terms[STIFFNESS, 0]).real
        return (own.max(axis=1) + own.min(axis=1)) / 2

    @cached_property
    def _spread(self) -> Array:
        """The ``bulk_spread`` of coupled modes."""
        if self.size > FEWEST_IN_BULK and not self.is_modulated:
            return np.array([cast(CoupledModes, each).bulk_spread for each in self.networks])
        mean = abs(self.terms[STIFFNESS, 0] - self._carrier[:, None, None] * np.eye(self.size))
        return sum((abs(each) for (_, tone), each in self.terms.items() if tone), mean).sum(axis=2).max(axis=1)

    def _uniform_loss_of_coupled_modes(self) -> Array:
        own = _diagonals(self.terms[STIFFNESS, 0]).imag
        own = np.where(abs(own) > ROUNDING * self._spread[:, None], own, 0)
        is_uniform = np.ptp(own, axis=1) <= ROUNDING * abs(own[:, 0])
        for (order, tone), each in self.terms.items():
            if order == STIFFNESS:
                gain = abs(each - self.terms[order, -tone].conj().swapaxes(1, 2)) / 2
                is_uniform &= (gain * (1 - np.eye(self.size) * (not tone))).max(axis=(1, 2)) <= ROUNDING * self._spread
        return np.where(is_uniform, 0.0 - own[:, 0], np.nan)


def _diagonals(matrices: Array) -> Array:
    return matrices.diagonal(axis1=1, axis2=2)


def _outer(values: Array) -> Array:
    return values[:, :, None] * values[:, None]


def _is_negligible(differences: Array, matrices: Array) -> Array:
    """Whether each entry is mere rounding beside the entries of its matrix on the same two sites."""
    if not differences.any():
        return np.ones(len(matrices), bool)
    sizes = np.maximum(abs(matrices).max(axis=1), abs(matrices).max(axis=2))
    return np.asarray((abs(differences) <= 10 * ROUNDING * _outer(np.sqrt(sizes))).all(axis=(1, 2)))
