"""A network with named sites and ports."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Protocol, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.arrays import Array
from ...core.types import Quantity, Site
from ...core.units import quantity
from ...errors import InputError
from ..base.description import Describable
from ..base.layout import SiteLayout
from .model import Model, layout_of, network_of
from .network import Network


class Port(Describable):
    """A matched line on one site. It damps the site, and carries waves in and out.

    Give the ``impedance`` of an electrical line (by default 50 Ω), or the ``damping`` coefficient of a
    mechanical one, which is the same thing as 1/impedance. For ``CoupledModes``, ``damping`` is the rate κ at which the
    mode loses energy to the line.
    """

    kind: ClassVar[str] = "port"

    def __init__(
        self, site: Site, impedance: Quantity | None = None, *, damping: Quantity | None = None, name: str | None = None
    ) -> None:
        if impedance is not None and damping is not None:
            raise InputError("give a port's impedance or its damping, not both")
        self.site, self.name = site, None if name is None else str(name)
        if damping is None:
            self.impedance = checks.positive(
                "impedance", quantity("impedance", 50.0 if impedance is None else impedance, "resistance")
            )
        else:
            self.impedance = 1 / checks.positive("damping", quantity("damping", damping, "damping"))

    def parameters(self) -> dict[str, Any]:
        return {"site": self.site, "impedance": self.impedance, "name": self.name}

    def __repr__(self) -> str:
        return f"Port({self.site!r}, {self.impedance:g})"


@runtime_checkable
class HasPorts(Model, Protocol):
    """A model whose network includes the damping of these ports."""

    ports: Sequence[Port]
    port_sites: Array
    port_names: Sequence[str]


def has_ports(model: object) -> TypeGuard[HasPorts]:
    """Whether it has any. This is far quicker than ``isinstance`` with a protocol."""
    return (isinstance(model, Device) or isinstance(model, HasPorts)) and bool(model.ports)  # noqa: SIM101


class Device(Describable):
    """``model``, with ``names`` and ``positions`` for its sites, and ``ports``, whose damping its network includes."""

    kind: ClassVar[str] = "device"

    def __init__(
        self,
        model: Model,
        *,
        names: Sequence[str] | None = None,
        ports: Iterable[Port] = (),
        positions: ArrayLike | None = None,
    ) -> None:
        self.model, self._sites = model, SiteLayout(network_of(model).size, names=names, positions=positions)
        self.names, self.positions = self._sites.names, self._sites.positions
        self.ports = tuple(ports)
        if not all(isinstance(port, Port) for port in self.ports):
            raise InputError("ports must be a list of Port objects")
        self.port_sites = np.array([self.site_index(port.site, "port") for port in self.ports], int)
        self.port_names = [port.name or str(number) for number, port in enumerate(self.ports, 1)]
        if len(set(self.port_names)) < len(self.ports):
            raise InputError(f"ports must have different names, but have {self.port_names}")
        if network_of(model).share:  # now, while all ranks are here
            self.network()

    @property
    def w(self) -> float:
        return self.model.network().w

    def network(self) -> Network:
        return self._loaded

    def site_index(self, site: Site, field: str = "site") -> int:
        """A site's number, from its name or a number counted from 0. Where names are numbers too, a name wins."""
        return (self._sites if self._sites.is_name(site) else layout_of(self.model)).index(site, field)

    def site_labels(self) -> dict[str, Array]:
        return self._sites.labels()

    def parameters(self) -> dict[str, Any]:
        # Left out when absent, since checkpoints identify a model by its description.
        placed = {} if self.positions is None else {"positions": self.positions}
        return {"model": self.model, "names": self.names, "ports": self.ports} | placed

    def __repr__(self) -> str:
        modulation = f", w={self.w:g}" * self.network().is_modulated
        return f"{type(self).__name__}(sites={self.network().size}, ports={len(self.ports)}{modulation})"

    @cached_property
    def _loaded(self) -> Network:
        network = self.model.network()
        if not self.ports:
            return network
        return network.with_lines_at(self.port_sites, np.array([1 / port.impedance for port in self.ports]))
