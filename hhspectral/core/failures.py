"""What a user gets in place of an exception from the numerical libraries.

Whose fault an exception is shows in its traceback. One that has passed through a user's own function is left alone.
"""

import functools
import sysconfig
import traceback
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ..errors import BackendError, ConvergenceError, HHSpectralError, InputError, TooLargeError
from .interrupts import is_caused_by_interrupt, keeping_interrupts

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
_OURS = __name__.partition(".")[0]
_ARRAYS = ("numpy", "scipy")
_SOLVERS = ("numpy.linalg", "scipy.linalg", "scipy.sparse.linalg", "scipy.optimize", "petsc4py", "slepc4py")
_COMPILERS = ("numba", "llvmlite")
# These only pass our calls on, so their frames do not make an exception the user's.
_BETWEEN = ("xarray", "pandas", "joblib", "h5py", "h5netcdf", "matplotlib", "mpi4py", "tqdm", "lazy_loader", "click")
# This calls a user's force, which has no frame of its own if it is compiled.
_CALLS_THE_USER = "OwnFunction._call"
# How NumPy and Python refuse a size that no memory could hold, with a ValueError or an OverflowError.
_BEYOND_ANY_MEMORY = ("array is too big", "maximum allowed", "int too large to convert to c", "index-sized integer")
# Breakdowns that only their words give away: SuperLU has no Python frame, and raises a plain RuntimeError.
_BREAKDOWNS = ("singular", "superlu", "gstrf", "gstrs", "infs or nans", "float nan")


def guarded(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """For a public function: a library's exception leaves it as one of ours, and a Ctrl-C is not lost in it."""

    @functools.wraps(function)
    def guarding(*given: Arguments.args, **options: Arguments.kwargs) -> Value:
        with keeping_interrupts():
            try:
                return function(*given, **options)
            except Exception as error:
                if (ours := _in_our_words(error)) is None:
                    raise
                raise ours from error

    return guarding


def numba_failure(error: Exception) -> BackendError:
    from importlib.metadata import version

    return BackendError(
        f"Numba {version('numba')} could not build hhspectral's compiled code ({_words(error)}). "
        "Its inner workings may have changed: upgrade hhspectral, or install an earlier Numba"
    )


def _in_our_words(error: Exception) -> BaseException | None:
    """None for an exception that is ours already, or the user's, or no library's."""
    if is_caused_by_interrupt(error):
        return KeyboardInterrupt()
    # A user may have made warnings into errors.
    if isinstance(error, HHSpectralError | Warning | OSError) or (modules := _modules_passed(error)) is None:
        return None

    def comes_from(packages: tuple[str, ...]) -> bool:
        return any(_is_within(each, packages) for each in (*modules, type(error).__module__))

    def says(phrases: tuple[str, ...]) -> bool:
        return isinstance(error, ValueError | RuntimeError | OverflowError) and any(
            each in str(error).lower() for each in phrases
        )

    if isinstance(error, MemoryError) or says(_BEYOND_ANY_MEMORY):
        return TooLargeError(f"the job ran out of memory ({_words(error)}). Use a smaller model, or fewer points")
    if isinstance(error, ArithmeticError) or comes_from(_SOLVERS) or says(_BREAKDOWNS):
        return ConvergenceError(
            f"a numerical step broke down ({_words(error)}). The model may be singular, or its values too far apart "
            "in size for double precision: check them, or try another method"
        )
    if comes_from(_COMPILERS):
        return numba_failure(error)
    if isinstance(error, ValueError) and comes_from(_ARRAYS):
        return InputError(f"NumPy could not work with the values given ({_words(error)}). Check their sizes and shapes")
    return None


def _modules_passed(error: Exception) -> list[str] | None:
    """None if one of them is the user's."""
    modules = []
    for frame, _ in traceback.walk_tb(error.__traceback__):
        modules.append(module := str(frame.f_globals.get("__name__")))
        is_known = _is_within(module, (_OURS, *_ARRAYS, *_SOLVERS, *_COMPILERS, *_BETWEEN))
        if not (is_known or _is_pythons_own(frame.f_code.co_filename)) or frame.f_code.co_qualname == _CALLS_THE_USER:
            return None
    return modules


def _is_within(module: str, packages: tuple[str, ...]) -> bool:
    return any(f"{module}.".startswith(f"{each}.") for each in packages)


def _is_pythons_own(path: str) -> bool:
    return path.startswith(("<frozen", sysconfig.get_path("stdlib"))) and "-packages" not in path


def _words(error: Exception) -> str:
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])
