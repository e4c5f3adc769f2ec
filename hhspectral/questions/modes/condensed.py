"""The modes of a network with massless joints, from those of the sites with mass."""

import dataclasses

import numpy as np

from ...models.views.condensation import Condensation
from ..shared.condensing import Condensed
from .job import FoundModes, ModesJob


class ByCondensing(Condensed[ModesJob, FoundModes]):
    def refusal(self, job: ModesJob) -> str:
        if reason := super().refusal(job):
            return reason
        if job.is_part_of_a_mesh:
            return "a mesh's lower modes are found without it"
        return "more modes are wanted than there are" * (job.wanted.count > 2 * len(self.condensation(job).kept))

    def restored(self, job: ModesJob, condensation: Condensation, found: FoundModes) -> FoundModes:
        comm, modes = job.traits.comm, found.covered.modes
        if found.details["method"] == "shift-invert":  # each rank holds its own sites
            first, last = comm.cuts(job.traits.size)[comm.rank : comm.rank + 2]
            whole = condensation.shapes(np.concatenate([comm.concatenate(half) for half in np.split(modes.shapes, 2)]))
            shapes = np.concatenate([half[first:last] for half in np.split(whole, 2)])
        else:
            shapes = condensation.shapes(modes.shapes)
        modes = dataclasses.replace(modes, shapes=shapes)
        return found._replace(covered=dataclasses.replace(found.covered, modes=modes))
