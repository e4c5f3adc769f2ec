"""Solving the harmonic equations on a basis, by GMRES.

In the basis's natural modes they are nearly diagonal. The preconditioner is exact on the *core*, those modes and
harmonics that are near a resonance. Elsewhere it keeps the diagonal, and the few directions in which dampers act.
"""

import bisect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ....backends.gmres import Gmres
from ....core.arrays import Array
from ....core.attempts import GaveUp
from ...base.rounding import GUARD
from ...base.window import Window
from .projected import Projected, times

# An unknown belongs to the core if its couplings are above this share of its own stiffness.
_STRONG = 0.5
# The core's factors may cost as much as this many products with the equations.
_CORE_PRODUCTS = 30
# A band's factors cost this times its length and squared width, where a full matrix's cost its size cubed.
_BAND_WORK = 6
_RESTART = 100
_MOST_ITERATIONS = 300
# One run of GMRES reduces its residual by no more than this, and is then repeated from the true residual.
_ONE_RUN = 1e-10
_MOST_RUNS = 3


class Solved(NamedTuple):
    y: Array
    #: A change in y of the size of the iteration's error.
    doubt: Array
    work: float


def step_work(shapes: int, forces: int, harmonics: int) -> float:
    """Of one step of GMRES."""
    return 1.5e5 + shapes * forces * harmonics * (120 + shapes / 3 + harmonics)


def _band_width(harmonics: Array, reach: int) -> int:
    """On each side of the diagonal, for unknowns in the order of their ``harmonics``."""
    return int((np.searchsorted(harmonics, harmonics + reach, "right") - np.arange(len(harmonics))).max(initial=1)) - 1


def _affordable(strong: Array, window: int, reach: int, work: float) -> tuple[Array, Array]:
    """The modes and harmonics of as many of the ``strong`` as that work can factorise, in the order of the latter."""

    def is_too_many(count: int) -> bool:
        return count * min(count**2, _BAND_WORK * _band_width(np.sort(strong[:count] % window), reach) ** 2) > work

    modes, harmonics = np.divmod(strong[: bisect.bisect(range(1, len(strong) + 1), False, key=is_too_many)], window)
    order = np.argsort(harmonics, kind="stable")
    return modes[order], harmonics[order]


class _CoreFactors:
    """The core couples only harmonics within ``reach`` of each other, and so is a band where it has many."""

    def __init__(self, block: Callable[[slice, slice], Array], harmonics: Array, reach: int) -> None:
        count, width = len(harmonics), _band_width(harmonics, reach)
        self._width = width if _BAND_WORK * width**2 < count**2 else None
        if self._width is None:
            self._factors, self._pivots = la.lu_factor(block(slice(0, count), slice(0, count)), check_finite=False)
            return
        band = np.zeros((3 * width + 1, count), complex, order="F")
        for each in np.unique(harmonics):
            top, left, right, bottom = np.searchsorted(harmonics, each + np.array([-reach, 0, 1, reach + 1])).tolist()
            rows, columns = np.ogrid[top:bottom, left:right]
            band[2 * width + rows - columns, columns] = block(slice(top, bottom), slice(left, right))
        self._factors, self._pivots, _ = la.lapack.zgbtrf(band, width, width, overwrite_ab=True)

    def solve(self, loads: Array) -> Array:
        if self._width is None:
            return la.lu_solve((self._factors, self._pivots), loads, check_finite=False)
        return la.lapack.zgbtrs(self._factors, self._width, self._width, loads, self._pivots)[0]


