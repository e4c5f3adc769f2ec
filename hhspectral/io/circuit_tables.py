"""A model file's [circuit]: its netlist, and the parts that it lists."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..models.circuits.circuit import Circuit
from ..models.circuits.distributed import TransmissionLine
from ..models.circuits.elements import Capacitor, Element, Inductor, MutualInductance, Resistor, Switch
from ..models.circuits.nonlinear_elements import Junction, Varactor
from ..models.kinds.device import Port
from ..models.kinds.waveform import Waveform
from . import schema
from .schema import at_key
from .spice.cards import MARK
from .spice.reading import Netlist, read_netlist
from .touchstone import read_touchstone

_PARTS = ("elements", "junctions", "varactors", "switches", "lines", "blocks")


def circuit_of(
    section: schema.Board,
    ports: list[Port],
    given_w: float | None,
    locate: Callable[[str], Path],
    waveform: Callable[[Any], Waveform],
    encoding: str | None,
) -> Circuit:
    if section.netlist is None and (section.parameters or not any(getattr(section, name) for name in _PARTS)):
        raise InputError("[circuit] needs elements or a netlist; parameters go with a netlist")
    drawn = (
        Netlist() if section.netlist is None else read_netlist(locate(section.netlist), section.parameters, encoding)
    )
    elements, w = drawn.elements, given_w or drawn.w
    for number, mutual in enumerate(section.mutuals):
        with at_key(f"circuit.mutuals.{number}"):
            elements.append(MutualInductance(mutual.inductors[0], mutual.inductors[1], mutual.k))
    for number, part in enumerate(section.elements):
        with at_key(f"circuit.elements.{number}"):
            elements.append(_element(part, waveform))
    for number, junction in enumerate(section.junctions):
        with at_key(f"circuit.junctions.{number}"):
            given = junction.given()
            given["modulation"] = junction.modulation and waveform(junction.modulation)
            elements.append(Junction(*given.pop("nodes"), **given))
    for number, varactor in enumerate(section.varactors):
        with at_key(f"circuit.varactors.{number}"):
            given = varactor.given()
            elements.append(Varactor(*given.pop("nodes"), **given))
    for number, switch in enumerate(section.switches):
        with at_key(f"circuit.switches.{number}"):
            given = switch.given()
            elements.append(Switch(*given.pop("nodes"), **given))
    for number, line in enumerate(section.lines):
        with at_key(f"circuit.lines.{number}"):
            given = line.given()
            elements.append(TransmissionLine(*given.pop("nodes"), **given))
    for number, block in enumerate(section.blocks):
        with at_key(f"circuit.blocks.{number}"):
            elements.append(read_touchstone(locate(block.file), block.nodes))
    if not elements:
        raise InputError("the netlist has no R, L or C below its title line")
    if w is None and any(isinstance(element, Element) and element.modulation for element in elements):
        mark = f', or a line such as "{MARK} modulation 1meg"' * bool(section.netlist)
        raise InputError(f"an element is modulated, so give modulation.frequency{mark}")
    return Circuit(elements, ports=[*drawn.ports, *ports], w=w, Q=section.Q)


def _element(part: schema.Part, waveform: Callable[[Any], Waveform]) -> Element:
    values = [
        (kind, value)
        for kind, value in ((Capacitor, part.C), (Inductor, part.L), (Resistor, part.R))
        if value is not None
    ]
    if len(values) != 1:
        raise InputError("give exactly one of C, L and R")
    return values[0][0](
        part.nodes[0],
        part.nodes[1],
        values[0][1],
        modulation=waveform(part.modulation) if part.modulation else None,
        reciprocal=part.reciprocal,
        name=part.name,
    )
