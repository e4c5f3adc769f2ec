"""A window of harmonics that is widened until it is shown to be enough.

The window's bound assumes that no response exceeds that of a plain damped resonance. Where that is in doubt, and
wherever it is cheap, a solve on a wider window confirms the result.
"""

import copy
import dataclasses
import math
from typing import cast

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...errors import ConvergenceError, TooLargeError
from ...models.views.force import Force
from ..base.readouts import Readout
from ..base.window import Envelope, Window
from ..base.zero_sideband import SIDES, limit_error, limit_from
from ..direct.multiports import MultiportSolver
from .on_window import TAIL_WEIGHT, Harmonics, WindowSolver
from .response import ResponseProblem

MOST_WIDENINGS = 30
# The share of the tolerance that is allowed for the dropped harmonics.
_TRUNCATION_SHARE = 0.7
# The share of the tolerance that is allowed for the linear solve.
_ITERATION_SHARE = 0.3
# A solve that confirms another aims at this share of the other's truncation error.
_CONFIRMING_SHARE = 1e-2
# The tolerance of an iteration is never tightened below this.
_FINEST_ITERATION = 1e-14
# The most rough solves that are made to find a first window.
_MOST_ROUGH_SOLVES = 3
# The two sides of a limit really differ if they do so by this many times their rounding.
_BEYOND_ROUNDING = 30


def respond(
    problem: ResponseProblem, forces: list[Force], frequencies: Array, readout: Readout, tol: float
) -> Harmonics:
    """Solve at one frequency; or at several nearby ones if the problem ``is_banded``, and none ``hits_zero``."""
    if problem.network.multiports:
        cast(MultiportSolver, problem.banded).require_data(frequencies)
    lowest, highest = float(frequencies.min()), float(frequencies.max())
    envelope = problem.envelope((highest + lowest) / 2, (highest - lowest) / 2)
    tried = []
    for limit in problem.limit_steps(frequencies[0]) if problem.hits_zero(frequencies[:1])[0] else [(0.0, False)]:
        search = _WindowSearch(problem, forces, frequencies, readout, envelope, tol, *limit)
        tried.append(found := search.on_fixed(problem.fixed_window) if problem.fixed_window else search.converged())
        if search.has_met_a_pole or found.solve_error.max() <= tol:
            return found
    return min(tried, key=lambda each: each.solve_error.max())


