"""The modes of a stack of small matrices. They are classified at once, and only those with close modes one by one.

Errors, periods and losses are numbers, or have one value for each matrix. A loss that is not uniform is NaN.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Array
from ..base.eigenvalues import condition_numbers, eigenvalue_errors
from ..base.krein import Modes, classify, krein_form, krein_norms
from .half_modes import definite_modes, unitary_modes
from .multipliers import bogoliubov, energies_of

#: From this many rows on, a complex map is quicker to solve by ``definite_modes``, where that applies.
DEFINITE_ROWS = 28
# Two eigenvalues that are this many of their errors apart are classified each by itself.
_APART = 10
# A Krein norm below this is left to ``classify``.
_CLEAR_NORM = 1e-4
# Above this, it also gives the mode's condition number.
_SOUND_NORM = 0.01

#: From the eigenvalues of some matrices, their errors and their numbers in the stack, to what ``energies_of`` gives.
_Energies = Callable[[Array, Array, slice], tuple[Array, Array, Array]]


def modes_of_maps(
    maps: Array, lifts: Array | None, error: Array | float, period: Array | float, loss: Array | float
) -> Modes:
    """Of whole maps in canonical coordinates; or of maps of one sign of frequency, with their ``lifts`` to (u, v)."""
    periods = np.broadcast_to(period, len(maps))

    def energies(values: Array, errors: Array, rows: slice) -> tuple[Array, Array, Array]:
        return energies_of(values, errors, periods[rows, None])

    pairs = None
    if lifts is None and maps.shape[1] >= DEFINITE_ROWS and np.iscomplexobj(maps) and not np.isnan(loss).all():
        pairs = _hamiltonian_pairs(maps, np.broadcast_to(error, len(maps)), np.exp(-loss * periods))
    return _classified(maps, pairs, lifts, error, energies, 2 * np.pi / periods, loss)


def modes_of_generators(generators: Array, lifts: Array | None, loss: Array | float) -> Modes:
    """Of y' = A y with a constant A. Nothing folds."""
    sizes = np.linalg.norm(generators, axis=1).max(axis=1)

    def energies(values: Array, errors: Array, _: slice) -> tuple[Array, Array, Array]:
        return 1j * values, errors, errors.copy()

    turns = 8 * generators.shape[1] * sizes + 1e-300
    return _classified(generators, None, lifts, 20 * np.finfo(float).eps * sizes, energies, turns, loss)


def neutral_modes(maps: Array, lifts: Array | None, error: float, period: float, loss: float) -> Modes | None:
    """Of maps of one sign of frequency with a uniform loss, by Hermitian eigenproblems. None if they belie that.

    Coupled modes need no ``lifts``.
    """
    decay = math.exp(-loss * period)
    if not (found := unitary_modes(maps, None if lifts is None else krein_form(lifts, lifts), error, decay)):
        return None
    values, vectors = found
    shapes = np.concatenate([vectors, 0 * vectors], axis=1) if lifts is None else _normalised(lifts @ vectors)
    errors = np.full(values.shape, -math.log1p(-error / decay) / period if error < decay else math.inf)
    energies, signatures = -np.angle(values) / period - 1j * loss, np.ones(values.shape, int)
    return Modes(energies, shapes, signatures, errors, np.zeros(values.shape), np.full(values.shape, np.nan))


def _hamiltonian_pairs(maps: Array, errors: Array, decays: Array) -> list[Array]:
    """Eigenvalues and vectors. The quick way is left once it has failed more often than not."""
    found, credit = [], 2
    for matrix, error, decay in zip(maps, errors, decays, strict=True):
        pairs = definite_modes(matrix, error, decay) if credit and not np.isnan(decay) else None
        found.append(pairs or np.linalg.eig(matrix))
        credit = credit + 1 if pairs else max(credit - 1, 0)
    return [*map(np.array, zip(*found, strict=True))]


def _classified(
    matrices: Array,
    pairs: list[Array] | None,
    lifts: Array | None,
    error: Array | float,
    energies: _Energies,
    turns: Array,
    loss: Array | float,
) -> Modes:
    error, loss = np.broadcast_to(error, len(matrices)), np.broadcast_to(loss, len(matrices))
    values, vectors = pairs or np.linalg.eig(matrices)
    values, shapes = values + 0j, bogoliubov(vectors) if lifts is None else _normalised(lifts @ vectors)
    norms = krein_norms(shapes)
    # With uniform loss, a mode that has a Krein norm is its own left vector under that form.
    is_own = ~np.isnan(loss) & (abs(norms).min(axis=1) > _SOUND_NORM)
    spreads = error[:, None] / np.maximum(abs(norms), _SOUND_NORM)
    if not is_own.all():
        spreads[~is_own] = error[~is_own, None] * condition_numbers(vectors[~is_own])
    found, errors, headroom = energies(values, spreads, slice(None))
    is_close = abs(values[:, :, None] - values[:, None]) <= _APART * (spreads[:, :, None] + spreads[:, None])
    # A lone mode is on the line of the uniform loss if it has a Krein norm, and has none if it is off that line.
    is_uniform, is_neutral = ~np.isnan(loss)[:, None], abs(found.imag + loss[:, None]) <= errors
    has_norm = abs(norms) > _CLEAR_NORM
    is_clear = np.where(is_uniform, is_neutral == has_norm, has_norm | (abs(norms) < 1e-9)) & np.isfinite(errors)
    found = np.where(is_neutral, found.real - 1j * loss[:, None], found)
    krein, unknown = (np.sign(norms) * has_norm).astype(int), np.full(errors.shape, np.nan)
    modes = Modes(found, shapes, krein, errors, np.where(is_neutral, 0, headroom), unknown)
    for n in np.flatnonzero((is_close.sum(axis=(1, 2)) > values.shape[1]) | ~is_clear.all(axis=1)):
        spread = eigenvalue_errors(matrices[n], values[n], vectors[n], error[n])
        (own,), (errors,), (headroom,) = energies(values[n, None], spread[None], slice(n, n + 1))
        single = classify(own, shapes[n], errors, turns[n], loss[n] if is_uniform[n, 0] else None, headroom=headroom)
        for stack, part in zip(vars(modes).values(), vars(single).values(), strict=True):
            stack[n] = part
    return modes


def _normalised(shapes: Array) -> Array:
    return shapes / np.linalg.norm(shapes, axis=-2, keepdims=True)
