"""The whole motion under one drive."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends.communicator import ALONE, Communicator
from ...core.arrays import Array
from ...floquet.driven.shooting import ROUNDING_LIMITS, Shooting
from ...floquet.driven.sparse_shooting import SparseShooting
from ...harmonic.base.faults import report
from ...harmonic.base.window import Window
from ...harmonic.solve.response import ResponseProblem
from ...harmonic.solve.window_search import respond
from .job import Response, ResponseJob


class State(NamedTuple):
    window: Window
    #: On this rank's own sites, as is the displacement.
    amplitude: Array
    error: float
    #: Shape (own site, harmonic).
    displacement: Array
    #: The ranks that share the sites.
    comm: Communicator = ALONE


@dataclass(kw_only=True, eq=False)
class StateJob(ResponseJob[State]):
    def in_words(self) -> str:
        return f"the steady state at the frequency {self.frequencies[0]:.6g}"

    def by_shooting(self, shooting: Shooting | SparseShooting) -> Response[State]:
        comm = shooting.comm
        own = np.arange(*comm.cuts(self.traits.size)[comm.rank : comm.rank + 2])
        shot = shooting.respond(self.forces, self.frequencies, own)
        report(shot.errors, shot.faults, self.tol, ROUNDING_LIMITS)
        details = shooting.attributes | {"iterations": 0, "residual": shot.errors[0]}
        return self.response(
            State(shot.window, shot.amplitudes[0, 0], shot.errors[0], shot.harmonics[0, 0], comm), details
        )

    def by_harmonics(self, problem: ResponseProblem) -> Response[State]:
        found = respond(problem, self.forces, self.frequencies, problem.amplitudes, self.tol)
        window, error, truncation = found.window, found.error.item(), found.truncation.item()
        report(found.error, found.faults, self.tol, problem.cause(truncation, error))
        problem.warn_if_beyond_data(self.tol)
        details = {
            "method": problem.system.method,
            "preconditioner": problem.system.preconditioner,
            "iterations": found.iterations,
            "harmonics": [window.low, window.high],
            "residual": found.residual,
            "truncation": truncation,
        }
        state = State(window, found.outputs[0, 0], error, problem.displacement(found.x[0, 0]), problem.comm)
        return self.response(state, details)
