import numpy as np
import pytest
import skrf
from amplifier import CARRIER, amplifier, weak_pump_gain
from circulator import circulator
from oracles import BAND, SMALL, dense_steady_state, random_network

import hhspectral as hh


def test_without_modulation_s_is_scikit_rfs_and_reciprocal(backend):
    elements = [
        hh.Capacitor("a", 0, "1 nF"),
        hh.Inductor("a", 0, "200 nH"),
        hh.Inductor("a", "b", "1 uH"),
        hh.Capacitor("b", "c", "300 pF"),
    ]
    elements += [hh.Capacitor("b", 0, "2 nF"), hh.Resistor("b", 0, "1 kohm")]
    found = hh.scattering(hh.Circuit(elements, ports=[hh.Port("a"), hh.Port("c")]), frequency=BAND, backend=backend)
    line = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(BAND / (2 * np.pi), unit="Hz"), z0=50)
    chain = line.shunt_capacitor(1e-9) ** line.shunt_inductor(2e-7) ** line.inductor(1e-6) ** line.shunt_capacitor(2e-9)
    chain = chain ** line.shunt_resistor(1e3) ** line.capacitor(3e-10)
    assert found.S.sel(harmonic=0).values == pytest.approx(chain.s, abs=1e-6)
    assert abs(found.isolation.values).max() < 1e-4


@pytest.mark.parametrize("device", [circulator().replace(Q=None), amplifier(0.03)], ids=["circulator", "amplifier"])
def test_a_lossless_device_conserves_wave_action(device):
    found = hh.scattering(device, frequency=BAND, tol=1e-9)
    action = (abs(found.S) ** 2 * found.frequency / (found.frequency + found.harmonic * device.w)).sum(
        ("harmonic", "output")
    )
    assert action.values == pytest.approx(1, abs=1e-7)
    assert abs((abs(found.S) ** 2).sum(("harmonic", "output")) - 1).max() > 0.005  # power is not conserved


@pytest.mark.parametrize(
    ("model", "sites", "band"),
    [(random_network(4, 5), [0, 4], (6, 12)), (SMALL.replace(nx=10, ny=4).network(), [0, 21], (196, 201))],
)
def test_sidebands_agree_with_a_dense_solve(model, sites, band):
    frequency, device = (
        np.linspace(*band, 60),
        hh.Device(model, ports=[hh.Port(site, damping=model.damping[0, 0]) for site in sites]),
    )
    found = hh.scattering(device, frequency=frequency, check_stability=False).isel(frequency=37)
    omega, root = frequency[37] + found.harmonic.values * model.w, np.sqrt(model.damping[0, 0])
    motion = dense_steady_state(
        device.network(), 2 * root * np.eye(model.size)[sites[1]], frequency[37], found.harmonic.values
    )
    assert found.S.values[:, 0, 1] == pytest.approx(np.conj(-1j * omega * root * motion[sites[0]]), abs=1e-6)


def test_the_circulator_circulates():
    gain = hh.scattering(circulator(), frequency="10.31 MHz").gain.values[0]
    assert (gain[[1, 2, 0], [0, 1, 2]] > -2).all()
    assert (gain[[0, 1, 2], [1, 2, 0]] < -20).all()


def test_amplifier_gain_and_threshold():
    frequency = CARRIER * np.linspace(0.99, 1.01, 21)
    assert hh.scattering(amplifier(0.02), frequency=frequency).gain.values[:, 0, 0] == pytest.approx(
        weak_pump_gain(0.02, frequency), abs=0.03
    )
    with pytest.warns(hh.InstabilityWarning):
        assert hh.scattering(amplifier(0.041), frequency=frequency).stability == "unstable"
