import csv

import numpy as np
import pytest
import skrf
import spice
from amplifier import CARRIER, amplifier, weak_pump_gain
from circulator import circulator
from hypothesis import given
from hypothesis import strategies as st
from oracles import SMALL, dense_steady_state, random_network, relative

import hhspectral as hh

BAND = 2e6 * np.pi * np.linspace(9.3, 11.3, 40)
HOSTILE = 'x\n.control\nshell touch owned\n.endc\n*# "=1+1" $\\bad$ <b>'


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 Hz", 2 * np.pi),
        ("2.5MHz", 5e6 * np.pi),
        ("3 mHz", 6e-3 * np.pi),
        ("1e3 rad/s", 1e3),
        ("2 khz", 4e3 * np.pi),
        (7, 7),
    ],
)
def test_frequencies(text, value):
    assert hh.angular(text) == pytest.approx(value)


@pytest.mark.parametrize("text", ["1 mhz", "1 MHZ", "1 kg", "fast", "1,5 Hz", "1e999 Hz"])
def test_unclear_frequencies(text):
    with pytest.raises(hh.InputError, match="frequency"):
        hh.angular(text)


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
        hh.Waveform.square(0.1)


@pytest.mark.parametrize("on", ["stiffness", "mass"])
def test_a_square_wave_gives_meissners_growth_rate(on):
    """q and the momentum M q' are continuous at the jumps."""
    depth, halves = 0.2, []
    for sign in (1, -1):
        mass, stiffness = (1 + sign * depth * (on == name) for name in ("mass", "stiffness"))
        turn, impedance = np.sqrt(stiffness / mass) * np.pi / 2, np.sqrt(stiffness * mass)
        halves.append([[np.cos(turn), np.sin(turn) / impedance], [-impedance * np.sin(turn), np.cos(turn)]])
    exact = np.log(abs(np.linalg.eigvals(np.matmul(*halves))).max()) / np.pi
    network = hh.modulated(hh.Network(mass=1, stiffness=1, w=2), hh.Waveform.square(depth, tones=63), on=on)
    assert float(hh.stability(network).growth_rate) == pytest.approx(exact, rel=1e-6 if on == "stiffness" else 2e-3)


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


def test_a_sweep_across_an_undamped_resonance_is_an_error():
    with pytest.raises(hh.ResonanceError):
        hh.response_spectrum(hh.Network(mass=1, stiffness=[4, 9], w=7), pump=0, frequency=np.linspace(1, 3, 21))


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


@pytest.mark.parametrize(("name", "impedances"), [("a.s3p", (50, 50, 50)), ("a.ts", (50, 75, 50))])
def test_touchstone(folder, name, impedances):
    ports = [hh.Port(node, z, name=HOSTILE + node) for node, z in zip("abc", impedances, strict=True)]
    found = hh.scattering(circulator().replace(ports=ports), frequency=BAND[::-1])
    hh.write_touchstone(found, name)
    read = skrf.Network(name)
    assert read.s == pytest.approx(found.S.sel(harmonic=0).values[::-1], abs=1e-12)
    assert (read.f[0], tuple(read.z0[0].real)) == (pytest.approx(9.3e6), impedances)
    with pytest.raises(hh.InputError, match="must end in"):
        hh.write_touchstone(found, "a.s2p")


def every_kind_of_modulation():
    wave = hh.Waveform.cosine(0.2, phase=1) + hh.Waveform.cosine(0.1, tone=2)
    elements = [
        hh.Capacitor(HOSTILE, 0, 4e-9, modulation=wave, reciprocal=True),
        hh.Inductor(HOSTILE, 0, 6e-8, modulation=wave),
    ]
    elements += [
        hh.Resistor(HOSTILE, "b", 40, modulation=wave),
        hh.Capacitor(HOSTILE, "b", 1e-9, modulation=wave),
        hh.Capacitor("b", 0, 2e-9),
    ]
    return hh.Circuit(
        [*elements, hh.Inductor("b", 0, 1e-7)],
        ports=[hh.Port("b", name=HOSTILE)],
        modulation_frequency="3 MHz",
    )


@pytest.mark.ngspice
@pytest.mark.parametrize(
    ("circuit", "pump", "frequency", "settle", "harmonics"),
    [
        (circulator(), "a", hh.angular("10.31 MHz"), 6e-6, range(-4, 6)),
        (every_kind_of_modulation(), "b", hh.angular("10.1 MHz"), 8e-6, range(-8, 9)),
        (hh.lattice_circuit(SMALL.replace(nx=3, ny=2, gamma=2, s=3)), "1,0", 221.3, 4.0, range(-8, 9)),
    ],
    ids=["circulator", "elements", "lattice"],
)
def test_ngspice_settles_to_our_steady_state(folder, circuit, pump, frequency, settle, harmonics):
    options = {"pump": pump, "frequency": frequency}
    simulated = spice.simulate(
        circuit,
        folder,
        **options,
        current=1e-3j,
        settle=settle,
        record=settle,
        harmonics=harmonics,
        steps_per_cycle=300,
    )
    state = hh.steady_state(circuit, **options, f=1e-3j, harmonics=30)
    assert relative(simulated, spice.voltages(state, circuit.w, harmonics)) < 0.01
    assert not (folder / "owned").exists()


def test_the_board_is_the_lattice(folder):
    lattice = SMALL.replace(missing=[(1, 1)])
    on_board = hh.steady_state(
        hh.lattice_circuit(lattice, impedance=20),
        pump="2,1",
        frequency=240.0,
        f=lattice.pump_force() / 20,
        harmonics=60,
    )
    assert (
        relative(
            on_board.displacement,
            hh.steady_state(lattice, pump=(2, 1), frequency=240.0, harmonics=60).displacement,
        )
        < 1e-6
    )
    hh.write_components(lattice, "parts.csv", impedance=20)
    with open("parts.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["tone1_phase_deg"]) for row in rows[:3]] == [180, 270, 0]
    assert float(rows[0]["C_F"]) == pytest.approx(1 / (20 * 2 * np.pi * float(rows[0]["frequency_Hz"])))
    assert (float(rows[0]["L_x_H"]), rows[1]["L_x_H"]) == (pytest.approx(10 / lattice.Omega_x), "")


def test_design_finds_a_stable_topological_gap_and_knows_its_limit():
    with pytest.warns(hh.AccuracyWarning, match="Q = 30 is too low.*paper"):
        found = hh.design(frequency="1 MHz", Q=30, theta="1/3", s=3, nx=9, ny=9, evaluations=20)
    lattice = hh.model_of(found)
    assert not found.feasible
    assert 50 < found.minimum_Q < 250
    assert (lattice.omega0, lattice.gamma) == pytest.approx((2e6 * np.pi, 2e6 * np.pi / 60))
    lossless = lattice.replace(gamma=0, boundary="periodic")
    assert hh.stability(lossless).stable
    real_space = hh.real_space_chern(lossless, detuning=float(found.detuning))
    assert real_space.invariant.item() == found.chern_below != 0
    assert real_space.spacing.item() >= 0.999 * found.gap


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hh.Capacitor("a", 0, "-1 nF"), "capacitor between 'a' and '0' must be positive"),
        (lambda: hh.Capacitor("a", 0, "1 nH"), "not a unit of capacitance"),
        (lambda: hh.Circuit([hh.Inductor("a", 0, 1)]), "node 'a' has no path of capacitors"),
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
