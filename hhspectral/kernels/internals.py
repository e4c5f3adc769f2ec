"""The parts of Numba that it does not promise to keep, and what a user is told if they have changed."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..core.failures import numba_failure

__all__ = ["CFunc", "Compiler", "FunctionCache", "JITCodeLibrary", "Linkage", "cgutils", "rtsys", "types"]


@contextmanager
def relying_on_internals() -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise numba_failure(error) from error


with relying_on_internals():
    from llvmlite.binding import Linkage
    from numba.core import cgutils, types
    from numba.core.caching import FunctionCache
    from numba.core.ccallback import CFunc
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.runtime import rtsys
