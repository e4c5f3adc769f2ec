"""Freeing, at the end of an analysis, what Python's own collector cannot free on all ranks at once."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Is told of the exception that ends the analysis, if one does.
Cleanup = Callable[[BaseException | None], None]

# Looking for cycles may add this share to the time of the analyses.
_COLLECTING_SHARE = 0.02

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


class CycleCollector:
    """Python looks for cycles by the count of objects, not by their size. So a long scan would pile up large arrays."""

    def __init__(self) -> None:
        # How long the last collection took, at first a typical figure; and how long analyses have run since.
        self._cost, self._worked = 0.05, 0.0

    def after(self, seconds: float) -> None:
        """Told of each analysis that ends. It collects as often as is cheap beside them."""
        self._worked += seconds
        if gc.isenabled() and _COLLECTING_SHARE * self._worked > self._cost:
            start = time.process_time()
            gc.collect()
            self._cost, self._worked = time.process_time() - start, 0.0
