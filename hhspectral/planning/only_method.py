"""For an analysis that has just one way, so that it is explained and recorded as the others are."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..core.attempts import nested
from .costs import Cost
from .explanation import announce, is_explaining
from .method import Job, Method, Table, Turn
from .runner import note_answer
from .traits import Traits


@dataclass(kw_only=True, eq=False)
class _Described(Job[None], Method[Any, None]):
    """A job that is its own method, and is never run."""

    name: str
    proves: str
    estimate: Callable[[], Cost]
    then: Callable[[], list[Job]]
    words: str

    def cost(self, job: Any) -> Cost:
        return self.estimate()

    def run(self, job: Any, turn: Turn) -> None:
        raise TypeError("the analysis runs its only method by itself")

    def subject(self) -> str:
        return self.words or super().subject()

    def follow_ups(self) -> list[Job]:
        return self.then()


@contextmanager
def only_method(
    question: str,
    name: str,
    proves: str,
    traits: Traits,
    estimate: Callable[[], Cost],
    *,
    then: Callable[[], list[Job]] = list,
    about: str = "",
) -> Iterator[None]:
    """Around the work. ``then`` gives the questions that follow, and ``about`` replaces the traits' own words."""
    if is_explaining():
        job = _Described(traits=traits, name=name, proves=proves, estimate=estimate, then=then, words=about)
        vars(job)["table"] = Table(question)
        job.table.add(job)
        announce(job)
    with nested():
        yield
    note_answer(question, name)
