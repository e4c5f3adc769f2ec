"""Which series gives the projector on the modes of positive signature below a level."""

import math
from typing import NamedTuple

import numpy as np

from ...core.attempts import GaveUp
from ...models.kinds.network import Network
from ...models.views.subdomain import Subdomain
from .density import Density, Moments, late_rise, mixing_of
from .motions import Period, is_its_own_operator, static_series
from .series import Chebyshev, Series

# Each signature's modes are looked for at this many resolutions round the circle.
_RESOLUTIONS_IN_CIRCLE = 400
# The free stretch about a level is sought at this many points to either side, each a resolution from the next.
_SOUGHT_POINTS = 400


class Filling(NamedTuple):
    """The modes are those from ``bottom`` to ``level``, both as ``series`` counts them."""

    series: Chebyshev
    bottom: float
    level: float


class Fillings:
    """Levels count from ``centre``, and modes are filled from w/2 below it. Collective."""

    def __init__(self, network: Network, subdomain: Subdomain, centre: float, resolution: float, seed: int) -> None:
        self._network, self._centre, self._seed = network, centre, seed
        self._period = None if is_its_own_operator(network) else Period(network, subdomain, resolution)
        self._one_for_all = self._period.on_its_arc if self._period else static_series(network, subdomain)
        self.whole: Series = self._one_for_all or self._period.on_the_circle()  # type: ignore[union-attr]
        self._moments = Moments(self.whole)

    def below(self, detuning: float) -> Filling:
        level, w = self._centre + detuning, self._network.w
        bottom = self._centre - w / 2 if self._network.is_modulated else -w / 2
        level = level if self.whole.w == math.inf else float(np.clip(level, bottom, bottom + w))
        if self._one_for_all:
            return Filling(self._one_for_all, bottom, level)
        assert self._period
        if self._period.parts == 2:
            bottom = self._clear_of_the_mirror(bottom, level)
        return Filling(self._period.around((bottom + level) / 2), bottom, level)

    def spacing(self, detuning: float, resolution: float) -> float:
        """The stretch about the level in which no mode is seen. The true one is up to ten resolutions longer."""
        density, steps = self._density(resolution), resolution * np.arange(_SOUGHT_POINTS + 1)
        sides = [density.is_present(self._centre + detuning + sign * steps) for sign in (1, -1)]
        return float(sum(steps[max(int(np.append(each, True).argmax()) - 1, 0)] for each in sides))

    def _density(self, resolution: float) -> Density:
        values, norms = self._moments.of_random(self._seed, 1, self.whole.order(resolution))
        late_rise(self.whole, norms)
        return Density(self.whole, values, resolution, is_exact=False, mixing=mixing_of(self.whole, norms))

    def _clear_of_the_mirror(self, bottom: float, level: float) -> float:
        """A higher bottom that leaves out the modes of negative signature, which no function of the map can drop."""
        resolution = self._network.w / _RESOLUTIONS_IN_CIRCLE
        density, grid = self._density(resolution), np.arange(level, bottom, -resolution / 2)[::-1]
        positive, negative = (np.flatnonzero(density.is_present(sign * grid)) for sign in (1, -1))
        if not len(negative):
            return bottom
        lowest = positive[0] if len(positive) else len(grid) - 1
        if negative[-1] >= lowest:
            raise GaveUp("modes of negative signature lie among the filled ones, and are coupled to them")
        return float(grid[negative[-1]] + grid[lowest]) / 2
