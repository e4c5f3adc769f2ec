"""The envelope kernels' tables for a rank's sites and bonds. Those that are alike form a *kind*, and share tables."""

from functools import cached_property

import numpy as np

from ...core.arrays import Array, aligned_zeros, distinct_rows
from ...core.resources import in_parallel
from ...kernels.collocation import NODES, Scratch, Step, Wiring
from ...models.base.equation import MASS, STIFFNESS
from ...models.views.canonical_rows import CanonicalRows
from ...models.views.subdomain import Subdomain
from .collocation import Rule, as_blocks, collocate, own_frequency

# Sites are collocated in batches of about this many numbers (sites × nodes).
_NUMBERS_AT_ONCE = 6_000
# The coefficients are sampled at no more than this many instants of a period, plus one.
_MOST_SAMPLES = 64


class StepTables:
    def __init__(self, subdomain: Subdomain, rows: CanonicalRows) -> None:
        self._w, self._degree, count = subdomain.equation.w, subdomain.equation.degree, subdomain.count
        self._subdomain = subdomain
        samples = min(8 * subdomain.bandwidth, _MOST_SAMPLES) + 1
        self._times = subdomain.equation.period * np.arange(samples) / samples
        self._known, self._terms = len(subdomain.known_sites), sorted(rows.onsite)
        # Coupled modes list the tones of both signs. Elsewhere, each tone stands for its conjugate too.
        self._is_real = all(tone >= 0 for _, tone in self._terms)
        orders = {order for each in subdomain.comm.gather(list(rows.bonds)) for order, _ in each}
        #: How many kinds of input and of output a site has.
        self.channels = 1 + (MASS in orders), 1 + bool(orders - {STIFFNESS})
        self._sites, kind = self._kinds(rows, np.stack([rows.onsite[term] for term in self._terms], axis=1))
        keys, slots, values = [np.zeros(0, np.int64)], [np.zeros(0, int)], [np.zeros(0)]
        for term, (row, column, value) in rows.bonds.items():
            keys.append((row.astype(np.int64) * 3 + term[0]) * self._known + column)
            slots.append(np.full(len(row), self._terms.index(term)))
            values.append(value if term[0] == MASS else -value)
        unique, place = np.unique(np.concatenate(keys), return_inverse=True)
        merged = np.zeros((len(unique), len(self._terms)), complex)
        np.add.at(merged, (place, np.concatenate(slots)), np.concatenate(values))
        self._bonds, bond_kind = self._kinds(rows, merged)
        (self._row, self._order), self._column = np.divmod(unique // self._known, 3), unique % self._known
        channel = self._row * self.channels[0] + (self._order == MASS)
        start = np.searchsorted(channel, np.arange(count * self.channels[0] + 1))
        source = self._column * self.channels[1] + (self._order != STIFFNESS)
        self.wiring = Wiring(kind.astype(np.int32), start, source.astype(np.int32), bond_kind.astype(np.int32))

    @property
    def kinds(self) -> int:
        return len(self._sites)

    @property
    def bytes_per_step(self) -> int:
        inputs, outputs = self.channels
        return 16 * NODES * (self.kinds * (outputs * (NODES * inputs + 2) + 2 * inputs + 1) + len(self._bonds))

    def carrier(self) -> float:
        """The lowest mean frequency of a site. Collective."""
        return -float(self._subdomain.comm.max((-self._frequencies.real.mean(axis=1)).max(initial=-np.inf)))

    def detuning(self) -> float:
        """About the largest difference between the frequencies of two bonded sites, at any time. Collective."""
        largest = 0.0
        for frequencies in self._frequencies.T:
            known = self._subdomain.with_ghosts(frequencies[self.wiring.kind])
            largest = max(largest, abs(known[self._row] - known[self._column]).max(initial=0))
        return float(self._subdomain.comm.max(largest))

    def detuning_from(self, frequency: float, sites: Array) -> float:
        """The largest difference between a drive's ``frequency`` and those of some own ``sites``. Collective."""
        return float(
            self._subdomain.comm.max(abs(self._frequencies[self.wiring.kind[sites]] - frequency).max(initial=0))
        )

    def time_of_strongest_bonds(self) -> float:
        sizes = abs(sum(self._coefficients(self._bonds, self._times), np.zeros(1))).max(axis=0, initial=0)
        return float(self._times[np.argmax(self._subdomain.comm.max(sizes))])

    @cached_property
    def _frequencies(self) -> Array:
        """Each site's own frequency Ω, with shape (kind, sample time)."""
        return own_frequency(self._coefficients(self._sites, self._times))

    def bond_rate(self, frequency: float) -> float:
        """A bound on the rate at which a site's bonds change its envelope, if all sites oscillate at ``frequency``."""
        weights = [2 if self._is_real and tone else 1 for _, tone in self._terms]
        sizes = (abs(self._bonds) @ weights)[self.wiring.bond_kind]
        return float(np.bincount(self._row, sizes * frequency**self._order, 1).max()) / self._degree

    def steps(self, rule: Rule, starts: Array, length: float) -> list[Step]:
        times, (inputs, outputs) = (starts[:, None] + length * rule.nodes).ravel(), self.channels
        blocks, shape = len(rule.nodes) // NODES, (len(starts), self.kinds)
        coefficients = [
            each.reshape(self.kinds, len(starts), len(rule.nodes)).swapaxes(0, 1).reshape(-1, len(rule.nodes))
            for each in self._coefficients(self._sites, times)
        ]
        count, columns = len(starts) * self.kinds, inputs * len(rule.nodes) + 2
        answers = aligned_zeros((count, outputs * blocks, columns, 2 * NODES))
        ends, carried = aligned_zeros((count, 2, inputs * blocks, 2 * NODES)), np.empty((count, 2, 2), complex)

        strengths = self._at(self._bonds, np.full(len(self._terms), True), times)
        bonds = as_blocks(np.reshape(strengths, (len(self._bonds), len(starts), len(rule.nodes))).swapaxes(0, 1))
        batch = _NUMBERS_AT_ONCE // len(rule.nodes)

        def fill(first: int, last: int) -> None:
            for begin in range(first, last, batch):
                part = slice(begin, min(begin + batch, last))
                tables = Step(answers[part], ends[part], carried[part], bonds[0])
                collocate(rule, length, [each[part] for each in coefficients], tables)

        in_parallel(fill, count, 2 * count * len(rule.nodes) ** 3)
        by_step = (each.reshape(*shape, *each.shape[1:]) for each in (answers, ends, carried))
        return list(map(Step, *by_step, bonds))

    def scratch(self, rule: Rule, drive: Array | None = None) -> Scratch:
        blocks = len(rule.nodes) // NODES
        return Scratch(
            aligned_zeros((self._known, self.channels[1] * blocks, 2 * NODES)),
            aligned_zeros((self.channels[0] * blocks, 2 * NODES)),
            np.zeros(0, complex) if drive is None else np.ascontiguousarray(drive, complex),
            aligned_zeros((blocks, 2 * NODES)),
        )

    def _kinds(self, rows: CanonicalRows, values: Array) -> tuple[Array, Array]:
        """Group the rows of ``values`` that agree after rounding. Returns one row of each kind, and each row's kind."""
        rounded = np.stack([rows.rounded(term, each) for term, each in zip(self._terms, values.T, strict=True)], axis=1)
        distinct, kind = distinct_rows(rounded)
        chosen = np.zeros(distinct.shape, complex)
        chosen[kind] = values
        return chosen, kind

    def _coefficients(self, amplitudes: Array, times: Array) -> list[Array]:
        """The coefficients at the ``times``: for each order, an array of shape (kind, time)."""
        orders = np.array(self._terms)[:, 0]
        return [self._at(amplitudes, orders == order, times) for order in range(self._degree + 1)]

    def _at(self, amplitudes: Array, chosen: Array, times: Array) -> Array:
        """The sum of the ``chosen`` terms at the ``times``. It is real where it can be, which halves the work."""
        tones = np.array(self._terms)[chosen, 1]
        amplitudes, waves = amplitudes[:, chosen], np.exp(-1j * self._w * np.outer(tones, times))
        if not self._is_real:
            return amplitudes @ waves
        waves[tones != 0] *= 2
        values = np.hstack([amplitudes.real, amplitudes.imag]) @ np.vstack([waves.real, -waves.imag])
        imaginary = amplitudes[:, tones == 0].imag.sum(axis=1, keepdims=True)
        return values + 1j * imaginary if imaginary.any() else values
