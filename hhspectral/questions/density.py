"""The question of a density of states. It has one method: a series, on random vectors or on kicks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import progress
from ..core.arrays import Array
from ..core.resources import require_room
from ..errors import InputError
from ..floquet.expansion.density import Density, Estimate, Moments, density_maps, late_rise, mixing_of
from ..floquet.expansion.motions import is_its_own_operator, series_for
from ..floquet.expansion.series import Chebyshev, Series
from ..kernels.recurrence import WIDTH
from ..planning.costs import Cost
from ..planning.traits import Traits
from .shared.expansion import expansion_cost, likely_order, likely_span

# By default there are so many vectors that their number times the sites is this.
_SAMPLES = 400_000
# But no more than this many.
_MOST_VECTORS = 128
# By default the resolution is the range of levels over this.
_RESOLUTIONS_IN_RANGE = 80
# But at least this many times the error of a level.
_FINEST = 100
# Default levels are this much closer than the resolution.
_POINTS_PER_RESOLUTION = 3
# They reach this many resolutions beyond the bounds of the spectrum.
_MARGIN = 4
# A Gaussian must be no wider than this share of w, or it would meet itself round the circle.
_WIDEST = 0.08
# A longer series would take hours on any network that needs one.
_MOST_MOMENTS = 2_000_000
# A moment of one vector, with its samples of functions and of the circle.
_BYTES_PER_MOMENT = 400
# A level, with its values for each vector.
_BYTES_PER_LEVEL = 5000
# A map's systematic error is this many times that of the levels, over the resolution.
_MAP_SENSITIVITY = 10
# Its series is cut where about this share of the peak is left.
_MAP_CUT = 1e-4


class Totals(NamedTuple):
    positive: Estimate
    negative: Estimate
    overlap: Array
    share: Estimate
    #: The level from which the share counts; None where nothing is folded.
    bottom: float | None
    moments: Array
    #: As from ``late_rise``.
    rise: float


def vector_count(asked: int | None, size: int) -> int:
    """Whole blocks, or as many as there are sites."""
    count = asked or min(max(_SAMPLES // size, 1), _MOST_VECTORS)
    return min(WIDTH * math.ceil(count / WIDTH), size)


def usual_resolution(traits: Traits, levels: Array | None) -> float:
    """Without ``levels`` it only sets the map's accuracy, until the range of the modes is known."""
    span = (0.0 if levels is None else float(np.ptp(levels))) or 2 * likely_span(traits) or traits.network.w / 4
    return (span if is_its_own_operator(traits.network) else min(span, traits.network.w)) / _RESOLUTIONS_IN_RANGE


