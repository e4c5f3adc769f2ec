"""Coordinates with no mass, against the same models with those coordinates eliminated by hand."""

import numpy as np
import pytest
import scipy.linalg as la
from devices import beam, wye
from oracles import dense_quasi_energies, dense_steady_state, energies, mismatch, relative

import hhspectral as hh


def series_springs(seed):
    """A mass on two springs in a row, one of them modulated; and the oscillator that this is, in wild units."""
    random = np.random.default_rng(seed)
    first, second, w, unit = *random.uniform(1, 4, 2), random.uniform(0.7, 3), 10 ** random.uniform(-6, 6, 2)
    shape, units = hh.Waveform.cosine(random.uniform(0.1, 0.8)), np.outer(unit, unit)
    drawn = hh.Network(
        mass=np.diag([1, 0]) * units,
        damping=np.diag([0.3, 0]) * units,
        stiffness=np.array([[first, -first], [-first, first + second]]) * units,
        modulation={1: np.diag([0, second * shape.tones[1]]) * units},
        w=w,
    )
    joined = 1 / (1 / first + 1 / (second * (1 + shape(2 * np.pi * np.arange(64) / 64))))
    plain = hh.Network(mass=1, damping=0.3, stiffness=0, w=w)
    return drawn, hh.modulated(plain, hh.Waveform.from_samples(joined), pattern=1), unit[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_joint_with_no_mass_is_two_springs_in_a_row(seed):
    drawn, plain, unit = series_springs(seed)
    assert mismatch(energies(hh.floquet_modes(drawn)), exact := dense_quasi_energies(plain), plain.w) < 1e-9
    assert hh.stability(drawn).growth_rate == pytest.approx(exact.imag.max(), abs=1e-9)
    options = {"frequency": 1.1, "check_stability": False}
    got, right = hh.steady_state(drawn, drive=[unit, 0], **options), hh.steady_state(plain, drive=[1], **options)
    assert unit * got.displacement.sel(harmonic=0)[0].item() == pytest.approx(
        right.displacement.sel(harmonic=0).item(), rel=2e-6
    )
    got, right = (
        hh.evolve(drawn, initial=[1 / unit, 0], periods=5, every=0.3),
        hh.evolve(plain, initial=[1], periods=5, every=0.3),
    )
    assert relative(unit * got.alpha.real[:, 0], right.alpha.real[:, 0]) < 1e-6


def test_the_wye_as_drawn(backend):
    circuit, omega = wye(), 2e9 * np.pi
    result = hh.scattering(circuit, frequency=[1.003 * omega], backend=backend)
    flux = dense_steady_state(circuit.network(), np.eye(7)[0], 1.003 * omega, range(-30, 15))[
        circuit.site_index("b"), 30
    ]
    assert result.S.sel(harmonic=0)[0, 1, 0].item() == pytest.approx(np.conj(-2j * 1.003 * omega * flux / 50), abs=1e-6)
    assert result.stability == "stable"
    rates = np.sort(hh.floquet_modes(circuit, near=-7e8j, count=4).growth_rate)
    assert rates[:4] == pytest.approx([-50 / (2 * 34e-9)] * 4)


def test_a_driven_run_of_the_wye_settles_to_its_steady_state():
    drive = {"pump": "a", "frequency": "1.013 GHz"}
    state, run = hh.steady_state(wye(), **drive), hh.evolve(wye(), periods=6, **drive)
    voltage = state.displacement @ (-1j * (state.frequency + state.harmonic * wye().w))
    rate = wye().network().reference_frequency(np.arange(7))
    assert (
        relative(run.alpha[-1].imag * rate, 2 * (voltage * np.exp(-1j * state.frequency * run.time[-1].item())).real)
        < 1e-5
    )


@pytest.mark.parametrize("elements", [6, 160])
def test_rotations_with_no_mass_give_the_condensed_frequencies(elements, monkeypatch):
    monkeypatch.setattr("hhspectral.planning.limits.DENSE_STEPS_SITES", 100)  # so that the long beam is reduced
    network = beam(elements, depth=0, loss=0, lumped=True).replace(w=None)
    k, m = network.stiffness.toarray(), network.mass.toarray()
    condensed = k[::2, ::2] - k[::2, 1::2] @ np.linalg.solve(k[1::2, 1::2], k[1::2, ::2])
    exact = np.sqrt(la.eigh(condensed, m[::2, ::2], eigvals_only=True))
    modes = hh.floquet_modes(network, near=exact[2], count=3)
    assert np.sort(modes.quasi_energy) == pytest.approx(np.sort(exact[np.argsort(abs(exact - exact[2]))[:3]]), rel=1e-6)
    assert hh.stability(network).stability == "stable"


def test_a_pure_gyroscope_precesses_one_way():
    top = hh.Network(mass=0, damping=[[0, 2], [-2, 0]], stiffness=[3, 12])
    modes = hh.floquet_modes(top)
    assert modes.quasi_energy.values == pytest.approx([-3, 3])
    assert modes.krein.values.tolist() == [-1, 1]
    run = hh.evolve(top, initial=[1, 0], periods=30)
    assert relative(run.alpha.real[:, 0], np.cos(3 * run.time)) < 1e-6


def test_a_large_ladder_with_bare_nodes(backend):
    parts = [hh.Resistor("0", "n0", 50), hh.Resistor("0", "n60", 50)]
    for n in range(0, 60, 2):
        varactor = hh.Waveform.cosine(0.1, phase=0.3 * n)
        parts += [
            hh.Inductor(f"n{n}", f"n{n + 1}", 1e-9),
            hh.Inductor(f"n{n + 1}", f"n{n + 2}", 1e-9),
            hh.Capacitor(f"n{n + 1}", "0", 0.8e-12, modulation=varactor),
        ]
    ladder = hh.Circuit(parts, modulation_frequency="2.7 GHz")
    state = hh.steady_state(
        ladder, pump="n0", frequency="1 GHz", backend=backend, check_stability=False, method="iterative"
    )
    exact = dense_steady_state(ladder.network(), np.eye(61)[0], state.frequency, range(-12, 13))
    assert relative(state.displacement.sel(harmonic=range(-3, 4)), exact[:, 9:16]) < 1e-6


def test_what_nothing_determines_is_named():
    floating = hh.Circuit(
        [hh.Capacitor("a", 0, 1), hh.Inductor("a", 0, 1), hh.Inductor("x", "y", 1), hh.Resistor("x", "y", 1)]
    )
    with pytest.raises(hh.InputError, match=r"nothing determines the motion of site '[xy]'"):
        hh.steady_state(floating, pump="a", frequency=0.3)
    with pytest.raises(hh.InputError, match="site that has no mass"):
        hh.Network(mass=[1, 0], stiffness=1, w=1, mass_modulation={1: [0, 0.1]})


def test_a_resistor_alone_between_two_ports():
    series = hh.Circuit([hh.Resistor("a", "b", 50)], ports=[hh.Port("a"), hh.Port("b")])
    assert hh.scattering(series, frequency=["1 GHz"]).S.values.ravel() == pytest.approx(np.array([1, 2, 2, 1]) / 3)
