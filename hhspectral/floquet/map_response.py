"""A response spectrum from the one-period map, with no harmonics at all.

The steady state repeats but for the drive's phase: z(T) = λ z(0), λ = e^{-iωT}. With U the map and g(ω) the
state that one period of drive builds up from rest, z(0) = (λ − U)⁻¹ g(ω), and z(0) holds the amplitude A.

g is smooth, so a polynomial in λ through a few nodes gives it. Where the Riccati bound proves a rate of decay,
dividing that polynomial by λ − U leaves one vector under the inverse, and one Krylov run serves every
frequency. Otherwise, and for a small network, U is diagonalised, which also settles its stability.
"""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from numpy.polynomial import chebyshev

from ..core.arrays import Array
from ..core.resources import available_memory, blas_threads, in_parallel
from ..models.balance import Balanced
from ..models.bounds import Bounds
from ..models.force import Force
from ..models.subdomain import Subdomain
from ..stepping.propagator import Propagator
from ..stepping.resolvent import shifted_solves
from ..stepping.sparse_map import PeriodStepper, SparseMap
from .krein import Modes
from .map_modes import DENSE_SITES, energies_of
from .riccati_bound import riccati_bound
from .verdict import Growth, growth_of, proved_bound

# Harmonic balance is cheaper for fewer points than this, or with more oscillations in one period.
_FEWEST_POINTS, _MOST_CYCLES = 16, 250
_MOST_COLUMNS, _MOST_STEPS, _MOST_NODES = 2 * DENSE_SITES, 4000, 32
_KRYLOV_SITES, _KRYLOV_DECAY = 150, 2e-3
# The norm in which the Riccati bound proves decay differs from the plain one by less than this.
_NORM_FACTOR = 1.5
_NUMBERS_AT_ONCE, _WORST_CONDITION = 4_000_000, 1e7


@dataclass(frozen=True)
class Intensities:
    values: Array
    errors: Array  # relative; the caller deals with those that are too large
    growth: Growth | None


def stroboscopic_intensities(
    balanced: Balanced, subdomain: Subdomain, drive: Force, frequencies: Array, tol: float
) -> Intensities | None:
    """None where harmonic balance is likely to be cheaper. For a single rank."""
    network, bounds = balanced.network, Bounds.of(subdomain)
    drive = dataclasses.replace(drive, values=drive.values * balanced.equation[drive.sites])
    cycles = max(bounds.fastest + bounds.most_friction, abs(frequencies).max()) / network.w
    if len(frequencies) < _FEWEST_POINTS or not subdomain.bandwidth or cycles > _MOST_CYCLES:
        return None
    bound = riccati_bound(network, subdomain)
    decay = -bound * network.period
    by_krylov = decay > _KRYLOV_DECAY and network.size > _KRYLOV_SITES
    # Over a quarter of w, λ turns by a quarter circle; a polynomial on a longer arc would need too many nodes.
    arc = (frequencies - frequencies.min()) // (network.w * (0.2501 if by_krylov else 1))
    arcs = np.unique(arc)
    if len(frequencies) < 4 * len(arcs) or (not by_krylov and network.size > DENSE_SITES):
        return None
    gain = _NORM_FACTOR / -math.expm1(-decay) if by_krylov else math.nan
    stepper = PeriodStepper(network, subdomain, max(tol / (4 * gain) if by_krylov else tol * 1e-5, 1e-13))
    with np.errstate(all="ignore"):
        matrix = stepper.sparse(_MOST_COLUMNS)
    if matrix is None or not 1e-50 < matrix.gain < 1e50:
        return None
    inverse = _KrylovInverse(matrix, gain, stepper.tol / 3) if by_krylov else _Diagonalised(matrix, stepper)
    if isinstance(inverse, _Diagonalised) and not inverse.usable:
        return None
    values, errors = np.empty((2, len(frequencies)))
    for number in arcs:
        chosen = arc == number
        values[chosen], errors[chosen] = _intensities(
            balanced, stepper, matrix, inverse, _Kicks(stepper, drive, frequencies[chosen])
        )
    growth = inverse.growth if isinstance(inverse, _Diagonalised) else proved_bound(bound, "screen")
    return Intensities(values, errors, growth)


