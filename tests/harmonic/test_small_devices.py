import numpy as np
import pytest
from oracles import dense_steady_state, random_network, relative

import hhspectral as hh


def dense_scattering(circuit, frequency, reach=25):
    """Harmonic 0, by the limit from either side."""
    network, roots = circuit.network(), np.array([port.impedance for port in circuit.ports]) ** -0.5
    forces = 2 * roots[:, None] * np.eye(network.size)[circuit.port_sites]
    sides = frequency * (1 + 1e-8 * np.array([-1, 1]))
    x = np.mean(
        [[dense_steady_state(network, force, each, range(-reach, reach + 1)) for force in forces] for each in sides],
        axis=0,
    )
    return (-1j * frequency * roots[:, None] * x[:, circuit.port_sites, reach].T).conj() - np.eye(len(roots))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lossy", [True, False])
def test_many_frequencies_side_by_side(seed, lossy):
    device = hh.Device(random_network(seed, 3, lossy=lossy), ports=[hh.Port(0, 1.0), hh.Port(2, 3.0)])
    # The first is where a site alone resonates, and so a pivot vanishes.
    frequency = np.append(device.network().reference_frequency(np.array([1])), np.linspace(5, 13, 50))
    found = hh.scattering(device, frequency=frequency, tol=1e-9, check_stability=False).S.sel(harmonic=0)
    for n in (0, 7, 29, 50):
        assert abs(found.values[n] - dense_scattering(device, frequency[n])).max() < 1e-8


TANK = [hh.Capacitor("a", "0", "5 pF", modulation=hh.Waveform.cosine(0.1)), hh.Inductor("a", "0", "4.2 nH")]
COUPLED = hh.Circuit([*TANK, hh.Capacitor("p", "a", "1 pF")], ports=[hh.Port("p")], modulation_frequency="500 MHz")
FLOATING = hh.Circuit(
    [*TANK, hh.Capacitor("p", "a", "1 pF", modulation=hh.Waveform.cosine(0.2)), hh.Capacitor("p", "0", "1 pF")],
    ports=[hh.Port("a")],
    modulation_frequency="500 MHz",
)


@pytest.mark.parametrize("circuit", [COUPLED, FLOATING], ids=["through a port", "floating"])
def test_a_sideband_at_zero_is_no_resonance(circuit, backend):
    frequency = 2 * np.pi * np.linspace(0.5e9, 1.5e9, 11)
    found = hh.scattering(circuit, frequency=frequency, check_stability=False, backend=backend).S.sel(harmonic=0)
    for n in (0, 3, 5, 10):
        assert abs(found.values[n] - dense_scattering(circuit, frequency[n])).max() < 1e-6


def test_a_steady_state_with_a_sideband_at_zero_is_the_limit_if_there_is_one():
    options = {"pump": "a", "check_stability": False}
    on, beside = (hh.steady_state(COUPLED, frequency=2 * COUPLED.w * each, **options) for each in (1, 1 + 1e-6))
    assert relative(on.amplitude, beside.amplitude) < 1e-4
    with pytest.raises(hh.ResonanceError, match="no spring resists"):  # the floating node's flux drifts for ever
        hh.steady_state(FLOATING, frequency=2 * FLOATING.w, **options)
