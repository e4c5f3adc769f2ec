"""The one-period map as a Fourier series in k, U(k) = Σ_R U_R e^{-ik·R}. It says how fast the map can change."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array


@dataclass(frozen=True)
class MapSeries:
    """Changes are those of the periodic part of a wave, which is the smoother where a cell has many sites."""

    offsets: Array  # (term, direction)
    blocks: Array  # (term, row, column)
    fractions: Array  # (row, direction): each coordinate's place in the cell
    #: How far the sum may be from the true map.
    error: float
    #: From rows of k, and the shapes (u, v) of modes there, to their columns in the map's coordinates.
    coordinates: Callable[[Array, Array], Array]

    def with_slopes(self, k: Array) -> tuple[Array, Array]:
        """The map at rows of k, and its derivatives, with shape (direction, k, row, column)."""
        factors = np.vstack([np.ones(len(self.offsets)), -1j * self.offsets.T])[:, None]
        sums = np.tensordot(factors * np.exp(-1j * k @ self.offsets.T), self.blocks, 1)
        return sums[0], sums[1:] - 1j * self._distances[:, None] * sums[0]

    def remainder(self, reach: Array) -> float:
        """A bound on what a map and its slopes leave out, within that ``reach`` of any k along each direction."""
        phases = np.einsum("tdrc,d->trc", abs(self.offsets[..., None, None] + self._distances), reach)
        unknown = self.error * (abs(self.offsets).max(axis=0) + 1) @ reach
        return float(np.linalg.norm((abs(self.blocks) * phases**2).sum(axis=0), 2) / 2 + unknown)

    @property
    def _distances(self) -> Array:
        return self.fractions.T[:, :, None] - self.fractions.T[:, None]


def blocks_of(maps: Array, shape: tuple[int, ...]) -> Array:
    """Shape (*cells, …): the U_R of maps that are listed over a grid of odd ``shape``, with R = 0 in the middle."""
    axes = tuple(range(len(shape)))
    return np.fft.fftshift(np.fft.ifftn(maps.reshape(*shape, *maps.shape[1:]), axes=axes), axes)


def offsets_within(half: Array) -> Array:
    """The R of those blocks, as rows."""
    return np.array(list(np.ndindex(*(2 * half + 1)))) - half
