"""Bands whose wave vectors are stepped, solved and searched many at a time."""

import numpy as np
import pytest
from oracles import dense_quasi_energies, distances

import hhspectral as hh
from hhspectral.floquet.bloch import blocks
from hhspectral.floquet.bloch.dense_bloch import DenseBloch
from hhspectral.floquet.bloch.series import FourierSum
from hhspectral.floquet.dense.half_modes import definite_modes
from hhspectral.questions.bloch import BlochJob, bloch_problem
from hhspectral.topology.maximum import climb, together


def random_chain(seed, size, *, w, gyroscopic=0.0, depth=1.0, **changes):
    random, link = np.random.default_rng(seed), np.eye(size, k=1 - size)
    springs = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    phases = depth * np.exp(2j * np.pi * random.random((2, size)))
    parts = {
        "mass": {0: np.diag(random.uniform(1, 1.5, size)) - 0.05 * springs, 1: 0.05 * link},
        "stiffness": {0: 0.3 * springs + np.diag(random.uniform(1, 2, size)), 1: -0.3 * link},
        "damping": {1: gyroscopic * link, -1: -gyroscopic * link.T},
        "modulation": {1: 0.1 * phases[0]},
        "mass_modulation": {2: 0.05 * phases[1]},
    }
    return hh.PeriodicNetwork(w=w, **parts | changes)


@pytest.mark.parametrize(
    "cell",
    [
        random_chain(0, 2, w=1.7, gyroscopic=0.1),
        random_chain(1, 4, w=2.4, damping=[0.01, 0.3, 0, 0.1], damping_modulation={1: [0.02, 0, 0.01j, 0]}),
        random_chain(2, 14, w=7.0, gyroscopic=0.05, mass_modulation=None),
    ],
    ids=["gyroscopic", "lossy", "definite"],
)
def test_bands_are_the_modes_of_a_ring_integrated_in_time(cell):
    bands = hh.bloch_bands(cell, grid=3, check_stability=False)
    found = (bands.quasi_energy + 1j * bands.growth_rate).values.ravel()
    exact = dense_quasi_energies(cell.finite(3, periodic=True))
    assert bands.method == "maps on a grid" and distances(found, exact, cell.w).min(axis=1).max() < 1e-8


@pytest.mark.parametrize("w", [1.7, 7.0])
def test_modes_at_opposite_wave_vectors_and_levels_alone_are_those_of_each_by_itself(w):
    problem = bloch_problem(BlochJob.of(random_chain(3, 14, w=w, gyroscopic=0.1, mass_modulation=None), 1e-6))
    k = np.array([[0.4], [1.0], [-0.4], [2 * np.pi - 1.0], [np.pi], [0.4]])
    both = problem.modes(k)
    assert problem.levels(k) == pytest.approx(both.levels, abs=1e-10)
    for n in (2, 3):
        alone = problem.modes(k[n, None])
        assert both.levels[n] == pytest.approx(alone.levels[0], abs=1e-10)
        assert abs((both.shapes[n].conj() * alone.shapes[0]).sum(axis=0)) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(("angles", "is_definite"), [([0.4, 2.9], True), ([-0.4, -1.0], True), ([0.4, -1.0], False)])
def test_a_hermitian_problem_gives_the_modes_only_if_the_signatures_keep_apart(angles, is_definite):
    cosine, sine, shear = np.diag(np.cos(angles)), np.diag(np.sin(angles)), np.eye(4) + 0j
    shear[2:, :2] = [[0.3, 0.2j], [-0.2j, -1]]
    matrix = 0.9 * shear @ np.block([[cosine, sine], [-sine, cosine]]) @ np.linalg.inv(shear)
    found = definite_modes(matrix, 1e-12, 0.9)
    assert bool(found) == is_definite
    if found:
        assert matrix @ found[1] == pytest.approx(found[1] * found[0], abs=1e-12)
        values, signatures = definite_modes(matrix, 1e-12, 0.9, with_vectors=False)
        assert np.sort(-np.angle(values[signatures > 0])) == pytest.approx(np.sort(angles))


def test_the_series_holds_between_the_points_of_its_grid_and_takes_few_grids(monkeypatch):
    """One band with hops that swing has the exact map exp(−i T mean H(k))."""
    grids, transformed = [], blocks._transformed
    monkeypatch.setattr(blocks, "_transformed", lambda maps, half: grids.append(half) or transformed(maps, half))
    cell = hh.CoupledModes(hamiltonian={(0, 0): 50.0, (1, 0): 1.0, (0, 2): 0.2j}, modulation={3: {(1, 1): 0.5}}, w=2)
    found, k = blocks.blocks_on_a_grid(cell, 1e-12), np.random.default_rng(0).uniform(0, 7, (50, 2))
    exact = np.exp(-1j * np.pi * (50 + 2 * np.cos(k[:, 0]) - 0.4 * np.sin(2 * k[:, 1])))
    sums = FourierSum(blocks.offsets_within(found.half), found.values)(k)[:, 0, 0]
    assert abs(sums - exact).max() < found.error < 1e-10 and len(grids) <= 3


def test_climbs_together_find_smooth_tops_cones_and_ridges_and_share_their_points():
    asked = []

    def heights(k):
        asked.append(k)
        x, y = (np.sin(k - [0.3, 0.2]) * [1, 2]).T
        return np.column_stack([-(x**2) - y**2 - x**3, -np.hypot(x, y), -abs(x + y) - (x - y) ** 2, 1 - x**2 - y**2])

    found = together(heights, [(n, climb(np.zeros(2), np.full(2, 0.5), 1e-8)) for n in range(4)])
    assert [each.value for each in found] == pytest.approx([0, 0, 0, 1], abs=1e-7)
    assert len(asked[0]) == 9 and len(asked) < 260


@pytest.mark.parametrize("degree", [1, 2])
def test_a_pump_in_bulk_is_that_of_one_wave_vector_at_a_time(degree):
    modes = hh.CoupledModes(
        hamiltonian={0: [[9, 1], [1, 9]], 1: [[0, 0], [1, 0]]}, modulation={1: [[0.25j, 0.25], [0.25, -0.25j]]}, w=0.01
    )
    cell = modes if degree == 1 else random_chain(4, 2, w=0.01, gyroscopic=0.1)
    problem, k = bloch_problem(BlochJob.of(cell, 1e-6, is_frozen=True)), np.array([[0.3, 1.0], [2.0, 5.0]])
    (levels, _, _, shapes, *_), (own_levels, _, _, own, *_) = problem._solve(k), DenseBloch._solve(problem, k)
    assert levels == pytest.approx(own_levels, abs=1e-11)
    assert abs((shapes.conj() * own).sum(axis=1)) == pytest.approx(np.linalg.norm(own, axis=1))
    assert problem._maps(k) == pytest.approx(DenseBloch._maps(problem, k), abs=1e-8)


def test_lopsided_units_change_neither_the_levels_nor_the_main_frequencies():
    def chain(unit):
        stiffness = {
            0: [[9, 0.5 * unit], [0.5 / unit, 16]],
            1: [[0, 0], [0.4 / unit, 0]],
            -1: [[0, 0.4 * unit], [0, 0]],
        }
        return hh.PeriodicNetwork(mass=1, stiffness=stiffness, modulation={1: 0.05}, w=0.83)

    even, lopsided = (hh.bloch_modes(chain(unit), points=5) for unit in (1, 1e6))
    assert lopsided.quasi_energy.values == pytest.approx(even.quasi_energy.values, abs=1e-9)
    assert lopsided.main_frequency.values == pytest.approx(even.main_frequency.values, abs=1e-9)
