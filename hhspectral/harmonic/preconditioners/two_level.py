"""The two-level preconditioner of the harmonic-balance operator.

Split A = S + B into each site's own block and the bonds. One or two eigenvectors of each block are near
resonance; they are the columns of P. G inverts S on the rest. The preconditioner takes the bonds between
non-resonant parts as small, which they are by coupling / w:

    s = r − B G r,      c = (Pᴴ A P − Pᴴ B G B P)⁻¹ Pᴴ s,      x = P c + G (s − B P c).

The matrix in brackets, the coarse operator, has the dimension of the network and no harmonic index. What it leaves
out moves its eigenvalues, which matters as soon as that is comparable with the loss. Those near resonance all move
by about the same amount, so that is measured once, and added.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends import Backend
from ...core.arrays import Array, Sparse, aligned_zeros
from ...core.attempts import note
from ...core.resources import by_threads, in_parallel
from ...kernels import two_level as kernels
from ...kernels.rows import restrict
from ...kernels.tiles import TILE, TileScratch, routines
from ..base.footprint import Footprint
from ..base.operator import HarmonicOperator
from .chebyshev import MOST_STEPS_WITHOUT_LU, SMALLEST, ChebyshevInverse, most_steps
from .coarse import CoarsePattern

# An imaginary shift, relative to a block's entries: large enough to bound pivot growth, too small to act as a loss.
_PIVOT_GUARD = 1e-8
# The factors of the sites' blocks are kept up to this size; larger ones are recomputed in each application.
_CACHED_FACTOR_BYTES = 8e6


class SiteModes:
    """P and G at one frequency. ``modes`` reuses the P of a frequency nearby."""

    def __init__(self, operator: HarmonicOperator, per_site: int, modes: Array | None = None) -> None:
        self.operator, subdomain = operator, operator.subdomain
        self._subdomain, self._count = subdomain, len(operator.window)
        self._half_band = min(subdomain.bandwidth, self._count - 1)
        self._work = subdomain.count * self._count * (self._half_band + 2) ** 2
        self._operator = (subdomain.table, *operator.weights)
        entries = abs(subdomain.table.onsite) @ abs(operator.weights[0]).max(axis=1)
        self._shifts = -1j * _PIVOT_GUARD * (entries + np.finfo(float).tiny ** 0.25)
        self.modes = self._guess_modes(min(per_site, self._count)) if modes is None else modes
        if modes is None:
            self._on_tiles(kernels.find_modes, self.modes)
        self._ghost_modes = subdomain.halo(self.modes)
        self._kept: TileScratch | None = None

    def restricted(self, residual: Array, left: Array, spare: Array) -> Array:
        """Pᴴ s. The vector s goes to ``left``, which may be ``residual`` itself."""
        coarse = np.empty(self.modes.shape[:2], complex)
        self._smooth(self.modes, self._ghost_modes, residual, coarse, False, spare)
        halo = self._subdomain.halo(spare)
        self._on_rows(restrict, self._operator, self.modes, residual, spare, halo, left, coarse)
        return coarse.ravel()

    def prolonged(self, coarse: Array, left: Array, out: Array) -> Array:
        """P c + G (s − B P c)."""
        known = self._subdomain.with_ghosts(coarse.reshape(self.modes.shape[:2]))
        self._smooth(self.modes, self._ghost_modes, left, known, True, out)
        return out

    def truer_product(self, coarse: Array) -> Array:
        """The coarse operator times a vector, with one more order of the bonds."""
        force = np.zeros(self.operator.shape, complex)
        motion = self.prolonged(coarse, force, np.empty_like(force))
        return self.restricted(self.operator.apply(motion, force), force, motion)

    def _guess_modes(self, per_site: int) -> Array:
        """Generic vectors, the same on every rank, so that iteration counts do not depend on the split."""
        guess = np.random.default_rng(0).normal(size=(per_site, self._count, 2)).view(complex)[..., 0]
        guess /= np.linalg.norm(guess, axis=1, keepdims=True)
        modes = np.empty((self._subdomain.count, *guess.shape), complex)
        by_threads(np.copyto, modes, np.broadcast_to(guess, modes.shape))
        return modes

    def _onsite_blocks(self, weights: tuple[Array, Array]) -> Array:
        per_site = self.modes.shape[1]
        blocks = np.empty((self._subdomain.count, per_site, per_site), complex)
        self._on_rows(kernels.onsite_blocks, (self._subdomain.table, *weights), self.modes, blocks)
        return blocks

    def coarse_slope(self) -> Array:
        """Per site, the coarse operator's derivative with frequency."""
        return self._onsite_blocks(self.operator.derivatives[0])

    def coarse_rows(self, pattern: CoarsePattern) -> Sparse:
        per_site = self.modes.shape[1]
        blocks = np.empty((pattern.entries, per_site, per_site), complex)
        onsite, direct, indirect = np.split(blocks, np.cumsum([self._subdomain.count, len(pattern.neighbours)]))
        onsite[:] = self._onsite_blocks(self.operator.weights)
        graph = (pattern.neighbour_start, pattern.neighbours, pattern.pair_start)
        self._on_tiles(kernels.coarse_blocks, self.modes, self._ghost_modes, *graph, direct, indirect)
        return pattern.assemble(blocks)

    def _smooth(self, *arguments: Any) -> None:
        count = self._subdomain.count
        if 16 * count * self._count * (2 * self._half_band + 1) > _CACHED_FACTOR_BYTES:
            self._on_tiles(kernels.smooth, *arguments, False)
            return
        factorised, self._kept = self._kept is not None, self._kept or self._scratch(count // TILE + 1)
        kernels.smooth(*self._operator, self._shifts, *arguments, factorised, 0, count, self._kept)

    def _on_tiles(self, kernel: Any, *arguments: Any) -> None:
        def tiles(first: int, last: int) -> None:
            kernel(*self._operator, self._shifts, *arguments, first, last, self._scratch(1))

        in_parallel(tiles, self._subdomain.count, self._work)

    def _scratch(self, slots: int) -> TileScratch:
        padded = self.operator.padded
        return TileScratch(
            aligned_zeros((TILE, padded), complex),
            aligned_zeros((padded + 2 * self._half_band, 2, TILE)),
            aligned_zeros((slots, self._count + 1, 2 * self._half_band + 1, 2, TILE)),
            aligned_zeros((len(self._subdomain.table.tone) + 1, 2, TILE)),
            aligned_zeros((padded,), complex),
            *routines(self._half_band),
        )

    def _on_rows(self, kernel: Any, operator: tuple, *arguments: Any) -> None:
        def rows(first: int, last: int) -> None:
            kernel(*operator, *arguments, first, last, aligned_zeros((self.operator.padded,), complex))

        in_parallel(rows, self._subdomain.count, self.operator.work)


class NearbyFrequencies:
    """Set-up that the frequencies within ``spread`` of an operator's share, for a spread well below w.

    P hardly changes, and a parabola through three coarse operators is closer than the preconditioner needs.
    """

    def __init__(self, operator: HarmonicOperator, spread: float, per_site: int, pattern: CoarsePattern) -> None:
        self._centre, self._step = operator.frequency, 0.87 * spread
        self.modes = SiteModes(operator, per_site).modes
        operators = [
            HarmonicOperator(operator.subdomain, operator.window, self._centre + n * self._step) for n in (-1, 0, 1)
        ]
        self._rows = [SiteModes(each, per_site, self.modes).coarse_rows(pattern) for each in operators]

    def coarse_rows(self, frequency: complex) -> Sparse:
        t, rows = (frequency - self._centre) / self._step, self._rows[0].copy()
        weights = (t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2)
        rows.data = sum(weight * each.data for weight, each in zip(weights, self._rows, strict=True))
        return rows


class TwoLevel:
    """The preconditioner, which is called as ``apply(residual, out)``."""

    def __init__(
        self,
        operator: HarmonicOperator,
        per_site: int,
        pattern: CoarsePattern,
        backend: Backend,
        footprint: Footprint,
        nearby: NearbyFrequencies | None = None,
    ) -> None:
        self._sites = sites = SiteModes(operator, per_site, nearby.modes if nearby else None)
        rows = nearby.coarse_rows(operator.frequency) if nearby else sites.coarse_rows(pattern)
        polynomial, rows = _calibrated(sites, rows, lu_fits=footprint.coarse_factors_fit)
        note("coarse operator", "polynomial" if polynomial else "LU")
        if polynomial is None:
            footprint.require_coarse_factors()
        self._solve_coarse = polynomial or backend.factorise(rows, "coarse_")
        self._left: Array | None = None

    def __call__(self, residual: Array, out: Array) -> Array:
        if self._left is None:
            self._left = np.empty_like(out)
        return self._apply(residual, self._left, out)

    def overwriting(self, residual: Array, out: Array) -> Array:
        """The same with one vector less, since it spoils the ``residual``."""
        return self._apply(residual, residual, out)

    def _apply(self, residual: Array, left: Array, out: Array) -> Array:
        return self._sites.prolonged(self._solve_coarse(self._sites.restricted(residual, left, out)), left, out)


def _calibrated(sites: SiteModes, rows: Sparse, *, lu_fits: bool) -> tuple[ChebyshevInverse | None, Sparse]:
    """The shifted coarse operator: as a polynomial inverse; or as rows, where LU is better, or alone works."""
    subdomain, per_site = sites.operator.subdomain, sites.modes.shape[1]
    size, comm = subdomain.equation.size, subdomain.comm
    if size < SMALLEST:
        return None, rows
    slope = sites.coarse_slope()
    if comm.max(not (abs(slope).max(axis=(1, 2)) > 0).all()):
        return None, rows
    polynomial = ChebyshevInverse(rows, slope, subdomain)
    with np.errstate(over="ignore", invalid="ignore"):
        is_usable = polynomial.steps <= (most_steps(size) if lu_fits else MOST_STEPS_WITHOUT_LU)
        sample = polynomial.resonant_sample(rough=not is_usable)
        if is_usable and not (is_usable := polynomial.works(sample)):
            sample = polynomial.resonant_sample(rough=True)
        if len(sites.operator.window) > per_site and 0 < (length := comm.norm(sample)) < np.inf:
            missing = polynomial.scaled(sites.truer_product(sample)) - polynomial.product(sample)
            polynomial.shift = float(np.nan_to_num(comm.sum(np.vdot(sample, missing).real) / length**2))
    if is_usable:
        return polynomial, rows
    moves = sp.bsr_array((-polynomial.shift * slope, subdomain.sites, np.arange(subdomain.count + 1)), shape=rows.shape)
    return None, sp.csr_array(rows + moves)
