"""The one way in which a method gives up, and the record of what was tried, which results and the log share."""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from ..errors import ConvergenceError, HHSpectralError

Value = TypeVar("Value")
#: The attribute of a result that holds its ``Trail``.
METHODS_TRIED = "methods_tried"
#: The attribute that says why PETSc's solvers stopped. They are apart, so that the methods read alike on any backend.
SOLVER_REASONS = "solver_reasons"
_SOLVER = "solver"
ANSWERED, GAVE_UP, PASSED_OVER = "answered", "gave up", "was passed over"
_LINE = re.compile(rf"(.+?): (.+?) ({ANSWERED}|{GAVE_UP}|{PASSED_OVER})(?: (\d+) times)?(?:: (.*))?")

log = logging.getLogger("hhspectral")


class GaveUp(ConvergenceError):
    """This method cannot answer, but another may.

    ``partial`` is an answer that falls short, for the case that none does better. ``rules_out`` names a family of
    methods that would fail in the same way.
    """

    def __init__(self, reason: str, *, partial: Any = None, rules_out: str = "") -> None:
        super().__init__(reason)
        self.partial, self.rules_out = partial, rules_out
        #: What the user is to get if nothing else answers, where that is more than the reason.
        self.error: HHSpectralError | None = None


@contextmanager
def giving_up_on(*errors: type[Exception], rules_out: str = "") -> Iterator[None]:
    """For errors that end this method, but say nothing about the others."""
    try:
        yield
    except GaveUp:
        raise
    except errors as error:
        failure = GaveUp(str(error) or type(error).__name__, rules_out=rules_out)
        failure.error = error if isinstance(error, HHSpectralError) else None
        raise failure from error


_depth: ContextVar[int] = ContextVar("depth", default=0)


def depth() -> int:
    """Of how many methods, or sweeps, the present question is only a step."""
    return _depth.get()


@contextmanager
def nested() -> Iterator[None]:
    """Questions that are asked inside may be thousands, so the log says less of them."""
    token = _depth.set(depth() + 1)
    try:
        yield
    finally:
        _depth.reset(token)


class Trail:
    """Which methods were tried, in the order in which they ended. Repeats are counted, and keep their first reason."""

    _lock = threading.Lock()

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str, str], tuple[int, str]] = {}
        #: The method that answered the analysis's own first question.
        self.first_answer = ""
        self.depth = depth()

    def add(self, question: str, method: str, outcome: str, reason: str = "", count: int = 1) -> None:
        with self._lock:
            earlier, first_reason = self._entries.get((question, method, outcome), (0, " ".join(reason.split())))
            self._entries[question, method, outcome] = earlier + count, first_reason

    def absorb(self, text: str) -> None:
        """Add another trail, from its text."""
        for found in filter(None, map(_LINE.fullmatch, text.splitlines())):
            self.add(found[1], found[2], found[3], found[5] or "", int(found[4] or 1))

    def attributes(self) -> dict[str, str]:
        """For a result. Those that would be empty are left out."""
        methods = [line for line in str(self).splitlines() if not line.startswith(f"{_SOLVER}: ")]
        stops = [
            words + f" ({count} times)" * (count > 1)
            for (question, words, _), (count, _) in self._entries.items()
            if question == _SOLVER
        ]
        return {name: "\n".join(lines) for name, lines in ((METHODS_TRIED, methods), (SOLVER_REASONS, stops)) if lines}

    def __str__(self) -> str:
        return "\n".join(
            f"{question}: {method} {outcome}" + f" {count} times" * (count > 1) + f": {reason}" * bool(reason)
            for (question, method, outcome), (count, reason) in self._entries.items()
        )


_trail: ContextVar[Trail | None] = ContextVar("trail", default=None)


def current_trail() -> Trail | None:
    return _trail.get()


@contextmanager
def recording(*, apart: bool = False) -> Iterator[Trail]:
    """A new trail. Unless it is kept ``apart``, it joins that of the analysis around it at the end."""
    outer, own = _trail.get(), Trail()
    token = _trail.set(own)
    try:
        yield own
    finally:
        _trail.reset(token)
        if outer and not apart:
            outer.absorb(str(own))
            outer.first_answer = outer.first_answer or own.first_answer


def note(question: str, method: str, outcome: str = ANSWERED, reason: str = "", *, level: int = logging.DEBUG) -> None:
    if trail := _trail.get():
        trail.add(question, method, outcome, reason)
    log.log(level, "%s: %s %s%s", question, method, outcome, f": {reason}" if reason else "")


def note_stop(solver: str, reason: str) -> None:
    """Why a library's solver has stopped, in that library's words."""
    if trail := _trail.get():
        trail.add(_SOLVER, f"{solver}: {reason}", ANSWERED)
    log.debug("%s: %s", solver, reason)


def shortcut(question: str, method: str, task: Callable[[], Value]) -> Value | None:
    """For a step within a method that has a slower way to go on. None if it gave up; the trail keeps the reason."""
    try:
        value = task()
    except GaveUp as failure:
        note(question, method, GAVE_UP, str(failure))
        return None
    note(question, method)
    return value
