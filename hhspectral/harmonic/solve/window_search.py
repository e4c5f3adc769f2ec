"""A window of harmonics that is widened until it is shown to be enough.

The window's bound assumes that no response exceeds that of a plain damped resonance. Where that is in doubt, and
wherever it is cheap, a solve on a wider window confirms the result.
"""

import dataclasses
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...core.resources import require_memory
from ...errors import ConvergenceError, TooLargeError
from ...models.views.force import Force
from ...planning.limits import WIDEST_BAND
from ..base.readouts import Readout
from ..base.window import Envelope, Window
from ..base.zero_sideband import STEP, limit_error
from ..direct.multiports import MultiportSolver
from .response import ResponseProblem
from .solver import HarmonicSolver

MOST_WIDENINGS = 30

#: The amplitude sums the harmonics, so a dropped tail counts for more in it than its norm.
TAIL_WEIGHT = 2.5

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
# An error whose cheap bound is below this share of the tolerance is not evaluated exactly.
_NEGLIGIBLE_SHARE = 1e-4


@dataclass(frozen=True)
class Harmonics:
    """The response on one window. Its errors are per frequency, and relative to the readout."""

    window: Window
    x: Array  # (frequency, force, own site, harmonic)
    outputs: Array  # (frequency, force, output)
    reference: Array  # (frequency, force): what the errors are relative to
    sizes: Array  # (harmonic, frequency, force): shares of the motion, times what they count for in the readout
    solve_error: Array
    truncation: Array
    residual: float
    iterations: int
    bounded: bool  # whether the response is no larger than the window's bound assumes

    @property
    def error(self) -> Array:
        return self.truncation + self.solve_error


def respond(
    problem: ResponseProblem, forces: list[Force], frequencies: Array, readout: Readout, tol: float
) -> Harmonics:
    """Solve at one frequency, or at several nearby ones if the problem ``is_banded``."""
    if problem.network.multiports:
        cast(MultiportSolver, problem.banded).require_data(frequencies)
    envelope = problem.envelope((frequencies.max() + frequencies.min()) / 2, np.ptp(frequencies) / 2)
    search = _WindowSearch(problem, forces, frequencies, readout, envelope, tol)
    return search.on_fixed(problem.fixed_window) if problem.fixed_window else search.converged()


