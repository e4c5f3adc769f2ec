"""How much of a projector reaches half way round a torus, or from the middle of an open sample to its edge.

The marker is that of an endless sample only if little does. Each column of one block starts on a thin slice of the
sample, so that one series shows how the projector falls off along both sides.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...kernels.recurrence import WIDTH
from .blocks import BlockMatrix

# Each side is cut into this many slices.
_SLICES = 32
# A site is far from a slice beyond this share of the way to the opposite side of a torus, or to the nearest edge.
_FAR = 0.8
# A way that is shorter than this share of the side shows nothing: the side has only one row of sites.
_NO_WAY = 1e-9


class Reach:
    """Collective. The arguments are those of ``MarkerSeries``."""

    def __init__(self, matrix: BlockMatrix, fractions: Array, periodic: Sequence[bool], region: Array) -> None:
        self._matrix, comm = matrix, matrix.comm
        starts, distances, ways = [], [], []
        for place, is_periodic in zip(fractions.T, periodic, strict=True):
            slices = np.floor(place * _SLICES).astype(int) % _SLICES
            counts, sums = comm.sum(
                np.array([np.bincount(slices[region], each, _SLICES) for each in (None, place[region] % 1)], float)
            )
            used = np.flatnonzero(counts)
            for chosen in used[(len(used) * (np.arange(WIDTH // 2) + 0.5) / (WIDTH // 2)).astype(int)]:
                apart = place - sums[chosen] / counts[chosen]
                apart -= is_periodic * np.round(apart)
                ends = comm.max([(sign * apart).max(initial=0) for sign in (1, -1)])
                starts.append(region & (slices == chosen))
                distances.append(abs(apart))
                ways.append(max(ends) if is_periodic else min(ends))
        self._starts, self._distances, self._ways = np.array(starts).T, np.array(distances).T, np.array(ways)

    def start(self, seed: int) -> Array:
        block = self._matrix.random(seed, 0)
        block[: self._matrix.count : self._matrix.parts] *= self._starts
        return block

    def far_share(self, filled: Array) -> float:
        """From the projector times ``start``: the share of its mean squared distance that is far, summed over sides."""
        if self._ways.min() < _NO_WAY:
            return math.inf
        matrix = self._matrix
        weights = (abs(filled[: matrix.count]) ** 2).reshape(-1, matrix.parts, WIDTH).sum(axis=1) * self._distances**2
        is_far = self._distances >= _FAR * self._ways
        sums = matrix.comm.sum(np.array([(weights * is_far).sum(axis=0), weights.sum(axis=0)]))
        far, whole = sums.reshape(2, 2, -1).sum(axis=2)
        return float((far / np.where(whole > 0, whole, 1)).sum())
