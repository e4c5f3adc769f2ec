"""The plans of an analysis, without its answers.

The analysis itself is run, so that its arguments are checked and mean what they always do. It is stopped where it
first announces a question.
"""

import textwrap
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .costs import Cost, memory_in_words, work_in_words
from .method import Job, Stage
from .plan import Plan

_WIDTH = 118


@dataclass(frozen=True)
class Step:
    """A method, with either its cost or its reason for refusing."""

    method: str
    proves: str
    cost: Cost | None = None
    refusal: str = ""


@dataclass(frozen=True)
class Question:
    """``steps`` has the methods in the order in which they would be tried, and then those that refuse."""

    name: str
    wanted: str
    subject: str
    budget: float
    steps: tuple[Step, ...]

    def __str__(self) -> str:
        lines = [f"{self.name}: {self.wanted}" if self.wanted else self.name, *_wrapped("  of ", self.subject)]
        lines += [f"  within a budget of {work_in_words(self.budget)}"] * bool(self.budget < float("inf"))
        width = max(len(step.method) for step in self.steps)
        for number, step in enumerate(self.steps, 1):
            if cost := step.cost:
                figures = (
                    f"{cost.work:7.1e} operations, {work_in_words(cost.work):>7}, {memory_in_words(cost.memory):>6}"
                )
                words = "; ".join(filter(None, [step.proves, cost.remark]))
                lines += _wrapped(f"  {number}. {step.method:<{width}}  {figures}  ", words)
            else:
                lines += _wrapped(f"  -  {step.method:<{width}}  refuses: ", step.refusal)
        return "\n".join(lines)


def _wrapped(start: str, words: str) -> list[str]:
    return textwrap.wrap(words, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start))


@dataclass(frozen=True, repr=False)
class Explanation:
    """What ``explain`` returns. Print it."""

    questions: tuple[Question, ...]
    remarks: tuple[str, ...]
    #: Of a sweep, each of which asks those questions.
    parts: int = 1

    def __repr__(self) -> str:
        repeats = f"That is for the first of the sweep's {self.parts:,} parts. Each has a plan of its own."
        closing = (
            *[repeats] * (self.parts > 1),
            *self.remarks,
            "Numbered methods are tried in turn, until one answers. Times are rough, and leave out compiling.",
        )
        return "\n\n".join([*map(str, self.questions), "\n".join(closing)])


class _Announced(BaseException):
    """Not an ``Exception``, so that a sweep does not take it for a failed point."""

    def __init__(self, jobs: tuple[Job, ...]) -> None:
        self.jobs, self.parts = jobs, 1


# The remarks so far, while an analysis is being explained.
_remarks: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


def is_explaining() -> bool:
    return _remarks.get() is not None


def remark(words: str) -> None:
    """Something that the plans alone do not show, such as how often they are followed."""
    if (remarks := _remarks.get()) is not None:
        remarks.append(words)


def announce(*jobs: Job) -> None:
    """These questions are about to be asked. An analysis that is being explained goes no further."""
    if is_explaining():
        raise _Announced(jobs)


@contextmanager
def repeated(parts: int) -> Iterator[None]:
    """What is announced inside is asked that many times."""
    try:
        yield
    except _Announced as stop:
        stop.parts *= parts
        raise


def aside_from_explaining() -> AbstractContextManager[None]:
    """For a question about a few sites, on whose answer the main plan depends."""
    return _with_remarks(None)


@contextmanager
def _with_remarks(remarks: list[str] | None) -> Iterator[None]:
    token = _remarks.set(remarks)
    try:
        yield
    finally:
        _remarks.reset(token)


def explanation_of(call: Callable[[], Any]) -> Explanation:
    remarks = list[str]()
    try:
        with _with_remarks(remarks):
            call()
    except _Announced as stop:
        return Explanation(
            tuple(question for job in stop.jobs for question in _questions(job)), tuple(remarks), stop.parts
        )
    raise InputError("analysis solves nothing, so there is no plan to explain. Give one such as hh.stability")


def _questions(job: Job) -> list[Question]:
    plan, steps, first = Plan(job), list[Step](), None
    refused, room = list[Step](), job.traits.comm.memory_per_rank()
    for stage, method in plan:
        if (cost := plan.cost(method)).work > job.budget and not method.is_metered:
            reason = f"it would take about {work_in_words(cost.work)}, which is over the budget"
            refused.append(Step(method.name, method.proves, refusal=reason))
            continue
        if cost.memory > room:
            cost = Cost(cost.work, cost.memory, f"only {memory_in_words(room)} are free, so expect a TooLargeError")
        steps.append(Step(method.name, method.proves, cost))
        first = first or (method if stage is not Stage.PROOF else None)
    refused += [
        Step(each.name, each.proves, refusal=plan.refusals[each.name])
        for each in job.table
        if each.name in plan.refusals
    ]
    instead = first.hands_on(job) if first else None
    own = Question(job.question, job.in_words(), job.subject(), job.budget, (*steps, *refused))
    return [own, *(question for each in ([instead] if instead else job.follow_ups()) for question in _questions(each))]
