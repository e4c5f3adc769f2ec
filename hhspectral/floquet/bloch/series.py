"""The one-period map as a Fourier series in k, U(k) = Σ_R U_R e^{-ik·R}. It says how fast the map can change."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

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
    #: Whether the coordinates are q above p, and the map keeps their symplectic form but for a uniform loss.
    is_hamiltonian: bool = False

    def with_slopes(self, k: Array) -> tuple[Array, Array]:
        """The map at rows of k, and its derivatives, with shape (direction, k, row, column)."""
        sums = self._with_slopes(k).swapaxes(0, 1)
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
    def _with_slopes(self) -> "FourierSum":
        blocks, offsets = self.blocks[self._matters, None], self.offsets[self._matters]
        slopes = -1j * (offsets[..., None, None] + self._distances) * blocks
        return FourierSum(offsets, np.concatenate([blocks, slopes], axis=1))

    @property
    def _distances(self) -> Array:
        return self.fractions.T[:, :, None] - self.fractions.T[:, None]


class FourierSum:
    """Σ_R blocks_R e^{-ik·R}, as a function of rows of k."""

    def __init__(self, offsets: Array, blocks: Array) -> None:
        self._shape, self._half = blocks.shape[1:], abs(offsets).max(axis=0)
        self._places, self._flat = (offsets + self._half).T, blocks.reshape(len(blocks), -1) + 0j
        # Small blocks are summed along one direction at a time, since forming every e^{-ik·R} would cost the most.
        self._box = None
        if len(self._half) == 2 and self._flat.shape[1] <= 4 * self._half[1]:
            self._box = np.zeros((*(2 * self._half[::-1] + 1), self._flat.shape[1]), complex)
            self._box[self._places[1], self._places[0]] = self._flat

    def __call__(self, k: Array) -> Array:
        waves = [_waves(along, half) for along, half in zip(k.T, self._half.tolist(), strict=True)]
        if self._box is not None:
            rows = (waves[1] @ self._box.reshape(len(self._box), -1)).reshape(len(k), *self._box.shape[1:])
            return (waves[0][:, None] @ rows).reshape(-1, *self._shape)
        factors = [each[:, places] for each, places in zip(waves, self._places, strict=True)]
        return (reduce(np.multiply, factors) @ self._flat).reshape(-1, *self._shape)


def _waves(k: Array, half: int) -> Array:
    """Shape (k, R): e^{-ikR} for R from −half to half."""
    forward = np.exp(-1j * k[:, None] * np.arange(half + 1))
    return np.concatenate([forward[:, :0:-1].conj(), forward], axis=1)


def blocks_of(maps: Array, shape: tuple[int, ...]) -> Array:
    """Shape (*cells, …): the U_R of maps that are listed over a grid of odd ``shape``, with R = 0 in the middle."""
    axes = tuple(range(len(shape)))
    return np.fft.fftshift(np.fft.ifftn(maps.reshape(*shape, *maps.shape[1:]), axes=axes), axes)


def offsets_within(half: Array) -> Array:
    """The R of those blocks, as rows."""
    return np.indices(tuple(2 * half + 1)).reshape(len(half), -1).T - half
