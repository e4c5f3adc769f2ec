"""How fast the modes above some frequency can grow, in a network that is reciprocal and has no gain.

Far above the modulation's tones they follow it adiabatically. They gain only where two of them add up to a multiple of
w, and that gain falls exponentially with the multiple. The rate is taken from Mathieu's tongues for the worst case, a
single oscillator that feels the whole depth δ of the modulation:

    growth ≈ (k w / 2π) exp(−(ω/w) ∫ √(1 − δ(σ)) dσ),    δ(σ) = Σ_k 2 δ_k cosh kσ,

from σ = 0 to where δ = 1, with k the highest tone. It is an asymptotic estimate with a margin, and not a proof.
"""

import math
from functools import cached_property

import numpy as np

from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.base.timeline import Square
from ...models.kinds.network import Network
from ...models.views.patterns import most_nearly_real
from ...models.views.reduction import NaturalModes
from .least_damping import LeastDamping
from .relative_sizes import RelativeSizes

# Safety factor on the asymptotic estimate of growth.
_MARGIN = 2.5
# Safety factor on the depth of each tone.
_DEPTH_MARGIN = 1.1
_ONE_WAY = "the network is not reciprocal"


class HighModes:
    """For a smooth modulation. The ``natural`` modes' rate is roughly the frequency at which the high ones begin."""

    def __init__(self, natural: NaturalModes, network: Network) -> None:
        self._natural, self._timeline, damping = natural, natural.timeline, LeastDamping(natural, network)
        #: Why the bound does not apply to this network; empty if it does.
        self.obstacle = "the network has gain" * damping.has_gain if network.symmetric_stiffness else _ONE_WAY
        #: A decay rate that every motion has at least.
        self.least_loss = 0.0
        if not (self.obstacle or network.varies(DAMPING) or network.varies(MASS)) or network.uniform_loss is not None:
            self.least_loss = max(damping.decay(natural.lowest(1)[0][0], with_stiffness=False), 0.0)

    @cached_property
    def depths(self) -> dict[int, float]:
        """δ_k, for the stiffness and the mass together."""
        natural, depths = self._natural, dict[int, float]()
        for (order, tone), matrix in self._timeline.tones.items():
            if order != DAMPING and tone > 0:
                if order == STIFFNESS and not natural.stands:
                    return {1: math.inf}
                depths[tone] = depths.get(tone, 0.0) + _DEPTH_MARGIN * self._depth_of(order, matrix)
        return depths

    def _depth_of(self, order: int, tone: Square) -> float:
        natural, (_, real, imaginary) = self._natural, most_nearly_real(tone)
        matrix = real if imaginary is None else tone
        if order == MASS:
            return self._masses.norm(matrix)
        if imaginary is None and (factors := natural.combination(real)) is not None and not factors[1]:
            return float(abs(factors[0]))
        return RelativeSizes(natural.energy, natural.solve).norm(matrix)

    @cached_property
    def _masses(self) -> RelativeSizes:
        return RelativeSizes.beside_mass(self._timeline.mean(MASS), self._natural.meter)

    @property
    def depth(self) -> float:
        return 2 * sum(self.depths.values())

    def growth(self, cover: float) -> float:
        """An upper bound for the modes above ``cover``."""
        if self.obstacle or self.depth >= 1:
            return math.inf
        return self._strongest * math.exp(-cover / self._timeline.w * self._decay) - self.least_loss

    def cover_for(self, gain: float) -> float:
        """The frequency above which the modulation adds less than ``gain`` to a growth rate."""
        least = self._timeline.w * max(self.depths, default=1)
        if self.obstacle or self.depth >= 1:
            return 4 * least
        return max(self._timeline.w * math.log(max(self._strongest / gain, 1)) / self._decay, least)

    @property
    def _strongest(self) -> float:
        return _MARGIN * max(self.depths, default=0) / self._timeline.period

    @cached_property
    def _decay(self) -> float:
        tones, depths = np.array([*self.depths] or [1]), np.array([*self.depths.values()] or [1e-16])
        places = np.linspace(0, (np.log(1 / np.maximum(depths, 1e-16)) / tones).min(), 400)
        return float(np.sqrt(np.maximum(1 - 2 * np.cosh(np.outer(places[1:], tones)) @ depths, 0)).sum() * places[1])
