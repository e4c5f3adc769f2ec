"""The models along a line, and the modes that are known at them.

Quasi-energies are held as *levels*: in units of w, so that they repeat with period 1 even where w is what varies.
On a line with no modulation nothing folds, and a level is the complex frequency itself.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ...backends import Communicator
from ...core.arrays import Array
from ...models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ...models.kinds.network import Network
from ...models.views.balance import slowest_rate
from ..base.krein import Modes

# A mode grows if its rate is this many times its error.
_CLEAR_GROWTH = 3
# This share of the momentum stands in for a displacement that vanishes at t = 0.
_TRACE_OF_MOMENTUM = 1e-8


class Point:
    """The model at one value of the parameter, on the sites of this rank."""

    def __init__(self, value: float, network: Network, comm: Communicator, *, folds: bool) -> None:
        self.value, self.network, self.comm, self.folds = value, network, comm, folds
        self.sites = np.arange(*comm.cuts(network.size)[comm.rank : comm.rank + 2])
        #: The frequency whose level is 1.
        self.unit = network.w if folds else 1.0

    def folded(self, levels: Array) -> Array:
        return levels - np.round(levels.real) if self.folds else levels

    @cached_property
    def terms(self) -> dict[Term, Any]:
        if self.comm.size == 1:
            return self.network.terms
        rows = self.network.rows(self.sites)
        return {term: rows.matrix(term, self.network.size) for term in rows.onsite}

    @cached_property
    def masses(self) -> Array:
        impedance = self.network.impedance(self.sites)
        return impedance / self.reference if self.network.degree == 2 else impedance

    @cached_property
    def reference(self) -> Array:
        return self.network.reference_frequency(self.sites)

    @cached_property
    def slowest(self) -> float:
        return slowest_rate(self.network) / self.unit

    def motions(self, shapes: Array) -> tuple[Array, Array]:
        """√m q and p/√m. Unlike (u, v), they do not depend on the reference frequencies, which may jump or vanish."""
        u, v = np.split(shapes, 2)
        if self.network.degree == 1:
            return u, v[:0]
        root = np.sqrt(self.reference)[:, None]
        return (u + v) / root, -1j * (u - v) * root

    def displacements(self, shapes: Array) -> Array:
        q, p = self.motions(shapes)
        if self.network.degree == 1:
            return q
        return (q + _TRACE_OF_MOMENTUM * p / self.reference[:, None]) / np.sqrt(self.masses)[:, None]

    def forms(self, q: Array) -> dict[Term, Array]:
        """qᴴ A q for each term A and each column, per unit of the column's mass."""
        whole, conjugate = self.comm.concatenate(q), q.conj()
        keys = sorted(self.terms)
        forms = self.comm.sum(np.array([(conjugate * (self.terms[key] @ whole)).sum(axis=0) for key in keys]))
        mass = self.comm.sum((abs(q) ** 2 * self.masses[:, None]).sum(axis=0))
        if self.network.degree == 2 and not self.network.is_massless:
            mass = forms[keys.index((MASS, 0))].real
        return dict(zip(keys, forms / np.maximum(mass, 1e-300), strict=True))

    def estimates(self, q: Array, signs: Array) -> tuple[Array, Array]:
        """The level that each column would have as a mode of the mean coefficients; and how far the tones swing it."""
        forms, none = self.forms(q), np.zeros(q.shape[1])
        if self.network.degree == 1:
            swing = sum((abs(each) for (_, tone), each in forms.items() if tone), none)
            return forms[STIFFNESS, 0].real / self.unit, swing / self.unit
        turning = forms.get((DAMPING, 0), none).imag / 2
        root = np.sqrt(np.maximum(forms[STIFFNESS, 0].real + turning**2, 0))
        rate = np.maximum(root, self.unit / 2)
        swing = sum((abs(each) * rate ** (order - 1) for (order, tone), each in forms.items() if tone), none)
        return (turning + signs * root) / self.unit, swing / self.unit


