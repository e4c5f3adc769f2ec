"""Eigenvalues of a dense matrix, each with an error that follows its own conditioning."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, fold

# Above this condition number, a value that is within a few errors of another is not described by first-order theory.
_ILL_CONDITIONED, _ISOLATED = 1e3, 10
_SAMPLES, _SAMPLED_ONCE_FROM, _SAMPLE_MARGIN = 3, 400, 3
_ROWS_AT_ONCE = 256

Distance = Callable[[Array, Array], Array]


def plane_distance(first: Array, second: Array) -> Array:
    return abs(first[:, None] - second)


def circle_distance(turn: float) -> Distance:
    """For values whose real parts are equal modulo ``turn``."""

    def distance(first: Array, second: Array) -> Array:
        step = first[:, None] - second
        return np.hypot(fold(step.real, turn), step.imag)

    return distance


def eigen_with_errors(matrix: Array, error: float) -> tuple[Array, Array, Array]:
    """Values, unit vectors, and how far a change of size ``error`` in the matrix moves each value."""
    values, vectors = np.linalg.eig(matrix)
    return values + 0j, vectors + 0j, eigenvalue_errors(matrix, values + 0j, vectors, error)


def eigenvalue_errors(matrix: Array, values: Array, vectors: Array, error: float) -> Array:
    """``error`` · ‖left vector‖ to first order. Values that have all but merged are perturbed at random instead."""
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(left_vectors(values, vectors, real=np.isrealobj(matrix)), axis=1)
    conditions = np.nan_to_num(lengths, nan=np.inf, posinf=np.inf)
    errors = error * conditions
    doubtful = np.flatnonzero(~(conditions < _ILL_CONDITIONED))
    if doubtful.size and len(values) > 1:
        gaps = np.partition(plane_distance(values[doubtful], values), 1, axis=1)[:, 1]
        doubtful = doubtful[~(_ISOLATED * errors[doubtful] < gaps)]
    if doubtful.size:
        random, count = np.random.default_rng(0), _SAMPLES if len(matrix) < _SAMPLED_ONCE_FROM else 1
        others = [np.linalg.eigvals(matrix + error * random.normal(size=matrix.shape)) for _ in range(count)]
        moves = _SAMPLE_MARGIN * displacements(values, others, plane_distance)[doubtful]
        errors[doubtful] = across_clusters(values[doubtful], np.maximum(moves, error), plane_distance)
    return errors


def condition_numbers(vectors: Array) -> Array:
    """For unit eigenvectors as columns. Leading axes are batches."""
    with np.errstate(all="ignore"):
        try:
            return np.nan_to_num(np.linalg.norm(np.linalg.inv(vectors), axis=-1), nan=np.inf, posinf=np.inf)
        except np.linalg.LinAlgError:
            return np.full(vectors.shape[:-1], np.inf)


def left_vectors(values: Array, vectors: Array, *, real: bool) -> Array:
    """The inverse of ``vectors``; in real arithmetic, if they are those of a ``real`` matrix. Infinite if singular."""
    try:
        inverse = np.linalg.inv(np.where(values.imag < 0, vectors.imag, vectors.real) if real else vectors) + 0j
    except np.linalg.LinAlgError:
        return np.full(vectors.shape, np.inf + 0j)
    if real:  # LAPACK lists conjugate pairs side by side, the upper one first
        upper = np.flatnonzero(values.imag > 0)
        inverse[upper] = (inverse[upper] + 1j * inverse[upper + 1]) / 2
        inverse[upper + 1] = inverse[upper].conj()
    return inverse


def condition_number(matrix: Array, value: complex) -> float:
    """Of one eigenvalue, from the growth of one step of inverse iteration."""
    step, probe = 1e-9 * abs(value), np.random.default_rng(0).normal(size=len(matrix))
    return max(float(step * np.linalg.norm(np.linalg.solve(matrix - (value + step) * np.eye(len(matrix)), probe))), 1.0)


def partners(values: Array, others: Array, distance: Distance) -> Array:
    """For each of the ``values``, a different one of the ``others``, as near as can be."""
    return scipy.optimize.linear_sum_assignment(np.minimum(distance(values, others), 1e150) ** 2)[1]


def displacements(values: Array, samples: list[Array], distance: Distance) -> Array:
    """How far each value is, at most, from its partner in the ``samples``."""
    own = np.arange(len(values))
    return np.max([distance(values, each)[own, partners(values, each, distance)] for each in samples], axis=0)


def across_clusters(values: Array, errors: Array, distance: Distance) -> Array:
    """Errors that also span the values within reach.

    Rounding spreads n merged values over a ring. A second ring may pass close by, although the truth is the centre.
    """
    table = distance(values, values)
    _, cluster = connected_components(table <= np.minimum(errors[:, None], errors) * 2, directed=False)
    return np.maximum(errors, np.where(cluster[:, None] == cluster, table, 0).max(axis=1))


def meets_another_kind(values: Array, errors: Array, kinds: Array, distance: Distance) -> Array:
    """Whether a value of another kind lies within a few errors of each."""
    found = np.zeros(len(values), bool)
    for first in range(0, len(values), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        near = distance(values[rows], values) <= 2 * (errors[rows, None] + errors)
        found[rows] = (near & (kinds[rows, None] != kinds)).any(axis=1)
    return found
