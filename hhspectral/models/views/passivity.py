"""Whether a network can only lose energy."""

import itertools

import numpy as np

from ...backends import Communicator
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..base.matrices import is_positive_semidefinite
from ..kinds.network import Network

# With this many, the polygon is 2% wider than its circle.
_CORNERS = 16


def is_passive(network: Network) -> bool:
    """Whether the network is unmodulated, with an energy that cannot rise."""
    if network.is_modulated or network.degree == 1 or not network.symmetric_stiffness:
        return False
    if "_is_passive" not in vars(network):  # cached, since the test may take two factorisations
        vars(network)["_is_passive"] = (
            all(each.part.is_passive for each in network.multiports)
            and is_positive_semidefinite(network.held_terms[STIFFNESS, 0])
            and is_positive_semidefinite(network.held_terms[DAMPING, 0])
        )
    return vars(network)["_is_passive"]


def only_loses_energy(network: Network) -> bool:
    """Whether it is passive, or would be but for a damping that is switched, or swings, without turning negative."""
    if not network.is_modulated:
        return is_passive(network)
    if network.degree == 1 or network.multiports or not network.symmetric_stiffness:
        return False
    if any(tone and order != DAMPING for order, tone in network.held_terms):
        return False
    terms = network.held_terms
    if network.jumps:
        timeline = network.timeline
        if timeline.varying(STIFFNESS) or timeline.varying(MASS) or timeline.highest_tone() > 1 - timeline.is_sudden:
            return False
        extremes = (timeline.at(DAMPING, phase) for phase in timeline.middles)
    elif any(tone > 1 for _, tone in terms):
        return False
    else:  # one tone moves it round a circle, which lies within this polygon
        corners = np.exp(-2j * np.pi * np.arange(_CORNERS) / _CORNERS) / np.cos(np.pi / _CORNERS)
        extremes = (terms[DAMPING, 0] + 2 * (terms[DAMPING, 1] * corner).real for corner in corners)
    return all(map(is_positive_semidefinite, itertools.chain([terms[STIFFNESS, 0]], extremes)))


def rotating_wave_is_passive(network: Network, comm: Communicator) -> bool:
    """Whether Σ|α|² can never rise in the network's rotating-wave model, however it is modulated."""
    if not network.symmetric_stiffness:
        return False
    if network.uniform_loss is not None:
        return network.uniform_loss >= 0
    return is_positive_semidefinite(network.by_rows(comm).held_terms[DAMPING, 0])
