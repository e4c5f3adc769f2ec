"""Tracing all the branches that are joined to the states at the ends of a parameter's range."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..errors import ConvergenceError
from .balance import Problem
from .bifurcations import BRANCH_POINT, PERIOD_DOUBLING, Record, Stretch
from .corrector import Failed, Place
from .excitation import Excitation
from .homotopies import branched
from .path import Path, Point, Stuck
from .steady import Solver
from .stored import Guess
from .system import System
from .tones import Tones

# The motion may change by this many times the share of the range that the parameter does.
_MOTION_STEPS = 5
# A branch has met a known point if it passes within this share of a step's length.
_NEAR = 0.1
# Tracing stops once there are more branches than this.
_MOST_BRANCHES = 24


@dataclass(frozen=True)
class Setting:
    """At one value of the parameter."""

    system: System
    excitation: Excitation


@dataclass(eq=False)
class Fork:
    """A located point from which another branch leaves. ``arrivals`` point back along those that ended here."""

    record: Record
    branch: int
    depth: int
    arrivals: list[Place] = field(default_factory=list)


class Tracer:
    def __init__(
        self,
        solver: Solver,
        setting: Callable[[float], Setting],
        span: tuple[float, float],
        *,
        step: float,
        most_points: int,
        check_stability: bool,
        on_point: Callable[[float], None],
    ) -> None:
        self._solver, self._setting, self._span = solver, functools.lru_cache(maxsize=4)(setting), span
        self._longest, self._most_points, self._on_point = _MOTION_STEPS * step, most_points, on_point
        self._backend, self._ends = solver.backend if check_stability else None, (min(span), max(span))
        self._forks: list[Fork] = []
        self.branches: list[list[Record]] = []
        #: Why something is missing.
        self.gaps: list[str] = []

    def trace(self, tones: Tones, guess: Guess | None, depth: int) -> None:
        """Raises only if there is no first point."""
        self._from_end(tones, guess, *self._span, depth)
        if guess is None:
            try:
                self._from_end(tones, None, *self._span[::-1], depth)
            except ConvergenceError as error:
                if not any(each[-1].point.place.parameter == self._span[1] for each in self.branches):
                    self.gaps.append(f"at {self._span[1]:.7g}, {error}")
        for fork in self._forks:  # it grows meanwhile
            if fork.depth > 0 and not self._is_full():
                self._switch(fork)

    def _from_end(self, tones: Tones, guess: Guess | None, start: float, stop: float, depth: int) -> None:
        if self._is_full():
            return
        setting, path = self._setting(start), self._path(tones)
        found = self._solver.find(setting.excitation, tones, guess, setting.system)
        place = Place(found.point.place.motion, start)
        for ends in ((each[0].point.place, each[-1].point.place) for each in self.branches):
            if any(
                end.parameter == start and path.length(end.plus(-1, place), path.scales(place)) < 1e-3 for end in ends
            ):
                return
        try:
            first = path.begun(place, np.sign(stop - start))
        except Failed:
            raise ConvergenceError(f"the state at {start:.7g} is singular. Begin the range elsewhere") from None
        errors = {name: getattr(found.point, name) for name in ("truncation", "aliasing", "solve_error")}
        self._follow(path, tones, [dataclasses.replace(first, best=Place(found.motion, start), **errors)], depth)

    def _switch(self, fork: Fork) -> None:
        record, times = fork.record, 2 if fork.record.event == PERIOD_DOUBLING else 1
        tones, parameter = record.state.tones.divided(times), record.point.place.parameter
        path, setting = self._path(tones), self._setting(parameter)
        origin, old = (
            Place(self._solver.unsymmetric(each.motion, times), each.parameter)
            for each in (record.point.place, record.point.direction)
        )
        try:
            mode = Place(path.null_motion(origin), 0.0)
            old, scales = old.on(mode.motion.basis), path.scales(origin, old)
            heading = mode.plus(-path.dot(mode, old, scales) / path.dot(old, old, scales), old)
            # The two sides of a broken symmetry in time are the same motion, half a period apart.
            is_mirrored = times == 2 or (
                record.point.place.motion.basis.is_odd and not self._solver.odd_if_it_is(mode.motion).basis.is_odd
            )
            if setting.excitation.is_odd(setting.system, tones):
                motion = self._solver.odd_if_it_is(heading.motion)
                if motion.basis.is_odd and (base := self._solver.odd_if_it_is(origin.motion)).basis.is_odd:
                    origin, heading = Place(base, parameter), Place(motion, heading.parameter)
            for sign in (1,) if is_mirrored else (1, -1):
                if not any(is_mirrored or sign * path.dot(heading, each, scales) > 0 for each in fork.arrivals):
                    first = branched(path, origin, heading.times(sign), self._longest / 10)
                    if self._ends[0] < first.place.parameter < self._ends[1]:
                        start = Point(origin, first.direction, record.point.error)
                        self._follow(path, tones, [start, first], fork.depth - 1, fork)
        except (Failed, ConvergenceError):
            self.gaps.append(f"no branch could be followed from the {record.event} at {parameter:.7g}")

    def _follow(self, path: Path, tones: Tones, first: list[Point], depth: int, parent: Fork | None = None) -> None:
        def record_of(point: Point) -> Record:
            place = point.best or point.place
            state = self._solver.state(path.family(place.parameter), place.motion)
            return Record(point, state, self._backend)

        records = [record_of(point) for point in first]
        if parent:
            records[0].growth, records[0].is_shared = parent.record.growth, True
        for each in records:
            _ = each.growth
        self.branches.append(records)
        try:
            for point in path.follow(first[-1], self._ends, self._longest / (8 if parent else 2), self._longest):
                last, new = records[-1], record_of(point)
                stretch = Stretch(path, last, new, record_of)
                if met := self._meeting(path, tones, stretch, records, new, parent):
                    _ = met.growth
                    records.append(met)
                    return
                found = [*stretch.events(), new]
                for each in found:
                    _ = each.growth
                    if each.event in (BRANCH_POINT, PERIOD_DOUBLING):
                        self._forks.append(Fork(each, len(self.branches), depth))
                records += found
                self._on_point(point.place.parameter)
                if self._is_full():
                    return
        except Stuck as stuck:
            self.gaps.append(
                f"branch {len(self.branches) - 1} ends at {stuck.point.place.parameter:.7g}: {stuck}".rstrip(".")
            )

    def _meeting(
        self, path: Path, tones: Tones, stretch: Stretch, records: list[Record], new: Record, parent: Fork | None
    ) -> Record | None:
        """The branch's last record, if this step takes it to a known point, or to where its mirror image begins."""
        last, chord, scales = records[-1].point.place, stretch.chord, stretch.scales

        def is_passed(place: Place) -> bool:
            away = place.plus(-1, last)
            share = path.dot(away, chord, scales) / path.dot(chord, chord, scales)
            return 0 < share <= 1 and path.length(away.plus(-share, chord), scales) < _NEAR * path.length(chord, scales)

        for fork in self._forks:
            times, known = divmod(tones.subharmonic, fork.record.state.tones.subharmonic)[0], fork.record.point.place
            if fork.branch != len(self.branches) and times and (fork is not parent or len(records) > 3):
                place = Place(self._solver.unsymmetric(known.motion, times), known.parameter)
                if is_passed(place):
                    fork.arrivals.append(chord.times(-1))
                    state = self._solver.state(path.family(place.parameter), place.motion)
                    met = Record(Point(place, chord, fork.record.point.error), state, self._backend)
                    met.growth, met.is_shared = fork.record.growth, True
                    return met
        if len(records) > 3 and is_passed(records[0].point.place):
            return records[0]
        for kind, parity in self._broken_symmetries(tones, last.parameter):
            before, after = (each.motion.on(chord.motion.basis).x for each in (last, new.point.place))
            broken = chord.motion.basis.labels[:, 0] % 2 == parity
            overlap, size = (
                path.system.comm.sum(np.vdot(before[:, broken], each).real)
                for each in (after[:, broken], before[:, broken])
            )
            if (
                overlap < 0
                and size > 1e-12 * path.system.comm.norm(before) ** 2
                and records[-1].point.direction.parameter * new.point.direction.parameter < 0
            ):
                tip = stretch.at(stretch.turn())
                return Record(tip.point, tip.state, self._backend, kind)
        return None

    def _broken_symmetries(self, tones: Tones, parameter: float) -> list[tuple[str, int]]:
        """Each with the parity of the harmonics that break it."""
        setting = self._setting(parameter)
        doubled = [(PERIOD_DOUBLING, 1)] * (tones.is_periodic and tones.subharmonic % 2 == 0)
        return doubled + [(BRANCH_POINT, 0)] * setting.excitation.is_odd(setting.system, tones)

    def _path(self, tones: Tones) -> Path:
        def family(parameter: float) -> Problem:
            setting = self._setting(parameter)
            return setting.excitation.problem(setting.system, tones)

        unit = (self._ends[1] - self._ends[0]) / _MOTION_STEPS
        return self._solver.solving.path(family, unit=unit, inside=sum(self._ends) / 2)

    def _is_full(self) -> bool:
        for limit, count, what, cure in (
            (self._most_points, sum(map(len, self.branches)), "points", "Raise most_points, or narrow the range"),
            (_MOST_BRANCHES + 1, len(self.branches), "branches", "Narrow the range, or lower switch"),
        ):
            if count >= limit:
                self.gaps += {f"it has reached {limit:,} {what}. {cure}"} - {*self.gaps}
                return True
        return False
