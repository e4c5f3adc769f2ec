"""(A − s)⁻¹ b for many shifts s, from one recurrence of three terms.

It gives A V = V T + β v eᵀ with a tridiagonal T. That holds to rounding however far V drifts from orthogonal, and so
does the residual of x = V (T − s)⁻¹ ‖b‖ e₁ that follows from it. No more than a few vectors are ever kept.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from ...backends.communicator import Communicator
from ...core import progress
from ...core.arrays import Array
from ..base.rounding import UNIT_ROUNDOFF

Product = Callable[[Array], Array]
#: From the residuals and the values bᴴx, for a load of unit length: which shifts are solved well enough.
Test = Callable[[Array, Array], Array]

# The shifts are tested once in this many steps.
_STEPS_PER_TEST = 8
# The two-sided recurrence ends where its left and right vectors are this near to orthogonal.
_BREAKDOWN = 1e-13
# Solutions are summed from this many vectors at a time.
_BLOCK = 64


class Lanczos:
    """Without an ``adjoint``, A is Hermitian. The vectors are real if the ``load`` is. Collective."""

    def __init__(self, product: Product, adjoint: Product | None, load: Array, comm: Communicator) -> None:
        self._product, self._adjoint, self._comm = product, adjoint, comm
        self.size = comm.norm(load)
        self._start, self._axpy = load / self.size, get_blas_funcs("axpy", (load,))
        #: Column j of T: above the diagonal, on it, and below it.
        self._columns: list[tuple[complex, complex, float]] = []
        self._watched: list[Array] = []

    @property
    def steps(self) -> int:
        return len(self._columns)

    def run(self, shifts: Array, is_solved: Test, most_steps: int, watched: Array) -> None:
        """Until all ``shifts`` pass the test. It keeps the entries of each vector at the places ``watched``."""
        # T − s is eliminated from the top, a row at each step. The solution grows by one direction, of known overlap.
        pivots, residuals, overlaps = np.ones((3, len(shifts)), complex)
        values, below = np.zeros(len(shifts), complex), 0.0
        for vector, (above, diagonal, new) in itertools.islice(self._recurrence(), most_steps):
            self._columns.append((above, diagonal, new))
            self._watched.append(vector[watched])
            pivots = diagonal - shifts - below * above / pivots
            overlaps *= (-above if self.steps > 1 else 1) / pivots
            values += residuals * overlaps
            residuals, below = -new * residuals / pivots, new
            if not self.steps % _STEPS_PER_TEST:
                progress.note("Lanczos step {}", self.steps)
                if is_solved(abs(residuals), values).all():
                    return

    def weights(self, shifts: Array) -> tuple[Array, Array, Array]:
        """The solutions in the basis, with shape (vector, shift); their residuals; and what rounding adds to those."""
        pivots, weights = np.empty((2, self.steps, len(shifts)), complex)
        residuals, below = np.full(len(shifts), self.size + 0j), 0.0
        for step, (above, diagonal, new) in enumerate(self._columns):
            pivots[step] = diagonal - shifts - (below * above / pivots[step - 1] if step else 0)
            weights[step] = residuals / pivots[step]
            residuals, below = -new * weights[step], new
        for step in range(self.steps - 2, -1, -1):
            weights[step] -= self._columns[step + 1][0] * weights[step + 1] / pivots[step]
        sizes = abs(np.array(self._columns)).sum(axis=1)
        rounding = 8 * UNIT_ROUNDOFF * np.linalg.norm(weights * (sizes + np.median(sizes))[:, None], axis=0)
        return weights, abs(residuals), rounding

    def watched(self, weights: Array) -> Array:
        """Shape (watched place, shift)."""
        return np.array(self._watched).T @ weights

    def solutions(self, weights: Array, kept: int) -> Array:
        """Shape (unknown, shift), for the first ``kept`` unknowns. The vectors are made again for this."""
        weights = np.ascontiguousarray(weights).view(self._start.dtype)
        total, block = np.zeros((kept, weights.shape[1]), weights.dtype), np.empty((_BLOCK, kept), weights.dtype)
        older, vector, gemm = self._start, self._start, get_blas_funcs("gemm", (block,))
        for step, (above, diagonal, below) in enumerate(self._columns):
            block[step % _BLOCK] = vector[:kept]
            if kept and ((count := step % _BLOCK + 1) == _BLOCK or step + 1 == self.steps):
                gemm(1, weights[step + 1 - count : step + 1].T, block[:count].T, 1, total.T, trans_b=1, overwrite_c=1)
            # The same operations as at first, since any other rounding would be amplified.
            image = self._less(self._less(self._product(vector), above, older), diagonal, vector)
            older, vector = vector, _scaled(image, below)
        return total.view(complex)

    def _recurrence(self) -> Iterator[tuple[Array, tuple[complex, complex, float]]]:
        comm, adjoint = self._comm, self._adjoint
        older = vector = older_left = left = self._start
        above, left_above, overlap = 0.0, 0.0, 1.0
        while True:
            image = self._less(self._product(vector), above, older)
            diagonal = comm.sum(np.vdot(left, image)) / overlap
            diagonal = diagonal if adjoint else diagonal.real
            below = comm.norm(image := self._less(image, diagonal, vector))
            yield vector, (above, diagonal, below)
            if not below > UNIT_ROUNDOFF * (abs(above) + abs(diagonal)):
                return
            older, vector = vector, _scaled(image, below)
            if not adjoint:
                left, above = vector, below
                continue
            image = self._less(self._less(adjoint(left), left_above, older_left), np.conj(diagonal), left)
            older_left, left = left, _scaled(image, left_below := comm.norm(image))
            earlier, overlap = overlap, comm.sum(np.vdot(left, vector))
            if not abs(overlap) > _BREAKDOWN:
                return
            above, left_above = left_below * overlap / earlier, np.conj(below * overlap / earlier)

    def _less(self, target: Array, factor: complex, vector: Array) -> Array:
        return self._axpy(vector, target, a=-factor) if len(target) else target


def _scaled(vector: Array, length: float) -> Array:
    parts = vector.view(float)
    parts *= 1 / (length or 1)
    return vector
