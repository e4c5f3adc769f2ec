"""The followed modes of a large lattice, from one small basis that is carried along the line.

This is for models whose two signs of frequency keep apart, so that modes never collide. The map is then nearly normal,
and the modes of negative signature are the mirror images of the others.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from ...backends import Backend
from ...core.arrays import Array
from ..base.krein import Modes
from .map_basis import MapBasis
from .map_line import Blend, MapLine
from .samples import Point, Sample, Station

# The share of the allowed error that goes to the basis.
_BASIS_SHARE = 0.4
# A sample that was found from further back will do if it holds this share of each followed shape.
_HELD_SHARE = 0.8


class CarriedModes:
    longest_step = 1.0

    def __init__(
        self,
        point_at: Callable[[float], Point],
        start: Modes,
        maps: MapLine,
        backend: Backend,
        allowed: float,
        most_samples: int,
    ) -> None:
        """``start`` has the modes at the first value, and ``allowed`` is the relative error of a multiplier."""
        self._point_at, self._start, self._maps, self.most_samples = point_at, start, maps, most_samples
        self._bases = {sign: MapBasis(backend, _BASIS_SHARE * allowed) for sign in (1, -1)}
        self._blends: dict[float, Blend] = {}

    def first(self, value: float) -> tuple[Sample, Array]:
        """Its shapes, as all that follow, are states of the integrator."""
        sample = Sample.of(self._point_at(value), self._start, discs=(), may_grow=False)
        states = self._blend(sample.point).nodes[0].matrix.frame.states(sample.shapes)
        states *= np.array([sample.krein > 0, sample.krein < 0]).T[:, None]
        shapes = np.concatenate(states.T)
        shapes /= np.sqrt(sample.point.comm.sum((abs(shapes) ** 2).sum(axis=0)))
        return dataclasses.replace(sample, shapes=shapes), np.arange(len(sample.levels))

    def at(self, value: float, last: Station, earlier: Sample | None) -> Sample:
        known, point = last.sample[np.flatnonzero(last.followed)], self._point_at(value)
        if earlier:
            held = (abs(point.comm.sum(earlier.shapes.conj().T @ known.shapes)) ** 2).sum(axis=0)
            if held.min() > _HELD_SHARE:
                return earlier
        blend, parts, (u, v) = self._blend(point), [], np.split(known.shapes, 2)
        for sign in np.unique(known.krein).tolist():
            own = (u if sign > 0 else v.conj()).T[known.krein == sign]
            values, rows, errors = self._bases[sign].modes(blend, own)
            period, signs, none = point.network.period, np.full(len(values), sign), np.zeros(len(values))
            energies = -sign * np.angle(values * blend.common) / period - 1j * (point.network.uniform_loss or 0.0)
            shapes = np.concatenate([rows.T, 0 * rows.T] if sign > 0 else [0 * rows.T, rows.T.conj()])
            parts.append(Modes(energies, shapes, signs, (errors + blend.error) / period, none, none))
        return Sample.of(point, Modes.joined(parts), discs=(), may_grow=False)

    def shapes(self, sample: Sample) -> Array:
        blend, states = self._blend(sample.point), np.array(np.split(sample.shapes, 2)).T
        pairs = zip(blend.weights, blend.nodes, strict=True)
        shapes = np.sum([weight * node.common * node.matrix.frame.shapes(states) for weight, node in pairs], axis=0)
        return shapes / np.sqrt(sample.point.comm.sum((abs(shapes) ** 2).sum(axis=0)))

    def _blend(self, point: Point) -> Blend:
        """The last one is kept, since it may have a map of its own."""
        if point.value not in self._blends:
            self._blends = {point.value: self._maps.at(point)}
        return self._blends[point.value]
