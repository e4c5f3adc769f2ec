"""Series for a function of the quasi-energy: of Chebyshev polynomials in a sparse matrix, or of powers of the map.

Either way, the *moments* ⟨x|term|x⟩ of one run serve every function.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg.blas import zaxpy

from ...core import progress
from ...core.arrays import Array
from ...core.attempts import GaveUp
from .blocks import BlockOperator

#: A Gaussian's series is cut this many of its standard deviations out, which leaves 4e-6 of its terms.
CUT = 5.0
# No series is shorter, so that its last terms can stand for those that were cut.
_FEWEST_TERMS = 16
# Functions are sampled at this many points for each term, which also shows the terms that are cut.
_NODES_PER_TERM = 3
# The steepness of the levels against the Chebyshev angle is judged from this many points.
_SLOPE_NODES = 256
# The ranks compare their norms after this many steps.
_STEPS_PER_CHECK = 32
# A squared norm that has grown by this factor has blown up.
_BLOWN_UP = 1e10

#: Takes the quasi-energies as its last axis.
Function = Callable[[Array], Array]


class Growth(GaveUp):
    def __init__(self) -> None:
        super().__init__("some motion grows, or is overdamped, so the quasi-energies do not lie on one line")


class Flaws(NamedTuple):
    """Of the operator: how far it may move a level, and the relative error of a mode's weight at a site."""

    level: float
    weight: float = 0.0


class Series(ABC):
    name: str
    #: Moments for each product with the operator.
    moments_per_step: int

    def __init__(self, operator: BlockOperator, w: float, flaws: Flaws) -> None:
        """``w`` is infinite where nothing is folded."""
        self.operator, self.w, self.flaws = operator, w, flaws

    @property
    @abstractmethod
    def slope(self) -> float:
        """A series of n terms resolves about slope/n."""

    @abstractmethod
    def nodes(self, order: int) -> Array:
        """The quasi-energies at which functions are sampled."""

    @abstractmethod
    def coefficients(self, samples: Array) -> Array:
        """The c for which ⟨x|f|x⟩ is the real part of Σ c · moment. They run on beyond the order."""

    @abstractmethod
    def filter(self, function: Function, resolution: float) -> Array:
        """The c for which Σ c · term is the function of the operator, but for a whole number of periods."""

    @abstractmethod
    def advance(self, run: "Run") -> None:
        """Take one step, and append its moments."""

    @abstractmethod
    def terms(self, start: Array) -> Iterator[Array]:
        """Each term times the block. One is overwritten two steps later."""

    def order(self, resolution: float) -> int:
        """The terms that a Gaussian with this standard deviation needs."""
        return max(2 * math.ceil(CUT * self.slope / resolution / 2), _FEWEST_TERMS)

    def applied(self, coefficients: Array, start: Array) -> list[Array]:
        """Σ c · term times the block, for each row of ``coefficients``."""
        totals = [self.operator.zeros() for _ in coefficients]
        for weights, term in zip(coefficients.T, self.terms(start), strict=False):
            for weight, total in zip(weights, totals, strict=True):
                add_to(total, weight, term)
        return totals


