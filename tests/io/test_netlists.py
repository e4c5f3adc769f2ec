import subprocess

import numpy as np
import pytest
from circulator import circulator
from oracles import DATA, relative

import hhspectral as hh

FILTER = """Two coupled tanks, and a transformer
.PARAM Cval = 2.2nF  lambda={sqrt(4)*Cval}   ; a comment
.param Ltank = 1/(cval * (2*3.14159265*5MEG)**2)
.subckt TANK top PARAMS: C=1n Rloss=10k
C1 top 0 {C}
l1 top inner 'Ltank/2'
L2 inner GND
* between the parts of a line
+ {Ltank/2}
Cstray inner 0 1p m=3
Rp top 0 R={Rloss}
.ENDS
X1 In tank C={Cval}
x2 OUT TANK c={lambda} rloss=2.2K $ another
Cc in out 100pF
Lp in 0 10uH
Ls out 0 4.7u
K1 LP ls 0.6
*hh port in z=1k
*HH PORT out load Z=2k
"""


def read(folder, text, **overrides):
    (folder / "a.cir").write_text(text, encoding="utf-8")
    return hh.read_model(folder / "a.cir", overrides)


@pytest.mark.ngspice
def test_ngspice_reads_the_same_circuit(folder):
    drive = (
        "I1 0 in AC 1\nRin in 0 1k\nRout out 0 2k\n.control\nac lin 7 3meg 9meg\nwrdata ac.txt v(out)\n.endc\n.end\n"
    )
    (folder / "run.cir").write_text(FILTER + drive)
    subprocess.run(["ngspice", "-n", "-b", "run.cir"], capture_output=True, cwd=folder, check=False)
    hertz, real, imaginary = np.loadtxt(folder / "ac.txt").T
    found = hh.scattering(read(folder, FILTER), frequency=2 * np.pi * hertz).S.sel(harmonic=0, output="load", input="1")
    assert relative(found, 2 * (real + 1j * imaginary) / np.sqrt(1e3 * 2e3)) < 1e-6


def test_values_names_and_overrides(folder):
    circuit = read(folder, FILTER + ".ac lin 3 1 2\n.control\nshell touch ran\n.endc\n.end\nnot read", CVAL="1n")
    values = {element.name: element.value for element in circuit.elements}
    assert set(circuit.names) == {"in", "out", "x1.inner", "x2.inner"}
    assert [values[name] for name in ("x1.c1", "x2.c1", "x2.rp", "x1.rp", "x1.cstray")] == pytest.approx(
        [1e-9, 2e-9, 2200, 1e4, 3e-12]
    )
    assert not (folder / "ran").exists()


def test_a_transformer_has_its_two_modes():
    coils = [hh.Inductor(node, 0, 4.0, name=node) for node in "ab"]
    pair = hh.Circuit([*coils, *(hh.Capacitor(node, 0, 1.0) for node in "ab"), hh.MutualInductance("a", "b", 0.6)])
    modes = hh.floquet_modes(pair)
    assert np.sort(modes.quasi_energy.values)[2:] == pytest.approx((4 * np.array([1.6, 0.4])) ** -0.5)
    assert hh.model_of(modes).description == pair.description


def test_marks_give_the_circulator(folder, cli):
    cells = "".join(f"X{a} {a} {b} cell turn={120 * n}\n*hh port {a}\n" for n, (a, b) in enumerate(("ab", "bc", "ca")))
    text = "ring\n.param d=0.2\n*hh modulation 2meg\n.subckt cell here next turn=0\n"
    text += "*hh modulate C1 depth={d} phase={turn}\n"
    found = read(folder, text + "C1 here 0 4.7n\nL1 here 0 100n\nL2 here next 330n\n.ends\n" + cells)
    band = {"frequency": ["10.2 MHz", "10.31 MHz"]}
    assert relative(hh.scattering(found, **band).S, hh.scattering(circulator().replace(Q=None), **band).S) < 1e-9
    assert "stable" in cli("stability a.cir --set d=0.1").out
    cli("sweep stability a.cir --over circuit.parameters.d=0.1,0.2 --out swept.nc")
    assert float(hh.load("swept.nc").growth_rate[1]) == pytest.approx(float(hh.stability(found).growth_rate))


