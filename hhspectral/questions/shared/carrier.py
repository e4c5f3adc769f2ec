"""Coupled modes as seen from their carrier, so that time steps follow only the rates that matter."""

from ...models.kinds.coupled_modes import CoupledModes
from ...planning.traits import Traits


def without_carrier(traits: Traits) -> tuple[Traits, float]:
    """The traits of the shifted network, and the carrier. Any other network is left as it is."""
    network = traits.network
    if not isinstance(network, CoupledModes) or abs(network.carrier) <= network.spread:
        return traits, 0.0
    if "without_carrier" not in traits.known:
        traits.known["without_carrier"] = traits.of(network.shifted(network.carrier))
    return traits.known["without_carrier"], network.carrier
