"""(λ − U)⁻¹ g(ω) at many frequencies, by one Krylov run or from all the modes of the one-period map."""

import math

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array
from ...core.attempts import giving_up_on
from ...core.resources import blas_threads
from ...models.kinds.network import Network
from ...stepping.maps.resolvent import shifted_solves
from ...stepping.maps.sparse_map import SparseMap
from ...stepping.periods.stepper import PeriodStepper
from ..base.eigenvalues import left_vectors
from ..base.krein import Modes
from ..base.verdict import Growth, growth_of
from ..dense.multipliers import energies_of
from .drive_kicks import Kicks

#: The norm in which decay is proved differs from the plain one by less than this, unless its proof says more.
NORM_FACTOR = 1.5
# The Krylov run takes at most this many steps, and fewer if its basis would not fit in memory.
_MOST_KRYLOV_STEPS = 4000
# The memory allowed for each entry of that basis, in bytes.
_BYTES_PER_BASIS_ENTRY = 64
# The diagonalised map is not used if an eigenvalue's condition number reaches this.
_WORST_CONDITION = 1e7


def one_period(stepper: PeriodStepper, matrix: SparseMap | None, z: Array) -> Array:
    """U z, for shape (own site, u or v); or for u alone, if the stepper is split. With no ``matrix``, it integrates."""
    if z.shape[1] == 2:
        return (matrix or stepper).apply(z)
    return matrix.same.times(z) if matrix else stepper.apply(z * [1, 0])[:, :1]


def squared_norms(columns: Array) -> Array:
    return np.einsum("sc,sc->c", columns.real, columns.real) + np.einsum("sc,sc->c", columns.imag, columns.imag)


class KrylovInverse:
    """``gain`` is ‖(λ − U)⁻¹‖. Unless that ``is_proved``, a run that is slower than it implies raises it."""

    def __init__(
        self, stepper: PeriodStepper, matrix: SparseMap | None, gain: float, tol: float, *, is_proved: bool
    ) -> None:
        self._stepper, self._matrix, self._gain, self._tol, self._is_proved = stepper, matrix, gain, tol, is_proved
        self.integration_error, self._comm = max(0.75 * tol, stepper.left_out), stepper.subdomain.comm

    def solve(self, kicks: Kicks) -> tuple[Array, Array, Array, Array]:
        """Vectors and weights, with states = vectorsᵀ · weights; the states' residuals; and a bound on ‖(λ − U)⁻¹‖."""
        # Horner's rule with U for λ: its last value stays under the inverse, and the earlier ones are the quotient.
        nodes, coefficients, products, errors = kicks.in_multiplier()
        quotient, remainder = list[Array](), coefficients[-1]
        for node, coefficient in zip(nodes[-2::-1], coefficients[-2::-1], strict=True):
            quotient.insert(0, remainder)
            remainder = coefficient + self._apply(remainder) - node * remainder
        fitting = self._comm.memory_per_rank() / (_BYTES_PER_BASIS_ENTRY * self._comm.max(len(remainder)))
        # Modes far from the arc can make the remainder much larger than g, which is what the errors count against.
        tol = self._tol * min(kicks.size / max(self._comm.norm(remainder), 1e-300), 1)
        e_foldings = -math.log(tol)
        most = int(min(_MOST_KRYLOV_STEPS, fitting, math.inf if self._is_proved else 2 * self._gain * e_foldings + 8))
        basis, weights, residuals = shifted_solves(self._apply, remainder, kicks.multipliers, tol, most, self._comm)
        residuals += errors + 1e-15 * (abs(weights).sum(axis=0) + self._comm.norm(np.array(quotient)))
        gain = np.array(self._gain if self._is_proved else max(self._gain, 2 * len(basis) / e_foldings))
        return np.concatenate([basis, quotient]), np.concatenate([weights, products[:-1]]), residuals, gain

    def _apply(self, z: Array) -> Array:
        return one_period(self._stepper, self._matrix, z.reshape(-1, 2 - self._stepper.is_split)).ravel()


class Diagonalised:
    def __init__(self, matrix: SparseMap) -> None:
        stepper, network = matrix.stepper, matrix.stepper.network
        dense = matrix.same.rows.toarray() if stepper.is_split else matrix.real_matrix()
        with blas_threads(), np.errstate(all="ignore"), giving_up_on(np.linalg.LinAlgError):
            self._poles, self._right = la.eig(dense, check_finite=False)
            self._left = left_vectors(self._poles, self._right, real=np.isrealobj(dense))
            self._conditions, self._size = np.sqrt(squared_norms(self._left.T)), np.linalg.norm(dense, axis=0).max()
        self.usable = self._conditions.max() < _WORST_CONDITION
        self._is_split = stepper.is_split
        if not stepper.is_split:  # from the real coordinates, end to end, to the (u, v) of each site
            real, turned = np.split(self._right * complex(math.sqrt(0.5)), 2)
            turned *= 1j
            self._right = np.empty(dense.shape, complex)
            np.add(real, turned, out=self._right[::2])
            np.subtract(real, turned, out=self._right[1::2])
        probe = np.random.default_rng(0).normal(size=(network.size, 2)) + 0j
        finer = stepper.finer().apply(probe)
        measured = 2 * float(np.linalg.norm(stepper.apply(probe) - finer) / np.linalg.norm(finer)) + stepper.left_out
        self.integration_error = max(stepper.tol / 4, measured, matrix.error / 4)
        self.growth = self._growth(network) if network.degree == 2 else None

    def _growth(self, network: Network) -> Growth | None:
        energies, errors, headroom = energies_of(
            self._poles, 40 * self.integration_error * self._size * self._conditions, network.period
        )
        growth = growth_of(Modes(energies, self._right, np.zeros(len(errors), int), errors, headroom, errors), network)
        # A marginal case, or a rate with few digits, needs a finer map.
        return growth if abs(growth.rate) > 100 * growth.error else None

    def solve(self, kicks: Kicks) -> tuple[Array, Array, Array, Array]:
        inverses = 1 / (kicks.multipliers - self._poles[:, None])
        samples = kicks.samples.T
        if not self._is_split:  # the left vectors take the real coordinates
            u, v = samples[::2], samples[1::2]
            samples = np.concatenate([u + v, -1j * (u - v)]) / math.sqrt(2)
        weights = inverses * (self._left @ samples @ kicks.weights(kicks.frequencies))
        gains = NORM_FACTOR * (abs(inverses) * self._conditions[:, None]).max(axis=0)
        return self._right.T, weights, 1e-14 * self._size * np.linalg.norm(weights, axis=0), gains
