"""The response on one window of harmonics, with its errors as the readout sees them.

A circuit is solved again on its tree wherever summing the elements at their nodes has cost digits. A frequency that is
still left without one gets a fault, and does not disturb the others.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.resources import require_memory
from ...models.views.force import Force
from ...planning.limits import FEW_SITES, WIDEST_BAND
from ..base.faults import Faults, fault_at
from ..base.operator import HarmonicOperator
from ..base.readouts import Readout
from ..base.rounding import NO_DIGITS, RESONANT, UNIT_ROUNDOFF
from ..base.window import Envelope, Window
from .response import ResponseProblem
from .solver import HarmonicSolver

#: The amplitude sums the harmonics, so a dropped tail counts for more in it than its norm.
TAIL_WEIGHT = 2.5
# An error whose cheap bound is below this share of the tolerance is not evaluated exactly.
_NEGLIGIBLE_SHARE = 1e-4
# The tree is tried from this share of the tolerance on, since the effect of rounding is found from one random sample.
_DOUBTFUL_SHARE = 0.02
# Above a few sites the tree is far slower than the first solve, so it waits for this share.
_FAILING_SHARE = 0.3
# The tree gains nothing unless the elements differ by more than this factor.
_WIDE_SPREAD = 1e4
# Beside an element that is this much stronger, another may vanish so wholly that only its own sites show the loss.
_SWALLOWING_SPREAD = RESONANT / UNIT_ROUNDOFF


@dataclass
class Harmonics:
    """The response on one window. Its errors are per frequency, and relative to the readout."""

    window: Window
    x: Array  # (frequency, force, own site, harmonic)
    outputs: Array  # (frequency, force, output)
    motion: Array  # (frequency, force): the mass-weighted norm of x
    reference: Array  # (frequency, force): what the errors are relative to
    magnification: Array  # (frequency, force): how much more an error counts in the readout than in the motion
    sizes: Array  # (harmonic, frequency, force): shares of the motion, times what they count for in the readout
    solve_error: Array
    truncation: Array  # NaN until ``WindowSolver.truncation`` is asked
    residual: float
    iterations: int
    bounded: bool  # whether the window's bound is trusted, and the response no larger than that assumes
    is_iterated: bool
    #: Where there is one, x is zero and the error infinite.
    faults: Faults = dataclasses.field(default_factory=dict)

    @property
    def error(self) -> Array:
        return self.truncation + self.solve_error


class _Solved(NamedTuple):
    x: Array
    #: From a direct solve: the last correction, and the effect of rounding. An iteration gives an ``error`` instead.
    doubts: list[Array]
    residual: float
    error: float = 0.0
    iterations: int = 0
    rounding: float = 0.0


@dataclass
class WindowSolver:
    problem: ResponseProblem
    forces: list[Force]
    readout: Readout
    envelope: Envelope
    tol: float
    #: Whether a sideband is so near 0 Hz that only the tree can resolve it.
    needs_tree: bool = False

    def solve(self, frequencies: Array, window: Window, earlier: Harmonics | None, accuracy: float) -> Harmonics:
        problem, on_tree = self.problem, np.zeros(len(frequencies), bool)
        solver = self._solver(frequencies, window)
        loads = problem.loads(self.forces, window)
        # The solver for lines and blocks also notes which sidebands leave their data, so it always runs.
        if is_by_tree := self.needs_tree and problem.has_tree(window) and not problem.network.multiports:
            solved, on_tree = self._by_tree(loads, window, frequencies), ~on_tree
        elif solver:
            solved = self._by_solver(solver, loads, earlier, accuracy)
            del solver
            problem.system.backend.release()
        else:
            solved = _Solved(*problem.banded.solve(loads, window, frequencies, accuracy))
        with np.errstate(all="ignore"):  # a singular system has left NaN
            found, moved = self._measured(solved, loads, window, frequencies)
            if not is_by_tree and np.count_nonzero(on_tree := self._spoilt(solved, found, moved, frequencies)):
                solved = _patched(solved, on_tree, self._by_tree(loads, window, frequencies[on_tree]))
                found, moved = self._measured(solved, loads, window, frequencies)
            errors, faults = self._judged(solved, found, moved, on_tree, frequencies)
        if faults:
            for each in (solved.x, *solved.doubts):
                each[list(faults)] = 0
            found, errors[list(faults)] = self._measured(solved, loads, window, frequencies)[0], np.inf
        found.solve_error, found.faults = errors, faults
        return found

    def truncation(self, found: Harmonics) -> Array:
        """Per frequency, the bound on the harmonics beyond the window."""
        with np.errstate(all="ignore"):
            lost = self.envelope.lost(found.window, found.sizes.reshape(len(found.window), -1))
        return TAIL_WEIGHT * lost.reshape(found.motion.shape).max(axis=1)

    def relative(self, change: Array, window: Window, frequencies: Array, found: Harmonics) -> tuple[Array, Array]:
        """The size of ``change`` per frequency: relative to the readout of what was ``found``, and to its motion."""
        seen = self.readout.norms(self.readout.outputs(change, window, frequencies[:, None, None]))
        return (seen / found.reference).max(axis=1), (self._norms(change) / found.motion).max(axis=1)

    def _solver(self, frequencies: Array, window: Window) -> HarmonicSolver | None:
        """Refuses a solve that would not fit in memory. The banded solver is kept with the problem instead."""
        problem, count = self.problem, len(self.forces)
        if problem.is_banded:
            needed = 200.0 * len(window) * problem.network.size * (len(frequencies) * count + WIDEST_BAND)
            require_memory(needed, f"A solve with {len(window):,} harmonics", "Raise w or tol.")
            return None
        solver = HarmonicSolver(problem.system, window, float(frequencies[0]), reserved=2 * (count - 1))
        solver.require_memory()
        return solver

    def _by_solver(self, solver: HarmonicSolver, loads: Array, earlier: Harmonics | None, accuracy: float) -> _Solved:
        window = solver.operator.window
        guesses = (
            [None] * len(loads) if earlier is None or earlier.faults else window.embed(earlier.x[0], earlier.window)
        )
        solutions = [solver.attempt(b, accuracy, guess) for b, guess in zip(loads, guesses, strict=True)]
        return _Solved(
            solutions[0].x[None, None] if len(loads) == 1 else np.array([[each.x for each in solutions]]),
            [np.array([each]) for each in zip(*(solution.doubts for solution in solutions), strict=False)],
            *(
                max(getattr(each, name) for each in solutions)
                for name in ("residual", "error", "iterations", "rounding")
            ),
        )

    def _by_tree(self, loads: Array, window: Window, frequencies: Array) -> _Solved:
        """Every rank solves the whole circuit."""
        problem, balanced, own = self.problem, self.problem.balanced, self.problem.subdomain.sites
        whole = problem.comm.concatenate(loads, axis=1) / balanced.equation[:, None]
        parts, residuals = zip(*(problem.tree.solve(whole, window, each) for each in frequencies), strict=True)
        x, *doubts = np.ascontiguousarray(np.stack(parts, axis=1)[..., own, :] / balanced.coordinate[own, None])
        return _Solved(x, doubts, float(np.fmax.reduce(residuals)))

    def _measured(self, solved: _Solved, loads: Array, window: Window, frequencies: Array) -> tuple[Harmonics, Array]:
        """With the solve's error as the readout sees it; and beside it, that error relative to the motion."""
        problem, readout, x = self.problem, self.readout, solved.x
        norms, outputs = problem.harmonic_norms(x), readout.outputs(x, window, frequencies[:, None, None])
        motion = np.maximum(np.sqrt(np.square(norms).sum(axis=0)), 1e-300)
        reference = np.maximum(readout.reference(outputs, motion), readout.least_reference(frequencies))
        if (least := problem.least_motion(loads, frequencies)) is not None:
            motion = np.maximum(motion, self._norms(least))
            reference = np.maximum(reference, readout.norms(readout.outputs(least, window, frequencies[:, None, None])))
        magnification = problem.magnification(readout, window, frequencies, motion, reference)
        is_bounded = problem.trusts_the_bound(True)
        if is_bounded:
            gain = motion / problem.load_norms(loads, window) * self.envelope.resonant_stiffness(frequencies)[:, None]
            is_bounded = bool(gain.max() <= 2)
        unknown = frequencies * np.nan
        found = Harmonics(
            window,
            x,
            outputs,
            motion,
            reference,
            magnification,
            norms * (magnification / motion),
            unknown,
            unknown,
            solved.residual,
            solved.iterations,
            is_bounded,
            not solved.doubts,
        )
        if not solved.doubts:
            found.solve_error = solved.error * magnification.max(axis=1) * self.spread
            return found, np.full(len(frequencies), solved.rounding)
        found.solve_error, moved = self._doubt(solved.doubts, frequencies, found)
        return found, moved

    @property
    def spread(self) -> float:
        """An iteration's error counts this much more where it is spread over the harmonics."""
        return TAIL_WEIGHT if self.problem.follows_the_solution else 1.0

    def _doubt(self, changes: list[Array], frequencies: Array, found: Harmonics) -> tuple[Array, Array]:
        """The largest ``relative`` of these, each replaced by a cheaper bound if that bound is far below ``tol``."""
        moved = np.array([self._norms(each) for each in changes]) / found.motion
        seen = (2 * len(found.window) ** 0.5 * found.magnification * moved).max(axis=2)
        for n, largest in enumerate(seen.max(axis=1).tolist()):
            if not largest < _NEGLIGIBLE_SHARE * self.tol:
                seen[n] = self.relative(changes[n], found.window, frequencies, found)[0]
        return seen.max(axis=0), moved.max(axis=(0, 2))

    def _spoilt(self, solved: _Solved, found: Harmonics, moved: Array, frequencies: Array) -> Array:
        """Which frequencies the tree should solve again."""
        problem, errors = self.problem, np.maximum(found.solve_error, moved)
        if problem.circuit is None:
            return np.zeros(len(frequencies), bool)
        errors = (found.magnification.max(axis=1) * moved) if found.is_iterated else errors
        spoilt = ~(errors <= (_DOUBTFUL_SHARE if problem.network.size <= FEW_SITES else _FAILING_SHARE) * self.tol)
        rates = abs(frequencies[:, None] + found.window.harmonics * problem.network.w)
        if (spread := problem.circuit.spread(rates.min(), rates.max())) < _WIDE_SPREAD:
            spoilt = ~(errors < RESONANT)
        elif spread > _SWALLOWING_SPREAD and solved.doubts:
            change, size = (np.linalg.norm(each, axis=-1) for each in (solved.doubts[-1], solved.x))
            spoilt |= problem.comm.sum((change > RESONANT * size).sum(axis=(1, 2))) > 0
        spoilt |= self.needs_tree
        return spoilt & problem.has_tree(found.window) if np.count_nonzero(spoilt) else spoilt

    def _judged(
        self, solved: _Solved, found: Harmonics, moved: Array, on_tree: Array, frequencies: Array
    ) -> tuple[Array, Faults]:
        """The error of the solve per frequency, and the faults."""
        problem, seen, faults = self.problem, found.solve_error, Faults()
        errors = np.maximum(seen, moved) if self.readout.shows_motion else seen.copy()
        doubted = moved if found.is_iterated else np.maximum(seen, moved)  # an iteration may be rough on purpose
        for n in (~(doubted < RESONANT)).nonzero()[0].tolist():
            is_mode = on_tree[n] or self._is_near_a_mode(solved, n, found.window, frequencies[n])
            if not is_mode:  # the readout may be blind to a mode, but not to lost coefficients
                errors[n] = np.maximum(seen[n], moved[n])
            if not errors[n] < (RESONANT if is_mode and not problem.system.bounds.most_friction else NO_DIGITS):
                faults[n] = fault_at(
                    frequencies[n], is_mode=is_mode, is_damped=problem.system.bounds.least_friction > 0
                )
        return errors, faults

    def _is_near_a_mode(self, solved: _Solved, n: int, window: Window, frequency: float) -> bool:
        if self.problem.network.multiports or not frequency:  # the operator does not hold what resonates then
            return True
        operator, changes = HarmonicOperator(self.problem.subdomain, window, frequency), solved.doubts[-1:]
        return any(
            operator.is_near_a_mode(x, changes[0][n, force] if changes else None) for force, x in enumerate(solved.x[n])
        )

    def _norms(self, x: Array) -> Array:
        parts, scale = x.view(float), self.problem.subdomain.scale
        return np.maximum(np.sqrt(self.problem.comm.sum(np.einsum("...m,...m->...", parts, parts) @ scale**2)), 1e-300)


def _patched(solved: _Solved, chosen: Array, better: _Solved) -> _Solved:
    if chosen.all():
        return better._replace(iterations=solved.iterations)
    for old, new in zip((solved.x, *solved.doubts), (better.x, *better.doubts), strict=True):
        old[chosen] = new
    return solved
