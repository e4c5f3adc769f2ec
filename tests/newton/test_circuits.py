import numpy as np
import pytest
import spice
from josephson import FLUX_PUMP, PUMP, WAVE_PUMP, flux_pumped, resonant, travelling_wave
from oracles import relative, sparse_steady_state
from swings import Written, motion_of

import hhspectral as hh

GIGAHERTZ, FLUX_QUANTUM = 2e9 * np.pi, 3.29105976e-16
pytestmark = pytest.mark.filterwarnings("ignore:.*two tones has no period")


def test_the_amplifiers_published_gains_and_flux(backend):
    state = hh.steady_state(resonant(), **PUMP, backend=backend)
    flux = state.displacement.sel(harmonic=1)[1].item().conjugate() / FLUX_QUANTUM
    assert flux == pytest.approx(0.1215759375 + 0.0797358270j, abs=1e-7)
    found = hh.scattering(hh.linearised(state), frequency=GIGAHERTZ * np.array([4.5, 4.7, 4.74, 4.75, 4.76]))
    assert found.gain.values.ravel() == pytest.approx(
        [0.00271725, 0.71080747, 8.16945894, 13.30233784, 8.18045909], abs=1e-5
    )


def test_the_flux_pumped_amplifier_against_time_integration():
    """The pump's coil leaks 1e-15 H beside 1 kΩ, so the equations by hand let it follow its source."""
    pumped = hh.steady_state(flux_pumped(), **FLUX_PUMP)
    signal, weak = 9.74 * GIGAHERTZ, 2e-11
    state = hh.steady_state(
        flux_pumped(),
        drive=[[0, 0, 0, 0, 0.7e-6], [weak, 0, 0, 0, 0]],
        frequency=[19.5 * GIGAHERTZ, signal],
        bias=FLUX_PUMP["bias"],
        tol=1e-5,
    )
    reflected = -2j * signal * state.displacement.sel(harmonic=1, sideband=1)[0].item() / (50 * weak) - 1
    gain = hh.scattering(hh.linearised(pumped), frequency=[signal]).S.sel(harmonic=0)[0, 0, 0].item()
    assert (reflected, abs(gain) > 1.5) == (pytest.approx(gain.conjugate(), rel=1e-3), True)
    mass = 1e-15 * np.array([[16, -16, 0, 0], [-16, 416, 0, 0], [0, 0, 10, 0], [0, 0, 0, 10]])
    mutual = 0.999 * np.sqrt(34e-12 * 0.74e-12)

    def forces(t, q, v):
        source = 140.3e-6 + 1.4e-6 * np.cos(19.5 * GIGAHERTZ * t) - mutual * (v[2] - v[3]) / 34e-12 / 1000
        loop, coil = (q[2] - q[3] - mutual * source) / 34e-12, (q[1] - q[2]) / 0.4264e-9
        first, second = FLUX_QUANTUM / 219.63e-12 * np.sin(q[2:] / FLUX_QUANTUM)
        return np.array([v[0] / 50 - 2 * weak * np.cos(signal * t), coil, first + loop - coil, second - loop])

    times = np.linspace(0, 5e-10, 20)
    q, v = (each[:, :4] for each in motion_of(state, times))
    assert relative(Written(mass, forces).run(q[0], v[0], times, 1e-9)[1], v) < 1e-4
    run = hh.evolve(flux_pumped(), **FLUX_PUMP, initial=pumped, periods=20)
    assert relative(run.amplitude, pumped.amplitude) < 1e-6


def test_two_pumps_scatter_as_a_period_that_holds_both_does():
    """At 11 : 12 the state is periodic, and takes another route than one whose pumps are a hair further apart."""
    found = []
    for hair in (0, 1e-9):
        state = hh.steady_state(
            resonant(),
            pump=1,
            frequency=GIGAHERTZ * 4.75 / 11.5 * np.array([11, 12 + hair]),
            f=19e-9,
            check_stability=False,
        )
        found.append(
            hh.noise(hh.linearised(state), frequency=["4.7 GHz", "4.745 GHz"], temperature=0, check_stability=False)
        )
    waves = hh.scattering(hh.linearised(state), frequency=["4.7 GHz", "4.745 GHz"])
    assert found[0].gain.max() > 3
    for name in ("gain", "photons", "squeezing"):
        assert found[1][name].values == pytest.approx(found[0][name].values, abs=1e-4)
    assert waves.gain.values == pytest.approx(found[0].gain.values, abs=1e-4)
    rates = waves.frequency + waves.w * waves.harmonic + waves.sideband_spacing * waves.sideband
    assert (abs(waves.S) ** 2 * waves.frequency / rates).sum(["harmonic", "sideband"]).values == pytest.approx(
        1, abs=1e-5
    )
    assert waves.stability == "undecided"


def test_a_travelling_wave_amplifier_against_a_sparse_solve():
    line = hh.linearised(hh.steady_state(travelling_wave(150), **WAVE_PUMP, check_stability=False))
    band, ends = GIGAHERTZ * np.linspace(2, 12, 6), line.port_sites
    found = hh.scattering(line, frequency=band, check_stability=False)
    exact = sparse_steady_state(line.network(), np.eye(line.network().size)[ends[0]], band[2], range(-16, 17))[ends[1]]
    waves = -2j * (band[2] + line.w * np.arange(-16, 17)) * exact / 50
    assert found.S[2, :, 1, 0].values == pytest.approx(waves[found.harmonic + 16].conj(), abs=1e-6)
    assert hh.noise(line, frequency=band[2], temperature=0, check_stability=False).gain[0].values == pytest.approx(
        found.gain[2].values, abs=1e-4
    )
    with pytest.warns(hh.AccuracyWarning, match="too few"):
        hh.scattering(line, frequency=band[2], harmonics=2, check_stability=False)


