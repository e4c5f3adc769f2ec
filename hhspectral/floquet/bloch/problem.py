"""The modes of a periodic model at any wave vector k, which is the Bloch phase per lattice vector, in radians."""

import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import progress
from ...core.arrays import Array, fold
from ...core.resources import blas_threads, in_parallel, require_room
from ...models.kinds.cell import Cell
from ...models.kinds.network import Network
from ...models.views.balance import balance, slowest_rate
from ...stepping.implicit.dense_motion import DenseMotion
from ..base.krein import Modes
from ..base.verdict import relative_errors
from .series import MapSeries

# Wave vectors are solved in batches, whose size times the square of the cell's sites is about this.
_NUMBERS_AT_ONCE = 20_000
# Wave vectors are told apart to one part in this many of the zone.
_PLACES = 2**46
# The grid on which the sum of the levels is unwrapped is not refined once it has this many points.
_MOST_SUM_POINTS = 5000
# The wave vectors that can be afforded, in some seconds, by the dimension. A chain never needs many.
_MOST_POINTS = {1: 8000, 2: 200_000}
# In a larger cell they are fewer, so that their number times the square of its sites is below this.
_MOST_NUMBERS = 6_000_000
# But a proof that starts from a thinned grid may have as many as one from the usual grid.
_POINTS_OF_A_THINNED_GRID = 1024


@dataclass(frozen=True)
class BlochModes:
    """The forward modes at each of some wave vectors, in order of level. Leading axes are those of k.

    The forward modes are those of positive signature, and the faster growing of each pair with none.
    """

    k: Array  # (..., direction)
    levels: Array  # (..., mode): Re ε, measured from the centre and folded
    growth: Array  # (..., mode): Im ε
    krein: Array  # (..., mode)
    shapes: Array  # (..., u and v, mode)
    errors: Array  # (..., mode)
    lowest: Array  # (..., mode): lower bounds on the growth
    fastest: Array  # (..., 3): the largest growth rate of all modes solved for, a lower bound on it, and an upper bound

    def at(self, rows: slice | Array) -> "BlochModes":
        return BlochModes(*(each[rows] for each in vars(self).values()))

    @property
    def canonical(self) -> Array:
        """The shapes as q above p, in units of √Z. Coupled modes have only q."""
        u, v = np.split(self.shapes, 2, axis=-2)
        return np.concatenate([u + v, -1j * (u - v)], axis=-2)


