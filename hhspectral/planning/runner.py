"""The one loop that tries methods until a question is answered."""

import dataclasses
import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any

from ..backends import ALONE
from ..core.attempts import ANSWERED, GAVE_UP, PASSED_OVER, GaveUp, current_trail, depth, log, nested, note, recording
from ..errors import TooLargeError
from ..models.base.shared import NeedsWhole
from .costs import memory_in_words, work_in_words
from .explanation import announce
from .method import Answer, Job, Method, Stage, Turn
from .plan import Plan

_bill: ContextVar[list[float] | None] = ContextVar("bill", default=None)


@contextmanager
def counting() -> Iterator[list[float]]:
    """The work of each method that is run inside. Ranks may differ, since some methods run on one alone."""
    token = _bill.set(bill := list[float]())
    try:
        yield bill
    finally:
        _bill.reset(token)


def answer(job: Job[Answer]) -> Answer:
    """Proofs first, and then the cheapest method, within the job's budget. Collective over its ranks."""
    if not (share := job.traits.network.share):
        return _answer(job)
    if job.traits.comm.size != share.ranks:
        raise NeedsWhole
    with suppress(NeedsWhole):
        return _answer(job)
    note(job.question, "work by rows", GAVE_UP, "a method needs the whole network on every rank", level=_level())
    return _answer(job.gathered())


def _answer(job: Job[Answer]) -> Answer:
    announce(job)
    plan, left, failures, partial = Plan(job), job.budget, dict[str, GaveUp](), None
    level, bill = _level(), _bill.get()
    for stage, method in plan:
        if stage is Stage.STAND_IN and partial is not None:
            break
        if any(each.rules_out in method.families for each in failures.values()):
            continue
        estimate = plan.cost(method).work if left < math.inf or bill is not None else 0.0
        if estimate > left and not method.is_metered:
            reason = f"it would take about {work_in_words(estimate)}, and the budget has {work_in_words(left)} left"
            note(job.question, method.name, PASSED_OVER, reason, level=level)
            continue
        if log.isEnabledFor(level):
            _log_start(plan, method, level)
        began, (outcome, spent) = time.perf_counter(), _attempt(job, method, Turn(left, dict(failures)), stage)
        log.debug("%s: %s took %.3g s", job.question, method.name, time.perf_counter() - began)
        work = spent if spent or method.is_metered else estimate
        if bill is not None:
            bill.append(work)
        if not isinstance(outcome, GaveUp):
            note_answer(job.question, method.name, is_a_step=bool(job.purpose))
            return outcome
        note(job.question, method.name, GAVE_UP, str(outcome), level=level)
        failures[method.name], left = outcome, left - work
        partial = partial if outcome.partial is None else outcome.partial
    return job.without_answer(failures) if partial is None else partial


def note_answer(question: str, method: str, *, is_a_step: bool = False) -> None:
    note(question, method, ANSWERED, level=_level())
    if not is_a_step and (trail := current_trail()) and trail.depth == depth():
        trail.first_answer = trail.first_answer or method


def _level() -> int:
    return logging.DEBUG if depth() else logging.INFO


def _log_start(plan: Plan, method: Method, level: int) -> None:
    # An estimate may be collective, and the other ranks may not be logging.
    cost = plan.cost(method) if plan.job.traits.comm.size == 1 else None
    size = f", for about {work_in_words(cost.work)} and {memory_in_words(cost.memory)}" if cost else ""
    log.log(level, "%s: trying %s%s", plan.job.question, method.name, size)


def _attempt(job: Job, method: Method, turn: Turn, stage: Stage) -> tuple[Any, float]:
    """The answer or the ``GaveUp``, and the work that the method declared."""

    def run() -> tuple[Any, float]:
        try:
            with nullcontext() if stage is Stage.STAND_IN else nested():  # a stand-in asks the user's question again
                return method.run(job, turn), turn.spent
        except GaveUp as failure:
            # Its frames would keep the failed solver's arrays alive while the next one runs.
            failure.__cause__ = failure.__context__ = None
            if failure.error:
                failure.error.with_traceback(None)
            return failure.with_traceback(None), turn.spent

    if not method.on_one_rank or job.traits.comm.size == 1:
        return run()

    comm = job.traits.comm
    if job.traits.network.share:
        try:
            whole = job.traits.network.made_whole(on_all=False)
        except TooLargeError as error:
            failure = GaveUp(str(error))
            failure.error = error.with_traceback(None)
            return failure, 0.0
        job = job if whole is None else dataclasses.replace(job, traits=job.traits.seeing(whole, ALONE))

    def run_for_all() -> tuple[tuple[Any, float], str]:
        with recording(apart=True) as own:
            return run(), str(own)

    outcome, steps = comm.on_rank(0, run_for_all)
    if trail := current_trail():
        trail.absorb(steps)
    return outcome
