"""A model that is made from another one, whose sites, ports, units and default drive it keeps."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.units import Units, units_of
from ..base.description import Describable
from ..base.layout import SiteLayout
from .device import Device, Port
from .model import DefaultDrive, Model, default_drive_of, layout_of, network_of
from .network import Network


class Derived(Describable):
    model: Model

    def layout(self) -> SiteLayout:
        return self._layout

    @cached_property
    def _layout(self) -> SiteLayout:
        return layout_of(self.model)

    def default_drive(self) -> DefaultDrive:
        return default_drive_of(self.model)

    def units(self) -> Units:
        return units_of(self.model)

    @property
    def names(self) -> Sequence[str] | None:
        return getattr(self.model, "names", None)

    @property
    def ports(self) -> Sequence[Port]:
        return getattr(self.model, "ports", ())

    @property
    def port_sites(self) -> Array:
        return getattr(self.model, "port_sites", np.zeros(0, int))

    @property
    def port_names(self) -> Sequence[str]:
        return getattr(self.model, "port_names", ())

    def _described(self) -> Model:
        """The model to put in a description. One that is not ``Describable`` is recorded as its network."""
        return self.model if isinstance(self.model, Describable) else network_of(self.model)


def original_of(model: object) -> object:
    while isinstance(model, Derived):
        model = model.model
    return model


def gathered(model: Any) -> Any:
    """The same model with all its rows on every rank. It is collective if each holds only its own."""
    if isinstance(model, Network):
        return model.gathered()
    if not isinstance(model, Device | Derived) or not _is_shared(model):
        return model
    return Describable.replace(model, **{name: gathered(value) for name, value in model.parameters().items()})


def _is_shared(model: Any) -> bool:
    if isinstance(model, Device | Derived):
        return any(map(_is_shared, model.parameters().values()))
    return isinstance(model, Network) and model.share is not None
