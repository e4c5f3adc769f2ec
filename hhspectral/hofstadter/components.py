"""A Hofstadter lattice as a board of LC resonators."""

from typing import Any

import numpy as np

from ..core import checks
from ..core.arrays import Array
from ..core.resources import require_room
from ..core.types import PathName, Quantity
from ..core.units import quantity
from ..errors import InputError
from ..io.csv_export import write_rows
from ..models.base.equation import STIFFNESS
from ..models.circuits.circuit import Circuit
from ..models.circuits.elements import Capacitor, Element, Inductor, Resistor
from ..models.kinds.waveform import Waveform
from ..models.lattice.lattice import HofstadterLattice, lattice_of

# The least that a resonator takes, as a row of a table or as elements.
_BYTES_PER_SITE = 800


def lattice_circuit(lattice: HofstadterLattice, *, impedance: Quantity = 50.0) -> Circuit:
    """The lattice's equations divided by the resonators' ``impedance``, with its frequencies read as rad/s.

    Node "x,y" has a capacitor, a resistor and a modulated inductor to the ground, and plain inductors to its
    neighbours. A current I gives the flux that a force I × impedance gives as displacement in the lattice.
    """
    board = _Board(lattice_of(lattice), impedance)
    names, elements = [f"{x},{y}" for x, y in zip(*lattice.positions(), strict=True)], list[Element]()
    for site, name in enumerate(names):
        swing = Waveform({tone: sizes[site] for tone, sizes in board.tones.items()})
        elements += [
            Capacitor(name, "0", board.capacitance[site]),
            Inductor(name, "0", board.inductance[site], modulation=swing, reciprocal=True),
        ]
        if lattice.gamma:
            elements.append(Resistor(name, "0", board.resistance[site]))
    for sites, neighbours, inductances in board.links:
        elements += [
            Inductor(names[i], names[j], value) for i, j, value in zip(sites, neighbours, inductances, strict=True)
        ]
    return Circuit(elements, w=lattice.w)


def write_components(lattice: HofstadterLattice, path: PathName, *, impedance: Quantity = 50.0) -> None:
    """A CSV table of ``lattice_circuit``, one row per site.

    1/L(t) = (1 + Σ_k depth_k cos(k w t + phase_k))/L. The coupling inductors lead to the next site along x and y.
    """
    board, (x, y) = _Board(lattice_of(lattice), impedance), lattice.positions()
    columns: dict[str, Array] = {"x": x, "y": y, "frequency_Hz": lattice.omega_tilde(x, y) / (2 * np.pi)}
    columns |= {"C_F": board.capacitance, "L_H": board.inductance, "R_ohm": board.resistance}
    for tone, sizes in board.tones.items():
        columns[f"tone{tone}_Hz"] = np.full(len(x), tone * lattice.w / (2 * np.pi))
        columns |= {
            f"tone{tone}_depth": 2 * abs(sizes),
            f"tone{tone}_phase_deg": np.round(-np.angle(sizes, deg=True), 9) % 360,
        }
    for axis, (site, _, inductance) in zip("xy", board.links, strict=True):
        columns[f"L_{axis}_H"] = np.full(len(x), "", object)
        columns[f"L_{axis}_H"][site] = inductance
    write_rows(path, list(columns), zip(*(values.tolist() for values in columns.values()), strict=True), "table")


class _Board:
    def __init__(self, lattice: HofstadterLattice, impedance: Any) -> None:
        scale, network = (
            checks.positive("impedance", quantity("impedance", impedance, "resistance")),
            lattice.network(),
        )
        require_room(network.size, _BYTES_PER_SITE, "resonators", "Use a smaller lattice.")
        springs = [lattice.forward_springs(axis) for axis in range(2)]
        if any((bonds.value >= 0).any() for bonds in springs):
            raise InputError(
                f"I0 = {lattice.I0:g} or coupling_factors make a spring negative, which no inductor can be"
            )
        # Springs to the walls and to missing sites are in parallel with the site's own inductor.
        grounded = network.stiffness.sum(axis=1)
        self.capacitance, self.inductance = network.mass.diagonal() / scale, scale / grounded
        self.resistance = scale / network.damping.diagonal() if lattice.gamma else np.full(network.size, np.inf)
        self.tones = {
            tone: sizes / grounded
            for (order, tone), sizes in network.all_rows().onsite.items()
            if order == STIFFNESS and tone
        }
        self.links = [(bonds.row, bonds.column, -scale / bonds.value) for bonds in springs]


def as_circuit(model: Any, *, impedance: Quantity) -> Circuit:
    """A lattice as its board; any other model as it is."""
    return lattice_circuit(model, impedance=impedance) if isinstance(model, HofstadterLattice) else model