def test_the_long_amplifiers_gains():
    state = hh.steady_state(travelling_wave(), **WAVE_PUMP, check_stability=False, tol=1e-4)
    found = hh.scattering(
        hh.linearised(state), frequency=GIGAHERTZ * np.array([4, 5, 6, 8]), check_stability=False, tol=1e-4
    )
    assert found.gain.values[:, 1, 0] == pytest.approx([24.25, 25.00, 25.53, 22.04], abs=0.01)


@pytest.mark.ngspice
@pytest.mark.parametrize("is_biased_by_current", [False, True])
def test_a_varactor_against_ngspice(is_biased_by_current, folder):
    """With a resistor in place of the coil, the node's DC voltage is itself an unknown."""
    diode = hh.Varactor("a", 0, capacitance="100 pF", potential=0.7, grading=0.45, bias=3 * (not is_biased_by_current))
    circuit = hh.Circuit([diode, hh.Resistor("a", 0, 300), *[hh.Inductor("a", 0, "1 uH")] * (not is_biased_by_current)])
    omega, bias = hh.angular("20 MHz"), {"a": 0.01 * is_biased_by_current}
    state = hh.steady_state(circuit, pump="a", frequency=omega, f=0.007, bias=bias)
    hh.write_netlist(circuit, "a.cir", pump="a", frequency=omega, current=0.007, duration=1.2e-6, record_from=1e-6)
    (folder / "a.cir").write_text((folder / "a.cir").read_text().replace("I=0.014", f"I={bias['a']}+0.014"))
    times, voltages = spice.transient(folder / "a.cir", 1)
    assert relative(motion_of(state, times)[1], voltages) < 2e-3
    assert abs(state.displacement.sel(harmonic=2)) > 0.02 * abs(state.displacement.sel(harmonic=1))
    run = hh.evolve(circuit, pump="a", frequency=omega, f=0.007, bias=bias, periods=30)
    assert relative(run.amplitude, state.amplitude) < 1e-4


@pytest.mark.ngspice
def test_a_junction_against_ngspice(folder):
    circuit = hh.Circuit(
        [hh.Junction(1, 0, critical_current="1 mA"), hh.Capacitor(1, 0, "1 nF"), hh.Resistor(1, 0, 0.05)]
    )
    state = hh.steady_state(circuit, pump=1, frequency="7 GHz", f=2.5e-4)
    hh.write_netlist(circuit, "a.cir", pump=1, frequency="7 GHz", current=2.5e-4, duration=2e-9, record_from=1.7e-9)
    times, voltages = spice.transient(folder / "a.cir", 1)
    assert relative(motion_of(state, times)[1], voltages) < 5e-3
    assert abs(state.amplitude) > FLUX_QUANTUM


def test_compression_against_a_run_in_time():
    amplifier, pump = resonant().replace(ports=[hh.Port(1, 300)]), {"pump": 1, "frequency": "4.73 GHz", "f": 2.8e-8}
    signal = 4.6 * GIGAHERTZ
    found = hh.compression(amplifier, signal=signal, power=[-130, -115, -107, -104], tol=1e-4, **pump)
    small = hh.scattering(hh.linearised(hh.steady_state(amplifier, **pump)), frequency=signal).gain.item()
    assert float(found.small_signal_gain) == pytest.approx(small, abs=5e-3)
    current = np.sqrt(2e-3 * 10 ** (float(found.compression_point) / 10) / 300)
    run = hh.evolve(amplifier, pump=1, frequency=[signal, "4.73 GHz"], f=[current, pump["f"]], periods=1500, tol=1e-4)
    flux = run.amplitude[0].item() / (1 + signal / amplifier.network().reference_frequency(np.arange(1))[0])
    assert 20 * np.log10(abs(-2j * signal * flux / (300 * current) - 1)) == pytest.approx(small - 1, abs=0.02)


def test_a_limiter_needs_no_pump():
    tank = [hh.Junction(1, 0, inductance="1 nH"), hh.Capacitor(1, 0, "1 pF")]
    found = hh.compression(hh.Circuit(tank, ports=[hh.Port(1, 2000), hh.Port(1, 2000)]), signal=10**10.5)
    assert (float(found.small_signal_gain), found.output) == (pytest.approx(0, abs=1e-4), "2")
    # The resonance moves by ω φ²/16, and 1 dB down is 0.51 half-widths away.
    swing = np.sqrt(16 * np.sqrt(10**0.1 - 1) * 0.5e9 / 10**10.5) * FLUX_QUANTUM
    assert float(found.compression_point) == pytest.approx(10 * np.log10(1e3 * 1e21 * swing**2 / 4000) + 1, abs=0.1)


def test_a_compression_curve_that_misses_its_tol_says_so():
    tank = hh.Device(hh.Network(mass=1, stiffness=1), ports=[hh.Port(0, damping=1e-5)])
    with pytest.warns(hh.AccuracyWarning, match="above tol"):
        found = hh.compression(hh.nonlinear(tank, cubic=0.1), signal=1.0, power=[-90, -70], tol=1e-14)
    assert found.gain.values == pytest.approx(0, abs=1e-3)  # without loss, all but the overtones is reflected
