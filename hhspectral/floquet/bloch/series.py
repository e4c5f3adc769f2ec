"""The one-period map as a Fourier series in k, U(k) = Σ_R U_R e^{-ik·R}. It says how fast the map can change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array

# A term below this share of the largest that varies is not summed for slopes, and counts as remainder.
_NEGLIGIBLE = 1e-8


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
        sums = np.tensordot(waves(k, self.offsets[self._matters]), self._with_slopes, 1).swapaxes(0, 1)
        return sums[0], sums[1:]

    def remainder(self, reach: Array, *, traceless: bool = False) -> float:
        """A bound on what a map and its slopes leave out, within that ``reach`` of any k along each direction.

        With ``traceless``, it leaves out the part that moves all multipliers alike.
        """
        phases = np.einsum("tdrc,d->trc", abs(self.offsets[..., None, None] + self._distances), reach)
        common = np.einsum("trr->t", self.blocks)[:, None, None] * np.eye(len(self.fractions)) / len(self.fractions)
        parts = abs(self.blocks - traceless * common) * phases**2 / 2
        parts[~self._matters] += (abs(self.blocks) * phases)[~self._matters]
        unknown = self.error * (abs(self.offsets).max(axis=0) + 1) @ reach
        return float(np.linalg.norm(parts.sum(axis=0), 2) + unknown)

    @cached_property
    def _matters(self) -> Array:
        sizes = np.linalg.norm(self.blocks, axis=(1, 2))
        return sizes >= _NEGLIGIBLE * sizes[self.offsets.any(axis=1)].max(initial=0)

    @cached_property
    def _with_slopes(self) -> Array:
        blocks, offsets = self.blocks[self._matters, None], self.offsets[self._matters]
        return np.concatenate([blocks, -1j * (offsets[..., None, None] + self._distances) * blocks], axis=1)

    @property
    def _distances(self) -> Array:
        return self.fractions.T[:, :, None] - self.fractions.T[:, None]


def waves(k: Array, offsets: Array) -> Array:
    """e^{-ik·R}, with shape (k, R). A product of one factor per direction needs few exponentials."""
    total = np.ones((len(offsets), len(k)), complex)
    for along, steps in zip(k.T, offsets.T, strict=True):
        total *= np.exp(-1j * np.arange(steps.min(), steps.max() + 1)[:, None] * along)[steps - steps.min()]
    return total.T


def blocks_of(maps: Array, shape: tuple[int, ...]) -> Array:
    """Shape (*cells, …): the U_R of maps that are listed over a grid of odd ``shape``, with R = 0 in the middle."""
    axes = tuple(range(len(shape)))
    return np.fft.fftshift(np.fft.ifftn(maps.reshape(*shape, *maps.shape[1:]), axes=axes), axes)


def offsets_within(half: Array) -> Array:
    """The R of those blocks, as rows."""
    return np.array(list(np.ndindex(*(2 * half + 1)))) - half
