"""The modes of a periodic model at any wave vector k, which is the Bloch phase per lattice vector, in radians."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, fold
from ..core.resources import blas_threads, in_parallel, require_memory
from ..models.balance import balance
from ..models.cell import Cell
from ..models.network import Network
from .krein import Modes

_NUMBERS_AT_ONCE = 20_000


@dataclass(frozen=True)
class BlochModes:
    """The forward modes at each of some wave vectors, in order of level. Leading axes are those of k."""

    k: Array  # (..., direction)
    levels: Array  # (..., mode): Re ε, measured from the centre and folded
    growth: Array  # (..., mode): Im ε
    krein: Array  # (..., mode)
    shapes: Array  # (..., u and v, mode)
    errors: Array  # (..., mode)
    lowest: Array  # (..., mode): lower bounds on the growth
    fastest: Array  # (..., 3): the largest growth rate of all modes solved for, a lower bound on it, and an upper bound


class BlochProblem(ABC):
    #: A sample with the structure of the lattice, and the number of forward modes at each k.
    torus: Network
    count: int
    #: Whether the two signs of frequency keep apart, so that only the positive one is solved for.
    is_split = False
    #: For a reduced model, the frequency that its bands reach. Each k then costs too much for a search of the zone.
    covers: float | None = None

    def __init__(self, cell: Cell, accuracy: float) -> None:
        self.cell, self.accuracy, self.w = cell, accuracy, cell.w
        #: Levels are measured from here, so that the cut of the quasi-energy circle is w/2 away.
        self.centre = 0.0 if cell.centre is None else cell.centre
        if cell.centre is None:
            points = (8 if cell.dimension == 2 else 32) // (4 if self.covers else 1)
            self.centre = _opposite_widest_gap(self.modes(self.grid(points)).levels, self.w)

    @abstractmethod
    def _solve(self, k: Array) -> list[Array]:
        """The fields of ``BlochModes`` after k, for rows of wave vectors."""

    def _forward(self, modes: Modes) -> list[Array]:
        """As ``_solve``, from all the modes at each k, stacked."""
        energies, krein = modes.energies, modes.krein
        rates, levels = (
            np.where(np.isfinite(modes.errors), energies.imag, -np.inf),
            fold(energies.real - self.centre, self.w),
        )
        forward = np.lexsort((-energies.imag, -krein))[:, : self.count]
        chosen = np.take_along_axis(forward, np.argsort(np.take_along_axis(levels, forward, 1)), 1)
        levels, growth, krein, errors, lowest = (
            np.take_along_axis(each, chosen, 1) for each in (levels, energies.imag, krein, modes.errors, modes.lowest)
        )
        fastest = np.stack([rates, modes.lowest, modes.highest], axis=-1).max(axis=1)
        return [levels, growth, krein, np.take_along_axis(modes.shapes, chosen[:, None], 2), errors, lowest, fastest]

    def grid(self, points: int | tuple[int, ...], shift: float = 0.0) -> Array:
        """Shape (points, …, direction), over [0, 2π): the wave vectors of a torus of that many cells."""
        counts = np.broadcast_to(points, self.cell.dimension)
        return np.stack(np.meshgrid(*(2 * np.pi * (np.arange(n) + shift) / n for n in counts), indexing="ij"), axis=-1)

    def modes(self, k: Array) -> BlochModes:
        flat, size = k.reshape(-1, self.cell.dimension), self.cell.size
        job = f"The Bloch modes of {size} sites at {len(flat):,} wave vectors"
        require_memory(100.0 * len(flat) * size**2, job, "Use a coarser grid.")
        batch = max(1, _NUMBERS_AT_ONCE // size**2)

        def solve(first: int, last: int) -> list[list[Array]]:
            return [self._solve(flat[start : min(start + batch, last)]) for start in range(first, last, batch)]

        with blas_threads(1):
            parts = in_parallel(solve, len(flat), 100.0 * size**3 * len(flat) * (not self.covers))
        columns = map(np.concatenate, zip(*(each for part in parts for each in part), strict=True))
        return BlochModes(k, *(column.reshape(k.shape[:-1] + column.shape[1:]) for column in columns))


def _opposite_widest_gap(levels: Array, w: float) -> float:
    values = np.sort(levels.ravel())
    widths = np.diff(values, append=values[0] + w)
    return float(fold(values[np.argmax(widths)] + widths.max() / 2 + w / 2, w))


def cell_roots(cell: Cell) -> Array:
    """√Z of the sites of one cell, for the rates at which they really move."""
    balanced, sites = balance(cell.small_torus), np.arange(cell.size)
    return np.sqrt(balanced.network.impedance(sites) / (balanced.coordinate[sites] * balanced.equation[sites]))
