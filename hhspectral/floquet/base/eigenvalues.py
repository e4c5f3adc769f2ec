"""Eigenvalues of a dense matrix, each with an error that follows its own conditioning."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, fold

# First-order theory gives the error of an eigenvalue whose condition number is below this.
_ILL_CONDITIONED = 1e3
# First-order theory also holds for an eigenvalue that is more than this many errors from every other.
_ISOLATED_ERRORS = 10
# Where first-order theory fails, the error is measured on this many randomly perturbed matrices.
_PERTURBATIONS = 3
# From this many rows on, only one perturbed matrix is used, since each costs a whole eigenproblem.
_SAMPLED_ONCE_FROM = 400
# Safety factor on how far those perturbations move an eigenvalue.
_SAMPLE_MARGIN = 3
# From this many rows on, real arithmetic repays sorting out the conjugate pairs.
_REAL_FROM = 40
# A table of distances is built this many rows at a time, to limit its memory.
_ROWS_AT_ONCE = 256

Distance = Callable[[Array, Array], Array]


def plane_distance(first: Array, second: Array) -> Array:
    return abs(first[:, None] - second)


def circle_distance(turn: float) -> Distance:
    """A distance under which real parts that differ by a multiple of ``turn`` are equal."""

    def distance(first: Array, second: Array) -> Array:
        step = first[:, None] - second
        return np.hypot(fold(step.real, turn), step.imag)

    return distance


def eigen_with_errors(matrix: Array, error: float) -> tuple[Array, Array, Array]:
    """Values, unit vectors, and how far a change of size ``error`` in the matrix moves each value."""
    values, vectors = np.linalg.eig(matrix)
    values = values + 0j
    return values, vectors + 0j, eigenvalue_errors(matrix, values, vectors, error)


def eigenvalue_errors(matrix: Array, values: Array, vectors: Array, error: float) -> Array:
    """Each eigenvalue's error: ``error`` · ‖left vector‖, or from random perturbations where values nearly merge."""
    with np.errstate(all="ignore"):
        left = left_vectors(values, vectors, real=len(matrix) >= _REAL_FROM and np.isrealobj(matrix))
        conditions = np.fmin(np.sqrt(np.square(abs(left)).sum(axis=1)), np.inf)  # NaN becomes infinite
    errors = error * conditions
    (doubtful,) = (conditions >= _ILL_CONDITIONED).nonzero()
    if doubtful.size and len(values) > 1:
        gaps = np.partition(plane_distance(values[doubtful], values), 1, axis=1)[:, 1]
        doubtful = doubtful[~(_ISOLATED_ERRORS * errors[doubtful] < gaps)]
    if doubtful.size:
        random, count = np.random.default_rng(0), _PERTURBATIONS if len(matrix) < _SAMPLED_ONCE_FROM else 1
        others = [np.linalg.eigvals(matrix + error * random.normal(size=matrix.shape)) for _ in range(count)]
        moves = _SAMPLE_MARGIN * displacements(values, others, plane_distance)[doubtful]
        errors[doubtful] = across_clusters(values[doubtful], np.maximum(moves, error), plane_distance)
    return errors


def condition_numbers(vectors: Array) -> Array:
    """Each eigenvalue's condition number, from the unit eigenvectors as columns. Leading axes are batches."""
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
        real_part, imaginary_part = inverse.real[upper] / 2, inverse.real[upper + 1] / 2
        inverse.real[upper] = inverse.real[upper + 1] = real_part
        inverse.imag[upper], inverse.imag[upper + 1] = imaginary_part, -imaginary_part
    return inverse


def condition_number(matrix: Array, value: complex) -> float:
    """Estimate one eigenvalue's condition number from the growth in one step of inverse iteration."""
    step, probe = 1e-9 * abs(value), np.random.default_rng(0).normal(size=len(matrix))
    return max(float(step * np.linalg.norm(np.linalg.solve(matrix - (value + step) * np.eye(len(matrix)), probe))), 1.0)


def partners(values: Array, others: Array, distance: Distance) -> Array:
    """For each of the ``values``, the index of its match among the ``others``: one to one, and as near as can be."""
    return scipy.optimize.linear_sum_assignment(np.minimum(distance(values, others), 1e150) ** 2)[1]


def displacements(values: Array, samples: list[Array], distance: Distance) -> Array:
    """How far each value is, at most, from its partner in the ``samples``."""
    own = np.arange(len(values))
    return np.max([distance(values, each)[own, partners(values, each, distance)] for each in samples], axis=0)


def across_clusters(values: Array, errors: Array, distance: Distance) -> Array:
    """Widen each error to span its cluster: the values that are linked to it by overlapping errors.

    Rounding spreads n merged values over a ring around the true one. A perturbed matrix gives a second ring that may
    lie close to the first, so the displacement alone can understate the error.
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
