"""Gershgorin bounds on an equation's frequencies and on the strength of its modulation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.matrices import lightest_mass
from ..base.shared import Share, SharedMatrix
from ..base.storage import SMALL_SITES, Square
from .subdomain import Subdomain


def _mass_of(subdomain: Subdomain) -> Square:
    equation = subdomain.equation
    if share := Share.of(equation.size, subdomain.comm):
        return SharedMatrix(share, subdomain.rows.matrix((MASS, 0), equation.size))
    rows = equation.all_rows()
    return rows.dense((MASS, 0)) if equation.size <= SMALL_SITES else rows.matrix((MASS, 0), equation.size)


@dataclass(frozen=True)
class Bounds:
    """Bounds on the coefficients of an equation, in units where the mass matrix is the identity."""

    w: float
    degree: int
    lowest: float  # the unmodulated ω^degree lie between lowest and highest
    highest: float
    least_friction: float  # 2γ, or γ for degree 1
    most_friction: float  # the largest loss or gain
    cross_friction: float  # off-diagonal damping, which can move a resonance
    tones: dict[Term, float]  # the size of each positive tone
    bonds: tuple[float, float]  # the sizes of the off-diagonal stiffness and of the off-diagonal mass

    @classmethod
    def of(cls, subdomain: Subdomain) -> "Bounds":
        if subdomain.comm.size > 1:  # ranks must all measure at the same time
            return subdomain.derived(cls._measure)
        if "_bounds" not in (kept := vars(subdomain.equation)):
            kept["_bounds"] = cls._measure(subdomain)
        return kept["_bounds"]

    @classmethod
    def _measure(cls, subdomain: Subdomain) -> "Bounds":
        equation, rows = subdomain.equation, subdomain.rows
        scale = subdomain.with_ghosts(subdomain.scale)
        masses = subdomain.scale**2
        radius: dict[Term, Array] = dict.fromkeys(rows.onsite, np.zeros(subdomain.count))
        diagonal = {term: values / masses for term, values in rows.onsite.items()}
        for term, (row, column, value) in rows.bonds.items():
            radius[term] = np.bincount(row, abs(value) / (scale[row] * scale[subdomain.local(column)]), subdomain.count)
        stiffness, reach = diagonal[STIFFNESS, 0], radius[STIFFNESS, 0]
        friction = diagonal[DAMPING, 0].real if equation.degree == 2 else -stiffness.imag
        tones = [term for term in rows.onsite if term[1]]
        extremes = [
            reach - stiffness.real,
            reach + stiffness.real,
            radius[DAMPING, 0] - friction,
            abs(friction),
            radius[DAMPING, 0],
            radius[equation.degree, 0],
            reach,
            *(abs(diagonal[term]) + radius[term] for term in tones),
        ]
        if subdomain.count <= SMALL_SITES:
            own = np.array(extremes).max(axis=1, initial=-np.inf)
        else:
            own = np.array([values.max() for values in extremes])
        largest = subdomain.comm.max(own).tolist()
        low, high, least, most, cross, mass_radius, springs, *strengths = largest
        lightest = (
            1 - mass_radius
            if mass_radius < 0.5
            else 0.5
            if equation.is_massless  # no bound holds, so only a rough size is wanted
            else lightest_mass(_mass_of(subdomain))
        )
        heaviest, sizes = 1 + mass_radius, dict(zip(tones, strengths, strict=True))
        return cls(
            equation.w,
            equation.degree,
            -low / (heaviest if low < 0 else lightest),
            high / (lightest if high > 0 else heaviest),
            max(-least, 0) / heaviest,
            most / lightest,
            cross / lightest,
            {
                (order, tone): max(size, sizes.get((order, -tone), 0)) / lightest
                for (order, tone), size in sizes.items()
                if tone > 0
            },
            (springs, mass_radius),
        )

    @cached_property
    def bandwidth(self) -> int:
        return max((tone for _, tone in self.tones), default=0)

    @cached_property
    def fastest(self) -> float:
        """About the largest instantaneous frequency."""
        stiffest = (max(self.highest, -self.lowest) + self._swing(STIFFNESS)) / max(1 - self._swing(MASS), 0.1)
        return stiffest ** (1 / self.degree) + self.cross_friction + self._swing(DAMPING)

    @cached_property
    def slow_rate(self) -> float:
        """About the largest frequency, leaving out the part of a fast modulation that averages out."""
        shaking = self._swing(STIFFNESS) / self.w ** (self.degree - 1) + self._swing(DAMPING)
        return min(self.fastest, max(self.highest, -self.lowest) ** (1 / self.degree) + self.cross_friction + shaking)

    @property
    def bond_rate(self) -> float:
        """About how fast the unmodulated bonds pass motion from site to site."""
        return self._as_rate(*self.bonds, self.cross_friction)

    @property
    def modulation_rate(self) -> float:
        """About how far the modulation swings the fastest frequency."""
        return self._as_rate(self._swing(STIFFNESS), self._swing(MASS), self._swing(DAMPING))

    @property
    def radians(self) -> float:
        """How far the fastest motion turns in a period. Rounding may add up in proportion."""
        return (self.slow_rate + self.most_friction) * 2 * np.pi / self.w

    @cached_property
    def slowest(self) -> float:
        """About the smallest instantaneous frequency."""
        softest = (self.lowest - self._swing(STIFFNESS)) / (1 + self._swing(MASS))
        if self.degree == 1:
            return softest
        return max(softest - self.most_friction**2 / 4, 0) ** 0.5 - self.cross_friction - self._swing(DAMPING)

    def stiffness_at(self, frequency: Array, spread: float) -> Array:
        """How far the unmodulated network is from resonance, within ``spread``, as force per displacement."""
        centre = abs(frequency) if self.degree == 2 else frequency
        low, high = np.maximum(centre - spread, 0 if self.degree == 2 else -np.inf), centre + spread
        distance = np.maximum(self.lowest - high**self.degree, low**self.degree - self.highest)
        return np.maximum(distance - abs(high) * self.cross_friction, 0)

    def coupling(self, target: Array, source: Array, tone: int | Array) -> Array:
        """The largest force at the frequency ``target`` from unit motion at ``source``, ``tone`` away."""
        sizes = [self.tones.get((n, tone), 0.0) for n in range(3)] if isinstance(tone, int) else self._sizes[:, tone]
        stiffness, damping, mass = sizes
        return stiffness + abs(source) * (damping + mass * abs(target))

    @cached_property
    def _sizes(self) -> Array:
        sizes = np.zeros((3, self.bandwidth + 1))
        for term, size in self.tones.items():
            sizes[term] = size
        return sizes

    def _as_rate(self, stiffness: float, mass: float, damping: float) -> float:
        """How fast terms of these sizes change the fastest motion."""
        speed = max(self.highest, -self.lowest, 1e-300) ** (1 - 1 / self.degree)
        return (stiffness / speed + mass * speed + damping) / self.degree

    def _swing(self, order: int) -> float:
        """A bound on how far the modulation moves one coefficient from its mean."""
        return self._swings[order]

    @cached_property
    def _swings(self) -> list[float]:
        swings = [0.0] * 3
        for (order, _), size in self.tones.items():
            swings[order] += 2 * size
        return swings
