"""Responses of a network with massless joints, from those of the sites with mass."""

import dataclasses

import numpy as np

from ...harmonic.solve.system import METHODS
from ...models.views.condensation import Condensation
from ..shared.condensing import Condensed
from .job import Response, ResponseJob
from .state import State, StateJob
from .sweeps import WavesJob


class ByCondensing(Condensed[ResponseJob, Response]):
    asked_as = METHODS

    def refusal(self, job: ResponseJob) -> str:
        if reason := super().refusal(job):
            return reason
        if job.conversion or not (
            isinstance(job, WavesJob) or (isinstance(job, StateJob) and not job.traits.has_steps)
        ):
            return "it is for S-matrices, and for steady states with no steps"
        if not all(self.condensation(job).keeps(each.sites) for each in job.forces):
            return "a massless site is driven"
        return ""

    def hands_on(self, job: ResponseJob) -> ResponseJob:
        condensation, smaller = self.condensation(job), super().hands_on(job)
        smaller = dataclasses.replace(smaller, forces=[*map(condensation.force, job.forces)])
        if isinstance(smaller, WavesJob):
            return dataclasses.replace(smaller, port_sites=condensation.kept.searchsorted(smaller.port_sites))
        return smaller

    def restored(self, job: ResponseJob, condensation: Condensation, found: Response) -> Response:
        if not isinstance(state := found.value, State):
            return found
        comm, kept = state.comm, state.displacement
        first, last = comm.cuts(job.traits.size)[comm.rank : comm.rank + 2].tolist()
        q = comm.concatenate(np.sum(kept, axis=1))
        whole = state._replace(
            amplitude=condensation.amplitudes(q, comm.concatenate(state.amplitude) - q)[first:last].copy(),
            displacement=condensation.lifted(kept, comm),
        )
        return dataclasses.replace(found, value=whole)
