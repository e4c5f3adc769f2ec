"""From an invariant subspace of the rough map to one of the true map U, by Newton's method.

Let the orthonormal X have U X = X S + R, with S triangular. The step Z, orthogonal to X, solves

    P U Z − Z S = −R,        P = 1 − X Xᴴ.

The rough map stands in for U there. With its M = (P U P − shift)⁻¹, that is Z − M Z (S − shift) = −M R. All columns
are sought in one block Krylov space of M, since factors solve for a block far quicker than for its vectors in turn.

Integrating a period costs far more than a product with the sparse map. So the modes first converge on that map, and are
integrated once. They change so little after that, that the sparse map mostly serves for the change.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...backends import Communicator
from ...core.arrays import Array
from ...errors import ConvergenceError
from ...planning.costs import dense_eigenpairs
from ...stepping.periods.stepper import PeriodStepper
from .deflation import project_out
from .map_pencil import MapPencil

# The refinement fails after this many Newton steps.
_MOST_NEWTON_STEPS = 16
# It also fails where two steps in a row do not reduce the residual by this factor.
_LEAST_PROGRESS = 4
# That is no failure at this relative residual, to which the rounding errors of many modes may add up.
_ROUNDING = 1e-13
# The Krylov space of a Newton step has at most this many blocks.
_MOST_BLOCKS = 12
# Where few modes are wanted, it may go on to this many vectors.
_MOST_VECTORS = 150
# One more block seldom gains more digits than this.
_MOST_DIGITS_PER_BLOCK = 0.5
# A Newton step aims at this share of the residual that is to be reached.
_AIM = 0.1
# A Newton step is solved to a relative tolerance no tighter than this.
_FINEST_STEP_TOL = 1e-3
# Of a block's directions, those that are this much weaker than the strongest are dropped.
_DEPENDENT = 1e-7
# Safety factor on the integration error, which is measured as the difference between two runs of a random state.
_MARGIN = 5
# Safety factor on the sparse map's error, which is measured in the same way.
_MAP_MARGIN = 2
# The images are integrated once the residual is within this factor of the doubt about them.
_NEAR_DOUBT = 3
# A relative doubt below this is less than the integrator's own error.
_HARMLESS_DOUBT = 1e-12


@dataclass(frozen=True)
class Subspace:
    basis: Array  # orthonormal states, with shape (row, own site, u or v)
    triangle: Array  # the map in that basis
    residuals: Array  # of each of those states
    integration_error: float
    #: Whether it holds part of a group that is not quite degenerate.
    is_blurred: bool

    @staticmethod
    def joined(parts: list["Subspace"]) -> "Subspace":
        """Of different signs of frequency."""
        return Subspace(
            np.concatenate([each.basis for each in parts]),
            la.block_diag(*(each.triangle for each in parts)),
            np.concatenate([each.residuals for each in parts]),
            max(each.integration_error for each in parts),
            any(each.is_blurred for each in parts),
        )


class _NoProgress(Exception):
    pass


class _Rows(NamedTuple):
    """Orthonormal rows, and their images after a period."""

    basis: Array
    images: Array
    #: The part of each row whose image is only the sparse map's.
    unchecked: Array

    def mixed(self, mixing: Array) -> "_Rows":
        return _Rows(*(mixing @ each for each in self))


class Refinement:
    def __init__(self, pencil: MapPencil, rough: Array, distance: Callable[[Array], Array]) -> None:
        """The rows of ``rough`` span an invariant subspace of the ``pencil``'s factors.

        Those that are not wanted stay in the basis, unrefined, only so that the wanted ones do not mix with them."""
        self._pencil, self._rough, self._distance, self._comm = pencil, rough, distance, pencil.subdomain.comm
        self._rows = _Rows(rough, pencil.images(rough), rough)
        # The sparse map's error. It is known better once it has been seen on these modes.
        self._error, self._seen = pencil.map_error, pencil.least_error

    def distances(self) -> Array:
        """Of all the multipliers, in rising order."""
        return np.sort(self._distance(la.eigvals(self._projected(self._rows))))

    def approach(self, count: int, tie: float) -> bool:
        """Refine the ``count`` nearest modes, and any within ``tie`` of the last, on the sparse map, if it can."""
        try:
            self._rows = self._newton(count, tie, lambda _: _NEAR_DOUBT * self._pencil.least_error, None, is_hasty=True)
        except _NoProgress:
            return False
        return True

    def nearest(
        self, stepper: PeriodStepper, count: int, tie: float, goal_for: Callable[[Array], float], group_width: float
    ) -> Subspace:
        """The refined subspace of the ``count`` nearest multipliers, and of any within ``tie`` of the last.

        ``goal_for`` gives the residual to reach, from the wanted multipliers. Newton's method fails on part of a group
        that is not quite degenerate. If the last modes lie within ``group_width`` in distance, they then stay rough.
        """
        is_blurred = False
        if group_width:  # rows that stay rough need true images too
            self._rows = self._checked(self._rows, len(self._rough), stepper, 0.0)
        try:
            self._rows = self._newton(count, tie, goal_for, stepper, is_hasty=group_width > 0)
        except _NoProgress:
            distances = self.distances()
            is_blurred, nearer = True, int((distances < distances[count - 1] - group_width).sum())
            if nearer:
                self._rows = self._newton(nearer, tie, goal_for, stepper, is_hasty=False)
        rows, triangle, residuals = self._sorted(self._rows, count, tie)
        basis, images, states = rows.basis[: len(triangle)], rows.images[: len(triangle)], self._pencil.states
        error = max(self._integration_error(basis, images, stepper), self._doubt(rows, len(triangle)))
        return Subspace(states(basis), triangle, states(residuals), error, is_blurred)

    def _projected(self, rows: _Rows) -> Array:
        return self._comm.sum(rows.basis.conj() @ rows.images.T)

    def _sorted(self, rows: _Rows, count: int, tie: float) -> tuple[_Rows, Array, Array]:
        """With the wanted rows first; and the triangle and the residuals of those."""
        triangle, turn, wanted = _nearest_first(self._projected(rows), self._distance, count, tie)
        rows, triangle = rows.mixed(turn.T), triangle[:wanted, :wanted]
        return rows, triangle, rows.images[:wanted] - triangle.T @ rows.basis[:wanted]

    def _newton(
        self,
        count: int,
        tie: float,
        goal_for: Callable[[Array], float],
        stepper: PeriodStepper | None,
        *,
        is_hasty: bool,
    ) -> _Rows:
        """With no ``stepper``, on the sparse map alone. If it ``is_hasty``, one step that does harm ends it."""
        comm, rows, history = self._comm, self._rows, [np.inf, np.inf]
        for _ in range(_MOST_NEWTON_STEPS):
            rows, triangle, residuals = self._sorted(rows, count, tie)
            wanted, worst = len(triangle), max(map(comm.norm, residuals))
            goal, has_stalled = goal_for(triangle.diagonal()), not _LEAST_PROGRESS * worst < history[-2]
            is_done = worst <= goal or (has_stalled and worst <= _ROUNDING * abs(triangle).max())
            doubt, harmless = self._doubt(rows, wanted), max(goal, _HARMLESS_DOUBT * abs(triangle).max())
            if stepper and doubt > harmless and (is_done or worst < _NEAR_DOUBT * doubt):
                rows = self._checked(rows, wanted, stepper, harmless)
                continue
            if is_done:
                return rows
            if is_hasty and (has_stalled or worst > history[-1]):
                raise _NoProgress
            if has_stalled:
                break
            history.append(worst)
            tol = np.clip(_AIM * goal / worst, _FINEST_STEP_TOL, 0.1)
            steps = self._steps(triangle, residuals / worst, tol) * worst
            for each, change in zip(rows, (steps, self._pencil.images(steps), steps), strict=True):
                each[:wanted] += change
            rows = rows.mixed(la.inv(la.cholesky(comm.sum(rows.basis.conj() @ rows.basis.T))).T)
        raise ConvergenceError(f"the modes of the sparse map stalled at the residual {worst:.1e}")

    def _doubt(self, rows: _Rows, wanted: int) -> float:
        """The error that the sparse map leaves in the images of the ``wanted`` rows."""
        return _MAP_MARGIN * self._error * max(map(self._comm.norm, rows.unchecked[:wanted]))

    def _checked(self, rows: _Rows, wanted: int, stepper: PeriodStepper, harmless: float) -> _Rows:
        """Integrate those directions that leave more than a ``harmless`` doubt in the ``wanted`` rows."""
        pencil, comm = self._pencil, self._comm
        directions = orthonormal(rows.unchecked[:wanted], comm, harmless / (2 * _MAP_MARGIN * self._error))[0]
        pencil.meter.spend(len(directions) * pencil.meter.integrating)
        parts = project_out(unchecked := rows.unchecked.copy(), directions, comm)
        missing = pencil.advanced(directions, stepper.apply) - pencil.images(directions)
        self._error = self._seen = max([self._seen, *map(comm.norm, missing)])
        return _Rows(rows.basis, rows.images + parts @ missing, unchecked)

    def _steps(self, triangle: Array, residuals: Array, tol: float) -> Array:
        """The Z of one Newton step, as rows."""
        comm, moves = self._comm, triangle - self._pencil.shift * np.eye(len(triangle))
        space, loads = orthonormal(self._inverse(-residuals), comm)
        projected, allowed = np.zeros((len(space), 0), complex), tol * np.linalg.norm(loads, axis=1).max()
        dimension, due = comm.sum(space.shape[1]), 1
        for blocks in itertools.count(1):
            known, block = len(space), self._inverse(space[projected.shape[1] :], len(space))
            floor, parts = 1e-12 * comm.norm(block), sum(project_out(block, space, comm) for _ in range(2))
            block, new_parts = orthonormal(block, comm, floor)
            space, projected = np.vstack([space, block]), np.pad(projected, [(0, len(block)), (0, 0)])
            projected = np.hstack([projected, np.hstack([parts, new_parts]).T])
            is_last = not len(block) or (blocks >= _MOST_BLOCKS and known >= _MOST_VECTORS)
            # On a small network, the projected problem costs more than a block, so it is solved less often.
            if is_last or blocks >= due or known**2 < dimension:
                self._pencil.meter.spend(dense_eigenpairs(known, is_complex=True))
                weights, misfit = _galerkin(projected, moves, loads, self._pencil.error)
                if misfit <= allowed or is_last:
                    break
                due = blocks + math.ceil(math.log10(misfit / allowed) / _MOST_DIGITS_PER_BLOCK)
        return weights @ space[:known]

    def _inverse(self, block: Array, others: int = 0) -> Array:
        """M, for each row."""
        project_out(block := block.copy(), self._rough, self._comm)
        project_out(block := self._pencil.solved(block, len(self._rough) + others), self._rough, self._comm)
        return block

    def _integration_error(self, basis: Array, images: Array, stepper: PeriodStepper) -> float:
        weights = np.exp(2j * np.pi * np.random.default_rng(0).random((1, len(basis))))
        other = self._pencil.advanced(weights @ basis, stepper.finer().apply)
        difference = self._comm.norm(other - weights @ images) + stepper.left_out * self._comm.norm(other)
        return _MARGIN * difference / len(basis) ** 0.5


def orthonormal(block: Array, comm: Communicator, floor: float = 0.0) -> tuple[Array, Array]:
    """Rows that span the ``block``, but for directions weaker than ``floor``; and the block's rows in terms of them."""
    parts = np.eye(len(block), dtype=complex)
    for least in (floor, 0.0):  # the second pass mends the digits that the squares have lost
        squares, axes = np.linalg.eigh(comm.sum(block @ block.conj().T))
        kept = squares > max(_DEPENDENT**2 * squares.max(initial=0), least**2)
        lengths, axes = np.sqrt(squares[kept]), axes[:, kept]
        block, parts = (axes / lengths).conj().T @ block, parts @ (axes * lengths)
    return block, parts


