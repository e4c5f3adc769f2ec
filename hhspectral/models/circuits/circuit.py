"""RLC networks, in SI units.

The coordinate of a node is its flux φ = ∫V dt. Kirchhoff's current law is then Newton's equation,
d/dt(C(t) φ') + φ'/R(t) + φ/L(t) = I: capacitance is the mass, and the force is a current.
"""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from ...core import checks
from ...core.types import Site
from ...core.units import Units, stated_frequency
from ...errors import InputError
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..base.multiport import Multiport, Scatterer
from ..builders.assembly import GROUND, Assembly
from ..kinds.device import Device, Port
from .elements import Element, MutualInductance, Resistor
from .nonlinear_elements import laws_of
from .windings import coupled_inductors, stamp_windings


class Circuit(Device):
    """Capacitors, inductors, resistors, switches, lines and measured blocks, with ports.

    Each element takes its two nodes ("0" is the ground), a value in SI units or as text such as "4.7 nF", and
    optionally ``modulation=Waveform``, which makes it value·(1 + m(t)), or value/(1 + m(t)) with ``reciprocal=True``.
    A ``MutualInductance`` couples two inductors that have a ``name``.
    A ``Switch`` is exact in time. A ``TransmissionLine`` or a ``Block`` is for the driven analyses only.
    A ``Junction`` or a ``Varactor`` makes the circuit nonlinear.

    Parameters
    ----------
    modulation_frequency, w
        Text with its unit, such as "1 MHz"; or the same as a number, in rad/s.
    Q
        Adds to each node the resistor that gives it this unloaded quality factor, ω/(2γ).
    """

    kind: ClassVar[str] = "circuit"

    def __init__(
        self,
        elements: Iterable[Element | MutualInductance | Scatterer],
        *,
        ports: Iterable[Port] = (),
        modulation_frequency: str | None = None,
        w: float | None = None,
        Q: float | None = None,
    ) -> None:
        self._given, self._Q = tuple(elements), None if Q is None else checks.positive("Q", Q)
        parts = [each for each in self._given if isinstance(each, Element)]
        self.mutuals = tuple(each for each in self._given if isinstance(each, MutualInductance))
        self.scatterers = tuple(each for each in self._given if isinstance(each, Scatterer))
        if not (parts or self.scatterers) or len(parts) + len(self.mutuals) + len(self.scatterers) < len(self._given):
            raise InputError("elements must be a list of Capacitor, Inductor, Resistor and other circuit elements")
        ends = [pair for each in self._given if not isinstance(each, MutualInductance) for pair in each.terminals]
        names = [*dict.fromkeys(node for pair in ends for node in pair if node != "0")]
        numbers, assembly = (
            {name: number for number, name in enumerate(names)} | {"0": GROUND},
            Assembly(len(names)),
        )
        windings = coupled_inductors(parts, self.mutuals)
        _stamp(assembly, numbers, [each for each in parts if each.name not in windings])
        stamp_windings(assembly, numbers, windings, self.mutuals)
        multiports = [
            Multiport(each, [[numbers[node] for node in pair] for pair in each.terminals]) for each in self.scatterers
        ]
        for each in multiports:
            assembly.add(DAMPING, each.sites[:, 0], each.sites[:, 1], 1 / each.part.impedances)
        losses = [] if self._Q is None else _resistors_for(self._Q, assembly, names)
        _stamp(assembly, numbers, losses)
        self.elements = (*parts, *losses)
        self._w = modulation_rate(modulation_frequency, w, needed=assembly.is_modulated)
        network = assembly.network(self._w, multiports).with_laws(laws_of(parts, numbers))
        super().__init__(network, names=names, ports=ports)

    def site_index(self, site: Site, field: str = "site") -> int:
        """Nodes go by name only."""
        return super().site_index(str(site), field)

    def units(self) -> Units:
        return Units(time="s", coordinate="Wb")

    def parameters(self) -> dict[str, Any]:
        return {"elements": self._given, "ports": self.ports, "w": self._w, "Q": self._Q}


def modulation_rate(modulation_frequency: Any, w: Any, *, needed: bool) -> float | None:
    if modulation_frequency is not None and w is not None:
        raise InputError("give modulation_frequency or w, not both")
    if modulation_frequency is not None:
        return stated_frequency("modulation_frequency", modulation_frequency)
    if w is None and needed:
        raise InputError('something is modulated, so give modulation_frequency, such as "1 MHz"')
    return None if w is None else checks.positive("w", w)


def _stamp(assembly: Assembly, numbers: dict[str, int], elements: Iterable[Element]) -> None:
    """Add the elements, with their modulation, to the matrices. ``numbers`` maps node names to sites."""
    places: dict[int, list[tuple[int, int, float]]] = {}
    for element in elements:
        places.setdefault(element.order, []).append(
            place := (numbers[element.first], numbers[element.second], element.coefficient)
        )
        if waveform := element.modulation:
            shape = (
                waveform if element.modulates_coefficient else waveform.reciprocal(f"the modulation of {element.label}")
            )
            assembly.modulate(element.order, *place, shape)
    for order, listed in places.items():
        assembly.add(order, *zip(*listed, strict=True))


def _resistors_for(Q: float, assembly: Assembly, names: list[str]) -> list[Resistor]:
    admittances = np.sqrt(assembly.matrix(MASS).diagonal() * assembly.matrix(STIFFNESS).diagonal())
    return [
        Resistor(name, "0", Q / admittance) for name, admittance in zip(names, admittances, strict=True) if admittance
    ]
