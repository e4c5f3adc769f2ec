"""The one-period map of a periodic network at any wave vector.

Motion spreads only a few cells in one period. So one integration on a small torus gives the blocks U_R between
cells, and U(k) = Σ_R U_R e^{-ik·R} at every k then costs a sum instead of an integration.

Here k is the Bloch phase per lattice vector, in radians.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, fold
from ..core.resources import blas_threads, in_parallel, require_memory
from ..errors import ConvergenceError
from ..models.balance import balance
from ..models.periodic import PeriodicNetwork
from ..models.subdomain import Subdomain
from ..stepping.period_map import HalfMap, PeriodMap
from .krein import forward_half
from .stacked_modes import modes_of_maps

_MOST_TORUS_SITES, _NUMBERS_AT_ONCE = 400_000, 20_000


@dataclass(frozen=True)
class BlochModes:
    """The n forward modes at each of some wave vectors, in order of level. Leading axes are those of k."""

    k: Array  # (..., direction)
    levels: Array  # (..., mode): Re ε, measured from the centre and folded
    growth: Array  # (..., mode): Im ε
    krein: Array  # (..., mode)
    shapes: Array  # (..., u and v, mode)
    errors: Array  # (..., mode)
    lowest: Array  # (..., mode): lower bounds on the growth
    fastest: Array  # (..., 3): the largest growth rate of all modes solved for, a lower bound on it, and an upper bound


class BlochProblem:
    def __init__(self, cell: PeriodicNetwork, accuracy: float) -> None:
        self.cell, self.accuracy, self.w = cell, accuracy, cell.w
        #: Whether the two signs of frequency keep apart, so that only the positive one is solved for.
        self.is_split = True
        half = cell.reach + 1 + (cell.size < 16) * 3
        while True:
            blocks = self._blocks(half)
            # The outermost cells hold what has come furthest, and whatever has wrapped around.
            rims = [abs(np.take(blocks, [0, -1], axis)).max() / abs(blocks).max() for axis in range(cell.dimension)]
            short = np.array(rims) > accuracy
            if not short.any():
                break
            half = half + short * (1 + half // 2)
        offsets = np.array(list(np.ndindex(*blocks.shape[:-2]))) - half
        flat = blocks.reshape(len(offsets), -1)
        kept = abs(flat).max(axis=1) > 0.01 * accuracy * abs(flat).max()
        self._offsets, self._flat = offsets[kept], flat[kept] + 0j
        self._error += 4 * max(rims) * abs(flat).max() + abs(flat[~kept]).sum(axis=0).max()
        #: Levels are measured from here, so that the cut of the quasi-energy circle is w/2 away.
        self.centre = 0.0 if cell.centre is None else cell.centre
        if cell.centre is None:
            self.centre = _opposite_widest_gap(self.modes(self.grid(8 if cell.dimension == 2 else 32)).levels, self.w)

    def grid(self, points: int | tuple[int, ...], shift: float = 0.0) -> Array:
        """Shape (points, …, direction), over [0, 2π): the wave vectors of a torus of that many cells."""
        counts = np.broadcast_to(points, self.cell.dimension)
        return np.stack(np.meshgrid(*(2 * np.pi * (np.arange(n) + shift) / n for n in counts), indexing="ij"), axis=-1)

    def modes(self, k: Array) -> BlochModes:
        flat, size = k.reshape(-1, self.cell.dimension), self.cell.size
        job = f"The Bloch modes of {size} sites at {len(flat):,} wave vectors"
        require_memory(100.0 * len(flat) * size**2, job, "Use a coarser grid.")
        batch = max(1, _NUMBERS_AT_ONCE // size**2)

        def solve(first: int, last: int) -> list[list[Array]]:
            return [self._solve(flat[start : min(start + batch, last)]) for start in range(first, last, batch)]

        with blas_threads(1):
            parts = in_parallel(solve, len(flat), 100.0 * size**3 * len(flat))
        columns = map(np.concatenate, zip(*(each for part in parts for each in part), strict=True))
        return BlochModes(k, *(column.reshape(k.shape[:-1] + column.shape[1:]) for column in columns))

    def _solve(self, k: Array) -> list[Array]:
        phases, size = k @ self._offsets.T, self.cell.size
        sums = (np.exp(-1j * phases) @ self._flat).reshape(len(k), -1, size * (2 - self.is_split))
        maps, lifts = (sums[:, :size], sums[:, size:]) if self.is_split else (sums, None)
        modes = modes_of_maps(maps, lifts, self._error, self.torus.period, self.torus.uniform_loss)
        energies, krein, rates = (
            modes.energies,
            modes.krein,
            np.where(np.isfinite(modes.errors), modes.energies.imag, -np.inf),
        )
        levels, forward = (
            fold(energies.real - self.centre, self.w),
            np.indices(krein.shape)[1] if self.is_split else forward_half(energies, krein),
        )
        chosen = np.take_along_axis(forward, np.argsort(np.take_along_axis(levels, forward, 1)), 1)
        levels, growth, krein, errors, lowest = (
            np.take_along_axis(each, chosen, 1) for each in (levels, energies.imag, krein, modes.errors, modes.lowest)
        )
        fastest = np.stack([rates, modes.lowest, modes.highest], axis=-1).max(axis=1)
        return [levels, growth, krein, np.take_along_axis(modes.shapes, chosen[:, None], 2), errors, lowest, fastest]

    def _blocks(self, half: Array) -> Array:
        """U_R for |R| ≤ half, with shape (*cells, 2n, 2n); or a ``HalfMap`` above its lift, (*cells, 3n, n)."""
        shape, size = tuple(2 * half + 1), self.cell.size
        if np.prod(shape) * size > _MOST_TORUS_SITES:
            raise ConvergenceError(
                f"in one period, motion spreads over more than {half.max()} cells, too far for a Bloch problem. "
                "Raise w, or study a finite sample"
            )
        self.torus = balance(self.cell.finite(shape, periodic=True)).network
        middle = np.ravel_multi_index(tuple(half), shape) * size + np.arange(size)
        whole = Subdomain(self.torus)
        split = HalfMap.of(whole, self.accuracy, chosen=middle) if self.is_split else None
        if split:
            columns, error = np.vstack([split.matrix, split.lift.toarray()]), split.error
        else:
            columns, error = PeriodMap(whole, self.accuracy).columns(np.append(middle, self.torus.size + middle))
        self.is_split = split is not None
        if not np.isfinite(error):
            raise ConvergenceError(
                "the motion overflows or vanishes within one period. Raise w, or study a finite sample"
            )
        self._error = 2 * error
        return np.moveaxis(columns.reshape(2 + self.is_split, -1, size, columns.shape[1]), 0, 1).reshape(
            *shape, -1, columns.shape[1]
        )


def _opposite_widest_gap(levels: Array, w: float) -> float:
    values = np.sort(levels.ravel())
    widths = np.diff(values, append=values[0] + w)
    return float(fold(values[np.argmax(widths)] + widths.max() / 2 + w / 2, w))
