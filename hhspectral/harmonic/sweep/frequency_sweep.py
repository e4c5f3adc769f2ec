"""Steady states at many frequencies, for the cost of a few.

Solutions at neighbouring frequencies span a space of low dimension. The sweep solves the full problem where
its reduced model is worst, adds those solutions to the model, and repeats until every point passes. A point's
error is bounded by its residual on the resonant directions, divided by the least damping in the network.
Where that bound is in doubt, the worst points are checked. A tiny network is simply solved at every frequency.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...core.resources import in_parallel
from ...errors import ConvergenceError
from ...models.views.force import Force
from ...planning.limits import DIRECT_SWEEP_UNKNOWNS
from ...planning.traits import Traits
from ..base.footprint import solve_bytes
from ..base.readouts import Readout
from ..base.rounding import RESONANT
from ..base.window import Envelope, Window
from ..solve.batches import HOPELESS, in_batches
from ..solve.on_window import TAIL_WEIGHT
from ..solve.response import ResponseProblem, envelope_of
from ..solve.solver import HarmonicSolver
from ..solve.window_search import MOST_WIDENINGS
from .reduced import COPIES, ReducedModel

# The share of the tolerance that is allowed for the dropped harmonics.
_TRUNCATION_SHARE = 0.4
# The share of the tolerance that is allowed for the reduced model.
_MODEL_SHARE = 0.5
# A reduced model starts from full solves at up to this many frequencies, if they share a preconditioner's set-up.
_FIRST_ROUND = 24
# A band with no sharp resonance needs few of those, so one in this many goes first.
_FIRST_STRIDE = 6
# The rest of them follow, unless the model's errors are then below this.
_NEARLY_SERVED = 0.1
# The most basis vectors in a reduced model. The points that a full model does not serve are split between two new ones.
_LARGEST_RANK = 260
# No reduced model is built if memory holds fewer basis vectors than this for each drive.
_LEAST_RANK_PER_DRIVE = 4
# Without modulation a full solve is one factorisation for all drives, so a model must hold far more to repay its work.
_LEAST_STATIC_RANK_PER_DRIVE = 40
# Up to this many frequencies are solved in full, without a reduced model.
_FEW_POINTS = 3
# This many frequencies share a banded solve, and so a window.
_BANDED_POINTS = 1024
# Slow modulation makes a shared window very wide, so only this many frequencies then share one.
_SLOW_BANDED_POINTS = 8
# Modulation is slow if the network's fastest frequency, or the span of the sweep, exceeds this many times w.
_SLOW_RATIO = 50
# The fewest random directions, over all sites, from which the norm of a residual is estimated.
_SENSORS = 64
# A residual may sit on few sites, so each site gets at least this many of the random directions.
_FEWEST_SENSORS_PER_SITE = 8
# The outputs of a reduced model are formed for at most this many points at once, to limit memory.
_POINTS_AT_ONCE = 128


@dataclass(frozen=True)
class Point:
    values: Array  # (drive, ...)
    window: Window
    error: float  # of the readout, relative; includes the truncation
    truncation: float
    #: The response, over the largest that a plain damped resonance allows; NaN for a point that is verified.
    gain: float = math.nan
    #: Why it has no answer. Its values and its error are then NaN.
    fault: ConvergenceError | None = None


class FrequencySweep:
    def __init__(self, problem: ResponseProblem, drives: list[Force], readout: Readout, tol: float) -> None:
        self.problem, self.drives, self.readout, self.tol = problem, drives, readout, tol
        #: Full solves made so far.
        self.solves = 0

    def run(self, distinct: Array) -> list[Point]:
        """Return one point for each of the ``distinct`` frequencies, which must be in rising order."""
        problem = self.problem
        singular = problem.hits_zero(distinct)
        alone = singular | (problem.is_banded or (~singular).sum() <= _FEW_POINTS)
        points, rest = self._verified(distinct[alone]) if alone.any() else [], distinct[~alone]
        points += self._checked(rest, self._modelled(rest, self.tol)) if rest.size else []
        return [points[index] for index in np.argsort(np.argsort(~alone, kind="stable"))]

    def _verified(self, frequencies: Array) -> list[Point]:
        problem, bounds, points = self.problem, self.problem.system.bounds, list[Point]()
        slow = bounds.bandwidth and max(bounds.fastest, np.ptp(frequencies)) > _SLOW_RATIO * bounds.w
        together = 1 if not problem.is_banded else _SLOW_BANDED_POINTS if slow else _BANDED_POINTS
        for found in in_batches(problem, self.drives, frequencies, self.readout, self.tol, together):
            if isinstance(found, ConvergenceError):
                points.append(self._failed(found))
                continue
            kept, first = self.readout.kept(found.outputs, found.window), len(points)
            points += map(Point, kept, itertools.repeat(found.window), found.error, found.truncation)
            for n, fault in found.faults.items():
                points[first + n] = self._failed(fault)
        self.solves += len(frequencies) * len(self.drives)
        return points

    def _failed(self, fault: ConvergenceError) -> Point:
        window, x = Window(0, 0), np.full((len(self.drives), self.problem.subdomain.count, 1), np.nan + 0j)
        return Point(
            self.readout.kept(self.readout.outputs(x, window, 0.0), window), window, math.nan, 0.0, fault=fault
        )

    def _modelled(self, frequencies: Array, tol: float) -> list[Point]:
        # The preconditioner's set-up can be shared only over a small part of w.
        span = self.problem.system.bounds.w / 4 if self.problem.system.preconditioner == "sites" else np.inf
        points: list[Point] = []
        while len(points) < len(frequencies):
            rest = frequencies[len(points) :]
            points += self._run_group(rest[rest <= rest[0] + span], tol)
        return points

    def _checked(self, frequencies: Array, modelled: list[Point]) -> list[Point]:
        """The model's tolerance is on the motion. Points whose readout is more sensitive than that are done again."""
        points = dict(enumerate(modelled))

        def failing() -> list[int]:
            kept = bool(self.problem.fixed_window)
            return [n for n, point in points.items() if not point.error - kept * point.truncation <= self.tol]

        if len(again := [n for n in failing() if math.isfinite(points[n].error)]) > _FEW_POINTS:
            finer = self.tol**2 / max(points[n].error for n in again) / 2
            points |= zip(again, self._modelled(frequencies[again], max(finer, 1e-11)), strict=True)
        again, gains = failing(), np.array([point.gain for point in points.values()])
        passed = np.delete(np.arange(len(points)), again).tolist()
        if passed and not self.problem.trusts_the_bound(gains.max() <= 2):
            for n in sorted({max(passed, key=gains.__getitem__), max(passed, key=lambda n: points[n].error)}):
                guess, (points[n],) = points[n], self._verified(frequencies[[n]])
                window = guess.window | points[n].window
                values = (
                    window.embed(each.values, each.window) if each.values.ndim > 2 else each.values
                    for each in (guess, points[n])
                )
                if not self.readout.disagreement(*values) <= 2 * (guess.error + points[n].error):
                    again = list(points)
        points |= zip(again, self._verified(frequencies[again]) if again else [], strict=True)
        return list(points.values())

    def _run_group(self, frequencies: Array, tol: float) -> list[Point]:
        centre, spread = (frequencies[0] + frequencies[-1]) / 2, (frequencies[-1] - frequencies[0]) / 2
        envelope = self.problem.envelope(centre, spread)
        window = self.problem.fixed_window or envelope.for_drive(_TRUNCATION_SHARE * tol / TAIL_WEIGHT / 2)
        for _ in range(MOST_WIDENINGS):
            group = _Group(self, envelope, window, frequencies, tol)
            points = group.solve()
            if group.wider is None:
                return points
            window = group.wider
            del group
        raise ConvergenceError(f"the harmonics have not died out by {window}. Add loss, raise tol, or set harmonics=")


