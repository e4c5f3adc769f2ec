"""A bound on growth from the most energy that each change of the coefficients can add. It holds under steps too.

With the coefficients frozen, and C − 2σM positive semidefinite,

    W = pᵀM⁻¹p + 2σ pᵀq + qᵀ(K − σC + 2σ²M) q

falls at least as fast as e^{−2σt}. A change, sudden or smooth, keeps q and p. So it multiplies W by at most one plus
the relative rise of K − σC + 2σ²M, or that of M⁻¹. The rate is at most −σ, plus the logarithms of those factors over
2T. For one oscillator under a square wave, that is the rate in the middle of its tongues.

The same holds among the motions above some natural frequency, where σ may be larger. The higher they are, the less a
load of lower order than K changes their stiffness; but one that is a multiple of K changes all alike.
"""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array
from ...core.meter import Meter
from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.base.matrices import is_diagonal, is_positive_semidefinite
from ...models.base.shared import held
from ...models.base.timeline import Square
from ...models.kinds.network import Network
from ...models.views.patterns import Pattern, instants, patterns_of
from ...models.views.reduction import NaturalModes
from .least_damping import LeastDamping
from .relative_sizes import RelativeSizes

# σ is tried at these shares of the largest that is allowed.
_SHARES = 0.7 ** np.arange(16)
# For what the samples of a tone miss.
_SAMPLING_MARGIN = 1.03
# For all the motion, the stiffness is given the inertia of this share of w, so that it can be factorised.
_SLOW_SHARE = 1e-3

#: A waveform, and the least and the greatest relative size of its pattern.
Swing = tuple[Array, float, float]


def energy_obstacle(network: Network) -> str:
    """Why the bound does not apply, as far as that shows at a glance."""
    if network.jumps and network.jumps.is_kick.any():
        return "kicks reach modes of any frequency"
    if not network.symmetric_stiffness:
        return "the network is not reciprocal"
    if network.share:
        changes = [each for (order, tone), each in network.held_terms.items() if order == DAMPING and tone]
    else:
        changes = network.timeline.varying(DAMPING)
    sizes = [[network.comm.max(abs(held(part)).max()) for part in (each - each.T, each)] for each in changes]
    turns = any(skew > 1e-12 * size for skew, size in sizes)
    return "gyroscopic forces are not covered" if turns or network.gyration is not None else ""


def energy_bound(network: Network, meter: Meter) -> float:
    """For all the motion of a network that has no ``energy_obstacle``. It may be infinite."""
    if _damping_outweighs_mass_swing(network, meter):
        return 0.0
    natural = NaturalModes(network.timeline, _SLOW_SHARE * min(network.w, network.typical_rate), meter)
    return EnergyBound(natural, network).above(0)


def _damping_outweighs_mass_swing(network: Network, meter: Meter) -> bool:
    """Whether only the mass changes, and C + M'/2 stays positive, so that the energy cannot rise."""
    if network.jumps or network.varies(STIFFNESS) or network.varies(DAMPING):
        return False
    swing = sum(tone * network.w * abs(each).sum(axis=1) for tone, each in network.mass_modulation.items())
    for name, matrix in (("damping", network.damping - sp.diags_array(swing)), ("stiffness", network.stiffness)):
        if not is_diagonal(matrix):
            meter.factorise(f"the {name}")
        if not is_positive_semidefinite(matrix):
            return False
    return True


