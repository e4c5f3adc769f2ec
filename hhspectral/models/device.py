"""A network with named sites and ports."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from ..core import checks
from ..core.arrays import Array
from ..core.units import quantity
from ..errors import InputError
from .description import Describable
from .model import network_of
from .network import Network


class Port(Describable):
    """A matched line on one site. It damps the site, and carries waves in and out.

    Give the ``impedance`` of an electrical line (by default 50 Ω), or the ``damping`` coefficient of a
    mechanical one, which is the same thing as 1/impedance.
    """

    kind: ClassVar[str] = "port"

    def __init__(self, site: Any, impedance: Any = None, *, damping: Any = None, name: str | None = None) -> None:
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


class Device(Describable):
    """``model``, with ``names`` for its sites and ``ports`` attached. Its network includes the ports' damping."""

    kind: ClassVar[str] = "device"

    def __init__(self, model: Any, *, names: Sequence[str] | None = None, ports: Iterable[Port] = ()) -> None:
        self.model, size = model, network_of(model).size
        self.names = None if names is None else tuple(str(name) for name in names)
        if self.names is not None and not len(self.names) == len(set(self.names)) == size:
            raise InputError(f"names must be {size} different names, one per site")
        self.ports = tuple(ports)
        if not all(isinstance(port, Port) for port in self.ports):
            raise InputError("ports must be a list of Port objects")
        self.port_sites = np.array([self.site_index(port.site, "port") for port in self.ports], int)
        self.port_names = [port.name or str(number) for number, port in enumerate(self.ports, 1)]
        if len(set(self.port_names)) < len(self.ports):
            raise InputError(f"ports must have different names, but have {self.port_names}")

    @property
    def w(self) -> float:
        return self.model.network().w

    def network(self) -> Network:
        return self._loaded

    def site_index(self, site: Any, field: str = "site") -> int:
        """From a name, or a number counted from 0. Where the names are themselves numbers, a name wins."""
        if self.names is not None and (isinstance(site, str) or str(site) in self._numbers):
            return named_index(self._numbers, str(site), field)
        return site_number(self.model, site, field)

    def site_labels(self) -> dict[str, Array]:
        return {} if self.names is None else {"site_name": np.array(self.names, object)}

    def parameters(self) -> dict[str, Any]:
        return {"model": self.model, "names": self.names, "ports": self.ports}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network().size} sites, {len(self.ports)} ports, w={self.w:g})"

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names or ())}

    @cached_property
    def _loaded(self) -> Network:
        network = self.model.network()
        if not self.ports:
            return network
        lines = np.bincount(self.port_sites, [1 / port.impedance for port in self.ports], network.size)
        return network.replace(damping=network.damping + sp.diags_array(lines))


def site_number(model: Any, site: Any, field: str) -> int:
    """The network's number for a site given as the model names it."""
    if hasattr(model, "site_index"):
        return int(model.site_index(site, field))
    number, size = checks.integer(field, site), model.network().size
    if not 0 <= number < size:
        raise InputError(f"{field} {number} is outside the network, whose sites are 0…{size - 1}")
    return number


def named_index(numbers: Mapping[str, int], name: str, field: str) -> int:
    if name not in numbers:
        raise InputError(f"{field}: there is no site called {name!r}{suggestion(name, numbers)}")
    return numbers[name]


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to end an error message with."""
    folded = {each.casefold(): each for each, _ in zip(known, range(20_000), strict=False)}
    close = difflib.get_close_matches(word.casefold()[:100], folded, 1)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""
