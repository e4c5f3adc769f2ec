"""Stability along one line of a chart. Its verdicts come from the tables of growth and of modes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..backends.scipy_backend import ScipyBackend
from ..core.arrays import Array
from ..core.attempts import giving_up_on
from ..errors import InputError
from ..floquet.base.verdict import Growth, growth_of
from ..floquet.charts.hill import HillLine
from ..floquet.charts.line import Line, line_by_modes
from ..floquet.charts.tongues import Spectrum
from ..models.kinds.network import Network
from ..planning.costs import SETTING_UP, Cost
from ..planning.method import Job, Method, Table, Turn
from ..planning.plan import Plan
from ..planning.runner import answer
from ..planning.traits import Traits
from .growth import GrowthJob
from .modes import ModesJob, every_mode

CHART = Table("chart")
# Of the maps at a chart's points.
_ACCURACY = 1e-11
# With its halvings, a line takes about this many spectra for each of its points.
_SPECTRA_PER_POINT = 4


@dataclass(kw_only=True, eq=False)
class ChartJob(Job[Line]):
    """Its ``traits`` are those of the first valid model on the line."""

    table: ClassVar[Table] = CHART
    build: Callable[[float], Network]
    values: Array
    resolution: float
    takes_whole_numbers: Callable[[], bool]

    def in_words(self) -> str:
        return f"every tongue that crosses a line of {len(self.values):,} points"

    def follow_ups(self) -> list[Job]:
        return [] if self.traits.size == 1 and self.traits.is_plain else [_modes_of(self.traits.network)]


def _growth_of(network: Network, accuracy: float = 1e-12) -> Growth:
    traits = Traits(network)
    return answer(
        GrowthJob(traits=traits, backend=ScipyBackend(), asked="map", accuracy=accuracy, purpose="at a point")
    )


def _modes_of(network: Network) -> ModesJob:
    return every_mode(network, _ACCURACY, purpose="at a point")


class HillsTrace(Method[ChartJob, Line]):
    name = "Hill's trace"
    proves = "the growth rate at many points at once, and where a thin tongue may hide"

    def refusal(self, job: ChartJob) -> str:
        return (
            ""
            if job.traits.size == 1 and job.traits.is_plain
            else "it is for a single oscillator with a smooth modulation"
        )

    def cost(self, job: ChartJob) -> Cost:
        return Cost(SETTING_UP + 6e4 * len(job.values), 1e4 * len(job.values))

    def run(self, job: ChartJob, turn: Turn) -> Line:
        line = HillLine(job.build, job.resolution, _growth_of)
        with giving_up_on(InputError):  # the next method says which points are invalid
            columns = line.scan(job.values) | {"invalid": np.full(len(job.values), "", object)}
            return Line(columns, line.edges(job.values), line.evaluations)


class FollowingModes(Method[ChartJob, Line]):
    name = "following the modes"
    proves = "the growth rate at each point, and whether modes can meet between them"

    def cost(self, job: ChartJob) -> Cost:
        plan = Plan(_modes_of(job.traits.network))
        each = next((plan.cost(method) for _, method in plan), Cost(0.0))
        return Cost(_SPECTRA_PER_POINT * len(job.values) * (SETTING_UP + each.work), each.memory)

    def run(self, job: ChartJob, turn: Turn) -> Line:
        def spectrum_at(value: float) -> Spectrum:
            modes = answer(_modes_of(network := job.build(value))).covered.modes
            growth = growth_of(modes, network)
            return Spectrum(
                value, network, modes, _growth_of(network, _ACCURACY) if growth.verdict == "undecided" else growth
            )

        return line_by_modes(spectrum_at, job.values, job.resolution, job.takes_whole_numbers)


CHART.add(HillsTrace(), FollowingModes())
