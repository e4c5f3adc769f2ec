"""RLC networks, in SI units.

The coordinate of a node is its flux φ = ∫V dt. Kirchhoff's current law is then Newton's equation,
d/dt(C(t) φ') + φ'/R(t) + φ/L(t) = I: capacitance is the mass, and the force is a current.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...core import checks
from ...core.types import Site
from ...core.units import Units, stated_frequency
from ...errors import InputError
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..base.jumps import Jumps
from ..base.multiport import Multiport, Scatterer
from ..base.storage import as_sparse
from ..builders.assembly import GROUND, Assembly
from ..kinds.device import Device, Port
from ..kinds.waveform import Waveform, jumps_of
from .branches import Branches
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
            Assembly(len(names), is_positive=True),
        )
        self._numbers = numbers
        _stamp(assembly, parts, self._ends(parts), self.mutuals)
        multiports = [
            Multiport(each, [[numbers[node] for node in pair] for pair in each.terminals]) for each in self.scatterers
        ]
        for each in multiports:
            assembly.add(DAMPING, each.sites[:, 0], each.sites[:, 1], 1 / each.part.impedances)
        if losses := [] if self._Q is None else _resistors_for(self._Q, assembly, names):
            _stamp(assembly, losses, self._ends(losses))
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

    @cached_property
    def branches(self) -> Branches:
        """The linear elements, each by itself, with their modulation."""
        ends, loads = self._loads
        inside, assembly = len(self.elements), Assembly(len(self.elements) + len(loads), is_positive=True)
        _stamp(assembly, self.elements, [(branch, GROUND) for branch in range(inside)], self.mutuals)
        assembly.add(DAMPING, inside + np.arange(len(loads)), GROUND, loads)
        terms = {term: as_sparse(assembly.matrix(*term)) for term in self.network().terms}
        jumps = Jumps.joined(
            jumps_of(shape, element.order, np.array([branch]), np.array([branch]), np.array([element.coefficient]), 0.0)
            for branch, element in enumerate(self.elements)
            if (shape := _shape(element))
        )
        return Branches(self.network().size, np.array(self._ends(self.elements) + ends), terms, inside, jumps)

    @property
    def is_grounded(self) -> bool:
        """Whether linear parts join every node to the ground, so that all are determined, whatever their values."""
        reached, neighbours = {GROUND}, dict[int, list[int]]()
        for first, second in self._ends(self.elements) + self._loads[0]:
            neighbours.setdefault(first, []).append(second)
            neighbours.setdefault(second, []).append(first)
        pending = [GROUND]
        while pending:
            new = set(neighbours.get(pending.pop(), ())) - reached
            reached |= new
            pending += new
        return len(reached) > self.network().size

    def spread(self, lowest: float, highest: float) -> float:
        """The largest ratio between the admittances of two elements, at any frequency in this range."""
        ratios = []
        for frequency in (lowest, highest):
            sizes = [value * float(frequency) ** order for order, value in self._extremes]
            ratios.append(max(sizes) / max(min(sizes), 1e-300))
        return max(ratios)

    @cached_property
    def _extremes(self) -> list[tuple[int, float]]:
        """The least and the largest coefficient of each order."""
        values: dict[int, list[float]] = {DAMPING: list(self._loads[1])}
        for element in self.elements:
            values.setdefault(element.order, []).append(element.coefficient)
        return [(order, float(pick(own))) for order, own in values.items() if own for pick in (min, max)]

    @cached_property
    def _loads(self) -> tuple[list[tuple[int, int]], list[float]]:
        """The ends and conductances of the matched loads of lines and blocks, and then of the ports."""
        ends = self._ends(self.scatterers) + [(int(site), GROUND) for site in self.port_sites]
        impedances = [value for each in self.scatterers for value in each.impedances]
        return ends, [1 / value for value in impedances + [port.impedance for port in self.ports]]

    def _ends(self, parts: Iterable[Element | Scatterer]) -> list[tuple[int, int]]:
        return [(self._numbers[first], self._numbers[second]) for each in parts for first, second in each.terminals]


def as_circuit(model: object) -> Circuit | None:
    """The model, if it is a circuit whose ``branches`` say all about it."""
    return model if isinstance(model, Circuit) and not model.network().laws else None


def modulation_rate(modulation_frequency: Any, w: Any, *, needed: bool) -> float | None:
    if modulation_frequency is not None and w is not None:
        raise InputError("give modulation_frequency or w, not both")
    if modulation_frequency is not None:
        return stated_frequency("modulation_frequency", modulation_frequency)
    if w is None and needed:
        raise InputError('something is modulated, so give modulation_frequency, such as "1 MHz"')
    return None if w is None else checks.positive("w", w)


def _stamp(
    assembly: Assembly,
    elements: Sequence[Element],
    ends: Sequence[tuple[int, int]],
    mutuals: Sequence[MutualInductance] = (),
) -> None:
    """Add the elements, with their modulation, to the matrices. Each lies between the two sites in ``ends``."""
    places: dict[int, list[tuple[int, int, float]]] = {}
    windings = coupled_inductors(elements, mutuals) if mutuals else {}
    for element, pair in zip(elements, ends, strict=True):
        if element.name in windings:
            continue
        places.setdefault(element.order, []).append(place := (*pair, element.coefficient))
        if shape := _shape(element):
            assembly.modulate(element.order, *place, shape)
    for order, listed in places.items():
        assembly.add(order, *zip(*listed, strict=True))
    if mutuals:
        named = {each.name: pair for each, pair in zip(elements, ends, strict=True)}
        stamp_windings(assembly, named, windings, mutuals)


def _shape(element: Element) -> Waveform | None:
    """The m(t) in the element's coefficient times 1 + m(t)."""
    if not element.modulation or element.modulates_coefficient:
        return element.modulation
    return element.modulation.reciprocal(f"the modulation of {element.label}")


def _resistors_for(Q: float, assembly: Assembly, names: list[str]) -> list[Resistor]:
    admittances = np.sqrt(assembly.matrix(MASS).diagonal() * assembly.matrix(STIFFNESS).diagonal())
    return [
        Resistor(name, "0", Q / admittance) for name, admittance in zip(names, admittances, strict=True) if admittance
    ]
