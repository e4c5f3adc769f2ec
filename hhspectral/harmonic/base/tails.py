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
        frequencies = frequency + np.arange(low, high + 1) * bounds.w
        self._stiffness = stiffness_at(frequencies)
        #: By step: the force on each harmonic from unit motion that many harmonics above it.
        self._couplings = {
            step: bounds.coupling(frequencies, frequencies + step * bounds.w, tone)
            for tone in sorted({tone for _, tone in bounds.tones})
            for step in (-tone, tone)
        }
        # Inside a core the inequality has no solution. A harmonic there is driven, but passes nothing on.
        self._passes = self._stiffness > sum(self._couplings.values())
        self._signs = -1.0 * self._passes

    def beyond(self, edge: int, side: int, inwards: Array, reach: int) -> tuple[Array, Array]:
        """The bounds on ``reach`` harmonics, nearest first, and which of those lie outside the cores.

        ``inwards`` has the sizes from the ``edge`` inwards.
        """
        half, place = self._half, edge - self.low
        part = slice(place + 1, place + 1 + reach) if side > 0 else slice(place - 1, place - 1 - reach, -1)
        stiffness, signs, leak = self._stiffness[part], self._signs[part], np.zeros((reach, *inwards.shape[1:]))
        if half == 1:
            inner, outer = self._couplings[-side][part], self._couplings[side][part]
            leak[0] = inner[0] * inwards[0]
            return abs(dgtsv(inner[1:] * signs[:-1], stiffness, outer[:-1] * signs[1:], leak)[3]), self._passes[part]
        band = np.zeros((3 * half + 1, reach), order="F")
        band[2 * half] = stiffness
        for signed, couplings in self._couplings.items():
            step, coupling = side * signed, couplings[part]
            if step > 0:
                band[2 * half - step, step:] = coupling[:-step] * signs[step:]
                continue
            band[2 * half - step, :step] = coupling[-step:] * signs[:step]
            rows = slice(max(0, -step - len(inwards)), -step)
            leak[rows] += (coupling[rows] * inwards[:-step][::-1].T).T
        return abs(dgbsv(half, half, band, leak, overwrite_ab=True)[2]), self._passes[part]
