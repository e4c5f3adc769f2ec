"""Searches beside flat bands, band edges and other places where very many modes are about equally near."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import distances, energies
from scipy.optimize import linear_sum_assignment
from separable import Grid, K, Separable, oscillators

import hhspectral as hh
from hhspectral.floquet.krylov.deflation import Deflation
from hhspectral.questions.modes.searches import OnSparseMap


def with_flat_band(width=0.0, extra_loss=0.0):
    """A chain of 250 pairs, whose first modes are bonded by only ``width``. The second ones lie far above them."""
    mean = np.diag([0, 0.3 - 1j * extra_loss]) - 0.01j * np.eye(2), np.diag([width, 0.03])
    return Separable(Grid(250, disorder=0.3), {(K, 0): mean, (K, 1): (np.diag([0.1, -0.2]), np.zeros((2, 2)))}, 1.0)


@pytest.fixture(params=["period map", pytest.param("harmonics", marks=pytest.mark.large)])
def operator(request, monkeypatch):
    if request.param == "harmonics":
        monkeypatch.setattr(OnSparseMap, "refusal", lambda *_: "the other operator is being tested")
    return request.param


@pytest.fixture
def most_known(monkeypatch):
    """Gives the most modes that any Krylov search has had to find."""
    counts, extend = [0], Deflation.extend

    def counting(self, *arguments, **options):
        extend(self, *arguments, **options)
        counts.append(len(self.values))

    monkeypatch.setattr(Deflation, "extend", counting)
    return lambda: max(counts)


def assert_nearest(found, lattice, near, count):
    exact = lattice.modes[0]
    table = distances(energies(found), exact, lattice.w)
    assert (table[linear_sum_assignment(table)] <= found.error.values + 2e-11 * lattice.w).all()
    expected = np.sort(distances(exact, [near], lattice.w)[:, 0])[:count]
    ours = distances(energies(found), [near], lattice.w)[:, 0]
    assert ours == pytest.approx(expected, abs=2 * found.error_estimate + 1e-9 * lattice.w)
    assert np.linalg.matrix_rank(np.hstack([found.u, found.v]), 1e-3) == count


@pytest.mark.parametrize(
    ("width", "extra_loss", "near"),
    [(0, 0, 1e-3), (0, 0, 0), (0, 0.02, -0.02), (0, 0.02, 0), (1e-13, 0, 0.01), (1e-5, 0, -0.01), (1e-7, 0, 2e-7)],
)
def test_a_flat_band_is_not_exhausted(width, extra_loss, near, operator, backend, most_known):
    lattice, near = with_flat_band(width, extra_loss), near - 0.01j
    found = hh.floquet_modes(lattice.model(), near=near, count=5, backend=backend)
    assert (found.method, found.operator) == ("shift-invert", operator)
    assert_nearest(found, lattice, near, 5)
    assert most_known() < 40


@pytest.mark.parametrize("operator", ["harmonics"], indirect=True)
def test_the_harmonics_stop_short_of_a_flat_band_too(operator, most_known):
    lattice, near = with_flat_band(), 1e-3 - 0.01j
    found = hh.floquet_modes(lattice.model(), near=near, count=3)
    assert found.operator == operator
    assert_nearest(found, lattice, near, 3)
    assert most_known() < 20


def test_modes_in_a_gap_come_before_the_crowds_on_both_sides(operator):
    """The bands' edges are almost equally far away, and one site has been tuned into the gap."""
    size, random = 500, np.random.default_rng(3)
    hops = sp.diags_array(np.where(np.arange(size - 1) % 2, 0.02, 0.05), offsets=1)
    own = sp.diags_array(1e-6 * random.normal(size=size) + 0.06 * (np.arange(size) == 200))
    model = hh.CoupledModes(hamiltonian=own + hops + hops.T, modulation={1: 0.1 * sp.eye_array(size)}, w=1)
    levels = np.linalg.eigvalsh((own + hops + hops.T).toarray())  # the modulation only turns the phase
    found = hh.floquet_modes(model, near=2e-5, count=7)
    assert found.operator == operator
    assert found.quasi_energy.values == pytest.approx(levels[np.argsort(abs(levels - 2e-5))[:7]], abs=1e-9)
    assert {-1, 1} == set(np.sign(found.quasi_energy.values[2:]))


def test_a_target_far_off_the_line_of_all_modes(operator):
    lattice = oscillators(Grid(200, disorder=0.3), carrier=9.2, bonds=0.01, depth=0.2, loss=0.01, w=300.0)
    near = (0.22 + 0.3j) * lattice.w
    found = hh.floquet_modes(lattice.model(), near=near, count=3)
    assert found.operator == operator
    assert_nearest(found, lattice, near, 3)


def test_an_interval_that_ends_beside_a_nearly_flat_band(operator, most_known):
    lattice = with_flat_band(1e-6)
    found = hh.floquet_modes(lattice.model(), between=(1e-3, 0.306))
    expected = np.sort(lattice.modes[0].real[abs(lattice.modes[0].real - 0.1535) < 0.1525])
    assert len(expected) > 0
    assert found.quasi_energy.values == pytest.approx(expected, abs=1e-8)
    assert most_known() < 60


@pytest.mark.parametrize(("width", "low"), [(0, -0.05), (0, 0.0), (0, -1e-8), (1e-10, -0.05)])
def test_an_interval_holds_all_of_a_flat_band(width, low):
    """Sixty modes, which are many more than one search asks for."""
    flat, other = 60, 420
    bonds = sp.block_diag([width * Grid(flat).bonds, 0.3 * sp.eye_array(other) + 0.03 * Grid(other).bonds])
    model = hh.CoupledModes(hamiltonian=bonds, modulation={1: 0.1 * sp.eye_array(flat + other)}, w=1)
    found = hh.floquet_modes(model, between=(low, 1e-8 - 1.3 * low))
    assert found.method == "shift-invert"
    assert np.linalg.matrix_rank(found.u.values, 1e-3) == found.sizes["mode"] == flat
    assert abs(found.u.values[:, flat:]).max() < 1e-6
