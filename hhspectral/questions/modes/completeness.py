"""What shows that a search has lost no mode: the range of the growth rates, and on few sites all the modes."""

import math

import numpy as np

from ...floquet.base.eigenvalues import circle_distance, partners
from ...floquet.base.krein import Modes, within_interval
from ...models.base.equation import DAMPING
from ...models.kinds.coefficients import as_arguments
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...models.views.rotating_wave import growth_range as rotating_wave_range
from ...planning.runner import answer
from ...planning.traits import Traits
from ..growth import GrowthJob
from .job import ModesJob, every_mode

# A bound on the growth that is within this share of w of the loss costs a search little.
_TIGHT = 0.01


def growth_range(job: ModesJob) -> tuple[float, float]:
    """Bounds on the growth rates of all modes, which are not far beyond them."""
    network = job.traits.network
    if job.traits.rwa:
        return rotating_wave_range(job.traits.subdomain)
    if isinstance(balanced := job.searched.balanced.network, CoupledModes):
        return balanced.growth_range()
    top = _growth_limit(network, job)
    if network.uniform_loss is not None:
        bottom = -2 * network.uniform_loss - top
    else:  # what decays fastest grows fastest when time runs backwards
        bottom = -_growth_limit(_reversed(network.by_rows(job.traits.comm)), job)
    return min(bottom, top), top


def _growth_limit(network: Network, job: ModesJob) -> float:
    options = {"enough": _TIGHT * network.w - (network.uniform_loss or 0), "most_work": math.inf, "accuracy": 1e-12}
    return answer(
        GrowthJob.check(Traits(network, job.traits.comm), job.backend, purpose="to bound a search", **options)
    ).bound


def _reversed(network: Network) -> Network:
    terms = {
        (order, tone): (-1 if order == DAMPING else 1) * matrix.conj()
        for (order, tone), matrix in network.held_terms.items()
    }
    return Network(**as_arguments(terms), w=network.w)


def disagreement(modes: Modes, job: ModesJob) -> str:
    """Under slow or deep modulation, the harmonics of a mode can be far worse conditioned than the mode."""
    network, wanted, distance = job.traits.network, job.wanted, circle_distance(job.traits.network.w)
    check = every_mode(network, job.map_accuracy, rwa=job.traits.rwa, purpose="to check a search")
    everything = answer(check).covered.modes
    table = distance(modes.energies, everything.energies)
    partner = partners(modes.energies, everything.energies, distance)
    if (table[np.arange(len(partner)), partner] > 2 * (modes.errors + everything.errors[partner])).any():
        return "the harmonics of these modes are too ill-conditioned"
    if wanted.target is None:
        low, high = wanted.interval or (0.0, 0.0)
        lost = int(within_interval(everything, low, high, network.w).sum()) != len(partner)
    else:
        distances = distance(np.array([wanted.target]), everything.energies)[0]
        lost = bool(
            (
                np.delete(distances + 2 * everything.errors, partner)
                < (distances - 2 * everything.errors)[partner].max() - modes.errors.max()
            ).any()
        )
    return "it lost a mode" if lost else ""
