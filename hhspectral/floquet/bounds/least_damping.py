"""Damping that every motion has at least: C(t) − αM − βK is positive semidefinite, with the mean M and K."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...models.base.equation import DAMPING
from ...models.base.matrices import is_diagonal, is_positive_semidefinite
from ...models.base.timeline import Square
from ...models.kinds.network import Network
from ...models.views.reduction import NaturalModes, hermitian_part

# A guess that the damping does not reach is lowered by these factors in turn.
_SHARES = 4.0 ** -np.arange(0.1, 6)
# A damping that swings is tested this many times in the period of its highest tone.
_SAMPLES_PER_TONE = 8


class LeastDamping:
    def __init__(self, natural: NaturalModes, network: Network) -> None:
        self._natural, self._network, timeline = natural, network, network.timeline
        count = _SAMPLES_PER_TONE * timeline.highest_tone(DAMPING)
        phases = [
            *timeline.middles[: None if DAMPING in timeline.stepped else 1],
            *np.arange(count) * 2 * np.pi / max(count, 1),
        ]
        self._samples = [hermitian_part(timeline.at(DAMPING, phase)) for phase in phases]

    @cached_property
    def has_gain(self) -> bool:
        if self._rayleigh and self._rayleigh[0] >= 0:
            return False
        return not self._exceeds(None)

    def decay(self, frequency: float, *, with_stiffness: bool = True) -> float:
        """The least xᵀCx / 2xᵀMx of the motions above that natural ``frequency``.

        Unless C is known to be αM + βK, finding β takes factorisations, which ``with_stiffness`` may forgo.
        """
        if self._rayleigh:
            return (self._rayleigh[0] + (self._rayleigh[1] and self._rayleigh[1] * frequency**2)) / 2
        return max(self._by_mass, with_stiffness and self._by_stiffness and self._by_stiffness * frequency**2) / 2

    @cached_property
    def _rayleigh(self) -> tuple[float, float] | None:
        """The least α and β, if the damping is always made of just those two parts."""
        network, probe = self._network, self._natural.probe
        if network.uniform_loss is not None:
            return 2 * network.uniform_loss, 0.0
        parts, found = (probe(network.mass), probe(network.stiffness)), []
        for sample in self._samples:
            if (factors := probe(sample).combination(*parts)) is None or factors[1] < 0:
                return None
            found.append(factors)
        alpha, beta = np.min(found, axis=0)
        return float(alpha), float(beta)

    @cached_property
    def _by_mass(self) -> float:
        mass, ones = self._network.mass, np.ones(self._network.size)
        guess = min(
            min((each.diagonal() / self._network.masses).min(), each @ ones @ ones / (mass @ ones @ ones or 1))
            for each in self._samples
        )
        return self._most(mass, guess)

    @cached_property
    def _by_stiffness(self) -> float:
        springs = self._network.stiffness.diagonal()
        if not (used := springs > 0).any():
            return 0.0
        guess = min((each.diagonal()[used] / springs[used]).min() for each in self._samples)
        return self._most(self._network.stiffness, guess)

    def _most(self, matrix: Square, guess: float) -> float:
        return next((float(each) for each in guess * _SHARES if each > 0 and self._exceeds(each * matrix)), 0.0)

    def _exceeds(self, matrix: Square | None) -> bool:
        for sample in self._samples:
            rest = sp.csr_array(sample if matrix is None else sample - matrix)
            if not is_diagonal(rest):
                self._natural.meter.factorise("the damping")
            if not is_positive_semidefinite(rest):
                return False
        return True
