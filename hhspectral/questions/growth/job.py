"""The question of growth."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from ...backends.base import Backend
from ...core.attempts import GaveUp
from ...floquet.base.verdict import Growth, unknown_growth
from ...floquet.krylov.growth_search import GrowthSearch
from ...models.views.blocks import Blocks
from ...planning import limits
from ...planning.method import Table
from ...planning.traits import Traits
from ..shared.dense import SpectralJob, has_few_sites_and_many_tones

GROWTH = Table("growth")
SEARCH_PERIODS = 4000
# With a loss of more than this in a period, a rougher map tells it from growth.
_CLEAR_LOSS = 1e-3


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
    #: In place of the usual budget.
    most_work: float | None = None
    #: For a state with two tones: the norm, per unit mass, of a further stiffness that has no period.
    disturbance: float | None = None

    @classmethod
    def check(cls, traits: Traits, backend: Backend, **options: object) -> "GrowthJob":
        """A verdict, at a cost like that of the response that it goes with."""
        settings = {"tol": 1e-4 if traits.is_plain else 1e-6} | options
        return cls(traits=traits, backend=backend, verdict_only=True, **settings)  # type: ignore[arg-type]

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
        if not traits.is_plain:
            return limits.CHECK_BUDGET if self.verdict_only else limits.EARNEST_BUDGET
        if self.asked != "auto":
            return limits.EARNEST_BUDGET if self.asked == "implicit" else math.inf
        # Elsewhere, explicit steps cost no more for each site than a response does.
        if traits.is_static or not (traits.is_mesh or has_few_sites_and_many_tones(traits)):
            return math.inf
        if self.verdict_only:
            return limits.MESH_CHECK_BUDGET
        return limits.PATIENT_BUDGET if traits.is_stiff else math.inf

    @property
    def prompt_work(self) -> float:
        return limits.PROMPT_CHECK_WORK if self.verdict_only else limits.PROMPT_WORK

    @property
    def is_left_to_the_dense_map(self) -> bool:
        return self.asked != "search" and self.traits.suits_dense_map

    @cached_property
    def searched(self) -> Traits:
        """Without one-way couplings, along which a wave can be amplified without limit although no mode grows."""
        traits, network = self.traits, Blocks(self.traits.network).decoupled()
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
                "the network is too stiff or too large to follow in time at a cost like that of its response. Call "
                "stability() to try in earnest, or give check_stability=False"
            )
        reasons = [str(each) for each in failures.values()]
        return unknown_growth(
            reasons[-1] if reasons else "too many of the network's modes matter to follow them in good time"
        )


def why_not_periodic(job: GrowthJob) -> str:
    return "" if job.disturbance is None else "a state with two tones has no period"
