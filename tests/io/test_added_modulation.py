"""Model files with a modulation that adds, an inverted pendulum, or coupled modes."""

import numpy as np
import pytest
from oracles import energies, mathieu, mismatch

import hhspectral as hh


def read(folder, text, **overrides):
    (folder / "model.toml").write_text(f'format = 1\nfrequency_unit = "rad/s"\n{text}')
    return hh.read_model("model.toml", overrides)


@pytest.mark.parametrize("swing", ["1.8", '"1.8 N/m"', "[[1.8]]"])
def test_a_paul_trap_has_no_stiffness_of_its_own(folder, cli, swing):
    trap = read(
        folder,
        f"[network]\nmass = 1\nstiffness = 0\n[modulation]\nfrequency = 2\n[[modulation.terms]]\nadd = {swing}\n",
    )
    assert mismatch(energies(hh.floquet_modes(trap)), energies(hh.floquet_modes(mathieu(0, 0.9))), 2) < 1e-9
    cli(
        "stability-map model.toml --over network.stiffness=0,1e-6 --over modulation.terms.0.add=1.81,1.82 --workers "
        "1 --out m.nc"
    )
    assert (hh.load("m.nc").growth_rate > 0).values.tolist() == [[False, True]] * 2  # the edge is at q = 0.908


def test_kapitzas_pendulum_stands_when_it_is_shaken_enough(folder):
    text = "[pendula]\nmass = 1\nlength = 1\ninverted = true\n[modulation]\nfrequency = 200\nterms = [{depth = 0}]"
    threshold = 2**0.5 * 200 / 9.80665**0.5  # a²w² = 2 g l
    assert hh.stability(read(folder, text)).growth_rate == pytest.approx(9.80665**0.5)
    for factor in (0.99, 1.01):
        assert hh.stability(read(folder, text, **{"modulation.terms.0.depth": factor * threshold})).stable == (
            factor > 1
        )


def test_a_kicked_oscillator(folder):
    kicked = read(
        folder,
        '[network]\nmass = 1\nstiffness = 4\n[modulation]\nfrequency = 5\nterms = [{shape = "kick", add = 3}]',
    )
    period = 0.4 * np.pi
    half_trace = np.cos(2 * period) - 3 * period / 4 * np.sin(2 * period)
    assert hh.stability(kicked).growth_rate == pytest.approx(np.arccosh(-half_trace) / period, abs=1e-10)


def test_coupled_modes(folder, cli):
    text = """[modes]
names = ["a", "b"]
frequency = [10, 13]
loss = 0.1
couplings = [
    {first = 1, second = 0, rate = 0.4, phase = "90 deg", tone = 1},
    {first = 0, second = 1, rate = 0.05, modulation = {depth = 0.5}},
]
[modulation]
frequency = 3
terms = [{add = 0.2, sites = ["b"]}]
[[ports]]
site = "a"
damping = 0.3
"""
    tone = np.array([[0, 0.0125], [0.0125 + 0.4j, 0.1]])
    twin = hh.CoupledModes(hamiltonian=[[10 - 0.25j, 0.05], [0.05, 13 - 0.1j]], modulation={1: tone}, w=3)
    assert mismatch(energies(hh.floquet_modes(read(folder, text))), energies(hh.floquet_modes(twin)), 3) < 1e-9
    for command in (
        "modes",
        "stability",
        "steady --pump a --frequency 10",
        "evolve --kick b --periods 4",
        "scatter --frequency 9:11:5",
        "spectrum --pump a --frequency 9:11:5",
    ):
        cli(f"{command} model.toml --plot a.png")
    chain = read(
        folder,
        "[modes]\nfrequency = 5\nvectors = [[1]]\ncouplings = "
        "[{first = 0, second = 0, offset = [1], rate = 1, phase = 0.2}]\n",
    )
    assert hh.bloch_bands(chain, path=[[0.5]]).quasi_energy.item() == pytest.approx(5 + 2 * np.cos(0.7))
    cli("bands model.toml --plot a.png")
