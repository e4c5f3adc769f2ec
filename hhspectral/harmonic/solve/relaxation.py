"""Adding the preconditioner's corrections as they come.

Where the preconditioner is good, that takes no more steps than GMRES, and keeps no basis. Each correction comes from
a true residual, so their sizes also show the error.
"""

import math
from typing import NamedTuple

import numpy as np

from ...backends.base import Apply, Backend
from ...core import progress
from ...core.arrays import Array
from ...core.resources import by_threads
from ..base.operator import HarmonicOperator

# GMRES takes over if two steps leave more than this share of the correction.
_SLOWEST = 0.16
# It takes over at once if the second correction is this share of the first.
_HOPELESS = 0.6
# The corrections to come are taken to add up to this many times what their rate so far foretells.
_SAFETY = 2.0
# However fast they have fallen, they are taken to add up to this share of the last one.
_LEAST_SHARE = 1 / 3


class Relaxed(NamedTuple):
    #: None if the corrections grew.
    x: Array | None
    #: Relative to x. Infinite if the corrections did not fall fast enough to tell.
    error: float
    residual: float
    iterations: int


def relax(
    backend: Backend,
    operator: HarmonicOperator,
    preconditioner: Apply,
    b: Array,
    tol: float,
    guess: Array | None,
    prefix: str,
) -> Relaxed:
    """The ``preconditioner`` may spoil its input."""
    x, comm = np.zeros(b.shape, complex) if guess is None else guess.copy(), backend.comm
    sizes: list[float] = []
    length = error = math.inf

    def norm(values: Array) -> float:
        return math.sqrt(comm.sum(sum(by_threads(np.vdot, values, values)).real))

    def measuring(residual: Array, out: Array) -> None:
        preconditioner(residual, out)
        sizes.append(norm(out))

    def is_finished() -> bool:
        nonlocal length, error
        if not sizes:
            return False
        if not sizes[-1] < 0.01 * length < math.inf:  # a smaller correction hardly changes it
            length = norm(x)
        left = _still_to_come(sizes)
        error = left / length if length else (math.inf if left else 0.0)
        progress.note("error {:.0e}, aiming at {:.0e}", error, tol)
        return error <= tol or (len(sizes) > 1 and not left < math.inf)

    residual = backend.relax(operator.apply, measuring, b, x, is_finished, prefix, from_zero=guess is None)
    has_helped = error <= tol or (len(sizes) > 1 and sizes[-1] < sizes[0])
    return Relaxed(x if has_helped else guess, error, residual, len(sizes))


def _still_to_come(sizes: list[float]) -> float:
    """The sum of the later corrections. Their sizes may zigzag, so the rate is taken over two steps."""
    if sizes[-1] == 0:
        return 0.0
    if len(sizes) < 3:
        is_falling = len(sizes) == 2 and sizes[1] < _HOPELESS * sizes[0]
        return sizes[1] / (1 - sizes[1] / sizes[0]) if is_falling else math.inf
    rate = float(np.max(np.divide(sizes[2:], sizes[:-2])))
    if not rate <= _SLOWEST:
        return math.inf
    return max(_SAFETY * (sizes[-1] + sizes[-2]) * rate / (1 - rate), _LEAST_SHARE * sizes[-1])
