"""Ctrl-C stops the whole job. What a calculation had found by then may travel on the exception.

That stays a plain ``KeyboardInterrupt``, since Python ends a script with status 130 for no subclass of it.
"""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# By then the callback that dropped an interrupt has returned, and Python can raise it again.
_SECONDS_TO_REPEAT = 0.02


def attach_partial(interrupt: KeyboardInterrupt, result: Any) -> None:
    vars(interrupt)["partial"] = result


def take_partial(interrupt: KeyboardInterrupt) -> Any:
    """Remove the incomplete result and return it; None if there is none."""
    return vars(interrupt).pop("partial", None)


def is_caused_by_interrupt(error: BaseException | None) -> bool:
    """Compiled code reports a Ctrl-C that it meets as the cause of a SystemError or an ImportError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error is not None


class _Repeater:
    """A hook for the exceptions that Python drops."""

    def __init__(self) -> None:
        self.earlier, self.timers = sys.unraisablehook, list[threading.Timer]()

    def __call__(self, dropped: Any) -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            self.timers.append(timer := threading.Timer(_SECONDS_TO_REPEAT, _thread.interrupt_main))
            timer.start()
        else:
            self.earlier(dropped)


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Python drops a Ctrl-C that arrives in a finaliser or in a callback from C, and compiling has many of both."""
    if isinstance(sys.unraisablehook, _Repeater) or threading.current_thread() is not threading.main_thread():
        yield
        return
    hook = sys.unraisablehook = _Repeater()
    try:
        yield
    finally:
        sys.unraisablehook = hook.earlier
        for timer in hook.timers:
            timer.cancel()
        if hook.timers and not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt
