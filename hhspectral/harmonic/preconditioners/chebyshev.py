"""A polynomial inverse of the coarse operator, for lossy networks.

Divided by its slope in frequency, the coarse operator has the eigenvalues ε − ω − iγ: a segment at distance
γ from zero. Chebyshev iteration on it takes about bandwidth/γ products whatever the size of the network,
needs no inner products, and stores nothing but the matrix.
"""

import cmath
import math
from functools import partial

import numpy as np

from ...core.arrays import Array, Sparse, aligned_zeros
from ...core.resources import in_parallel, shares_work
from ...kernels.diagonals import WIDE, by_diagonals, chebyshev_steps
from ...models.views.subdomain import Subdomain

#: With fewer sites than this, LU is quicker than even setting up the polynomial.
SMALLEST = 200
#: From this many sites on, LU's factors no longer fit in the processor's cache.
LARGE = 4000
# Less loss needs more Chebyshev steps. Beyond this many, LU is quicker on a small network.
_MOST_STEPS_IF_SMALL = 200
# Beyond this many steps, LU is quicker on a large network too.
_MOST_STEPS_IF_LARGE = 700
#: The limit on Chebyshev steps where the LU factors would not fit in memory.
MOST_STEPS_WITHOUT_LU = 20_000
# The relative residual that the polynomial is designed to leave.
_RESIDUAL = 0.02
# Ritz values lie inside the spectrum, so the segment between them is stretched by this factor.
_RITZ_MARGIN = 1.05
# With a loss of this share of the segment's half-length, the polynomial takes about 60 steps.
_ADDED_LOSS = 0.08
# A step waits for memory, so each stored number takes as long as this many of the multiplications that threads count.
_WORK_PER_VALUE = 3
# The gain and momentum with which a step from x, with no load and nothing older, gives T x.
_PRODUCT = np.array([[-1, -1]], complex)


def most_steps(sites: int) -> int:
    """Beyond this many, LU is quicker, provided that it fits in memory."""
    return _MOST_STEPS_IF_LARGE if sites >= LARGE else _MOST_STEPS_IF_SMALL


