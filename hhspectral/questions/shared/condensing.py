"""The same question, of a network without its massless joints. All tables of whole networks hold it."""

from abc import abstractmethod
from typing import TypeVar, cast

from ...models.views.condensation import Condensation, condensation_of
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost
from ...planning.method import Answer, Job, Method, Stage, Turn
from ...planning.runner import answer
from ...planning.traits import Traits

Asked = TypeVar("Asked", bound=Job)
# Condensing takes this much work for each site.
_PER_SITE = 3e3


class Condensed(Method[Asked, Answer]):
    name = "condensed"
    proves = "the answer for the whole, from that for the sites with mass"

    def stage(self, job: Asked) -> Stage:
        """It is exact, and opens every method that needs a mass on every motion."""
        return Stage.PROOF

    def refusal(self, job: Asked) -> str:
        traits = job.traits
        if not traits.is_massless or traits.rwa or traits.size <= limits.FEW_SITES:
            return f"it is for networks of over {limits.FEW_SITES} sites, some of them massless"
        if isinstance(found := condensation_of(traits.network), str):
            return found
        condensed = Traits(found.network, traits.comm)
        return "a stiff mesh gains nothing from it" if condensed.is_stiff and not self.helps_a_mesh(job) else ""

    def helps_a_mesh(self, job: Asked) -> bool:
        """Whether it opens a quicker method, as where the supports of a static mesh are massless rows."""
        return False

    def cost(self, job: Asked) -> Cost:
        return Cost(SETTING_UP + _PER_SITE * job.traits.size, remark="the question is then asked anew")

    def hands_on(self, job: Asked) -> Asked:
        return job.about(self.condensation(job).network)

    def run(self, job: Asked, turn: Turn) -> Answer:
        return self.restored(job, self.condensation(job), answer(self.hands_on(job)))

    def condensation(self, job: Asked) -> Condensation:
        return cast(Condensation, condensation_of(job.traits.network))

    @abstractmethod
    def restored(self, job: Asked, condensation: Condensation, found: Answer) -> Answer:
        """On all the sites."""
