"""Drives for which a sideband falls on 0 Hz, in a network with a motion that no spring resists.

A constant displacement of that motion then solves the equations by itself, so they are singular. The response is their
limit from the frequencies nearby, which exists unless the modulation pushes the free motion along.
"""

import numpy as np

from ...core.arrays import Array
from ...errors import ResonanceError
from ...models.base.equation import STIFFNESS
from ...models.base.matrices import is_positive_definite, is_positive_semidefinite
from ...models.base.shared import on_first_rank
from ...models.base.storage import Square, diagonal_like
from ...models.kinds.network import Network
from .faults import Faults

# The shift in frequency, in units of w: small enough to interpolate across, and large enough to survive rounding.
STEP = 1e-7
#: If a slow decay makes the response change across that, these smaller ones are tried, which rounding disturbs more.
STEPS = (STEP, STEP / 50, STEP / 2500)
#: The limit is taken from this many steps above and below.
SIDES = (1, -2)
#: A circuit's tree needs no such margin. These shifts, in units of the frequency, are tried first, so that even a time
#: constant of 1e12 cycles is followed to its end.
FINE_STEPS = (2.0**-48, 2.0**-36)
# If the responses on the two sides of the frequency differ by this share or more, a pole lies between them.
_POLE = 0.1
# The two sides really differ if they do so by this many times their rounding.
_BEYOND_ROUNDING = 5
#: A circuit's decays all show across ``STEP`` if its elements, at the frequency w, differ by less than this factor.
QUICK_SPREAD = 1e-2 / STEP


def hits_zero(network: Network, frequencies: Array) -> Array:
    if not network.is_modulated:
        return np.zeros(len(frequencies), bool)
    turns = np.rint(frequencies / network.w)
    hits = (turns != 0) & (abs(frequencies - turns * network.w) < STEP * network.w / 2)
    if not np.count_nonzero(hits):
        return hits
    return hits & bool(network.multiports or _may_be_free(network))


def _may_be_free(network: Network) -> bool:
    """Whether some displacement meets no force at any time."""
    if network.well_scaled:
        return False
    stiffness = network.held_terms[STIFFNESS, 0]
    total = (stiffness + stiffness.T) / 2
    if network.share and is_positive_definite(total, -1e-12):  # the tones only add to it
        return False
    tones = (matrix for (order, tone), matrix in network.held_terms.items() if order == STIFFNESS and tone)
    return on_first_rank(_is_free, total, *tones)


def _is_free(total: Square, *tones: Square) -> bool:
    for part in tones:
        weights = diagonal_like(part, 1 / np.maximum(abs(part).sum(axis=0), 1e-300))
        total = total + (part @ weights @ part.conj().T).real
    tied = is_positive_definite(total - diagonal_like(total, 1e-12 * total.diagonal()))
    return not tied and is_positive_semidefinite(total)


def limit_from(above: Array, below: Array) -> Array:
    """From the values at the two ``SIDES``."""
    return (2 * above + below) / 3


def limit_error(change: Array, frequencies: Array) -> tuple[Array, Faults]:
    """The error of interpolating between two responses whose relative difference is ``change``; and the poles."""
    poles: Faults = {
        n: ResonanceError(
            f"at the frequency {frequencies[n]:.12g}, a sideband at 0 Hz drives a motion that no spring resists, so "
            "its displacement has no bound. Move the frequency, or tie that motion down"
        )
        for n in np.flatnonzero(~(change < _POLE)).tolist()
    }
    return change**2, poles


def hides_a_decay(coarser: Array, change: Array, rounding: Array) -> Array:
    """Whether the two sides draw apart as the step shrinks. Something slower than the step then lies between them."""
    return change > np.maximum(coarser, _BEYOND_ROUNDING * rounding)