def _galerkin(projected: Array, moves: Array, loads: Array, error: float) -> tuple[Array, float]:
    """The rows of Y in Y − H Y D = loads, for the ``projected`` H and the triangular D; and their largest misfit.

    A mode outside that is within the map's ``error`` of one inside is taken to be that far from it.
    """
    size = projected.shape[1]
    triangle, turn = la.schur(projected[:size], "complex")
    weights, floors = np.zeros((len(moves), size), complex), error * abs(triangle.diagonal())
    for n, load in enumerate(loads @ turn[: loads.shape[1]].conj()):
        matrix, pivots = -moves[n, n] * triangle, 1 - moves[n, n] * triangle.diagonal()
        np.fill_diagonal(matrix, np.where(abs(pivots) < floors, floors, pivots))
        weights[n] = la.solve_triangular(matrix, load + triangle @ (moves[:n, n] @ weights[:n]), check_finite=False)
    weights = weights @ turn.T
    return weights, float(np.linalg.norm(moves.T @ weights @ projected[size:].T, axis=1).max())


def _nearest_first(
    matrix: Array, distance: Callable[[Array], Array], count: int, tie: float
) -> tuple[Array, Array, int]:
    """A sorted Schur form, and how many of its leading values are wanted."""
    distances = np.append(np.sort(distance(la.eigvals(matrix))), np.inf)
    last = count - 1 + int(np.argmax(np.diff(distances)[count - 1 :] > tie))
    cut = (distances[last] + distances[last + 1]) / 2
    return la.schur(matrix, "complex", sort=lambda value: distance(value) < cut)
