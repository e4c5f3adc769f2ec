"""Responses at a list of frequencies, in batches that share a window. One that fails leaves the others standing."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...errors import ConvergenceError
from ...models.views.force import Force
from ..base.readouts import Readout
from .on_window import Harmonics
from .response import ResponseProblem
from .window_search import respond

#: If this many frequencies fail before any succeeds, the network is the cause.
HOPELESS = 4


def in_batches(
    problem: ResponseProblem, forces: list[Force], frequencies: Array, readout: Readout, tol: float, together: int
) -> Iterator[Harmonics | ConvergenceError]:
    """Yield in order the response at up to ``together`` frequencies, or why the next one has none."""
    (alone,) = problem.hits_zero(frequencies).nonzero()  # a limit takes solves of its own
    cuts = sorted({*range(0, len(frequencies), together), *alone.tolist(), *(alone + 1).tolist(), len(frequencies)})
    batches, failures, has_answered = [frequencies[first:last] for first, last in pairwise(cuts)], 0, False
    for batch in progress.counted(batches, "batch" if together > 1 else "frequency"):
        pending = [batch]
        while pending:
            part = pending.pop()
            try:
                found = respond(problem, forces, part, readout, tol)
            except ConvergenceError as error:
                if isinstance(error, GaveUp) and not problem.system.solving.is_last_iteration:
                    raise
                if len(part) > 1:
                    pending += np.array_split(part, 2)[::-1]
                    continue
                if (failures := failures + 1) >= HOPELESS and not has_answered:
                    raise
                yield ConvergenceError(f"at the frequency {part[0]:.12g}, {error}")
            else:
                has_answered = True
                yield found
