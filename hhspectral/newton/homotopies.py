"""Reaching a steady state: from rest, from a guess, or from an unstable state, each along a path of problems."""

import dataclasses
import itertools
import math
from contextlib import suppress

import numpy as np

from ..core.arrays import Array
from ..core.progress import stage
from ..errors import ConvergenceError
from .balance import Problem
from .basis import Motion
from .corrector import Failed, Family, Place
from .jacobian import Jacobians
from .path import Path, Point, Stuck, TooFewHarmonics

# The tolerance on the way to a state, where it only matters to stay on the right branch.
_ROUGH_TOL = 1e-3
# The longest step along a path, in the path's scaled units.
_LONGEST_STEP = 1.5
# A path is followed for at most this many points.
_MOST_POINTS = 1500
# The loss that takes a network off an undamped resonance, as a share of the first tone's frequency.
_EASING = 0.02


@dataclasses.dataclass(frozen=True)
class Solving:
    """How: with ``fixed``, on the harmonics that are given."""

    jacobians: Jacobians
    tol: float
    fixed: bool = False

    def path(self, family: Family, *, unit: float, inside: float, rough: bool = False) -> Path:
        tol = max(self.tol, _ROUGH_TOL) if rough else self.tol
        return Path(family, self.jacobians, unit=unit, inside=inside, tol=tol, fixed=self.fixed, rough=rough)


def from_rest(problem: Problem, rest: Motion, solving: Solving) -> tuple[Motion, int]:
    """As all the loads rise together. Also gives the number of folds on the way."""
    # Under a drive alone, a negative share would be the mirror image of the path. A bias may really have to go there.
    beyond = -math.inf if (0, 0) in problem.loads else 0.0
    try:
        return _approached(problem, rest, solving, 1, beyond)
    except Stuck as stuck:
        share, reason = stuck.point.place.parameter, str(stuck)
    except Failed:
        share, reason = 0.0, f"The linear network is singular there.{solving.jacobians.advice}"
    if not share:
        with suppress(Stuck, Failed):
            shift = _EASING * problem.rates[0]
            motion, folds = _approached(
                dataclasses.replace(problem, shift=shift, anchor=rest), rest, solving, 1, beyond
            )
            path = solving.path(_shifted(problem, rest), unit=shift, inside=shift, rough=True)
            motion, more = _walked(path, path.begun(Place(motion, shift), -1), (0.0, 2 * shift), math.inf, 0.0)
            return motion, folds + more
    raise ConvergenceError(
        f"no steady state was found. It was followed from rest up to {share:.4g} times the drive and the bias. "
        f"{reason} Weaken the drive, add loss, give a guess, or use evolve"
    )


def from_guess(problem: Problem, guess: Motion, solving: Solving, rates: Array | None = None) -> Motion:
    """As what the guess leaves of the equations is taken away, and its own ``rates`` are tuned to the problem's."""
    reached = 0.0
    for sign in (1, -1):
        try:
            return _approached(problem, guess, solving, sign, rates=rates)[0]
        except Stuck as stuck:
            reached = max(reached, stuck.point.place.parameter)
        except Failed:
            break
    raise ConvergenceError(
        f"no steady state was found from the guess: its residual came down only to {1 - reached:.3g} of what it was."
        f"{solving.jacobians.advice} Give a closer guess, or none; or use continuation"
    )


def from_unstable(problem: Problem, state: Motion, growth: float, solving: Solving) -> Motion | None:
    """The state into which a mode with the same period grows, as a loss that holds it back is taken away."""
    path = solving.path(_shifted(problem, state), unit=growth, inside=2 * growth, rough=True)
    with suppress(Stuck, Failed, ConvergenceError):
        origin = Place(state, growth)
        mode = Place(path.null_motion(origin), 0.0)
        for sign in (1, -1):
            with suppress(Stuck, Failed):
                first = branched(path, origin, mode.times(sign), 0.05)
                return _walked(path, first, (0.0, 1e3 * growth), 0.3, 0.0)[0]
    return None


