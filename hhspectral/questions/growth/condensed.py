"""The growth of a network with massless joints, from that of the sites with mass."""

import dataclasses

import numpy as np

from ...floquet.base.verdict import Growth
from ...models.views.condensation import Condensation
from ..shared.condensing import Condensed
from .job import GrowthJob, why_not_periodic


class ByCondensing(Condensed[GrowthJob, Growth]):
    def refusal(self, job: GrowthJob) -> str:
        return super().refusal(job) or why_not_periodic(job)

    def restored(self, job: GrowthJob, condensation: Condensation, found: Growth) -> Growth:
        comm, shape = job.traits.comm, found.shape
        if shape is not None:
            first, last = comm.cuts(job.traits.size)[comm.rank : comm.rank + 2]
            whole = condensation.shapes(comm.concatenate(shape).T.reshape(-1, 1))
            shape = np.stack(np.split(whole[:, 0], 2), axis=1)[first:last]
        return dataclasses.replace(found, shape=shape, modes=None)
