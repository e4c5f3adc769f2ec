"""Stability of a single oscillator along a line of a chart, many points at a time.

Without its mean loss γ, the one-period map has the determinant 1. With h half its trace, the growth rate is
arccosh|h|/T − γ. Unlike that rate, h is smooth across a tongue, so its curvature shows where a thin one may hide,
or a stable strip between two. Neighbouring tongues have opposite signs of h.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...kernels.hill import half_traces
from ...models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ...models.kinds.network import Network
from ..base.verdict import RESOLUTION, Growth
from .edges import EDGE_SHARE, FINEST_SHARE, edges_among, precision_of

# The three Gauss-Legendre nodes of a time step, as shares of its length.
_NODES = 0.5 + 15**0.5 / 10 * np.array([-1, 0, 1])
# Time steps per radian of the motion, in the coarser of two integrations.
_STEPS_PER_RADIAN = 5
# The method gives up on a motion that turns by this many radians in a period.
_MOST_RADIANS = 300
# Two models are compared by their coefficients at this many instants of a period.
_FEATURE_INSTANTS = 12
# A piece of the line is always halved if the phase gained in a period changes along it by more radians than this.
_LARGEST_DRIFT = 0.5
# Pieces that may still hide a tongue after this many halvings leave their cells unresolved.
_MOST_HALVINGS = 45
# Halving also stops, with those cells unresolved, if more pieces than this are suspect at once.
_MOST_PIECES = 5000
# The rounding of h² near 1. Close to a free mass, halving for less than this would never end.
_ROUNDING = 2e-14


@dataclass(frozen=True)
class Points:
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


class HillLine:
    """Scans a line of single oscillators for tongues, by the trace of the one-period map.

    ``resolution`` is as for ``TongueSearch``. ``exact`` is called where the trace leaves a verdict open. Raises
    ``GaveUp`` if a model on the line is not a single plain oscillator, or turns too often in a period.
    """

    def __init__(
        self, build: Callable[[float], Network], resolution: float, exact: Callable[[Network], Growth]
    ) -> None:
        self._build, self._resolution, self._exact, self.evaluations = build, resolution, exact, 0
        self._seen: list[Points] = []

    def scan(self, values: Array) -> dict[str, Array]:
        """Per point, its ``growth``; and per cell around it, ``cell_growth``, ``unstable`` and ``resolved``."""
        points = self._at(values)
        growth, unstable, resolved = points.rates.copy(), points.unstable.copy(), points.decided.copy()
        for n in np.flatnonzero(~resolved):
            exact = self._exact(self._build(float(values[n])))
            growth[n], unstable[n], resolved[n] = exact.rate, exact.verdict == "unstable", exact.verdict != "undecided"
        fastest, left, right = growth.copy(), points[:-1], points[1:]
        step, (bends, dips) = precision_of(values, 1.0), map(_bends, (points.excess, points.depth))
        links = np.flatnonzero(
            _suspect(left, right, bends + abs(np.diff(points.excess)), dips, _LARGEST_DRIFT / 2, step)
        )
        left, right, owners = left[links], right[links], np.array([links, links + 1])
        for _ in range(_MOST_HALVINGS):
            if not 0 < owners.shape[1] <= _MOST_PIECES:
                break
            middle = self._at((left.values + right.values) / 2)
            for cells in owners:  # at first, the middle is the border of two cells
                np.logical_or.at(unstable, cells, middle.unstable)
            np.maximum.at(fastest, owners[0], middle.rates)
            np.maximum.at(fastest, owners[1][middle.unstable], middle.rates[middle.unstable])
            bends = np.tile(abs(left.excess - 2 * middle.excess + right.excess), 2)
            dips = np.tile(abs(left.depth - 2 * middle.depth + right.depth), 2)
            left, right, cells = left.joined(middle), middle.joined(right), owners.ravel()
            kept = _suspect(left, right, bends, dips, _LARGEST_DRIFT, step)
            left, right, owners = left[kept], right[kept], np.array([cells[kept]] * 2)
        resolved |= unstable  # right at the edge of a tongue, no verdict is to be had
        resolved[owners] = False
        return {"growth": growth, "cell_growth": fastest, "unstable": unstable, "resolved": resolved}

    def edges(self, values: Array) -> Array:
        """Of the tongues that ``scan`` has met. A strip too thin to be hit has both its edges at one place."""
        seen = functools.reduce(Points.joined, self._seen)
        seen = seen[np.argsort(seen.values)]
        is_parted = seen.unstable[1:] & seen.unstable[:-1] & (seen.sign[1:] * seen.sign[:-1] < 0)
        strips = np.repeat((seen.values[1:] + seen.values[:-1])[is_parted] / 2, 2)
        precision = precision_of(values, (1 + 1e-9) * EDGE_SHARE / 2)
        edges = edges_among(seen.values, seen.unstable, lambda values: self._at(values).unstable, precision)
        return np.sort(np.append(edges, strips))

    def _at(self, values: Array) -> Points:
        terms, frequencies = zip(*(_numbers(self._build(value)) for value in values.tolist()), strict=True)
        tones = np.array(sorted({tone for each in terms for _, tone in each}))
        table = np.array(
            [[[each.get((order, tone), 0) for tone in tones.tolist()] for each in terms] for order in range(3)], complex
        )
        table[..., 1:] *= 2
        w, self.evaluations = np.array(frequencies), self.evaluations + len(values)
        period, sizes, masses = 2 * np.pi / w, abs(table).sum(axis=2), table[MASS, :, 0].real

        def coefficients(phases: Array) -> Array:
            angles = np.outer(tones, phases)
            return np.concatenate([table.real, table.imag], axis=2) @ np.vstack([np.cos(angles), np.sin(angles)])

        lightest = coefficients(2 * np.pi * np.arange(count := 16 * tones[-1] + 1) / count)[MASS].min(axis=1)
        radians = (
            period * (np.sqrt(sizes[STIFFNESS] / lightest) + sizes[DAMPING] / lightest)
            + 2 * np.pi * tones[-1] * masses / lightest
        ).max()
        if not radians < _MOST_RADIANS:
            raise GaveUp(f"the motion turns by more than {_MOST_RADIANS} radians in a period")
        halves, steps = np.empty((2, len(values))), math.ceil(_STEPS_PER_RADIAN * radians) + 4
        for half, count in zip(halves, (steps, 2 * steps), strict=True):
            stiffness, damping, mass = coefficients(2 * np.pi * (np.arange(count)[:, None] + _NODES).ravel() / count)
            entries = np.array([damping / (2 * mass), 1 / mass, -stiffness]) * (period / count)[:, None]
            half_traces(entries := entries.reshape(3, len(values), count, 3), half)
        loss = (entries[0] @ np.array([5, 8, 5]) / 18).sum(axis=1) / period
        # A damping that swings about zero has no mean, and its rounding is no gain.
        loss = np.where(abs(loss) > 1e-14 * sizes[DAMPING] / lightest, loss, 0.0)
        size = abs(halves[1] + (halves[1] - halves[0]) / 63)
        error = abs(halves[1] - halves[0]) / 60 + 1e-15 * radians * np.maximum(size, 1)
        lower, rates, upper = (np.arccosh(np.maximum(size + side * error, 1)) / period - loss for side in (-1, 0, 1))
        shaking = np.minimum(
            np.sqrt(swing := abs(table[STIFFNESS, :, 1:]) / masses[:, None]), swing / np.outer(w, tones[1:])
        )
        own = np.maximum(
            np.sqrt(abs(table[STIFFNESS, :, 0]) / masses),
            np.maximum(sizes[DAMPING] / masses, shaking.max(axis=1, initial=0)),
        )
        slowest = np.minimum(own, w) if len(tones) > 1 else own
        harmless = np.maximum(loss + np.maximum(self._resolution * slowest, 0.03 * loss), 0)
        stiffness, damping, mass = coefficients(2 * np.pi * (np.arange(_FEATURE_INSTANTS) + 0.3) / _FEATURE_INSTANTS)
        features = np.hstack(
            [
                np.sqrt(stiffness / mass + 0j) * period[:, None],
                damping / mass * period[:, None] / 2,
                np.log(mass / masses[:, None]),
            ]
        )
        excess = np.minimum(size, 1e100) ** 2 - np.cosh(harmless * period) ** 2
        depth = np.arcsinh(np.minimum(size, 1e100) ** 2 - np.where(loss < 0, -1, np.cosh(loss * period) ** 2))
        # Within its error of the edge of a tongue, the rate is taken to be that outside.
        rates = np.where(size - error > 1, rates, -loss) + 0.0
        found = Points(
            values,
            rates,
            lower > 0,
            (lower > 0) | (upper <= RESOLUTION * np.where(slowest > 0, slowest, w)),
            excess,
            depth,
            features,
            np.sign(halves[1]) * (loss >= 0),
        )
        self._seen.append(found)
        return found


def _bends(values: Array) -> Array:
    """For each step, the larger second difference at its ends."""
    at_points = np.pad(abs(np.diff(values, 2)), 1, "edge") if len(values) > 2 else np.full(len(values), np.inf)
    return np.maximum(at_points[1:], at_points[:-1])


def _suspect(left: Points, right: Points, bends: Array, dips: Array, drift: float, step: float) -> Array:
    """Which pieces are to be halved. Within them, ``excess`` may be off by ``bends``, and ``depth`` by ``dips``."""
    share = abs(right.values - left.values) / step / (1 + 1e-9)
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
    return {term: complex(matrix.sum()) for term, matrix in network.matrices.items()}, network.w
