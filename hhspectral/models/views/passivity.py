"""Whether a network can only lose energy."""

from ..base.matrices import is_positive_semidefinite
from ..kinds.network import Network


def is_passive(network: Network) -> bool:
    """Whether the network is unmodulated, with an energy that cannot rise."""
    if network.is_modulated or network.degree == 1 or not network.symmetric_stiffness:
        return False
    if "_is_passive" not in vars(network):  # cached, since the test may take two factorisations
        vars(network)["_is_passive"] = (
            all(each.part.is_passive for each in network.multiports)
            and is_positive_semidefinite(network.stiffness)
            and is_positive_semidefinite(network.damping)
        )
    return vars(network)["_is_passive"]


def rotating_wave_is_passive(network: Network) -> bool:
    """Whether Σ|α|² can never rise in the network's rotating-wave model, however it is modulated."""
    if not network.symmetric_stiffness:
        return False
    return is_positive_semidefinite(network.damping) if network.uniform_loss is None else network.uniform_loss >= 0
