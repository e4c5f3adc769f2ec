"""Shift-invert on the sparse map: coupled modes, coarse maps, and a sign of frequency that is left out."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import ROOT, distances, energies, mismatch
from processes import python
from separable import Grid, K, Separable, oscillators, resonators

import hhspectral as hh
from hhspectral.floquet.krylov import map_levels
from hhspectral.floquet.krylov.map_pencil import MapRows
from hhspectral.floquet.krylov.map_signs import Exclusion, U, V
from hhspectral.models.views.subdomain import Subdomain
from hhspectral.stepping.maps.sparse_map import SpreadMatrix, sparse_map
from hhspectral.stepping.periods.envelope_stepper import EnvelopeStepper, envelope_stepper

FAR_APART = oscillators(Grid(160, disorder=0.3), carrier=9.25, bonds=0.01, depth=0.3, loss=0.01)


@pytest.fixture
def factorised(monkeypatch):
    """The tolerance of each map that is factorised, and the signs of frequency that it has."""
    calls, factorise = [], MapRows.factorise

    def recording(self, shift, signs, backend):
        calls.append((self.tol, signs))
        return factorise(self, shift, signs, backend)

    monkeypatch.setattr(MapRows, "factorise", recording)
    return calls


def search(lattice, near, count, **options):
    """Checks the nearest modes against the exact ones."""
    found, exact = hh.floquet_modes(lattice.model(), near=near, count=count, **options), lattice.modes[0]
    assert (found.method, found.operator) == ("shift-invert", "period map")
    expected = exact[np.argsort(distances(exact, [near], lattice.w)[:, 0])[:count]]
    assert mismatch(energies(found), expected, lattice.w) < found.error_estimate + 1e-10 * lattice.w < 1e-7 * lattice.w
    return found


@pytest.mark.parametrize("seed", range(4))
def test_coupled_modes_with_any_modulation(seed, backend):
    """Of the sites and the bonds, at two tones, with even loss or not, and in any unit of time."""
    random = np.random.default_rng(seed)
    w, parts = 10 ** random.uniform(-6, 9), random.normal(size=(6, 2, 2, 2)) @ [1, 1j]
    own, bonded = (each + each.conj().T for each in parts[:2])
    loss = np.diag([0.01, 0.01 + 0.02 * (seed % 2)])
    terms = {
        (K, 0): (0.1 * own - 1j * loss + 1.5 * np.eye(2), 0.02 * bonded),
        (K, 1): (0.1 * parts[2], 0.01 * parts[3]),
    }
    terms[K, 2] = 0.05 * parts[4], 0.005 * parts[5]
    grid = Grid(*[(230,), (15, 16)][seed // 2], disorder=0.3, seed=seed)
    lattice = Separable(grid, {term: w * np.array(pair) for term, pair in terms.items()}, w)
    found = search(lattice, random.choice(lattice.modes[0]) + 1e-5 * w, 5, backend=backend)
    start = found.u.values[0]
    moved = lattice.run(start, 0 * start, 0.0, [0, 2 * np.pi / w])[-1]
    assert np.linalg.norm(moved - found.multiplier.values[0] * start) < 1e-7
    assert not found.v.values.any()


def test_coupled_modes_with_one_sided_bonds_and_a_modulated_loss():
    size, forward = 460, sp.eye_array(460, k=1)
    levels = 2 * np.sqrt(0.05 * 0.04) * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    tones = {1: 0.1 * sp.eye_array(size), -1: 0.02j * sp.eye_array(size)}  # these multiply every mode alike
    model = hh.CoupledModes(hamiltonian=0.05 * forward + 0.04 * forward.T, modulation=tones, w=1)
    found = hh.floquet_modes(model, near=0.03 + 0j, count=4)
    assert found.operator == "period map"
    assert energies(found) == pytest.approx(levels[np.argsort(abs(levels - 0.03))[:4]], abs=1e-9)


@pytest.mark.parametrize(("near", "sign"), [(0.27, U), (-0.27, V)])
def test_a_far_sign_of_frequency_gets_no_factors(near, sign, factorised):
    search(FAR_APART, near - 0.01j, 4)
    assert [signs for _, signs in factorised] == [(sign,)]


def test_a_far_sign_joins_once_the_search_reaches_it(factorised):
    """The nearest mode is that of one detuned site. The next ones belong to the band of the other sign."""
    size, hops = 160, sp.eye_array(160, k=1) + sp.eye_array(160, k=-1)
    stiffness = sp.diags_array(np.where(np.arange(size) == 50, 8.8, 9.3) ** 2) - 0.2 * hops
    network = hh.Network(mass=1, stiffness=stiffness, modulation={1: 0.5}, w=1)
    found, exact = hh.floquet_modes(network, near=-0.2, count=4), energies(hh.floquet_modes(network))
    assert [signs for _, signs in factorised][:2] == [(U,), (U, V)]
    assert found.krein.values.tolist() == [1, -1, -1, -1]
    assert energies(found) == pytest.approx(exact[np.argsort(abs(exact + 0.2))[:4]], abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_no_eigenvalue_is_within_the_clear_radius(seed):
    """Not even a lone one, of a matrix that is far from normal."""
    random, size = np.random.default_rng(seed), 300
    values = np.exp(1j * np.append(random.uniform(-0.4, 0.4, size - 1), 1.5))
    matrix = sp.csr_array(sp.diags_array([values, np.full(size - 1, 0.1 * seed)], offsets=[0, 1]))
    subdomain = Subdomain(hh.CoupledModes(hamiltonian=matrix))
    exclusion = Exclusion(SpreadMatrix(subdomain, matrix), subdomain)
    for point in np.exp(1j * np.linspace(-3, 3, 25)):
        assert exclusion.clear_radius(point, U) <= abs(values - point).min()
        assert exclusion.clear_radius(point, V) <= abs(values.conj() - point).min()
    assert exclusion.clear_radius(-1 + 0j, U) > 0.3


COARSE = {
    "split": oscillators(Grid(15, 16, disorder=0.3), carrier=9, bonds=0.03, depth=0.3, loss=0.01),
    "not split": oscillators(Grid(15, 16, disorder=0.3), carrier=1.3, bonds=0.03, depth=0.2, loss=0.01),
    "uneven loss": resonators(
        Grid(6, 6, 7, disorder=0.3), carrier=3, bonds=0.02, depth=0.3, loss=0.01, imbalance=0.005
    ),
}


@pytest.mark.parametrize("name", COARSE)
def test_a_coarse_map_finds_the_modes_as_accurately(name, backend, factorised, monkeypatch):
    monkeypatch.setattr(map_levels, "COARSE_MAP_WORK", 0)
    search(COARSE[name], COARSE[name].modes[0][100] + 1e-4, 6, backend=backend)
    assert [tol for tol, _ in factorised] == [1e-5]


def test_a_coarse_map_hands_over_where_the_levels_are_too_dense(factorised, monkeypatch):
    monkeypatch.setattr(map_levels, "COARSE_MAP_WORK", 0)
    mean, swing = (np.diag([0, 0.3]), np.diag([3e-6, 0.03])), (np.diag([0.1, -0.2]), np.zeros((2, 2)))
    search(Separable(Grid(15, 16, disorder=0.3), {(K, 0): mean, (K, 1): swing}, 1.0), 1e-5 + 0j, 4)
    assert [tol for tol, _ in factorised] == [1e-5, 1e-7]


@pytest.mark.large
@pytest.mark.petsc
def test_on_three_ranks():
    assert "the ranks agree" in python(ROOT / "tests" / "floquet" / "search_on_ranks.py", ranks=3).stdout


def test_the_map_of_strongly_scattering_modes_is_as_accurate_as_asked():
    model = resonators(Grid(8, 9, disorder=0.3), carrier=0, bonds=0.5, depth=0.3, loss=0.01).model()
    assert sparse_map(envelope_stepper(model, Subdomain(model), 1e-7, np.inf), np.inf).error < 1e-7


@pytest.mark.parametrize(("w", "operator"), [(1e2, "period map"), (1e7, "harmonics")])
def test_a_fast_modulation_needs_no_iteration(w, operator):
    """It commutes with the bonds, and so moves no quasi-energy."""
    grid = Grid(22, 23, disorder=0.3)
    model = hh.CoupledModes(hamiltonian=grid.bonds, modulation={1: 0.3 * grid.bonds}, w=w)
    found = hh.floquet_modes(model, near=3.1, count=3)
    assert (found.operator, found.inner_method) == (operator, "direct")
    assert "gave up" not in found.methods_tried
    assert found.quasi_energy.values == pytest.approx(grid.values[np.argsort(abs(grid.values - 3.1))[:3]], abs=1e-7)


BOTH_SIGNS = oscillators(Grid(13, 14, disorder=0.3), carrier=8.965, bonds=0.01, depth=0.3, loss=0.01)


@pytest.mark.parametrize(("near", "factors"), [(-0.2, 1), (-0.001, 2), (0.003, 2), (0.048, 1)])
def test_large_factors_are_made_for_one_sign_at_a_time(near, factors, factorised, monkeypatch):
    """In the bands of both signs, and beyond those of either."""
    monkeypatch.setattr(map_levels, "_LARGE_FACTORS", 0)
    monkeypatch.setattr(map_levels, "COARSE_MAP_WORK", 0)
    search(BOTH_SIGNS, near - 0.01j, 6)
    assert {len(signs) for _, signs in factorised} == {1}
    assert len({signs for _, signs in factorised}) == factors


def test_an_interval_is_whole_with_the_signs_in_turn(monkeypatch):
    monkeypatch.setattr(map_levels, "_LARGE_FACTORS", 0)
    found, exact = (
        hh.floquet_modes(BOTH_SIGNS.model(), between=(-0.002, 0.003), method="shift-invert"),
        BOTH_SIGNS.modes[0],
    )
    folded = (exact.real + 0.5) % 1 - 0.5
    assert mismatch(energies(found), exact[(folded > -0.002) & (folded < 0.003)], 1) < 1e-9
    assert found.sizes["mode"] == ((folded > -0.002) & (folded < 0.003)).sum()
    assert set(found.krein.values) == {1, -1}


def test_a_higher_degree_clears_a_point_just_beyond_the_band():
    values = np.exp(1j * np.linspace(0.2, 1, 3000))
    matrix, point = sp.diags_array(values, format="csr"), np.exp(0.19j)
    subdomain = Subdomain(hh.CoupledModes(hamiltonian=matrix))
    exclusion = Exclusion(SpreadMatrix(subdomain, matrix), subdomain)
    assert exclusion.clear_radius(point, U) == 0
    exclusion.sharpen(point, 0.002, (U,))
    assert 0.002 < exclusion.clear_radius(point, U) < 0.01


def test_each_mode_is_integrated_only_once(monkeypatch):
    """Although a coarse map takes several Newton steps. One more state for each sign measures the error."""
    states, apply = [], EnvelopeStepper.apply
    monkeypatch.setattr(map_levels, "COARSE_MAP_WORK", 0)
    monkeypatch.setattr(
        EnvelopeStepper, "apply", lambda self, z: (states.append(len(z) * (z.ndim > 2)), apply(self, z))[1]
    )
    lattice = hh.HofstadterLattice(nx=30, ny=30)
    found = hh.floquet_modes(lattice, near=lattice.omega_bar() + 0.6, count=8)
    assert 8 < sum(states) <= 8 + 2
    assert found.error_estimate < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_map_whose_error_nears_the_level_spacing_loses_no_mode(seed, factorised, monkeypatch):
    """As on a lattice of a hundred times the size."""
    monkeypatch.setattr(map_levels, "COARSE_MAP_WORK", 0)
    monkeypatch.setattr(map_levels, "_COARSEST_TOL", 1)
    lattice = oscillators(Grid(24, 25, disorder=0.1 * seed), carrier=8.965, bonds=0.01, depth=0.3, loss=0.01)
    search(lattice, np.random.default_rng(seed).uniform(-0.02, 0.02) - 0.01j, 10)
    assert [tol > 1e-5 for tol, _ in factorised] == [True]
