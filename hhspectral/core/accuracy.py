"""The one rule for warnings about accuracy: a value whose own error is above ``tol`` comes with one."""

import numpy as np

from ..errors import AccuracyWarning, warn
from .arrays import Array


def is_short(error: float | Array, tol: float) -> Array:
    """Which relative errors miss ``tol``. One that is not a number does too."""
    return ~(np.asarray(error) <= tol)


def warn_if_short(error: float | Array, tol: float, cause: str, *, of: str = "") -> bool:
    """Whether it warned. ``error`` is relative, for one value or many, and ``of`` says what they are.

    ``cause`` gives the true reason, and the cure.
    """
    short = is_short(error, tol)
    if not short.any():
        return False
    subject = f" of {of}" if of else ""
    count = f" for {short.sum()} of {short.size} values" if short.size > 1 else ""
    warn(f"the estimated error{subject} is {np.max(error):.1e}, above tol = {tol:g}{count}: {cause}", AccuracyWarning)
    return True
