"""The iteration on weakly coupled sites: plain corrections, the shifted coarse operator and its polynomial."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import relative

import hhspectral as hh
from hhspectral.harmonic.preconditioners import two_level
from hhspectral.harmonic.solve.relaxation import _still_to_come
from hhspectral.kernels.diagonals import WIDE, by_diagonals, chebyshev_steps


def weakly_coupled(seed):
    """A line, a plane or a solid of 200 to 260 sites with w = 1, and a frequency in or near its band."""
    random = np.random.default_rng(seed)
    shape = [(230,), (17, 13), (15, 16), (7, 6, 5)][random.integers(4)]
    size, strength = int(np.prod(shape)), random.uniform(0.01, 0.12) / len(shape)
    bonds = sp.csr_array((1, 1))
    for length in shape:
        line = sp.diags_array([1.0, random.choice([1, 1, 1, 0.8])], offsets=[-1, 1], shape=(length, length))
        bonds = sp.csr_array(sp.kronsum(bonds, line))
    if random.random() < 0.3:  # no diagonals are left
        order = random.permutation(size)
        bonds = bonds[order][:, order]
    rate = random.choice([2.3, 6.2, 30.1]) + random.choice([0, 0.05]) * random.normal(size=size)
    loss = strength * 10 ** random.uniform(-1.7, 0) * (1 + random.choice([0, 0, 1]) * random.random(size))
    swing = random.uniform(0.05, 0.7) * np.exp(1j * random.uniform(0, 3) * np.arange(size))
    tones = {1: swing, int(random.integers(2, 6)): 0.3 * swing.conj()}
    frequency = rate.mean() + strength * len(shape) * random.uniform(-2.2, 2.2)
    if random.random() < 0.25:
        onsite = sp.diags_array(rate - 1j * loss)
        return hh.CoupledModes(hamiltonian=onsite - strength * bonds, w=1, modulation=tones), frequency
    mass = random.uniform(0.5, 2, size) ** random.integers(2)
    root = sp.diags_array(np.sqrt(mass * rate))
    stiffness = sp.diags_array(mass * rate**2) - 2 * strength * root @ bonds @ root
    modulation = {tone: mass * rate * each for tone, each in tones.items()}
    return hh.Network(mass=mass, stiffness=stiffness, damping=2 * loss * mass, w=1, modulation=modulation), frequency


def true_and_stated_error(seed, backend="scipy"):
    (model, frequency), random = weakly_coupled(seed), np.random.default_rng([seed, 1])
    drive = random.normal(size=model.size) if seed % 2 else np.eye(model.size)[seed % model.size]
    options = {"drive": drive, "frequency": frequency, "check_stability": False, "tol": 10.0 ** -random.integers(3, 10)}
    state = hh.steady_state(model, method="iterative", backend=backend, **options)
    low, high = state.harmonics
    exact = hh.steady_state(model, method="direct", harmonics=(low, high), **options)
    return relative(state.displacement, exact.displacement), state.error_estimate - state.truncation, state


@pytest.mark.parametrize("seed", range(10))
def test_the_iteration_states_its_error(seed, backend):
    true, stated, _ = true_and_stated_error(seed, backend)
    assert true < 1.5 * stated + 1e-13


def test_the_shift_of_the_coarse_operator_saves_iterations_at_low_loss(monkeypatch):
    lattice, options = hh.HofstadterLattice(gamma=0.02), {"detuning": -2.7, "check_stability": False}
    shifted = hh.steady_state(lattice, **options)
    monkeypatch.setattr(two_level, "SMALLEST", np.inf)
    plain = hh.steady_state(lattice, **options)
    assert relative(shifted.amplitude, plain.amplitude) < 1e-6
    assert shifted.iterations < 0.6 * plain.iterations


def test_the_usual_solve_keeps_five_vectors():
    lattice, options = hh.HofstadterLattice(nx=60, ny=60), {"detuning": -2.7, "check_stability": False}
    hh.steady_state(lattice.replace(nx=40), **options)
    tracemalloc.start()
    state = hh.steady_state(lattice, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6.5 * state.displacement.nbytes


@pytest.mark.parametrize("rate", [0.01, 0.1, 0.39])
@pytest.mark.parametrize("zigzag", [1, 3])
def test_the_corrections_to_come_are_not_underestimated(rate, zigzag):
    sizes = rate ** np.arange(200.0) * np.tile([1, zigzag], 100)
    assert all(sizes[n:].sum() <= _still_to_come(sizes[:n].tolist()) < np.inf for n in range(3, 12))


@pytest.mark.parametrize("sizes", [[1], [1, 0.9], [1, 0.5, 0.25], [1, 0.1, 0.01, 0.09], [1, np.nan], [1, 0.1, np.nan]])
def test_corrections_that_fall_slowly_prove_nothing(sizes):
    assert _still_to_come(sizes) == np.inf


@pytest.mark.parametrize(("shuffled", "width"), [(False, WIDE), (True, 1)])
def test_storage_by_diagonals(shuffled, width):
    random, size = np.random.default_rng(0), 203
    matrix = sp.csr_array(sp.diags_array([1, 2j, 3, 4 - 1j, 5], offsets=[-14, -1, 0, 1, 14], shape=(size, size)))
    matrix.data *= random.integers(1, 9, matrix.nnz)
    order = random.permutation(size) if shuffled else np.arange(size)
    matrix, x = matrix[order][:, order], random.normal(size=(2, size))
    stored = by_diagonals(matrix.indptr.astype(np.int64), matrix.indices, matrix.data, size)
    vectors = np.zeros((3, 2, size + 3 * WIDE))
    vectors[0, :, WIDE : WIDE + size] = x
    chebyshev_steps(*stored, 0.5j, vectors, np.array([[-1, -1]], complex), 0, 1, 0, len(stored.start) - 1)
    assert len(stored.lanes) == width
    assert [1, 1j] @ vectors[1, :, WIDE : WIDE + size] == pytest.approx((matrix + 0.5j * sp.eye(size)) @ ([1, 1j] @ x))
