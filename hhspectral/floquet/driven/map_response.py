"""A response spectrum from the one-period map, with no harmonics at all.

The steady state repeats but for the drive's phase: z(T) = λ z(0), λ = e^{-iωT}. With U the map and g(ω) the
state that one period of drive builds up from rest, z(0) = (λ − U)⁻¹ g(ω), and z(0) holds the amplitude A.

g is smooth, so a polynomial in λ through a few nodes gives it. Where a rate of decay is proved,
dividing that polynomial by λ − U leaves one vector under the inverse, and one Krylov run serves every
frequency. Otherwise, and for a small network, U is diagonalised, which also settles its stability.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array
from ...core.attempts import GaveUp, giving_up_on, shortcut
from ...core.resources import blas_threads
from ...models.kinds.network import Network
from ...models.views.balance import Balanced
from ...models.views.bounds import Bounds
from ...models.views.force import Force
from ...models.views.rotating_wave import growth_range
from ...models.views.subdomain import Subdomain
from ...planning.limits import DENSE_MAP_SITES, SPARSE_MAP_SITES
from ...stepping.envelope.integrator import random_phases
from ...stepping.maps.resolvent import shifted_solves
from ...stepping.maps.sparse_map import SparseMap, sparse_map
from ...stepping.periods.envelope_stepper import envelope_stepper
from ...stepping.periods.stepper import MAP_PERIODS, PeriodStepper
from ...stepping.periods.taylor_stepper import TaylorStepper
from ..base.eigenvalues import left_vectors
from ..base.krein import Modes
from ..base.verdict import Growth, growth_of, proved_bound
from ..bounds.adiabatic import adiabatic_bound
from ..bounds.riccati import riccati_bound
from ..dense.multipliers import bogoliubov, energies_of
from .drive_kicks import Kicks

# With more cycles than this in a period, harmonic balance is cheaper than the Taylor series.
_MOST_CYCLES = 250
# The sparse map may take as many integrations as the largest dense one.
_MOST_COLUMNS = 2 * DENSE_MAP_SITES
# The Krylov run takes at most this many steps, and fewer if its basis would not fit in memory.
_MOST_KRYLOV_STEPS = 4000
# The memory allowed for each entry of that basis, in bytes.
_BYTES_PER_BASIS_ENTRY = 64
# With less decay than this in a period, the Krylov run would need more than ``_MOST_KRYLOV_STEPS``.
_KRYLOV_DECAY = 2e-3
# Frequencies are grouped into arcs of the circle of λ. An arc repays its integrations from this many points on.
_POINTS_PER_ARC = 4
# The norm in which decay is proved differs from the plain one by less than this, unless its proof says more.
_NORM_FACTOR = 1.5
# States are formed in batches of about this many entries, to limit memory.
_NUMBERS_AT_ONCE = 4_000_000
# The diagonalised map is not used if an eigenvalue's condition number reaches this.
_WORST_CONDITION = 1e7
# The method gives up if a state grows by this factor in a period, since the map's error grows with it.
_LARGEST_GAIN = 1e6


@dataclass(frozen=True)
class Intensities:
    values: Array
    errors: Array  # relative; the caller deals with those that are too large
    growth: Growth | None


def stroboscopic_intensities(
    balanced: Balanced, subdomain: Subdomain, drive: Force, frequencies: Array, tol: float
) -> Intensities:
    """Gives up where harmonic balance is likely to be cheaper. ``subdomain`` may be that of the rotating-wave model."""
    network, alone = balanced.network, subdomain.comm.size == 1
    growth, gain = (None, 0.0) if alone and network.size <= SPARSE_MAP_SITES else _proved_decay(network, subdomain)
    # Over a quarter of w, λ turns by a quarter circle; a polynomial on a longer arc would need too many nodes.
    arc = (frequencies - frequencies.min()) // (network.w * (0.2501 if gain else 1))
    arcs = [arc == number for number in np.unique(arc)]
    if len(frequencies) < _POINTS_PER_ARC * len(arcs):
        raise GaveUp("the frequencies are spread too thinly over multiples of w")
    if not (gain or (alone and network.size <= DENSE_MAP_SITES)):
        raise GaveUp("no rate of decay is proved, and the map is too large to diagonalise, or is shared among ranks")
    force = drive.between(subdomain.first, subdomain.last) * balanced.equation[subdomain.sites]
    # The map may err by twice this, and the intensity by three times as much as the state.
    step_tol = max(tol / (6 * gain) if gain else tol * 1e-5, 1e-13)
    with np.errstate(all="ignore"):
        stepper, all_kicks = _kicks(network, subdomain, force, [frequencies[chosen] for chosen in arcs], step_tol)
        if not 1e-50 < _gain(stepper) < _LARGEST_GAIN:
            raise GaveUp("the motion grows or shrinks too much in one period")
        matrix = sparse_map(stepper, _MOST_COLUMNS)
    inverse = _KrylovInverse(matrix, gain, step_tol / 3) if gain else _Diagonalised(matrix)
    if isinstance(inverse, _Diagonalised):
        if not inverse.usable:
            raise GaveUp("the map's eigenvectors are too ill-conditioned")
        growth = inverse.growth
    values, errors = np.empty((2, len(frequencies)))
    for chosen, kicks in zip(arcs, all_kicks, strict=True):
        values[chosen], errors[chosen] = _intensities(balanced, matrix, inverse, kicks)
    return Intensities(values, errors, growth)


def _gain(stepper: PeriodStepper) -> float:
    """By how much a random state grows in a period. The map's error grows with it."""
    comm, start = stepper.subdomain.comm, random_phases(stepper.subdomain).T * [1, 0]
    return comm.norm(stepper.apply(start)) / comm.norm(start)


