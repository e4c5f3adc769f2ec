"""Steps, switches and kicks, against products of matrix exponentials."""

import itertools

import numpy as np
import pytest
from devices import four_paths, four_paths_reflection
from oracles import dense_steady_state, energies, mismatch, random_network, relative
from scipy.linalg import expm

import hhspectral as hh


def switched(seed):
    """A network with steps on K, C and M and a kick; and its exact motion in (q, p, force), from 0 to a phase."""
    random, plain = np.random.default_rng(seed), random_network(seed, 3, everything=False).replace(modulation={})
    starts, levels, kick = np.sort(random.random(3)), random.uniform(-0.3, 0.3, (3, 3)), np.diag(random.normal(size=3))
    network = hh.modulated(plain, hh.Waveform.kick(0.5, phase=-2 * np.pi * starts[1]), pattern=kick)
    matrices = [each.toarray() for each in (plain.stiffness, plain.damping, plain.mass)]
    for on, values, matrix in zip(("stiffness", "damping", "mass"), levels, matrices, strict=True):
        network = hh.modulated(network, hh.Waveform.steps(values, starts=starts), on=on, pattern=matrix)

    def motion(until, omega=0.0):
        total = np.eye(7, dtype=complex)
        for piece, (begin, end) in enumerate(itertools.pairwise([0, *starts, 1]), -1):
            if begin < until:
                stiffness, damping, mass = (
                    each * (1 + level) for each, level in zip(matrices, levels[:, piece], strict=True)
                )
                rates, inverse = np.zeros((7, 7), complex), np.linalg.inv(mass)
                rates[:3, 3:6], rates[3:6, :3], rates[3:6, 3:6] = inverse, -stiffness, -damping @ inverse
                rates[3, 6], rates[6, 6] = 1, -1j * omega
                total[3:6] -= (piece == 1) * 0.5 * plain.period * kick @ total[:3]
                total = expm(rates * (min(end, until) - begin) * plain.period) @ total
        return total

    return network, motion, matrices[2] * (1 + levels[2, -1])


@pytest.mark.parametrize("seed", range(3))
def test_every_analysis_is_exact_in_time(seed):
    network, motion, mass = switched(seed)
    exact = 1j * np.log(np.linalg.eigvals(motion(1)[:6, :6])) / network.period
    assert mismatch(energies(hh.floquet_modes(network)), exact, network.w) < 1e-10
    assert hh.stability(network).growth_rate == pytest.approx(exact.imag.max(), abs=1e-10)

    whole, rates = motion(1, 7.7), network.reference_frequency(np.arange(3))
    start = np.linalg.solve(whole[6, 6] * np.eye(6) - whole[:6, :6], whole[:6, 6])
    amplitude = start[:3] + 1j * np.linalg.solve(mass, start[3:]) / rates
    state = hh.steady_state(network, pump=0, frequency=7.7, check_stability=False)
    assert relative(state.amplitude, amplitude) < max(3 * state.error_estimate, 1e-11) < 1e-5
    times = (np.arange(400) + 0.5) / 400
    positions = np.array([(motion(each, 7.7) @ np.append(start, 1))[:3] for each in times])
    assert (
        relative(
            state.displacement.sel(harmonic=1),
            np.exp(1j * (7.7 * network.period + 2 * np.pi) * times) @ positions / 400,
        )
        < 1e-3
    )
    spectrum = hh.response_spectrum(network, pump=0, frequency=[3, 7.7], check_stability=False)
    assert spectrum.total_intensity[1] == pytest.approx(np.vdot(amplitude, amplitude).real, rel=1e-4)

    run = hh.evolve(network, initial=[1, 0, 0], periods=2.6, every=0.65)
    assert relative(run.alpha[-1].real, (motion(0.6) @ motion(1) @ motion(1))[:3, 0].real) < 1e-8


@pytest.mark.parametrize("ratio", [1.00002, 1, 0.31, 3.05])
def test_a_four_path_filter(ratio):
    omega = ratio * 1e9 * np.pi
    result = hh.scattering(four_paths(), frequency=[omega])
    assert abs(result.S.sel(harmonic=0).item() - four_paths_reflection(omega)) < 1e-6
    assert result.stability == "stable"
    bare = hh.scattering(four_paths(stray=0), frequency=[omega]).S.sel(harmonic=0).item()
    assert abs(bare - four_paths_reflection(omega, 1e-19)) < 2e-6


