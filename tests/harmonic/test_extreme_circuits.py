"""Huge and tiny elements, ideal blocks and sidebands at 0 Hz are not resonances. The references are closed forms."""

import numpy as np
import pytest
from scipy.constants import k as BOLTZMANN

import hhspectral as hh

BAND = np.geomspace(1e3, 1e10, 15)
QUICK = {"check_stability": False}


def through(impedance):
    """S21 of a series element between two ports of 50 Ω."""
    return 100 / (100 + impedance)


def ideal(nodes, matrix):
    return hh.Block(nodes, frequencies=[0, 1e12], S=[matrix, matrix])


@pytest.mark.parametrize(
    ("link", "impedance"),
    [
        (hh.Capacitor("x", "y", 3e3), 1 / (3e3j * BAND)),
        (hh.Resistor("x", "y", 1e-11), 1e-11),
        (hh.Inductor("x", "y", 1e-21), 1e-21j * BAND),
    ],
    ids=repr,
)
def test_a_link_of_almost_no_impedance(link, impedance, backend):
    parts = [hh.Resistor("a", "x", 7), link, hh.Inductor("y", "b", 2e-8)]
    circuit, rest = hh.Circuit(parts, ports=[hh.Port("a"), hh.Port("b")]), 7 + 2e-8j * BAND + impedance
    found = hh.scattering(circuit, frequency=BAND, backend=backend, **QUICK)
    assert found.S.values[:, 0, 1, 0] == pytest.approx(through(rest), rel=1e-7)
    state = hh.steady_state(circuit, pump="a", frequency=BAND[-2], backend=backend, **QUICK)
    volts = -1j * BAND[-2] * state.displacement.values[circuit.site_index("b"), 0]
    assert volts == pytest.approx(25 * through(rest[-2]).conj(), rel=1e-7)
    noise = hh.noise(circuit, frequency=BAND, temperature=1e4, backend=backend, **QUICK)
    assert noise.spectrum.values / (1e4 * BOLTZMANN) == pytest.approx(1, rel=1e-7)


def test_a_stray_counts_beside_a_supercapacitor():
    """Their sum at the node has lost the stray."""
    parts = [hh.Capacitor("a", "b", 1e5), hh.Capacitor("a", "0", 2e-12)]
    found = hh.scattering(hh.Circuit(parts, ports=[hh.Port("a"), hh.Port("b")]), frequency=BAND, **QUICK)
    assert found.S.values[:, 0, 1, 0] == pytest.approx(1 / (1 + 25 * 2e-12j * BAND), rel=1e-7)


def test_a_transformer_behind_a_supercapacitor():
    coils = [hh.Inductor("x", "0", 1e-6, name="p"), hh.Inductor("b", "0", 4e-6, name="s")]
    parts = [hh.Capacitor("a", "x", 1e3), *coils, hh.MutualInductance("p", "s", 0.9)]
    found = hh.scattering(hh.Circuit(parts, ports=[hh.Port("a"), hh.Port("b")]), frequency=[1e8], **QUICK)
    impedances = 1e2j * np.array([[1, 1.8], [1.8, 4]])
    assert found.S.values[0, 0] == pytest.approx(np.eye(2) - 100 * np.linalg.inv(impedances + 50 * np.eye(2)))


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_supercapacitor_in_a_pumped_ladder_is_a_wire(method):
    def ladder(*link):
        pumped = hh.Waveform.cosine(0.1)
        shunts = [hh.Capacitor(n, 0, 1e-10, modulation=pumped if n < 3 else None) for n in range(1, 31)]
        coils = [hh.Inductor("x" if link and n == 9 else n, n + 1, 2.5e-7) for n in range(1, 30)]
        return hh.Circuit([*shunts, *coils, *link], ports=[hh.Port(1), hh.Port(30)], w=3e7)

    options = {"frequency": np.linspace(5e7, 5.5e7, 5), "method": method} | QUICK
    found, wired = (hh.scattering(each, **options) for each in (ladder(hh.Capacitor(9, "x", 100)), ladder()))
    assert abs(found.S - wired.S).max() < 2e-6


