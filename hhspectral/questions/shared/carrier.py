"""Coupled modes as seen from their carrier, so that time steps follow only the rates that matter."""

import scipy.sparse as sp

from ...models.kinds.coupled_modes import CoupledModes
from ...planning.traits import Traits


def without_carrier(traits: Traits) -> tuple[Traits, float]:
    """The traits of the shifted network, and the carrier. Any other network is left as it is."""
    network = traits.network
    if not isinstance(network, CoupledModes) or abs(network.carrier) <= network.spread:
        return traits, 0.0
    if "without_carrier" not in traits.known:
        hamiltonian = network.hamiltonian - network.carrier * sp.eye_array(network.size)
        traits.known["without_carrier"] = traits.of(network.replace(hamiltonian=hamiltonian, w=network.w))
    return traits.known["without_carrier"], network.carrier
