"""Direct solves for a few sites at many frequencies. Ordered by harmonic and then site, A(ω) is a narrow band."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...kernels.bands import WIDTH, Couplings, solve_bands
from ...models.base.equation import DAMPING, STIFFNESS, Term
from ...models.views.subdomain import Subdomain
from ..base.rounding import GUARD, RESONANT, rounding_load, rounding_phases, rounding_weight
from ..base.window import Window
from .band_lu import BandLU, diagonal_of, empty_bands

# Frequencies are factorised in batches whose bands hold about this many numbers, to limit memory.
_NUMBERS_AT_ONCE = 2_000_000
# The most rounds of iterative refinement after a solve with pivots.
_MOST_REFINEMENTS = 4
# From this many frequencies on, they are solved side by side in vector lanes, without pivots.
_FEWEST_SIDE_BY_SIDE = 8
# A band is solved side by side only up to this many entries (unknowns × half-width), so that it stays in the cache.
_MOST_CACHED_ENTRIES = 20_000
# A solve without pivots is repeated with them if it magnifies rounding by more than this.
_PIVOT_GROWTH = 1e4

# A term's matrix; its factors in A and in |A| per (frequency, harmonic); the harmonics that it reaches, and reads.
_Product = tuple[Array, Array, Array, slice, slice]


class BandedSolver:
    """Runs on a single rank. Solutions have shape (frequency, load, site, harmonic)."""

    def __init__(self, subdomain: Subdomain) -> None:
        self._size, self._w = subdomain.equation.size, subdomain.equation.w
        self._half = self._size * (subdomain.bandwidth + 1) - 1
        self._terms: dict[Term, Array] = {}
        for order, tone in subdomain.rows.onsite:
            matrix = subdomain.rows.dense((order, tone)) + 0j
            self._terms.setdefault((order, -tone), matrix.conj())
            self._terms[order, tone] = matrix

    def solve(self, loads: Array, window: Window, frequencies: Array, tol: float) -> tuple[Array, list[Array], float]:
        """Return the solutions, two error vectors (the last correction, the effect of rounding), and the residual.

        They are NaN at a frequency where the equations are singular beyond rounding.
        """
        found, residuals, left = self._side_by_side(loads, window, frequencies, tol)
        step = max(_NUMBERS_AT_ONCE // (self._size * len(window) * 3 * (self._half + 1)), 1)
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
        phases = rounding_phases(loads.shape[1:]).T.ravel()
        solve_bands(self._couplings, padded, window.harmonics * self._w, self._half, loads, phases, found, squares)
        motion, correction, rounding, residual = np.sqrt(squares[..., :count])
        sound = (correction <= np.minimum(tol * motion, _PIVOT_GROWTH * rounding)) & (rounding < RESONANT * motion)
        return found[:, :count], (residual / _norms(loads)[:, None]).max(axis=0), (~sound.all(axis=0)).nonzero()[0]

    @cached_property
    def _couplings(self) -> Couplings:
        matrices = np.array([*self._terms.values()])
        term, row, column = matrices.nonzero()
        order, tone = np.array([*self._terms]).T
        return Couplings(row.copy(), column.copy(), order[term], tone[term], matrices[term, row, column])

    def _bands(self, window: Window, frequencies: Array) -> tuple[Array, list[_Product]]:
        steps = window.harmonics * self._w
        targets, count, size, half = frequencies[:, None] + steps, len(window), self._size, self._half
        bands, sites = empty_bands(len(frequencies), count, size, half=half), np.arange(size)
        products = []
        for (order, tone), matrix in self._terms.items():
            rows, columns = (
                slice(max(tone, 0), max(count + min(tone, 0), 0)),
                slice(max(-tone, 0), max(count - max(tone, 0), 0)),
            )
            target, source = targets[:, rows], targets[:, columns]
            weight = (
                np.ones(source.shape) if order == STIFFNESS else -1j * source if order == DAMPING else -target * source
            )
            bands[:, columns, sites, diagonal_of(tone * size + sites[:, None] - sites, half)] += (
                weight[..., None, None] * matrix
            )
            products.append((matrix, weight, rounding_weight(order, target, source, steps[columns]), rows, columns))
        return bands, products

    def _factors(self, band: Array, window: Window, frequency: float) -> BandLU | None:
        with suppress(ZeroDivisionError):
            return BandLU(band)
        (band,), products = self._bands(window, np.array([frequency]))
        for matrix, _, sizes, rows, columns in products:
            if rows == columns:
                band[rows, :, diagonal_of(np.array(0), self._half)] += GUARD * sizes.T * abs(matrix.diagonal())
        with suppress(ZeroDivisionError):
            return BandLU(band)
        return None

    def _with_pivots(self, loads: Array, window: Window, frequencies: Array, tol: float) -> tuple[Array, ...]:
        (bands, products), count, size = self._bands(window, frequencies), len(window), self._size
        factors = [self._factors(band, window, frequency) for band, frequency in zip(bands, frequencies, strict=True)]

        def inverse(b: Array) -> Array:
            flat = np.ascontiguousarray(b.swapaxes(2, 3)).reshape(*b.shape[:2], -1)
            x = np.array([lu.solve(each.T).T if lu else np.nan * each for lu, each in zip(factors, flat, strict=True)])
            return np.ascontiguousarray(x.reshape(*b.shape[:2], count, size).swapaxes(2, 3))

        b = np.broadcast_to(loads, (len(frequencies), *loads.shape))
        x = inverse(b)
        for _ in range(_MOST_REFINEMENTS):
            residual, forces = b.copy(), np.zeros(b.shape)
            for matrix, weight, sizes, rows, columns in products:
                residual[..., rows] -= weight[:, None, None] * (matrix @ x[..., columns])
                forces[..., rows] += sizes[:, None, None] * (abs(matrix) @ abs(x[..., columns]))
            correction, rounding = np.split(
                inverse(np.concatenate([residual, rounding_load(forces)], axis=1)), 2, axis=1
            )
            x += correction
            if not (_norms(correction) > tol * _norms(x)).any():
                break
        return x, correction, rounding, (_norms(residual) / _norms(b)).max(axis=1)


def _norms(x: Array) -> Array:
    return np.sqrt(np.square(abs(x)).sum(axis=(-2, -1)))
