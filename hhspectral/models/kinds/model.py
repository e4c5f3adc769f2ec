"""What general code asks of a model.

A model must have ``network()``. Each of the other protocols here is optional, and the function after it, if any,
handles a model that lacks it.
"""

import dataclasses
import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable

from ...core.arrays import Array
from ...core.types import Site
from ...errors import InputError, InputWarning, warn
from ..base.description import Describable
from ..base.equation import DAMPING
from ..base.jumps import CUT
from ..base.layout import SiteLayout
from ..base.mass import undetermined_site
from .cell import Cell, Geometry
from .network import Network

AnyNetwork = TypeVar("AnyNetwork", bound=Network)


class Model(Protocol):
    """A ``Network``, or anything that builds one."""

    def network(self) -> Network: ...


def network_of(model: object) -> Network:
    if type(model) is Network:
        return model
    if isinstance(model, Cell):
        raise InputError(
            f"model is an infinite {type(model).__name__}: take a sample with model.finite(cells), or use bloch_bands"
        )
    if not callable(build := getattr(model, "network", None)):
        raise InputError(f"model must be a Network or a builder of one, not {type(model).__name__}")
    return build()


def solvable_network(model: Model, analysis: str, *, multiports: bool = False, laws: bool = False) -> Network:
    """The model's network, checked for the named ``analysis``.

    Raises if some motion is undetermined, or if the network has multiports or nonlinear laws and the flags
    ``multiports`` and ``laws`` do not say that the analysis can treat them.
    """
    network = network_of(model)
    if network.laws and not laws:
        raise InputError(
            f"{analysis} needs a linear model, and this one has nonlinear forces. Give it "
            "linearised(steady_state(model, …)) for small motions about a state, or linearised(model) for those at rest"
        )
    if network.laws and network.multiports:
        raise InputError(
            f"nonlinear forces do not go with {network.multiports[0].part.label}. Draw it as sections of L and C"
        )
    if network.multiports and not multiports:
        raise InputError(
            f"{analysis} cannot treat {network.multiports[0].part.label}, which is known only against frequency. "
            "Use scattering, steady_state or response_spectrum; or draw it as sections of L and C"
        )
    # A driven circuit is solved on its tree, where a path to the ground determines a node however weak it is.
    may_float = network.is_massless and not (multiports and getattr(model, "is_grounded", False))
    if may_float and (site := undetermined_site(network.terms, network.typical_rate)) is not None:
        names = layout_of(model).names or getattr(model, "names", None)
        raise InputError(
            f"nothing determines the motion of site {names[site] if names else site!r}: with its neighbours, it has no "
            "mass, damping or stiffness. In a circuit, connect that part to the ground, or give it a port"
        )
    return network


def cut_to_tones(network: AnyNetwork, reason: str) -> AnyNetwork:
    """The network with its steps and kicks cut to ``CUT`` tones, for a method that cannot take them exactly.

    If there are any, a warning gives the ``reason``.
    """
    if not network.jumps:
        return network
    risk = " A switch or a resistance may then turn negative, and the result be far off." * bool(
        (network.jumps.order == DAMPING).any()
    )
    warn(
        f"the waveform's steps and kicks are cut off after {CUT} tones, since {reason}.{risk} "
        "Set its tones to choose the cut yourself",
        InputWarning,
    )
    return network.replace(jumps=None)


class HasLayout(Protocol):
    def layout(self) -> SiteLayout: ...


def layout_of(model: Model) -> SiteLayout:
    return layout() if callable(layout := getattr(model, "layout", None)) else MethodLayout(model)


class MethodLayout(SiteLayout):
    """Numbered sites, unless the model names them through the methods ``site_index`` and ``site_labels``."""

    def __init__(self, model: Model) -> None:
        super().__init__(network_of(model).size)
        self._index, self._labels = getattr(model, "site_index", None), getattr(model, "site_labels", dict)

    def index(self, site: Site, field: str = "site") -> int:
        return int(self._index(site, field)) if self._index else super().index(site, field)

    def labels(self) -> dict[str, Array]:
        return self._labels()


@dataclass(frozen=True, kw_only=True)
class DefaultDrive:
    """How a model is driven where the caller does not say.

    Parameters
    ----------
    pump
        The site to drive.
    frequency
        The angular frequency at which the detuning is zero.
    bandwidth
        The ``spectrum`` command covers a range of detunings this wide.
    """

    pump: Site | None = None
    frequency: float | None = None
    bandwidth: float | None = None

    def origin(self, pump: Site | None, *, rwa: bool) -> float | None:
        """The frequency of zero detuning. A subclass may make it depend on the pumped site."""
        return self.frequency

    def force(self, f: complex) -> complex:
        """The force of a pump of strength ``f``."""
        return f


class HasDefaultDrive(Protocol):
    def default_drive(self) -> DefaultDrive: ...


def default_drive_of(model: object) -> DefaultDrive:
    return DefaultDrive() if (drive := getattr(model, "default_drive", None)) is None else drive()


@runtime_checkable
class Periodic(Protocol):
    """A ``PeriodicNetwork``, or a model that is cut from one."""

    def unit_cell(self) -> Cell: ...


def cell_of(model: object) -> Cell:
    if not isinstance(model, Periodic):
        raise InputError(f"this analysis needs a PeriodicNetwork or a HofstadterLattice, not a {type(model).__name__}")
    return model.unit_cell()


@runtime_checkable
class HasRibbon(Protocol):
    """A periodic model whose strips are not whole unit cells wide."""

    def ribbon_cell(self, width: int | None, along: int) -> tuple[Cell, int]:
        """The strip, and its width."""


@runtime_checkable
class HasGeometry(Model, Protocol):
    """A finite, perhaps faulty, piece of a periodic model."""

    def geometry(self) -> Geometry: ...


def parameters_of(model: object) -> Collection[str]:
    """The names that a sweep may vary: of a model, a dataclass or a function that builds models."""
    if isinstance(model, Describable):
        return model.variable()
    if callable(model):
        return getattr(model, "swept_keys", None) or inspect.signature(model).parameters.keys()
    if dataclasses.is_dataclass(model):
        return [each.name for each in dataclasses.fields(model) if each.init]
    raise InputError(f"model must be a model or a function that builds one, not {type(model).__name__}")


def model_with(model: Any, changes: dict[str, Any]) -> Any:
    if isinstance(model, Describable):
        return model.replace(**changes) if changes else model
    return model(**changes) if callable(model) else dataclasses.replace(model, **changes)


def on_sites(model: Model, values: Array, *leading: str) -> tuple[tuple[str, ...], Array]:
    """Axes and data of a result's variable, from values whose last axis runs over the network's sites."""
    layout = layout_of(model)
    return (*leading, *layout.dims), layout.arrange(values)


#: What a sweep varies: a model, or a function that builds one from keyword arguments.
Sweepable: TypeAlias = Model | Periodic | Callable[..., Model | Periodic]
