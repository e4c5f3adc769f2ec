"""Stability of a single oscillator along the lines of a chart, many points at a time.

Without its mean loss γ, the one-period map has the determinant 1. With h half its trace, the growth rate is
arccosh|h|/T − γ. Unlike that rate, h is smooth across a tongue, so its curvature shows where a thin one may hide,
or a stable strip between two. Neighbouring tongues have opposite signs of h.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ...models.kinds.network import Network
from ...stepping.base.batch import Batch, waves_at
from ...stepping.taylor.bulk import period_maps
from ..base.verdict import RESOLUTION, Growth
from .courses import Course, Courses, Line
from .edges import EDGE_SHARE, FINEST_SHARE, edges_among

# Of the maps. Right beside a tongue, the growth rate loses half of these digits.
_ACCURACY = 1e-14
# The method gives up on a map of more time steps than this.
_MOST_STEPS = 20_000
# And on one whose determinant is beyond the exponential of this.
_MOST_LOSS = 400
# Two models are compared by their coefficients at this many instants of a period.
_FEATURE_INSTANTS = 12
# A piece of the line is always halved if the phase gained in a period changes along it by more radians than this.
_LARGEST_DRIFT = 0.5
# Pieces that may still hide a tongue after this many halvings leave their cells unresolved.
_MOST_HALVINGS = 45
# Halving also stops, with those cells unresolved, if more pieces of a line than this are suspect at once.
_MOST_PIECES = 5000
# The rounding of h² near 1. Close to a free mass, halving for less than this would never end.
_ROUNDING = 2e-14


@dataclass(frozen=True)
class Points:
    lines: Array
    values: Array
    rates: Array
    unstable: Array
    decided: Array
    #: h² minus its value at the slowest growth that must be found; positive where the growth is faster.
    excess: Array
    #: The same against the edge of a tongue, and on a scale that stays gentle where h is huge.
    depth: Array
    #: Each model's frequency, loss and mass at a few instants, from which ``drift`` compares two models.
    features: Array
    #: The sign of h, which differs between neighbouring tongues; 0 where gain makes them all one.
    sign: Array

    def __getitem__(self, chosen: Array | slice) -> "Points":
        return Points(*(part[chosen] for part in vars(self).values()))

    def joined(self, other: "Points") -> "Points":
        return Points(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def drift(self, other: "Points") -> Array:
        """The rough difference, in radians, between the phases that these models and the ``other`` gain in a period."""
        return abs(self.features - other.features).sum(axis=1) / _FEATURE_INSTANTS


class HillLines:
    """Scans lines of single oscillators for tongues, by the trace of the one-period map.

    ``resolution`` is as for ``Pieces``. ``exact`` is called where the trace leaves a verdict open. Raises ``GaveUp``
    if a model is not a single plain oscillator, or moves too far in a period.
    """

    def __init__(self, courses: Sequence[Course], resolution: float, exact: Callable[[Network], Growth]) -> None:
        self._courses, self._resolution, self._exact = Courses(courses), resolution, exact
        self._seen: list[Points] = []

    def lines(self) -> list[Line]:
        columns, edges = self._scan(), self._edges()
        return self._courses.found(columns, edges, np.concatenate([each.lines for each in self._seen]))

    def _scan(self) -> dict[str, Array]:
        courses = self._courses
        points = self._at(courses.lines, courses.values)
        growth, unstable, resolved = points.rates.copy(), points.unstable.copy(), points.decided.copy()
        for n in np.flatnonzero(~resolved):
            exact = self._exact(courses.each[courses.lines[n]].build(float(courses.values[n])))
            growth[n], unstable[n], resolved[n] = exact.rate, exact.verdict == "unstable", exact.verdict != "undecided"
        fastest, left, right = growth.copy(), points[courses.links], points[courses.links + 1]
        steps, (bends, dips) = (
            courses.precisions(1.0),
            (_bends(each, courses) for each in (points.excess, points.depth)),
        )
        kept = _suspect(left, right, bends + abs(left.excess - right.excess), dips, _LARGEST_DRIFT / 2, steps)
        left, right, owners = left[kept], right[kept], np.array([courses.links[kept], courses.links[kept] + 1])
        is_searched = np.ones(len(growth), bool)
        for _ in range(_MOST_HALVINGS):
            if not (kept := np.bincount(left.lines)[left.lines] <= _MOST_PIECES).all():
                is_searched[owners[:, ~kept]] = False
                left, right, owners = left[kept], right[kept], owners[:, kept]
            if not owners.size:
                break
            middle = self._at(left.lines, (left.values + right.values) / 2)
            for cells in owners:  # at first, the middle is the border of two cells
                np.logical_or.at(unstable, cells, middle.unstable)
            np.maximum.at(fastest, owners[0], middle.rates)
            np.maximum.at(fastest, owners[1][middle.unstable], middle.rates[middle.unstable])
            bends = np.tile(abs(left.excess - 2 * middle.excess + right.excess), 2)
            dips = np.tile(abs(left.depth - 2 * middle.depth + right.depth), 2)
            left, right, cells = left.joined(middle), middle.joined(right), owners.ravel()
            kept = _suspect(left, right, bends, dips, _LARGEST_DRIFT, steps)
            left, right, owners = left[kept], right[kept], np.array([cells[kept]] * 2)
        is_searched[owners] = False
        return {
            "growth": growth,
            "cell_growth": fastest,
            "unstable": unstable,
            "resolved": (resolved | unstable) & is_searched,  # right at the edge of a tongue, no verdict is to be had
            "invalid": np.full(len(growth), "", object),
        }

    def _edges(self) -> tuple[Array, Array]:
        """Of the tongues that the scan has met. A strip too thin to be hit has both its edges at one place."""
        names = ("lines", "values", "unstable", "sign")
        seen = [np.concatenate([getattr(each, name) for each in self._seen]) for name in names]
        lines, values, unstable, sign = (each[np.lexsort((seen[1], seen[0]))] for each in seen)
        is_parted = unstable[1:] & unstable[:-1] & (sign[1:] * sign[:-1] < 0) & (lines[1:] == lines[:-1])
        strips = np.repeat(np.flatnonzero(is_parted), 2)
        precisions = self._courses.precisions((1 + 1e-9) * EDGE_SHARE / 2)
        edges = edges_among(lines, values, unstable, lambda *where: self._at(*where).unstable, precisions)
        return np.append(edges[0], lines[strips]), np.append(edges[1], (values[strips] + values[strips + 1]) / 2)

    def _at(self, lines: Array, values: Array) -> Points:
        builds = [each.build for each in self._courses.each]
        places = zip(lines.tolist(), values.tolist(), strict=True)
        given, frequencies = zip(*(_numbers(builds[line](value)) for line, value in places), strict=True)
        terms = {term: np.array([each.get(term, 0) for each in given]) for term in sorted(set().union(*given))}
        w, masses = np.array(frequencies), terms[MASS, 0].real
        period, own, friction, is_modulated = 2 * np.pi / w, np.zeros(len(w)), np.zeros(len(w)), np.zeros(len(w), bool)
        for (order, tone), each in terms.items():
            size = abs(each) * (2 if tone else 1) / masses
            is_modulated |= (size > 0) & (tone > 0)
            if order == STIFFNESS:  # a fast tone only shakes the oscillator
                own = np.maximum(own, np.minimum(np.sqrt(size), size / (tone * w)) if tone else np.sqrt(size))
            friction += size * (order == DAMPING)
        own = np.maximum(own, friction)
        slowest, impedances = np.where(is_modulated, np.minimum(own, w), own), masses * np.where(own > 0, own, w)
        batch = Batch.of({term: (each / impedances)[:, None, None] for term, each in terms.items()}, w, 2, is_real=True)
        maps, errors, logarithms = period_maps(batch, _ACCURACY, _MOST_STEPS)
        if not (np.isfinite(errors) & (abs(logarithms) < _MOST_LOSS)).all():
            raise GaveUp("the motion turns, grows or decays too far in a period")
        # A damping that swings about zero has no mean, and its rounding is no gain.
        loss = np.where(abs(logarithms) > 1e-13 * friction * period, -logarithms / (2 * period), 0.0)
        half, error = (each * np.exp(loss * period) for each in ((maps[:, 0, 0] + maps[:, 1, 1]) / 2, errors))
        size = abs(half)
        lower, rates, upper = (np.arccosh(np.maximum(size + side * error, 1)) / period - loss for side in (-1, 0, 1))
        # It must not jump where the modulation vanishes, since that would pass for a bend that no halving removes.
        harmless = np.maximum(loss + np.maximum(self._resolution * np.minimum(own, w), 0.03 * loss), 0)
        phases = 2 * np.pi * (np.arange(_FEATURE_INSTANTS) + 0.3) / _FEATURE_INSTANTS
        stiffness, damping, mass = (waves_at(batch.waves[order], batch.tones, phases)[..., 0, 0] for order in range(3))
        features = np.hstack(
            [
                np.sqrt(stiffness / mass + 0j) * period[:, None],
                damping / mass * period[:, None] / 2,
                np.log(mass * (impedances / masses)[:, None]),
            ]
        )
        square = np.minimum(size, 1e100) ** 2
        excess = square - np.cosh(harmless * period) ** 2
        depth = np.arcsinh(square - np.where(loss < 0, -1, np.cosh(loss * period) ** 2))
        # Within its error of the edge of a tongue, the rate is taken to be that outside.
        rates = np.where(size - error > 1, rates, -loss) + 0.0
        found = Points(
            lines,
            values,
            rates,
            lower > 0,
            (lower > 0) | (upper <= RESOLUTION * np.where(slowest > 0, slowest, w)),
            excess,
            depth,
            features,
            np.sign(half) * (loss >= 0),
        )
        self._seen.append(found)
        return found


def _bends(values: Array, courses: Courses) -> Array:
    """For each step, the larger second difference at its ends. It is infinite on a line of one step."""
    at_points, lines = np.full(len(values), np.nan), courses.lines
    at_points[1:-1] = np.where(lines[2:] == lines[:-2], abs(values[2:] - 2 * values[1:-1] + values[:-2]), np.nan)
    return np.nan_to_num(np.fmax(at_points[courses.links], at_points[courses.links + 1]), nan=np.inf)


def _suspect(left: Points, right: Points, bends: Array, dips: Array, drift: float, steps: Array) -> Array:
    """Which pieces are to be halved. Within them, ``excess`` may be off by ``bends``, and ``depth`` by ``dips``."""
    share = abs(right.values - left.values) / steps[left.lines] / (1 + 1e-9)
    may_rise = np.maximum(left.excess, right.excess) + bends > _ROUNDING * (share <= FINEST_SHARE)
    may_part = (left.sign * right.sign < 0) | (np.minimum(left.depth, right.depth) < dips)
    within = np.where(
        left.unstable & right.unstable,
        may_part & (share > FINEST_SHARE),
        np.where(left.unstable | right.unstable, share > EDGE_SHARE, may_rise),
    )
    return within | (left.drift(right) > drift)


def _numbers(network: Network) -> tuple[Mapping[Term, complex], float]:
    """A single oscillator's coefficients by (order, tone), and its w."""
    if network.numbers:
        return network.numbers, network.w
    if network.size > 1 or not network.is_plain:
        raise GaveUp("a model on the line is not a single plain oscillator")
    return {term: complex(matrix.sum()) for term, matrix in network.terms.items()}, network.w
