"""A line on the terminal that says what a long calculation is doing.

Solvers only leave notes here, which costs them nothing. A thread draws the line, so its clock runs even while a single
factorisation takes minutes.
"""

import functools
import multiprocessing
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import ParamSpec, TypeVar

from .attempts import recording
from .cleanup import cleaning_up
from .failures import guarded
from .resources import launched_rank

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
_SILENT_SECONDS, _SECONDS_BETWEEN = 2.0, 0.25
_COMPILING = "Compiling for this processor. The code is kept, so only the first job of each kind waits."


class _Line:
    def __init__(self, title: str) -> None:
        self.title, self.began = title, time.monotonic()
        self.stages: dict[object, str] = {}
        self.detail: tuple[str, tuple[object, ...]] = ("", ())
        self.is_hidden, self._width = False, 0

    def refresh(self) -> None:
        if (seconds := time.monotonic() - self.began) > _SILENT_SECONDS and not self.is_hidden:
            parts = [f"{seconds:.0f} s", *self.stages.copy().values(), self.detail[0].format(*self.detail[1])]
            self.draw(f"{self.title}: {', '.join(filter(None, parts))}")

    def draw(self, text: str) -> None:
        """The cursor is left at the start of the line, so that a warning overwrites it."""
        if text or self._width:
            text = text[: shutil.get_terminal_size().columns - 1]
            _write(f"{text:<{self._width}}\r")
        self._width = len(text)


class _Drawer(threading.Thread):
    """It ends when it finds no line. So quick calls in a loop share one, whose start would slow each by half."""

    def __init__(self) -> None:
        super().__init__(name="hhspectral progress", daemon=True)
        self.lock, self.has_ended = threading.Lock(), False

    def run(self) -> None:
        while not self.has_ended:
            time.sleep(_SECONDS_BETWEEN)
            with self.lock:
                if own := _line:
                    own.refresh()
                self.has_ended = not own

    def goes_on(self) -> bool:
        if not self.is_alive():  # as in a forked child, where the lock may be held for good
            return False
        with self.lock:
            return not self.has_ended


_line: _Line | None = None
_drawer: _Drawer | None = None


def is_wanted(asked: bool | None = None) -> bool:
    """If ``asked`` or HHSPECTRAL_PROGRESS says so, and otherwise on a terminal."""
    if asked is not None:
        return asked
    if multiprocessing.parent_process():  # a sweep's worker
        return False
    if (setting := os.environ.get("HHSPECTRAL_PROGRESS")) in ("0", "1"):
        return setting == "1"
    with suppress(AttributeError, ValueError):  # it may be missing, closed, or a program's own stand-in
        return sys.stderr.isatty()
    return False


def watched(title: str) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """For an analysis: a line of progress, a trail of its methods, and the guard. Nested ones share a line."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        @functools.wraps(function)
        def watching(*given: Arguments.args, **options: Arguments.kwargs) -> Value:
            with line(title), recording(), cleaning_up():
                return function(*given, **options)

        return guarded(watching)

    return decorate


@contextmanager
def line(title: str) -> Iterator[None]:
    global _line, _drawer
    if _line is not None or not is_wanted() or launched_rank():
        yield
        return
    own = _line = _Line(title)
    try:
        if not (_drawer and _drawer.goes_on()):
            (_drawer := _Drawer()).start()
        yield
    finally:
        _line = None
        with _drawer.lock if _drawer else nullcontext():
            own.draw("")


@contextmanager
def aside() -> Iterator[None]:
    """For work that draws a bar of its own, or was asked to show nothing."""
    global _line
    outer = _line
    _line = outer or _Line("")
    own, was_hidden, _line.is_hidden = _line, _line.is_hidden, True
    try:
        yield
    finally:
        _line, own.is_hidden = outer, was_hidden


def note(template: str, *values: object) -> None:
    """What is being done just now. It is formatted only if it is shown."""
    if own := _line:
        own.detail = template, values


@contextmanager
def stage(words: str = "") -> Iterator[Callable[[str], None]]:
    """A step that lasts. The function that it gives changes its words."""
    if not (own := _line):
        yield lambda words: None
        return
    key = object()

    def change(words: str) -> None:
        own.stages[key], own.detail = words, ("", ())

    change(words)
    try:
        yield change
    finally:
        change("")
        del own.stages[key]


def counted(items: Collection[Value], name: str) -> Iterator[Value]:
    if _line is None or len(items) < 2:
        yield from items
        return
    with stage() as change:
        for number, item in enumerate(items, 1):
            change(f"{name} {number} of {len(items)}")
            yield item


def compiling() -> None:
    note("compiling")
    if is_wanted() and not launched_rank():
        _explain_compiling()


@functools.cache
def _explain_compiling() -> None:
    _write(f"{_COMPILING}\n")


def _write(text: str) -> None:
    with suppress(OSError, ValueError):  # a closed terminal is no reason to lose a result
        sys.stderr.write(text)
        sys.stderr.flush()
