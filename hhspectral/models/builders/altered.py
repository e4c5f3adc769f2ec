"""A model whose network was changed, and which keeps all else: its names, ports, units and default drive."""

from collections.abc import Collection
from typing import Any, ClassVar, Self

from ...core.resources import require_room
from ..base.layout import GridLayout
from ..kinds.derived import Derived, original_of
from ..kinds.model import Model, layout_of, network_of
from ..kinds.network import Network

# The least that a site takes in any builder: its random faults, or its nonlinear forces.
_BYTES_PER_SITE = 64


def network_to_change(model: Model) -> Network:
    """A lattice builds its matrices only on demand, so it may be far too large for them."""
    network = network_of(model)
    require_room(network.size / network.comm.size, _BYTES_PER_SITE, "sites", "Use a smaller model.")
    return network


def with_network(model: Model, changed: Network) -> Model:
    """``model`` with another network on the same sites, in which the damping of its ports is included.

    A bare network has nothing more to keep. That of a lattice stays bare too, with its sites numbered.
    """
    if isinstance(model, Altered):
        return Altered(model.model, changed)
    is_bare = isinstance(original_of(model), Network) or isinstance(layout_of(model), GridLayout)
    return changed if is_bare and not getattr(model, "ports", ()) else Altered(model, changed)


class Altered(Derived):
    """What ``modulated`` and ``disordered`` make of a device. It has the attributes and parameters of its network."""

    kind: ClassVar[str] = "altered"

    def __init__(self, model: Model, changed: Network) -> None:
        self.model, self._changed = model, changed

    def network(self) -> Network:
        return self._changed

    def parameters(self) -> dict[str, Any]:
        return {"model": self._described(), "changed": self._changed}

    def variable(self) -> Collection[str]:
        return self._changed.variable()

    def replace(self, **changes: object) -> Self:
        """A copy with some parameters of the network changed."""
        return type(self)(self.model, self._changed.replace(**changes))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle asks for such names before there is a network
            raise AttributeError(name)
        return getattr(self._changed, name)

    def __repr__(self) -> str:
        return f"altered({self.model!r})"
