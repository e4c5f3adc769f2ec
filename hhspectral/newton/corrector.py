"""Newton's method on a plane across a path of solutions.

A reflection takes the plane's coordinates y to changes in the motion and in the parameter, so the equations stay
square, and regular at a fold. A plane of constant parameter is a special case.
"""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backends.base import Linearisation
from ..core.arrays import Array
from .balance import Problem
from .basis import Basis, Motion
from .jacobian import PATIENCE, Jacobians

#: The problem at each value of a parameter.
Family = Callable[[float], Problem]

# The limit on Newton steps in one correction.
_MOST_STEPS = 10
# The tolerance of the iterative linear solve in each Newton step.
_LINEAR_TOL = 1e-3
# The linear tolerance for ``first_step``, which needs only a digit or two.
_ROUGH_LINEAR_TOL = 0.03
# The finite-difference step for the derivative in the parameter, as a share of the parameter's scale.
_DIFFERENCE_STEP = 1e-6
# A step this small that does not shrink further is rounding.
_ROUNDING = 1e-7


class Failed(Exception):
    """Newton's method does not converge from here."""


@dataclass(frozen=True, eq=False)
class Place:
    """A motion and a parameter; or a direction in both."""

    motion: Motion
    parameter: float

    def on(self, basis: Basis) -> "Place":
        return Place(self.motion.on(basis), self.parameter)

    def plus(self, length: float, direction: "Place") -> "Place":
        basis = self.motion.basis | direction.motion.basis
        x = self.motion.on(basis).x + length * direction.motion.on(basis).x
        return Place(Motion(basis, x), self.parameter + length * direction.parameter)

    def times(self, factor: float) -> "Place":
        return Place(Motion(self.motion.basis, factor * self.motion.x), factor * self.parameter)


@dataclass(frozen=True)
class Scales:
    """The sizes of motion and of parameter that count as 1."""

    motion: float
    parameter: float


def relative_change(problem: Problem, change: Motion, motion: Motion, floor: float) -> float:
    """The largest share: of all the motion, of its changing part, and of the harmonic of each drive.

    Each is taken with the sites weighed by their masses, and without. A motion below ``floor`` is as good as none.
    """
    basis, driven = (
        motion.basis,
        [motion.basis.place(label) for label in problem.tones.drives if label in problem.loads],
    )
    changes, sizes = (problem.system.squares(each.x) for each in (change, motion))
    groups = np.ones((len(basis), 2 + len(driven)))
    groups[: basis.constants, 1], groups[:, 2:] = 0, np.arange(len(basis))[:, None] == driven
    least = np.maximum(1e-20 * sizes.sum(axis=1, keepdims=True), max(floor**2, 1e-300))
    return math.sqrt((changes @ groups / np.maximum(sizes @ groups, least)).max())


