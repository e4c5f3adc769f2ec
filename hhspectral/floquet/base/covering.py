"""Covering a box in the complex plane with discs, from a point outwards."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array

# A point within this share of a disc's edge is outside it.
_EDGE = 1e-6


@dataclass(frozen=True)
class Box:
    """``focus`` is the point from which distances are measured. It may lie outside."""

    left: float
    right: float
    bottom: float
    top: float
    focus: complex

    def clipped(self, points: Array) -> Array:
        return np.clip(points.real, self.left, self.right) + 1j * np.clip(points.imag, self.bottom, self.top)

    def nearest_uncovered(self, centres: Array, radii: Array, hints: Array) -> complex | None:
        """The point outside all these discs that is nearest to the focus.

        On a circle about the focus all are equally near, and the one towards the circle's hint is taken.
        """
        is_round = abs(self.focus - centres) < 0.01 * radii
        towards = np.array([np.where(is_round, hints, self.focus) - centres, self.focus - centres])
        points = [self.focus + np.zeros(1), centres + radii * np.exp(1j * np.angle(towards))]
        points += [np.add.outer([self.left, self.right], [1j * self.bottom, 1j * self.top])]
        points += [np.array([self.left, self.right]) + 1j * self.focus.imag]
        points += [self.focus.real + 1j * np.array([self.bottom, self.top]), _crossings(centres, radii)]
        for sign in (1, -1):
            for x in (self.left, self.right):
                points.append(x + 1j * (centres.imag + sign * _half_chords(radii, x - centres.real)))
            for y in (self.bottom, self.top):
                points.append(1j * y + centres.real + sign * _half_chords(radii, y - centres.imag))
        found = self.clipped(np.concatenate([each.ravel() for each in points]))
        found = found[(abs(found[:, None] - centres) >= radii * (1 - _EDGE)).all(axis=1)]
        return complex(found[np.argmin(abs(found - self.focus))]) if found.size else None


def _half_chords(radii: Array, distances: Array) -> Array:
    return np.sqrt(np.maximum(radii**2 - distances**2, 0))


def _crossings(centres: Array, radii: Array) -> Array:
    steps = centres - centres[:, None]
    first, second = np.nonzero((abs(steps) < radii + radii[:, None]) & (abs(steps) > abs(radii - radii[:, None])))
    steps = steps[first, second]
    along = (radii[first] ** 2 - radii[second] ** 2 + abs(steps) ** 2) / (2 * abs(steps))
    return centres[first] + steps / abs(steps) * (along + 1j * _half_chords(radii[first], along))
