"""Circuits as SPICE netlists, in ngspice's dialect."""

import numpy as np

from ...core import checks
from ...core.types import PathName, Quantity, Site
from ...core.units import angular
from ...errors import InputError
from ...models.base.equation import DAMPING, MASS
from ...models.circuits.circuit import Circuit
from ...models.circuits.distributed import TransmissionLine
from ...models.circuits.elements import Element
from ...models.circuits.nonlinear_elements import REDUCED_FLUX_QUANTUM, Junction, Varactor
from ...models.views.bounds import Bounds
from ...models.views.subdomain import Subdomain
from ..atomic import atomic
from ..kinds import NETLIST, NETLIST_TITLE
from ..text import inert

_STEPS_PER_CYCLE = 200


def write_netlist(
    circuit: Circuit,
    path: PathName,
    *,
    pump: Site | None = None,
    frequency: Quantity | None = None,
    current: complex = 1.0,
    duration: float | None = None,
    record_from: float = 0.0,
    steps_per_cycle: int = _STEPS_PER_CYCLE,
) -> None:
    """Write a circuit for SPICE.

    Site number i becomes the node n<i>; comments give the names. A port is its terminating resistor.

    With ``pump`` and ``frequency``, a source feeds that node current·e^{-iωt} + c.c., as ``steady_state(f=current)``
    does. With ``duration``, in seconds, a transient analysis from rest is added.
    """
    if not isinstance(circuit, Circuit):
        raise InputError(
            f"a netlist needs a Circuit, not a {type(circuit).__name__}; lattice_circuit makes one of a lattice"
        )
    if (pump is None) != (frequency is None):
        raise InputError("give pump and frequency together")
    nodes = {name: f"n{number}" for number, name in enumerate(circuit.names or ())} | {"0": "0"}
    lines = [NETLIST_TITLE, f"* modulation: {circuit.w / (2 * np.pi)!r} Hz"]
    lines += [f"* node {node} is {inert(name)}" for name, node in nodes.items() if name != "0"]
    for number, element in enumerate(circuit.elements):
        lines += _element(element, number, nodes[element.first], nodes[element.second], circuit.w)
    for number, part in enumerate(circuit.scatterers):
        if not isinstance(part, TransmissionLine) or part.loss:
            raise InputError(f"a netlist cannot hold {part.label}: only lines with no loss have a SPICE element")
        ends = " ".join(nodes[node] for pair in part.terminals for node in pair)
        lines.append(f"T{number} {ends} Z0={float(part.impedances[0])!r} TD={part.delay!r}")
    coils = {element.name: f"L{number}" for number, element in enumerate(circuit.elements)}
    lines += [f"K{n} {coils[each.first]} {coils[each.second]} {each.k!r}" for n, each in enumerate(circuit.mutuals)]
    for number, (port, site) in enumerate(zip(circuit.ports, circuit.port_sites, strict=True), 1):
        lines += [
            f"* port {inert(circuit.port_names[number - 1])}",
            f"Rport{number} n{site} 0 {port.impedance!r}",
        ]
    network = circuit.network()
    # A closed switch, or a node with no capacitor, has a very high rate at which nothing rings.
    fastest = Bounds.of(Subdomain(network)).fastest if network.is_plain else network.w * network.is_modulated
    if not network.is_plain and (tanks := (network.mass.diagonal() > 0) & (network.stiffness.diagonal() > 0)).any():
        fastest = max(fastest, network.reference_frequency(np.flatnonzero(tanks)).max())
    if pump is not None and frequency is not None:
        omega, amplitude = (
            checks.positive("frequency", angular(frequency)),
            checks.complex_number("current", current),
        )
        source = f"{2 * abs(amplitude)!r}*cos({omega!r}*time{-float(np.angle(amplitude)):+.17g})"
        lines.append(f"Bdrive 0 n{circuit.site_index(pump, 'pump')} I={source}")
        fastest = max(fastest, omega)
    if duration is not None:
        step = 2 * np.pi / float(fastest or network.w) / checks.integer("steps_per_cycle", steps_per_cycle, minimum=8)
        end, start = checks.positive("duration", duration), checks.non_negative("record_from", record_from)
        # Loops of inductors have no operating point, so the run starts from rest instead.
        lines += [
            f".save {' '.join(f'v({node})' for node in nodes.values() if node != '0')}",
            f".tran {step!r} {end!r} {start!r} {step!r} uic",
        ]
    with atomic(path, "netlist", NETLIST) as draft:
        draft.write_text("\n".join([*lines, ".end", ""]), encoding="ascii")


def _element(element: Element, number: int, first: str, second: str, w: float) -> list[str]:
    """The plain element, and beside it sources that carry what the modulation adds to its current."""
    letter = {MASS: "C", DAMPING: "R"}.get(element.order, "L")
    plain = f"{letter}{number} {first} {second} {element.value!r}"
    sensed = [f"V{number} {first} a{number} 0", f"L{number} a{number} {second} {element.value!r}"]
    if isinstance(element, Varactor):
        if element.grading > 0.9 or element.potential > 2:
            raise InputError(
                f"a netlist cannot hold {element.label}: SPICE's grading ends at 0.9, and its potential at 2 V"
            )
        diode = f"D(IS=1e-28 N=10 CJO={element.value!r} VJ={element.potential!r} M={element.grading!r} FC=0.5)"
        return [
            f"V{number} a{number} {first} {element.bias!r}",
            f"D{number} {second} a{number} d{number}",
            f".model d{number} {diode}",
        ]
    if isinstance(element, Junction):
        if element.modulation:
            raise InputError(f"a netlist cannot hold the modulation of {element.label}")
        critical = REDUCED_FLUX_QUANTUM / element.value
        return [*sensed, f"B{number} {first} {second} I={critical!r}*sin(i(V{number})/{critical!r})-i(V{number})"]
    if element.modulation is None:
        return [plain]
    tones = "".join(
        f"\n+ {2 * abs(size):+.17g}*cos({tone * w!r}*time{-np.angle(size):+.17g})"
        for tone, size in element.modulation.smooth.items()
    )
    if element.modulation.kicks:
        raise InputError(f"a netlist cannot hold the kicks of {element.label}")
    mean = element.modulation.mean
    if element.modulation.jumps:  # the last level, and a pulse up to each of the others
        starts, levels = (each.tolist() for each in element.modulation.levels())
        mean = levels[-1]
        for start, end, level in zip(starts, starts[1:], levels, strict=False):
            turns = f"{w / (2 * np.pi)!r}*time{-start:+.17g}"
            tones += f"\n+ {level - mean:+.17g}*u({end - start!r}-({turns})+floor({turns}))"
    swing = f"({mean!r}{tones})"
    excess, voltage = swing if element.modulates_coefficient else f"(1/(1+{swing})-1)", f"v({first},{second})"
    if element.order == DAMPING:
        return [plain, f"B{number} {first} {second} I={voltage}/{element.value!r}*{excess}"]
    if element.order == MASS:  # a copy of the capacitor sees excess × V, and its current is mirrored back
        copy = [
            f"B{number} a{number} 0 V={voltage}*{excess}",
            f"V{number} a{number} b{number} 0",
            f"Cm{number} b{number} 0 {element.value!r}",
        ]
        return [plain, *copy, f"F{number} {first} {second} V{number} 1"]
    return [*sensed, f"B{number} {first} {second} I=i(V{number})*{excess}"]
