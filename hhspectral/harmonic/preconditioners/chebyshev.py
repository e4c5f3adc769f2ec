"""A polynomial inverse of the coarse operator, for large lossy networks.

Divided by its slope in frequency, the coarse operator has the eigenvalues ε − ω − iγ: a segment at distance
γ from zero. Chebyshev iteration on it takes about bandwidth/γ products whatever the size of the network,
needs no inner products, and stores nothing but the matrix.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, Sparse
from ...core.resources import in_parallel
from ...kernels.sparse import chebyshev_step
from ...models.views.subdomain import Subdomain

#: With fewer sites than this, LU is quicker than the polynomial.
SMALLEST = 4000
#: Less loss needs more Chebyshev steps. Beyond this many, LU is quicker, provided that it fits in memory.
MOST_STEPS = 500
#: The limit on Chebyshev steps where the LU factors would not fit in memory.
MOST_STEPS_WITHOUT_LU = 20_000
# The relative residual that the polynomial is designed to leave.
_RESIDUAL = 0.02
# The length of the Lanczos run that estimates the ends of the spectrum.
_RITZ_STEPS = 24
# Ritz values lie inside the spectrum, so the segment between them is stretched by this factor.
_RITZ_MARGIN = 1.05


class ChebyshevInverse:
    """``slope`` holds one small block per site; ``rows`` are this rank's, with global columns."""

    def __init__(self, rows: Sparse, slope: Array, subdomain: Subdomain) -> None:
        self._comm, per_site = subdomain.comm, slope.shape[1]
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
        first, self._count = cuts[self._comm.rank], rows.shape[0]
        columns, ghosts, self._halo = self._comm.localise(cuts, rows.indices)
        self._length = self._count + ghosts
        # Single precision halves the traffic. The arithmetic is double, so the map is still linear.
        self._matrix = (rows.indptr.astype(np.int64), columns, values.astype(np.complex64))
        # Fixed by the global index, so that the polynomial does not depend on the number of ranks.
        self._probe = np.exp(2j * np.pi * (np.sin(np.arange(first, first + self._count) + 1.0) * 43758.5453))
        self._centre, self._radius = self._segment()
        ratio = self._centre / self._radius
        rate = abs(math.log(abs(ratio + cmath.sqrt(ratio - 1) * cmath.sqrt(ratio + 1))))
        self.steps = math.ceil(math.log(2 / _RESIDUAL) / max(rate, 1e-12))

    def __call__(self, b: Array) -> Array:
        per_site = self._scaling.shape[1]
        return self._iterate(np.einsum("sij,sj->si", self._scaling, b.reshape(-1, per_site)).ravel())

    def works(self) -> bool:
        """Whether the spectrum is as narrow as assumed. Uneven loss or an instability widens it."""
        with np.errstate(over="ignore", invalid="ignore"):
            residual = self._probe - self._product(self._iterate(self._probe))
            return self._comm.norm(residual) < 3 * _RESIDUAL * self._comm.norm(self._probe)

    def _iterate(self, b: Array) -> Array:
        older, x = np.zeros((2, self._length), complex)
        x[: self._count] = b / self._centre
        rho = self._radius / self._centre
        for _ in range(self.steps - 1):
            previous, rho = rho, 1 / (2 * self._centre / self._radius - rho)
            self._step(x, older, b, 2 * rho / self._radius, rho * previous)
            older, x = x, older
        return x[: self._count]

    def _step(self, x: Array, older: Array, b: Array, gain: complex, momentum: complex) -> None:
        if self._comm.size > 1:
            x[self._count :] = self._halo(x[: self._count])
        arguments = (*self._matrix, x, older, b, complex(gain), complex(momentum))
        in_parallel(lambda first, last: chebyshev_step(*arguments, first, last), self._count, 4 * len(self._matrix[1]))

    def _product(self, values: Array) -> Array:
        x, out = np.zeros((2, self._length), complex)
        x[: self._count] = values
        self._step(x, out, np.zeros(self._count, complex), -1, -1)
        return out[: self._count]

    def _segment(self) -> tuple[complex, float]:
        """The centre and half-length of the spectrum, from the Ritz values of a short Lanczos run."""
        diagonal, beside = list[complex](), list[float]()
        older, x = 0 * self._probe, self._probe / self._comm.norm(self._probe)
        for _ in range(_RITZ_STEPS):
            image = self._product(x) - (beside[-1] if beside else 0) * older
            diagonal.append(self._comm.sum(np.vdot(x, image)))
            image -= diagonal[-1] * x
            beside.append(self._comm.norm(image))
            if not beside[-1] > 1e-6 * abs(diagonal[0]):
                break
            older, x = x, image / beside[-1]
        ritz = np.linalg.eigvalsh(np.diag(np.real(diagonal)) + np.diag(beside[:-1], -1))
        centre = complex((ritz[0] + ritz[-1]) / 2, np.mean(np.imag(diagonal)))
        return centre, max(_RITZ_MARGIN * (ritz[-1] - ritz[0]) / 2, 1e-6 * abs(centre), 1e-300)


def polynomial_inverse(
    rows: Sparse, slope: Callable[[], Array], subdomain: Subdomain, *, lu_fits: bool
) -> ChebyshevInverse | None:
    """None where LU is the better choice, or the only one that works."""
    if subdomain.equation.size < SMALLEST:
        return None
    blocks = slope()
    if subdomain.comm.max(not (abs(blocks).max(axis=(1, 2)) > 0).all()):
        return None
    inverse = ChebyshevInverse(rows, blocks, subdomain)
    affordable = inverse.steps <= (MOST_STEPS if lu_fits else MOST_STEPS_WITHOUT_LU)
    return inverse if affordable and inverse.works() else None
