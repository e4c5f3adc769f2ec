"""How kernels are compiled: each at its first use, which the terminal is told."""

import functools
import threading
from collections.abc import Callable
from typing import Any, NoReturn

import numba

from ..core import progress
from ..core.collecting import without_collecting
from ..errors import BackendError
from .caching import cached
from .internals import CFunc, Compiler, JITCodeLibrary, Linkage, relying_on_internals

_first_call = threading.Lock()
_njit: Any = numba.njit  # its hints leave out the options about wrappers


class _Library(JITCodeLibrary):
    """Overriding is all that is done here, so a Numba that renames these steps is only slower."""

    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module repeat this work."""
        module.data_layout = self._final_module.data_layout


class _PartLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """A part is only ever inlined, so it needs neither passes nor machine code of its own."""
        for function in self.get_defined_functions():
            if function.linkage == Linkage.external:
                function.linkage = Linkage.available_externally


class _Compiler(Compiler):
    library: type[_Library] = _Library

    def compile_extra(self, function: Any) -> Any:
        progress.compiling()
        with relying_on_internals(), without_collecting():
            self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)


class _PartCompiler(_Compiler):
    library = _PartLibrary


class _Disabled:
    """Stands in for compiled code, so that whatever needs none still works."""

    def __init__(self, function: Any) -> None:
        self.py_func = function

    def __call__(self, *arguments: Any) -> NoReturn:
        raise BackendError(
            "NUMBA_DISABLE_JIT is set, but this calculation needs compiled code, which has no version in plain Python. "
            "Unset NUMBA_DISABLE_JIT"
        )


def _is_disabled() -> bool:
    return bool(getattr(numba.config, "DISABLE_JIT", False))


def _jitted(function: Any, **options: Any) -> Any:
    if _is_disabled():
        return _Disabled(function)
    with relying_on_internals():
        return _njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)


def inlined(function: Any) -> Any:
    """For parts of kernels, which Python cannot call."""
    return _jitted(function, forceinline=True, no_cpython_wrapper=True, pipeline_class=_PartCompiler)


def part_of(compiled: Any) -> Any:
    """A kernel, for another kernel to call."""
    return inlined(compiled.py_func)


def kernel(function: Any) -> Any:
    return cached(_jitted(function, nogil=True, pipeline_class=_Compiler), function)


def routine(*arguments: Any) -> Callable[[Any], Callable[[], int]]:
    """Makes a function with these argument types into one that gives the address of its code, for ``simd.caller``.

    Numba would compile a large function again within each kernel that called it by name.
    """

    def lazily(function: Any) -> Callable[[], int]:
        @functools.cache
        def compiled() -> Any:
            with relying_on_internals():
                found = CFunc(function, (arguments, numba.void), {}, {"error_model": "numpy"}, _Compiler)
                cached(found, function).compile()
            return found

        def address() -> int:
            with _first_call:  # a second copy would be freed while its address is in use
                return compiled().address

        return _Disabled(function) if _is_disabled() else address

    return lazily
