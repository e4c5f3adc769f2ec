"""Which mode at the end of a step each mode at its start has become.

Two modes are compared by the trace of the product of their projectors, here called their *share*. It is 1 for the same
mode and 0 for two different ones, whether or not shapes are orthogonal. Summed over degenerate modes, it does not
depend on the basis that a solver chose for them.

Where two modes merge and leave the line of equal growth, no shape tells which is which. The one of positive signature
then becomes the one that grows, and each comes out of the collision with the signature that it had before.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array
from .samples import Sample, Station

# A mode has kept its identity if its share is above this: its shape has turned by less than 30°.
_CLEAR_SHARE = 0.75
# Below this share, the shape that was carried through a degeneracy does not single out a mode.
_LEAST_CARRIED_SHARE = 0.6
# Two modes take part in the same collision if their share is above this.
_TANGLED_SHARE = 0.1
# Shapes whose overlap is above this have all but merged.
_PARALLEL = 0.9
# Levels that are within this many times their errors are equal.
NOISE = 3
# Shapes are independent down to this angle. Below it, rounding would swamp their shares.
_LEAST_ANGLE = 1e-7
# A basis for degenerate modes is not taken from earlier shapes that are this nearly dependent.
_LEAST_INDEPENDENCE = 0.1


class _Shapes(NamedTuple):
    """Those of a sample, as unit columns in a basis that it shares with another."""

    vectors: Array
    #: Their images under the Krein form.
    turned: Array
    #: What they were divided by.
    lengths: Array


class Match:
    """The modes of ``start`` and ``end`` correspond. Those that only one sample has are left out of both."""

    def __init__(self, last: Station, new: Sample, rate: float, min_gap: list[Array]) -> None:
        """``rate`` weighs displacements against momenta. ``min_gap`` is for the modes of each sample."""
        self._last, self._new = last, new
        before, after = _coordinates(last.sample, new, rate)
        self._before, self._after, self._overlaps = before, after, before.vectors.conj().T @ after.vectors
        self._parts = _dual(after.vectors) @ before.vectors
        self._shares = (_dual(before.vectors) @ after.vectors) * self._parts.T
        self._groups = _degenerate(last.sample, min_gap[0]), _degenerate(new, min_gap[1])
        is_alike = last.sample.krein[:, None] == new.krein
        self._scores = np.clip(self._shares.real, 0.01, 1) * abs(self._overlaps) ** 2 * (1 + 0.1 * is_alike)
        self.rows, self._columns = scipy.optimize.linear_sum_assignment(-self._scores)
        #: For each mode, the number of the collision that it enters or leaves within the step, or −1.
        self.collisions = np.full(len(self.rows), -1)
        self.is_clear = self._is_clear()
        self._settle_collisions()
        self.start, self.end = last.sample[self.rows], new[self._columns]
        self.followed = last.followed[self.rows]

    @cached_property
    def mixing(self) -> Array:
        """The share of each mode at the start in each other one at the end; 0 between degenerate ones."""
        shares, counts = self._grouped()
        copies = counts.diagonal()
        return np.where(self.are_degenerate, 0, shares - counts) / np.minimum.outer(copies, copies)

    @cached_property
    def are_degenerate(self) -> Array:
        """Pairs that are so at either end."""
        first, second = self._own_groups()
        return (first[:, None] == first) | (second[:, None] == second)

    @property
    def is_ambiguous(self) -> Array:
        """Which modes come out of a degeneracy with shapes unlike those that they took into it."""
        _, second = self._own_groups()
        is_faint = self._shares[self.rows, self._columns].real < _LEAST_CARRIED_SHARE
        is_single = np.bincount(self._groups[1])[second] == 1
        return is_faint & is_single & self._last.was_single[self.rows] & (self.collisions < 0)

    def partner(self, mode: int, *, at_end: bool) -> int:
        """The mode that this one is locked to, or −1. Their shapes are mixtures of the same two."""
        sample, own, (vectors, turned, _) = (
            (self.end, self._columns, self._after) if at_end else (self.start, self.rows, self._before)
        )
        gaps, groups = sample.gaps[mode], self._own_groups()[at_end]
        noise, own_vector = NOISE * (sample.errors + sample.errors[mode]), vectors[:, own[mode]].conj()
        products = np.maximum(abs(own_vector @ vectors[:, own]), abs(own_vector @ turned[:, own]))
        # Deep in a tongue, two shapes may be orthogonal. They have then mixed on the way there.
        products = np.maximum(products, abs(self.mixing[mode]))
        products *= (abs(gaps.real) <= 3 * gaps.imag + noise) & (groups != groups[mode])
        return int(products.argmax()) if products.max() > _TANGLED_SHARE else -1

    def station(self, levels: Array, depth: Array) -> Station:
        """The new sample, with these continuous ``levels``. ``depth`` says which of the past values to keep."""
        last, new, rows = self._last, self._new, self.rows
        order = np.append(self._columns, np.setdiff1d(np.arange(len(new.levels)), self._columns))

        def extended(values: Array, rest: float | Array) -> Array:
            whole = np.full((*values.shape[:-1], len(order)), rest, values.dtype)
            whole[..., : len(rows)] = values
            return whole

        sample = dataclasses.replace(new, shapes=self._aligned_shapes())[order]
        sample = dataclasses.replace(sample, levels=extended(levels, sample.levels))
        signs = np.where(sample.krein != 0, sample.krein, extended(last.signs[rows], first_signs(sample)))
        sides = last.sides[rows].copy()
        for number in np.unique(self.collisions[self.collisions >= 0]):
            members = np.flatnonzero(self.collisions == number)
            places = self.start.gaps[members, members[0]].real
            if np.ptp(places) > NOISE * self.start.errors[members].max():
                sides[members] = np.sign(places - places.mean())
        is_single = np.bincount(self._groups[1])[self._groups[1][order]] == 1
        past = extended(np.vstack([self.start.levels, last.past_levels[:, rows]])[depth], np.nan)
        return Station(
            sample,
            extended(last.numbers[rows], -1),
            signs,
            extended(sides, 0),
            extended(last.was_single[rows], False) | is_single,
            np.append(last.sample.value, last.past_values)[depth],
            past,
        )

    def _own_groups(self) -> tuple[Array, Array]:
        return self._groups[0][self.rows], self._groups[1][self._columns]

    def _grouped(self) -> tuple[Array, Array]:
        """For each mode's group at the start and each one's at the end: their share, and the modes in both."""
        shape, (first, second) = tuple(each.max() + 1 for each in self._groups), self._own_groups()
        if shape == self._shares.shape:
            return self._shares[np.ix_(self.rows, self._columns)], np.eye(len(first))
        shares, counts = np.zeros(shape, complex), np.zeros(shape)
        np.add.at(shares, np.ix_(*self._groups), self._shares)
        np.add.at(counts, (first, second), 1)
        return shares[np.ix_(first, second)], counts[np.ix_(first, second)]

    def _is_clear(self) -> Array:
        shares, counts = (each.diagonal() for each in self._grouped())
        return np.asarray(shares.real - abs(shares.imag) > counts - (1 - _CLEAR_SHARE))

    def _settle_collisions(self) -> None:
        """Find the modes that merge within the step, or have done so at an end, and match them by the rule."""
        (first, second), rows = self._own_groups(), self.rows
        alike = [(each[:, None] == each) & ~np.eye(len(rows), dtype=bool) for each in (first, second)]
        is_merged = np.zeros(len(rows), bool)
        for pairs, vectors in zip(
            alike, (self._before.vectors[:, rows], self._after.vectors[:, self._columns]), strict=True
        ):
            if pairs.any():
                is_merged |= (pairs & (abs(vectors.conj().T @ vectors) > _PARALLEL)).any(axis=1)
        is_open = is_merged | ~self.is_clear
        if not is_open.any():
            return
        shares = self._shares[np.ix_(rows, self._columns)]
        links = ((abs(shares) > _TANGLED_SHARE) & is_open[:, None] & is_open) | alike[0] | alike[1]
        _, numbers = connected_components(links, directed=False)
        for number in np.unique(numbers[is_open]):
            members = np.flatnonzero(numbers == number)
            is_whole = abs(shares[np.ix_(members, members)].sum() - len(members)) < 1 - _CLEAR_SHARE
            if is_merged[members].any():  # merged shapes span less than their number, so their shares fall short
                is_collision = self._spans_agree(members) or (is_whole and self._passes_a_merger(members))
            else:
                is_collision = is_whole and self._passes_a_merger(members)
            if is_collision:
                self.collisions[members], self.is_clear[members] = number, True
                self._match_by_rule(members)

    def _spans_agree(self, members: Array) -> bool:
        """Whether one end is a single group, and nearly holds the shapes at the other."""
        ends = self._before.vectors[:, self.rows[members]], self._after.vectors[:, self._columns[members]]
        return any(
            not np.ptp(groups[members]) and np.linalg.norm(own @ (_dual(own) @ other), axis=0).min() > _PARALLEL
            for groups, own, other in zip(self._own_groups(), ends, ends[::-1], strict=True)
        )

    def _passes_a_merger(self, members: Array) -> bool:
        """Whether they have one growth rate at one end, and at the other end two of them have one frequency."""
        ends = self._last.sample[self.rows[members]], self._new[self._columns[members]]
        counts = [len(np.unique(each[members])) for each in self._own_groups()]
        for (level, split), (few, more) in zip((ends, ends[::-1]), (counts, counts[::-1]), strict=True):
            gap = split.gaps[split.levels.imag.argmax(), split.levels.imag.argmin()]
            is_level = np.ptp(level.levels.imag) <= 2 * NOISE * level.errors.max()
            if is_level and abs(gap.real) <= 2 * NOISE * split.errors.max() and gap.imag > 0 and few <= 2 and more <= 3:
                return True
        return False

    def _match_by_rule(self, members: Array) -> None:
        last, rows, columns = self._last, self.rows[members], self._columns[members]
        gaps = self._new.gaps[columns, columns[0]]
        norms = (self._after.vectors[:, columns].conj() * self._after.turned[:, columns]).real.sum(axis=0)
        if np.ptp(gaps.imag) > np.ptp(gaps.real):  # a followed mode takes the growth, so that the result shows it
            wishes, offers = 3 * last.followed[rows] + last.signs[rows], gaps.imag
        elif norms.min() < 0 < norms.max() and np.ptp(last.signs[rows]):
            wishes, offers = last.signs[rows], np.sign(norms)
        else:
            wishes, offers = -last.sides[rows], gaps.real
        offers = (offers - offers.min()) / (np.ptp(offers) or 1)
        scores = self._scores[np.ix_(rows, columns)] + 10 * wishes[:, None] * offers
        self._columns[members] = columns[scipy.optimize.linear_sum_assignment(-scores)[1]]

    def _aligned_shapes(self) -> Array:
        """Each as near to its earlier self as its phase, or the freedom among degenerate modes, allows."""
        phases = np.ones(len(self._new.levels), complex)
        phases[self._columns] = np.exp(-1j * np.angle(self._overlaps[self.rows, self._columns]))
        shapes, (_, groups), comm = self._new.shapes * phases, self._own_groups(), self._new.point.comm
        for group in np.flatnonzero(np.bincount(self._groups[1]) > 1):
            members, whole = np.flatnonzero(groups == group), np.flatnonzero(self._groups[1] == group)
            if len(members) < len(whole) or (self.collisions[members] >= 0).any():
                continue
            parts = self._parts[np.ix_(self._columns[members], self.rows[members])]
            if np.linalg.svd(parts, compute_uv=False)[-1] > _LEAST_INDEPENDENCE:
                block = self._new.shapes[:, self._columns[members]] @ (
                    parts / self._after.lengths[self._columns[members], None]
                )
                shapes[:, self._columns[members]] = block / np.sqrt(comm.sum((abs(block) ** 2).sum(axis=0)))
        return shapes


def first_signs(sample: Sample) -> Array:
    """For modes with no past. Of a pair that has no signature, the one that grows counts as positive."""
    is_upper = sample.levels.imag >= -(sample.point.network.uniform_loss or 0.0) / sample.point.unit
    return np.where(sample.krein != 0, sample.krein, np.where(is_upper, 1, -1))


def _coordinates(one: Sample, other: Sample, rate: float) -> list[_Shapes]:
    comm, count = one.point.comm, len(one.levels)
    q, p = (np.hstack(each) for each in zip(*(each.point.motions(each.shapes) for each in (one, other)), strict=True))
    halves = [q] if one.point.network.degree == 1 else [rate * q + 1j * p, rate * q - 1j * p]
    if comm.size > 1 or len(q) > 2 * q.shape[1]:
        halves = [comm.concatenate(np.asarray(np.linalg.qr(each, mode="r")) if len(each) else each) for each in halves]
    vectors, turned = np.vstack(halves), np.vstack([halves[0], *(-each for each in halves[1:])])
    lengths = np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
    vectors, turned = vectors / lengths, turned / lengths
    return [_Shapes(vectors[:, part], turned[:, part], lengths[part]) for part in (slice(count), slice(count, None))]


def _dual(vectors: Array) -> Array:
    """Rows that give the parts of a vector along these columns."""
    if vectors.shape[0] == vectors.shape[1]:
        try:
            if abs(inverse := np.linalg.inv(vectors)).max() < 0.1 / _LEAST_ANGLE:
                return inverse
        except np.linalg.LinAlgError:
            pass
    return np.linalg.pinv(vectors, _LEAST_ANGLE)


def _degenerate(sample: Sample, min_gap: Array) -> Array:
    """The number of each mode's group. Modes of one signature count as degenerate within ``min_gap``."""
    allowed = 2 * NOISE * np.minimum(sample.errors[:, None], sample.errors)
    is_alike = (sample.krein[:, None] * sample.krein > 0) & (sample.grows[:, None] == sample.grows)
    links = abs(sample.gaps) <= np.maximum(allowed, is_alike * np.minimum(min_gap[:, None], min_gap))
    return np.arange(len(links)) if links.sum() == len(links) else connected_components(links, directed=False)[1]
