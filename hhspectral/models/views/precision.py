"""How much of a network's growth may be due to the digits that its stiffness lost when it was exported.

A free structure has rigid motions of zero stiffness. Rounding its entries leaves each slightly positive or negative.
"""

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array
from ..base.matrices import is_positive_semidefinite
from ..kinds.network import Network

# Entries with fewer digits than this were chosen, and not rounded. C's "%g" writes this many.
_FEWEST_DIGITS = 6
# Entries with more digits may still have been rounded, and then converted to other units.
_MOST_DIGITS = 12


def written_digits(values: Array) -> int | None:
    """To how many significant digits they seem to have been rounded. None if they are so short that they are exact."""
    sizes = abs(values[values != 0])
    mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    for digits in range(_FEWEST_DIGITS - 1, _MOST_DIGITS):
        shifted = mantissas * 10.0 ** (digits - 1)
        if (abs(shifted - np.round(shifted)) <= 2e-15 * shifted).all():
            return digits if digits >= _FEWEST_DIGITS else None
    is_single_precision = (np.frexp(sizes)[0] * 2**24 % 1 == 0).all()
    return 7 if is_single_precision else _MOST_DIGITS


def digits_that_explain(network: Network, rate: float) -> int | None:
    """The digits of the stiffness, if a negative stiffness within their rounding accounts for growth at ``rate``."""
    if network.degree == 1 or network.well_scaled or not network.symmetric_stiffness:
        return None
    stiffness = network.stiffness
    springs = abs(stiffness).sum(axis=1)
    if rate**2 > 10.0 ** (3 - _FEWEST_DIGITS) * (springs / network.masses).max():
        return None
    if not (digits := written_digits(stiffness.data)):
        return None
    could_be_passive = is_positive_semidefinite(stiffness + sp.diags_array(5 * 10.0**-digits * springs))
    return digits if could_be_passive and not is_positive_semidefinite(stiffness + rate**2 / 4 * network.mass) else None