@dataclass
class DensityJob:
    """Its methods are collective."""

    traits: Traits
    resolution: float
    vectors: int
    seed: int
    #: The most that any run so far has shown, as from ``mixing_of``.
    mixing: float = 0.0

    def __post_init__(self) -> None:
        network = self.traits.network
        if not is_its_own_operator(network) and self.resolution > _WIDEST * network.w:
            raise InputError(f"resolution must be at most {_WIDEST * network.w:.3g} here, not {self.resolution:g}")

    @property
    def is_exact(self) -> bool:
        """Whether every site is kicked, in place of random vectors."""
        return self.vectors >= self.traits.size

    @property
    def blocks(self) -> int:
        return math.ceil(self.vectors / WIDTH)

    def cost(self, kicks: int, maps: int) -> Cost:
        runs = self.blocks * (1 + 2 * bool(maps)) + math.ceil(kicks / WIDTH)
        products = runs * likely_order(self.traits, self.resolution) / 2
        return expansion_cost(self.traits, self.resolution, products, 6 + 2 * maps)

    def series(self, resolution: float) -> Series:
        return series_for(self.traits.balanced.network, self.traits.subdomain, resolution)

    def order(self, series: Series) -> int:
        if (order := series.order(self.resolution)) > _MOST_MOMENTS:
            raise InputError(
                f"resolution {self.resolution:g} would take {order:,} moments, since the series must span "
                f"{2 * series.slope:.3g}. Raise it; leave out sites whose frequencies lie far off; or use floquet_modes"
            )
        require_room(order * self.vectors, _BYTES_PER_MOMENT, "moments", "Raise resolution, or lower vectors.")
        return order

    def whole_range(self, series: Series, origin: float, *, keeps_resolution: bool) -> Array:
        """Levels, from the ``origin``, that cover all modes of positive signature. The resolution may follow them."""
        w, nodes = series.w, series.nodes(100) - origin
        if isinstance(series, Chebyshev):
            nodes -= w * np.round(nodes.mean() / w) if w < math.inf else 0.0
            low, high = nodes.min(), nodes.max()
        else:
            low, high = (-w / 2, w / 2) if self.traits.network.is_modulated else (-origin, w / 4 - origin)
        if not keeps_resolution:
            span, finest = high - low, _FINEST * series.flaws.level
            if is_its_own_operator(self.traits.network) and min(span, 2 * likely_span(self.traits)) <= finest:
                # All modes share one level, so only its size gives a scale.
                span = abs(origin + low) if finest else self.traits.network.w / 4
            self.resolution = max(span / _RESOLUTIONS_IN_RANGE, finest)
        margin = min(_MARGIN * self.resolution, (w - high + low) / 2)
        count = math.ceil(_POINTS_PER_RESOLUTION * (high - low + 2 * margin) / self.resolution) + 1
        require_room(count, _BYTES_PER_LEVEL, "levels", "Raise resolution, or give the levels.")
        return np.linspace(low - margin, high + margin, count)

    def totals(self, moments: Moments, levels: Array) -> Totals:
        series, network, order = moments.series, self.traits.network, self.order(moments.series)
        if self.is_exact:
            values, norms = moments.of_sites(np.arange(network.size), order)
        else:
            values, norms = moments.of_random(self.seed, self.blocks, order)
        rise, self.mixing = late_rise(series, norms), max(self.mixing, mixing_of(series, norms))
        density = Density(series, values, self.resolution, is_exact=self.is_exact, mixing=self.mixing)
        bottom = float(levels.min() + levels.max() - series.w) / 2 if network.is_modulated else None
        levels, nothing = self._unfolded(series, levels), np.zeros(len(levels))
        share = density.share_below(levels, -network.w / 2 if bottom is None else bottom)
        if network.degree == 1:
            return Totals(density.at(levels), Estimate(nothing, nothing), nothing > 0, share, bottom, values, rise)
        # Each mode of oscillators has a mirror image, of the opposite signature.
        overlap = density.is_present(levels) & density.is_present(-levels)
        return Totals(density.at(levels), density.at(-levels), overlap, share, bottom, values, rise)

    def at_sites(self, moments: Moments, sites: Array, levels: Array) -> Estimate:
        series = moments.series
        values, norms = moments.of_sites(sites, self.order(series))
        late_rise(series, norms)
        mixing = max(self.mixing, mixing_of(series, norms))
        density = Density(series, values, self.resolution, is_exact=True, mixing=mixing)
        return density.of_each(self._unfolded(series, levels))

    def maps(self, series: Series, levels: Array) -> tuple[Array, float]:
        """Shape (level, own site); and the relative standard error of each value, but for ``mixing``."""
        operator, size = series.operator, self.traits.size

        def starts() -> Iterator[Array]:
            for number in progress.counted(range(self.blocks), "maps, block"):
                sites = np.arange(WIDTH * number, min(WIDTH * (number + 1), size))
                yield operator.kicks(sites) if self.is_exact else operator.random(self.seed, number)

        sums = density_maps(series, self._unfolded(series, levels), self.resolution, starts())
        error = _MAP_SENSITIVITY * series.flaws.level / self.resolution + series.flaws.weight + _MAP_CUT
        return (sums, error) if self.is_exact else (sums / self.vectors, error + self.vectors**-0.5)

    def _unfolded(self, series: Series, levels: Array) -> Array:
        """The period of a static network is only a means, and must fold nothing onto the levels."""
        return levels if self.traits.network.is_modulated else np.clip(levels, -series.w / 2, series.w / 2)