@pytest.mark.parametrize(
    ("blocks", "reflection"),
    [
        ([ideal(["a"], [[-1]])], -1),
        ([ideal(["a"], [[-1]])] * 2, -1),
        ([ideal(["a", "b"], np.eye(2))], 1),
        ([ideal(["a", "b"], [[0, 1], [1, 0]])] * 2 + [hh.Resistor("b", "0", 150)], 0.5),
    ],
    ids=["short", "two shorts", "two opens", "loop of throughs"],
)
def test_ideal_blocks(blocks, reflection):
    circuit, options = hh.Circuit(blocks, ports=[hh.Port("a")]), {"frequency": [1e9]}
    assert hh.scattering(circuit, **options).S.item() == pytest.approx(reflection)
    assert hh.noise(circuit, temperature=300, **options).spectrum.item() / (300 * BOLTZMANN) == pytest.approx(1)


def test_a_shorted_node_does_not_move():
    circuit = hh.Circuit([ideal(["a"], [[-1]]), hh.Capacitor("a", "0", 1e-12)])
    assert abs(hh.steady_state(circuit, pump="a", frequency=1e9).amplitude.item()) < 1e-20


MIXER = hh.Resistor("a", "0", 80, modulation=hh.Waveform.cosine(0.4), reciprocal=True)


@pytest.mark.parametrize(
    "others",
    [
        [hh.Capacitor("a", "0", 2e-9)],
        [hh.Inductor("a", "b", 1e-6), hh.Inductor("b", "c", 2e-6), hh.Inductor("c", "a", 3e-6)],
        [hh.Capacitor("a", "b", 1e-9), hh.Resistor("b", "c", 30), hh.Capacitor("c", "0", 1e-9)],
    ],
    ids=["capacitor", "loop of inductors", "floating resistor"],
)
def test_noise_with_a_sideband_at_zero_is_that_of_equilibrium(others, backend):
    circuit = hh.Circuit([MIXER, *others], ports=[hh.Port("a")], w=1e6)
    found = hh.noise(circuit, frequency=[1e6, 1.3e6, 2e6], temperature=300, backend=backend, **QUICK)
    assert found.spectrum.values / (300 * BOLTZMANN) == pytest.approx(1, rel=1e-6)


def test_a_sideband_at_zero_charges_even_a_supercapacitor():
    """It is a short at every harmonic but that one, where it blocks the current that the mixer rectifies."""
    parts = [hh.Capacitor("p", "a", 100), MIXER]
    found = hh.scattering(hh.Circuit(parts, ports=[hh.Port("p")], w=1e6), frequency=[1e6], **QUICK)
    orders = np.arange(-15, 16)
    matrix = (np.eye(31) + 0.2 * (np.eye(31, k=1) + np.eye(31, k=-1))) / 80 + np.diag((orders != -1) / 50)
    assert found.S.sel(harmonic=0).item() == pytest.approx(2 / 50 * np.linalg.inv(matrix)[15, 15] - 1, abs=1e-6)


@pytest.mark.parametrize(
    "link", [hh.Capacitor("x", "b", 100), hh.Resistor("x", "b", 1e-11), hh.Inductor("x", "b", 1e-19)], ids=repr
)
def test_a_link_of_almost_no_impedance_behind_a_switch(link):
    def reflection(node, *more):
        parts = [
            hh.Switch("a", node, closed=(0, 0.4), on=5),
            hh.Capacitor("b", 0, 1e-9),
            hh.Resistor("b", 0, 90),
            *more,
        ]
        return hh.scattering(hh.Circuit(parts, ports=[hh.Port("a")], w=1e7), frequency=[1.3e7], **QUICK).S

    assert abs(reflection("x", link) - reflection("b")).max() < 1e-6


def test_a_switch_that_charges_a_capacitor_through_a_sideband_at_zero():
    """Once charged it holds a steady voltage, the mean of the wave that it meets while the switch is closed."""

    def reflection(capacitance):
        parts = [hh.Switch("a", "b", closed=(0, 0.5), on=1), hh.Capacitor("b", 0, capacitance)]
        return hh.scattering(hh.Circuit(parts, ports=[hh.Port("a")], w=1e7), frequency=[1e7], tol=1e-4, **QUICK)

    exact = 1 - 50 / 51 * (1 - 4 / np.pi**2)
    assert reflection(3e-3).S.sel(harmonic=0).item() == pytest.approx(exact, abs=1e-4)
    with pytest.warns(hh.AccuracyWarning, match="slow decay"):
        found = reflection(100)
    assert abs(found.S.sel(harmonic=0).item() - exact) < found.error_estimate


def test_a_switch_that_cannot_open_as_far_as_asked_says_so():
    with pytest.warns(hh.InputWarning, match="1e\\+04 Ω"):
        hh.Switch("a", "b", closed=(0, 0.5), on=1e-9)
