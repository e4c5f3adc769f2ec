"""Why one of PETSc's solvers stopped, or failed."""

import functools
import re
from typing import Any

import numpy as np

from ...core.attempts import GaveUp, note_stop
from ...errors import BackendError, InputError, TooLargeError
from . import options

# By the reason for which a solver gives up, the endings of the options that can be its cause.
_LIMITS = {
    "DIVERGED_ITS": ("max_it",),
    "DIVERGED_MAX_IT": ("max_it",),
    "DIVERGED_DTOL": ("divtol", "divergence_tolerance"),
    "DIVERGED_FUNCTION_COUNT": ("max_funcs",),
    "DIVERGED_LINEAR_SOLVE": ("max_linear_solve_fail",),
}
# PETSC_ERR_MEM.
_OUT_OF_MEMORY = 55


@functools.cache
def name_of(reasons: type, code: int) -> str:
    """``reasons`` is one of petsc4py's lists of constants."""
    names = [name for name, value in vars(reasons).items() if name.isupper() and value == code]
    return max(names, key=len, default=f"reason {code}")


def report(petsc: Any, solver: Any, our_limit: int) -> int:
    """Record why a KSP, EPS or SNES has stopped, and return that code.

    At ``our_limit`` of iterations the caller knows how to go on. At a user's it would blame the network, so this gives
    up instead, and names the option.
    """
    code, kind = solver.getConvergedReason(), solver.getClassName()
    prefix = solver.getOptionsPrefix() or ""
    reason, label = name_of(type(solver).ConvergedReason, code), f"{prefix}{kind}"
    culprits, steps = {}, solver.getIterationNumber()
    if code < 0 and steps < our_limit:
        culprits = options.given_among(petsc, (f"{prefix}{kind.lower()}_{end}" for end in _LIMITS.get(reason, ())))
    if not culprits:
        note_stop(label, reason)
        return code
    note_stop(label, cause := f"{reason}, because of the option {options.spelled(culprits)}")
    raise GaveUp(f"PETSc's {kind} stopped after {steps} iteration(s) with {cause}. Raise that limit, or leave it out")


def petsc_error_in(error: BaseException | None, petsc: Any) -> Any:
    """None if it is not PETSc's. Some builds of slepc4py raise a SystemError from it."""
    while isinstance(error, SystemError):
        error = error.__cause__ or error.__context__
    return error if isinstance(error, petsc.Error) else None


def refusal(error: Any, given: options.Options) -> Exception:
    """For an error inside PETSc, whose last lines give its cause."""
    lines = [re.sub(r"^\[\d+\]\s*", "", line) for line in str(error).splitlines()]
    cause = "; ".join(line for line in lines[1:] if line and not re.match(r"\w+\(\) at ", line)) or lines[0]
    if error.ierr == _OUT_OF_MEMORY:
        return TooLargeError(f"PETSc ran out of memory: {cause}. Use more machines, or a smaller network")
    if "LAPACK" in cause:  # a search gives up on this, so that another method can take over
        return np.linalg.LinAlgError(cause)
    if given:
        return InputError(f"PETSc cannot work with the options {options.spelled(given)}: {cause}")
    return BackendError(f'PETSc failed: {cause}. Try backend="scipy"')
