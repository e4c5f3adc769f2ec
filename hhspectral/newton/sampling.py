"""From harmonics to samples over the phases of the tones, and back.

Samples have the axes (θ1, element, θ2). The few h are summed by a matrix, and the many m by FFT. Where only odd h are
kept, half of θ1 says it all.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy

from ..core.arrays import Array
from ..core.resources import require_room
from .basis import Basis
from .tones import Label

# A cosine and a sine, for the sums and for the analysis, and as much again while they are made.
_BYTES_PER_WAVE = 64


class Sampling:
    """``margin`` is the highest label by which the coefficients multiply the samples."""

    def __init__(self, basis: Basis, margin: Label) -> None:
        first, second = ((basis.degree + 1) * top + more + 1 for top, more in zip(basis.extent, margin, strict=True))
        self._basis, self._across = basis, scipy.fft.next_fast_len(second)
        count = (first + 1) // 2 if basis.is_odd else first
        waves = count * len(basis.rows)
        require_room(waves, _BYTES_PER_WAVE, "samples of the harmonics", "Use fewer harmonics, or a lower subharmonic.")
        self._angles = (np.pi if basis.is_odd else 2 * np.pi) * np.arange(count) / count
        self.shape = (count, self._across)
        harmonics, self._row = np.unique(basis.labels[:, 0], return_inverse=True)
        self._sums = 2 * self._waves(harmonics).T
        self.harmonics = self.analyser(basis.labels)

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def of(basis: Basis, margin: Label) -> "Sampling":
        return Sampling(basis, margin)

    def phases(self, label: Label) -> Array:
        """h θ1 + m θ2, with an axis of length 1 where it is constant."""
        h, m = label
        along = h * self._angles[:, None, None] if h else np.zeros((1, 1, 1))
        return along + 2 * np.pi * m * np.arange(self._across) / self._across if m else along

    def samples(self, x: Array) -> Array:
        """Both constants count as the mean."""
        constants, rows = self._basis.constants, self._sums.shape[1] // 2
        grid, first = np.zeros((rows, len(x), self._across), complex), max(constants - 1, 0)
        grid[self._row[first:], :, self._basis.labels[first:, 1]] = x[:, first:].T
        if constants:
            grid[0, :, 0] = x[:, :constants].sum(axis=1).real / 2
        if self._across > 1:
            grid = scipy.fft.fft(grid, overwrite_x=True)
        parts = np.concatenate([grid.real, grid.imag]).reshape(2 * rows, -1)
        return (self._sums @ parts).reshape(-1, len(x), self._across)

    def analyser(self, labels: Array) -> Callable[[Array], Array]:
        """A function from samples to the amplitudes (element, label) of e^{-i(h θ1 + m θ2)}."""
        harmonics, row = np.unique(labels[:, 0], return_inverse=True)
        waves, column = self._waves(harmonics) / len(self._angles), labels[:, 1] % self._across

        def analyse(samples: Array) -> Array:
            parts = (waves @ samples.reshape(len(samples), -1)).reshape(2, len(harmonics), *samples.shape[1:])
            grid = np.empty(parts.shape[1:], complex)
            grid.real, grid.imag = parts
            if self._across > 1:
                grid = scipy.fft.ifft(grid, overwrite_x=True)
            return grid[row, :, column].T

        return analyse

    @functools.cached_property
    def differences(self) -> Array:
        """The tones that join one kept harmonic to another."""
        return self.tones_within(2)

    @functools.cached_property
    def at_differences(self) -> Callable[[Array], Array]:
        return self.analyser(self.differences)

    def tones_within(self, times: int, margin: Label = (0, 0)) -> Array:
        """Those of a slope, up to that many times the kept labels, and the ``margin``; as far as the samples show."""
        step, (first, second) = 1 + self._basis.is_odd, self._basis.extent
        along = max(min(times * first + margin[0], (step * self.shape[0] - 1) // 2), 2 * first)
        across = max(min(times * second + margin[1], (self.shape[1] - 1) // 2), 2 * second)
        along -= along % step
        return np.array([(h, m) for h in range(-along, along + 1, step) for m in range(-across, across + 1)])

    def _waves(self, harmonics: Array) -> Array:
        angles = np.outer(harmonics, self._angles)
        return np.concatenate([np.cos(angles), np.sin(angles)])