class Chebyshev(Series):
    """The operator is self-adjoint in the Krein form, and ``level_of`` turns its eigenvalues, in [−1, 1], to levels."""

    name = "Chebyshev series"
    moments_per_step = 2

    def __init__(self, operator: BlockOperator, w: float, flaws: Flaws, level_of: Function) -> None:
        super().__init__(operator, w, flaws)
        self.level_of = level_of

    @property
    def slope(self) -> float:
        return float(abs(np.diff(self._levels(_SLOPE_NODES))).max()) * _SLOPE_NODES / np.pi

    def nodes(self, order: int) -> Array:
        return self._levels(fft.next_fast_len(_NODES_PER_TERM * order, real=True))

    def coefficients(self, samples: Array) -> Array:
        found = fft.dct(samples) / samples.shape[-1]
        found[..., 0] /= 2
        return found

    def filter(self, function: Function, resolution: float) -> Array:
        order = self.order(resolution)
        return self.coefficients(function(self.nodes(order)))[..., :order]

    def advance(self, run: "Run") -> None:
        """T₂ₙ = 2 Tₙ² − 1 and T₂ₙ₋₁ = 2 Tₙ Tₙ₋₁ − T₁ give two moments a step. The operator must be Hermitian."""
        is_first, (older, x) = len(run.own) == 1, run.vectors
        squares, overlaps = self.operator.step(x, older, 1.0 if is_first else 2.0, 1.0, x)
        run.own += [overlaps.real if is_first else 2 * overlaps.real - run.own[1], 2 * squares - run.own[0]]
        run.vectors = [x, older]
        run.own_norms.append(squares.sum())

    def terms(self, start: Array) -> Iterator[Array]:
        older, x, gain = self.operator.zeros(), self.operator.zeros(), 1.0
        x[:] = start
        while True:
            yield x
            self.operator.step(x, older, gain, 1.0, x)
            older, x, gain = x, older, 2.0

    def _levels(self, count: int) -> Array:
        return self.level_of(np.cos(np.pi * (np.arange(count) + 0.5) / count))


class Fourier(Series):
    """The operator is the one-period map, without its loss. Its powers resolve the whole circle."""

    name = "Fourier series"
    moments_per_step = 1

    @property
    def slope(self) -> float:
        return self.w / (2 * np.pi)

    def nodes(self, order: int) -> Array:
        count = 2 * fft.next_fast_len((_NODES_PER_TERM - 1) * order, real=True)
        return self.w * np.arange(count) / count

    def coefficients(self, samples: Array) -> Array:
        found = 2 * fft.rfft(samples).conj() / samples.shape[-1]
        found[..., 0] /= 2
        return found

    def filter(self, function: Function, resolution: float) -> Array:
        order = self.order(resolution)
        return fft.ifft(function(self.nodes(order)))[..., np.arange(1 - order, order)]

    def advance(self, run: "Run") -> None:
        if len(run.own) == 1:
            run.vectors.append(run.vectors[1].copy())
        older, x, start = run.vectors
        squares, overlaps = self.operator.step(x, older, 1.0, 0.0, start)
        run.own.append(overlaps)
        run.vectors = [x, older, start]
        run.own_norms.append(squares.sum())

    def terms(self, start: Array) -> Iterator[Array]:
        older, x = self.operator.zeros(), self.operator.zeros()
        x[:] = start
        while True:
            yield x
            self.operator.step(x, older, 1.0, 0.0, x)
            older, x = x, older


class Run:
    """The moments of one block, which can be carried on to a higher order. Collective."""

    def __init__(self, series: Series, start: Array) -> None:
        self._series, self.vectors = series, [series.operator.zeros(), start]
        own = start[: series.operator.count].view(float)
        squares = np.einsum("ij,ij->j", own, own).reshape(-1, 2).sum(axis=1)
        #: This rank's part of each moment, and of the block's squared norm at each step.
        self.own, self.own_norms = [squares], [squares.sum()]

    def reaches(self, order: int) -> bool:
        """Whether it has that many moments, or has kept the vectors with which to go on."""
        return len(self.own) >= order or bool(self.vectors)

    def moments(self, order: int) -> Array:
        """Shape (vector, order)."""
        series, comm = self._series, self._series.operator.comm
        while len(self.own) < order:
            series.advance(self)
            if len(self.own_norms) % _STEPS_PER_CHECK == 0 or len(self.own) >= order:
                progress.note("moment {} of {}", len(self.own), order)
                first, last = comm.sum(np.array([self.own_norms[0], self.own_norms[-1]]))
                if not last < _BLOWN_UP * first:
                    self.vectors, self.own = [], []
                    raise Growth
        return comm.sum(np.array(self.own[:order])).T

    def norms(self, order: int) -> Array:
        """The squared norm of the block, over the steps that give that many moments."""
        return self._series.operator.comm.sum(
            np.array(self.own_norms[: 1 + (order - 1) // self._series.moments_per_step])
        )


def add_to(total: Array, weight: complex, block: Array) -> None:
    if total.size:
        zaxpy(block.ravel(), total.ravel(), a=weight)
