"""The two-level preconditioner of the harmonic-balance operator.

Split A = S + B into each site's own block and the bonds. One or two eigenvectors of each block are near
resonance; they are the columns of P. G inverts S on the rest. The preconditioner is the exact inverse of A
without the bonds between non-resonant parts, which are small by coupling / w:

    c = (Pᴴ A P − Pᴴ B G B P)⁻¹ Pᴴ (r − B G r),      x = P c + G (r − B P c).

The matrix in brackets, the coarse operator, has the dimension of the network and no harmonic index.
"""

from typing import Any

import numpy as np

from ..arrays import Array, aligned_zeros
from ..backends import Backend
from ..resources import in_parallel
from . import preconditioner_kernels as kernels
from .chebyshev import polynomial_inverse
from .coarse import CoarsePattern
from .footprint import Footprint
from .harmonic import HarmonicOperator
from .row_kernels import restrict_bonds
from .tile_kernels import TILE, TileScratch

# Relative to the block's entries. Large enough to bound the growth of pivots, too small to act as a loss.
_PIVOT_GUARD = 1e-8


class TwoLevel:
    def __init__(
        self,
        operator: HarmonicOperator,
        backend: Backend,
        pattern: CoarsePattern,
        modes_per_site: int,
        footprint: Footprint,
    ) -> None:
        self.operator, slab = operator, operator.slab
        self._slab, self._count = slab, len(operator.window)
        self._half_band = min(slab.bandwidth, self._count - 1)
        self._work = slab.count * self._count * (self._half_band + 2) ** 2
        self._operator = (slab.table, *operator.weights)
        largest_weights = abs(operator.weights[0]).max(axis=1)
        self._shifts = (
            -1j * _PIVOT_GUARD * (abs(slab.table.onsite) @ largest_weights + np.finfo(float).tiny ** 0.25)
        )
        self.modes = self._guess_modes(min(modes_per_site, self._count))
        self._on_tiles(kernels.find_modes, self.modes)
        self._ghost_modes = slab.halo(self.modes)
        rows = self._coarse_rows(pattern)
        polynomial = polynomial_inverse(rows, self._coarse_slope, slab, lu_fits=footprint.coarse_factors_fit)
        if polynomial is None:
            footprint.require_coarse_factors()
        self._solve_coarse = polynomial or backend.factorise(rows, "coarse_")

    def apply(self, residual: Array, out: Array | None = None) -> Array:
        result = np.empty_like(residual) if out is None else out
        coarse, modes = np.empty(self.modes.shape[:2], complex), (self.modes, self._ghost_modes)
        self._on_tiles(kernels.smooth, *modes, residual, coarse, False, result)
        self._on_rows(restrict_bonds, self._operator, self.modes, result, self._slab.halo(result), coarse)
        coarse = self._slab.with_ghosts(self._solve_coarse(coarse.ravel()).reshape(coarse.shape))
        self._on_tiles(kernels.smooth, *modes, residual, coarse, True, result)
        return result

    def _guess_modes(self, per_site: int) -> Array:
        """Generic vectors, the same on every rank, so that iteration counts do not depend on the split."""
        guess = np.random.default_rng(0).normal(size=(per_site, self._count, 2)).view(complex)[..., 0]
        guess /= np.linalg.norm(guess, axis=1, keepdims=True)
        return np.broadcast_to(guess, (self._slab.count, *guess.shape)).copy()

    def _onsite_blocks(self, weights: tuple[Array, Array]) -> Array:
        per_site = self.modes.shape[1]
        blocks = np.empty((self._slab.count, per_site, per_site), complex)
        self._on_rows(kernels.onsite_blocks, (self._slab.table, *weights), self.modes, blocks)
        return blocks

    def _coarse_slope(self) -> Array:
        """Per site, the coarse operator's derivative with frequency."""
        return self._onsite_blocks(self.operator.derivatives[0])

    def _coarse_rows(self, pattern: CoarsePattern) -> Any:
        per_site = self.modes.shape[1]
        blocks = np.empty((pattern.entries, per_site, per_site), complex)
        onsite, direct, indirect = np.split(blocks, np.cumsum([self._slab.count, len(pattern.neighbours)]))
        onsite[:] = self._onsite_blocks(self.operator.weights)
        graph = (pattern.neighbour_start, pattern.neighbours, pattern.pair_start)
        self._on_tiles(kernels.coarse_blocks, self.modes, self._ghost_modes, *graph, direct, indirect)
        return pattern.assemble(blocks)

    def _on_tiles(self, kernel: Any, *arguments: Any) -> None:
        padded, terms = self.operator.padded, len(self._slab.table.tone)

        def tiles(first: int, last: int) -> None:
            scratch = TileScratch(
                aligned_zeros((TILE, padded), complex),
                aligned_zeros((padded, 2, TILE)),
                aligned_zeros((self._count, 2 * self._half_band + 1, 2, TILE)),
                aligned_zeros((terms + 1, 2, TILE)),
                aligned_zeros((padded,), complex),
            )
            kernel(*self._operator, self._shifts, *arguments, first, last, scratch)

        in_parallel(tiles, self._slab.count, self._work)

    def _on_rows(self, kernel: Any, operator: tuple, *arguments: Any) -> None:
        def rows(first: int, last: int) -> None:
            kernel(*operator, *arguments, first, last, aligned_zeros((self.operator.padded,), complex))

        in_parallel(rows, self._slab.count, self.operator.work)
