"""Velocities from momenta."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.sparse.linalg import splu

from ...core.arrays import Array
from ...models.base.equation import MASS
from ...models.views.subdomain import Subdomain


class InverseMass:
    """M(t)⁻¹ on the own sites. It keeps the factors of the last ``kept`` phases. Collective."""

    def __init__(self, subdomain: Subdomain, *, kept: int) -> None:
        self._subdomain, self._equation = subdomain, subdomain.equation
        self._modulated = any(order == MASS and tone for order, tone in subdomain.rows.onsite)
        self._solver = lru_cache(kept)(self._factorise)

    def __call__(self, momenta: Array, periods: float) -> Array:
        solve = self._solver(round(periods % 1, 15) if self._modulated else 0.0)
        everywhere = self._subdomain.comm.concatenate(momenta)
        velocities = solve(everywhere.real) + (1j * solve(everywhere.imag) if np.iscomplexobj(momenta) else 0)
        return velocities[self._subdomain.first : self._subdomain.last]

    def _factorise(self, fraction: float) -> Callable[[Array], Array]:
        return splu(self._equation.matrix_at(MASS, fraction * self._equation.period).tocsc()).solve
