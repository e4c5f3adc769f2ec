"""How many and how sharp a mesh's resonances are, as far as a basis shows. Gershgorin's discs say neither."""

import numpy as np

from ....core.arrays import Array
from ...base.rounding import UNIT_ROUNDOFF

# The damping is classical if it couples the modes by less than this share.
_CLASSICAL = 1e-3
# Other damping may spare some mode more than any that the basis holds, so only this share of their loss is trusted.
_TRUSTED_LOSS = 0.1
# The sharpest resonance that is allowed for where no loss is seen, as for the window of harmonics.
_LARGEST_Q = 1e7
# A loss that would give a sharper resonance than this is only rounding.
_LARGEST_KNOWN_Q = 1e13
# From this depth of the modulation on, the harmonics level off among the resonances. They would then never become so
# faint that the sharpest could not matter. A weaker modulation lets them fall as its cube, or faster.
_LEVELLING_DEPTH = 0.03
# Resonances up to this Q are allowed for even then.
_LEVELLED_Q = 1e5
# A harmonic that is slower than this share of the shift is taken to be that fast, so that its resonance has a width.
_SLOWEST = 1e-3


class Resonances:
    """From each mode's own ``stiffness`` and ``mass``, and the whole ``damping`` between the modes.

    ``swings`` has shape (order, mode): the force with which the modulation of K, C or M answers a mode of unit energy.
    """

    def __init__(
        self, stiffness: Array, mass: Array, damping: Array, swings: Array, shift: float, known_friction: float
    ) -> None:
        self._shift, mass = shift, np.maximum(mass, UNIT_ROUNDOFF * mass.max() or 1.0)
        rising = np.argsort(stiffness / mass)
        self._squares, mass, damping = (stiffness / mass)[rising], mass[rising], damping[rising][:, rising]
        own = np.maximum(damping.diagonal(), 0)
        if (abs(damping - np.diag(own)) <= _CLASSICAL * np.sqrt(np.outer(own, own))).all():
            frictions = np.minimum.accumulate((own / mass)[::-1])[::-1]
        else:
            # Some sum of the lower modes stands still at every damper, and so shows the loss that no motion escapes.
            roots = np.sqrt(mass[: (len(mass) + 1) // 2])
            inescapable = np.linalg.eigvalsh(damping[: len(roots), : len(roots)] / np.outer(roots, roots))[0]
            frictions = np.full(len(mass), max(inescapable, _TRUSTED_LOSS * (own / mass).min()))
        self._frictions = np.maximum(frictions, known_friction)
        depths = (swings[:, rising] * abs(self._squares) ** (np.arange(3)[:, None] / 2)).sum(axis=0)
        #: Of the modulation, as the lower modes feel it.
        self.depth = float(np.median(depths[: (len(mass) + 1) // 2]))
        self._narrowest = min((self.depth / _LEVELLING_DEPTH) ** 3, 1) / _LEVELLED_Q

    def rates(self, frequencies: Array) -> Array:
        """Those of the modes that could resonate with these frequencies."""
        return np.maximum(abs(frequencies), _SLOWEST * self._shift)

    def count_below(self, rates: Array) -> Array:
        """The mesh has at least as many."""
        return np.searchsorted(self._squares, rates**2)

    def least_friction(self, rates: Array) -> Array:
        """The 2γ of the sharpest resonance that is allowed for at each of these rates."""
        frictions = self._frictions[np.minimum(self.count_below(rates / 2**0.5), len(self._squares) - 1)]
        frictions = np.where(frictions > rates / _LARGEST_KNOWN_Q, frictions, rates / _LARGEST_Q)
        return np.maximum(frictions, self._narrowest * rates)

    def friction_at_edges(self, frequencies: Array) -> float:
        """The same for the harmonics beyond a window's edges, but larger, since many modes share the force on those."""
        rates = self.rates(frequencies)
        sharing = np.sqrt(1 + self.count_below(rates))
        return float((sharing * np.maximum(self.least_friction(rates), self._narrowest * rates * sharing)).min())
