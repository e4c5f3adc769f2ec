import pytest
import skrf
import spice
from circulator import circulator
from oracles import BAND, SMALL, relative

import hhspectral as hh

HOSTILE = 'x\n.control\nshell touch owned\n.endc\n*# "=1+1" $\\bad$ <b>'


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
