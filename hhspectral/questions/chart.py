"""Stability along some lines of a chart. What the bulk leaves open is asked of the tables of growth and of modes."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

from ..backends.scipy_backend import ScipyBackend
from ..core.attempts import GaveUp, giving_up_on
from ..errors import InputError
from ..floquet.base.krein import Modes
from ..floquet.base.verdict import Growth, growth_of
from ..floquet.charts.courses import Course, Line
from ..floquet.charts.hill import HillLines
from ..floquet.charts.line import lines_by_modes
from ..floquet.charts.reduced import ReducedChart
from ..floquet.charts.spectra import Spectra
from ..models.kinds.network import Network
from ..planning import limits
from ..planning.costs import SETTING_UP, Cost, dense_eigenpairs
from ..planning.limits import FEW_SITES, STIFF_RATIO
from ..planning.method import Job, Method, Table, Turn
from ..planning.plan import Plan
from ..planning.runner import answer
from ..planning.traits import Traits
from ..stepping.taylor.bulk import step_work
from .growth import GrowthJob
from .modes import ModesJob, every_mode
from .shared.estimates import reduced_growth
from .shared.reducing import why_not_reduced_spectrum

CHART = Table("chart")
# Of the maps at a chart's points.
_ACCURACY = 1e-11
# With its halvings, a line takes about this many spectra for each of its points.
_SPECTRA_PER_POINT = 8
# For building a small model, and for its share of the search.
_WORK_PER_MODEL = 1.5e5


@dataclass(kw_only=True, eq=False)
class ChartJob(Job[list[Line]]):
    """Its ``traits`` are those of the first valid model on the first line."""

    table: ClassVar[Table] = CHART
    lines: list[Course]
    resolution: float
    #: Where a method may keep what serves all the lines of a chart that one process scans.
    shared: dict[str, Any] = field(default_factory=dict)

    @property
    def points(self) -> int:
        return sum(len(each.values) for each in self.lines)

    @property
    def is_in_bulk(self) -> bool:
        return self.traits.size <= limits.BULK_CHART_SITES and not self.traits.is_massless

    def in_words(self) -> str:
        return f"every tongue that crosses a line of {len(self.lines[0].values):,} points"

    def follow_ups(self) -> list[Job]:
        return [] if self.is_in_bulk or not ByReducedModels().refusal(self) else [_modes_of(self.traits.network)]


def _growth_of(network: Network, accuracy: float = 1e-12) -> Growth:
    traits = Traits(network)
    return answer(
        GrowthJob(traits=traits, backend=ScipyBackend(), asked="map", accuracy=accuracy, purpose="at a point")
    )


def _modes_of(network: Network) -> ModesJob:
    return every_mode(network, _ACCURACY, purpose="at a point")


def _solve_alone(network: Network) -> tuple[Modes, Growth]:
    modes = answer(_modes_of(network)).covered.modes
    growth = growth_of(modes, network)
    return modes, _growth_of(network, _ACCURACY) if growth.verdict == "undecided" else growth


def _is_mild_mesh(traits: Traits) -> bool:
    """Whether it is not quite stiff, but too large for all its modes to be quick."""
    is_large = traits.size > limits.DENSE_CHART_SITES and not traits.has_steps
    return is_large and traits.is_mesh and not traits.is_stiff and traits.stiffness_ratio > limits.MILD_RATIO


class HillsTrace(Method[ChartJob, list[Line]]):
    name = "Hill's trace"
    proves = "the growth rate at many points at once, and where a thin tongue may hide"

    def refusal(self, job: ChartJob) -> str:
        return (
            ""
            if job.traits.size == 1 and job.traits.is_plain
            else "it is for a single oscillator with a smooth modulation"
        )

    def cost(self, job: ChartJob) -> Cost:
        return Cost(SETTING_UP + 6e4 * job.points, 1e4 * job.points)

    def run(self, job: ChartJob, turn: Turn) -> list[Line]:
        with giving_up_on(InputError):  # the next method says which points are invalid
            return HillLines(job.lines, job.resolution, _growth_of).lines()


class ByReducedModels(Method[ChartJob, list[Line]]):
    name = "reduced models"
    proves = "the growth rate at each point, whether the lower modes can meet between them, and a bound on the others"

    def refusal(self, job: ChartJob) -> str:
        traits = job.traits
        if _is_mild_mesh(traits):
            return why_not_reduced_spectrum(traits, insisted=True)
        if traits.size <= FEW_SITES or not traits.is_stiff or traits.degree == 1:
            return f"it is for stiff meshes of over {FEW_SITES} sites"
        if traits.stiffness_ratio <= STIFF_RATIO and traits.size <= limits.DENSE_CHART_SITES:
            return f"without modulation, all modes are quick up to {limits.DENSE_CHART_SITES} sites"
        return why_not_reduced_spectrum(traits, insisted=False)

    def cost(self, job: ChartJob) -> Cost:
        each = reduced_growth(job.traits, verdict_only=True)
        return Cost(_SPECTRA_PER_POINT * job.points * each.work / 3, 4 * each.memory)

    def run(self, job: ChartJob, turn: Turn) -> list[Line]:
        def has_another_way(network: Network) -> bool:
            return network.size <= limits.DENSE_CHART_SITES or not Traits(network).is_stiff

        is_mild = _is_mild_mesh(job.traits)
        has_w = is_mild or job.traits.stiffness_ratio > STIFF_RATIO
        new = ReducedChart(job.resolution, has_w=has_w, is_mild=is_mild)
        chart = job.shared.setdefault(f"{self.name}, {has_w}, {is_mild}", new)
        return chart.lines(job.lines, has_another_way)


class FollowingModes(Method[ChartJob, list[Line]]):
    name = "following the modes"
    proves = "the growth rate at each point, and whether modes can meet between them"

    def cost(self, job: ChartJob) -> Cost:
        traits, rows = job.traits, job.traits.degree * job.traits.size
        if job.is_in_bulk:
            steps = (6 + traits.bounds.radians / 2) * (not traits.is_static)
            each = steps * step_work(rows, rows * (1 + traits.bonds_per_site), rows, is_complex=traits.degree == 1)
            each += _WORK_PER_MODEL + 2 * dense_eigenpairs(rows)
            return Cost(3 * SETTING_UP + _SPECTRA_PER_POINT * job.points * each, 1e3 * job.points * rows**2)
        plan = Plan(_modes_of(traits.network))
        alone = next((plan.cost(method) for _, method in plan), Cost(0.0))
        return Cost(_SPECTRA_PER_POINT * job.points * (SETTING_UP + alone.work), alone.memory)

    def run(self, job: ChartJob, turn: Turn) -> list[Line]:
        if turn.failures and len(job.lines) > 1:
            raise GaveUp("the method before it may still take some of these lines alone")
        return lines_by_modes(partial(Spectra.of, solve_alone=_solve_alone), job.lines, job.resolution)


CHART.add(HillsTrace(), ByReducedModels(), FollowingModes())