class BlochProblem(ABC):
    #: A sample with the structure of the lattice, and the number of forward modes at each k.
    torus: Network
    count: int
    #: Whether the two signs of frequency keep apart, so that only the positive one is solved for.
    is_split = False
    #: For a reduced model, the frequency that its bands reach. Each k then costs too much for a search of the zone.
    covers: float | None = None
    #: Whether ``_solve`` takes the modes at −k from those at k, if it is given both.
    mirrors = False
    #: By how much the usual grids may be thinned, since the map has few Fourier terms and each k costs much.
    coarsening = 1
    #: Per site, the factor by which ``shapes`` lack their true size, where lopsided couplings were evened out.
    gauge: Array | float = 1.0
    #: The relative error that was asked of the levels.
    tol = 1e-6

    def __init__(self, cell: Cell, accuracy: float) -> None:
        self.cell, self.accuracy, self.w, self._sums = cell, accuracy, cell.w, np.zeros(0)
        #: The model's own w. If nothing is modulated, ``w`` is instead so high that it folds nothing.
        self.given_w = cell.w
        #: Levels are measured from here, so that the cut of the quasi-energy circle is w/2 away.
        self.centre = 0.0 if cell.centre is None else cell.centre
        if cell.centre is None:
            points = (8 if self.dimension == 2 else 32) // (8 if self.covers else self.coarsening)
            self.centre = _opposite_widest_gap(self.levels(self.grid(points).reshape(-1, self.dimension)), self.w)

    @property
    def dimension(self) -> int:
        return self.cell.dimension

    @property
    def fractions(self) -> Array:
        """Shape (site, direction): the sites' places in the cell, which tell a wave's periodic part from the rest."""
        return self.cell.positions @ np.linalg.pinv(self.cell.vectors)

    @property
    def affordable_points(self) -> int:
        most = min(_MOST_POINTS[self.dimension], _MOST_NUMBERS // self.cell.size**2)
        return max(most, _POINTS_OF_A_THINNED_GRID * (self.coarsening > 1))

    @cached_property
    def series(self) -> MapSeries | None:
        """None if the map has no Fourier series that converges."""
        return None

    def relative_errors(self, modes: BlochModes) -> Array:
        """Those of the levels, in the measure that ``tol`` limits. A long wave is held to the sites' own rates."""
        own = relative_errors(modes.levels + self.centre + 1j * modes.growth, modes.errors, self.torus)
        return np.minimum(own, modes.errors / slowest_rate(self.torus))

    def follow_round_the_circle(self, grid: BlochModes) -> "BlochProblem":
        """A copy whose bands keep their order across the cut of the quasi-energy circle, so levels may pass ±w/2.

        The sum of all levels is smooth, but for jumps of w where one crosses the cut. ``grid`` shows that sum.
        """
        sums = grid.levels.sum(axis=-1)
        steepest = max(abs(fold(sums - np.roll(sums, 1, axis), self.w)).max() for axis in range(sums.ndim))
        if steepest > self.w / 5 and sums.size < _MOST_SUM_POINTS:
            return self.follow_round_the_circle(self.modes(self.grid(tuple(2 * each for each in sums.shape))))
        for axis in range(sums.ndim):
            sums = np.unwrap(sums, axis=axis, period=self.w)
        other = copy.copy(self)
        other._sums = sums - self.w * np.round((sums - grid.levels.sum(axis=-1)).mean() / self.w)
        return other

    def turned(self, modes: int) -> "BlochProblem":
        """A copy with that many of the lowest modes raised by w. Call ``follow_round_the_circle`` first."""
        other = copy.copy(self)
        other._sums = self._sums + modes * self.w
        return other

    @abstractmethod
    def in_time(self, modes: BlochModes, count: int) -> Array:
        """Shape (…, time, q and p, mode): the modes at ``count`` instants of a period, in units of √Z."""

    @abstractmethod
    def _solve(self, k: Array) -> list[Array]:
        """The fields of ``BlochModes`` after k, for rows of wave vectors."""

    def _forward(self, modes: Modes) -> list[Array]:
        """Select the forward modes from all those at each k, stacked, and return the fields that ``_solve`` does."""
        energies, krein = modes.energies, modes.krein
        rates, levels = (
            np.where(np.isfinite(modes.errors), energies.imag, -np.inf),
            fold(energies.real - self.centre, self.w),
        )
        forward = np.lexsort((-energies.imag, -krein))[:, : self.count]
        rows, lowest = np.arange(len(levels))[:, None], modes.lowest
        chosen = forward[rows, np.argsort(levels[rows, forward])]
        fastest = np.array([rates, lowest, modes.highest]).max(axis=2).T
        levels, growth, krein, errors, lowest = (
            each[rows, chosen] for each in (levels, energies.imag, krein, modes.errors, lowest)
        )
        return [levels, growth, krein, modes.shapes[rows, :, chosen].swapaxes(1, 2), errors, lowest, fastest]

    def grid(self, points: int | tuple[int, ...], shift: float = 0.0) -> Array:
        """Shape (points, …, direction), over [0, 2π): the wave vectors of a torus of that many cells."""
        counts = np.broadcast_to(points, self.dimension)
        return np.stack(np.meshgrid(*(2 * np.pi * (np.arange(n) + shift) / n for n in counts), indexing="ij"), axis=-1)

    def modes(self, k: Array) -> BlochModes:
        flat = k.reshape(-1, self.dimension)
        things = f"wave vectors, each with the Bloch modes of {self.cell.size} sites,"
        require_room(len(flat), 100.0 * self.cell.size**2, things, "Use a coarser grid.")
        if self.mirrors and len(flat) > 1:  # k and −k must come into one batch
            _, groups, counts = np.unique(mirror_keys(flat)[0], return_inverse=True, return_counts=True)
            order = np.lexsort((groups, counts[groups] % 2))
            columns = [each[np.argsort(order)] for each in self._in_batches(self._solve, flat[order])]
        else:
            columns = self._in_batches(self._solve, flat)
        if self._sums.size:
            turns, order = self._round_the_circle(flat, columns[0])
            columns[:-1] = [
                np.take_along_axis(each, order[:, None] if each.ndim > 2 else order, -1) for each in columns[:-1]
            ]
            columns[0] += turns * self.w
        return BlochModes(k, *(column.reshape(k.shape[:-1] + column.shape[1:]) for column in columns))

    def levels(self, k: Array) -> Array:
        """Those of ``modes``, for rows of wave vectors. They may cost less without the rest."""
        (levels,) = self._in_batches(lambda part: [self._levels(part)], k)
        if not self._sums.size:
            return levels
        turns, order = self._round_the_circle(k, levels)
        return np.take_along_axis(levels, order, 1) + turns * self.w

    def _levels(self, k: Array) -> Array:
        return self._solve(k)[0]

    def _in_batches(self, solve: Callable[[Array], list[Array]], k: Array) -> list[Array]:
        batch = 2 * max(1, _NUMBERS_AT_ONCE // (2 * self.cell.size**2))

        def share(first: int, last: int) -> list[list[Array]]:
            progress.note("{:,} wave vectors", len(k))
            return [solve(k[start : min(start + batch, last)]) for start in range(first, last, batch)]

        with blas_threads(1):
            parts = [each for part in in_parallel(share, len(k), 100.0 * self.cell.size**3 * len(k)) for each in part]
        return parts[0] if len(parts) == 1 else [*map(np.concatenate, zip(*parts, strict=True))]

    def _round_the_circle(self, k: Array, levels: Array) -> tuple[Array, Array]:
        """How many w to add to each level, once they are in the order that is given second."""
        nearest = np.round(k / (2 * np.pi) * self._sums.shape).astype(int) % self._sums.shape
        lacking = np.round((self._sums[tuple(nearest.T)] - levels.sum(axis=1)) / self.w).astype(int)
        return np.divmod(np.arange(self.count) + lacking[:, None], self.count)


def mirror_keys(k: Array) -> tuple[Array, Array]:
    """For rows of wave vectors: a number that is the same for k and −k, and whether each is the second of those."""
    turns = np.round(k / (2 * np.pi) * _PLACES).astype(np.int64)
    keys = [(side * turns % _PLACES) @ np.array([1, 1j])[: k.shape[1]] for side in (1, -1)]
    is_second = keys[1] < keys[0]
    return np.where(is_second, keys[1], keys[0]), is_second


def _opposite_widest_gap(levels: Array, w: float) -> float:
    values = np.sort(levels.ravel())
    widths = np.diff(values, append=values[0] + w)
    return float(fold(values[np.argmax(widths)] + widths.max() / 2 + w / 2, w))


def cell_roots(cell: Cell) -> Array:
    """√Z of the sites of one cell, for the rates at which they really move."""
    balanced, sites = balance(cell.small_torus), np.arange(cell.size)
    return np.sqrt(balanced.network.impedance(sites) / (balanced.coordinate[sites] * balanced.equation[sites]))


def cell_gauge(cell: Cell) -> Array:
    balanced = balance(cell.small_torus)
    return np.sqrt(balanced.coordinate[: cell.size] / balanced.equation[: cell.size])


def dense_history(motion: DenseMotion, states: Array, count: int, accuracy: float) -> Array:
    """Shape (time, state, column), at ``count`` instants of a period from t = 0."""
    width, history, no_loads = (
        1.0 if motion.by_exponentials else motion.width(accuracy),
        [states + 0j],
        np.zeros((motion.size, 0)),
    )
    timeline, earlier = motion.timeline, None
    for first, last in itertools.pairwise(2 * np.pi * np.arange(count) / count):
        piece = tuple(np.searchsorted(timeline.starts, [first - 1e-12, last - 1e-12]))
        if timeline.highest_tone() or piece != earlier:  # within a constant piece, every interval is alike
            matrix, logarithm = motion.transfer(first, last, width, no_loads, 0.0)[0]
        earlier = piece
        history.append(matrix @ history[-1] * np.exp(logarithm - 1j * motion.carrier * motion.timeline.period / count))
    return np.array(history)