@dataclass(frozen=True)
class Sample:
    """Some modes at a point, or all. The last axis of each array runs over them."""

    point: Point
    levels: Array
    errors: Array
    krein: Array
    #: Columns (u, v), on this rank's sites.
    shapes: Array
    #: If some modes are not known: the centres and radii of the discs of levels in which all are.
    discs: tuple[tuple[complex, float], ...] | None = None
    #: False where it is known that nothing grows here, even if two modes should meet.
    may_grow: bool = True

    @classmethod
    def of(cls, point: Point, modes: Modes, **more: Any) -> Self:
        shapes, size = modes.shapes, point.network.size
        if len(shapes) != 2 * len(point.sites):  # dense methods give every rank the whole
            shapes = shapes[np.append(point.sites, size + point.sites)]
        is_sound = np.isfinite(modes.energies) & (point.comm.sum((~np.isfinite(shapes)).sum(axis=0)) == 0)
        errors = np.fmin(modes.errors / point.unit, 1e100)
        return cls(point, modes.energies / point.unit, errors, modes.krein, shapes, **more)[np.flatnonzero(is_sound)]

    def __getitem__(self, chosen: Array) -> Self:
        names = ("levels", "errors", "krein", "shapes")
        return dataclasses.replace(self, **{name: getattr(self, name)[..., chosen] for name in names})

    @property
    def value(self) -> float:
        return self.point.value

    @cached_property
    def grows(self) -> Array:
        return self.levels.imag > _CLEAR_GROWTH * self.errors

    @cached_property
    def gaps(self) -> Array:
        return self.point.folded(self.levels[:, None] - self.levels)

    @cached_property
    def scales(self) -> Array:
        """Against which each mode's gaps and growth are called small, as in ``relative_errors``."""
        if self.point.folds or self.point.network.degree == 1:
            return np.full(len(self.levels), self.point.slowest)
        return abs(self.levels)

    def margins(self, levels: Array) -> Array:
        """How far around each of those levels all modes are known."""
        if self.discs is None:
            return np.full(len(levels), math.inf)
        each = [radius - abs(self.point.folded(levels - centre)) for centre, radius in self.discs]
        return np.max([np.full(len(levels), -math.inf), *each], axis=0)


@dataclass(frozen=True)
class Station:
    """A sample whose modes have been told apart. Its levels are continuous along the line."""

    sample: Sample
    #: Each mode's number in the result, or −1 if it is not followed.
    numbers: Array
    #: Its last signature that was not zero; and the side from which it last met another mode.
    signs: Array
    sides: Array
    #: Whether it has been apart from all others at some point, and so has an identity to lose.
    was_single: Array
    #: Earlier values, the latest first, and these modes' levels there. NaN where one was not yet known.
    past_values: Array
    past_levels: Array

    @cached_property
    def followed(self) -> Array:
        return self.numbers >= 0

    def behind(self, value: float) -> tuple[float, Array] | None:
        """An earlier point that shows how the levels bend on the way to ``value``: its distance, in such steps."""
        distances = abs((self.past_values - self.sample.value) / (value - self.sample.value))
        if not len(distances) or distances[-1] < 0.45:
            return None
        place = min(int(np.searchsorted(distances, 0.999)), len(distances) - 1)
        return float(distances[place]), self.past_levels[place]

    def shifts(self, point: Point) -> tuple[Array, Array]:
        """How far each level moves on the way to that ``point``, to first order; and how much its swing changes."""
        own = self.sample.point
        q, signs = own.displacements(self.sample.shapes), np.where(self.sample.levels.real < 0, -1, 1)
        (before, swing), (after, later_swing) = own.estimates(q, signs), point.estimates(q, signs)
        return after - before, abs(later_swing - swing)


class Source(Protocol):
    """Where the samples come from."""

    #: No step is longer than this share of the line.
    longest_step: float
    #: How many samples may be added between two given values.
    most_samples: int

    def first(self, value: float) -> tuple[Sample, Array]:
        """Also the modes that are to be followed, in their order."""

    def at(self, value: float, last: Station, earlier: Sample | None) -> Sample:
        """With what has become of the ``last`` followed modes. ``earlier`` was found there from further back."""

    def shapes(self, sample: Sample) -> Array:
        """Those of the sample, as a result gives them."""
