"""The modes of a network with massless joints, from those of the sites with mass."""

import dataclasses

from ...backends import ALONE
from ...models.views.condensation import Condensation
from ..shared.condensing import Condensed
from .job import FoundModes, ModesJob
from .static import ByAllLevels, ByLevelSearch, ByStaticSearch, unreduced


class ByCondensing(Condensed[ModesJob, FoundModes]):
    def refusal(self, job: ModesJob) -> str:
        if reason := super().refusal(job):
            return reason
        if job.is_part_of_a_mesh and not self.helps_a_mesh(job):
            return "a mesh's lower modes are found without it"
        return "more modes are wanted than there are" * (job.wanted.count > 2 * len(self.condensation(job).kept))

    def helps_a_mesh(self, job: ModesJob) -> bool:
        if not job.traits.is_static or _has_a_static_method(job):
            return False
        condensed = self.hands_on(job)
        # A mesh is asked for its lower modes, and not for the high ones that w folds among them.
        is_unfolded = 2 * condensed.traits.bounds.fastest <= job.traits.network.w
        return is_unfolded and _has_a_static_method(condensed)

    def restored(self, job: ModesJob, condensation: Condensation, found: FoundModes) -> FoundModes:
        comm, modes = job.traits.comm, found.covered.modes
        is_spread = found.details["method"] == "shift-invert"
        modes = dataclasses.replace(modes, shapes=condensation.shapes(modes.shapes, comm if is_spread else ALONE))
        covered, details = dataclasses.replace(found.covered, modes=modes), found.details
        if job.is_part and job.traits.is_static and self.hands_on(job).traits.is_mesh and not covered.coordinates:
            details = details | unreduced(job)
            if covered.frequencies is None:
                covered = dataclasses.replace(covered, frequencies=abs(modes.energies))
        return found._replace(covered=covered, details=details)


def _has_a_static_method(job: ModesJob) -> bool:
    return not all(each.refusal(job) for each in (ByLevelSearch(), ByAllLevels(), ByStaticSearch()))