class _WindowSearch:
    """With a ``step``, it takes the limit from the frequencies that far to the sides of its only one."""

    def __init__(
        self,
        problem: ResponseProblem,
        forces: list[Force],
        frequencies: Array,
        readout: Readout,
        envelope: Envelope,
        tol: float,
        step: float,
        is_fine: bool,
    ) -> None:
        self._problem, self._forces, self._frequencies, self._readout = problem, forces, frequencies, readout
        self._envelope, self._tol, self._allowed = envelope, tol, _TRUNCATION_SHARE * tol / TAIL_WEIGHT
        self._step, self._is_fine, self.has_met_a_pole = step, is_fine, False
        self._solver = WindowSolver(problem, forces, readout, envelope, tol, self._is_fine)
        self._accuracy = _ITERATION_SHARE * tol / self._solver.spread
        if self._is_fine and abs(math.remainder(frequencies[0], problem.network.w)) > step / 2:
            self._step = 0.0  # the tree resolves the frequency itself

    def converged(self, start: Harmonics | None = None) -> Harmonics:
        problem, allowed = self._problem, _TRUNCATION_SHARE * self._tol
        found = start or self._solve(*self._first_guess())
        for _ in range(MOST_WIDENINGS):
            window, sizes = found.window, found.sizes.max(axis=(1, 2))
            if found.truncation.max() > allowed or self._envelope.may_hide_a_resonance(window, sizes, self._allowed):
                found = self._solve(self._envelope.widened(window, sizes, self._allowed / 2), found)
                continue
            if not (reach := problem.subdomain.bandwidth) or problem.trusts_the_bound(found.bounded):
                return found
            wider = self._envelope.widened(window, sizes, _CONFIRMING_SHARE * self._allowed)
            narrow, found = found, self._unbounded(wider | Window(window.low - reach, window.high + reach), found)
            if (change := self._difference(narrow, found)).max() <= allowed:
                found.truncation = change
                return found
            found.truncation = self._solver.truncation(found)
            noise = 3 * (found.solve_error + np.where(np.isfinite(narrow.solve_error), narrow.solve_error, 0))
            if (change <= allowed + noise).all():  # the wider one is better still
                return dataclasses.replace(found, truncation=np.minimum(change, np.maximum(allowed, found.truncation)))
        raise ConvergenceError(
            f"the harmonics have not died out by {found.window} (truncation {found.truncation.max():.1e}, "
            f"tol {self._tol:g}). Add loss, raise tol, or set harmonics= yourself"
        )

    def _first_guess(self) -> tuple[Window, Harmonics | None]:
        """A window that follows the solution is found by rough solves, each of which reaches all its harmonics."""
        window, rough = self._envelope.for_drive(self._allowed / 2), None
        if self._problem.follows_the_solution and self._problem.system.preconditioner == "mean":
            scout = copy.copy(self)
            scout._tol, scout._accuracy = 1.0, _ITERATION_SHARE / self._solver.spread
            scout._solver = dataclasses.replace(self._solver, tol=1.0)
            for _ in range(_MOST_ROUGH_SOLVES):
                rough = scout._solve(window, rough)
                window = self._envelope.widened(window, rough.sizes.max(axis=(1, 2)), self._allowed)
                if window == rough.window:
                    break
        return window, rough

    def on_fixed(self, window: Window) -> Harmonics:
        found = self._solve(window, None)
        problem = self._problem
        if problem.follows_the_solution and found.truncation.max() > self._tol:
            # The reference solve need only be much more accurate than this window, not reach the user's tol.
            self._tol = min(float(found.truncation.max()), 1.0) * _CONFIRMING_SHARE
            self._allowed = _TRUNCATION_SHARE * self._tol / TAIL_WEIGHT
        elif problem.trusts_the_bound(found.bounded):
            return found
        if problem.subdomain.bandwidth:
            try:
                converged = self.converged(found if problem.follows_the_solution else None)
            except GaveUp:
                raise
            except (ConvergenceError, TooLargeError):  # the bound is then all that is known
                return found
            return dataclasses.replace(
                found, truncation=1.2 * self._difference(found, converged) + converged.truncation
            )
        return found

    def _difference(self, one: Harmonics, better: Harmonics) -> Array:
        window = one.window | better.window
        change = window.embed(one.x, one.window) - window.embed(better.x, better.window)
        if better.faults:
            change[list(better.faults)] = 0
        return np.maximum(*self._solver.relative(change, window, self._frequencies, better))

    def _solve(self, window: Window, earlier: Harmonics | None) -> Harmonics:
        found = self._unbounded(window, earlier)
        found.truncation = self._solver.truncation(found)
        return found

    def _unbounded(self, window: Window, earlier: Harmonics | None) -> Harmonics:
        """Without its ``truncation``."""
        if not self._step:
            return self._solve_at(self._frequencies, window, earlier)
        above, below = (self._solve_at(self._frequencies + side * self._step, window, earlier) for side in SIDES)
        if above.faults or below.faults:
            return above if above.faults else below
        change = (self._readout.norms(above.outputs - below.outputs) / below.reference).max(axis=1)
        rounding, (error, poles) = (
            np.maximum(above.solve_error, below.solve_error),
            limit_error(change, self._frequencies),
        )
        # Over a fine step a displacement hardly changes, unless it drifts, which interpolation does not remove.
        error = rounding + (change if self._is_fine and self._readout.shows_motion else error)
        self.has_met_a_pole = self._is_fine and bool(error[0] > max(self._tol, _BEYOND_ROUNDING * rounding[0]))
        return dataclasses.replace(
            above,
            x=limit_from(above.x, below.x) * (not poles),
            outputs=limit_from(above.outputs, below.outputs) * (not poles),
            solve_error=error + np.inf if poles else error,
            faults=poles,
        )

    def _solve_at(self, frequencies: Array, window: Window, earlier: Harmonics | None) -> Harmonics:
        found, wanted = self._solver.solve(frequencies, window, earlier, self._accuracy), _ITERATION_SHARE * self._tol
        if not found.is_iterated or found.faults or found.solve_error.max() <= wanted:
            return found
        finer = max(wanted / (found.magnification.max() * self._solver.spread) / 2, _FINEST_ITERATION)
        if not finer < self._accuracy / 2:
            return found
        self._accuracy = finer
        again = self._solve_at(frequencies, window, found)
        return dataclasses.replace(again, iterations=found.iterations + again.iterations)
