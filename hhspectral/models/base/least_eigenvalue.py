"""The least eigenvalue of a large Hermitian matrix with a unit diagonal, from products alone where that is quick.

Lanczos's k-th vector is p_k(A) times its random start, and has unit length. So the start holds at most 1/|p_k(x)| of
any eigenvector below x. Once that is far less than a random vector holds of every direction, there is none.
"""

import math

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ...backends.by_rows import own_draws
from .shared import SharedMatrix, comm_of
from .storage import Square

# The chance that an eigenvalue below half the estimate goes unseen.
_CHANCE = 1e-9
# This many products cost about as much as a factorisation.
_MOST_STEPS = 400
_STEPS_BETWEEN_CHECKS = 10
# An estimate nearer to zero than this is left to a factorisation, which tells its sign to the last digits.
_NEAR_ZERO = 1e-6


def least_by_lanczos(matrix: Square) -> float | None:
    """An upper bound that is either clearly negative, or within a factor 2. None if that would take too many steps."""
    size, comm, random = matrix.shape[0], comm_of(matrix), np.random.default_rng(0)
    times = matrix.multiplier() if isinstance(matrix, SharedMatrix) else matrix.__matmul__
    e_foldings = math.log(math.sqrt(size) / _CHANCE)
    first, last = comm.cuts(size)[comm.rank : comm.rank + 2].tolist()
    vector = own_draws(random.standard_normal, first, last, size)
    vector, earlier, diagonal, lengths = vector / comm.norm(vector), np.zeros(len(vector)), [], [0.0]
    for step in range(1, _MOST_STEPS + 1):
        image = times(vector)
        image -= lengths[-1] * earlier
        diagonal.append(comm.sum(np.vdot(vector, image).real))
        image -= diagonal[-1] * vector
        lengths.append(max(comm.norm(image), 1e-300))
        if step % _STEPS_BETWEEN_CHECKS == 0 or lengths[-1] < _NEAR_ZERO:
            roots = eigvalsh_tridiagonal(diagonal, lengths[1:-1]) if step > 1 else np.array(diagonal)
            least = float(roots[0])
            if least < _NEAR_ZERO:
                return least if least < -_NEAR_ZERO else None
            if np.log((roots - least / 2) / lengths[1:]).sum() > e_foldings:
                return least
            if _MOST_STEPS * math.sqrt(2 * least / roots[-1]) < e_foldings:  # at the rate of Chebyshev's polynomials
                return None
        image /= lengths[-1]
        earlier, vector = vector, image
    return None
