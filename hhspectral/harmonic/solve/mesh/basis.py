"""Real shapes, split between the ranks by rows, and the projections of a network's matrices on them.

Each shape is a deflection under F = K + σ C + σ² M, which is factorised once. They are orthonormal in its energy.
Two sets of random *sensors* are projected along with them, so that the size of a residual R costs no work on the mesh:
one measures F⁻¹R, and the other (σ² F⁻¹M) F⁻¹R, in which little is left of the modes that are too stiff to resonate.
"""

import numpy as np
import scipy.linalg as la

from ....backends.base import Backend
from ....backends.by_rows import own_draws, smallest
from ....core.arrays import Array
from ....core.attempts import GaveUp
from ....models.base.equation import MASS, STIFFNESS
from ....models.base.storage import Square, diagonal_like
from ....models.views.subdomain import Subdomain
from ...base.rounding import UNIT_ROUNDOFF
from .terms import OwnRows, RealTerms, own_part

#: In each set. Their estimate of a norm is too low by half about once in fifty times.
SENSORS = 8
# Directions that are weaker than this share of the strongest are left to a later residual.
_WEAKEST = 1e-2
# So is a direction of which the basis already holds all but this share, since the rest may be rounding.
_SPANNED = 1e-5
# Products with the shapes take this many sites at a time, so that their factors stay in the cache.
_CHUNK = 1024
_INDEFINITE = "the stiffness is not positive, or is lost in rounding"


