"""The one-period map in canonical coordinates."""

import math
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...core import progress
from ...core.arrays import Array, Sparse, seeded
from ...core.resources import available_memory, require_memory
from ...models.base.equation import DAMPING, MASS, STIFFNESS, at_phases
from ...models.base.storage import SMALL_SITES, Square, as_dense, is_dense, stored
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...models.views.bounds import Bounds
from ...models.views.rotating_wave import RotatingWave, first_order_form, first_order_pieces
from ...models.views.subdomain import Subdomain
from ..periods.envelope_stepper import envelope_stepper
from ..periods.stepper import MAP_PERIODS
from ..periods.taylor_stepper import TaylorStepper
from ..taylor.propagator import Propagator
from ..taylor.stepped import SteppedPropagator
from .sparse_map import some_columns, sparse_map_if_it_pays

# Memory is reserved for this many copies: the map, its balanced form, its eigenvectors, and the shapes in the result.
_DENSE_COPIES = 12
# Above this dimension of the map (2N), kicking distant sites together saves more than finding them costs.
_PROBED_FROM = 500
# If the map's largest entry is below this or above its inverse, squares of the entries cannot be represented.
_SMALLEST = 1e-140
# The safety factor on the map's error, which is measured by integrating a random state in two ways.
_MARGIN = 5


class Canonical:
    """Converts between (q, q') and the coordinates (Re α, Im α), α = √Z q + i p/√Z, at t = 0.

    A gyroscopic part G of the damping enters the canonical momentum: p = M q' + G q / 2.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._root = np.sqrt(network.impedance(np.arange(network.size)))[:, None]
        self._mass: Square
        self._gyration = None if network.gyration is None else stored(network.gyration) / 2
        if network.size <= SMALL_SITES:
            self._mass = sum(2 * part.real if tone else part for tone, part in self._mass_tones().items())
        else:
            self._mass = network.matrix_at(MASS, 0.0)
        self._diagonal = network.diagonal_lead

    def from_motion(self, state: Array) -> Array:
        q, momentum = state[0], self._mass @ state[1]
        if self._gyration is not None:
            momentum = momentum + self._gyration @ q
        return np.array([self._root * q, momentum / self._root])

    def dense(self, phases: Array) -> Array:
        """Shape (phase, 2N, 2N): ``from_motion`` as a matrix, at each wt."""
        size = self._network.size
        changes = np.zeros((len(phases), 2 * size, 2 * size))
        changes[:, :size, :size] = np.diag(self._root[:, 0])
        if self._gyration is not None:
            changes[:, size:, :size] = as_dense(self._gyration) / self._root
        changes[:, size:, size:] = at_phases(self._mass_tones(), phases) / self._root
        return changes

    def to_motion(self, state: Array) -> Array:
        q, momentum = state[0] / self._root, state[1] * self._root
        if self._gyration is not None:
            momentum = momentum - self._gyration @ q
        if self._diagonal:
            return np.array([q, momentum / self._mass.diagonal()[:, None]])
        if is_dense(self._mass):
            return np.array([q, np.linalg.solve(self._mass, momentum)])
        return np.array([q, splu(self._mass.tocsc()).solve(momentum)])

    def _mass_tones(self) -> dict[int, Array]:
        return {tone: as_dense(matrix) for (order, tone), matrix in self._network.terms.items() if order == MASS}


class PeriodMap:
    """The real 2N × 2N matrix that takes (Re α, Im α) from t = 0 to T. ``tol`` is the integrator's, per period.

    For coupled modes α is a, without the factor e^{-i·carrier·t}.
    """

    def __init__(self, subdomain: Subdomain, tol: float, *, rwa: bool = False) -> None:
        """``subdomain`` is a whole network."""
        network = cast(Network, subdomain.equation)
        self.network, self._is_first_order, self._stepper = network, rwa or network.degree == 1, None
        self._propagator: Propagator | SteppedPropagator
        if isinstance(network, CoupledModes) and (pieces := first_order_pieces(network)):
            self._propagator = SteppedPropagator(pieces, subdomain.comm, tol=tol)
        elif self._is_first_order:
            self._propagator = Propagator(Subdomain(first_order_form(network)), tol=tol, will_check=True)
        elif network.diagonal_lead and network.gyration is None and network.size > SMALL_SITES:
            self._stepper = TaylorStepper(network, subdomain, tol)
            self._propagator = self._stepper.propagator
        else:
            self._propagator = Propagator(subdomain, tol=tol, will_check=True)

    @property
    def propagator(self) -> Propagator | SteppedPropagator:
        if isinstance(self._propagator, Propagator):
            self._propagator.calibrate()
        return self._propagator

    def columns(self, count: int | None = None) -> tuple[Array, float]:
        """The matrix or its first columns, and a measured bound on their error, which is not finite on overflow."""
        size, sparse, propagator = 2 * self.network.size, None, self._propagator
        require_room_for_map(self.network.size, count := count or size)
        progress.note("integrating one period")
        with np.errstate(all="ignore"):
            if self._stepper and count == size > _PROBED_FROM:
                sparse = sparse_map_if_it_pays(self._stepper, 0.7 * size)
            matrix = sparse.real_matrix() if sparse else self._moved(np.eye(size, count), propagator)
            probe = np.zeros((size, 2))
            probe[:count] = seeded("normal", 0, (count, 2))
            difference = abs(matrix @ probe[:count] - self._moved(probe, propagator.finer())).max()
            if isinstance(propagator, Propagator) and not (
                propagator.is_calibrated or propagator.accurate_enough(difference / abs(matrix).max())
            ):
                propagator.calibrate()
                return self.columns(count)
        progress.note("diagonalising the one-period map")
        return matrix, _error(difference, matrix, propagator.subdomain)

    def complex_matrix(self) -> tuple[Array, float]:
        """A first-order equation's complex N × N map, and a bound on its error."""
        size = self.network.size
        matrix, error = self.columns(size)
        return matrix[:size] + 1j * matrix[size:], math.sqrt(2) * error

    def factors(self, count: int, *, finer: bool = False) -> Array:
        """Shape (count, 2N, 2N): the maps over equal parts of the period, none of which overflows."""
        maps = (self.propagator.finer() if finer else self.propagator).segments(count)
        if self._is_first_order:
            return maps
        changes = Canonical(self.network).dense(
            2 * np.pi * np.arange(count if self.network.mass_modulation else 1) / count
        )
        return np.roll(changes, -1, axis=0) @ maps @ np.linalg.inv(changes)

    def _moved(self, start: Array, propagator: Propagator | SteppedPropagator) -> Array:
        period, state = self.network.period, start.reshape(2, self.network.size, -1)
        if self._is_first_order:
            return propagator.advance(start[None], 0, period)[0]
        if self._stepper:
            units = self._stepper.units
            return np.concatenate(propagator.advance(state / units, 0, period) * units)
        return np.concatenate(self._start.from_motion(propagator.advance(self._start.to_motion(state), 0, period)))

    @cached_property
    def _start(self) -> Canonical:
        return Canonical(self.network)


