"""Direct solves for a few sites at many frequencies. Ordered by harmonic and then site, A(ω) is a narrow band."""

from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Array
from ...kernels.bands import WIDTH, Couplings, solve_bands
from ...models.base.equation import Term
from ...models.views.subdomain import Subdomain
from ..base.rounding import GUARD, RESONANT, rounding_load, rounding_phases, rounding_weight
from ..base.window import Window
from .band_lu import BandLU, diagonal_of, empty_bands

# Frequencies are factorised in batches whose bands and products hold about this many numbers, to limit memory.
_NUMBERS_AT_ONCE = 2_000_000
# The most rounds of iterative refinement after a solve with pivots.
_MOST_REFINEMENTS = 4
# From this many frequencies on, they are solved side by side in vector lanes, without pivots.
_FEWEST_SIDE_BY_SIDE = 8
# A band is solved side by side only up to this many entries (unknowns × half-width), so that it stays in the cache.
_MOST_CACHED_ENTRIES = 20_000
# A solve without pivots is repeated with them if it magnifies rounding by more than this.
_PIVOT_GROWTH = 1e4


class BandedSolver:
    """Runs on a single rank. Solutions have shape (frequency, load, site, harmonic)."""

    def __init__(self, subdomain: Subdomain) -> None:
        self._size, self._w = subdomain.equation.size, subdomain.equation.w
        self._half = self._size * (subdomain.bandwidth + 1) - 1
        terms: dict[Term, Array] = {}
        for order, tone in subdomain.rows.onsite:
            terms[order, tone] = subdomain.rows.dense((order, tone))
            terms.setdefault((order, -tone), terms[order, tone].conj())
        tones = sorted({tone for _, tone in terms})
        self._tones, self._reach = np.array(tones), subdomain.bandwidth
        #: Shape (tone, order, row, column).
        self._matrices = np.zeros((len(tones), 3, self._size, self._size), complex)
        for (order, tone), matrix in terms.items():
            self._matrices[tones.index(tone), order] = matrix

    def solve(self, loads: Array, window: Window, frequencies: Array, tol: float) -> tuple[Array, list[Array], float]:
        """Return the solutions, two error vectors (the last correction, the effect of rounding), and the residual.

        They are NaN at a frequency where the equations are singular beyond rounding.
        """
        found, residuals, left = self._side_by_side(loads, window, frequencies, tol)
        unknowns = self._size * (len(window) + 2 * self._reach)
        each = unknowns * (3 * self._half + 1 + len(self._tones) * (3 * len(loads) + self._size))
        step = max(_NUMBERS_AT_ONCE // each, 1)
        for chosen in (left[first : first + step] for first in range(0, len(left), step)):
            *parts, residuals[chosen] = self._with_pivots(loads, window, frequencies[chosen], tol)
            found[:, chosen] = parts
        return found[0], [found[1], found[2]], float(np.fmax.reduce(residuals))

    def _side_by_side(self, loads: Array, window: Window, frequencies: Array, tol: float) -> tuple[Array, Array, Array]:
        """Solve without pivots. Returns the solutions and error vectors, the residuals, and the indices to redo."""
        count = len(frequencies)
        if count < _FEWEST_SIDE_BY_SIDE or len(window) * self._size * self._half > _MOST_CACHED_ENTRIES:
            return np.empty((3, count, *loads.shape), complex), np.empty(count), np.arange(count)
        padded = frequencies.take(np.arange(count + -count % WIDTH), mode="clip")
        found, squares = np.empty((3, len(padded), *loads.shape), complex), np.empty((4, len(loads), len(padded)))
        phases = _phases(*loads.shape[1:])
        solve_bands(self._couplings, padded, window.harmonics * self._w, self._half, loads, phases, found, squares)
        motion, correction, rounding, residual = np.sqrt(squares[..., :count])
        sound = (correction <= np.minimum(tol * motion, _PIVOT_GROWTH * rounding)) & (rounding < RESONANT * motion)
        return found[:, :count], (residual / _norms(loads)[:, None]).max(axis=0), (~sound.all(axis=0)).nonzero()[0]

    @cached_property
    def _couplings(self) -> Couplings:
        tone, order, row, column = self._matrices.nonzero()
        values = self._matrices[tone, order, row, column]
        return Couplings(row.copy(), column.copy(), order.copy(), self._tones[tone], values)

    def _weights(self, window: Window, frequencies: Array) -> tuple[Array, Array, Array]:
        """The harmonic that each (tone, harmonic) reads, counted from ``_reach`` below the window; and by (frequency,
        tone, order, harmonic), the factors of the terms in A and in |A|.
        """
        sources = np.arange(self._reach, self._reach + len(window)) - self._tones[:, None]
        steps = (sources + (window.low - self._reach))[:, None] * self._w
        target, source = (frequencies[:, None, None, None] + each for each in (window.harmonics * self._w, steps))
        weights = np.concatenate([np.ones(source.shape), -1j * source, -target * source], axis=2)
        return sources, weights, rounding_weight(np.arange(3)[:, None], target, source, steps)

    def _bands(self, sources: Array, weights: Array) -> Array:
        size, reach, sites, (count, *_, harmonics) = self._size, self._reach, np.arange(self._size), weights.shape
        blocks = weights.swapaxes(2, 3) @ self._matrices.reshape(-1, 3, size**2)
        bands = empty_bands(count, harmonics + 2 * reach, size, half=self._half)
        diagonals = diagonal_of(self._tones[:, None, None, None] * size + sites[:, None] - sites, self._half)
        bands[:, sources[..., None, None], sites, diagonals] = blocks.reshape(*blocks.shape[:3], size, size)
        return bands[:, reach : reach + harmonics]

    def _factors(self, band: Array, window: Window, frequency: float) -> BandLU | None:
        with suppress(ZeroDivisionError):
            return BandLU(band)
        (sources, weights, sizes), mean = self._weights(window, np.array([frequency])), len(self._tones) // 2
        (band,), own = self._bands(sources, weights), abs(self._matrices[mean].diagonal(axis1=1, axis2=2))
        band[..., diagonal_of(np.array(0), self._half)] += GUARD * (sizes[0, mean].T @ own)
        with suppress(ZeroDivisionError):
            return BandLU(band)
        return None

    def _with_pivots(self, loads: Array, window: Window, frequencies: Array, tol: float) -> tuple[Array, ...]:
        (sources, weights, sizes), count, size = self._weights(window, frequencies), len(window), self._size
        bands = self._bands(sources, weights)
        factors = [self._factors(band, window, frequency) for band, frequency in zip(bands, frequencies, strict=True)]
        in_a_row = self._matrices.transpose(2, 3, 0, 1).reshape(size, -1)

        def product(matrix: Array, weights: Array, x: Array) -> Array:
            padded = np.zeros((*x.shape[:-1], count + 2 * self._reach), x.dtype)
            padded[..., self._reach : self._reach + count] = x
            read = padded.take(sources[:, None], axis=-1) * weights[:, None, None]
            return matrix @ read.reshape(*x.shape[:2], -1, count)

        def inverse(b: Array) -> Array:
            flat = np.ascontiguousarray(b.swapaxes(2, 3)).reshape(*b.shape[:2], -1)
            x = np.array([lu.solve(each.T).T if lu else np.nan * each for lu, each in zip(factors, flat, strict=True)])
            return np.ascontiguousarray(x.reshape(*b.shape[:2], count, size).swapaxes(2, 3))

        b = loads[None].repeat(len(frequencies), axis=0)
        x = inverse(b)
        for _ in range(_MOST_REFINEMENTS):
            residual, forces = b - product(in_a_row, weights, x), product(abs(in_a_row), sizes, abs(x))
            doubts = inverse(np.concatenate([residual, rounding_load(forces)], axis=1))
            correction, rounding = doubts[:, : len(loads)], doubts[:, len(loads) :]
            x += correction
            if not (_norms(correction) > tol * _norms(x)).any():
                break
        return x, correction, rounding, (_norms(residual) / _norms(b)).max(axis=1)


@lru_cache(8)
def _phases(sites: int, harmonics: int) -> Array:
    """In the order of the unknowns."""
    return rounding_phases((sites, harmonics)).T.ravel()


def _norms(x: Array) -> Array:
    return np.sqrt(np.square(abs(x)).sum(axis=(-2, -1)))
