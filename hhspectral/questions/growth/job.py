"""The question of growth."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from ...backends.base import Backend
from ...core.attempts import GaveUp
from ...floquet.base.verdict import Growth, unknown_growth
from ...floquet.krylov.growth_search import GrowthSearch
from ...models.views.blocks import Blocks
from ...models.views.lent_mass import LentMass, with_lent_mass
from ...planning import limits
from ...planning.method import Table
from ...planning.traits import Traits
from ..shared.carrier import without_carrier
from ..shared.dense import SpectralJob, dense_map_cost, has_few_sites_and_many_tones, why_not_explicit

GROWTH = Table("growth")
SEARCH_PERIODS = 4000
# With a loss of more than this in a period, a rougher map tells it from growth.
_CLEAR_LOSS = 1e-3
#: What to do about a check that was cut short.
TRY_IN_EARNEST = "Call stability() to try in earnest, or give check_stability=False"


@dataclass(kw_only=True, eq=False)
class GrowthJob(SpectralJob[Growth]):
    table: ClassVar[Table] = GROWTH
    backend: Backend
    #: Whether any argument that settles the verdict will do. It may leave the rate unknown.
    verdict_only: bool = False
    #: For each stage of a search.
    periods: int = SEARCH_PERIODS
    #: For a verdict: the bound below which a proof is accepted.
    enough: float = 0.0
    #: For a verdict: the work of the answer that it goes with.
    answer_work: float = math.inf
    #: In place of the usual budget.
    most_work: float | None = None
    #: For a state with two tones: the norm, per unit mass, of a further stiffness that has no period.
    disturbance: float | None = None

    @classmethod
    def check(cls, traits: Traits, backend: Backend, **options: object) -> "GrowthJob":
        """A verdict alone. It has no budget until it is put ``beside`` an answer."""
        settings = {"tol": 1e-4 if traits.is_plain else 1e-6} | options
        return cls(traits=traits, backend=backend, verdict_only=True, **settings)  # type: ignore[arg-type]

    def beside(self, answer_work: float) -> "GrowthJob":
        """At a cost in proportion to that of the answer."""
        return dataclasses.replace(self, answer_work=answer_work)

    @cached_property
    def is_trifling(self) -> bool:
        traits = self.traits
        if traits.size > limits.TINY_SITES or not traits.is_plain:
            return False
        return traits.bounds.radians < limits.TRIFLING_RADIANS and traits.bounds.bandwidth <= limits.MANY_TONES

    @property
    def is_held_to_its_budget(self) -> bool:
        return self.verdict_only and self.budget < math.inf

    @property
    def map_accuracy(self) -> float:
        if self.accuracy or not self.verdict_only:
            return super().map_accuracy
        network = self.traits.network
        is_rough = not self.traits.is_plain or (network.uniform_loss or 0.0) * network.period > _CLEAR_LOSS
        return 1e-9 if is_rough else 1e-12

    @property
    def budget(self) -> float:
        if self.most_work is not None:
            return self.most_work
        traits = self.traits
        if self.verdict_only:
            is_free = self.answer_work == math.inf or self.is_trifling
            return math.inf if is_free else max(limits.CHECK_SHARE * self.answer_work, limits.LEAST_CHECK_BUDGET)
        if why_not_explicit(traits):
            return limits.EARNEST_BUDGET
        if self.asked != "auto":
            return limits.EARNEST_BUDGET if self.asked == "implicit" else math.inf
        # Elsewhere, explicit steps cost no more for each site than a response does.
        if traits.is_static or not (traits.is_mesh or has_few_sites_and_many_tones(traits)):
            return math.inf
        return limits.PATIENT_BUDGET if traits.is_stiff else math.inf

    @property
    def prompt_work(self) -> float:
        if self.traits.has_steps and self.traits.is_stiff:
            return limits.PROMPT_STEPPED_MESH_WORK
        return limits.PROMPT_CHECK_WORK if self.verdict_only else limits.PROMPT_WORK

    @cached_property
    def is_left_to_the_dense_map(self) -> bool:
        """Whether that is certain, and within the means of a check."""
        if self.asked == "search" or not self.traits.suits_dense_map:
            return False
        if not self.is_held_to_its_budget or self.traits.size <= limits.FEW_SITES or self.traits.degree == 1:
            return True
        return dense_map_cost(self.traits, self.map_accuracy).work < limits.SHARE_OF_THE_MAP * self.budget

    @cached_property
    def lent_mass(self) -> LentMass | None:
        return with_lent_mass(self.traits.network)

    @cached_property
    def searched(self) -> Traits:
        """Without one-way couplings, along which a wave can be amplified without limit although no mode grows."""
        traits = without_carrier(self.traits)[0]
        network = Blocks(traits.network).decoupled()
        even = Traits(network, traits.comm, evenly=True)
        return traits if even.balanced.network is traits.balanced.network else even

    @cached_property
    def search(self) -> GrowthSearch:
        return GrowthSearch(self.searched.balanced.network, self.searched.subdomain, self.backend, self.tol)

    def in_words(self) -> str:
        return "a verdict" if self.verdict_only else "the largest growth rate"

    def without_answer(self, failures: dict[str, GaveUp]) -> Growth:
        if multiports := self.traits.network.multiports:
            return unknown_growth(f"{multiports[0].part.label} is known only against frequency")
        if self.disturbance is not None:
            return unknown_growth(
                "a state with two tones has no period, and its nonlinear forces are too strong for a bound. Run evolve "
                "from it to see whether it lasts"
            )
        if self.verdict_only:
            return unknown_growth(
                "the network is too stiff or too large to follow in time at a cost like that of its response. "
                + TRY_IN_EARNEST
            )
        reasons = [str(each) for each in failures.values()]
        return unknown_growth(
            reasons[-1] if reasons else "too many of the network's modes matter to follow them in good time"
        )


def why_not_periodic(job: GrowthJob) -> str:
    return "" if job.disturbance is None else "a state with two tones has no period"
