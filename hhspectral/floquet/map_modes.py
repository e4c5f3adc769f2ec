"""Floquet modes as the eigenvectors of the dense one-period map."""

import numpy as np
import scipy.linalg as la

from ..core.arrays import Array
from .krein import Modes, classify

#: Up to this many sites, the dense map is quicker than a search.
DENSE_SITES = 900

_ROUNDING = 3e-13

# Growth per period above this is beyond what rounding can do, even to a defective pair of multipliers.
_SURELY_GROWING = 1e-3


def map_tolerance(tol: float) -> float:
    """Multipliers that are about to merge lose half their digits, so the map is computed to tol²."""
    return min(max(tol**2, 1e-14), 1e-8)


def bogoliubov(canonical: Array) -> Array:
    """Columns (u, v) from complex columns in the coordinates (Re α, Im α)."""
    real, imaginary = np.split(canonical, 2, axis=-2)
    return np.concatenate([real + 1j * imaginary, real - 1j * imaginary], axis=-2) / np.sqrt(2)


def energies_of(multipliers: Array, period: float) -> Array:
    """ε from λ = e^{-iεT}."""
    return 1j * np.log(np.where(multipliers == 0, np.finfo(float).tiny, multipliers).astype(complex)) / period


def modes_of_map(matrix: Array, period: float, loss: float | None, tol: float) -> Modes:
    """All modes of a one-period map in the coordinates (Re α, Im α)."""
    return _classified(matrix, *np.linalg.eig(matrix), period, loss, tol)


def modes_of_maps(maps: Array, period: float, loss: float | None, tol: float) -> tuple[Array, Array, Array, Array]:
    """Quasi-energies, shapes, signatures and errors for a stack of maps.

    Only those with degenerate or growing modes need to be looked at one by one.
    """
    multipliers, vectors = np.linalg.eig(maps)
    energies, shapes, errors = (
        energies_of(multipliers, period),
        bogoliubov(vectors),
        _errors(maps, multipliers, period, tol),
    )
    norms = 2 * (abs(shapes[:, : maps.shape[1] // 2]) ** 2).sum(axis=1) - 1
    places = np.sort(energies.real)
    plain = np.diff(places, append=places[:, :1] + 2 * np.pi / period).min(axis=1) > errors.max(axis=1)
    plain &= abs(norms).min(axis=1) > 0.01
    if loss is not None:
        plain &= (abs(energies.imag + loss) <= errors).all(axis=1)
        energies.imag[plain] = -loss
    krein = np.sign(norms).astype(int)
    for n in np.flatnonzero(~plain):
        modes = _classified(maps[n], multipliers[n], vectors[n], period, loss, tol)
        energies[n], shapes[n], krein[n], errors[n] = modes.energies, modes.shapes, modes.krein, modes.errors
    return energies, shapes, krein, errors


def _classified(
    matrix: Array, multipliers: Array, vectors: Array, period: float, loss: float | None, tol: float
) -> Modes:
    energies, errors = energies_of(multipliers, period), _errors(matrix, multipliers, period, tol)
    excess = abs(energies.imag + (loss or 0.0))
    sensitive = np.flatnonzero(excess > errors)
    if loss is not None and sensitive.size:
        # Near a collision of multipliers, or where waves are amplified as they travel, errors are magnified.
        errors[sensitive] *= _condition_numbers(vectors, sensitive, tol)
    return classify(energies, bogoliubov(vectors), errors, 2 * np.pi / period, loss)


def growth_of_map(matrix: Array, period: float, loss: float | None, tol: float) -> tuple[Array, Array]:
    """The complex quasi-energies and their errors, without eigenvectors unless they decide the verdict."""
    multipliers = la.eigvals(matrix, check_finite=False)
    energies, errors = energies_of(multipliers, period), _errors(matrix, multipliers, period, tol)
    fastest = int(np.argmax(energies.imag))
    if energies.imag[fastest] >= _SURELY_GROWING / period:
        errors[fastest] *= _condition_number(matrix, multipliers[fastest], tol)
    elif energies.imag[fastest] > errors[fastest]:
        multipliers, vectors = la.eig(matrix, check_finite=False)
        energies = energies_of(multipliers, period)
        errors = _errors(matrix, multipliers, period, tol) * _condition_numbers(vectors, slice(None), tol)
    if loss is not None:
        energies.imag[abs(energies.imag + loss) <= errors] = -loss
    return energies, errors


def _errors(matrix: Array, multipliers: Array, period: float, tol: float) -> Array:
    size = np.linalg.norm(matrix, axis=-2).max(axis=-1, keepdims=True)
    return 10 * max(tol, _ROUNDING) * size / np.maximum(abs(multipliers), 1e-200 * size + 1e-300) / period


def _condition_number(matrix: Array, multiplier: complex, tol: float) -> float:
    """Of one multiplier, from the growth of one step of inverse iteration."""
    step = 1e-9 * abs(multiplier)
    probe = np.random.default_rng(0).normal(size=len(matrix))
    size = np.linalg.norm(np.linalg.solve(matrix - (multiplier + step) * np.eye(len(matrix)), probe))
    return float(np.clip(step * size, 1, 1 / np.sqrt(max(tol, _ROUNDING))))


def _condition_numbers(vectors: Array, chosen: Array | slice, tol: float) -> Array:
    """Capped at the square-root sensitivity of a defective pair."""
    cap = 1 / np.sqrt(max(tol, _ROUNDING))
    try:
        left = np.linalg.solve(vectors.T, np.eye(len(vectors))[:, chosen])
    except np.linalg.LinAlgError:
        return np.full(len(vectors), cap)[chosen]
    return np.minimum(np.linalg.norm(left, axis=0), cap)