class _Preconditioner:
    def __init__(self, model: Projected, mixing: Array) -> None:
        self._dampers, own = model.dampers, mixing.diagonal(axis1=1, axis2=2)
        between = np.linalg.norm(mixing * (1 - np.eye(own.shape[1])), axis=1)
        stiffness = model.undamped_diagonals.T @ own + GUARD
        couplings = model.undamped_couplings.T @ abs(own) + model.row_sizes.T @ between
        strengths = (couplings / abs(stiffness)).ravel()
        product = 3.0 * model.rank * model.loads.size * own.shape[1] + 1e5
        strong, reach = np.argsort(-strengths)[: np.count_nonzero(strengths > _STRONG)], model.terms.bandwidth
        self._core = modes, harmonics = _affordable(strong, own.shape[1], reach, _CORE_PRODUCTS * product)
        compliance = 1 / stiffness
        compliance[modes, harmonics] = 0
        self._compliance = compliance[:, None, :]
        if self._dampers.size:
            # By Woodbury's formula, the dampers as the core feels them, once the other modes have given way.
            bare, dampers = np.tensordot(own.T, model.damper_strengths, 1), self._dampers
            yielding = (dampers.T * compliance.T[:, None, :]) @ dampers
            self._softened = np.linalg.solve(np.eye(dampers.shape[1]) + bare @ yielding, bare)
            pushes = np.einsum("ca,cab->cb", dampers[modes], (self._softened - bare)[harmonics])

        def block(rows: slice, columns: slice) -> Array:
            found = (
                GUARD * np.eye(rows.stop - rows.start, columns.stop - columns.start, rows.start - columns.start) + 0j
            )
            for matrix, weights in zip(model.matrices, mixing, strict=True):
                found += matrix[modes[rows]][:, modes[columns]] * weights.T[harmonics[rows]][:, harmonics[columns]]
            if self._dampers.size:
                found += (pushes[rows] @ dampers[modes[columns]].T) * (harmonics[rows, None] == harmonics[columns])
            return found

        self._factors = _CoreFactors(block, harmonics, reach) if len(modes) else None

    def __call__(self, residual: Array, out: Array) -> None:
        modes, harmonics = self._core
        np.multiply(residual, self._compliance, out=out)
        if self._factors:
            loads = residual - self._damper_forces(out) if self._dampers.size else residual
            out[modes, :, harmonics] = self._factors.solve(loads[modes, :, harmonics])
        if self._dampers.size:
            out -= self._compliance * self._damper_forces(out)

    def _damper_forces(self, y: Array) -> Array:
        forces = self._softened @ times(self._dampers.T, y).transpose(2, 0, 1)
        return times(self._dampers, forces.transpose(1, 2, 0))


class ProjectedSolver:
    """At one frequency, on one window, for all forces at once."""

    def __init__(self, model: Projected, frequency: float, window: Window) -> None:
        self.model, self.window, self._mixing = model, window, model.terms.mixing(frequency, window)
        self._precondition = _Preconditioner(model, self._mixing)

    def motions(self, y: Array) -> Array:
        """What each of the matrices acts on, with that as the first axis."""
        return (y.reshape(-1, len(self.window)) @ self._mixing).reshape(-1, *y.shape)

    def gains(self, y: Array) -> Array:
        """About how much each force's harmonics magnify a force of their own shape, as they do near a resonance."""
        self._precondition(y / np.maximum(np.linalg.norm(y, axis=0), 1e-300), moved := np.empty_like(y))
        return np.linalg.norm(moved, axis=0)

    def respond(self, guess: Array | None, tol: float) -> Solved:
        """To the network's loads."""
        loads = np.zeros((*self.model.loads.shape, len(self.window)), complex)
        loads[:, :, -self.window.low] = self.model.loads
        return self.solve(loads, guess, tol)

    def solve(self, loads: Array, guess: Array | None, tol: float) -> Solved:
        """To the relative error ``tol`` in energy for each force, or as near to it as rounding allows."""
        y = np.zeros_like(loads) if guess is None else guess.copy()
        gmres = Gmres(y.shape, self._apply, self._precondition, _RESTART)
        residual, doubt, gain, previous, steps = np.empty_like(y), np.empty_like(y), 1.0, np.inf, 0
        for run in range(_MOST_RUNS + 1):
            self._apply(y, residual)
            self._precondition(np.subtract(loads, residual, out=residual), doubt)
            error = np.linalg.norm(doubt) / gain
            goal = tol * np.linalg.norm(y + doubt, axis=(0, 2)).min()
            if (error <= goal and run) or not 0 < error < previous / 2 or run == _MOST_RUNS:
                break
            found = gmres(residual, min(max(0.3 * goal / error, _ONE_RUN), 0.1), _MOST_ITERATIONS)
            if found.iterations >= _MOST_ITERATIONS or not found.least_gain:
                raise GaveUp(
                    "the equations on the basis did not converge: the modulation is deep, or a resonance undamped"
                )
            y, gain, previous = y + found.x, min(gain, found.least_gain), error / min(found.least_gain / gain, 1)
            steps += found.iterations
        return Solved(y, doubt / gain, steps * step_work(*y.shape))

    def _apply(self, y: Array, out: Array) -> None:
        out[...] = self.model.forces(self.motions(y))
