"""The network of a Hofstadter lattice, built on demand so that each MPI rank makes only its own rows."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ..base.equation import DAMPING, MASS, STIFFNESS, Bonds, Rows
from ..kinds.coefficients import summed_at
from ..kinds.network import Network
from .parameters import LatticeParameters


class HofstadterNetwork(Network):
    """M = 1/ω̃,  C = 2γ/ω̃,  K(t) = ω̃ + 2L + 2V(t)."""

    well_scaled = True
    is_modulated = True

    def __init__(self, lattice: LatticeParameters) -> None:
        self._lattice, self._grid = lattice, lattice.layout()
        self.size = self._grid.size
        self.w = self._given_w = lattice.w
        self.symmetric_stiffness, self.gyration = True, None
        self.uniform_loss = lattice.gamma if lattice.loss == "uniform" or not lattice.gamma else None

    def reference_frequency(self, sites: Array) -> Array:
        return self._lattice.omega_tilde(*self._grid.places(sites))

    @property
    def least_reference_frequency(self) -> float:
        return self._lattice.lowest_frequency

    def with_lines_at(self, sites: Array, admittances: Array) -> Network:
        return _WithLines(self, sites, admittances)

    def impedance(self, sites: Array) -> Array:
        return np.ones(len(sites))

    def parameters(self) -> dict[str, Any]:
        self._reference = self.reference_frequency(np.arange(self.size))
        return super().parameters()

    def own_stiffness(self, sites: Array | None = None) -> dict[int, Array]:
        """By tone, each site's stiffness to the ground, not counting the springs to walls and missing sites."""
        return super().own_stiffness(sites) | {
            0: self.reference_frequency(np.arange(self.size) if sites is None else sites)
        }

    def rows(self, sites: Array) -> Rows:
        lattice = self._lattice
        x, y = self._grid.places(sites)
        frequency = lattice.omega_tilde(x, y)
        gamma = lattice.gamma * (frequency / lattice.omega0 if lattice.loss == "friction" else 1)
        tied, sides = zip(*(self.springs(x, y, axis, step) for axis in (0, 1) for step in (-1, 1)), strict=True)
        springs = Bonds(*(np.concatenate(part) for part in zip(*sides, strict=True)))
        onsite = {
            (MASS, 0): 1 / frequency,
            (DAMPING, 0): 2 * gamma / frequency,
            (STIFFNESS, 0): frequency + sum(tied),
            (STIFFNESS, 1): lattice.V * np.exp(-1j * lattice.phase(x, y)),
        }
        if big_step := lattice.s - 1:
            second = big_step * onsite[STIFFNESS, 1].conj()
            onsite[STIFFNESS, big_step] = onsite.get((STIFFNESS, big_step), 0) + second
        return Rows(sites, onsite, {(STIFFNESS, 0): springs})

    def springs(self, x: Array, y: Array, axis: int, step: int) -> tuple[Array, Bonds]:
        """What the springs on one side of the sites add to the diagonal of 2L, and to the rest of it.

        A spring to a wall or to a missing site adds only to the diagonal.
        """
        lattice, other = self._lattice, [x, y]
        length, moved = (lattice.nx, lattice.ny)[axis], other[axis] + step
        inside = ((moved >= 0) & (moved < length)) | lattice.periodic[axis]
        other[axis] = moved % length
        spring = np.full(len(x), 2 * (lattice.Omega_x, lattice.Omega_y)[axis])
        if (factors := lattice.fault("coupling_factors")) is not None:
            spring *= factors[axis, x, y] if step > 0 else np.where(inside, factors[axis, other[0], other[1]], 1)
        column = self._grid.numbers_at(*other)
        row = np.flatnonzero(inside & (column >= 0))
        return spring, Bonds(row, column[row], -spring[row])


class _WithLines(Network):
    """A lattice with the damping of a few ports. Its rows too are built on demand."""

    is_modulated = True

    def __init__(self, lattice: HofstadterNetwork, sites: Array, admittances: Array) -> None:
        self._lattice, self._lines = lattice, (sites, admittances)
        self.size, self.w, self._given_w = lattice.size, lattice.w, lattice.w

    def reference_frequency(self, sites: Array) -> Array:
        return self._lattice.reference_frequency(sites)

    def parameters(self) -> dict[str, Any]:
        self._reference = self.reference_frequency(np.arange(self.size))
        return super().parameters()

    def rows(self, sites: Array) -> Rows:
        rows = self._lattice.rows(sites)
        rows.onsite[DAMPING, 0] = rows.onsite[DAMPING, 0] + summed_at(sites, *self._lines)
        return rows