class _WindowSearch:
    def __init__(
        self,
        problem: ResponseProblem,
        forces: list[Force],
        frequencies: Array,
        readout: Readout,
        envelope: Envelope,
        tol: float,
    ) -> None:
        self._problem, self._forces, self._frequencies, self._readout = problem, forces, frequencies, readout
        self._envelope, self._tol, self._allowed = envelope, tol, _TRUNCATION_SHARE * tol / TAIL_WEIGHT
        self._spread = TAIL_WEIGHT if problem.follows_the_solution else 1.0  # the error is spread over harmonics
        self._accuracy = _ITERATION_SHARE * tol / self._spread
        self._shifts = STEP * problem.network.w * problem.hits_zero(frequencies)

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
            narrow, found = found, self._solve(wider | Window(window.low - reach, window.high + reach), found)
            change = self._difference(narrow, found)
            if (change <= allowed + 3 * found.solve_error).all():  # the wider one is better still
                return dataclasses.replace(found, truncation=np.minimum(change, np.maximum(allowed, found.truncation)))
        raise ConvergenceError(
            f"the harmonics have not died out by {found.window} (truncation {found.truncation.max():.1e}, "
            f"tol {self._tol:g}). Add loss, raise tol, or set harmonics= yourself"
        )

    def _first_guess(self) -> tuple[Window, Harmonics | None]:
        """A window that follows the solution is found by rough solves, each of which reaches all its harmonics."""
        window, rough = self._envelope.for_drive(self._allowed / 2), None
        if self._problem.follows_the_solution and self._problem.system.preconditioner == "mean":
            scout = _WindowSearch(self._problem, self._forces, self._frequencies, self._readout, self._envelope, 1.0)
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
        return self._relative(change, window, self._norms(better.x), better.reference)

    def _relative(self, change: Array, window: Window, motion: Array, reference: Array) -> Array:
        """The size of ``change`` per frequency: relative to the readout or to the motion, whichever is larger."""
        seen = self._readout.norms(self._readout.outputs(change, window, self._frequencies[:, None, None]))
        return np.maximum(seen / reference, self._norms(change) / motion).max(axis=1)

    def _doubt(self, change: Array, window: Window, motion: Array, reference: Array, magnification: Array) -> Array:
        """Return ``_relative(change)``, or a cheaper bound on it if that bound is far below ``tol``."""
        bound = (2 * len(window) ** 0.5 * magnification * self._norms(change) / motion).max(axis=1)
        return (
            bound if bound.max() < _NEGLIGIBLE_SHARE * self._tol else self._relative(change, window, motion, reference)
        )

    def _norms(self, x: Array) -> Array:
        parts, scale = x.view(float), self._problem.subdomain.scale
        return np.maximum(np.sqrt(self._problem.comm.sum(np.einsum("...m,...m->...", parts, parts) @ scale**2)), 1e-300)

    def _solve(self, window: Window, earlier: Harmonics | None) -> Harmonics:
        if not self._shifts.any():
            return self._solve_at(self._frequencies, window, earlier)
        above, below = (self._solve_at(self._frequencies + side * self._shifts, window, earlier) for side in (1, -2))
        change = (self._readout.norms(above.outputs - below.outputs) / below.reference).max(axis=1)
        return dataclasses.replace(
            above,
            x=(2 * above.x + below.x) / 3,
            outputs=(2 * above.outputs + below.outputs) / 3,
            solve_error=np.maximum(above.solve_error, below.solve_error) + limit_error(change, self._frequencies),
        )

    def _solve_at(self, frequencies: Array, window: Window, earlier: Harmonics | None) -> Harmonics:
        problem, readout = self._problem, self._readout
        if problem.is_banded:
            job = f"A solve with {len(window):,} harmonics"
            require_memory(
                200.0 * len(window) * problem.network.size * (len(frequencies) * len(self._forces) + WIDEST_BAND),
                job,
                "Raise w or tol.",
            )
            loads = problem.loads(self._forces, window)
            x, doubts, residual = problem.banded.solve(loads, window, frequencies, self._accuracy)
            error, iterations = 0.0, 0
        else:
            solver = HarmonicSolver(problem.system, window, float(frequencies[0]), reserved=2 * (len(self._forces) - 1))
            solver.require_memory()
            loads = problem.loads(self._forces, window)
            guesses = [None] * len(loads) if earlier is None else window.embed(earlier.x[0], earlier.window)
            solutions = [solver.solve(b, self._accuracy, guess) for b, guess in zip(loads, guesses, strict=True)]
            del solver, guesses
            problem.system.backend.release()
            x = solutions[0].x[None, None] if len(loads) == 1 else np.array([[each.x for each in solutions]])
            doubts = [np.array([each]) for each in zip(*(solution.doubts for solution in solutions), strict=False)]
            error, residual = max(each.error for each in solutions), max(each.residual for each in solutions)
            iterations = max(each.iterations for each in solutions)
        norms, outputs = problem.harmonic_norms(x), readout.outputs(x, window, frequencies[:, None, None])
        motion = np.maximum(np.linalg.norm(norms, axis=0), 1e-300)
        reference = readout.reference(outputs, motion)
        magnification = problem.magnification(readout, window, frequencies, motion, reference)
        sizes = norms / motion * magnification
        lost = self._envelope.lost(window, sizes.reshape(len(window), -1)).reshape(motion.shape).max(axis=1)
        errors = [self._doubt(each, window, motion, reference, magnification) for each in doubts] or [
            error * magnification.max(axis=1) * self._spread
        ]
        gain = motion / problem.load_norms(loads, window) * self._envelope.resonant_stiffness(frequencies)[:, None]
        found = Harmonics(
            window,
            x,
            outputs,
            reference,
            sizes,
            np.max(errors, axis=0),
            TAIL_WEIGHT * lost,
            residual,
            iterations,
            bool(gain.max() <= 2),
        )
        finer = max(_ITERATION_SHARE * self._tol / (magnification.max() * self._spread) / 2, _FINEST_ITERATION)
        if not doubts and found.solve_error.max() > _ITERATION_SHARE * self._tol and finer < self._accuracy / 2:
            self._accuracy = finer
            again = self._solve_at(frequencies, window, found)
            return dataclasses.replace(again, iterations=iterations + again.iterations)
        return found