class Corrector:
    """On the plane through ``start`` that is normal to the unit vector ``normal``; by default, at a fixed parameter.

    ``inside`` is a value of the parameter towards which the family is known to be defined.
    """

    def __init__(
        self, family: Family, jacobians: Jacobians, start: Place, normal: Place | None, scales: Scales, inside: float
    ) -> None:
        self._family, self._jacobians, self._start, self._scales, self._inside = (
            family,
            jacobians,
            start,
            scales,
            inside,
        )
        self._basis, self._problem = start.motion.basis, family(start.parameter)
        self._comm, self._units = self._problem.system.comm, scales.motion / self._problem.system.scale[:, None]
        self._normal = None if normal is None else self._scaled(normal.motion.on(self._basis).x)
        self._lean = 1.0 if normal is None else normal.parameter / scales.parameter
        self._y, self._linear_tol = np.zeros((len(start.motion.x), 2 * len(self._basis))), _LINEAR_TOL
        self._linearisation: Linearisation | None = None
        #: The length of each step, and the relative error that is left.
        self.steps, self.error = list[float](), math.inf

    def solve(self, tol: float, reach: float = math.inf, contraction: float = 0.5) -> Place:
        """The first step must be within ``reach``, and the second shorter than that by ``contraction``."""
        self._tol, self._reach, self._contraction = tol, reach, contraction
        try:
            self._jacobians.backend.newton(self, self._y)
        except ZeroDivisionError:
            raise Failed from None
        if not self.error <= max(tol, _ROUNDING):
            raise Failed
        return self._at(self._y)

    def first_step(self) -> Place:
        """To a digit or two."""
        self._linear_tol = _ROUGH_LINEAR_TOL
        self._last_linearisation()
        return self.response(-self._latest[1].view(complex))

    def tangent(self, guess: Place) -> Place:
        """Of the path at the last Jacobian, on the side of the plane to which ``guess`` points."""
        self._last_linearisation()
        guess, slope = guess.on(self._basis), self._parameter_slope() if self._slope is None else self._slope
        misfit = slope.view(complex) * (guess.parameter / self._scales.parameter)
        return guess.plus(1.0, self.response(-misfit - self._jacobian.product(guess.motion.x)))

    def response(self, load: Array) -> Place:
        """The change within the plane that this force causes, by the last Jacobian."""
        try:
            y, iterations = self._jacobians.backend.solve_linearised(self._last_linearisation(), load.view(float))
        except ZeroDivisionError:
            raise Failed from None
        if not (self._jacobians.has_converged(iterations) and math.isfinite(self._comm.norm(y))):
            raise Failed
        return self._change(y)

    def residual(self, y: Array) -> Array:
        place = self._at(y)
        residual = self._family(place.parameter).on(self._basis).residual(place.motion.x).view(float)
        if not math.isfinite(self._comm.norm(residual)):
            raise Failed
        self._latest = place, residual
        return residual

    def linearise(self, y: Array) -> Linearisation:
        place, _ = self._linearised_at = self._latest
        jacobian = self._jacobian = self._jacobians.at(self._family(place.parameter).on(self._basis), place.motion.x)
        normal, self._slope = self._normal, None if self._normal is None else self._parameter_slope()
        pushed = None if self._slope is None else self._scaled(jacobian.inverse(self._slope.view(complex)))
        plane = weakref.proxy(self)  # a cycle would keep each Jacobian until the collector runs

        def operator(y: Array, out: Array) -> None:
            change = plane._change(y)
            out[...] = jacobian.product(change.motion.x).view(float)
            if plane._slope is not None:
                out += plane._slope * (change.parameter / plane._scales.parameter)

        def inverse(residual: Array, out: Array) -> None:
            out[...] = plane._scaled(jacobian.inverse(residual.view(complex)))
            if normal is not None and pushed is not None:
                moved = plane._dot(normal, out) / (plane._dot(normal, pushed) - plane._lean)
                out -= moved * (pushed + normal * math.copysign(1 / (1 + abs(plane._lean)), plane._lean))

        self._linearisation = Linearisation(
            None if jacobian.is_exact else operator, inverse, self._linear_tol, PATIENCE
        )
        return self._linearisation

    def is_finished(self, step: Array, iterations: int) -> bool:
        self.steps.append(length := self._comm.norm(step))
        if not (self._jacobians.has_converged(iterations) and length <= self._reach):
            return True
        self._y, change = self._y + step, self._change(step)
        size = relative_change(self._problem, change.motion, self._at(self._y).motion, 1e-9 * self._scales.motion)
        size = max(size, abs(change.parameter) / self._scales.parameter)
        shrinking = length / self.steps[-2] if len(self.steps) > 1 else 0.5
        self.error = size * min(max(2 * shrinking, 10 * _LINEAR_TOL * bool(iterations)), 1)
        is_slow = len(self.steps) > 1 and shrinking > (self._contraction if len(self.steps) == 2 else 0.5)
        return self.error <= self._tol or is_slow or len(self.steps) >= _MOST_STEPS or not length

    def _last_linearisation(self) -> Linearisation:
        if self._linearisation is not None:
            return self._linearisation
        self.residual(self._y)
        try:
            return self.linearise(self._y)
        except ZeroDivisionError:
            raise Failed from None

    def _parameter_slope(self) -> Array:
        if self._problem.slope:
            return self._problem.slope.on(self._basis).x.view(float) * self._scales.parameter
        place, residual = self._linearised_at
        step = max(_DIFFERENCE_STEP * self._scales.parameter, 1e-10 * abs(place.parameter))
        moved = place.parameter + math.copysign(step, self._inside - place.parameter)
        change = self._family(moved).on(self._basis).residual(place.motion.x).view(float) - residual
        return change * (self._scales.parameter / (moved - place.parameter))

    def _change(self, y: Array) -> Place:
        along = 0.0 if self._normal is None else self._dot(self._normal, y)
        x = y if self._normal is None else y - self._normal * (along / (1 + abs(self._lean)))
        parameter = -math.copysign(self._scales.parameter, self._lean) * along
        return Place(Motion(self._basis, x.view(complex) * self._units), parameter)

    def _at(self, y: Array) -> Place:
        return self._start.plus(1.0, self._change(y))

    def _scaled(self, x: Array) -> Array:
        return (x / self._units).view(float)

    def _dot(self, one: Array, other: Array) -> float:
        return float(self._comm.sum(np.vdot(one, other)))
