"""A window that follows the solution, for a network whose frequencies reach from zero to far above w.

On a mesh every harmonic could resonate, so no bound on the tail says anything. But the response does not contain
the mesh's highest frequencies: its harmonics fall off steadily, and the last one kept measures the rest.
"""

import math

import numpy as np

from ...core.arrays import Array
from .window import Envelope, Window

# The ratio of one harmonic's size to that of the one before it, assumed until it can be measured.
_USUAL_DECAY = 0.2
# A smaller measured ratio is not believed when the window is widened.
_FASTEST_DECAY = 0.03
# A larger measured ratio is cut to this, so that the geometric tail has a finite sum.
_SLOWEST_DECAY = 0.8
# The modulation's force is taken to be at most this share of the inertial force.
_DEEPEST_MODULATION = 0.5
# Harmonics whose ratio is at least this count as having levelled off.
_LEVELLED_DECAY = 0.5
# From this highest tone on, the window starts at one bandwidth on each side instead of three.
_MANY_TONES = 4


class FollowedEnvelope(Envelope):
    def for_drive(self, tol: float) -> Window:
        reach = self.bounds.bandwidth * (3 if self.bounds.bandwidth < _MANY_TONES else 1)
        return Window(-reach, reach)

    def lost(self, window: Window, sizes: Array) -> Array:
        """Estimate the dropped tail as a geometric series: 1 to 5 times the size of the outermost kept harmonics."""
        tails = []
        for inwards in (sizes, sizes[::-1]):
            rim, decay = self._rim(inwards)
            tails.append(rim / (1 - np.where(np.isfinite(decay), np.minimum(decay, _SLOWEST_DECAY), _USUAL_DECAY)))
        return np.hypot(*tails)

    def may_hide_a_resonance(self, window: Window, sizes: Array, tol: float) -> bool:
        return self.widened(window, sizes, tol) != window

    def widened(self, window: Window, sizes: Array, tol: float) -> Window:
        """Widen, while the harmonics fall off, until even one that landed on a resonance would be below ``tol``.

        Harmonics that have levelled off below ``tol`` already lie among resonances, so a wider window tells no more.
        """
        half, growth = self.bounds.bandwidth, []
        for side, inwards in ((-1, sizes), (1, sizes[::-1])):
            rim, seen = map(float, self._rim(inwards))
            decay = float(np.clip(seen if math.isfinite(seen) else _USUAL_DECAY, _FASTEST_DECAY, _SLOWEST_DECAY))
            goal = tol * (1 - decay) / (self._gain(window.edge(side) + side) if seen < _LEVELLED_DECAY else 1)
            strides = math.ceil(math.log(goal / rim) / math.log(decay)) if rim > goal else 0
            growth.append(min(strides * half, max(len(window) // 3, 3 * half if half < _MANY_TONES else half)))
        return Window(window.low - growth[0], window.high + growth[1])

    def _rim(self, inwards: Array) -> tuple[Array, Array]:
        """The size of the outermost harmonics, and their decay per bandwidth, which is not finite if unknown."""
        half = self.bounds.bandwidth
        rim, inside = (np.linalg.norm(inwards[first * half : (first + 1) * half], axis=0) for first in (0, 2))
        with np.errstate(all="ignore"):
            return rim, np.sqrt(rim / inside)

    def _gain(self, harmonic: int) -> float:
        """κ/d, at least 1: the modulation's coupling over the stiffness of a mode resonant with that harmonic."""
        frequency = np.array([self.frequency + harmonic * self.bounds.w])
        coupling = sum(self.bounds.coupling(frequency, frequency, tone) for tone in self._tones)
        return max(
            float((np.minimum(coupling, _DEEPEST_MODULATION * frequency**2) / self.resonant_stiffness(frequency))[0]),
            1.0,
        )
