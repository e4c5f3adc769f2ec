"""Transmission lines, Touchstone blocks and switches, against scikit-rf, ngspice and lumped twins."""

import numpy as np
import pytest
import skrf
import spice
from devices import four_paths, wye
from oracles import relative

import hhspectral as hh

BAND = 2e9 * np.pi * np.linspace(0.5, 1.5, 11)


def pumped_tank(node):
    return [
        hh.Capacitor(node, "0", "5 pF", modulation=hh.Waveform.cosine(0.2)),
        hh.Inductor(node, "0", "5 nH"),
        hh.Resistor(node, "0", 300),
    ]


def test_a_line_transforms_its_load_at_every_length():
    """The band holds a quarter wave and a half wave, where a line has no admittance matrix."""
    line = hh.TransmissionLine("in", "out", impedance=75, delay="0.5 ns", loss=0.7)
    result = hh.scattering(hh.Circuit([line, hh.Resistor("out", 0, 20)], ports=[hh.Port("in")]), frequency=BAND)
    slope = np.tanh(0.7 * np.log(10) / 20 + 0.5e-9j * BAND)
    seen = 75 * (20 + 75 * slope) / (75 + 20 * slope)
    assert result.S.values.ravel() == pytest.approx((seen - 50) / (seen + 50), abs=1e-12)
    assert result.stability == "stable"
    lossless = hh.Circuit([line.replace(loss=0), hh.Resistor("out", 0, 20)], ports=[hh.Port("in")])
    assert hh.scattering(lossless, frequency=["1 GHz"]).S.item() == pytest.approx(-30 / 70)


def measured_filter(folder, hertz):
    """An unsymmetric ladder as a Touchstone file, and as elements."""
    media = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(hertz, unit="Hz"), z0=75)
    (media.inductor(4e-9) ** media.shunt_capacitor(2e-12) ** media.resistor(10)).write_touchstone(
        "filter.s2p", folder, form="db"
    )
    return [hh.Inductor("in", "x", 4e-9), hh.Capacitor("x", 0, 2e-12), hh.Resistor("x", "a", 10)]


def test_a_block_is_the_circuit_that_was_measured(folder, backend):
    lumped = measured_filter(folder, np.linspace(1e3, 8e9, 1601))
    rest = {"ports": [hh.Port("in")], "modulation_frequency": "230 MHz"}
    block = hh.Circuit([hh.read_touchstone("filter.s2p", ["in", "a"]), *pumped_tank("a")], **rest)
    with pytest.warns(hh.InstabilityWarning, match="known only against frequency"):
        got = hh.scattering(block, frequency=BAND, backend=backend)
    right = hh.scattering(hh.Circuit([*lumped, *pumped_tank("a")], **rest), frequency=BAND)
    assert abs(got.S - right.S).max() < 1e-6
    hh.save(got, "s.nc")
    assert hh.model_of(hh.load("s.nc")).description == block.description
    for analysis in (hh.stability, hh.floquet_modes, lambda model: hh.evolve(model, pump="a", frequency=1e9)):
        with pytest.raises(hh.InputError, match="cannot treat the block at 'in', 'a'"):
            analysis(block)


def test_a_block_says_where_its_data_end(folder):
    measured_filter(folder, np.linspace(0.8e9, 1.2e9, 41))
    block = hh.Circuit([hh.read_touchstone("filter.s2p", ["in", "a"]), *pumped_tank("a")], ports=[hh.Port("in")], w=1e9)
    with pytest.warns(hh.AccuracyWarning, match="outside its data"):
        hh.scattering(block, frequency=["1 GHz"], check_stability=False)
    with pytest.raises(hh.InputError, match=r"2e\+09 Hz is outside the data"):
        hh.scattering(block, frequency=["2 GHz"], check_stability=False)
    with pytest.raises(hh.InputError, match="has 2 ports"):
        hh.read_touchstone("filter.s2p", ["in"])


def test_a_one_way_block_keeps_its_direction(folder):
    (folder / "isolator.s2p").write_text("# GHz S MA R 50\n0.1 0 0 0.9 -30 0 0 0 0\n2 0 0 0.9 -30 0 0 0 0\n")
    circuit = hh.Circuit([hh.read_touchstone("isolator.s2p", ["a", "b"])], ports=[hh.Port("a"), hh.Port("b")])
    assert hh.scattering(circuit, frequency=["1 GHz"]).S.values[0, 0] == pytest.approx(
        np.array([[0, 0], [0.9 * np.exp(-1j * np.pi / 6), 0]])
    )


@pytest.mark.parametrize(("kind", "last", "message"), [("Y", 3, "holds Y parameters"), ("S", 1.5, "must rise")])
def test_what_scikit_rf_would_misread_is_refused(folder, kind, last, message):
    rows = "".join(f"{each} 2 0 -1 0 -1 0 2 0\n" for each in (1, 2, last))
    (folder / "a.s2p").write_text(f"# GHz {kind} RI R 50\n{rows}")
    with pytest.raises(hh.InputError, match=message):
        hh.read_touchstone("a.s2p", ["a", "b"])


