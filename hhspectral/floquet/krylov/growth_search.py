"""Growth of a network too large for a dense map, from its action on a few vectors."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ...backends import Backend
from ...backends.base import EigenProblem
from ...core import progress
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...core.resources import require_memory
from ...errors import ConvergenceError
from ...models.kinds.network import Network
from ...models.views.bounds import Bounds
from ...models.views.subdomain import Subdomain
from ...stepping.maps.sparse_map import sparse_map_if_it_pays
from ...stepping.periods.envelope_stepper import envelope_stepper, period_stepper
from ...stepping.periods.taylor_stepper import TaylorStepper
from ..base.eigenvalues import eigen_with_errors

#: The chance that a bound which rests on a random vector is wrong.
FAILURE_PROBABILITY = 1e-6
# The test for a definite invariant gives up after this many steps, of two periods each.
_MOST_LANCZOS_STEPS = 150
# The longest run, in periods, where a single period could overflow or underflow.
_FEW_PERIODS = 30
# A random vector that has grown by this many e-foldings has blown up.
_BLOWN_UP = 30.0
# A rate counts as sustained only once the vector's size is known at this many instants, one period apart.
_FEWEST_SIZES = 4
# Krylov vectors in the search for the fastest mode.
_ARNOLDI_BASIS = 40
# With room for fewer vectors than this, the network is a single site, and its map is diagonalised directly.
_SMALLEST_BASIS = 4
# Arnoldi is run at most this many times, each with a tighter tolerance.
_MOST_ARNOLDI_RUNS = 3
# Tolerances are not tightened beyond this, which is near rounding.
_FINEST_TOL = 1e-14
# Arnoldi steps that give rough quasi-energies of the modes in the random vector.
_RITZ_STEPS = 40
# A Ritz vector counts if it makes up this share of the random vector.
_LEAST_RITZ_SHARE = 1e-3
# The memory of a search: mainly the Taylor terms of a state's real and imaginary parts, and the Arnoldi basis.
BYTES_PER_SITE = 48 * 16 + 400 + 32 * (_ARNOLDI_BASIS + 8)


@dataclass(frozen=True)
class FastestMode:
    energy: complex
    error: float
    shape: Array  # u and v on the own sites, end to end
    doubt: float = 0.0  # by how much another mode may grow faster


class GrowthSearch:
    """Works on complex vectors of shape (own site, 2), in the coordinates of ``PeriodStepper``. Collective."""

    def __init__(self, network: Network, subdomain: Subdomain, backend: Backend, tol: float) -> None:
        self._network, self._subdomain, self._backend, self._comm, self._tol = (
            network,
            subdomain,
            backend,
            subdomain.comm,
            tol,
        )
        require_memory(
            BYTES_PER_SITE * network.size / subdomain.comm.size,
            f"A search for growing modes among {network.size:,} sites",
            "Use more machines, or check_stability=False.",
            available=subdomain.comm.memory_per_rank(),
        )
        if network.degree == 2:
            self._stepper = period_stepper(network, subdomain, tol / 30)
        elif envelope := envelope_stepper(network, subdomain, tol / 30, math.inf):
            self._stepper = envelope
        else:
            raise GaveUp("the envelope cannot follow these coupled modes")
        if isinstance(self._stepper, TaylorStepper):
            self._stepper.keep_representable()
        #: ``tol`` times this is the error allowed in a rate. A short period shows little of the motion.
        self.unit = min(1 / network.period, Bounds.of(subdomain).slow_rate or math.inf)
        self._tol = tol = max(tol * self.unit * network.period, _FINEST_TOL)
        self._one_period = self._stepper.apply
        self._random = np.random.default_rng([2, subdomain.first])
        self._vector = self._random.normal(size=(subdomain.count, 2, 2)).view(complex)[..., 0] / np.sqrt(2)
        self._vector[:, network.degree :] = 0  # coupled modes have one sign of frequency
        self._log_sizes = [self._normalise()]
        #: Periods integrated so far, and the least upper bound on the growth rate that they gave.
        self.periods, self.bound = 0, math.inf

    def has_definite_invariant(self) -> bool:
        """Whether zᵀ J U z, which a Hamiltonian map conserves, has one sign. Then no mode grows at all.

        The form has one sign if the multipliers of positive signature keep to half the unit circle. Lanczos gives its
        extreme eigenvalues, with the error bound of Kuczyński and Woźniakowski (1992) for a random start.
        """
        network, comm, stepper = self._network, self._comm, self._stepper
        if (
            not isinstance(stepper, TaylorStepper)
            or network.uniform_loss is None
            or not network.diagonal_lead
            or network.gyration is not None
        ):
            return False
        gain = math.exp(np.clip(network.uniform_loss * network.period, -5, 5))
        if not math.exp(-5) < gain < math.exp(5):  # running such a map backwards would amplify its errors
            return False
        confidence = math.log(3.3 * math.sqrt(2 * network.size) * _MOST_LANCZOS_STEPS / FAILURE_PROBABILITY)
        x = self._random.normal(size=(2, self._subdomain.count, 1))
        older, x = 0 * x, x / comm.norm(x)
        diagonal: list[float] = []
        beside: list[float] = []
        for step in range(1, _MOST_LANCZOS_STEPS + 1):
            swing = gain * stepper.advance_real(x, 1) - stepper.advance_real(x, -1) / gain
            self.periods += 2
            progress.note("searching for growth, period {}", self.periods)
            image = np.array([swing[1], -swing[0]]) / 2 - (beside[-1] if beside else 0) * older
            diagonal.append(comm.sum(np.vdot(x, image)))
            image -= diagonal[-1] * x
            ritz = eigvalsh_tridiagonal(np.array(diagonal), np.array(beside))
            beside.append(comm.norm(image))
            exhausted = beside[-1] < 1e-9
            share = 0.0 if exhausted else (confidence / (2 * step - 1)) ** 2
            if ritz[0] * ritz[-1] <= 0:
                return False
            if share < 0.5 and abs(ritz).min() > share / (1 - 2 * share) * (ritz[-1] - ritz[0]) + 10 * self._tol:
                return True
            if exhausted:
                return False
            older, x = x, image / beside[-1]
        return False

    def resolution(self, periods: int) -> float:
        """By how much the bound from that many periods exceeds the growth rate of a neutral system."""
        return 0.5 * math.log(2 * self._network.size / FAILURE_PROBABILITY) / (periods * self._network.period)

    def iterate(self, periods: int, *, until: Callable[[], bool]) -> None:
        """Follow a random vector x. Each mode obeys |λ|ⁿ |lᴴx| ≤ ‖Uⁿx‖, and |lᴴx| is unlikely to be tiny."""
        periods = self._within_reason(periods)
        if matrix := sparse_map_if_it_pays(self._stepper, periods):
            self._one_period = matrix.apply
        while len(self._log_sizes) <= periods and not until():
            progress.note("searching for growth, period {} of at most {}", len(self._log_sizes), periods)
            self._vector = self._map(self._vector, 1)
            self._log_sizes.append(self._log_sizes[-1] + self._normalise())
            time = (len(self._log_sizes) - 1) * self._network.period
            self.bound = min(self.bound, (self._log_size(-1) - 0.5 * math.log(FAILURE_PROBABILITY)) / time)

    def sustained_rate(self) -> float:
        """A rate that the random vector has kept up while it grew beyond all doubt; otherwise −∞."""
        if self._log_size(-1) - self._log_size(0) < _BLOWN_UP or len(self._log_sizes) < _FEWEST_SIZES:
            return -math.inf
        mixture = self.mixture()
        return mixture.energy.imag - mixture.error

    def _log_size(self, periods: int) -> float:
        """log ‖x‖ after that many periods, with the stepper's ``drift`` restored, which ``_log_sizes`` leaves out."""
        periods %= len(self._log_sizes)
        return self._log_sizes[periods] + self._stepper.drift * periods * self._network.period

    @property
    def recent_rate(self) -> float:
        """The growth rate of the random vector over the last third of its run."""
        return self._rate(2 / 3, 1)

    def mixture(self) -> FastestMode:
        """The random vector itself as a stand-in for the fastest mode, where many modes grow almost equally fast.

        Its rate then creeps up as 1/t, so the change over the run estimates the remaining error.
        """
        error = 3 * abs(self.recent_rate - self._rate(1 / 3, 2 / 3)) + self._tol / self._network.period
        return FastestMode(complex(math.nan, self.recent_rate), error, self._shape(self._vector))

    def _rate(self, begin: float, end: float) -> float:
        last = max(1, int(end * (len(self._log_sizes) - 1)))
        first = min(int(begin * (len(self._log_sizes) - 1)), last - 1)
        return (self._log_size(last) - self._log_size(first)) / ((last - first) * self._network.period)

    def fastest_mode(self, periods: int) -> FastestMode | None:
        """Arnoldi on a power of the map, from the vector that ``iterate`` left. None if it does not converge."""
        period, basis = self._network.period, min(_ARNOLDI_BASIS, 2 * self._network.size)
        periods = self._within_reason(periods)
        if basis < _SMALLEST_BASIS:
            return self._of_one_site()
        # A higher power spreads the multipliers around the circle, and so apart.
        power = int(
            np.clip(
                1 / max(abs(self.recent_rate - self._stepper.drift) * period, 1e-3), 1, max(1, periods // (4 * basis))
            )
        )

        def apply(x: Array, out: Array) -> None:
            out[:] = self._map(x, power)

        problem, restarts = EigenProblem(self._vector.shape, apply), max(1, 2 * periods // (power * basis) - 1)
        start, tol, mode = self._vector, self._tol, None
        for _ in range(_MOST_ARNOLDI_RUNS):
            _, vectors = self._backend.eigensolve(problem, start, 1, basis, tol * power, restarts)
            if not vectors:
                break
            start, multiplier, residual = self._mode_in(vectors[0], power)
            sensitivity = self._sensitivity(abs(multiplier))
            error = sensitivity * residual + self._tol / 10
            mode = FastestMode(
                1j * (np.log(multiplier) / period + self._stepper.drift), error / period, self._shape(start)
            )
            if error <= 10 * self._tol or tol <= _FINEST_TOL:
                break
            tol = max(min(self._tol / sensitivity, tol / 10), _FINEST_TOL)
        return mode

    def _of_one_site(self) -> FastestMode:
        """The fastest mode of a single site, from its 2 × 2 map, which is too small for Arnoldi."""
        kicks = np.eye(2, dtype=complex)[:, None, :].repeat(self._subdomain.count, axis=1)
        matrix = np.transpose([self._comm.sum(self._map(kick, 1).sum(axis=0)) for kick in kicks])
        values, vectors, errors = eigen_with_errors(matrix, self._stepper.tol * abs(matrix).max())
        top, period = int(np.argmax(abs(values))), self._network.period
        energy = 1j * (np.log(values[top]) / period + self._stepper.drift)
        return FastestMode(
            energy,
            errors[top] / abs(values[top]) / period,
            self._shape(vectors[:, top] * np.ones((self._subdomain.count, 1))),
        )

    def leading_energies(self, known: Array) -> Array:
        """Rough quasi-energies of the modes in the random vector, other than those with the ``known`` shapes."""
        comm, rows = self._comm, self._stepper.states(known).reshape(known.shape[1], self._vector.size)
        weights, axes = np.linalg.eigh(comm.sum(rows.conj() @ rows.T))
        basis = (axes[:, weights > 1e-6] / np.sqrt(weights[weights > 1e-6])).T @ rows
        first, image, size = len(basis), self._vector.flatten(), 1.0
        small = np.zeros((first + _RITZ_STEPS, _RITZ_STEPS + 1), complex)  # the start, and then each image
        for step in range(_RITZ_STEPS + 1):
            for _ in range(2):
                overlaps = comm.sum((basis @ image.conj()).conj())
                image, small[: len(basis), step] = image - overlaps @ basis, small[: len(basis), step] + overlaps
            if step == _RITZ_STEPS or (rest := comm.norm(image)) < 1e-6 * size:
                break
            small[first + step, step], basis = rest, np.vstack([basis, image / rest])
            image = self._map(basis[-1].reshape(self._vector.shape), 1).ravel()
            size = comm.norm(image)
        if not step:
            return np.zeros(0, complex)
        values, vectors = np.linalg.eig(small[first : first + step, 1 : step + 1])
        present = abs(np.linalg.pinv(vectors) @ small[first : first + step, 0]) > _LEAST_RITZ_SHARE
        return 1j * (np.log(values[present]) / self._network.period + self._stepper.drift)

    def amplification(self) -> float:
        """By how much the random vector has outgrown its final rate: about the condition number of its modes."""
        return self._sensitivity(math.exp((self.recent_rate - self._stepper.drift) * self._network.period))

    def _shape(self, z: Array) -> Array:
        return self._stepper.shapes(z[None])[:, 0]

    def _within_reason(self, periods: int) -> int:
        """Cap ``periods`` where one period changes the motion by very many decades, since a few then show the rate."""
        return min(periods, _FEW_PERIODS) if self._stepper.drift else periods

    def _sensitivity(self, growth: float) -> float:
        """By how much a residual is magnified in the multiplier: the length of the left eigenvector.

        It is estimated by how far the random vector has outgrown ``growth`` a period. Where waves are amplified as they
        travel, as along the edges of an open lattice, this is exponentially large.
        """
        excess = self._log_sizes[-1] - (len(self._log_sizes) - 1) * math.log(growth)
        return math.exp(min(max(excess, 0), 100))

    def _mode_in(self, x: Array, power: int) -> tuple[Array, complex, float]:
        """A mode, its multiplier and its relative residual, from an eigenvector ``x`` of that ``power`` of the map.

        Multipliers that differ by a root of unity share an eigenvector of the power; the strongest is kept.
        """
        comm, orbit = self._comm, [x / self._comm.norm(x)]
        for _ in range(power):
            orbit.append(self._map(orbit[-1], 1))
        root = complex(comm.sum(np.vdot(orbit[0], orbit[-1]))) ** (1 / power)
        parts = np.fft.fft([state / root**n for n, state in enumerate(orbit[:-1])], axis=0)
        x = parts[int(np.argmax([comm.norm(part) for part in parts]))]
        x = x / comm.norm(x)
        image = self._map(x, 1)
        multiplier = complex(comm.sum(np.vdot(x, image)))
        return x, multiplier, comm.norm(image - multiplier * x) / abs(multiplier)

    def _normalise(self) -> float:
        size = self._comm.norm(self._vector)
        if not 0 < size < math.inf:
            raise ConvergenceError(
                "the motion overflows or vanishes within one period. Check the stiffness's sign, and the units of w"
            )
        self._vector /= size
        return math.log(size)

    def _map(self, x: Array, periods: int) -> Array:
        self.periods += periods
        for _ in range(periods):
            x = self._one_period(x)
        return x
