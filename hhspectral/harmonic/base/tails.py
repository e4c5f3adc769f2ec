"""The bound on the harmonics beyond a window: x from d_m x_m − Σ_k κ_k (x_{m−k} + x_{m+k}) = 0."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgbsv, dgtsv

from ...core.arrays import Array
from ...models.views.bounds import Bounds


class Tails:
    """Those equations for the harmonics ``low``…``high`` around ``frequency``. ``stiffness_at`` gives d."""

    def __init__(
        self, bounds: Bounds, frequency: float, stiffness_at: Callable[[Array], Array], low: int, high: int
    ) -> None:
        self.low, self.high, self._half = low, high, bounds.bandwidth
        own, steps = frequency + np.arange(low, high + 1) * bounds.w, np.arange(-self._half, self._half + 1)[:, None]
        others, tones, self._stiffness = own + steps * bounds.w, abs(steps), stiffness_at(own)
        # Inside a core the inequality has no solution. A harmonic there is driven, but passes nothing on.
        self._passes = self._stiffness > bounds.coupling(own, others, tones).sum(axis=0)
        #: Shape (step, harmonic): the force from that harmonic's unit motion on the one that many steps above it.
        self._forces = bounds.coupling(others, own, tones)
        self._signs = np.where(self._passes, -1.0, 0.0)

    def covers(self, low: int, high: int) -> bool:
        return self.low < low - self._half and high + self._half < self.high

    def beyond(self, edge: int, side: int, inwards: Array, reach: int) -> tuple[Array, Array]:
        """The bounds on ``reach`` harmonics, nearest first, and which of those lie outside the cores.

        ``inwards`` has the sizes from the ``edge`` inwards.
        """
        half, place = self._half, edge - self.low
        part = slice(place + 1, place + 1 + reach) if side > 0 else slice(place - 1, place - 1 - reach, -1)
        stiffness, passes, forces = self._stiffness[part], self._passes[part], self._forces[::side]
        passed, leak = forces[:, part] * self._signs[part], np.zeros((reach, *inwards.shape[1:]))
        if half == 1:
            leak[0] = forces[2, place] * inwards[0]
            return abs(dgtsv(passed[2, :-1], stiffness, passed[0, 1:], leak)[3]), passes
        depths = np.arange(min(half, len(inwards)))
        steps = np.arange(1, half + 1)[:, None] + depths
        leak[:half] = (forces[half + np.minimum(steps, half), place - side * depths] * (steps <= half)) @ inwards[:half]
        band = np.zeros((3 * half + 1, reach), order="F")
        band[half:], band[2 * half] = passed, stiffness
        return abs(dgbsv(half, half, band, leak, overwrite_ab=True)[2]), passes
