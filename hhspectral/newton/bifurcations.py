"""What happens between two neighbouring points of a branch: folds, and modes that begin or cease to grow."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..backends.base import Backend
from ..backends.scipy_backend import ScipyBackend
from ..core.arrays import Array
from ..floquet.base.krein import Modes
from ..floquet.base.verdict import Growth
from ..planning.limits import CHECK_BUDGET
from ..planning.traits import Traits
from ..questions.existence import cautious_verdict
from ..questions.growth import GrowthJob
from .corrector import Failed
from .path import Path, Point
from .tangent import State, crossing

FOLD, BRANCH_POINT, PERIOD_DOUBLING, TORUS = KINDS = ("fold", "branch point", "period doubling", "torus")
_BY_CROSSING = (TORUS, BRANCH_POINT, PERIOD_DOUBLING)
# Up to this many sites, all the modes are computed at every point. They tell the kind of a bifurcation.
_ALL_MODES_SITES = 16
# Up to this many sites, all the modes are computed where a bound cannot settle a point's stability.
_SOME_MODES_SITES = 400
# The accuracy of the one-period map, whose multipliers locate a bifurcation.
_ACCURACY = 1e-11
# What happens at a bifurcation is read from points beside it, this share of the stretch away.
_BESIDE = 0.02


@dataclass(eq=False)
class Record:
    """A point of a branch. Without a ``backend``, its stability is not asked for."""

    point: Point
    state: State
    backend: Backend | None
    event: str = ""
    #: Whether it repeats another branch's bifurcation.
    is_shared: bool = False

    @cached_property
    def growth(self) -> Growth | None:
        if self.backend is None:
            return None
        if not self.state.tones.is_periodic or self.state.system.network.size > _SOME_MODES_SITES:
            return self.state.growth(self.backend)
        if (
            self.state.system.network.size <= _ALL_MODES_SITES
            and (growth := self._from_all_modes).verdict != "undecided"
        ):
            return growth
        return cautious_verdict(self.state.growth_job(self.backend, accuracy=_ACCURACY))

    @property
    def growing(self) -> int | None:
        """How many modes grow; for a large network, only whether one does."""
        if self.growth is None or self.growth.verdict == "undecided":
            return None
        return int(self.growth.verdict == "unstable" and (self.growth.growing_modes or 1))

    @property
    def growth_rate(self) -> float:
        """Where all modes are known, of the fastest that is not a free motion."""
        if self.growth is None or math.isnan(self.growth.rate):
            return math.nan
        return self.growth.rate if self.is_shared else float(self.energies[0].imag)

    @cached_property
    def energies(self) -> Array:
        """The fastest first. A free motion, which never grows, comes last."""
        if not self._modes:
            growth = self.growth
            rate = 0.0 if growth is None else growth.bound if math.isnan(growth.rate) else growth.rate
            return np.array([complex(growth.quasi_energy if growth else 0.0, rate)])
        energies = self._modes.energies
        energies = np.where((energies == 0) & (self._modes.errors == 0), -1j * self.state.rates[0], energies)
        return energies[np.argsort(-energies.imag)]

    @cached_property
    def _from_all_modes(self) -> Growth:
        traits, budget = Traits(self.state.network), None if self.state.network.is_plain else CHECK_BUDGET
        job = GrowthJob(
            traits=traits,
            backend=ScipyBackend(),
            asked="map",
            accuracy=_ACCURACY,
            most_work=budget,
            purpose="at a point",
        )
        return cautious_verdict(job)

    @property
    def _modes(self) -> Modes | None:
        if self.growth and self.growth.modes:
            return self.growth.modes
        is_affordable = self.state.tones.is_periodic and self.state.system.network.size <= _SOME_MODES_SITES
        return self._from_all_modes.modes if is_affordable else None


class Stretch:
    """The branch between two records, by the share of their chord at which a plane cuts it."""

    def __init__(self, path: Path, first: Record, last: Record, record: Callable[[Point], Record]) -> None:
        self._path, self._record, self._known = path, record, {0.0: first, 1.0: last}
        self.chord, self.scales = (
            last.point.place.plus(-1, first.point.place),
            path.scales(first.point.place, first.point.direction),
        )
        self._error = max(first.point.error, last.point.error)

    def at(self, share: float) -> Record:
        if share not in self._known:
            # From the nearest points on either side, so that it stays on this branch where another one crosses.
            low, high = (
                max(each for each in self._known if each < share),
                min(each for each in self._known if each > share),
            )
            before, after = (self._known[each].point.place for each in (low, high))
            guess = before.plus((share - low) / (high - low), after.plus(-1, before)).on(self.chord.motion.basis)
            point = self._path.corrected(guess, self.chord, self.scales)
            self._known[share] = self._record(Point(point.place, point.direction, self._error))
        return self._known[share]

    def events(self) -> list[Record]:
        """In order."""
        first, last = self._known[0.0], self._known[1.0]
        found = []
        if first.point.direction.parameter * last.point.direction.parameter >= 0:
            found += self._crossings(0.0, 1.0)
        else:
            turn, kind = self.turn(), FOLD
            if None not in (first.growing, last.growing) and abs(first.growing - last.growing) != 1:  # type: ignore[operator]
                with suppress(Failed):
                    before, after = max(turn - _BESIDE, 0.0), min(turn + _BESIDE, 1.0)
                    # At a fold one mode crosses. Where none does, this branch meets another at its tip.
                    is_counted = len(first.energies) > 1
                    kind = BRANCH_POINT if is_counted and self.at(before).growing == self.at(after).growing else FOLD
                    found += self._crossings(0.0, before) + self._crossings(after, 1.0)
            found.append((turn, kind))
        return [
            Record(self.at(share).point, self.at(share).state, first.backend, kind) for share, kind in sorted(found)
        ]

    def turn(self) -> float:
        """Where the parameter turns back."""

        def slope(record: Record) -> float:
            return record.point.direction.parameter / self._path.dot(record.point.direction, self.chord, self.scales)

        return self._root(slope, 0.0, 1.0, 1e-5)

    def _crossings(self, low: float, high: float) -> list[tuple[float, str]]:
        counts = [self.at(low).growing, self.at(high).growing]
        if counts[0] is None or counts[1] is None:
            return []
        found, number, most = list[tuple[float, str]](), min(counts[0], counts[1]), max(counts[0], counts[1])
        while number < most:

            def rate(record: Record, number: int = number) -> float:
                # Without loss, a mode that does not grow has a rate of exactly zero.
                value = record.energies[min(number, len(record.energies) - 1)].imag
                return float(value) if value else -1e-9 * record.state.rates[0]

            share = self._root(rate, low, high, 1e-9)
            # On the growing side, where the mode cannot be taken for another.
            nearest = min(
                (each for each in self._known if rate(self._known[each]) > 0),
                key=lambda each: abs(each - share),
                default=share,
            )
            state, energies = self.at(nearest).state, self.at(nearest).energies
            energy = energies[min(number, len(energies) - 1)]
            kind = _BY_CROSSING[crossing(energy.real, energy.imag, state.tones, state.rates)]
            if not any(kind == other and abs(share - place) < 1e-6 for place, other in found):
                found.append((share, kind))
            number += 2 if kind == TORUS else 1
        return found

    def _root(self, test: Callable[[Record], float], low: float, high: float, accuracy: float) -> float:
        with suppress(Failed, ValueError):
            scipy.optimize.brentq(lambda share: test(self.at(share)), low, high, xtol=accuracy, maxiter=60, disp=False)
        # Right at a branch point Newton's method may fail, so the answer is the best of what it has given.
        shares = sorted(each for each in self._known if low <= each <= high)
        values = [test(self._known[each]) for each in shares]
        pairs = [n for n in range(len(shares) - 1) if values[n] * values[n + 1] <= 0] or range(len(shares) - 1)
        return min((abs(values[n + side]), shares[n + side]) for n in pairs for side in (0, 1))[1]
