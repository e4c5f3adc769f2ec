"""The growth of a network with massless joints, from that of the sites with mass."""

import dataclasses

import numpy as np

from ...floquet.base.verdict import Growth
from ...models.views.condensation import Condensation
from ..shared.condensing import Condensed
from ..shared.static import dispersion_of, why_not_static
from .job import GrowthJob, why_not_periodic
from .static import ByAllLevels


class ByCondensing(Condensed[GrowthJob, Growth]):
    def refusal(self, job: GrowthJob) -> str:
        return super().refusal(job) or why_not_periodic(job)

    def helps_a_mesh(self, job: GrowthJob) -> bool:
        if why_not_static(job.traits) or not ByAllLevels().refusal(job):
            return False
        condensed = self.hands_on(job).traits
        is_made_reciprocal = condensed.network.symmetric_stiffness and not job.traits.network.symmetric_stiffness
        return is_made_reciprocal or dispersion_of(condensed) is not None

    def restored(self, job: GrowthJob, condensation: Condensation, found: Growth) -> Growth:
        comm, shape = job.traits.comm, found.shape
        if shape is not None:
            shape = np.stack(np.split(condensation.shapes(shape.T.reshape(-1, 1), comm)[:, 0], 2), axis=1)
        return dataclasses.replace(found, shape=shape, modes=None)