class _Group:
    """Sorted frequencies that share a window."""

    def __init__(
        self, sweep: FrequencySweep, envelope: Envelope, window: Window, frequencies: Array, tol: float
    ) -> None:
        self._tol, self._stalls = tol, itertools.count(1)
        self._sweep, self._problem, self._system = sweep, sweep.problem, sweep.problem.system
        self._envelope, self._window, self._frequencies = envelope, window, frequencies
        self._offsets = frequencies - envelope.frequency
        self._centre = HarmonicSolver(self._system, window, envelope.frequency, reserved=len(sweep.drives))
        self._centre.require_memory()
        self._loads = self._problem.loads(sweep.drives, window)
        self._load_norms = self._problem.load_norms(self._loads, window)
        shares = self._system.preconditioner == "sites" and len(frequencies) > _FEW_POINTS
        self._nearby = self._centre.spanning(envelope.spread) if shares else None
        self._points: dict[int, Point] = {}
        #: The errors of the full solves, by index. A residual does not show what rounding does to the points between.
        self._rounding: dict[int, float] = {}
        #: The window to start again with, once this one is seen to be too narrow.
        self.wider: Window | None = None
        self._gain = 1 / envelope.resonant_stiffness(frequencies)
        # Errors in the solutions show in the residuals, magnified, and must stay below the model's share.
        bounds = self._system.bounds
        magnification = max(10.0, 0.1 * bounds.w * float((self._gain * abs(frequencies) ** (bounds.degree - 1)).max()))
        self._solve_tol = max(_MODEL_SHARE * self._tol / magnification, 1e-11)

    def solve(self) -> list[Point]:
        """Return one point per frequency; or an empty list, with ``wider`` set, if the window is too narrow."""
        sites, drives = self._problem.network.size / self._problem.comm.size, len(self._loads)
        room = (self._system.memory - 2 * solve_bytes(sites, len(self._window))) / 2
        capacity = int(min(_LARGEST_RANK, room / (16 * sites * len(self._window) * (COPIES + 1))))
        parts = [np.arange(len(self._frequencies))]
        least_rank = _LEAST_RANK_PER_DRIVE if self._system.bounds.bandwidth else _LEAST_STATIC_RANK_PER_DRIVE
        with progress.stage() as say:
            while parts and not self.wider:
                say(f"{len(self._points)} of {len(self._frequencies)} frequencies")
                part = parts.pop()
                if len(part) <= _FEW_POINTS or capacity < least_rank * drives:
                    for index in progress.counted(part, "solve"):
                        if not self.wider:
                            self._solve_in_full(np.array([index]), None)
                elif (left := self._reduce(part, capacity)).size:
                    parts += np.array_split(left, 2)
        return [] if self.wider else [self._points[index] for index in range(len(self._frequencies))]

    def _reduce(self, pending: Array, capacity: int) -> Array:
        """Grow a reduced model until it serves the ``pending`` points, or is full. Returns those left."""
        drives = len(self._loads)
        model = ReducedModel(self._centre.operator, self._loads, self._sensors(), capacity)
        count = min(_FIRST_ROUND if self._nearby else _FEW_POINTS, capacity // drives // 2, -(-len(pending) // 4))
        planned = pending[np.unique(np.linspace(0, len(pending) - 1, max(count, 2)).round().astype(int))]
        first = np.linspace(0, len(planned) - 1, max(len(planned) // _FIRST_STRIDE, _FEW_POINTS)).round().astype(int)
        chosen, guesses = np.searchsorted(pending, np.unique(planned[first])), None
        accepted: list[tuple[Array, Array, Array, Array]] = []
        while True:
            news = self._solve_in_full(pending[chosen], guesses)
            if self.wider:
                return pending
            model.add(news)
            del news
            if not (pending := np.delete(pending, chosen)).size or not model.rank:
                break
            coefficients, norms = model.solve(self._offsets[pending])
            residuals = model.sensed_residuals(self._offsets[pending], coefficients)
            gains = np.maximum(self._gain[pending, None], norms / self._load_norms)  # an amplifier magnifies errors too
            errors = (residuals / np.maximum(norms, 1e-300) * gains).max(axis=1) + self._solve_tol
            good = errors <= _MODEL_SHARE * self._tol + self._solve_tol
            accepted.append((pending[good], coefficients[good], norms[good], errors[good]))
            pending, coefficients, errors = pending[~good], coefficients[~good], errors[~good]
            chosen = _peaks(pending, errors)[
                : min(max(2, model.rank // drives // 2), (capacity - model.rank) // drives)
            ]
            if not chosen.size:
                break
            if (unserved := np.flatnonzero(np.isin(pending, planned))).size and errors.max() > _NEARLY_SERVED:
                chosen, guesses = unserved, None
                continue
            guesses = model.solutions(coefficients[chosen].reshape(-1, model.rank)).reshape(
                len(chosen), *self._loads.shape
            )
        if accepted:
            padded = [np.pad(part[1], [(0, 0), (0, 0), (0, model.rank - part[1].shape[2])]) for part in accepted]
            indices, norms, errors = (np.concatenate([part[n] for part in accepted]) for n in (0, 2, 3))
            self._record_from_model(model, indices, np.concatenate(padded), norms, errors)
        return pending

    def _solve_in_full(self, indices: Array, guesses: Array | None) -> list[Array]:
        """Record these points, and return what each solution adds to its guess."""
        sweep, system, window = self._sweep, self._system, self._window

        def solve(first: int, last: int) -> list[tuple[Array, float]]:
            found = []
            for n in range(first, last):
                solver = HarmonicSolver(system, window, self._frequencies[indices[n]], nearby=self._nearby)
                starts = [None] * len(self._loads) if guesses is None else guesses[n]
                try:
                    solutions = [
                        solver.attempt(b, self._solve_tol, x) for b, x in zip(self._loads, starts, strict=True)
                    ]
                except GaveUp:
                    if not system.solving.is_last_iteration or next(self._stalls) >= HOPELESS:
                        raise
                    solutions = []
                if solutions and all(each.rounding < RESONANT for each in solutions):
                    found.append((np.array([each.x for each in solutions]), max(each.error for each in solutions)))
                else:  # left out of the model, and judged later by itself
                    found.append((0 * self._loads, math.inf))
            return found

        threaded = system.backend.name == "scipy" and system.preconditioner == "sites"
        work = threaded * 100 * self._centre.operator.work * len(indices)
        found = [each for part in in_parallel(solve, len(indices), work) for each in part]
        sweep.solves += len(indices) * len(self._loads)
        self._rounding |= {int(index): min(error, 1.0) for index, (_, error) in zip(indices, found, strict=True)}
        sizes = np.stack([self._problem.harmonic_norms(solutions) for solutions, _ in found], axis=1)
        motion = np.maximum(np.linalg.norm(sizes, axis=0), 1e-300)
        outputs = [
            sweep.readout.outputs(x, window, self._frequencies[n]) for n, (x, _) in zip(indices, found, strict=True)
        ]
        self._record(
            indices,
            np.array(outputs),
            motion,
            np.array([error for _, error in found]),
            self._truncations(sizes / motion),
        )
        changes = [
            x for n, (solutions, _) in enumerate(found) for x in solutions - (0 if guesses is None else guesses[n])
        ]
        return [change for change in changes if self._problem.comm.norm(change) > 0]

    def _record_from_model(
        self, model: ReducedModel, indices: Array, coefficients: Array, norms: Array, errors: Array
    ) -> None:
        if not indices.size:
            return
        solved, rounding = np.array(sorted(self._rounding.items())).T
        errors = np.maximum(errors, np.interp(indices, solved, rounding))
        truncations = self._truncations(model.rim_sizes(coefficients, self._system.bounds.bandwidth) / norms)
        outputs = np.concatenate(self._sweep.readout.parts(model.basis, self._window, self._envelope.frequency))
        for part in np.array_split(np.arange(len(indices)), -(-len(indices) // _POINTS_AT_ONCE)):
            weights = np.concatenate(
                [coefficients[part], coefficients[part] * self._offsets[indices[part], None, None]], axis=2
            )
            self._record(indices[part], np.tensordot(weights, outputs, 1), norms[part], errors[part], truncations[part])

    def _record(self, indices: Array, outputs: Array, motion: Array, errors: Array, truncations: Array) -> None:
        """``errors`` and ``truncations`` are relative to the ``motion``; a point's are relative to its readout."""
        readout, window = self._sweep.readout, self._window
        reference = readout.reference(outputs, motion)
        factors = self._problem.magnification(readout, window, self._frequencies[indices], motion, reference).max(
            axis=1
        )
        gains = (motion / self._load_norms).max(axis=1) / self._gain[indices]
        for n, values in enumerate(readout.kept(outputs, window)):
            self._points[indices[n]] = Point(
                values, window, factors[n] * (errors[n] + truncations[n]), factors[n] * truncations[n], gains[n]
            )

    def _truncations(self, sizes: Array) -> Array:
        """Each point's truncation error, from ``sizes`` (harmonic, point, drive). Sets ``wider`` if it is too large."""
        flat, allowed = sizes.reshape(len(sizes), -1), _TRUNCATION_SHARE * self._tol / TAIL_WEIGHT
        lost = self._envelope.lost(self._window, flat)
        short = lost.max() > allowed or self._envelope.may_hide_a_resonance(self._window, flat.max(axis=1), allowed)
        if short and not self._problem.fixed_window:
            self.wider = self._envelope.widened(self._window, flat.max(axis=1), allowed / 2)
        return TAIL_WEIGHT * lost.reshape(sizes.shape[1:]).max(axis=1)

    def _sensors(self) -> Array:
        """Directions in which to measure residuals: the resonant ones if known, or else enough to give the norm."""
        if self._nearby and self._system.preconditioner == "sites":
            return self._nearby.modes
        subdomain, count = self._problem.subdomain, len(self._window)
        per_site, sensed = -(-_SENSORS // self._problem.network.size), np.ones(count)
        if self._system.solving.in_time and count > 2 * subdomain.bandwidth:
            # On the rim, such solutions leave the force of the harmonics beyond, which is no error of theirs.
            sensed[: subdomain.bandwidth] = sensed[-subdomain.bandwidth :] = 0
        if per_site >= count:
            return np.broadcast_to(np.diag(sensed + 0j), (subdomain.count, count, count))
        per_site = max(per_site, min(count, _FEWEST_SENSORS_PER_SITE))
        phases = np.random.default_rng([3, subdomain.first]).random((subdomain.count, per_site, count))
        return 2 * sensed * np.exp(2j * np.pi * phases) / np.sqrt(per_site)


def is_small_for_a_sweep(traits: Traits, fixed_window: Window | None, frequency: float, tol: float) -> bool:
    """Whether a factorisation at each frequency is quicker than setting up a preconditioner."""
    if traits.is_static:
        return True
    if traits.has_many_tones or traits.size > DIRECT_SWEEP_UNKNOWNS:
        return False
    return traits.size * len(fixed_window or envelope_of(traits, frequency).for_drive(tol)) <= DIRECT_SWEEP_UNKNOWNS


def _peaks(indices: Array, errors: Array) -> Array:
    """Positions of the local maxima of ``errors`` along the grid, worst first."""
    adjacent = np.diff(indices) == 1
    falls = np.append(~adjacent | (errors[:-1] >= errors[1:]), True)
    rises = np.insert(~adjacent | (errors[1:] > errors[:-1]), 0, True)
    peaks = np.flatnonzero((falls & rises)[: len(errors)] | np.isnan(errors))
    return peaks[np.argsort(-errors[peaks])]