def branched(path: Path, origin: Place, heading: Place, step: float) -> Point:
    """A first point on the branch that leaves ``origin`` along ``heading``, about a ``step`` away or less."""
    system, basis = path.system, heading.motion.basis | origin.motion.basis
    origin, heading = origin.on(basis), heading.on(basis).times(1 / system.norm(heading.motion.x))
    size = step * system.norm(origin.motion.x) or onset(path.family(origin.parameter), heading.motion)
    for _ in range(12):
        path.floor = max(size / step, 0.05 * system.norm(origin.motion.x))
        with suppress(Failed):
            found = path.corrected(origin.plus(size, heading), heading, scales := path.scales(origin))
            moved = abs(found.place.parameter - origin.parameter) / path.unit
            if moved <= step and path.length(found.place.plus(-1, origin), scales) <= 3 * step:
                # The parameter moves as the square of the new motion, which says how large that will be.
                path.floor = max(path.floor, size * min(0.5 / math.sqrt(moved + 1e-300), 100))
                return path.refined(found, scales, across=True)
        size /= 3
    raise Failed


def polished(problem: Problem, motion: Motion, solving: Solving) -> Point:
    """A rough solution, brought to the tolerance."""
    path, place = solving.path(lambda _: problem, unit=1.0, inside=0.0), Place(motion, 0.0)
    for _ in range(5):
        try:
            return path.refined(path.corrected(place, None, scales := path.scales(place)), scales, across=False)
        except TooFewHarmonics as failure:
            place = place.on(failure.basis)
        except Failed:
            break
    raise ConvergenceError(
        f"a steady state was found to about {_ROUGH_TOL:g}, but Newton's method cannot refine it, as happens right at "
        f"a fold or where the state is not unique.{solving.jacobians.advice} Move a parameter a little, or add loss"
    )


def _approached(
    problem: Problem, start: Motion, solving: Solving, sign: int, beyond: float = -math.inf, rates: Array | None = None
) -> tuple[Motion, int]:
    basis = start.basis.widened(problem.system.stride(problem.tones)) if problem.system.norm(start.x) else start.basis
    apart = problem.rates * 0 if rates is None else rates - problem.rates
    left = dataclasses.replace(problem, rates=problem.rates + apart).on(basis).residual(start.on(basis).x)
    if not problem.system.comm.norm(left):
        return start, 0

    def family(share: float) -> Problem:
        offset, slope = Motion(basis, (1 - share) * left), None if apart.any() else Motion(basis, left)
        return dataclasses.replace(problem, rates=problem.rates + (1 - share) * apart, offset=offset, slope=slope)

    # The first tone must stay positive.
    least = max(0.9 * (1 + problem.rates[0] / apart[0]), -1e3) if apart[0] < 0 else -1e3
    path = solving.path(family, unit=1.0, inside=0.5, rough=True)
    return _walked(path, path.begun(Place(start, 0.0), sign), (least, 1.0), math.inf if sign > 0 else 0.3, 1.0, beyond)


def _walked(
    path: Path, point: Point, ends: tuple[float, float], length: float, goal: float, beyond: float = -math.inf
) -> tuple[Motion, int]:
    folds, furthest = 0, point
    try:
        with stage("following the state") as say:
            for found in itertools.islice(path.follow(point, ends, length, _LONGEST_STEP, beyond=beyond), _MOST_POINTS):
                folds += bool(found.direction.parameter * point.direction.parameter < 0)
                point, furthest = found, min(found, furthest, key=lambda each: abs(each.place.parameter - goal))
                say(f"following the state, at {point.place.parameter:.3g} on the way to {goal:g}")
    except Stuck:
        if point is furthest:
            raise
    if point.place.parameter != goal:
        raise Stuck(furthest, "There the path turns back, and does not return.")
    return (point.best or point.place).motion.on(point.place.motion.basis), folds


def _shifted(problem: Problem, anchor: Motion) -> Family:
    return lambda shift: dataclasses.replace(problem, shift=shift, anchor=anchor)


def onset(problem: Problem, shape: Motion) -> float:
    """The size at which this motion begins to feel the laws: they add 1e-5 of its inertia."""
    balance, system = problem.on(shape.basis), problem.system
    rest = balance.residual(0 * shape.x)
    slope, low, high = balance.product(balance.tangent(0 * shape.x), shape.x), -150.0, 150.0
    while high - low > 0.2:
        size = 10 ** ((low + high) / 2)
        with np.errstate(all="ignore"):
            excess = ((balance.residual(size * shape.x) - rest) / size - slope) / system.scale[:, None]
        is_small = system.comm.norm(excess) < 1e-5 * problem.rates[0] ** 2
        low, high = ((low + high) / 2, high) if is_small else (low, (low + high) / 2)
    return 10**low
