"""What an analysis accepts as a model."""

from typing import Any, Protocol

from ..errors import InputError
from .lattice.lattice import HofstadterLattice
from .network import Network
from .periodic import PeriodicNetwork


class Model(Protocol):
    """A ``Network``, or a builder of one."""

    @property
    def description(self) -> str: ...

    def network(self) -> Network: ...


def network_of(model: Any) -> Network:
    if isinstance(model, PeriodicNetwork):
        raise InputError(
            "model is an infinite PeriodicNetwork: take a sample with model.finite(cells), or use bloch_bands"
        )
    if not callable(getattr(model, "network", None)):
        raise InputError(f"model must be a Network or a builder of one, not {type(model).__name__}")
    return model.network()


def lattice_of(model: Any) -> HofstadterLattice:
    if not isinstance(model, HofstadterLattice):
        raise InputError(f"this analysis needs a HofstadterLattice, not a {type(model).__name__}")
    return model
