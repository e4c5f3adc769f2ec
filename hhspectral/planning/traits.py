"""What the choice of a method needs to know of a network. Each trait is found when it is first asked for, and kept."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ..backends.communicator import ALONE, Communicator
from ..core.resources import require_memory
from ..errors import TooLargeError
from ..models.base.equation import DAMPING
from ..models.kinds.network import Network
from ..models.views.balance import Balanced, balance, unchanged
from ..models.views.blocks import Blocks
from ..models.views.bounds import Bounds
from ..models.views.passivity import is_passive
from ..models.views.rotating_wave import RotatingWave
from ..models.views.subdomain import Subdomain
from . import limits
from .graph import Graph

Value = TypeVar("Value")
# What the coefficients and the vectors of a solve with one harmonic take. No method needs less.
_LEAST_BYTES_PER_SITE = 1600
# The kernels number up to two resonant modes per site in 32 bits.
_MOST_SITES = 1_000_000_000
# Below this many sites, asking for the free memory would cost more than the job.
_UNGUARDED_SITES = 1000


class trait(Generic[Value]):
    """A property that is kept with the network, and so outlasts one ``Traits``."""

    def __init__(self, find: Callable[[Any], Value]) -> None:
        self._find, self.__doc__ = find, find.__doc__

    def __get__(self, traits: "Traits", owner: type) -> Value:
        if (name := self._find.__name__) not in traits.known:
            traits.known[name] = self._find(traits)
        return traits.known[name]


class Traits:
    """Of the network as solvers see it: balanced, perhaps ``evenly``; and with ``rwa``, its rotating-wave model.

    ``as_given`` leaves it in its own units. Finding a trait is collective over ``comm``.
    """

    def __init__(
        self,
        network: Network,
        comm: Communicator = ALONE,
        *,
        rwa: bool = False,
        evenly: bool = False,
        as_given: bool = False,
    ) -> None:
        self._as_given = as_given
        self.network, self.comm, self.rwa, self.evenly = network, comm, rwa and network.degree == 2, evenly
        self.size, self.degree = network.size, network.degree
        self.has_steps, self.is_massless, self.is_plain = bool(network.jumps), network.is_massless, network.is_plain
        # Ranks must all find a trait at the same time, so among several, none may remember one from earlier work.
        kept = vars(network).setdefault("_traits", {}) if comm.size == 1 else {}
        self.known: dict[str, Any] = kept.setdefault((self.rwa, evenly, as_given), {})

    def of(self, network: Network) -> "Traits":
        """Those of another network, seen in the same way."""
        return Traits(network, self.comm, rwa=self.rwa, evenly=self.evenly)

    def seeing(self, network: Network, comm: Communicator) -> "Traits":
        """Those of the same ``network``, held in another way."""
        return Traits(network, comm, rwa=self.rwa, evenly=self.evenly, as_given=self._as_given)

    @property
    def alone(self) -> "Traits":
        """For work that one rank does by itself."""
        # Kept here, a reference to itself would hold the network's rows until Python next collects cycles.
        return self if self.comm.size == 1 else self._whole

    @cached_property
    def _whole(self) -> "Traits":
        return Traits(self.network, rwa=self.rwa, evenly=self.evenly)

    @cached_property
    def balanced(self) -> Balanced:
        if self._as_given:
            return unchanged(self.network)
        return balance(self.network, evenly=self.evenly, rwa=self.rwa)

    @cached_property
    def subdomain(self) -> Subdomain:
        require_room_for_sites(self.size, self.comm)
        return Subdomain(RotatingWave(self.balanced.network) if self.rwa else self.balanced.network, self.comm)

    @property
    def highest_tone(self) -> int:
        """Of the smooth modulation, without the tones that stand for steps and kicks."""
        return self.network.timeline.highest_tone() if self.has_steps else self.subdomain.bandwidth

    @property
    def is_static(self) -> bool:
        return not self.network.is_modulated

    @property
    def is_passive(self) -> bool:
        return is_passive(self.network)

    @property
    def modulates_only_damping(self) -> bool:
        return not self.network.well_scaled and all(order == DAMPING for order, tone in self.network.held_terms if tone)

    @trait
    def bounds(self) -> Bounds:
        return Bounds.of(self.subdomain)

    @trait
    def graph(self) -> Graph:
        return Graph.of(self.network)

    @trait
    def has_many_tones(self) -> bool:
        """On so few sites that they, and not the sites, set the cost."""
        return self.size <= limits.FEW_SITES and max(tone for _, tone in self.network.terms) > limits.MANY_TONES

    @property
    def stiffness_ratio(self) -> float:
        """The fastest rate of the unmodulated network, over w."""
        return (max(self.bounds.highest, 0) ** 0.5 + self.bounds.most_friction) / self.network.w

    @trait
    def is_mesh(self) -> bool:
        """Whether its frequencies reach from about zero up, as those of finite elements do."""
        if self.network.well_scaled or self.rwa:
            return False
        return self.bounds.lowest < limits.MESH_SPAN * (self.stiffness_ratio * self.network.w) ** 2

    @property
    def is_stiff(self) -> bool:
        """Whether it is a mesh with many modes that the modulation, if any, hardly touches."""
        return self.is_mesh and (self.is_static or self.stiffness_ratio > limits.STIFF_RATIO)

    @trait
    def suits_dense_map(self) -> bool:
        """Whether it is small, or falls into small blocks."""
        if self.size <= limits.DENSE_MAP_SITES or self.network.well_scaled:
            return self.size <= limits.DENSE_MAP_SITES
        sizes = self.block_sizes
        return bool(len(sizes) <= limits.MOST_BLOCKS and (sizes**3).sum() <= limits.DENSE_MAP_SITES**3)

    @trait
    def block_sizes(self) -> np.ndarray:
        """Of the groups of sites that are coupled only one way, or not at all."""
        is_whole = self.network.well_scaled and self.network.symmetric_stiffness
        return np.array([self.size], float) if is_whole else Blocks(self.network).sizes * 1.0

    @trait
    def bonds_per_site(self) -> float:
        bonds = self.subdomain.rows.bonds.values()
        return self.comm.max(max((len(each.row) for each in bonds), default=0) / max(self.subdomain.count, 1))

    @trait
    def kinds_of_site(self) -> int:
        """How many sites differ in their own coefficients, on the rank that has the most."""
        terms = self.subdomain.rows.onsite.values()
        mixed = sum(
            np.sin(n + 1.0) * (each.real + 0.7 * each.imag) / (abs(each).max(initial=0) or 1)
            for n, each in enumerate(terms)
        )
        return int(self.comm.max(len(np.unique(np.round(mixed, 11)))))

    def in_words(self) -> str:
        network, bounds, loss = self.network, self.bounds, self.network.uniform_loss
        words = {
            f"{self.size:,} site" + "s" * (self.size > 1): True,
            f"a graph of dimension {self.graph.dimension:.0f}": self.size > limits.FEW_SITES,
            "first order": self.degree == 1,
            "in the rotating-wave approximation": self.rwa,
            "static": self.is_static,
            "with steps or kicks": self.has_steps,
            "massless in part": self.is_massless,
            "with lines or blocks": bool(network.multiports),
            "a stiff mesh" if self.is_stiff else "a mesh": self.is_mesh and self.size > limits.TINY_SITES,
            "reciprocal" if network.symmetric_stiffness else "not reciprocal": True,
            "lossless" if loss == 0 else "uneven loss" if loss is None else "uniform loss": not network.multiports,
            f"rates up to {bounds.fastest / network.w:.3g} w": not self.is_static,
            f"bonds of {bounds.bond_rate / network.w:.2g} w": not self.is_static and self.size > 1,
            f"modulation of {bounds.modulation_rate / network.w:.2g} w": not self.is_static,
        }
        return ", ".join(word for word, holds in words.items() if holds)


def as_ranks_hold(network: Network, comm: Communicator) -> Network:
    """A view with this rank's rows, so that no copy of the whole is derived from it. A lattice derives none."""
    return network if network.well_scaled and network.degree == 2 else network.by_rows(comm)


def require_room_for_sites(sites: int, comm: Communicator) -> None:
    """The first, rough check, made before even the coefficients are built."""
    if sites < _UNGUARDED_SITES:
        return
    require_memory(
        _LEAST_BYTES_PER_SITE * sites / comm.size,
        f"A network of {sites:,} sites, even with a single harmonic,",
        "Use a smaller network, or mpirun over more machines.",
        available=comm.memory_per_rank(),
    )
    if sites > _MOST_SITES:
        raise TooLargeError(f"A network of {sites:,} sites is above the limit of {_MOST_SITES:,}")