class Basis:
    """``loads`` has shape (force, own site). ``shift`` is σ, and ``capacity`` the most shapes that it may hold."""

    def __init__(
        self, terms: RealTerms, subdomain: Subdomain, backend: Backend, loads: Array, shift: float, capacity: int
    ) -> None:
        self.terms, self.comm, self.shift, self.capacity, self.rank = terms, backend.comm, shift, capacity, 0
        #: The multiples of the matrices that make F.
        self.energy = terms.mean(STIFFNESS) + terms.inertia(shift)
        span, energy = (subdomain.first, subdomain.last, subdomain.equation.size), self._sum(self.energy)
        own = own_part(energy, self.comm)
        if not smallest(self.comm, diagonal := own.diagonal(subdomain.first)) > 0:
            raise GaveUp(_INDEFINITE)
        try:
            self._solve = backend.factorise(own, "mean_")
        except ZeroDivisionError:
            raise GaveUp(_INDEFINITE) from None
        self._energy, self._mass = OwnRows(energy, self.comm), OwnRows(terms.given[MASS, 0], self.comm)
        self._matrices = [OwnRows(each, self.comm) for each in terms.matrices]
        # All ranks draw the same numbers, so the answer does not depend on how many there are.
        random, roots = np.random.default_rng(7), np.sqrt(diagonal)
        sizes = UNIT_ROUNDOFF * roots * (OwnRows(abs(energy), self.comm) @ (1 / roots))
        rounding = sizes * np.exp(2j * np.pi * own_draws(random.random, *span))
        noise = own_draws(lambda count: random.normal(size=(count, SENSORS)), *span)
        self._diagonals = subdomain.scale**2, rounding.real, rounding.imag
        self._split(loads)
        self._chunks = [slice(first, first + _CHUNK) for first in range(0, subdomain.count, _CHUNK)]
        # Pages are only claimed when written to, so a small basis uses little of this.
        self._store = np.empty((2 * SENSORS + capacity, subdomain.count))
        #: About how many natural modes lie below σ.
        self.modes_below_shift = self._place_sensors(noise, subdomain.scale[:, None])
        #: Shape (matrix, sensor and then shape, shape). After the terms' matrices come the three diagonals: the weights
        #: of the sites in a norm, and the two parts of a random stiffness that stands for rounding.
        self.projected = np.zeros((len(self._matrices) + len(self._diagonals), 2 * SENSORS, 0))
        #: Shape (sensor and then shape, force).
        self.projected_loads = self._on_loads(self._store[: 2 * SENSORS])

    @property
    def shapes(self) -> Array:
        """As columns."""
        return self._store[2 * SENSORS :][: self.rank].T

    def projected_energy(self) -> Array:
        return np.tensordot(self.energy, self.projected[: len(self.energy)], 1)

    def residuals(self, forces: Array, motions: Array) -> Array:
        """Real parts of loads · ``forces`` − Σ_j matrices[j] · shapes · ``motions``[j], column by column."""
        total = self._loads @ (self._load_factors @ forces).real
        moved, motions = np.empty((len(motions), *total.shape)), np.hstack([*motions.real])
        for rows in self._chunks:
            moved[:, rows] = (self.shapes[rows] @ motions).reshape(-1, len(moved), total.shape[1]).swapaxes(0, 1)
        for matrix, motion in zip(self._matrices, moved, strict=True):
            total -= matrix @ motion
        return total

    def start(self, at_least: int) -> None:
        """With the deflection under each load."""
        deflections = self._solve(self._loads)
        sizes = np.sqrt(abs(self.comm.sum(np.einsum("sv,sv->v", deflections, self._loads))))
        self._fill(self._add(deflections / sizes, self._loads / sizes), at_least)

    def extend(self, forces: Array, at_least: int) -> int:
        """Add the deflections under ``forces``. Returns how many directions those had."""
        new = self._add(self._solve(forces), forces)
        self._fill(new, at_least)
        return new.shape[1]

    def _fill(self, new: Array, at_least: int) -> None:
        """A few shapes do not repay a new residual. Those that it would ask for next come mostly from their inertia."""
        goal = min(self.rank - new.shape[1] + at_least, self.capacity)
        while new.shape[1] and self.rank < goal:
            forces = self._mass @ new
            new = self._add(self._solve(forces), forces)

    def _add(self, vectors: Array, pushed: Array) -> Array:
        """Add and return what is new in the ``vectors``, as orthonormal columns. ``pushed`` is F times them."""
        whole = self.comm.sum(np.einsum("sv,sv->", vectors, pushed))
        overlaps = self.comm.sum(self.shapes.T @ pushed)
        # Galerkin's residual is orthogonal to the basis already, and the projections allow for a little overlap.
        if np.linalg.norm(overlaps) > _WEAKEST / 10 * (abs(whole) / vectors.shape[1]) ** 0.5:
            vectors = vectors - self.shapes @ np.linalg.solve(self.projected_energy()[2 * SENSORS :], overlaps)
            pushed = self._energy @ vectors
        gram = self.comm.sum(vectors.T @ pushed)
        if not np.isfinite(gram).all():
            raise GaveUp(_INDEFINITE)
        squares, axes = self.comm.on_rank(0, lambda: la.eigh(gram))
        least = max(_WEAKEST**2 * squares[-1], _SPANNED**2 * whole)
        if squares[0] < -least:
            raise GaveUp(_INDEFINITE)
        kept = np.flatnonzero(squares > least)[::-1][: self.capacity - self.rank]
        new = vectors @ (axes[:, kept] / np.sqrt(squares[kept]))
        del vectors, pushed
        if kept.size:
            self._project(new)
        return new

    def _project(self, new: Array) -> None:
        old, first, count = self.rank, 2 * SENSORS + self.rank, new.shape[1]
        self.rank += count
        known = self._store[: 2 * SENSORS + self.rank]
        known[first:] = new.T
        products, columns = [each @ new for each in self._matrices], np.zeros((len(known), len(self.projected) * count))
        for rows in self._chunks:
            parts = [each[rows] for each in products] + [each[rows, None] * new[rows] for each in self._diagonals]
            columns += known[:, rows] @ np.hstack(parts)
        self.projected = np.pad(self.projected, [(0, 0), (0, count), (0, count)])
        self.projected[:, :, old:] = self.comm.sum(columns).reshape(len(known), -1, count).swapaxes(0, 1)
        signs = np.array(self.terms.signs + [1] * len(self._diagonals))[:, None, None]
        self.projected[:, first:, :old] = signs * self.projected[:, 2 * SENSORS : first, old:].swapaxes(1, 2)
        self.projected_loads = np.concatenate([self.projected_loads, self._on_loads(new.T)])

    def _place_sensors(self, noise: Array, scale: Array) -> float:
        """Returns the trace of (σ² F⁻¹M)², by Hutchinson's estimate."""
        plain = self._solve(scale * noise) / np.sqrt(SENSORS)
        smooth = self._solve(self.shift**2 * (self._mass @ plain))
        self._store[:SENSORS], self._store[SENSORS : 2 * SENSORS] = plain.T, smooth.T
        return self.shift**2 * self.comm.sum(float(np.vdot(noise / scale, self._mass @ smooth))) / SENSORS**0.5

    def _split(self, loads: Array) -> None:
        """Into real columns, and the factors that make each load of them."""
        parts = np.concatenate([loads.real, loads.imag])
        used = self.comm.max(parts.any(axis=1)) > 0
        self._loads = np.ascontiguousarray(parts[used].T)
        self._load_factors = np.kron([[1], [1j]], np.eye(len(loads)))[used]

    def _on_loads(self, rows: Array) -> Array:
        return self.comm.sum(rows @ self._loads) @ self._load_factors

    def _sum(self, factors: Array) -> Square:
        parts = [factor * matrix for factor, matrix in zip(factors, self.terms.matrices, strict=True) if factor]
        return sum(parts, 0 * diagonal_like(self.terms.given[MASS, 0], self.terms.network.held_masses))
