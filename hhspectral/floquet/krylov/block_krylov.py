"""Arnoldi's method on several vectors at once, with a bound on what it has not yet seen.

A block of b random vectors holds up to b copies of a repeated eigenvalue. Of any other eigenvector that the basis has
missed, the block holds no more than the residual of the linear system that is shifted by its eigenvalue. Where that
residual is far less than a random block holds of every direction, no eigenvalue hides.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...backends.communicator import Communicator
from ...core import progress
from ...core.arrays import Array
from ...core.resources import require_memory
from ...models.views.own_rows import OwnRows

#: Three vectors show that a pair of equal eigenvalues, which is the usual case, has no third.
NARROWEST_BLOCK = 3
#: An eigenvalue this many times smaller than the largest is lost in that one's rounding, until it is set aside.
LOPSIDED = 1e5
#: An eigenvalue's *blur* is this many acceptable residuals. Within it, a run cannot tell the eigenvalue from another.
BLUR = 100
#: Eigenvalues within this many blurs of each other may pass for copies of one.
ALIKE = 10
# Each random vector holds less than this share of its usual part of a given direction with about that chance.
_UNLIKELY = 1e-3
# Directions with less than this share of the largest square are lost in the rounding of a Gram matrix.
_FINEST_SQUARE = 1e-14
# A block whose squares are within this share of each other is made orthonormal in one round.
_EVEN_BLOCK = 1e-3
# A run ends where a vector's motion without mass is this many times its motion with mass, whose digits it would take.
_MOST_MASSLESS = 1e4
# Each round of orthogonalisation recovers seven more digits of a block whose vectors are nearly parallel.
_MOST_ROUNDS = 5
# Where the bound is tried: beyond the last Ritz value that is still open, in units of the largest such one.
_TRIAL_STEPS = np.concatenate([np.geomspace(1e-7, 0.005, 16), np.geomspace(0.01, 10, 28), np.geomspace(20, 1e10, 16)])
# Off the real line, it is tried in so many even directions, and in those of so many of the largest open Ritz values.
_EVEN_DIRECTIONS = 16
_OWN_DIRECTIONS = 8
# After so many steps a nearer shift is quicker, unless eigenvalues keep converging: each earns a few more vectors.
_PATIENT_STEPS = 40
_VECTORS_PER_EIGENVALUE = 4
# No basis is larger than this, unless its blocks are so wide that it would have fewer steps than that.
_MOST_VECTORS = 600
_FEWEST_STEPS = 10
_WIDEST_FIRST_BLOCK = 8


def first_width(count: float) -> int:
    """Of the block that seeks so many eigenvalues."""
    return min(max(int(count / 8), NARROWEST_BLOCK), _WIDEST_FIRST_BLOCK)


def overlaps(left: Array, right: Array, comm: Communicator) -> Array:
    """leftᴴ · right, over all ranks."""
    return comm.sum((left.T @ right.conj()).conj())


@dataclass(frozen=True)
class Ritz:
    """The eigenpairs of the projected operator. Those of a Hermitian one are in rising order."""

    values: Array
    mixing: Array
    #: Column j has the residual of pair j, on the next block.
    leaks: Array
    #: Column j has the parts along vector j of the random vectors, over what those usually hold of a unit vector.
    starts: Array

    @property
    def residuals(self) -> Array:
        return np.linalg.norm(self.leaks, axis=0)

    @property
    def conditions(self) -> Array:
        """About the lengths of the left eigenvectors."""
        return np.maximum(np.sqrt(np.mean(abs(self.starts) ** 2, axis=0)), 1)

    @property
    def are_strays(self) -> Array:
        """Which owe next to nothing to the random block: rounding brings in further copies of a repeated eigenvalue."""
        return np.linalg.norm(self.starts, axis=0) < _UNLIKELY / len(self.values)

    @property
    def least(self) -> float:
        """Smaller eigenvalues than this cannot be resolved in this run."""
        return float(abs(self.values).max()) / LOPSIDED

    def is_drowned(self, is_done: Array) -> bool:
        """Whether all that can be resolved ``is_done``."""
        return bool(abs(self.values[~(is_done | self.are_strays)]).max(initial=0) < self.least)

    def clear_from(self, is_open: Array, sign: int | None = None) -> float:
        """From which size on the eigenvalues, or the real ones of that ``sign``, are all among those not open."""
        if not is_open.any():
            return self.least
        values = self.values[is_open]
        sizes, directions = abs(values), np.array([sign or 1])
        edge = max((sign * values).max(), 0) if sign else sizes.max()
        if not sign:
            even = np.arange(_EVEN_DIRECTIONS) * 2 * np.pi / _EVEN_DIRECTIONS
            directions = np.exp(1j * np.append(even, np.angle(values[np.argsort(sizes)[-_OWN_DIRECTIONS:]])))
        terms = np.einsum("rj,sj->jrs", self.leaks[:, is_open], self.starts[:NARROWEST_BLOCK, is_open])
        trials = edge + sizes.max() * _TRIAL_STEPS
        held = 1 / (np.outer(trials, directions)[..., None] - values) @ terms.reshape(len(values), -1)
        may_hide = ~(np.linalg.norm(held, axis=2).max(axis=1) < _UNLIKELY)
        return max(float(np.append(trials, np.inf)[np.flatnonzero(may_hide).max(initial=-1) + 1]), self.least)


class BlockKrylov:
    def __init__(
        self,
        solve: Callable[[Array], Array],
        known: Array,
        start: Array,
        comm: Communicator,
        mass: OwnRows | None = None,
    ) -> None:
        """For x ↦ ``solve``(M x), with the ``known`` columns projected out. ``start`` has normal random entries.

        Give the ``mass`` M only if the operator is Hermitian under it.
        """
        self._solve, self._mass, self._comm, self._known = solve, mass, comm, known
        self._dimension, width = comm.sum(len(start)), start.shape[1]
        self._most = self._affordable(width)
        self._basis = np.empty((len(start), self._most + 2 * width), known.dtype, order="F")
        self._projected = np.zeros((self._basis.shape[1],) * 2, known.dtype)
        own = np.ones((1, 1)) if mass is None else mass.diagonal().real[:, None]
        self._has_mass, self._roots = None if own.all() else own > 0, np.sqrt(own)
        #: How many vectors have known images, and how many are in the next block.
        self.size, self.width = 0, 0
        self._append(start.astype(known.dtype) / np.sqrt(np.where(own > 0, own, 1)))
        self._first_width = self.width

    def growing(self, factor: float) -> Iterator[Ritz]:
        """The Ritz pairs whenever the basis has grown by that ``factor``, until it is full or spans all there is."""
        while self.width and self.size < self._most:
            goal = max(factor * self.size, 2 * self._first_width)
            while self.width and self.size < min(goal, self._most):
                self._step()
            yield self._ritz()

    def is_tired(self, converged: int) -> bool:
        return self.size >= min(_PATIENT_STEPS * self._first_width + _VECTORS_PER_EIGENVALUE * converged, self._most)

    @property
    def projected(self) -> Array:
        return self._projected[: self.size, : self.size]

    def vectors(self, mixing: Array) -> Array:
        return self._basis[:, : self.size] @ mixing

    def _affordable(self, width: int) -> int:
        most, each = max(_MOST_VECTORS, _FEWEST_STEPS * width), self._known.itemsize * self._dimension / self._comm.size
        if each * most < 1e8:
            return most
        room, needed = self._comm.memory_per_rank(), each * (2 * _FEWEST_STEPS * width + 2 * self._known.shape[1])
        require_memory(needed, "A search for so many modes", "Ask for fewer.", available=room)
        return int(min(most, room / each / 2))

    def _step(self) -> None:
        image, last = self._solve(self._weighed), slice(self.size, self.size + self.width)
        self.size = last.stop
        self._projected[: self.size, last] = self._append(image.copy())
        self._projected[self.size : self.size + self.width, last] = overlaps(self._weighed, image, self._comm)
        if self._mass is not None:
            newest = self._basis[:, self.size : self.size + min(self.width, 1)]
            self._most = self.size if self._comm.norm(self._roots * newest) > _MOST_MASSLESS else self._most
        progress.note("eigenvalue step {}", self.size)

    def _ritz(self) -> Ritz:
        square, first = self.projected, self._first_width
        if self._mass is None:
            values, mixing = np.linalg.eig(square)
            starts = np.linalg.solve(mixing, np.eye(self.size, first)).T
        else:
            values, mixing = np.linalg.eigh((square + square.conj().T) / 2)
            starts = mixing[:first].conj()
        leaks = self._projected[self.size : self.size + self.width, : self.size] @ mixing
        return Ritz(values, mixing, leaks, starts * self._dimension**0.5)

    def _weigh(self, block: Array) -> Array:
        return block if self._mass is None else self._mass @ block

    def _append(self, block: Array) -> Array:
        """Make the next block from what is new in these vectors. Returns their parts along the basis."""
        basis, comm = self._basis[:, : self.size], self._comm
        if self._has_mass is not None:  # nothing would keep the other entries from growing
            block *= self._has_mass
        # Most of an image lies along the last two blocks. Once that is gone, one sweep over the basis is often enough.
        recent = slice(max(self.size - 2 * block.shape[1], 0), self.size)
        parts = np.zeros((self.size, block.shape[1]), block.dtype)
        parts[recent] = overlaps(basis[:, recent], self._weigh(block), comm)
        block -= basis[:, recent] @ parts[recent]
        weighed = self._weigh(block)
        for turn in range(_MOST_ROUNDS):
            removed = [overlaps(each, weighed, comm) for each in (basis, self._known)]
            parts += removed[0] * (turn == 0)
            block -= basis @ removed[0]
            if self._known.shape[1]:
                block -= self._known @ removed[1]
            weighed = self._weigh(block)
            squares, axes = np.linalg.eigh(overlaps(block, weighed, comm))
            is_clean = squares[0] > max(np.linalg.norm(np.vstack(removed)) ** 2, _EVEN_BLOCK * squares[-1], 1e-300)
            scaled = axes / np.sqrt(np.maximum(squares, max(_FINEST_SQUARE * squares[-1], 1e-300)))
            if turn == _MOST_ROUNDS - 1 and not is_clean:  # there is no room left for the others
                scaled = scaled[:, squares > 0.25]
            block, weighed = block @ scaled, weighed @ scaled
            if is_clean:
                break
        self.width, self._weighed = block.shape[1], weighed
        self._basis[:, self.size : self.size + self.width] = block
        return parts