class _Kicks:
    """g(ω) = Σ_j samples[j] · weights(ω)[j], by Chebyshev interpolation of the slowly varying g e^{iωT/2}."""

    def __init__(self, stepper: PeriodStepper, drive: Force, frequencies: Array) -> None:
        network, self.tol = stepper.network, max(stepper.tol / 10, 1e-14)
        self.frequencies, self._period = frequencies, network.period
        self.multipliers = np.exp(-1j * frequencies * network.period)
        self._centre = (frequencies.max() + frequencies.min()) / 2
        self._half = max(frequencies.max() - self._centre, 1e-3 * network.w)
        count = next(
            n for n in itertools.count(2) if 2 * (self._half * self._period / 4) ** n / math.factorial(n) < self.tol
        )
        self._nodes = self._centre + self._half * chebyshev.chebpts1(count)
        self.samples = _driven_from_rest(stepper, drive, self._nodes, self.tol)
        self.size = np.linalg.norm(self.samples, axis=1).max()

    def weights(self, frequencies: Array) -> Array:
        at_nodes, wanted = (
            chebyshev.chebvander((values - self._centre) / self._half, len(self._nodes) - 1)
            for values in (self._nodes, frequencies)
        )
        return np.linalg.solve(at_nodes.T, wanted.T) * np.exp(
            0.5j * self._period * (self._nodes[:, None] - frequencies)
        )

    def in_multiplier(self) -> tuple[Array, Array, Array, Array]:
        """g as a polynomial in λ, in Newton's form: nodes, coefficients, products per frequency, and the errors.

        The nodes are in Leja order, which keeps the form stable.
        """
        places = np.concatenate([self.frequencies, self._centre + self._half * chebyshev.chebpts2(65)])
        multipliers, rest = np.exp(-1j * places * self._period), self.weights(places)
        nodes, coefficients, products = list[complex](), list[Array](), [np.ones(len(places), complex)]
        # The samples are nearly parallel, so errors are measured on the vectors that they make.
        metric = np.linalg.qr(self.samples.T, mode="r")
        while len(nodes) < 2 or (
            len(nodes) < _MOST_NODES and np.linalg.norm(metric @ rest, axis=0).max() > self.tol * self.size
        ):
            place = int(np.argmax(abs(products[-1])))
            nodes.append(multipliers[place])
            coefficients.append(rest[:, place] / products[-1][place])
            rest -= np.outer(coefficients[-1], products[-1])
            products.append(products[-1] * (multipliers - nodes[-1]))
        asked = slice(len(self.frequencies))
        errors = np.linalg.norm(metric @ rest[:, asked], axis=0)
        return (
            np.array(nodes),
            np.array(coefficients) @ self.samples,
            np.array(products[:-1])[:, asked],
            errors,
        )


class _KrylovInverse:
    def __init__(self, matrix: SparseMap, gain: float, tol: float) -> None:
        self._matrix, self._gain, self._tol = matrix, gain, tol
        self.integration_error = 0.75 * tol

    def solve(self, kicks: _Kicks) -> tuple[Array, Array, Array, Array]:
        """States as (vectors, weights); their residuals; and bounds on the norm of the inverse."""
        # Horner's rule with U for λ: its last value stays under the inverse, and the earlier ones are the quotient.
        nodes, coefficients, products, errors = kicks.in_multiplier()
        quotient, remainder = list[Array](), coefficients[-1]
        for node, coefficient in zip(nodes[-2::-1], coefficients[-2::-1], strict=True):
            quotient.insert(0, remainder)
            remainder = coefficient + self._apply(remainder) - node * remainder
        most = int(min(_MOST_STEPS, available_memory() / (64 * len(remainder))))
        basis, weights, residuals = shifted_solves(self._apply, remainder, kicks.multipliers, self._tol, most)
        residuals += errors + 1e-15 * (abs(weights).sum(axis=0) + np.linalg.norm(quotient))
        return (
            np.concatenate([basis, quotient]),
            np.concatenate([weights, products[:-1]]),
            residuals,
            np.array(self._gain),
        )

    def _apply(self, z: Array) -> Array:
        return self._matrix.apply(z.reshape(-1, 2)).ravel()


