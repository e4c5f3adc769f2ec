"""The last resort for steps and kicks: the same question, of the waveform's first tones."""

from abc import abstractmethod
from typing import TypeVar

from ...models.base.jumps import CUT
from ...models.kinds.model import cut_to_tones
from ...planning.costs import Cost
from ...planning.method import Answer, Job, Method, Stage, Turn
from ...planning.runner import answer

Asked = TypeVar("Asked", bound=Job)


class CutToTones(Method[Asked, Answer]):
    name = "cut to tones"
    proves = f"the answer for the waveform's first {CUT} tones, with a warning"

    def refusal(self, job: Asked) -> str:
        return "" if job.traits.has_steps else "there are no steps or kicks"

    def stage(self, job: Asked) -> Stage:
        return Stage.STAND_IN

    def cost(self, job: Asked) -> Cost:
        return Cost(1e3 * CUT * job.traits.size, remark="the question is then asked anew")

    def hands_on(self, job: Asked) -> Asked:
        return job.about(job.traits.network.replace(jumps=None))

    def run(self, job: Asked, turn: Turn) -> Answer:
        return answer(job.about(cut_to_tones(job.traits.network, self.why(job))))

    @abstractmethod
    def why(self, job: Asked) -> str:
        """For the warning."""
