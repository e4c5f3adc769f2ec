"""The modes of static networks, against closed forms and dense eigenvalues."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import ROOT
from processes import python
from static_models import CANTILEVER, beam, check_modes, dense_energies, energies_of, lieb, membrane

import hhspectral as hh
from hhspectral.backends.scipy_backend import ScipyBackend

LEVELS, ALL_LEVELS, STATIC = "Hermitian shift-invert", "symmetric eigenproblem", "static shift-invert"


@pytest.fixture
def factorised(monkeypatch):
    matrices, factorise = [], ScipyBackend.factorise

    def counted(self, rows, prefix):
        matrices.append((rows.shape[0], rows.dtype))
        return factorise(self, rows, prefix)

    monkeypatch.setattr(ScipyBackend, "factorise", counted)
    return matrices


@given(
    free=st.booleans(),
    columns=st.sampled_from([30, 31]),
    damping=st.sampled_from([(0, 0), (0.3, 0), (0, 1e-3), (0.3, 0.1), (20, 0)]),
    near=st.sampled_from([0, 4.6, 40, 290, 5 - 3j]),
    count=st.integers(1, 12),
    unit=st.sampled_from([1, 1e9, 1e-6]),
)
def test_the_nearest_modes_of_a_membrane(free, columns, damping, near, count, unit):
    stiffness, mass, levels = membrane(30, columns, free)
    friction = damping[0] * mass + damping[1] * stiffness
    network = hh.Network(mass=mass / unit, damping=friction, stiffness=stiffness * unit)
    exact = unit * energies_of(levels, *damping)
    check_modes(network, exact, LEVELS, slack=1e-11 * max(unit, 1), near=near * unit, count=count, backend="scipy")


def test_one_real_factorisation_serves_a_target_that_is_a_double_mode(factorised):
    stiffness, mass, levels = membrane(30, 30)
    network = hh.Network(mass=mass, stiffness=stiffness, damping=0.1 * mass + 1e-4 * stiffness)
    exact = energies_of(levels, 0.1, 1e-4)
    found = check_modes(network, exact, LEVELS, near=exact[1], count=9, backend="scipy")
    assert factorised == [(900, float)]
    assert (found.krein == np.sign(found.quasi_energy)).all()


def test_an_interval_and_a_spectrum_that_w_folds(backend):
    stiffness, mass, levels = membrane(35, 36, free=True)
    network, exact = hh.Network(mass=mass, stiffness=stiffness), energies_of(levels)
    found = check_modes(network, exact, LEVELS, between=(0, 12), backend=backend)
    assert found.quasi_energy.values[:2].tolist() == found.krein.values[:2].tolist() == [0, 0]
    check_modes(network.replace(w=90), exact, LEVELS, near=2, count=7, backend=backend)


def test_an_unstable_structure():
    stiffness, mass, levels = membrane(30, 31)
    network = hh.Network(mass=mass, stiffness=stiffness - 60 * mass)
    check_modes(network, energies_of(levels - 60), LEVELS, near=1, count=8)


@pytest.mark.parametrize("asked", [{"near": 0, "count": 6}, {"near": 1e-8, "count": 4}, {"near": 0.1, "count": 25}])
def test_a_flat_band_is_not_exhausted(asked, monkeypatch):
    loads, factorise = [], ScipyBackend.factorise

    def counted(self, rows, prefix):
        solve = factorise(self, rows, prefix)
        return lambda b: (loads.append(b.shape[1]), solve(b))[1]

    monkeypatch.setattr(ScipyBackend, "factorise", counted)
    hamiltonian = lieb(20)
    levels = la.svdvals(hamiltonian[::3].toarray())
    exact = np.concatenate([levels, -levels, 0 * levels]) - 0.1j
    model = hh.CoupledModes(hamiltonian=hamiltonian - 0.1j * sp.eye_array(1200))
    check_modes(model, exact, LEVELS, backend="scipy", **asked)
    assert sum(loads) < 400


def test_a_search_from_below_the_band_gives_way_to_all_modes(factorised):
    bonds = lieb(10)
    stiffness = sp.diags_array(9 + bonds.sum(axis=1)) - bonds
    network = hh.Network(mass=1, stiffness=stiffness, damping=0.3 * (sp.triu(bonds) - sp.tril(bonds)))
    found = hh.floquet_modes(network, near=0.01, count=8, backend="scipy")
    assert "as much work as all modes" in found.methods_tried
    assert len(factorised) <= 2
    energies, target = (found.quasi_energy + 1j * found.growth_rate).values, complex(*found.near)
    assert np.sort(abs(energies - target)) == pytest.approx(np.sort(abs(dense_energies(network) - target))[:8])


def test_no_copy_of_a_level_is_lost():
    chain = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(11, 11))
    own = la.eigvalsh(chain.toarray())
    network = hh.Network(mass=1, stiffness=sp.kronsum(sp.kronsum(chain, chain), chain))
    check_modes(network, energies_of((own[:, None, None] + own[:, None] + own).ravel()), LEVELS, near=1.5, count=30)


def test_dirichlet_rows_and_lumped_rotations():
    stiffness, mass, levels = membrane(29, 29)
    held = hh.Network(
        mass=sp.block_diag([mass, 0 * sp.eye_array(99)]), stiffness=sp.block_diag([stiffness, np.eye(99)])
    )
    found = check_modes(held, energies_of(levels), LEVELS, near=4, count=3)
    assert found.natural_frequency.values == pytest.approx(found.quasi_energy.values)
    stiffness, mass = (each[2:, 2:] for each in beam(400, lumped=True))
    exact = np.append(CANTILEVER, -CANTILEVER)
    check_modes(hh.Network(mass=mass, stiffness=stiffness), exact, LEVELS, slack=1e-4, near=20, count=3)


@pytest.mark.parametrize("softening", [0, 1.5])
def test_massless_motions_that_span_several_sites(softening):
    random = np.random.default_rng(4)
    differences = sp.csr_array(sp.eye_array(220) - sp.eye_array(220, k=1))
    joined = differences[:-1][random.random(219) < 0.7]
    mass, stiffness = joined.T @ joined, differences.T @ differences + sp.diags_array(random.uniform(1, 2, 220))
    softness = la.eigvalsh(mass.toarray(), stiffness.toarray())
    exact = energies_of(1 / softness[softness > 1e-10] - softening)
    network = hh.Network(mass=mass, stiffness=stiffness - softening * mass)
    for asked in ({"between": (0.1, 0.9)}, {"near": 1.0, "count": 7}, {"near": 300, "count": 2}):
        check_modes(network, exact, LEVELS, **asked)
    assert hh.floquet_modes(network, between=(-0.01, 0.01)).sizes["mode"] == np.sum(abs(exact.real) < 0.01)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="it takes more digits than a double has")
def test_the_slow_modes_of_a_fine_beam_keep_their_digits():
    stiffness, mass = beam(1000)
    supports = sp.diags_array(1e36 * (np.arange(2002) < 2))
    network = hh.Network(mass=mass, stiffness=stiffness + supports)
    found = hh.floquet_modes(network, near=30, count=3)
    assert np.sort(found.quasi_energy) == pytest.approx(CANTILEVER, rel=2e-8)
    dashpot = sp.diags_array(1e-4 * (np.arange(2002) == 2000))
    found = hh.floquet_modes(network.replace(damping=dashpot), near=30, count=3)
    assert found.methods_tried == f"modes: {STATIC} answered"
    assert np.sort(found.quasi_energy) == pytest.approx(CANTILEVER, rel=1e-7)
    assert found.growth_rate.values == pytest.approx(-2e-4, abs=1e-7)  # each mode's tip moves by twice its mean


@pytest.mark.parametrize("support", [0.0, 1e36])
def test_all_modes_of_a_beam(support):
    stiffness, mass = beam(150)
    network = hh.Network(mass=mass, stiffness=stiffness + sp.diags_array(support * (np.arange(302) < 2)))
    found = hh.floquet_modes(network)
    assert found.methods_tried == f"modes: {ALL_LEVELS} answered"
    lowest = np.sort(abs(found.quasi_energy.values))[:6:2]
    assert lowest == pytest.approx(CANTILEVER if support else [0, 0, 4.730040744862704**2], rel=1e-8, abs=0)


def test_all_modes_with_rayleigh_damping_or_massless_sites():
    stiffness, mass, levels = membrane(9, 10, free=True)
    damped = hh.Network(mass=mass, stiffness=stiffness, damping=0.5 * mass + 0.05 * stiffness)
    check_modes(damped, energies_of(levels, 0.5, 0.05), ALL_LEVELS)
    # Two springs in a row are half as stiff as one.
    springs = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(61, 61))
    chain = hh.Network(mass=np.arange(61) % 2, stiffness=springs)
    check_modes(chain, energies_of(1 - np.cos(np.pi * np.arange(1, 31) / 31)), ALL_LEVELS)


@pytest.fixture(scope="module")
def dashpots():
    """A free membrane with dashpots to the ground; and with one between two sites, which leaves it free to drift."""
    stiffness, mass, _ = membrane(15, 16, free=True)
    ends = sp.csr_array(([1.0, -1], ([0, 0], [3, 90])), shape=(1, 240))
    frictions = [sp.diags_array(0.04 * (np.arange(240) < 40)), 0.05 * ends.T @ ends]
    networks = [hh.Network(mass=mass, stiffness=stiffness, damping=each) for each in frictions]
    return [(each, np.where(abs(exact := dense_energies(each)) < 1e-4, 0, exact)) for each in networks]


@pytest.mark.parametrize("which", [0, 1])
def test_uneven_damping(dashpots, which, factorised):
    network, exact = dashpots[which]
    options = {"method": "shift-invert", "backend": "scipy"}
    check_modes(network, exact, STATIC, near=exact[np.argmin(abs(exact - 7))], count=5, **options)
    assert factorised == [(240, complex)]
    check_modes(network, exact, STATIC, near=0, count=6, **options)
    check_modes(network.replace(w=70), exact, STATIC, near=4, count=5, **options)
    check_modes(network, exact, STATIC, between=(2, 8), **options)


def test_gyroscopes(backend):
    springs = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(400, 400))
    spin = sp.kron(sp.eye_array(400), np.array([[0, 0.3], [-0.3, 0]]))
    network = hh.Network(mass=1, stiffness=sp.kron(springs, np.eye(2)), damping=spin)
    roots = np.sqrt(2 - 2 * np.cos(np.pi * np.arange(1, 401) / 401) + 0.15**2)
    exact = np.concatenate([roots + 0.15, roots - 0.15, 0.15 - roots, -0.15 - roots]) + 0j
    found = check_modes(network, exact, STATIC, near=0.5, count=6, backend=backend)
    assert not found.growth_rate.any()
    assert (found.krein == 1).all()


def test_a_flat_band_among_lossy_modes():
    model = hh.CoupledModes(hamiltonian=lieb(8) - 0.05j * sp.diags_array(1.0 * (np.arange(192) % 3 == 0)))
    for asked in ({"near": 0.01, "count": 20}, {"near": 0.25, "count": 6}, {"between": (-0.3, 0.3)}):
        check_modes(model, dense_energies(model), STATIC, method="shift-invert", **asked)


@pytest.mark.petsc
def test_ranks_share_a_static_search():
    assert "all ranks agree" in python(ROOT / "tests" / "backends" / "static_checks.py", ranks=2).stdout