class _Diagonalised:
    def __init__(self, matrix: SparseMap, stepper: PeriodStepper) -> None:
        network = stepper.network
        dense = matrix.dense().transpose(1, 0, 3, 2).reshape(2 * network.size, -1)
        with blas_threads(), np.errstate(all="ignore"):
            self._poles, self._right = la.eig(dense, check_finite=False)
            try:
                self._left = np.linalg.inv(self._right)
            except np.linalg.LinAlgError:
                self._left = np.full(dense.shape, np.inf)
            self._conditions, self._size = np.linalg.norm(self._left, axis=1), np.linalg.norm(dense, axis=0).max()
        self.usable = self._conditions.max() < _WORST_CONDITION
        probe = np.random.default_rng(0).normal(size=(2, network.size, 1))
        finer = stepper.propagator.finer().advance(probe / stepper.units, 0, network.period) * stepper.units
        self.integration_error = max(
            stepper.tol / 4, 2 * float(np.linalg.norm(stepper.advance(probe) - finer) / np.linalg.norm(finer))
        )
        energies, errors, headroom = energies_of(
            self._poles, 40 * self.integration_error * self._size * self._conditions, network.period
        )
        growth = growth_of(Modes(energies, self._right, np.zeros(len(errors), int), errors, headroom, errors), network)
        # A marginal case, or a rate with few digits, needs a finer map.
        self.growth = growth if abs(growth.rate) > 100 * growth.error else None

    def solve(self, kicks: _Kicks) -> tuple[Array, Array, Array, Array]:
        inverses = 1 / (kicks.multipliers - self._poles[:, None])
        weights = inverses * (self._left @ kicks.samples.T @ kicks.weights(kicks.frequencies))
        gains = _NORM_FACTOR * (abs(inverses) * self._conditions[:, None]).max(axis=0)
        return self._right.T, weights, 1e-14 * self._size * np.linalg.norm(weights, axis=0), gains


def _intensities(
    balanced: Balanced,
    stepper: PeriodStepper,
    matrix: SparseMap,
    inverse: _KrylovInverse | _Diagonalised,
    kicks: _Kicks,
) -> tuple[Array, Array]:
    vectors, weights, residuals, gains = inverse.solve(kicks)
    to_q, to_velocity = balanced.coordinate[:, None] / stepper.units
    reference = balanced.original.reference_frequency(stepper.subdomain.sites)[:, None]
    values, sizes = [], []
    for part in np.array_split(weights, -(-weights.shape[1] * vectors.shape[1] // _NUMBERS_AT_ONCE), axis=1):
        with blas_threads():
            states = vectors.T @ part
        values.append((abs(to_q * states[::2] + 1j * to_velocity / reference * states[1::2]) ** 2).sum(axis=0))
        sizes.append(np.linalg.norm(states, axis=0))
    intensities = np.concatenate(values)
    faults = (
        residuals
        + 2 * kicks.tol * kicks.size
        + max(matrix.error, inverse.integration_error) * matrix.gain * np.concatenate(sizes)
    )
    # An error e in the state is at most √2 e/√Z in the amplitude, and twice that, relatively, in the intensity.
    return intensities, 2 * gains * faults * np.sqrt(2 / np.maximum(intensities, 1e-300)) * max(
        to_q.max(), (to_velocity / reference).max()
    )


def _driven_from_rest(stepper: PeriodStepper, drive: Force, frequencies: Array, tol: float) -> Array:
    network = stepper.network
    force = drive.between(0, network.size)[:, None] * np.array([0.5, -0.5j])  # the real and imaginary parts of one run
    propagator = Propagator(stepper.subdomain, tol=tol, frequency=abs(frequencies).max())

    def run(first: int, last: int) -> list[Array]:
        rest = np.zeros((2, network.size, 2))
        return [
            propagator.advance(rest, 0, network.period, drive=force, frequency=each) for each in frequencies[first:last]
        ]

    parts = in_parallel(run, len(frequencies), propagator.work_per_period * len(frequencies))
    return np.array([(end * stepper.units).view(complex)[..., 0].T.ravel() for part in parts for end in part])
