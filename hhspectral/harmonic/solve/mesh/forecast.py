"""How many shapes a response will need, and what they cost, before anything is factorised.

The basis comes to hold the natural modes up to the highest harmonic that matters. Weyl's law counts those.
"""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....backends.by_rows import largest
from ....models.base.equation import DAMPING, MASS, STIFFNESS
from ....planning.costs import SETTING_UP, Cost, Factors
from ....planning.traits import Traits
from .basis import SENSORS
from .response import TOGETHER
from .solver import step_work

# By dimension: a site whose own rate is ρ adds about this times (ω/ρ)^dimension to the modes below ω.
_WEYL = (0.5, 0.65, 0.4)
# At low frequencies, each harmonic is the one before it times about this many times the modulation's depth.
_DECAY_PER_DEPTH = 1.5
# Waves that cross a modulated part again and again spread in frequency, by this many depths for each digit.
_SPREAD_PER_DEPTH = 2.0
# That spread stops growing once the frequency is this many times w.
_SLOW_RATIO = 20
# Harmonics are never taken to fall more slowly than this.
_SLOWEST_DECAY = 0.6
# The basis holds this many shapes for each natural mode.
_SHAPES_PER_MODE = 1.7
# Without loss, harmonics matter down to this share of the tolerance, since they could resonate.
_LOSSLESS_SHARE = 1e-3


@dataclass(frozen=True)
class Forecast:
    traits: Traits
    #: The largest frequency of the drive, by size.
    highest: float
    #: The highest frequency of the drive less the lowest.
    span: float
    points: int
    drives: int
    tol: float

    @property
    def shift(self) -> float:
        return self.highest if self.traits.is_static else max(self.highest, self.traits.network.w)

    @cached_property
    def depths(self) -> dict[int, float]:
        """By tone, the largest share by which it changes a site's own coefficient."""
        network, depths = self.traits.balanced.network, dict[int, float]()
        means = {order: abs(network.held_terms[order, 0].diagonal()) for order in range(3)}
        own = {STIFFNESS: means[STIFFNESS], MASS: means[MASS], DAMPING: means[DAMPING] + self.shift * means[MASS]}
        for (order, tone), matrix in network.held_terms.items():
            if tone:
                depth = float(
                    np.clip(largest(network.comm, abs(matrix.diagonal()) / np.maximum(own[order], 1e-300)), 1e-3, 0.5)
                )
                depths[tone] = max(depths.get(tone, 0), depth)
        return depths

    @cached_property
    def top(self) -> float:
        """The frequency of the highest harmonic that matters."""
        network = self.traits.network
        digits = -math.log10(self.tol * (_LOSSLESS_SHARE if network.uniform_loss == 0 else 1))
        reaches = [
            tone * digits / -math.log10(min(_DECAY_PER_DEPTH * depth, _SLOWEST_DECAY))
            for tone, depth in self.depths.items()
        ]
        # A slow modulation only swings the frequency to and fro.
        spread = min(digits * self.highest, self.highest + digits * _SLOW_RATIO * network.w)
        spread *= _SPREAD_PER_DEPTH * max(self.depths.values(), default=0)
        return self.highest + spread + max(reaches, default=0) * network.w

    @property
    def harmonics(self) -> int:
        """The window reaches beyond those that matter, and on both sides."""
        return 1 + math.ceil(2.5 * (self.top - self.highest) / self.traits.network.w)

    @cached_property
    def shapes(self) -> int:
        network, digits = self.traits.balanced.network, -math.log10(self.tol)
        with np.errstate(all="ignore"):
            ratios = self.top * np.sqrt(
                network.held_terms[MASS, 0].diagonal() / abs(network.held_terms[STIFFNESS, 0].diagonal())
            )
        dimension = min(self.traits.graph.dimension, 3)
        modes = np.interp(dimension, (1, 2, 3), _WEYL) * network.comm.sum((np.fmin(ratios, 1.3) ** dimension).sum())
        deflections = digits * (2 if self.traits.is_static else 7) + 3 * self.drives * digits**0.5
        return min(math.ceil(_SHAPES_PER_MODE * modes + deflections), network.size)

    @property
    def resonances(self) -> int:
        """About how many a sweep meets. The harmonics fold all the modes into each band of width w."""
        band = self.highest if self.traits.is_static else self.traits.network.w
        return round(self.shapes * min(self.traits.graph.dimension * self.span / (band or 1), 1))

    @property
    def iterations(self) -> float:
        """Of GMRES on the harmonics, where the preconditioner leaves out most of the modulation."""
        # The modulation spreads each resonance over about this many harmonics.
        sidebands = self.top * max(self.depths.values(), default=0) / self.traits.network.w
        return 4 if self.traits.is_static else min(10 + 6 * sidebands**2, 150)

    def fewest_shapes(self, modes_below_shift: float) -> float:
        """From a count of the modes. Those of a plate are the sparsest: they grow as ω^(dimension/2)."""
        return modes_below_shift * (self.top / self.shift) ** (min(self.traits.graph.dimension, 3) / 2) / 2

    def cost(self, shapes: int) -> Cost:
        traits, ranks, factors = self.traits, self.traits.comm.size, Factors.of(self.traits)
        sites, unknowns = traits.size / ranks, shapes * self.harmonics * self.drives
        solves = (factors.work / 3 + 0.3 * (2 * SENSORS + 1.3 * shapes) * factors.solve) / ranks
        basis = sites * shapes * (0.6 * shapes + 60 + 4 * traits.bonds_per_site) + 3.0 * shapes**3
        each = 1.5e6 + self.iterations * step_work(shapes, self.drives, self.harmonics)
        trials = 3 + 2 * min(self.points, TOGETHER) + 2.5 * self.points
        readouts = self.points * self.drives * sites * (2 * shapes + 50)
        work = 10 * SETTING_UP + solves + basis + trials * each / min(ranks, self.points) + readouts
        memory = factors.bytes / 2 / ranks + sites * (20.0 * shapes + 1200 + 32 * self.harmonics) + 300.0 * shapes**2
        return Cost(float(work), float(memory) + 1600.0 * unknowns, f"on about {shapes:,} shapes")

    def most_shapes(self, work: float, memory: float) -> int:
        """The largest basis that can be had for that."""

        def is_too_much(shapes: int) -> bool:
            cost = self.cost(shapes)
            return cost.work > work or cost.memory > memory

        return bisect.bisect(range(1, self.traits.size + 1), False, key=is_too_much)
