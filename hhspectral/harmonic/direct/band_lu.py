"""LAPACK's LU of a band matrix, with row pivots."""

import numpy as np
from scipy.linalg.lapack import zgbtrf, zgbtrs

from ...core.arrays import Array


def empty_bands(*columns: int, half: int) -> Array:
    """Room for matrices with ``half`` diagonals on each side, and for the fill that pivots cause.

    The last axis is the diagonal: entry (i, j) belongs at ``[…, j, diagonal_of(i − j, half)]``.
    """
    return np.zeros((*columns, 3 * half + 1), complex)


def diagonal_of(below: Array, half: int) -> Array:
    return 2 * half + below


class BandLU:
    """Factorises, in place, one matrix laid out by ``empty_bands``. Raises ZeroDivisionError if it is singular."""

    def __init__(self, band: Array) -> None:
        half = self._half = band.shape[-1] // 3
        self._factors, self._pivots, singular = zgbtrf(band.reshape(-1, 3 * half + 1).T, half, half, overwrite_ab=True)
        if singular:
            raise ZeroDivisionError("the matrix is singular")

    def solve(self, b: Array) -> Array:
        """``b`` is a vector, or a matrix with one right-hand side per column."""
        return zgbtrs(self._factors, self._half, self._half, b, self._pivots)[0]
