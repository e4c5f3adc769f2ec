"""A window that follows the solution, for a network whose frequencies reach from zero to far above w.

On a mesh every harmonic could resonate, so no bound on the tail says anything. But the response does not contain
the mesh's highest frequencies: its harmonics fall off steadily, and the last one kept measures the rest.
"""

import math

import numpy as np

from ...core.arrays import Array
from .window import Envelope, Window

# The ratio of one harmonic to the last, as taken where it is not known yet, and the least and most that are believed.
_USUAL_DECAY, _FASTEST_DECAY, _SLOWEST_DECAY = 0.2, 0.03, 0.8
# No modulation exerts more than this share of the inertial force, for long.
_DEEPEST = 0.5
_LEVEL = 0.5  # harmonics that fall off more slowly than this have levelled off


class FollowedEnvelope(Envelope):
    def for_drive(self, tol: float) -> Window:
        reach = self.bounds.bandwidth * (3 if self.bounds.bandwidth < 4 else 1)
        return Window(-reach, reach)

    def lost(self, window: Window, sizes: Array) -> Array:
        """The last harmonics that are kept; and up to five times that, where they fall off slowly."""
        tails = []
        for inwards in (sizes, sizes[::-1]):
            rim, decay = self._rim(inwards)
            tails.append(rim / (1 - np.where(np.isfinite(decay), np.minimum(decay, _SLOWEST_DECAY), _USUAL_DECAY)))
        return np.hypot(*tails)

    def may_hide_a_resonance(self, window: Window, sizes: Array, tol: float) -> bool:
        return self.widened(window, sizes, tol) != window

    def widened(self, window: Window, sizes: Array, tol: float) -> Window:
        """While the harmonics fall off, far enough that even one on a resonance would be below ``tol``.

        Where they have levelled off below it, each already lies among resonances, and going on tells no more.
        """
        half, growth = self.bounds.bandwidth, []
        for side, inwards in ((-1, sizes), (1, sizes[::-1])):
            rim, seen = map(float, self._rim(inwards))
            decay = float(np.clip(seen if math.isfinite(seen) else _USUAL_DECAY, _FASTEST_DECAY, _SLOWEST_DECAY))
            goal = tol * (1 - decay) / (self._gain(window.edge(side) + side) if seen < _LEVEL else 1)
            strides = math.ceil(math.log(goal / rim) / math.log(decay)) if rim > goal else 0
            growth.append(min(strides * half, max(len(window) // 3, 3 * half if half < 4 else half)))
        return Window(window.low - growth[0], window.high + growth[1])

    def _rim(self, inwards: Array) -> tuple[Array, Array]:
        """The size of the outermost harmonics, and their ratio to the next; not finite where that is not known."""
        half = self.bounds.bandwidth
        rim, inside = (np.linalg.norm(inwards[first * half : (first + 1) * half], axis=0) for first in (0, 2))
        with np.errstate(all="ignore"):
            return rim, np.sqrt(rim / inside)

    def _gain(self, harmonic: int) -> float:
        """κ/d: the force of the modulation, against the stiffness of a mode on which that harmonic may land."""
        frequency = np.array([self.frequency + harmonic * self.bounds.w])
        coupling = sum(self.bounds.coupling(frequency, frequency, tone) for tone in self._tones)
        return max(float((np.minimum(coupling, _DEEPEST * frequency**2) / self.resonant_stiffness(frequency))[0]), 1.0)
