"""Freeing, at the end of an analysis, what Python's own collector cannot free on all ranks at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Is told of the exception that ends the analysis, if one does.
Cleanup = Callable[[BaseException | None], None]

_cleanups: ContextVar[list[Cleanup] | None] = ContextVar("cleanups", default=None)


def after_analysis(cleanup: Cleanup) -> None:
    """Call it when the innermost analysis that is now running ends, in whatever way. Outside any, never."""
    if (cleanups := _cleanups.get()) is not None:
        cleanups.append(cleanup)


@contextmanager
def cleaning_up() -> Iterator[None]:
    """Around an analysis."""
    cleanups, failure = list[Cleanup](), None
    token = _cleanups.set(cleanups)
    try:
        yield
    except BaseException as error:
        failure = error
        raise
    finally:
        _cleanups.reset(token)
        while cleanups:
            cleanups.pop()(failure)
        del failure  # it refers to this frame, and the cycle would keep the analysis's arrays
