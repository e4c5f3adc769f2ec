import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    REFERENCE,
    SMALL,
    TORUS,
    dense_quasi_energies,
    distances,
    energies,
    integrate,
    mathieu,
    mismatch,
    random_network,
)

import hhspectral as hh


def nearest(everything, near, count, w):
    return np.sort(distances(everything, [near], w)[:, 0])[:count]


@pytest.mark.parametrize(
    "row",
    REFERENCE["floquet"],
    ids=lambda row: f"{row['model']['nx']}-{row['model']['omega0']}-{row['model']['theta']}",
)
def test_reference(row, backend):
    lattice = hh.HofstadterLattice(**row["model"])
    modes, verdict = hh.floquet_modes(lattice, backend=backend), hh.stability(lattice, backend=backend)
    assert float(modes.growth_rate.max()) == pytest.approx(row["max_growth_rate"], abs=1e-7)
    assert float(verdict.growth_rate) == pytest.approx(row["max_growth_rate"], abs=1e-7)
    assert int((modes.growth_rate > 0).sum()) == int(verdict.growing_modes) == row["growing_modes"]
    assert bool(verdict.stable) == (row["growing_modes"] == 0)
    if "krein_positive" in row:
        assert [int((modes.krein == sign).sum()) for sign in (1, -1)] == [
            row["krein_positive"],
            row["krein_negative"],
        ]
    fastest = energies(modes)[np.argmax(modes.growth_rate.values)]
    found = hh.floquet_modes(lattice, near=fastest + 0.01, count=6, backend=backend)
    assert (found.method, found.backend) == ("shift-invert", backend)
    assert float(found.growth_rate.max()) == pytest.approx(row["max_growth_rate"], abs=1e-6)


@given(seed=st.integers(0, 10**6), lossy=st.booleans())
def test_the_map_and_shift_invert_agree_with_dop853(seed, lossy):
    network = random_network(seed, lossy=lossy)
    exact = dense_quasi_energies(network)
    assert mismatch(exact, energies(hh.floquet_modes(network)), network.w) < 1e-8
    found = hh.floquet_modes(network, near=0.3 + 0j, count=3, tol=1e-8)
    assert found.method == "shift-invert"
    assert distances(energies(found), [0.3], network.w)[:, 0] == pytest.approx(
        nearest(exact, 0.3, 3, network.w), abs=1e-7
    )


@pytest.mark.parametrize(
    ("lattice", "near", "count"),
    [
        (TORUS, 0.0, 14),
        (TORUS, 0.0, 50),
        (TORUS.replace(omega0=270), 12.0, 10),
        (TORUS.replace(omega0=279), 25.0, 12),
        (TORUS.replace(nx=10, ny=10, omega0=2012.5), 2013.0, 20),
        (hh.HofstadterLattice(nx=8, ny=8, gamma=0), 1.0, 20),
        (hh.HofstadterLattice(nx=6, ny=5, missing=[(2, 2)]), -2.0, 8),
    ],
    ids=["unstable", "all", "stable", "zone-edge", "degenerate", "both-signatures", "lossy"],
)
def test_shift_invert_finds_each_nearest_mode_once(lattice, near, count, backend):
    everything, found = (
        hh.floquet_modes(lattice),
        hh.floquet_modes(lattice, near=near, count=count, method="shift-invert", backend=backend),
    )
    target = near - 1j * lattice.gamma
    assert found.method == "shift-invert"
    assert mismatch(energies(found), energies(everything), 50) < 1e-6
    assert distances(energies(found), [target], 50)[:, 0] == pytest.approx(
        nearest(energies(everything), target, count, 50), abs=1e-6
    )
    same = distances(energies(found), energies(everything), 50) < 1e-5
    assert all(sign in everything.krein.values[row] for sign, row in zip(found.krein.values, same, strict=True))
    assert found["residual"].values.max() < 1e-5


def test_many_copies_of_one_eigenvalue_with_both_signatures(backend):
    """Six oscillators at 3.25 and four at 2.75: +0.25 is six times positive and four times negative."""
    stiffness = np.array([3.25] * 6 + [2.75] * 4 + list(np.linspace(3.05, 3.15, 20))) ** 2
    network = hh.Network(mass=1, stiffness=stiffness, w=1)
    for modes in (
        hh.floquet_modes(network, near=0.25, count=10, backend=backend),
        hh.floquet_modes(network, between=(0.2, 0.3)),
    ):
        assert modes.quasi_energy.values == pytest.approx(np.full(10, 0.25), abs=1e-7)
        assert sorted(modes.krein.values) == [-1] * 4 + [1] * 6
        assert np.linalg.matrix_rank(np.hstack([modes.u, modes.v]), 1e-3) == 10