def _proved_decay(network: Network, subdomain: Subdomain) -> tuple[Growth | None, float]:
    """A proved bound on the growth rate, and the bound on ‖(λ − U)⁻¹‖ that follows from it.

    Returns (None, 0) if the decay is too weak for the Krylov method.
    """
    rwa, distortion = subdomain.equation.degree == 1, 1.0
    growth = proved_bound(growth_range(subdomain.equation)[1] if rwa else riccati_bound(network, subdomain), "screen")
    if not rwa and growth.bound > -(network.uniform_loss or 0) / 2:
        apart = shortcut("decay", "adiabatic", partial(adiabatic_bound, network, subdomain))
        growth, distortion = apart or (growth, distortion)
    if (decay := -growth.bound * network.period) < _KRYLOV_DECAY:
        return None, 0.0
    return growth, max(_NORM_FACTOR, distortion) / -math.expm1(-decay)


def _kicks(
    network: Network, subdomain: Subdomain, force: Array, arcs: list[Array], tol: float
) -> tuple[PeriodStepper, list[Kicks]]:
    bounds, rwa = Bounds.of(subdomain), subdomain.equation.degree == 1

    def kicked(stepper: PeriodStepper) -> tuple[PeriodStepper, list[Kicks]]:
        return stepper, [Kicks(stepper, force / stepper.root, each) for each in arcs]

    envelope = envelope_stepper(network, subdomain, tol, math.inf if rwa else MAP_PERIODS)
    if envelope and (found := shortcut("steps", "driven envelope", partial(kicked, envelope))):
        return found
    if rwa or max(bounds.fastest + bounds.most_friction, abs(np.concatenate(arcs)).max()) > _MOST_CYCLES * network.w:
        raise GaveUp("the envelope cannot follow this drive, and the Taylor series would take too many steps")
    return kicked(TaylorStepper(network, subdomain, tol))


class _KrylovInverse:
    def __init__(self, matrix: SparseMap, gain: float, tol: float) -> None:
        self._matrix, self._gain, self._tol = matrix, gain, tol
        self.integration_error, self._comm = max(0.75 * tol, matrix.stepper.left_out), matrix.stepper.subdomain.comm

    def solve(self, kicks: Kicks) -> tuple[Array, Array, Array, Array]:
        """Vectors and weights, with states = vectorsᵀ · weights; the states' residuals; and a bound on ‖(λ − U)⁻¹‖."""
        # Horner's rule with U for λ: its last value stays under the inverse, and the earlier ones are the quotient.
        nodes, coefficients, products, errors = kicks.in_multiplier()
        quotient, remainder = list[Array](), coefficients[-1]
        for node, coefficient in zip(nodes[-2::-1], coefficients[-2::-1], strict=True):
            quotient.insert(0, remainder)
            remainder = coefficient + self._apply(remainder) - node * remainder
        most = int(
            min(
                _MOST_KRYLOV_STEPS,
                self._comm.memory_per_rank() / (_BYTES_PER_BASIS_ENTRY * self._comm.max(len(remainder))),
            )
        )
        basis, weights, residuals = shifted_solves(
            self._apply, remainder, kicks.multipliers, self._tol, most, self._comm
        )
        residuals += errors + 1e-15 * (abs(weights).sum(axis=0) + self._comm.norm(np.array(quotient)))
        return (
            np.concatenate([basis, quotient]),
            np.concatenate([weights, products[:-1]]),
            residuals,
            np.array(self._gain),
        )

    def _apply(self, z: Array) -> Array:
        return (
            self._matrix.same.times(z[:, None]).ravel()
            if self._matrix.stepper.is_split
            else self._matrix.apply(z.reshape(-1, 2)).ravel()
        )


