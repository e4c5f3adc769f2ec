"""Networks unlike the lattice, each with a known answer."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import dense_quasi_energies, dense_steady_state, energies, integrate, mathieu, mismatch, relative
from scipy.linalg import eigvalsh_tridiagonal

import hhspectral as hh


def shape_errors(network, modes):
    """How far each shape is from returning, after a period, times its multiplier."""
    root = np.sqrt(network.impedance(np.arange(network.size)))
    start = np.hstack([(modes.u + modes.v).values / root, -1j * (modes.u - modes.v).values * root]).T
    moved = integrate(network, start.real, network.period) + 1j * integrate(network, start.imag, network.period)
    return np.linalg.norm(moved - start * modes.multiplier.values, axis=0) / np.linalg.norm(start, axis=0)


def one_way(size, damping, back=0.0, **more):
    stiffness = sp.diags_array([-0.3, 1.0, -back], offsets=[-1, 0, 1], shape=(size, size))
    return hh.Network(mass=1, damping=damping, stiffness=stiffness, **{"w": 0.7, "modulation": {1: 0.02}} | more)


def free_chain(size, pinning=0.0):
    springs = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    springs[0, 0] = springs[-1, -1] = 1
    return hh.Network(mass=1, stiffness=springs + pinning * np.eye(size), w=7, modulation={1: 0.125 * springs})


@pytest.mark.parametrize("mean", [1.4e-17, 0.0, -1e-300])
def test_a_paul_trap_with_no_mean_stiffness(mean):
    found, exact = hh.stability(mathieu(mean, 1.5)), dense_quasi_energies(mathieu(0.0, 1.5)).imag.max()
    assert found.stability == "unstable"
    assert [float(found.growth_rate), float(found.growth_bound)] == pytest.approx([exact, exact], abs=1e-8)
    assert shape_errors(mathieu(0.0, 1.5), hh.floquet_modes(mathieu(0.0, 1.5))).max() < 1e-8


def test_a_light_site_is_judged_by_its_own_coefficients(backend):
    small = 1e-15
    falling = hh.Network(mass=[1, small], damping=[0.1, 0.1 * small], stiffness=[1, -0.5 * small], w=1)
    with pytest.warns(hh.InstabilityWarning):
        state = hh.steady_state(falling, drive=[1, small], frequency=0.5, backend=backend)
    assert state.growth_rate == pytest.approx(np.roots([1, 0.1, -0.5]).max())
    uneven = hh.Network(
        mass=[1, small], damping=[0.1, 0.01 * small], stiffness=[1, small], w=2.3, modulation={1: [0, 0.1 * small]}
    )
    assert float(hh.stability(uneven, method="search", backend=backend).growth_rate) == pytest.approx(-0.005, abs=1e-6)


@pytest.mark.parametrize("damping", [0.2, -0.2])
def test_multipliers_that_underflow_or_overflow(damping):
    slow = hh.Network(mass=1, damping=damping, stiffness=1, w=5e-4, modulation={1: 0.02})
    assert hh.floquet_modes(slow).growth_rate.values == pytest.approx([-damping / 2] * 2, abs=1e-10)
    assert hh.stability(slow).stability == ("stable" if damping > 0 else "unstable")


def test_a_search_whose_multipliers_underflow():
    slow = hh.Network(mass=1, damping=[0.4, 0.6], stiffness=[[1, 0.01], [0.02, 2]], w=1e-3, modulation={1: 0.001})
    found = hh.stability(slow, method="search")
    assert found.stability == "stable"
    assert float(found.growth_rate) == pytest.approx(
        dense_quasi_energies(slow.replace(w=50, modulation=None)).imag.max(), abs=1e-6
    )


def test_a_mode_that_the_plain_map_drowns():
    network = hh.Network(mass=1, stiffness=[[100, 1], [1, 100]], damping=[0.1, 19], w=1, modulation={1: 1e-7})
    exact = dense_quasi_energies(network.replace(w=100, modulation=None))
    modes = hh.floquet_modes(network)
    assert mismatch(exact, energies(modes), 1) < 1e-9
    assert shape_errors(network, modes).max() < 1e-8


@pytest.mark.parametrize("size", [12, 1000])
def test_a_one_way_chain_decays_as_one_site_does(size):
    found = hh.stability(one_way(size, 0.002))
    assert (found.stability, float(found.growth_rate)) == ("stable", pytest.approx(-0.001, abs=1e-12))


def test_the_shapes_of_a_one_way_chain_include_what_they_drive():
    chain = one_way(5, np.linspace(0.01, 0.3, 5))
    for network in (chain, one_way(5, 0.01), chain.replace(stiffness=chain.stiffness.T)):
        assert shape_errors(network, hh.floquet_modes(network)).max() < 1e-8


def test_a_chain_with_a_weak_way_back_has_the_modes_of_a_symmetric_one():
    size, back = 60, 0.003
    exact = np.sqrt(1 - 2 * np.sqrt(0.3 * back) * np.cos(np.pi * np.arange(1, size + 1) / (size + 1)))
    modes = hh.floquet_modes(one_way(size, 0, back, w=5, modulation={1: 1e-9}))
    assert mismatch(np.append(exact, -exact), energies(modes), 5) < 1e-10


def test_a_hidden_one_way_chain_is_undecided_and_its_errors_are_true():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    hidden = one_way(12, 0.002)
    hidden = hidden.replace(stiffness=axes @ hidden.stiffness @ axes.T)
    with pytest.warns(hh.AccuracyWarning, match="undecided"):
        assert hh.stability(hidden).stability == "undecided"
    with pytest.warns(hh.AccuracyWarning, match="cannot resolve"):
        modes = hh.floquet_modes(hidden)
    assert (abs(modes.growth_rate.values + 0.001) < modes.error.values).all()


@pytest.mark.parametrize(("q", "order"), [(25.0, 0), (1200.0, 34)])
def test_a_very_narrow_stable_band(q, order):
    k, beside = np.arange(200), np.full(199, q)
    low = eigvalsh_tridiagonal((2.0 * k) ** 2, np.r_[q * 2**0.5, beside[1:]])[order // 2]
    high = eigvalsh_tridiagonal((2.0 * k + 1) ** 2 - q * (k == 0), beside)[order // 2]
    verdicts = [hh.stability(mathieu(low + share * (high - low), q)) for share in (-0.3, 0.5, 1.3)]
    assert [each.stability for each in verdicts] == ["unstable", "stable", "unstable"]
    assert verdicts[1].growth_bound == 0


def test_gain_is_accepted_and_stability_decides():
    for gain, verdict in ((0.02, "stable"), (0.06, "unstable")):
        network = hh.Network(mass=1, damping=[0.05, -gain], stiffness=[[1, -0.2], [-0.2, 1]], w=1)
        found = hh.stability(network)
        assert (found.stability, float(found.growth_rate)) == (
            verdict,
            pytest.approx(dense_quasi_energies(network).imag.max()),
        )


@pytest.mark.parametrize("size", [8, 40])
def test_a_huge_response_of_a_stable_chain_is_no_resonance(size, backend):
    state = hh.steady_state(one_way(size, 0.005, w=1, modulation=None), pump=0, frequency=1.0, backend=backend)
    assert state.amplitude.values[-1] == pytest.approx(2 * 0.3 ** (size - 1) / (-0.005j) ** size, rel=1e-6)
    assert state.stability == "stable"


def test_a_stable_amplifier_does_not_blow_up():
    run = hh.evolve(one_way(10, 0.02, w=1, modulation=None), pump=0, frequency=1.0, periods=1000)
    assert not run.blew_up
    assert run.amplitude.values[-1] == pytest.approx(2 * 0.3**9 / (-0.02j) ** 10, rel=1e-5)


@pytest.mark.parametrize("size", [1, 40])
def test_sidebands_of_a_fast_modulation_count_in_the_amplitude(size, backend):
    network = hh.Network(mass=np.ones(size), damping=0.1, stiffness=1, w=3000, modulation={1: 0.5j})
    state, harmonics = hh.steady_state(network, pump=0, frequency=0.5, backend=backend), np.arange(-4, 5)
    exact = dense_steady_state(network, np.eye(size)[0], 0.5, harmonics) @ (1.5 + 3000 * harmonics)
    assert relative(state.amplitude, exact) < 1e-6


def test_the_error_of_rk4_includes_the_drive():
    network, options = (
        hh.Network(mass=1, damping=0.05, stiffness=1, w=10),
        {"pump": 0, "frequency": 100.3, "periods": 5},
    )
    with pytest.warns(hh.AccuracyWarning, match="steps_per_period"):
        coarse = hh.evolve(network, method="rk4", steps_per_period=40, **options)
    exact = np.array(
        [[1, 1j] @ integrate(network, np.zeros((2, 1)), time, np.ones(1), 100.3) for time in coarse.time.values[1:]]
    )
    errors = [
        abs(run.alpha.values[1:] - exact).max() / abs(exact).max()
        for run in (coarse, hh.evolve(network, method="rk4", **options))
    ]
    assert errors[0] / 2 < coarse.error_estimate < 3 * errors[0]
    assert errors[1] < 1e-6


@pytest.mark.parametrize("size", [30, 60])
def test_near_may_be_an_eigenvalue(size, backend):
    network = free_chain(size, 0.01)
    near = float(hh.floquet_modes(network).quasi_energy[size + 10])
    found, dense = (
        hh.floquet_modes(network, near=near, count=5, method=each, backend=backend) for each in ("auto", "map")
    )
    assert (found.method, found.krein.values.tolist()) == ("shift-invert", [1] * 5)
    assert mismatch(energies(found), energies(dense), 7) < 1e-9
    assert shape_errors(network, found).max() < 1e-6


@pytest.mark.parametrize("size", [6, 60])
def test_near_may_be_the_defective_eigenvalue_of_a_rigid_motion(size, backend):
    network = free_chain(size)
    found = hh.floquet_modes(network, near=0, count=6, backend=backend)
    assert found.krein.values[:2].tolist() == [0, 0]
    assert (found.krein.values[2:] == np.sign(found.quasi_energy.values[2:])).all()
    assert abs(energies(found)[:2]).max() < 1e-6
    assert shape_errors(network, found).max() < 1e-5
    assert hh.stability(network).growth_bound == 0


@pytest.mark.parametrize("damping", [0.0, np.linspace(0.01, 0.01 + 1e-7, 40)], ids=["lossless", "uneven loss"])
def test_the_shapes_of_nearly_degenerate_modes(damping, backend):
    """Two copies of a chain, joined by a spring so weak that the levels pair up within 1e-7."""
    stiffness = np.kron(np.eye(2), free_chain(20, 1.0).stiffness.toarray())
    stiffness[[19, 39], [39, 19]] = 1e-6
    network = hh.Network(mass=1, damping=damping, stiffness=stiffness, w=7, modulation={1: 0.1})
    found, dense = (
        hh.floquet_modes(network, near=1.5, count=6, method=each, backend=backend) for each in ("auto", "map")
    )
    overlaps = abs(np.hstack([found.u, found.v]).conj() @ np.hstack([dense.u, dense.v]).T)
    assert overlaps.max(axis=1) == pytest.approx(1, abs=1e-7)


def test_a_small_problem_that_shift_invert_cannot_do_goes_to_the_map():
    network = hh.Network(mass=0.875, damping=0.074, stiffness=1.05, w=0.015, modulation={1: 0.154 + 0.57j})
    found = hh.floquet_modes(network, near=network.w / 2 + 0j, count=1)
    assert found.growth_rate.item() == pytest.approx(dense_quasi_energies(network).imag.max(), abs=1e-9)
    assert found["residual"].item() < 1e-6


@pytest.mark.parametrize("method", ["map", "shift-invert"])
def test_between_keeps_heavily_damped_modes(method, backend):
    damping = np.r_[np.full(37, 0.02), 1.5, 6, 14]
    network = hh.Network(mass=1, damping=damping, stiffness=free_chain(40, 1.0).stiffness, w=7, modulation={1: 1e-7})
    exact = dense_quasi_energies(network.replace(w=100, modulation=None))
    inside = exact[(exact.real > -1e-9) & (exact.real < 1.1)]
    found = hh.floquet_modes(network, between=(0, 1.1), method=method, backend=backend)
    assert found.sizes["mode"] == len(inside)
    assert mismatch(energies(found), inside, 7) < 1e-6
    assert found.growth_rate.min() < -13
