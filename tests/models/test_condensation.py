"""Networks with massless joints, against dense steps on the whole and the assembled harmonic equations."""

import numpy as np
import pytest
import scipy.sparse as sp

import hhspectral as hh

HEAVY = 36


def jointed(seed, *, unit=1.0, firm=1.0, depth=0.3, heavy=HEAVY):
    """A ring with joints in some springs, and a pair of joints in one. The sites come in any order."""
    random, size = np.random.default_rng(seed), heavy + 5
    path = [0, heavy, 1, 2, heavy + 1, heavy + 2, 3, heavy + 3, *range(4, 20), heavy + 4, *range(20, heavy), 0]
    ends = sp.csr_array(np.eye(size)[path[1:]] - np.eye(size)[path[:-1]])
    springs = random.uniform(0.2, 0.6, len(path) - 1) * np.append(firm, np.ones(len(path) - 2))
    masses = np.append(random.uniform(0.5, 2, heavy), np.zeros(5))
    stiffness = (ends.T @ sp.diags_array(springs) @ ends + sp.diags_array(4 * masses)).toarray()
    order, swing = random.permutation(size), depth * masses * np.exp(2j * np.pi * random.random(size))
    network = hh.Network(
        mass=unit * masses[order],
        damping=unit * (masses * random.uniform(0.05, 0.1, size))[order],
        stiffness=unit * stiffness[order][:, order],
        modulation={1: unit * swing[order]},
        w=4.1 if seed % 2 else 1.3,
    )
    return network, np.argsort(order)


def assembled(network, frequency, site, harmonics):
    rates, (tone,) = frequency + network.w * harmonics, network.modulation.values()
    blocks = [network.stiffness - 1j * each * network.damping - each**2 * network.mass for each in rates]
    up = sp.eye_array(len(rates), k=-1)
    matrix = sp.block_diag(blocks) + sp.kron(up, tone) + sp.kron(up.T, tone.conj())
    load = np.outer(harmonics == 0, np.arange(network.size) == site)
    return np.linalg.solve(matrix.toarray(), load.ravel()).reshape(load.shape).T


@pytest.mark.parametrize(("seed", "unit"), [(0, 1.0), (1, 1e-12)])
def test_responses(seed, unit):
    network, place = jointed(seed, unit=unit, depth=0.03)
    state, harmonics = hh.steady_state(network, pump=place[2], frequency=2.1, tol=1e-8), np.arange(-9, 10)
    right = assembled(network, 2.1, place[2], harmonics)
    assert "response: condensed answered" in state.methods_tried
    assert state.stability == "stable"
    assert abs(state.displacement - right[:, state.harmonic + 9]).max() < 1e-7 * abs(right).max()
    rates = network.reference_frequency(np.arange(network.size))[:, None]
    amplitude = (right * (1 + (2.1 + network.w * harmonics) / rates)).sum(axis=1)
    assert abs(state.amplitude - amplitude).max() < 1e-7 * abs(amplitude).max()


def test_a_driven_joint_is_kept():
    network, place = jointed(0, depth=0.03)
    state = hh.steady_state(network, pump=place[HEAVY], frequency=2.1)
    right = assembled(network, 2.1, place[HEAVY], np.arange(-9, 10))
    assert "response: condensed" not in state.methods_tried
    assert abs(state.displacement.sel(harmonic=0) - right[:, 9]).max() < 1e-6 * abs(right).max()


def test_waves():
    network, place = jointed(0, depth=0.03)
    found = hh.scattering(network, ports=[hh.Port(place[n], damping=0.2) for n in (1, 5)], frequency=[2.1])
    loaded = network.with_lines(0.2 * np.isin(np.arange(network.size), place[[1, 5]]))
    passed = 2 * 0.2 * 2.1 * abs(assembled(loaded, 2.1, place[1], np.arange(-9, 10))[place[5], 9])
    assert "response: condensed answered" in found.methods_tried
    assert abs(found.S.sel(harmonic=0)[0, 1, 0]) == pytest.approx(passed, abs=1e-6)


@pytest.mark.parametrize("seed", [0, 1])
def test_modes_growth_and_motion(seed):
    network, place = jointed(seed, unit=1e3**seed)
    modes, dense = (hh.floquet_modes(network, near=2.1, count=5, method=each) for each in ("auto", "implicit"))
    assert "modes: condensed answered" in modes.methods_tried
    assert np.allclose(np.sort_complex(modes.multiplier), np.sort_complex(dense.multiplier), atol=1e-7)
    shapes = [np.hstack([each.u, each.v]) for each in (modes, dense)]
    assert abs(shapes[0].conj() @ shapes[1].T).max(axis=1) == pytest.approx(1, abs=1e-6)
    growth, dense = (hh.stability(network, method=each) for each in ("auto", "implicit"))
    assert "growth: condensed answered" in growth.methods_tried
    assert growth.stability == dense.stability == ("unstable" if seed else "stable")
    assert float(growth.growth_rate) == pytest.approx(float(dense.growth_rate), abs=1e-7)
    options = {"initial": np.eye(network.size)[place[1]] * (1 + 2j), "pump": place[3], "frequency": 2.0, "periods": 3}
    run, dense = (hh.evolve(network, method=each, **options) for each in ("taylor", "implicit"))
    assert "motion: condensed answered" in run.methods_tried
    assert abs(run.alpha - dense.alpha)[1:].max() < 1e-5 * abs(dense.alpha).max()


def test_a_search_shows_the_fastest_mode_at_the_joints_too():
    network, place = jointed(0, heavy=950, depth=0)
    network = network.replace(w=4.15, modulation={1: network.mass.diagonal() * (np.arange(955) == place[1])})
    growth = hh.stability(network)
    mode = hh.floquet_modes(network, near=float(growth.quasi_energy) + 1j * float(growth.growth_rate), count=1)
    assert (growth.method, growth.stability) == ("search", "unstable")
    assert growth.mode_intensity[place[950]] > 1e-3
    assert abs(growth.mode_intensity - abs(mode.u[0]) ** 2 - abs(mode.v[0]) ** 2).max() < 1e-4


def test_a_rigid_link_is_not_eliminated_at_the_cost_of_digits():
    assert "condensed" not in hh.steady_state(jointed(0, firm=1e6)[0], pump=0, frequency=2.1).methods_tried