@dataclass(frozen=True)
class HalfMap:
    """Columns of the map of the motions of positive frequency. The others are their complex conjugates."""

    matrix: Array
    lift: Sparse  # from its coordinates to (u, v) = (α, α*)/√2, end to end
    error: float

    @classmethod
    def of(
        cls, subdomain: Subdomain, tol: float, *, rwa: bool = False, chosen: Array | None = None
    ) -> "HalfMap | None":
        """None where the two signs of frequency are coupled by more than ``tol``, or ``PeriodMap`` is quicker."""
        network = cast(Network, subdomain.equation)
        size, count = network.size, network.size if chosen is None else len(chosen)
        require_room_for_map(size, count)
        subdomain = Subdomain(RotatingWave(network)) if rwa else subdomain
        if not (stepper := envelope_stepper(network, subdomain, tol, min(count, MAP_PERIODS))):
            return None
        if chosen is not None:
            matrix, companion = some_columns(stepper, chosen)
        elif (whole := sparse_map_if_it_pays(stepper, math.inf)) and whole.companion:
            matrix, companion, chosen = whole.same.rows, whole.companion.rows, np.arange(size)
        else:
            return None
        probe = np.zeros((size, 2), complex)
        probe[chosen, 0] = np.random.default_rng(0).normal(size=(count, 2)) @ [1, 1j] / math.sqrt(2)
        finer, own = stepper.finer(), sp.eye_array(size, format="csc")[:, chosen]
        exact = finer.apply(probe)[:, 0], finer.dressed(probe)[:, 1]
        difference = max(
            abs(each @ probe[chosen, 0] - image).max() for each, image in zip((matrix, companion), exact, strict=True)
        )
        ratio, root = sp.diags_array(stepper.own_ratio()), sp.diags_array(1 / stepper.root)
        q, p = own + companion, ratio @ own + ratio.conj() @ companion
        if network.gyration is not None and not rwa:
            p = p + root @ network.gyration @ root @ q / 2
        dense = matrix.toarray()
        error = _error(difference + stepper.left_out * abs(dense).max(), dense, subdomain)
        return cls(dense, sp.vstack([q + 1j * p, q - 1j * p], format="csr") / 2, error)


def _error(difference: float, matrix: Array, subdomain: Subdomain) -> float:
    if not _SMALLEST < (largest := abs(matrix).max()) < 1 / _SMALLEST:
        return math.inf
    return float(_MARGIN * (difference + sys.float_info.epsilon * (2 + 2 * Bounds.of(subdomain).radians) * largest))


def generator(network: Network) -> Array:
    """A in z' = A z, z = (Re α, Im α), for a network with no modulation."""
    size = network.size
    require_room_for_map(size, 2 * size)
    forces = np.hstack([as_dense(network.terms[order, 0]) for order in (STIFFNESS, DAMPING)])
    motion = np.vstack([np.eye(size, 2 * size, size), -np.linalg.solve(as_dense(network.terms[MASS, 0]), forces)])
    (change,) = Canonical(network).dense(np.zeros(1))
    return change @ motion @ np.linalg.inv(change)


def map_bytes(sites: int, columns: int) -> float:
    return 16.0 * _DENSE_COPIES * sites * columns


def map_fits(sites: int) -> bool:
    return map_bytes(sites, 2 * sites) < available_memory()


def require_room_for_map(sites: int, columns: int) -> None:
    require_memory(
        map_bytes(sites, columns),
        f"The one-period map of {sites:,} sites",
        "Ask for part of the spectrum with near= and count=, or between=; stability() needs no dense map.",
    )
