"""Velocities from momenta."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...core.arrays import Array, Sparse
from ...errors import ConvergenceError
from ...models.base.equation import MASS
from ...models.base.shared import Share
from ...models.views.subdomain import Subdomain

# Conjugate gradients stop once the residual has fallen by this factor, which leaves only rounding.
_SOLVED = 2e-16
# Even a mass matrix with a condition number of a million needs fewer iterations.
_MOST_ITERATIONS = 20_000


class InverseMass:
    """M(t)⁻¹ on the own sites. It keeps the solvers of the last ``kept`` phases. Collective."""

    def __init__(self, subdomain: Subdomain, *, kept: int) -> None:
        self._subdomain, self._equation = subdomain, subdomain.equation
        self._modulated = any(order == MASS and tone for order, tone in subdomain.rows.onsite)
        self._is_shared = Share.of(self._equation.size, subdomain.comm) is not None
        self._solver = lru_cache(1 if self._is_shared else kept)(
            self._iterating if self._is_shared else self._factorised
        )

    def __call__(self, momenta: Array, periods: float) -> Array:
        solve = self._solver(round(periods % 1, 15) if self._modulated else 0.0)
        if self._is_shared:
            return solve(momenta)
        everywhere = self._subdomain.comm.concatenate(momenta)
        velocities = solve(everywhere.real) + (1j * solve(everywhere.imag) if np.iscomplexobj(momenta) else 0)
        return velocities[self._subdomain.first : self._subdomain.last]

    def _factorised(self, fraction: float) -> Callable[[Array], Array]:
        return splu(self._equation.matrix_at(MASS, fraction * self._equation.period).tocsc()).solve

    def _iterating(self, fraction: float) -> Callable[[Array], Array]:
        """Scaled to a unit diagonal, a mass matrix is well conditioned however many sites it has."""
        subdomain, mass = self._subdomain, own_mass(self._subdomain, fraction)
        scale = mass.diagonal() ** -0.5
        unit = sp.csr_array(sp.diags_array(scale) @ mass @ sp.diags_array(subdomain.with_ghosts(scale)))

        def solve(momenta: Array) -> Array:
            columns = np.ascontiguousarray(momenta.reshape(len(scale), -1) * scale[:, None])
            solved = _conjugate_gradients(subdomain, unit, columns.view(float)).view(columns.dtype)
            return (solved * scale[:, None]).reshape(momenta.shape)

        return solve


def own_mass(subdomain: Subdomain, periods: float) -> Sparse:
    """The own rows of M(t), with the columns in local numbers."""
    rows, size = subdomain.rows, subdomain.equation.size
    turns = {
        tone: (2 if tone else 1) * np.exp(-2j * np.pi * tone * periods) for order, tone in rows.onsite if order == MASS
    }
    mass = sp.csr_array(sum((rows.matrix((MASS, tone), size) * turn).real for tone, turn in turns.items()))
    shape = subdomain.count, len(subdomain.known_sites)
    return sp.csr_array((mass.data, subdomain.local(mass.indices), mass.indptr), shape=shape)


def _conjugate_gradients(subdomain: Subdomain, matrix: Sparse, columns: Array) -> Array:
    def products(first: Array, second: Array) -> Array:
        return subdomain.comm.sum(np.einsum("sc,sc->c", first, second))

    sizes = subdomain.comm.max(abs(columns).max(axis=0))
    residual = columns / np.where(sizes > 0, sizes, 1)  # so that the squares can neither overflow nor vanish
    solved, direction, squares = np.zeros_like(residual), residual.copy(), products(residual, residual)
    enough = _SOLVED**2 * squares
    for _ in range(_MOST_ITERATIONS):
        if not (is_open := squares > enough).any():
            return solved * sizes
        image = matrix @ subdomain.with_ghosts(direction)
        step = is_open * squares / np.where(is_open, products(direction, image), 1)
        solved += step * direction
        residual -= step * image
        earlier, squares = squares, products(residual, residual)
        direction = residual + is_open * squares / np.where(is_open, earlier, 1) * direction
    raise ConvergenceError('the mass is too nearly singular for explicit steps on several ranks. Use method="implicit"')
