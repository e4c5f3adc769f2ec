"""The order in which a table's methods are tried on one job."""

import logging
from collections.abc import Iterator

from ..core.attempts import log
from .costs import Cost
from .limits import OVERTAKING
from .method import Job, Method, Stage

_STAGES = tuple(Stage)


class Plan:
    """Nothing is looked at before it is needed, so a job that the first method answers pays for no other."""

    def __init__(self, job: Job) -> None:
        self.job, self._costs = job, dict[str, Cost]()
        #: By the method's name, of those that have been looked at so far.
        self.refusals: dict[str, str] = {}

    def cost(self, method: Method) -> Cost:
        if method.name not in self._costs:
            self._costs[method.name] = method.cost(self.job)
        return self._costs[method.name]

    def __iter__(self) -> Iterator[tuple[Stage, Method]]:
        job, stages = self.job, {stage: list[Method]() for stage in _STAGES}
        for method in job.table:
            if job.asked in method.asked_as:
                stages[method.stage(job)].append(method)
            else:
                self.refusals[method.name] = f'method="{job.asked}" was asked for'
        for stage, methods in stages.items():
            able = filter(self._accepts, methods)
            for method in self._cheapest_first([*able]) if stage is Stage.USUAL else able:
                yield stage, method

    def _accepts(self, method: Method) -> bool:
        if reason := method.refusal(self.job):
            self.refusals[method.name] = reason
            if log.isEnabledFor(logging.DEBUG):
                log.debug("%s: %s refuses: %s", self.job.question, method.name, reason)
        return not reason

    def _cheapest_first(self, methods: list[Method]) -> Iterator[Method]:
        if len(methods) > 1:
            places = {name: place for place, name in enumerate(self.job.table.names)}
            methods.sort(key=lambda each: places[each.name] + 1.5 * each.yields(self.job))
        while methods:
            chosen = methods[0]
            if len(methods) > 1 and self.cost(chosen).net_work > self.job.prompt_work:
                room = self.job.traits.comm.memory_per_rank()
                fitting = [chosen, *(each for each in methods[1:] if self.cost(each).memory < room)]
                good_enough = max(OVERTAKING * min(self.cost(each).net_work for each in fitting), self.job.prompt_work)
                chosen = next(each for each in fitting if self.cost(each).net_work <= good_enough)
            methods.remove(chosen)
            yield chosen
