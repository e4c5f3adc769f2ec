"""Where a split map has no multipliers, so that a sign of frequency that is far from the target needs no factors.

A few of Arnoldi's steps from a random x give a polynomial p for which p(A) x is short. If yᴴ A = λ yᴴ with |y| = 1,
then |p(λ)| |yᴴ x| ≤ |p(A) x|, and yᴴ x is a standard normal number. So no λ lies where p is large, however far A is
from normal. More steps from p(A) x raise the degree. The multipliers of v are the conjugates of those of u.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...models.views.subdomain import Subdomain
from ...stepping.maps.sparse_map import SpreadMatrix
from .deflation import project_out

#: The places of the two signs of frequency in a state.
U, V = 0, 1

# The steps of one round. Products with the map cost little beside its factors.
_STEPS = 24
# Rounds are added only if, at the pace so far, this many in all would clear the radius that is sought.
_MOST_ROUNDS = 8
# |yᴴ x| is taken to be above this. The chance that it is not is the square.
_LEAST_OVERLAP = 1e-5
# The steps end where the next vector is this short against its product, and so mostly rounding.
_EXHAUSTED = 1e-8
# Bisection finds a radius to this many bits.
_BITS = 12


class Exclusion:
    def __init__(self, matrix: SpreadMatrix, subdomain: Subdomain) -> None:
        self._matrix, self._comm = matrix, subdomain.comm
        vector = np.random.default_rng([7, subdomain.first]).normal(size=(subdomain.count, 2)) @ [1, 1j] / math.sqrt(2)
        length = self._comm.norm(vector)
        self._vector, self._roots, self._rounds = vector / length, np.zeros(0, complex), 0
        self._log_bound = self._first_log_bound = math.log(length / _LEAST_OVERLAP)
        self._add_round()

    def clear_radius(self, point: complex, sign: int) -> float:
        """No multiplier of that sign is nearer to the ``point`` than this."""
        radius, step = 0.0, self._distances(point, sign).min()
        for _ in range(_BITS if step else 0):
            step /= 2
            radius += step * (self._excess(point, sign, radius + step) > 0)
        return float(radius)

    def sharpen(self, point: complex, radius: float, signs: tuple[int, ...] = (U, V)) -> None:
        """Raise the degree, if that is likely to clear the ``radius`` for one of the ``signs``."""
        while (excess := max(self._excess(point, sign, radius) for sign in signs)) <= 0:
            if (excess + self._first_log_bound) * _MOST_ROUNDS / self._rounds <= self._first_log_bound:
                return
            self._add_round()

    def _distances(self, point: complex, sign: int) -> Array:
        return abs(self._roots - (point.conjugate() if sign == V else point))

    def _excess(self, point: complex, sign: int, radius: float) -> float:
        """The logarithm of the least |p| within the ``radius``, over the most that it may be at a multiplier."""
        distances = self._distances(point, sign) - radius
        return float(np.log(distances).sum() - self._log_bound) if distances.min() > 0 else -math.inf

    def _add_round(self) -> None:
        comm, self._rounds = self._comm, self._rounds + 1
        basis, projected = np.empty((_STEPS, len(self._vector)), complex), np.zeros((_STEPS + 1, _STEPS), complex)
        for step in range(_STEPS):
            basis[step] = self._vector
            vector = self._matrix.times(basis[step, :, None])[:, 0]
            floor = _EXHAUSTED * comm.norm(vector) + 1e-300
            projected[: step + 1, step] = sum(project_out(vector, basis[: step + 1], comm) for _ in range(2))
            length = projected[step + 1, step] = max(comm.norm(vector), floor)
            self._vector, self._log_bound = vector / length, self._log_bound + math.log(length)
            if length == floor:
                self._rounds = _MOST_ROUNDS
                break
        self._roots = np.append(self._roots, np.linalg.eigvals(projected[: step + 1, : step + 1]))
