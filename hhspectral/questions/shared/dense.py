"""The three ways to every mode of a network. The tables of modes and of growth both hold them."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from ...floquet.dense.first_order_modes import first_order_modes
from ...floquet.dense.implicit import FOLLOWING, DenseSteps
from ...floquet.dense.low_modes import Covered
from ...floquet.dense.map_modes import map_tolerance
from ...models.base.equation import MASS
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, dense_eigenpairs
from ...planning.method import Answer, Job, Method, Stage, Turn
from ...planning.traits import Traits
from ...stepping.maps.period_map import map_bytes
from ...stepping.periods.stepper import MAP_PERIODS
from .estimates import periods_of_one_state, sparse_map_size
from .pieces import HAS_STEPS, why_no_modes_through_steps

IS_MASSLESS = "it needs a mass on every motion"
IS_FIRST_ORDER = "it is for oscillators, and not for coupled modes"
HAS_MULTIPORTS = "a line or a block is known only against frequency"


def why_not_plain(traits: Traits) -> str:
    if traits.is_plain:
        return ""
    if traits.network.multiports:
        return HAS_MULTIPORTS
    return IS_FIRST_ORDER if traits.degree == 1 else IS_MASSLESS if traits.is_massless else HAS_STEPS


def why_not_explicit(traits: Traits) -> str:
    """Why the modes of these oscillators cannot come from explicit steps."""
    if traits.has_steps and traits.degree == 2 and not (traits.is_massless or traits.network.multiports):
        return why_no_modes_through_steps(traits)
    return why_not_plain(traits)


@dataclass(kw_only=True, eq=False)
class SpectralJob(Job[Answer]):
    tol: float = 1e-6
    #: Of a dense one-period map, where that is not to follow from ``tol``.
    accuracy: float | None = None

    @property
    def map_accuracy(self) -> float:
        return self.accuracy or map_tolerance(self.tol)

    @property
    def is_held_to_its_budget(self) -> bool:
        """Whether a method must stop where the budget ends, rather than finish what it has begun."""
        return False

    @cached_property
    def dense_steps(self) -> DenseSteps:
        traits = self.traits if self.traits.evenly else Traits(self.traits.network, evenly=True)
        return DenseSteps(traits, self.map_accuracy)


Asked = TypeVar("Asked", bound=SpectralJob)


def has_few_sites_and_many_tones(traits: Traits) -> bool:
    """Implicit steps are then quicker than the Taylor series, whose work grows as the square of the tones."""
    return traits.size <= limits.TINY_SITES and not traits.network.well_scaled and traits.has_many_tones


def dense_map_cost(traits: Traits, accuracy: float) -> Cost:
    size = traits.size
    cubes = size**3 if size <= limits.DENSE_MAP_SITES else float((traits.block_sizes**3).sum())
    block = cubes ** (1 / 3)
    if traits.is_static and not traits.rwa:
        return Cost(SETTING_UP + dense_eigenpairs(2 * block), map_bytes(size, 2 * size), "with no time steps")
    ranks, (work, is_split) = traits.comm.size, periods_of_one_state(traits, accuracy, min(2 * size, MAP_PERIODS))
    work *= ranks * max(2 * size / MAP_PERIODS, 1)
    if size > limits.SPARSE_MAP_SITES and traits.network.diagonal_lead and traits.network.gyration is None:
        work = min(work, ranks * sparse_map_size(traits, accuracy).work)
    is_unitary = is_split and traits.network.uniform_loss is not None
    work += 1.5 * cubes if is_unitary else dense_eigenpairs(block * (2 - is_split), is_complex=is_split)
    return Cost(SETTING_UP + work, map_bytes(size, 2 * size), f"by the {'envelope' if is_split else 'Taylor series'}")


def _why_no_dense_map(traits: Traits) -> str:
    jumps = traits.network.jumps
    return why_not_explicit(traits) or "the mass has steps" * bool(jumps and (jumps.order == MASS).any())


class DenseMap(Method[Asked, Answer]):
    name = "dense map"
    proves = "every multiplier, with its error"
    on_one_rank = True

    def refusal(self, job: Asked) -> str:
        return _why_no_dense_map(job.traits)

    def yields(self, job: Asked) -> bool:
        if job.traits.has_steps:
            return job.dense_steps.likely_work_of_modes < self.cost(job).work
        return has_few_sites_and_many_tones(job.traits)

    def cost(self, job: Asked) -> Cost:
        return dense_map_cost(job.traits, job.map_accuracy)


class _GivesCovered(Method[Asked, Answer]):
    proves = "every multiplier, with its error"
    on_one_rank = True

    @abstractmethod
    def finished(self, job: Asked, found: Covered) -> Answer: ...


def takes_first_order_map(traits: Traits) -> bool:
    if traits.degree != 1 or why_no_modes_through_steps(traits):
        return False
    return traits.is_static or traits.size > limits.FEW_COUPLED_MODES or len(traits.block_sizes) > 1


def why_not_dense_steps(traits: Traits, *, insisted: bool) -> str:
    if traits.rwa:
        return "rwa=True was asked for"
    if traits.network.multiports:
        return HAS_MULTIPORTS
    if traits.size > limits.DENSE_STEPS_SITES:
        return f"its dense matrices are too large above {limits.DENSE_STEPS_SITES:,} sites"
    if traits.is_plain and not insisted and not (has_few_sites_and_many_tones(traits) or traits.is_stiff):
        return "explicit steps are quicker, since the network is not stiff"
    return ""


def may_refine(job: SpectralJob) -> bool:
    """Without modulation the dense map is quicker, but it may lose slow modes in the rounding of far faster ones."""
    traits = job.traits
    if not (traits.is_plain and traits.is_static and job.asked == "auto") or traits.rwa or traits.network.well_scaled:
        return False
    return traits.is_mesh or traits.suits_dense_map


class ImplicitSteps(_GivesCovered[Asked, Answer]):
    name = "implicit steps"

    def refusal(self, job: Asked) -> str:
        traits = job.traits
        if traits.is_plain and job.asked not in ("auto", "implicit"):
            return f'method="{job.asked}" was asked for'
        if takes_first_order_map(traits):
            return "the first-order map is quicker"
        is_large = traits.size > limits.DENSE_MAP_SITES and job.asked == "auto"
        if traits.has_steps and is_large and not _why_no_dense_map(traits):
            return f"above {limits.DENSE_MAP_SITES} sites, explicit steps are quicker"
        return why_not_dense_steps(traits, insisted=job.asked == "implicit" or may_refine(job))

    def stage(self, job: Asked) -> Stage:
        return Stage.RESERVE if may_refine(job) else Stage.USUAL

    def cost(self, job: Asked) -> Cost:
        return Cost(2 * SETTING_UP + job.dense_steps.likely_work_of_modes, job.dense_steps.bytes)

    def run(self, job: Asked, turn: Turn) -> Answer:
        if job.is_held_to_its_budget:
            return self.finished(job, job.dense_steps.modes(turn.spend))
        turn.spend(job.dense_steps.work, FOLLOWING)
        return self.finished(job, job.dense_steps.modes())


class FirstOrderMap(_GivesCovered[Asked, Answer]):
    name = "first-order map"

    def refusal(self, job: Asked) -> str:
        if takes_first_order_map(job.traits):
            return ""
        return why_no_modes_through_steps(job.traits) * (job.traits.degree == 1) or (
            f"it is for coupled modes: static, one-way, or more than {limits.FEW_COUPLED_MODES}"
        )

    def cost(self, job: Asked) -> Cost:
        traits, network = job.traits, job.traits.network
        radians = max(network.spread * network.period, 6.0)  # type: ignore[attr-defined]
        stepping = 3.0 * radians * traits.size**2 * (14 + 4 * traits.bonds_per_site) * (not traits.is_static)
        diagonalising = dense_eigenpairs(traits.size, is_complex=True)
        return Cost(2 * SETTING_UP + stepping + diagonalising, map_bytes(traits.size, traits.size))

    def run(self, job: Asked, turn: Turn) -> Answer:
        return self.finished(job, first_order_modes(job.dense_steps.traits.balanced, job.map_accuracy))
