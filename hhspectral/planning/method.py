"""A question as a job, the methods that may answer it, and the table that lists them."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, Generic, Self, TypeVar

from ..core.attempts import GaveUp
from ..errors import ConvergenceError
from ..models.kinds.network import Network
from .costs import Cost, work_in_words
from .limits import PROMPT_WORK
from .traits import Traits

Answer = TypeVar("Answer")
Asked = TypeVar("Asked", bound="Job")


class Stage(IntEnum):
    """All methods of one stage are tried before any of the next."""

    #: Cheap arguments that may settle the question outright.
    PROOF = 0
    #: In the table's order, unless another is clearly cheaper.
    USUAL = 1
    #: Those that establish less, however cheap they are.
    RESERVE = 2
    #: Those that answer for a changed model, and so only where nothing else gave even part of an answer.
    STAND_IN = 3


@dataclass(kw_only=True, eq=False)
class Job(Generic[Answer]):
    """One question about one network."""

    table: ClassVar["Table"]
    traits: Traits
    #: The user's ``method=``.
    asked: str = "auto"
    #: Why it is asked, if that is only a step towards the answer that the user wants.
    purpose: str = ""

    @property
    def question(self) -> str:
        return f"{self.table.question} ({self.purpose})" if self.purpose else self.table.question

    @property
    def budget(self) -> float:
        """The most work that all methods together may do."""
        return math.inf

    @property
    def prompt_work(self) -> float:
        return PROMPT_WORK

    def about(self, network: Network) -> Self:
        """The same question about another network."""
        return dataclasses.replace(self, traits=self.traits.of(network))

    def gathered(self) -> Self:
        """The same job, with all the network's rows on every rank. Collective."""
        return dataclasses.replace(self, traits=self.traits.seeing(self.traits.network.gathered(), self.traits.comm))

    def in_words(self) -> str:
        """What is wanted, for ``explain``."""
        return ""

    def subject(self) -> str:
        return self.traits.in_words()

    def follow_ups(self) -> list["Job"]:
        """For ``explain``: the questions that are asked once this one is answered."""
        return []

    def without_answer(self, failures: dict[str, GaveUp]) -> Answer:
        """For when every method has refused or given up."""
        raise final_error(failures)


def final_error(failures: dict[str, GaveUp], cure: str = "") -> Exception:
    last = next(reversed(failures.values()), None)
    if last and last.error:
        return last.error
    return ConvergenceError(
        f"{last or 'no method takes this model; explain() says why each refuses it'}" + f". {cure}" * bool(cure)
    )


@dataclass
class Turn:
    """What a method that is running may know of the plan."""

    #: What is left of the budget.
    left: float
    #: Of the methods before it, by name.
    failures: dict[str, GaveUp] = field(default_factory=dict)
    spent: float = 0.0

    def spend(self, work: float, task: str) -> None:
        """For work whose size shows only on the way. Gives up if the budget does not cover it."""
        if work > self.left - self.spent:
            left = work_in_words(self.left - self.spent)
            raise GaveUp(f"{task} would take about {work_in_words(work)}, and the budget has {left} left")
        self.spent += work


class Method(ABC, Generic[Asked, Answer]):
    name: str
    #: What its answer establishes.
    proves: str
    #: The values of ``method=`` under which it may run.
    asked_as: tuple[str, ...] = ("auto",)
    #: The names by which the failure of another method may rule it out.
    families: tuple[str, ...] = ()
    #: Whether one rank does all the work. It must then use no collective trait, but those of ``traits.alone``.
    on_one_rank = False
    #: Whether it charges each step with ``Turn.spend``. It is then begun even if its estimate is over the budget.
    is_metered = False

    def refusal(self, job: Asked) -> str:
        """Why it does not take the job, or nothing. This is asked of every job, and so must be quick."""
        return ""

    def stage(self, job: Asked) -> Stage:
        return Stage.USUAL

    def yields(self, job: Asked) -> bool:
        """Whether, for this job, the next method in the table is to be preferred to it."""
        return False

    @abstractmethod
    def cost(self, job: Asked) -> Cost:
        """Solves nothing. All ranks must get the same."""

    @abstractmethod
    def run(self, job: Asked, turn: Turn) -> Answer:
        """May raise ``GaveUp``, on all ranks alike."""

    def hands_on(self, job: Asked) -> Job | None:
        """For ``explain``: the other job that it asks in this one's place."""
        return None


class Table:
    """The methods for one kind of question, the preferred ones first."""

    def __init__(self, question: str) -> None:
        self.question, self._methods = question, list[Method[Any, Any]]()

    def add(self, *methods: Method[Any, Any], before: str | None = None) -> None:
        for method in methods:
            if method.name in self.names:
                raise ValueError(f"the table of {self.question} already has a method called {method.name}")
            self._methods.insert(len(self._methods) if before is None else self._place(before), method)

    def remove(self, name: str) -> None:
        del self._methods[self._place(name)]

    def _place(self, name: str) -> int:
        if name not in self.names:
            raise ValueError(f"the table of {self.question} has no method {name!r}, only {', '.join(self.names)}")
        return self.names.index(name)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self._methods]

    def __iter__(self) -> Iterator[Method[Any, Any]]:
        return iter(self._methods)