def test_a_switched_inductor_with_an_open_switch_of_a_teraohm():
    parts = [hh.Switch("a", "b", closed=(0.2, 0.7), on=10), hh.Inductor("b", "0", 1e-3)]
    result = hh.scattering(hh.Circuit(parts, ports=[hh.Port("a", 40)], w=2e4 * np.pi), frequency=[1e4])
    rate, length = 50 / 1e-3 + 1e4j, 5e-5  # the current starts from zero each time
    current = (length - (1 - np.exp(-rate * length)) / rate) / (1e-3 * rate * 1e-4)
    assert result.S.sel(harmonic=0).item() == pytest.approx(1 - 80 * current, abs=1e-6)


def test_a_cut_that_makes_a_resistance_negative_warns():
    with pytest.warns(hh.InputWarning, match="makes the resistor between 'a' and 'b' negative"):
        hh.Resistor(
            "a", "b", 20, modulation=hh.Waveform.from_samples([3, -1, -1, -1], hold=True, tones=32), reciprocal=True
        )


def test_a_method_that_needs_tones_says_that_it_cuts():
    network = hh.modulated(hh.Network(mass=1, stiffness=30, damping=0.2, w=2), hh.Waveform.square(0.1))
    with pytest.warns(hh.InputWarning, match="cut off after 32 tones"):
        state = hh.steady_state(network, pump=0, frequency=5, method="iterative")
    exact = dense_steady_state(network, [1], 5, range(-150, 151))
    assert state.displacement.sel(harmonic=0).item() == pytest.approx(exact[0, 150], rel=1e-6)
    assert not network.replace(modulation={}).is_modulated


def test_steps_survive_a_result_and_a_sample(folder):
    cell = hh.PeriodicNetwork(mass=1, stiffness={0: 9.0, 1: -1.0}, w=1.7)
    cell = hh.modulated(cell, hh.Waveform.square(0.5, duty=0.3), pattern={1: -1.0})
    hh.save(hh.floquet_modes(cell.finite(5, periodic=True)), "ring.nc")
    ring = hh.floquet_modes(hh.model_of(hh.load("ring.nc")))
    frequencies = np.sqrt(9 - 2 * np.outer([1.5, 0.5], np.cos(2 * np.pi * np.arange(5) / 5)))
    turns, ratio = frequencies * np.array([[0.3], [0.7]]) * 2 * np.pi / 1.7, frequencies[0] / frequencies[1]
    half_trace = np.cos(turns).prod(axis=0) - (ratio + 1 / ratio) / 2 * np.sin(turns).prod(axis=0)
    exact = np.arccos(half_trace + 0j) * 1.7 / (2 * np.pi)
    assert mismatch(energies(ring), np.append(exact, -exact), 1.7) < 1e-9
    assert mismatch(energies(hh.bloch_bands(cell, grid=5)), np.append(exact, -exact), 1.7) < 1e-9


def test_hundreds_of_tones_tend_to_the_kick():
    plain = hh.Network(mass=1, damping=0.1, stiffness=5, w=2 * np.pi)
    kicked, many = (
        hh.modulated(plain.replace(stiffness=4), hh.Waveform.kick(1), pattern=1),
        plain.replace(modulation=dict.fromkeys(range(1, 201), 1)),
    )
    got, limit = (hh.steady_state(each, drive=[1], frequency=1.3) for each in (many, kicked))
    centre = got.displacement.sel(harmonic=0).item()
    assert centre == pytest.approx(dense_steady_state(many, [1], 1.3, range(-420, 421))[0, 420], rel=1e-7)
    assert centre == pytest.approx(limit.displacement.sel(harmonic=0).item(), rel=2e-4)
    assert got.growth_rate == pytest.approx(-0.05)


def test_a_long_chain_with_a_step_at_every_phase_is_cut_to_tones():
    shapes = {n: hh.Waveform.square(0.01).advanced(0.1 * n) for n in range(200)}
    chain = hh.pendula(
        mass=1, frequency="1 Hz", Q=10, springs=[(n, n + 1, 1) for n in range(199)], modulation=shapes, w=20
    )
    with pytest.warns(hh.InputWarning, match="dense steps would take too long, .* over 64 pieces"):
        assert hh.steady_state(chain, pump=0, frequency=6).stability == "stable"
