"""Following solutions along a parameter, round folds, with as many harmonics as each one needs.

A step counts only if Newton's method contracts at once, close to the prediction, and the path has hardly turned: so it
cannot have jumped to another branch. What the harmonics miss is measured by a Newton step on many more of them.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import ConvergenceError
from .basis import Basis, Motion
from .corrector import Corrector, Failed, Family, Place, Scales, relative_change
from .jacobian import Jacobians

# The share of the tolerance that Newton's method may leave as its error.
_NEWTON_SHARE = 0.1
# The weakest harmonics are dropped while together they stay below this share of the tolerance.
_DROPPED_SHARE = 0.05
# The second Newton step should be at most this share of the first.
_CONTRACTION = 0.3
# A Newton step may be at most this share of the step along the path.
_REACH = 0.3
# A step fails if the cosine of the angle by which the path turns is below this.
_LEAST_COSINE = 0.9
# The path is stuck once failures have cut the step below this length.
_SHORTEST_STEP = 1e-9
# Added harmonics that change the motion by more than this share may belong to another branch.
_TRUSTED_TRUNCATION = 0.1
# Where a force may have a kink, a step shorter than this may turn by any angle, to get round a corner.
_CORNER_STEP = 3e-3
# The highest harmonic of the fundamental that a basis may hold.
_MOST_HARMONICS = 500
# The limit on the number of frequencies in a basis, harmonics and sidebands together.
_MOST_SIDEBANDS = 20_000
# The forces are sampled in time no more finely than a polynomial of this degree needs.
_HIGHEST_DEGREE = 300
# The limit on how often the harmonics or the samples are increased at one point.
_MOST_REFINEMENTS = 40


@dataclass(frozen=True, eq=False)
class Point:
    place: Place
    direction: Place
    truncation: float = 0.0
    aliasing: float = 0.0
    solve_error: float = 0.0
    #: The place, after the step on more harmonics.
    best: Place | None = None

    @property
    def error(self) -> float:
        return self.truncation + self.aliasing + self.solve_error


class Stuck(Exception):
    """The path cannot be followed beyond this ``point``, for the reason that the message gives."""

    def __init__(self, point: Point, reason: str) -> None:
        super().__init__(reason)
        self.point = point


class TooFewHarmonics(Failed):
    def __init__(self, basis: Basis) -> None:
        self.basis = basis


class Path:
    """``unit`` is the change of parameter that counts as much as the whole motion. It is defined near ``inside``.

    On a ``rough`` path only the branch matters, and errors are measured only where the last harmonics are large.
    """

    def __init__(
        self, family: Family, jacobians: Jacobians, *, unit: float, inside: float, tol: float, fixed: bool, rough: bool
    ) -> None:
        self.family, self.jacobians = functools.lru_cache(maxsize=4)(family), jacobians
        self.unit, self.inside, self.tol, self.is_fixed = unit, inside, tol, fixed
        self.system, self._is_rough = self.family(inside).system, rough
        self._newton_tol = tol if rough else _NEWTON_SHARE * tol
        #: Smaller motions are measured against this.
        self.floor = 0.0

    def scales(self, place: Place, direction: Place | None = None) -> Scales:
        size = max(self.system.norm(place.motion.x), self.floor)
        if not size and direction is not None:
            size = self.system.norm(direction.motion.x) * (self.unit / abs(direction.parameter or self.unit))
        return Scales(size or 1.0, self.unit)

    def dot(self, one: Place, other: Place, scales: Scales) -> float:
        first, second = (each.motion.on(one.motion.basis).x * self.system.scale[:, None] for each in (one, other))
        motion = self.system.comm.sum(np.vdot(first, second).real) / scales.motion**2
        return float(motion + one.parameter * other.parameter / scales.parameter**2)

    def length(self, direction: Place, scales: Scales) -> float:
        return math.sqrt(self.dot(direction, direction, scales))

    def corrector(self, place: Place, normal: Place | None, scales: Scales) -> Corrector:
        unit = normal and normal.on(place.motion.basis)
        unit = unit and unit.times(1 / self.length(unit, scales))
        return Corrector(self.family, self.jacobians, place, unit, scales, self.inside)

    def begun(self, place: Place, sign: float) -> Point:
        """At a solution, heading that way in the parameter."""
        heading = Place(Motion(place.motion.basis, 0 * place.motion.x), sign * self.unit)
        return Point(place, self.corrector(place, None, self.scales(place)).tangent(heading))

    def corrected(self, place: Place, heading: Place | None, scales: Scales, *, across: bool = True) -> Point:
        """On the plane ``across`` the ``heading``, or else at the same parameter. With none, it gets no direction."""
        corrector = self.corrector(place, heading if across else None, scales)
        found = corrector.solve(self._newton_tol)
        direction = found.times(0.0) if heading is None else corrector.tangent(heading)
        return Point(found, direction, solve_error=corrector.error)

    def null_motion(self, place: Place) -> Motion:
        """What the Jacobian all but annuls, by inverse iteration, on as many harmonics as it needs."""
        system, beside = self.system, place.parameter + math.copysign(1e-8 * self.unit, self.inside - place.parameter)
        basis, stride = place.motion.basis, system.stride(self.family(beside).tones)
        while True:
            narrow, basis = basis, basis.widened(stride)
            self._require_room(basis, math.inf)
            corrector = self.corrector(Place(place.motion.on(basis), beside), None, Scales(1.0, self.unit))
            x = np.random.default_rng([0, system.first]).normal(size=(system.count, 2 * len(basis))).view(complex)
            x = x / system.scale[:, None]
            for _ in range(3):
                load = x * system.scale[:, None] ** 2
                load[:, 1 : basis.constants], load.imag[:, : basis.constants] = 0, 0
                x = corrector.response(load).motion.x
                x = x / system.norm(x)
            if system.norm(Motion(basis, x).on(narrow).on(basis).x - x) < 1e-3:
                return Motion(basis, x)

    def follow(
        self, point: Point, ends: tuple[float, float], length: float, longest: float, *, beyond: float = -math.inf
    ) -> Iterator[Point]:
        """Up to one of the ``ends``. A step to a parameter at or below ``beyond`` has jumped to another branch."""
        while True:
            scales = self.scales(point.place, point.direction)
            heading = point.direction.times(1 / self.length(point.direction, scales))
            end = ends[int(heading.parameter > 0)]
            left = (end - point.place.parameter) / heading.parameter if heading.parameter else math.inf
            lands, length = left <= 1.2 * length, min(left, length) if left > 1.2 * length else left
            try:
                found, growth = self._step(point, heading, length, scales, end if lands else None)
                if not max(ends[0], beyond) <= found.place.parameter <= ends[1] or found.place.parameter == beyond:
                    raise Failed
            except Failed as failure:
                if isinstance(failure, TooFewHarmonics):
                    point = self._on_more(point, failure.basis, scales)
                if (length := length / 3) < _SHORTEST_STEP:
                    raise Stuck(
                        point, f"Newton's method fails on even the shortest step.{self.jacobians.advice}"
                    ) from None
                continue
            except ConvergenceError as error:
                raise Stuck(point, f"{error}.") from None
            yield found
            if lands:
                return
            if not (self.floor or self.system.norm(point.place.motion.x)):
                length = 0.2  # the motion has a size of its own only now
            self.floor = max(self.floor, 0.05 * self.system.norm(found.place.motion.x))
            point, length = found, min(length * growth, longest)

    def refined(self, point: Point, scales: Scales, *, across: bool) -> Point:
        """With its errors; and unless the harmonics are fixed, with enough of them."""
        normal, tol = point.direction if across else None, self.tol
        if self._is_rough and (self.is_fixed or self._is_ample(point.place.motion)):
            return point
        for attempt in range(_MOST_REFINEMENTS):
            place, problem = point.place, self.family(point.place.parameter)
            basis, aliasing = place.motion.basis, 0.0
            wide = place.on(basis.widened(self.system.stride(problem.tones)))
            best, truncation = self._stepped(wide, normal, scales)
            may_alias = not (self.system.is_polynomial or self._is_rough) and basis.extent[0]
            if may_alias and (truncation <= tol or self.is_fixed or attempt > 2):
                aliasing = self._stepped(place.on(basis.resampled()), normal, scales)[1]
            needed = self._needed(best.motion, scales)
            if truncation + aliasing <= max(0.8 * tol, 10 * point.solve_error) or (
                self.is_fixed and aliasing <= tol / 4
            ):
                if not self.is_fixed and len(needed) < 0.6 * len(basis):
                    point = dataclasses.replace(point, place=best.on(needed), direction=point.direction.on(needed))
                best = place if self.is_fixed else best
                return dataclasses.replace(point, truncation=truncation, aliasing=aliasing, best=best)
            needed = basis if self.is_fixed else needed | basis
            if aliasing > tol / 4 and (aliasing > truncation / 2 or self.is_fixed):
                needed = needed.resampled()
            elif needed == basis:
                needed = wide.motion.basis
            self._require_room(needed, truncation + aliasing)
            if truncation > _TRUSTED_TRUNCATION and not self.is_fixed:
                raise TooFewHarmonics(needed)
            heading = point.direction if self.length(point.direction, scales) else None
            point = self.corrected(best.on(needed), heading, scales, across=across)
        raise ConvergenceError(f"the harmonics do not settle to tol = {tol:g}. Raise tol")

    def _is_ample(self, motion: Motion) -> bool:
        basis, squares = motion.basis, self.system.squares(motion.x)[0]
        last = basis.labels[:, 0] > basis.extent[0] - max(self.system.stride(self.family(self.inside).tones)[0], 2)
        return not basis.extent[1] and squares[last].sum() <= (2 * self.tol) ** 2 * squares[basis.constants :].sum()

    def _step(
        self, point: Point, heading: Place, length: float, scales: Scales, end: float | None
    ) -> tuple[Point, float]:
        """The next point, and by how much the step may grow."""
        predicted = point.place.plus(length, heading)
        predicted = predicted if end is None else Place(predicted.motion, end)
        corrector = self.corrector(predicted, heading if end is None else None, scales)
        if length < _CORNER_STEP and self.system.may_have_kinks:  # where a sample passes one, the path has a corner
            found = corrector.solve(self._newton_tol, 10 * length + 10 * self.tol, 0.9)
            return self.refined(
                Point(found, corrector.tangent(heading), solve_error=corrector.error), scales, across=end is None
            ), 2.5
        found = corrector.solve(self._newton_tol, _REACH * length + 10 * self.tol, _CONTRACTION)
        direction = corrector.tangent(heading)
        if not (cosine := self.dot(direction, heading, scales) / self.length(direction, scales)) >= _LEAST_COSINE:
            raise Failed
        first, second = (*corrector.steps, 0.0)[:2]
        strain = max(
            math.acos(min(cosine, 1)) / math.acos(_LEAST_COSINE),
            first / (_REACH * length + 10 * self.tol),
            math.sqrt(second / first / _CONTRACTION) if second > self.tol else 0,
        )
        refined = self.refined(Point(found, direction, solve_error=corrector.error), scales, across=end is None)
        return refined, min(0.6 / max(strain, 1e-3), 2.5)

    def _on_more(self, point: Point, basis: Basis, scales: Scales) -> Point:
        try:
            across = bool(self.system.norm(point.place.motion.x))
            return self.corrected(
                point.place.on(basis | point.place.motion.basis), point.direction, scales, across=across
            )
        except Failed:
            return point

    def _stepped(self, place: Place, normal: Place | None, scales: Scales) -> tuple[Place, float]:
        change = self.corrector(place, normal, scales).first_step()
        better = place.plus(1.0, change)
        size = relative_change(self.family(place.parameter), change.motion, better.motion, 1e-9 * scales.motion)
        return better, 1.1 * max(size, abs(change.parameter) / self.unit)

    def _needed(self, motion: Motion, scales: Scales) -> Basis:
        """Harmonics are weighed against the weakest part that ``relative_change`` looks at."""
        basis, problem, squares = motion.basis, self.family(self.inside), self.system.squares(motion.x)
        driven = [label for label in problem.tones.drives if label in problem.loads]
        parts = [squares[:, basis.constants :].sum(axis=1), *(squares[:, basis.place(label)] for label in driven)]
        least = np.maximum(np.min(parts, axis=0), 1e-20 * squares.sum(axis=1))
        shares = (squares / np.maximum(least, 1e-300)[:, None]).max(axis=0)
        order = np.argsort(shares)
        kept = order[np.cumsum(shares[order]) > (self.tol * (0.3 if self._is_rough else _DROPPED_SHARE)) ** 2]
        first = [] if problem.tones.is_static else [(1, 0)]
        return basis.with_labels([*map(tuple, basis.labels[kept].tolist()), *problem.tones.drives, *first])

    def _require_room(self, basis: Basis, error: float) -> None:
        if basis.extent[0] > _MOST_HARMONICS or len(basis) > _MOST_SIDEBANDS or basis.degree > _HIGHEST_DEGREE:
            raise ConvergenceError(
                f"with {len(basis):,} harmonics, the error is still {error:.1e}, as happens where a force has a kink "
                "or the motion is not periodic. Raise tol, or use evolve"
            )
