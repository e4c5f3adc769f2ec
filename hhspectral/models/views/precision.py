"""Whether a network's growth may be due to the digits that its matrices lost when they were exported.

A free structure has rigid motions with no stiffness, and often no damping. Rounding leaves each slightly positive or
negative.
"""

import numpy as np
import scipy.sparse as sp

from ...backends import by_rows
from ...core.arrays import Array, Sparse
from ..base.matrices import is_positive_semidefinite
from ..base.shared import on_first_rank
from ..base.storage import as_sparse
from ..kinds.network import Network

# Entries with fewer digits than this were chosen, and not rounded. C's "%g" writes this many.
_FEWEST_DIGITS = 6
# Entries with more digits may still have been rounded, and then converted to other units.
_MOST_DIGITS = 12
# A float of 32 bits has about this many.
_SINGLE_DIGITS = 7


def written_digits(sizes: Array) -> int | None:
    """To how many significant digits these distinct, positive numbers were rounded. None if they seem exact."""
    mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    if (~_are_whole(mantissas * 10.0 ** (_FEWEST_DIGITS - 2))).sum() < 2:
        return None
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS):
        if _are_whole(mantissas * 10.0 ** (digits - 1)).all():
            return digits
    return _SINGLE_DIGITS if (np.frexp(sizes)[0] * 2**24 % 1 == 0).all() else _MOST_DIGITS


def _last_place(sizes: Array) -> float:
    """The unit of the last decimal, where all were rounded to the same one; otherwise 0."""
    places = 10.0 ** (np.floor(np.log10(sizes.max())) - np.arange(_FEWEST_DIGITS - 1, _MOST_DIGITS + 2))
    return next((float(place) for place in places if _are_whole(sizes / place).all()), 0.0)


def _are_whole(values: Array) -> Array:
    return abs(values - np.round(values)) <= 1e-15 * values


def _could_be_semidefinite(matrix: Sparse) -> tuple[bool, int | None]:
    """Within the rounding of its entries; and their digits."""
    sizes = np.unique(abs(matrix.data[matrix.data != 0]))
    if not (digits := written_digits(sizes)):
        return is_positive_semidefinite(matrix), None
    slack = 5 * 10.0**-digits * abs(matrix).sum(axis=1) + _last_place(sizes) / 2 * np.diff(matrix.indptr)
    return is_positive_semidefinite(matrix + sp.diags_array(slack)), digits


def rounding_that_explains(network: Network, rate: float) -> str:
    """Which rounding accounts for growth at this positive ``rate``, as "the stiffness to 12 digits"; or nothing."""
    if network.degree == 1 or network.well_scaled or not network.symmetric_stiffness:
        return ""
    # Growth at this rate takes at least so negative a stiffness, or damping, per unit of mass.
    stiffness, damping, mass = (as_sparse(network.held_terms[order, 0]) for order in range(3))
    parts = {"stiffness": (stiffness, rate**2 / 4), "damping": (damping, rate / 2)}
    largest = 10.0 ** (2 - _FEWEST_DIGITS)
    suspects = [
        name
        for name, (matrix, least) in parts.items()
        if least < largest * by_rows.largest(network.comm, abs(matrix.diagonal()) / network.held_masses)
        and not is_positive_semidefinite(matrix + least * mass)
    ]
    if not suspects:
        return ""
    verdicts = {name: on_first_rank(_could_be_semidefinite, matrix) for name, (matrix, _) in parts.items()}
    digits = verdicts[suspects[0]][1]
    return f"the {suspects[0]} to {digits} digits" if digits and all(each[0] for each in verdicts.values()) else ""