def test_our_own_exports_read_back(folder):
    shape = hh.Waveform({1: 0.05j, 3: 0.02 - 0.01j}, mean=0.03)
    parts = [hh.Capacitor(node, 0, 1e-9) for node in ('A "1"\n.end', "é")]
    for kind, value in ((hh.Capacitor, 1e-10), (hh.Inductor, 1e-6), (hh.Resistor, 500)):
        parts += [kind("é", end, value, modulation=shape, reciprocal=bool(end)) for end in (0, parts[0].first)]
    parts += [
        hh.Inductor("é", 0, 2e-6, name="p"),
        hh.Inductor(0, parts[0].first, 3e-6, name="s"),
        hh.MutualInductance("p", "s", -0.4),
    ]
    circuit = hh.Circuit(parts, ports=[hh.Port("é", 75, name="In 1")], modulation_frequency="1.7 MHz", Q=80)
    hh.write_netlist(circuit, "out.cir", pump="é", frequency="5 MHz", duration=1e-6)
    found = hh.read_model("out.cir")
    assert (found.names, found.port_names, found.w) == (circuit.names, ["In 1"], pytest.approx(circuit.w, rel=1e-15))
    for term, matrix in circuit.network().matrices.items():
        scale = abs(circuit.network().matrices[term[0], 0]).max()
        assert abs(found.network().matrices[term] - matrix).max() < 1e-12 * scale


def test_a_released_export_reads_back():
    found, original = hh.read_model(DATA / "formats" / "netlist-1.cir").network(), circulator().network()
    for term, matrix in original.matrices.items():
        assert relative(found.matrices[term].toarray(), matrix.toarray()) < 1e-12


def test_a_model_file_adds_to_a_netlist(folder):
    read(folder, "tank\n.param c=1n\nC1 a 0 {c}\nL1 a 0 1u\n")
    (folder / "a.toml").write_text(
        'format = 1\n[circuit]\nnetlist = "a.cir"\nparameters = { c = "2n" }\n'
        'mutuals = [{ inductors = ["l1", "pickup"], k = 0.5 }]\n'
        'elements = [{ nodes = ["b", 0], L = "1 uH", name = "pickup" }, { nodes = ["b", 0], C = "1 nF" }]\n'
    )
    network = hh.read_model("a.toml").network()
    assert network.mass.diagonal() == pytest.approx([2e-9, 1e-9])
    assert np.linalg.inv(network.stiffness.toarray()) == pytest.approx(np.array([[1e-6, 0.5e-6], [0.5e-6, 1e-6]]))


BOMB = "".join(f".subckt s{n} a\n" + "".join(f"X{k} a s{n + 1}\n" for k in range(9)) + ".ends\n" for n in range(9))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("V1 a 0 AC 1", "line 3: v1: Sources"),
        ("D1 a 0 diode", "line 3: d1: Only R"),
        ("\n.include /etc/passwd", "line 4: .include is not followed"),
        ("R1 a 0 4k7", "line 3: simulators differ"),
        ("R1 a 0 {-2^2+9}", "line 3: simulators differ"),
        ("R1 a 0 1k tc1=0.1", "line 3: r1 does not take tc1"),
        ("R1 a 0 1,5k", "line 3: '1,5k' is not a number"),
        ("R1 a 0 {__import__('os').getpid()}", "line 3: .* is not a number"),
        ("R1 a 0 {9**(9**(9**9))}", "line 3: .* is not a number"),
        ("R1 a 0 rmodel", "line 3: 'rmodel' is not a parameter"),
        (".param x={y} y={x}\nR1 a 0 {x}", "line 4: .* depends on itself"),
        ("c1 a 0 2n", "line 3: there is already"),
        ("L1 a 0 1u\nL2 a 0 1u\nK1 L1 L2 1", "line 5: k of"),
        ("K1 L1 L2 0.5", "line 3: there is no resistor"),
        (".subckt s a\nX1 a s\n.ends\nX1 a s", "line 4: subcircuits are nested deeper"),
        (BOMB + ".subckt s9 a\n.ends\nX1 a s0", "over the limit of 200,000"),
        (".subckt s a\nR1 a 0 1", "line 3: .subckt has no .ends"),
        (".control\nR1 a 0 1", "line 3: .control has no .endc"),
        ("*hh modulation 2MHz", "line 3: in SPICE, M means milli"),
        ("*hh modulate C1 depth=0.1", "modulation 1meg"),
        ("*hh prot a", "line 3: a mark is"),
    ],
    ids=lambda value: value[:24],
)
def test_what_cannot_be_read_is_refused_with_its_line(folder, lines, message):
    with pytest.raises(hh.InputError, match=message):
        read(folder, f"title\nC1 a 0 1n\n{lines}\n")


def test_an_element_in_the_title_is_not_dropped_unseen(folder):
    with pytest.raises(hh.InputError, match="line 1: SPICE takes the first line"):
        read(folder, "R1 a 0 50\nC1 a 0 1n\n")


def test_a_model_file_may_have_a_netlist_suffix(folder):
    assert read(folder, "format = 1\n[lattice]\nnx = 3\n").nx == 3