def transformer():
    coils = [
        hh.Inductor("in", 0, "20 nH", name="primary"),
        hh.Inductor("b", 0, "30 nH", name="secondary"),
        hh.MutualInductance("primary", "secondary", 0.8),
    ]
    return hh.Circuit(
        [*coils, hh.Resistor("b", "a", 20), *pumped_tank("a")], ports=[hh.Port("in")], modulation_frequency="100 MHz"
    )


def line_to_a_tank():
    return hh.Circuit(
        [hh.TransmissionLine("in", "a", impedance=70, delay="0.8 ns"), *pumped_tank("a")],
        ports=[hh.Port("in")],
        modulation_frequency="100 MHz",
    )


@pytest.mark.ngspice
@pytest.mark.parametrize(
    ("circuit", "pump"),
    [(wye(), "a"), (transformer(), "in"), (line_to_a_tank(), "in")],
    ids=["wye", "transformer", "line"],
)
def test_ngspice_settles_to_the_same_state(circuit, pump, folder):
    omega, harmonics = 2.06e9 * np.pi, range(-6, 7)
    state = hh.steady_state(circuit, pump=pump, frequency=omega, f=1e-3, check_stability=False)
    simulated = spice.simulate(
        circuit, folder, pump=pump, frequency=omega, current=1e-3, settle=4e-8, record=2e-8, harmonics=harmonics
    )
    assert relative(simulated, spice.voltages(state, circuit.w, harmonics)) < 0.01


@pytest.mark.ngspice
def test_ngspice_agrees_on_the_switches(folder):
    circuit, omega = four_paths(), 1.02e9 * np.pi
    state = hh.steady_state(circuit, pump="in", frequency=omega, f=1e-3)
    simulated = spice.simulate(
        circuit,
        folder,
        pump="in",
        frequency=omega,
        current=1e-3,
        settle=8e-8,
        record=5e-8,
        harmonics=[0],
        steps_per_cycle=1000,
    )
    assert relative(simulated[0], spice.voltages(state, circuit.w, [0])[0]) < 0.01


@pytest.mark.parametrize("circuit", [four_paths(), line_to_a_tank()], ids=["switches", "line"])
def test_exports_read_back(circuit, folder):
    hh.write_netlist(circuit, "out.cir")
    got, right = (
        hh.scattering(each, frequency=BAND[3:5], check_stability=False).S
        for each in (hh.read_model("out.cir"), circuit)
    )
    assert abs(got - right).max() < 1e-6


def test_a_netlist_and_a_model_file_draw_the_same_parts(folder, cli):
    paths = "".join(
        f"R{n} in c{n} 5\nC{n} c{n} 0 50p\n*hh switch R{n} start={n / 4} duty=0.25 off=1meg\n" for n in range(4)
    )
    (folder / "a.cir").write_text(f"filter\nCs in 0 0.1p\n{paths}*hh port in\n*hh modulation 500meg\n")
    paths = "".join(
        f'[[circuit.switches]]\nnodes = ["in", "c{n}"]\nclosed = [{n / 4}, {n / 4 + 0.25}]\non = 5\noff = "1 Mohm"\n'
        f'[[circuit.elements]]\nnodes = ["c{n}", 0]\nC = "50 pF"\n'
        for n in range(4)
    )
    head = 'format = 1\n[[ports]]\nsite = "in"\n[modulation]\nfrequency = "500 MHz"\n'
    (folder / "a.toml").write_text(f'{head}{paths}[[circuit.elements]]\nnodes = ["in", 0]\nC = 1e-13\n')
    right = hh.scattering(four_paths(), frequency=BAND[:2]).S
    for name in ("a.cir", "a.toml"):
        assert abs(hh.scattering(hh.read_model(name), frequency=BAND[:2]).S - right).max() < 1e-7
    cli(
        "sweep scatter a.toml --frequency 501MHz --over circuit.switches.0.on=5ohm:0.05kohm:2 --workers 1 --out "
        "s.nc --plot s.png"
    )
    assert hh.load("s.nc")["circuit.switches.0.on"].values.tolist() == [5, 50]
    assert np.ptp(hh.load("s.nc").gain.values) > 0.1

    lumped = measured_filter(folder, np.linspace(0.4e9, 1.6e9, 201))
    (folder / "b.cir").write_text("stub\nT1 in 0 stub 0 Z0=70 F=1g NL=0.1\n*hh port in\n")
    parts = '[[circuit.blocks]]\nnodes = ["in", "a"]\nfile = "filter.s2p"\n'
    parts += '[[circuit.lines]]\nnodes = ["a", 0]\nlength = "3 cm"\nvelocity_factor = 0.5\n'
    (folder / "b.toml").write_text(f'format = 1\n[circuit]\nnetlist = "b.cir"\n{parts}')
    lines = [
        hh.TransmissionLine("in", "stub", impedance=70, delay=1e-10),
        hh.TransmissionLine("a", 0, delay=0.06 / 299792458),
    ]
    got, right = (
        hh.scattering(each, frequency=BAND).S
        for each in (hh.read_model("b.toml"), hh.Circuit(lumped + lines, ports=[hh.Port("in")]))
    )
    assert abs(got - right).max() < 1e-7