class ChebyshevInverse:
    """``slope`` holds one small block per site; ``rows`` are this rank's, with global columns.

    ``shift`` may be set to move all the eigenvalues.
    """

    def __init__(self, rows: Sparse, slope: Array, subdomain: Subdomain) -> None:
        self._comm, per_site, self.shift = subdomain.comm, slope.shape[1], 0.0
        self._scaling = -np.linalg.pinv(slope) if per_site > 1 else -1 / slope
        if per_site == 1:
            values = rows.data * np.repeat(self._scaling.ravel(), np.diff(rows.indptr))
        else:
            # The rows of one site share their columns, so they can be mixed entry by entry.
            blocks = rows.tobsr((per_site, per_site))
            blocks.data = np.repeat(self._scaling, np.diff(blocks.indptr), axis=0) @ blocks.data
            rows = blocks.tocsr()
            values = rows.data
        cuts = subdomain.cuts * per_site
        first, count = cuts[self._comm.rank], rows.shape[0]
        columns, ghosts, self._halo = self._comm.localise(cuts, rows.indices)
        # The ghosts follow the last slice, which may be partly empty.
        padded = -(-count // WIDE) * WIDE
        columns[columns >= count] += padded - count
        self._own, self._ghosts = slice(WIDE, WIDE + count), slice(WIDE + padded, WIDE + padded + ghosts)
        # Single precision halves the traffic. The arithmetic is double, so the map is still linear.
        self._matrix = by_diagonals(rows.indptr.astype(np.int64), columns, values, padded + ghosts)
        self._vectors = aligned_zeros((3, 2, padded + (ghosts // WIDE + 3) * WIDE))
        # Fixed by the global index, so that the polynomial does not depend on the number of ranks.
        self._probe = np.exp(2j * np.pi * (np.sin(np.arange(first, first + count) + 1.0) * 43758.5453))
        # The more sites, the less of the probe lies on a lone mode outside the bands, which then shows later.
        self._centre, self._radius = self._segment(8 + round(1.2 * math.log(cuts[-1])))
        self._factors: dict[complex, Array] = {}
        self.steps = self._steps_for(self._centre)

    def __call__(self, b: Array) -> Array:
        return self._iterate(self.scaled(b), self._centre + self.shift, self.shift)

    def scaled(self, b: Array) -> Array:
        """Divided by minus the slope."""
        per_site = self._scaling.shape[1]
        if per_site == 1:
            return self._scaling.ravel() * b
        return np.einsum("sij,sj->si", self._scaling, b.reshape(-1, per_site)).ravel()

    def resonant_sample(self, *, rough: bool) -> Array:
        """The response to a random load, in which the modes near resonance stand out. A ``rough`` one adds loss."""
        loss = math.copysign(max(abs(self._centre.imag), _ADDED_LOSS * self._radius), self._centre.imag)
        centre = complex(self._centre.real, loss) if rough else self._centre
        return self._iterate(self._probe, centre, centre - self._centre)

    def works(self, sample: Array) -> bool:
        """Whether the spectrum is as narrow as assumed. Uneven loss or an instability widens it."""
        return self._comm.norm(self._probe - self.product(sample)) < 3 * _RESIDUAL * self._comm.norm(self._probe)

    def product(self, values: Array) -> Array:
        """With the scaled operator, and no shift."""
        self._vectors[1:] = 0
        self._put(0, values)
        self._take_steps(_PRODUCT, 0.0)
        return self._get(1)

    def _steps_for(self, centre: complex) -> int:
        ratio = centre / self._radius
        rate = abs(math.log(abs(ratio + cmath.sqrt(ratio - 1) * cmath.sqrt(ratio + 1))))
        return math.ceil(math.log(2 / _RESIDUAL) / max(rate, 1e-12))

    def _iterate(self, b: Array, centre: complex, shift: complex) -> Array:
        if centre not in self._factors:
            rhos, twice = [self._radius / centre], 2 * centre / self._radius
            # A shift may bring an end of the segment nearer to zero, but is not allowed to make the solve dear.
            for _ in range(min(self._steps_for(centre), 2 * self.steps) - 1):
                rhos.append(1 / (twice - rhos[-1]))
            rho = np.array(rhos)
            self._factors[centre] = np.stack([2 * rho[1:] / self._radius, rho[1:] * rho[:-1]], axis=1)
        self._put(0, b / centre)
        self._vectors[1] = 0
        self._put(2, b)
        self._take_steps(factors := self._factors[centre], shift)
        return self._get(len(factors) % 2)

    def _take_steps(self, factors: Array, shift: complex) -> None:
        steps = partial(chebyshev_steps, *self._matrix, complex(shift), self._vectors, factors)
        slices, work = len(self._matrix.start) - 1, _WORK_PER_VALUE * self._matrix.values.size
        if self._comm.size == 1 and not shares_work(work):
            steps(0, len(factors), 0, slices)
            return
        for step in range(len(factors)):
            if self._comm.size > 1:
                x = self._vectors[step % 2]
                x[:, self._ghosts] = self._halo(x[:, self._own].T).T
            in_parallel(partial(steps, step, step + 1), slices, work)

    def _put(self, place: int, values: Array) -> None:
        self._vectors[place, :, self._own] = values.view(float).reshape(-1, 2).T

    def _get(self, place: int) -> Array:
        return self._vectors[place, :, self._own].T.copy().view(complex).ravel()

    def _segment(self, steps: int) -> tuple[complex, float]:
        """The centre and half-length of the spectrum, from the Ritz values of a short Lanczos run."""
        diagonal, beside = list[complex](), list[float]()
        older, x = self._probe, self._probe / self._comm.norm(self._probe)
        for _ in range(steps):
            image = self.product(x)
            image -= (beside[-1] if beside else 0) * older
            diagonal.append(complex(self._comm.sum(np.vdot(x, image))))
            image -= diagonal[-1] * x
            beside.append(self._comm.norm(image))
            if not beside[-1] > 1e-6 * abs(diagonal[0]):
                break
            older, x = x, image * (1 / beside[-1])
        ritz = np.linalg.eigvalsh(np.diag(np.real(diagonal)) + np.diag(beside[:-1], -1))
        centre = complex((ritz[0] + ritz[-1]) / 2, np.mean(np.imag(diagonal)))
        return centre, max(_RITZ_MARGIN * (ritz[-1] - ritz[0]) / 2, 1e-6 * abs(centre), 1e-300)
