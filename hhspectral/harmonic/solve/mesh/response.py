"""Growing a basis, and a window, until the response at each frequency has settled.

The equations are solved on the basis, and the deflections under the mesh's residual are added to it. One basis serves
all harmonics, all forces and all frequencies.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ....core import progress
from ....core.arrays import Array
from ....core.attempts import GaveUp
from ....models.views.force import Force
from ...base.followed_window import FollowedEnvelope
from ...base.readouts import Readout
from ...base.window import Window
from ...base.zero_sideband import SIDES, STEP, limit_error, limit_from
from ..on_window import TAIL_WEIGHT
from ..response import ResponseProblem
from .basis import Basis
from .errors import NOISE, Doubts, Trial, doubts_of, trial_on
from .projected import Projected, times
from .terms import RealTerms

Value = TypeVar("Value")
#: The harmonics are mixed by dense matrices, which suit no more than this many.
MOST_HARMONICS = 600
#: The basis is grown for this many frequencies at a time, from all over the band.
TOGETHER = 8
# The share of the tolerance that is allowed for the dropped harmonics.
_TRUNCATION_SHARE = 0.2
# The share that they may reach if the next of them lands on a resonance.
_RESONANT_SHARE = 0.7
# The share that is allowed for solving the equations on the basis.
_SOLVING_SHARE = 0.5
# Each step aims to add this many shapes, or this share of those that are there. It adds at least half of that.
_LEAST_STEP = 12
_STEP_SHARE = 0.2
# The share is halved where the residual is too large by less than this factor.
_SMALL_EXCESS = 3
# A window of its own that judges the user's aims at this share of the other's truncation error.
_CONFIRMING_SHARE = 1e-2
# The share of the tolerance that is allowed for the two sides of a limit. The rest is for interpolating.
_SIDES_SHARE = 0.9
# The norm of the residual that is reported is found from this many random sums, to within about a fifth.
_PROBES = 8


class Outgrown(GaveUp):
    """The basis needs more shapes than it was allowed."""


class Settled(NamedTuple):
    window: Window
    #: Shape (shape, force, harmonic): the coefficients of the basis's first shapes.
    y: Array
    outputs: Array
    #: Relative to the readout. It includes the truncation and the rounding.
    error: float
    truncation: float
    rounding: float
    is_near_a_mode: bool


class BasisResponse:
    """``shift`` and ``capacity`` are those of the ``Basis``, which stops once its solves have taken that ``work``.

    Every method is collective.
    """

    def __init__(
        self, problem: ResponseProblem, forces: list[Force], readout: Readout, shift: float, capacity: int, work: float
    ) -> None:
        self._problem, self._readout, self._comm = problem, readout, problem.comm
        loads, self._terms = problem.loads(forces, Window(0, 0))[:, :, 0], RealTerms(problem.balanced.network)
        self.basis = Basis(self._terms, problem.subdomain, problem.system.backend, loads, shift, capacity)
        self._load_norm, self._bounds = self._comm.norm(loads), problem.envelope(shift).bounds
        self._window = FollowedEnvelope(self._bounds, shift).for_drive(1.0)
        self._models: dict[int, Projected] = {}
        self._random, self._width = np.random.default_rng(8), _LEAST_STEP // 2
        #: The basis's rank before its last step.
        self._earlier = 0
        self.steps, self._work_left = 0, work

    def at(self, frequencies: Array, tol: float) -> Iterator[tuple[int, Settled]]:
        """Yield each frequency's place in the list with its response, in any order.

        Limits come last, since they need more shapes. It gives up at the end if one of them falls short.
        """
        self.basis.start(_LEAST_STEP // 4)
        order = np.argsort(-abs(frequencies))
        hits = self._problem.hits_zero(frequencies[order])
        batches, is_complete = math.ceil(np.count_nonzero(~hits) / TOGETHER), True
        for first in progress.counted(range(batches), "batch"):
            places = order[~hits][first::batches]
            yield from zip(places.tolist(), self._together(frequencies[places], tol), strict=True)
        for place in order[hits].tolist():
            if limit := self._limit(frequencies[place], tol):
                yield place, limit
            else:
                is_complete = False
        if not is_complete:
            raise GaveUp("a sideband falls on 0 Hz, and the limit there is a pole, or needs a smaller step")

    def motion(self, found: Settled) -> Array:
        """The unknowns, with shape (force, own site, harmonic)."""
        return times(self.basis.shapes[:, : len(found.y)], found.y).swapaxes(0, 1)

    def residual(self, found: Settled, frequency: float) -> float:
        """About ‖b − A x‖ / ‖b‖ on the mesh, from random sums of its harmonics, where there is a single force."""
        sums = self._random.normal(size=(len(found.window), 2 * _PROBES)).view(complex) / _PROBES**0.5
        motions = self._padded(found.y)[:, 0] @ self._terms.mixing(frequency, found.window) @ sums
        return self._comm.norm(self.basis.residuals(sums[[-found.window.low]], motions)) / self._load_norm

    def _together(self, frequencies: Array, tol: float) -> list[Settled]:
        fixed = self._problem.fixed_window
        if fixed and self._bounds.bandwidth:
            return self._on_fixed(frequencies, tol / 2, fixed)
        return self._settled(frequencies, tol, fixed)

    def _limit(self, frequency: float, tol: float) -> Settled | None:
        """Where a sideband is at 0 Hz. None unless the first step will do; the other methods try smaller ones."""
        frequencies = frequency + STEP * self._bounds.w * np.array(SIDES)
        sides = self._together(frequencies, _SIDES_SHARE * tol)
        window, model = sides[0].window | sides[1].window, self._model(self.basis.rank)
        y = [window.embed(self._padded(each.y), each.window) for each in sides]
        above, below = (self._outputs(each, window, side) for each, side in zip(y, frequencies, strict=True))
        motion = np.linalg.norm(model.sizes(model.from_shapes(y[1])), axis=1)
        change = self._comm.max((self._readout.norms(above - below) / self._readout.reference(below, motion)).max())
        (error,), poles = limit_error(np.array([change]), np.array([frequency]))
        truncation, rounding = max(each.truncation for each in sides), max(each.rounding for each in sides)
        # The rounding is then that of a few free motions, and so its estimate is a single random draw.
        error += max(NOISE * rounding + truncation, *(each.error for each in sides))
        if poles or not error <= tol + truncation * bool(self._problem.fixed_window):
            return None
        return Settled(window, limit_from(*y), limit_from(above, below), float(error), truncation, rounding, False)

    def _settled(self, frequencies: Array, tol: float, fixed: Window | None) -> list[Settled]:
        found, guesses = dict[int, Settled](), dict[int, Array]()
        while pending := [n for n in range(len(frequencies)) if n not in found]:
            window = fixed or self._window
            progress.note("{} shapes, {} harmonics", self.basis.rank, len(window))
            trials = self._shared(
                {n: partial(self._trial, frequencies[n], window, guesses.get(n), tol) for n in pending}
            )
            self._work_left -= sum(each.work for each in trials.values()) / min(self._comm.size, len(trials))
            outputs = {
                n: self._outputs(each.y, window, each.frequency)
                for n, each in trials.items()
                if self._earlier and each.excess.max() <= 1
            }
            sizes = {n: self._counted_sizes(each, outputs.get(n)) for n, each in trials.items()}
            envelope = self._envelope(frequencies[pending], window)
            wider = fixed or self._widened(envelope, window, np.hstack([*sizes.values()]), tol)
            if wider == window:
                for n, doubts in self._shared({n: partial(self._doubts, trials[n], tol) for n in outputs}).items():
                    lost = TAIL_WEIGHT * float(envelope.lost(window, sizes[n]).max()) if envelope else 0.0
                    if settled := self._judged(trials[n], outputs[n], doubts, lost, tol):
                        found[n] = settled
            # A basis that passes is not extended for a window that is too short.
            if short := [each for n, each in trials.items() if n not in (found if wider == window else outputs)]:
                self._extend(short)
            guesses = {n: wider.embed(each.y, window) for n, each in trials.items()}
            self._window |= wider
        return [found[n] for n in range(len(frequencies))]

    def _on_fixed(self, frequencies: Array, tol: float, window: Window) -> list[Settled]:
        """The truncation is measured against a window of its own choice, which holds the user's."""
        found = self._settled(frequencies, tol, window)
        rough = max(_CONFIRMING_SHARE * min(1.0, *(each.truncation for each in found)), tol)
        judged = []
        for short, better, frequency in zip(found, self._settled(frequencies, rough, None), frequencies, strict=True):
            y, model = self._padded(better.y), self._model(self.basis.rank)
            change = y - better.window.embed(self._padded(short.y), short.window)
            motion, moved = (np.linalg.norm(model.sizes(model.from_shapes(each)), axis=1) for each in (y, change))
            seen = self._readout.norms(self._outputs(change, better.window, frequency))
            difference = np.maximum(seen / self._readout.reference(better.outputs, motion), moved / motion).max()
            truncation = 1.2 * float(difference) + better.truncation
            error = max(short.error - short.truncation, better.error - better.truncation) + truncation
            judged.append(short._replace(error=error, truncation=truncation))
        return judged

    def _shared(self, tasks: dict[int, Callable[[], Value]]) -> dict[int, Value]:
        """Each task is done by one rank, so that all go on from the very same numbers."""
        own: dict[int, Value] | str
        try:
            own = {n: tasks[n]() for n in [*tasks][self._comm.rank :: self._comm.size]}
        except GaveUp as failure:
            own = str(failure)
        found = dict[int, Value]()
        for each in self._comm.gather(own):
            if isinstance(each, str):
                raise GaveUp(each)
            found |= each
        return {n: found[n] for n in tasks}

    def _model(self, rank: int) -> Projected:
        if rank not in self._models:
            self._models = {each: model for each, model in self._models.items() if each >= self._earlier}
            self._models[rank] = Projected(self.basis, rank, self._bounds.least_friction)
        return self._models[rank]

    def _trial(self, frequency: float, window: Window, guess: Array | None, tol: float) -> Trial:
        return trial_on(self._model(self.basis.rank), frequency, window, guess, tol)

    def _doubts(self, trial: Trial, tol: float) -> Doubts:
        return doubts_of(trial, self._model(self.basis.rank), self._model(self._earlier), tol)

    def _envelope(self, frequencies: Array, window: Window) -> FollowedEnvelope | None:
        """With the loss that the basis shows, which on a mesh no bound does. None without modulation."""

        def friction() -> float:
            edges = frequencies.mean() + np.array([window.low, window.high]) * self._bounds.w
            return self._model(self.basis.rank).resonances.friction_at_edges(edges)

        if not self._bounds.bandwidth:
            return None
        bounds = dataclasses.replace(self._bounds, least_friction=self._comm.on_rank(0, friction))
        return FollowedEnvelope(bounds, float(frequencies.mean()))

    def _widened(self, envelope: FollowedEnvelope | None, window: Window, sizes: Array, tol: float) -> Window:
        if not envelope:
            return window
        allowed, reach = _TRUNCATION_SHARE * tol / TAIL_WEIGHT, self._bounds.bandwidth
        wider = envelope.widened(window, sizes.max(axis=1), _RESONANT_SHARE * tol / TAIL_WEIGHT)
        if wider == window and envelope.lost(window, sizes).max() > allowed:
            wider = Window(window.low - 3 * reach, window.high + 3 * reach)
        # A basis that is still growing misjudges the far harmonics, and a window never shrinks. So take short steps.
        wider = Window(window.low + (wider.low - window.low) // 3, window.high - (window.high - wider.high) // 3)
        if len(wider) > MOST_HARMONICS:
            raise GaveUp(f"over {MOST_HARMONICS} harmonics are needed")
        return wider

    def _counted_sizes(self, trial: Trial, outputs: Array | None) -> Array:
        """Shape (harmonic, force): shares of the motion; with ``outputs``, times what they count for in those."""
        shares, motion = trial.sizes.T / trial.motion, trial.motion
        if outputs is None:
            return shares
        reference, frequencies = self._readout.reference(outputs, motion), np.array([trial.frequency])
        return shares * self._problem.magnification(self._readout, trial.window, frequencies, motion, reference)

    def _judged(self, trial: Trial, outputs: Array, doubts: Doubts, truncation: float, tol: float) -> Settled | None:
        """None if the basis is not yet enough."""
        seen = self._readout.norms(self._outputs(doubts.changes, trial.window, trial.frequency))
        errors = np.maximum(seen / self._readout.reference(outputs, trial.motion), doubts.sizes / trial.motion)
        change, rounding, solving = errors.max(axis=1).tolist()
        if not solving <= max(_SOLVING_SHARE * tol, 10 * NOISE * rounding):
            raise GaveUp("the equations on the basis could not be solved accurately enough")
        if not change <= max(tol - min(truncation, _TRUNCATION_SHARE * tol), NOISE * rounding):
            return None
        error = max(change, trial.error, rounding, solving) + truncation
        return Settled(trial.window, trial.y, outputs, error, truncation, rounding, doubts.is_near_a_mode)

    def _outputs(self, y: Array, window: Window, frequency: float) -> Array:
        return self._readout.of_shapes(self.basis.shapes[:, : y.shape[-3]], y.swapaxes(-3, -2), window, frequency)

    def _padded(self, y: Array) -> Array:
        return np.pad(y, [(0, self.basis.rank - len(y)), (0, 0), (0, 0)])

    def _extend(self, short: list[Trial]) -> None:
        """By random sums of the residuals, in which each counts by its excess."""
        basis = self.basis
        if basis.rank >= basis.capacity or self._work_left < 0:
            raise Outgrown(f"{basis.rank:,} shapes were not enough, as happens where many modes are driven")
        if basis.rank == self._earlier:
            raise GaveUp("rounding leaves no new direction in the residual")
        is_nearly_done = 1 < max(each.excess.max() for each in short) < _SMALL_EXCESS
        step = max(_LEAST_STEP, round(_STEP_SHARE * basis.rank / (1 + is_nearly_done)))
        width, forces, motions = min(self._width, step), list[Array](), list[Array]()
        for trial in short:
            # One whose residual passes, but whose change does not, counts as if it were just short.
            weights = trial.excess / min(trial.excess.max() or 1, 1) / np.maximum(trial.residuals, 1e-300)
            sums = weights[:, :, None] * self._random.normal(size=(*weights.shape, 2 * width)).view(complex)
            mixed = self._terms.mixing(trial.frequency, trial.window)[:, None] @ sums
            forces.append(sums[:, -trial.window.low])
            motions.append(trial.y.reshape(basis.rank, -1) @ mixed.reshape(len(mixed), -1, width))
        self._earlier, self.steps = basis.rank, self.steps + 1
        directions = basis.extend(basis.residuals(np.sum(forces, axis=0), np.sum(motions, axis=0)), step // 2)
        self._width = 2 * directions if directions == width else directions + 2
