"""What is made from a device keeps its names, ports and units, also in a file."""

import copy

import numpy as np
import pytest

import hhspectral as hh

C, L, R, OMEGA = 1e-9, 1e-7, 200.0, 1.02e8
TANK = hh.Circuit(
    [hh.Capacitor("top", "0", C), hh.Inductor("top", "0", L), hh.Resistor("top", "0", R)],
    ports=[hh.Port("top", name="feed")],
    w=1e7,
)


def raised(model, on, share):
    return hh.modulated(model, hh.Waveform(mean=share), on=on)


def reflection(admittance):
    return (1 / 50 - admittance) / (1 / 50 + admittance)


# Each with the resistance that it leaves.
BUILDERS = {
    "disordered": (lambda: hh.disordered(TANK, seed=3, frequency=2e6), R),
    "modulated": (lambda: raised(TANK, "damping", 1.0), R / 2),
    "both": (lambda: hh.disordered(raised(TANK, "damping", 1.0), seed=3, frequency=2e6), R / 2),
    "nonlinear within": (lambda: hh.linearised(raised(hh.nonlinear(TANK, cubic=1), "damping", 1.0)), R / 2),
    "nonlinear around": (lambda: hh.linearised(hh.disordered(hh.nonlinear(TANK, cubic=1), seed=3, frequency=2e6)), R),
    "linearised": (lambda: hh.disordered(hh.linearised(hh.nonlinear(TANK, cubic=1)), seed=3, frequency=2e6), R),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_a_circuit_keeps_its_ports_names_and_units(name, folder):
    build, resistance = BUILDERS[name]
    shift = 0 if name in ("modulated", "nonlinear within") else 2e6 * np.random.default_rng(3).uniform(-1, 1)
    exact = reflection(1 / resistance + 1j * C * (OMEGA - ((L * C) ** -0.5 + shift) ** 2 / OMEGA))
    hh.save(hh.scattering(model := build(), frequency=OMEGA), "a.nc")
    for each in (model, hh.model_of(hh.load("a.nc")), copy.deepcopy(build())):
        found = hh.scattering(each, frequency=OMEGA).S.sel(harmonic=0, input="feed", output="feed")
        assert found.item() == pytest.approx(exact, abs=1e-6)
        state = hh.steady_state(each, pump="top", frequency=OMEGA)
        assert (state.site_name.item(), state.displacement.units) == ("top", "Wb")


def test_coupled_modes_keep_their_ports():
    cavity = hh.Device(
        hh.CoupledModes(hamiltonian=10 - 0.1j, w=3), names=["ring"], ports=[hh.Port("ring", damping=0.4)]
    )
    # Doubling the Hamiltonian moves the mode to 20, and makes its own loss equal to the line's.
    assert abs(hh.scattering(raised(cavity, "stiffness", 1.0), frequency=20).S.sel(harmonic=0).item()) < 1e-9
    assert hh.disordered(cavity, seed=0, frequency=0.1).names == ("ring",)


def test_the_network_of_an_altered_device_can_still_be_read_and_swept():
    model = raised(TANK, "mass", 1.0)
    assert (model.size, model.mass.sum()) == (1, pytest.approx(2 * C))
    table = hh.sweep(hh.scattering, model, over={"stiffness": [2 * C * OMEGA**2]}, frequency=OMEGA)
    assert table.S.sel(harmonic=0).item() == pytest.approx(reflection(1 / R))
    assert type(raised(hh.Network(mass=1, stiffness=1), "mass", 1.0)) is hh.Network


def test_a_node_without_capacitance_has_no_frequency_to_move():
    divider = hh.Circuit([*TANK.elements, hh.Resistor("in", "top", 10)], ports=[hh.Port("in")])
    assert hh.disordered(divider, seed=1, frequency=2e6).stiffness.diagonal()[divider.site_index("in")] == 0