class EnergyBound:
    """All sizes are relative to the ``natural`` modes' energy: the mean stiffness, with a little inertia."""

    def __init__(self, natural: NaturalModes, network: Network) -> None:
        self._natural, self._timeline, self._known = natural, natural.timeline, dict[int, float]()
        self._sizes = RelativeSizes(natural.energy, natural.solve)
        self.damping = LeastDamping(natural, network)
        #: Why the bound does not apply to this network; empty if it does.
        self.obstacle = energy_obstacle(network) or "the network has gain" * self.damping.has_gain

    def above(self, count: int) -> float:
        """An upper bound on the growth rate, with the lowest ``count`` natural modes held still."""
        if count not in self._known:
            self._known[count] = (
                -math.inf if count >= self._timeline.size else math.inf if self.obstacle else self._bound(count)
            )
        return self._known[count]

    def _bound(self, count: int) -> float:
        natural = self._natural
        if count:
            frequencies, shapes, _ = natural.lowest(count + 1)
            softness, without = 1 / (frequencies[-1] ** 2 + natural.shift), shapes[:, :count]
        else:
            softness, without = self._sizes.range(natural.inertia)[1], None
        if not (firmness := 1 - natural.shift * softness) > 1e-6:
            return math.inf

        def size(matrix: Square) -> tuple[float, float]:
            if (factors := natural.combination(matrix)) is None:
                return self._sizes.range(matrix, without)
            low, high = sorted([factors[0], factors[0] * firmness + factors[1] * softness])
            return float(low), float(high)

        springs, dashpots = (
            [(each.waveform, *size(each.matrix)) for each in self._patterns[order]] for order in (STIFFNESS, DAMPING)
        )
        heaviest = 1 - self._floor(_times(-1, self._masses)).min()
        most = self.damping.decay(math.sqrt(firmness / softness)) / heaviest
        stickiest = max(size(self._timeline.mean(DAMPING))[1], 1e-300) if most > 0 else 1e-300
        return min(
            self._rate(decay, firmness - decay * stickiest, softness, springs + _times(-decay, dashpots))
            for decay in (*min(max(most, 0), firmness / stickiest) * _SHARES, 0.0)
        )

    def _rate(self, decay: float, firmness: float, softness: float, springs: list[Swing]) -> float:
        """For one σ, with which the mean of K − σC is at least ``firmness``, and M is at most ``softness``."""
        masses = self._masses
        floor, lightest = firmness + self._floor(springs), 1 + self._floor(masses)
        if floor.min() <= 0 or lightest.min() <= 0:
            return math.inf
        rises = self._rises(springs) / floor
        if masses:
            # W is at least this share of its two squares.
            share = 1 - decay * math.sqrt(softness * (1 - self._floor(_times(-1, masses)).min()) / floor.min())
            if share <= 0:
                return math.inf
            rises += 2 * decay**2 * softness * self._rises(masses) / floor
            rises = np.maximum(rises, self._rises(_times(-1, masses)) / np.roll(lightest, -1)) / share
        margin = _SAMPLING_MARGIN if self._timeline.highest_tone() else 1.0
        return margin * float(np.log1p(rises).sum()) / (2 * self._timeline.period) - decay

    def _floor(self, swings: list[Swing]) -> Array:
        """At each instant, the least that they add up to."""
        return sum((np.minimum(wave * low, wave * high) for wave, low, high in swings), self._zeros)

    def _rises(self, swings: list[Swing]) -> Array:
        """From each instant to the next, the most that they rise."""
        falls = [(wave - np.roll(wave, -1), low, high) for wave, low, high in swings]
        return np.maximum(-self._floor(falls), 0)

    @cached_property
    def _zeros(self) -> Array:
        return np.zeros(len(instants(self._timeline)[0]))

    @cached_property
    def _patterns(self) -> list[list[Pattern]]:
        return [patterns_of(self._timeline, order, self._natural.probe) for order in range(3)]

    @cached_property
    def _masses(self) -> list[Swing]:
        """Relative to the mean mass."""
        if not self._patterns[MASS]:
            return []
        sizes = RelativeSizes.beside_mass(self._timeline.mean(MASS), self._natural.meter)
        return [(each.waveform, *sizes.range(each.matrix)) for each in self._patterns[MASS]]


def _times(factor: float, swings: list[Swing]) -> list[Swing]:
    return [(factor * wave, low, high) for wave, low, high in swings]
