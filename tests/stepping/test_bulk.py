"""The stepper of many small equations, against SciPy's integrator and closed forms."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from hhspectral.stepping.base.batch import Batch
from hhspectral.stepping.taylor.bulk import histories, period_maps


def random_terms(seed, count, size, degree, is_real, tones):
    random = np.random.default_rng(seed)

    def matrices(scale, is_real):
        return scale * (random.normal(size=(count, size, size, 2)) @ [1, 0 if is_real else 1j]) / size

    terms = {(0, 0): np.eye(size) * random.uniform(1, 9, (count, 1, 1)) + matrices(0.5, is_real)}
    if degree == 2:
        terms |= {(1, 0): matrices(0.2, is_real), (2, 0): np.eye(size) + matrices(0.1, is_real)}
    for order, tone in tones:
        for sign in (1,) if is_real else (1, -1):
            terms[order, sign * tone] = matrices([0.4, 0.1, 0.06][order] / tone, False)
    return terms, random.uniform(1.5, 6, count)


def integrated(terms, w, degree, is_real, model, times):
    def at(order, time):
        parts = [
            each[model] * np.exp(-1j * tone * w[model] * time) * (1 + (is_real and tone > 0))
            for (own, tone), each in terms.items()
            if own == order
        ]
        return sum(parts).real if is_real else sum(parts)

    def rate(time, flat):
        state = flat.reshape(rows, rows)
        if degree == 1:
            return (-1j * at(0, time) @ state).ravel()
        velocity = np.linalg.solve(at(2, time), state[size:])
        return np.vstack([velocity, -at(0, time) @ state[:size] - at(1, time) @ velocity]).ravel()

    size = terms[0, 0].shape[1]
    rows = degree * size
    start = np.eye(rows, dtype=complex).ravel()
    maps = solve_ivp(rate, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-13).y.T.reshape(-1, rows, rows)
    change = np.eye(rows, dtype=complex)
    if degree == 2:
        change[size:, :size] = (terms[1, 0][model] - terms[1, 0][model].conj().T) / 4
    return change @ maps @ np.linalg.inv(change)


@pytest.mark.parametrize(
    ("size", "degree", "is_real", "tones"),
    [
        (1, 2, True, [(0, 1)]),
        (2, 2, True, [(0, 1), (0, 7), (1, 2)]),
        (3, 2, True, [(0, 3), (1, 1), (2, 1)]),
        (2, 2, False, [(2, 2)]),
        (5, 1, False, [(0, 1), (0, 2), (0, 12)]),
        (3, 2, False, []),
    ],
    ids=str,
)
@pytest.mark.parametrize("accuracy", [1e-6, 1e-13])
def test_maps_are_within_their_errors_and_those_near_the_accuracy(size, degree, is_real, tones, accuracy):
    terms, w = random_terms(size, 11, size, degree, is_real, tones)
    found = period_maps(Batch.of(terms, w, degree, is_real=is_real), accuracy)
    assert (found.errors < 30 * accuracy * abs(found.matrices).max(axis=(1, 2))).all()
    assert np.exp(found.log_determinants) == pytest.approx(np.linalg.det(found.matrices), rel=100 * accuracy)
    (exact,) = integrated(terms, w, degree, is_real, 9, [2 * np.pi / w[9]])
    assert abs(found.matrices[9] - exact).max() < found.errors[9] + 2e-12 * abs(exact).max()


def test_a_map_does_not_depend_on_the_others_in_its_batch():
    batch = Batch.of(*random_terms(0, 20, 2, 2, True, [(0, 1), (1, 3)]), 2, is_real=True)
    assert np.array_equal(period_maps(batch, 1e-9).matrices[13:16], period_maps(batch[13:16], 1e-9).matrices)


def test_the_history_passes_through_every_instant():
    terms, w = random_terms(1, 3, 2, 2, False, [(0, 1), (2, 1)])
    exact = integrated(terms, w, 2, False, 1, 2 * np.pi / w[1] * np.arange(5) / 5)
    assert abs(histories(Batch.of(terms, w, 2, is_real=False), 1e-10, 5)[1] - exact).max() < 1e-9


@pytest.mark.parametrize("scale", [1, 3000])
def test_steps_and_kicks_at_each_models_own_phases_are_exponentials(scale):
    random, starts = np.random.default_rng(2), np.array([[0, 1.0], [0, 4.0]])
    levels, kicks = (each + each.swapaxes(2, 3) for each in random.normal(size=(2, 2, 2, 3, 3)))
    smooth = Batch.of({(0, 0): np.zeros((2, 3, 3))}, np.array([2.0, 3.0]), 1, is_real=False)
    found = period_maps(dataclasses.replace(smooth, starts=starts, stepped={0: scale * levels}, kicks=kicks), 1e-12)
    for model, w in enumerate(smooth.w):
        exact = np.eye(3)
        for piece, length in enumerate(np.diff(starts[model], append=2 * np.pi) / w):
            exact = expm(-1j * scale * length * levels[model, piece]) @ expm(-1j * kicks[model, piece]) @ exact
        assert abs(found.matrices[model] - exact).max() < found.errors[model] < 1e-11 * scale


def test_what_overflows_or_takes_too_long_has_no_finite_error():
    ones = np.ones((3, 1, 1))
    terms = {(0, 0): ones * [[[1]], [[1e6]], [[1]]], (0, 1): ones / 9, (1, 0): ones * [[[0]], [[0]], [[-150]]]}
    found = period_maps(Batch.of(terms | {(2, 0): ones}, np.ones(3), 2, is_real=True), 1e-9, most_steps=5000)
    assert np.isfinite(found.errors).tolist() == [True, False, False]


def test_a_mass_that_all_but_vanishes_spoils_only_its_own_map():
    ones = np.ones((2, 1, 1))
    terms = {(0, 0): ones, (1, 0): 0 * ones, (2, 0): ones, (2, 1): ones * [[[0.5 - 1e-9]], [[0.49]]]}
    found = period_maps(Batch.of(terms, np.full(2, 3.0), 2, is_real=True), 1e-9)
    (exact,) = integrated(terms, [3, 3], 2, True, 1, [2 * np.pi / 3])
    assert found.errors[0] == np.inf and abs(found.matrices[1] - exact).max() < found.errors[1] + 1e-11 < 1e-8