@pytest.mark.parametrize("options", [{}, {"near": 1.0, "count": 4, "tol": 1e-9}])
@pytest.mark.parametrize("model", [SMALL.network(), random_network(5)], ids=["lattice", "general"])
def test_shapes_return_after_a_period_times_their_multiplier(model, options):
    modes, root = hh.floquet_modes(model, **options), np.sqrt(model.impedance(np.arange(model.size)))
    start = np.hstack([(modes.u + modes.v).values / root, -1j * (modes.u - modes.v).values * root]).T
    moved = integrate(model, start.real, model.period) + 1j * integrate(model, start.imag, model.period)
    assert abs(moved - start * modes.multiplier.values).max() < 1e-7
    assert (abs(modes.u) ** 2 + abs(modes.v) ** 2).sum("site").values == pytest.approx(1)


@pytest.mark.parametrize(
    ("lattice", "low", "high"),
    [(hh.HofstadterLattice(nx=7, ny=7), -1.5, 2.5), (TORUS, -3, 1.5), (TORUS.replace(omega0=279), 22, 27.5)],
)
def test_all_modes_in_an_interval(lattice, low, high, backend):
    everything = energies(hh.floquet_modes(lattice))
    expected = everything[(everything.real - low) % 50 < high - low]
    for method in ("shift-invert", "map"):
        found = hh.floquet_modes(lattice, between=(low, high), method=method, backend=backend)
        assert (found.method, found.sizes["mode"]) == (method, len(expected))
        assert mismatch(energies(found), expected, 50) < 1e-6


def test_ill_conditioned_growing_modes_of_an_open_lattice():
    lattice = hh.HofstadterLattice(nx=22, ny=20, theta="1/5", omega0=254, gamma=0)
    found = hh.floquet_modes(lattice, near=0.7 + 1.1j, count=3)
    assert mismatch(energies(found), energies(hh.floquet_modes(lattice)), 50) < 1e-6


def test_an_empty_interval():
    assert hh.floquet_modes(TORUS.replace(omega0=270), between=(22, 24), method="shift-invert").sizes["mode"] == 0


def test_the_probed_map_of_a_larger_lattice_agrees_with_shift_invert():
    lattice = hh.HofstadterLattice(nx=40, ny=8, theta="1/5", omega0=254, gamma=0)
    assert (
        mismatch(
            energies(hh.floquet_modes(lattice, near=0.5j, count=8, tol=1e-8)),
            energies(hh.floquet_modes(lattice)),
            50,
        )
        < 1e-7
    )


def oscillation(wave, rate):
    return lambda t: wave(rate * t)


def test_rotating_wave_quasi_energies_agree_with_qutip():
    lattice = SMALL.replace(gamma=0)
    x, y = lattice.positions()
    apart = abs(x - x[:, None]), abs(y - y[:, None])
    hopping = lattice.Omega_x * ((apart[0] == 1) & (apart[1] == 0)) + lattice.Omega_y * (
        (apart[0] == 0) & (apart[1] == 1)
    )
    phase = 2 * np.pi / 4 * (x + y + 2)
    terms = [qutip.Qobj(np.diag(20.0 * (x % 5)) - hopping)]
    for size, wave, rate in (
        (np.cos(phase), np.cos, 20),
        (-np.sin(phase), np.sin, 20),
        (4 * np.cos(phase), np.cos, 80),
        (4 * np.sin(phase), np.sin, 80),
    ):
        terms.append([qutip.Qobj(np.diag(lattice.V * size)), oscillation(wave, rate)])
    basis = qutip.FloquetBasis(
        qutip.QobjEvo(terms), 2 * np.pi / 20, options={"rtol": 1e-12, "atol": 1e-13, "nsteps": 10**6}
    )
    modes = hh.floquet_modes(lattice, rwa=True)
    assert mismatch(energies(modes)[modes.krein.values == 1], basis.e_quasi + 200, 20) < 1e-8
    assert int((modes.krein == 1).sum()) == 15


def test_a_gyroscopic_network_keeps_its_signatures():
    """Spun fast enough, a hilltop is stable, and one of its two modes has negative energy."""
    modes = hh.floquet_modes(hh.Network(mass=1, stiffness=[-1, -1], damping=[[0, 2.5], [-2.5, 0]], w=10))
    assert modes.quasi_energy.values == pytest.approx([-2, -0.5, 0.5, 2])
    assert modes.krein.values.tolist() == [-1, 1, -1, 1]


def test_period_doubling_sits_at_the_top_of_the_zone():
    modes = hh.floquet_modes(mathieu(1.0, 0.1))
    assert modes.quasi_energy.values.tolist() == pytest.approx([1, 1])
    assert modes.krein.values.tolist() == [0, 0]


def test_modes_that_decay_at_very_different_rates():
    modes = hh.floquet_modes(hh.Network(mass=1, stiffness=[100, 100], damping=[0.1, 19], w=1))
    assert np.sort(modes.growth_rate.values) == pytest.approx([-9.5, -9.5, -0.05, -0.05], abs=1e-12)


def test_a_dense_request_that_is_too_large():
    with pytest.raises(hh.TooLargeError, match=r"GB.*near="):
        hh.floquet_modes(hh.HofstadterLattice(nx=100_000, ny=100_000))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 3}, "count needs near"),
        ({"near": 0, "count": 31}, "only 30"),
        ({"near": np.nan}, "near"),
        ({"between": (2, 1)}, "between"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(hh.InputError, match=message):
        hh.floquet_modes(SMALL, **options)
