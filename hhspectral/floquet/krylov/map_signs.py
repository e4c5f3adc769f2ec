"""Where a split map has no multipliers, so that a sign of frequency that is far from the target needs no factors.

A few of Arnoldi's steps from a random x give a polynomial p for which p(A) x is short. If yᴴ A = λ yᴴ with |y| = 1,
then |p(λ)| |yᴴ x| ≤ |p(A) x|, and yᴴ x is a standard normal number. So no λ lies where p is large, however far A is
from normal. The multipliers of v are the conjugates of those of u.
"""

import math

import numpy as np

from ...models.views.subdomain import Subdomain
from ...stepping.maps.sparse_map import SpreadMatrix
from .deflation import project_out

#: The places of the two signs of frequency in a state.
U, V = 0, 1

# The degree of the polynomial. Products with the map cost little beside its factors.
_STEPS = 24
# |yᴴ x| is taken to be above this. The chance that it is not is the square.
_LEAST_OVERLAP = 1e-5
# The steps end where the next vector is this short against its product, and so mostly rounding.
_EXHAUSTED = 1e-8
# Bisection finds a radius to this many bits.
_BITS = 12


class Exclusion:
    def __init__(self, matrix: SpreadMatrix, subdomain: Subdomain) -> None:
        comm = subdomain.comm
        vector = np.random.default_rng([7, subdomain.first]).normal(size=(subdomain.count, 2)) @ [1, 1j] / math.sqrt(2)
        basis, projected = np.empty((_STEPS, subdomain.count), complex), np.zeros((_STEPS + 1, _STEPS), complex)
        length = comm.norm(vector)
        self._log_bound = math.log(length / _LEAST_OVERLAP)
        for step in range(_STEPS):
            basis[step] = vector / length
            vector = matrix.times(basis[step, :, None])[:, 0]
            floor = _EXHAUSTED * comm.norm(vector) + 1e-300
            projected[: step + 1, step] = sum(project_out(vector, basis[: step + 1], comm) for _ in range(2))
            length = projected[step + 1, step] = max(comm.norm(vector), floor)
            self._log_bound += math.log(length)
            if length == floor:
                break
        self._roots = np.linalg.eigvals(projected[: step + 1, : step + 1])

    def clear_radius(self, point: complex, sign: int) -> float:
        """No multiplier of that sign is nearer to the ``point`` than this."""
        distances = abs(self._roots - (point.conjugate() if sign == V else point))
        radius, step = 0.0, distances.min()
        for _ in range(_BITS if step else 0):
            step /= 2
            radius += step * (np.log(distances - radius - step).sum() > self._log_bound)
        return float(radius)