class _Diagonalised:
    def __init__(self, matrix: SparseMap) -> None:
        stepper, network = matrix.stepper, matrix.stepper.network
        dense = matrix.same.rows.toarray() if stepper.is_split else matrix.real_matrix()
        with blas_threads(), np.errstate(all="ignore"), giving_up_on(np.linalg.LinAlgError):
            self._poles, self._right = la.eig(dense, check_finite=False)
            self._left = left_vectors(self._poles, self._right, real=np.isrealobj(dense))
            self._conditions, self._size = np.linalg.norm(self._left, axis=1), np.linalg.norm(dense, axis=0).max()
        self.usable = self._conditions.max() < _WORST_CONDITION
        if not stepper.is_split:  # from the real coordinates, end to end, to the (u, v) of each site
            self._right = np.stack(np.split(bogoliubov(self._right), 2), axis=1).reshape(dense.shape)
            self._left = np.stack(np.split(bogoliubov(self._left.conj().T), 2), axis=1).reshape(dense.shape).conj().T
        probe = np.random.default_rng(0).normal(size=(network.size, 2)) + 0j
        finer = stepper.finer().apply(probe)
        measured = 2 * float(np.linalg.norm(stepper.apply(probe) - finer) / np.linalg.norm(finer)) + stepper.left_out
        self.integration_error = max(stepper.tol / 4, measured, matrix.error / 4)
        energies, errors, headroom = energies_of(
            self._poles, 40 * self.integration_error * self._size * self._conditions, network.period
        )
        growth = growth_of(Modes(energies, self._right, np.zeros(len(errors), int), errors, headroom, errors), network)
        # A marginal case, or a rate with few digits, needs a finer map.
        self.growth = growth if abs(growth.rate) > 100 * growth.error else None

    def solve(self, kicks: Kicks) -> tuple[Array, Array, Array, Array]:
        inverses = 1 / (kicks.multipliers - self._poles[:, None])
        weights = inverses * (self._left @ kicks.samples.T @ kicks.weights(kicks.frequencies))
        gains = _NORM_FACTOR * (abs(inverses) * self._conditions[:, None]).max(axis=0)
        return self._right.T, weights, 1e-14 * self._size * np.linalg.norm(weights, axis=0), gains


def _intensities(
    balanced: Balanced, matrix: SparseMap, inverse: _KrylovInverse | _Diagonalised, kicks: Kicks
) -> tuple[Array, Array]:
    stepper, (vectors, weights, residuals, gains) = matrix.stepper, inverse.solve(kicks)
    sites, comm, held = stepper.subdomain.sites, stepper.subdomain.comm, kicks.smooth_weights(kicks.frequencies)
    to_q = (balanced.coordinate[sites] / stepper.root)[:, None]
    reference, root = balanced.original.reference_frequency(sites)[:, None], stepper.root[:, None]
    to_velocity = balanced.coordinate[sites, None] / reference
    values, sizes = [], []
    points, numbers = np.arange(weights.shape[1]), weights.shape[1] * comm.max(vectors.shape[1])
    for part in np.array_split(points, -(-numbers // _NUMBERS_AT_ONCE)):
        with blas_threads():
            states = vectors.T @ weights[:, part]
        if matrix.companion:
            u, v = states, matrix.companion.times(states) + kicks.held.T @ held[:, part]
        else:
            u, v = states[::2], states[1::2]
        q, p = stepper.canonical(np.array([u, v]).T).T
        values.append(comm.sum((abs(to_q * q + 1j * to_velocity * stepper.velocity(root * p)) ** 2).sum(axis=0)))
        sizes.append(np.sqrt(comm.sum((abs(states) ** 2).sum(axis=0))))
    intensities = np.concatenate(values)
    faults = (
        residuals
        + kicks.error * kicks.size
        + max(matrix.error, inverse.integration_error) * matrix.gain * np.concatenate(sizes)
    )
    # An error e in the state is at most √2 e/√Z in the amplitude, and twice that, relatively, in the intensity.
    unit = comm.max(max(to_q.max(initial=0), abs(to_velocity * stepper.velocity(root)).max(initial=0)))
    return intensities, 2 * gains * faults * np.sqrt(2 / np.maximum(intensities, 1e-300)) * unit
