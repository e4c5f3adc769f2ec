import numpy as np
import pytest
from amplifier import amplifier
from circulator import circulator
from hypothesis import given
from hypothesis import strategies as st
from oracles import SMALL

import hhspectral as hh


def test_a_builder_refuses_a_bare_frequency():
    with pytest.raises(hh.InputError, match="Hz or rad/s"):
        hh.pendula(mass=1, frequency=1.0)
    with pytest.raises(hh.InputError, match="Hz or rad/s"):
        hh.Circuit(circulator().elements, modulation_frequency=2e6)


def test_two_pendula():
    pair = hh.pendula(mass="200 g", length="25 cm", Q=50, springs=[(0, 1, "0.4 N/m")])
    modes, natural = hh.floquet_modes(pair), np.sqrt(9.80665 / 0.25)
    assert modes.growth_rate.values == pytest.approx(-natural / 100)
    assert modes.quasi_energy.values[2:] == pytest.approx(np.sqrt(natural**2 + np.array([0, 4]) - (natural / 100) ** 2))


@pytest.mark.parametrize(("depth", "stable"), [(0.0195, True), (0.0205, False)])
def test_a_shaken_pendulum_has_its_threshold_at_two_over_q(depth, stable):
    shaken = hh.pendula(
        mass=1, frequency="1 Hz", Q=100, modulation=hh.Waveform.cosine(depth), modulation_frequency="2 Hz"
    )
    assert bool(hh.stability(shaken).stable) == stable


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=12))
def test_a_waveform_passes_through_its_samples(samples):
    assert hh.Waveform.from_samples(samples)(2 * np.pi * np.arange(len(samples)) / len(samples)) == pytest.approx(
        samples, abs=1e-12
    )


def test_held_samples_are_a_square_wave_and_an_unasked_cut_warns():
    held, square = (
        hh.Waveform.from_samples([0.1, -0.1, -0.1, -0.1], hold=True, tones=40),
        hh.Waveform.square(0.1, duty=0.25, tones=40),
    )
    assert held.tones == pytest.approx(square.tones)
    assert square([0.8, 4.0]) == pytest.approx([0.1, -0.1], abs=0.005)
    with pytest.warns(hh.InputWarning, match="cut off"):
        hh.Waveform.from_samples(np.arange(100) / 1000)
    exact = hh.Waveform.square(0.1, duty=0.25)
    assert exact([0, 1.5, 1.6, 6.2]) == pytest.approx([0.1, 0.1, -0.1, -0.1])
    assert exact.tones == pytest.approx({tone: size for tone, size in square.tones.items() if tone <= 32})


@pytest.mark.parametrize("on", ["stiffness", "mass"])
def test_a_square_wave_gives_meissners_growth_rate(on):
    """q and the momentum M q' are continuous at the jumps."""
    depth, halves = 0.2, []
    for sign in (1, -1):
        mass, stiffness = (1 + sign * depth * (on == name) for name in ("mass", "stiffness"))
        turn, impedance = np.sqrt(stiffness / mass) * np.pi / 2, np.sqrt(stiffness * mass)
        halves.append([[np.cos(turn), np.sin(turn) / impedance], [-impedance * np.sin(turn), np.cos(turn)]])
    exact = np.log(abs(np.linalg.eigvals(np.matmul(*halves))).max()) / np.pi
    network = hh.modulated(hh.Network(mass=1, stiffness=1, w=2), hh.Waveform.square(depth), on=on)
    assert float(hh.stability(network).growth_rate) == pytest.approx(exact, rel=1e-6 if on == "stiffness" else 2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hh.Capacitor("a", 0, "-1 nF"), "capacitor between 'a' and '0' must be positive"),
        (lambda: hh.Capacitor("a", 0, "1 nH"), "not a unit of capacitance"),
        (lambda: hh.Switch("a", 0, closed=[(0, 0.6), (0.5, 0.9)]), "none overlap"),
        (lambda: hh.TransmissionLine("a", "b"), "needs a delay"),
        (
            lambda: hh.Circuit([hh.Capacitor("a", 0, 1, modulation=hh.Waveform.cosine(0.1))]),
            "modulation_frequency",
        ),
        (
            lambda: hh.Circuit(
                [hh.Capacitor("a", 0, 1), hh.Inductor("a", 0, 1, modulation=hh.Waveform.cosine(1.2))], w=1
            ),
            "depth",
        ),
        (lambda: amplifier(0).replace(ports=[hh.Port("tnak")]), "did you mean 'tank'"),
        (lambda: hh.scattering(SMALL, frequency=200), "no ports"),
        (lambda: hh.design(frequency="1 MHz", Q=100, theta="1/2"), "theta"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(hh.InputError, match=message):
        call()
