"""Responses at many frequencies. A method may answer some of the points, and leave the others to the next."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...floquet.base.verdict import Growth
from ...floquet.driven.shooting import ROUNDING_LIMITS, Shooting
from ...floquet.driven.sparse_shooting import SparseShooting
from ...harmonic.base.faults import report
from ...harmonic.base.readouts import PortWaves, Readout
from ...harmonic.base.window import Window
from ...harmonic.signals.conversion import Conversion, labels_of
from ...harmonic.solve.response import ResponseProblem
from ...harmonic.sweep.frequency_sweep import FrequencySweep, Point
from ...models.base.shared import at_sites
from .job import Response, ResponseJob, Value


@dataclass(kw_only=True, eq=False)
class SweepJob(ResponseJob[Value]):
    #: What is reported is this power of the motion, and so has this many times its error.
    power: ClassVar[int] = 1
    #: By their place among the ``distinct`` frequencies.
    points: dict[int, Point] = field(default_factory=dict, init=False)
    #: The result's ``method``, once one has answered some points; and the growth, if that was found with them.
    method: str = field(default="", init=False)
    growth: Growth | None = field(default=None, init=False)

    @cached_property
    def distinct(self) -> Array:
        return np.unique(self.frequencies)

    @property
    def left(self) -> Array:
        """The places of the points that have no answer yet."""
        return np.array([n for n in range(len(self.distinct)) if n not in self.points], int)

    @abstractmethod
    def readout(self, problem: ResponseProblem) -> Readout: ...

    @abstractmethod
    def value_of(self, points: list[Point], window: Window) -> Value: ...

    def by_harmonics(self, problem: ResponseProblem) -> Response[Value]:
        sweep, left = FrequencySweep(problem, self.forces, self.readout(problem), self.tol / self.power), self.left
        points = sweep.run(self.distinct[left])
        self.points |= zip(left.tolist(), points, strict=True)
        self.report(problem)
        self.method = self.method if self.method == "modal" else problem.system.method
        return self.completed(sweep.solves)

    def report(self, problem: ResponseProblem) -> None:
        """Warn of the points that fall short, once all are there."""
        every = [self.points[place] for place in range(len(self.distinct))]
        errors = np.array([each.error for each in every])
        faults, worst = (
            {n: each.fault for n, each in enumerate(every) if each.fault},
            every[np.fmax(errors, 0).argmax()],
        )
        report(self.power * errors, faults, self.tol, problem.cause(worst.truncation, worst.error))
        problem.warn_if_beyond_data(self.tol)

    def completed(self, solves: int = 0) -> Response[Value]:
        """Gives up while points are left."""
        if len(self.points) < len(self.distinct):
            raise GaveUp(f"{len(self.left)} of {len(self.distinct)} points fall short of tol")
        every = self.points.values()
        window = Window(min(each.window.low for each in every), max(each.window.high for each in every))
        details: dict[str, Any] = {"method": self.method}
        if self.method != "map":
            truncation = max(each.truncation for each in every)
            details |= {"solves": solves, "harmonics": [window.low, window.high], "truncation": truncation}
        points = [self.points[place] for place in np.searchsorted(self.distinct, self.frequencies).tolist()]
        return self.response(self.value_of(points, window), details, self.growth)


class Intensities(NamedTuple):
    values: Array
    errors: Array


@dataclass(kw_only=True, eq=False)
class IntensityJob(SweepJob[Intensities]):
    power: ClassVar[int] = 2

    def in_words(self) -> str:
        return f"the total intensity at {len(self.distinct):,} frequencies"

    @cached_property
    def shooting(self) -> Shooting:
        return Shooting(self.traits, self.frequencies, self.tol / 2, Window(0, 0), self.circuit)

    def by_shooting(self, shooting: Shooting | SparseShooting) -> Response[Intensities]:
        shot = shooting.respond(self.forces, self.frequencies, np.zeros(0, int))
        values = shooting.comm.sum((abs(shot.amplitudes[:, 0]) ** 2).sum(axis=1))
        report(2 * shot.errors, shot.faults, self.tol, ROUNDING_LIMITS)
        return self.response(Intensities(values, 2 * shot.errors), {"method": shooting.attributes["method"]})

    def readout(self, problem: ResponseProblem) -> Readout:
        return problem.amplitudes

    def value_of(self, points: list[Point], window: Window) -> Intensities:
        return Intensities(
            np.array([each.values.item() for each in points]), np.array([2 * each.error for each in points])
        )


class Waves(NamedTuple):
    #: Shape (frequency, input, output, harmonic and sideband), for a unit wave in.
    outgoing: Array
    errors: Array
    window: Window
    sidebands: Window = Window(0, 0)


@dataclass(kw_only=True, eq=False)
class WavesJob(SweepJob[Waves]):
    port_sites: Array
    #: √G of each port's line.
    roots: Array

    def in_words(self) -> str:
        return f"the waves at {len(self.roots)} ports and {len(self.distinct):,} frequencies"

    def by_shooting(self, shooting: Shooting | SparseShooting) -> Response[Waves]:
        shot = shooting.respond(self.forces, self.frequencies, self.port_sites, self.roots)
        report(shot.errors, shot.faults, self.tol, ROUNDING_LIMITS)
        details = shooting.attributes | {"solves": len(self.frequencies) * len(self.forces)}
        return self.response(Waves(shot.harmonics, shot.errors, shot.window), details)

    def by_sidebands(self, conversion: Conversion) -> Response[Waves]:
        loads = np.array([each.between(0, self.traits.size) for each in self.forces])
        found = conversion.respond(loads, self.port_sites, self.frequencies, self.tol, self.harmonics)
        report(found.errors, found.faults, self.tol, self.cause_by_sidebands)
        window, rates = found.box[0], self.frequencies[:, None] + labels_of(found.box) @ conversion.rates
        outgoing = -1j * self.roots[:, None] * rates[:, None, None] * found.x
        details = {"method": "direct", "solves": found.solves, "harmonics": [window.low, window.high]}
        return self.response(
            Waves(outgoing, found.errors, *found.box), details | {"truncation": np.nanmax(found.errors)}
        )

    def readout(self, problem: ResponseProblem) -> Readout:
        return PortWaves(
            problem.subdomain, self.port_sites, self.roots * at_sites(problem.balanced.coordinate, self.port_sites)
        )

    def value_of(self, points: list[Point], window: Window) -> Waves:
        outgoing = np.array([window.embed(point.values, point.window) for point in points])
        errors = np.array([point.error for point in points])
        outgoing[np.isnan(errors)] = np.nan
        return Waves(outgoing, errors, window)
