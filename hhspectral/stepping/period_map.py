"""The one-period map in canonical coordinates."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..core.arrays import Array
from ..core.resources import require_memory
from ..errors import ConvergenceError
from ..models.equation import MASS
from ..models.network import Network
from ..models.rotating_wave import RealRotatingWave
from ..models.subdomain import Subdomain
from .propagator import Propagator
from .sparse_map import PeriodStepper

# The map, its balanced copy, real and complex eigenvectors, and the shapes in the result.
_DENSE_COPIES = 12
# From this size on, kicking distant sites together saves more than finding them costs.
_PROBED_FROM = 500


class Canonical:
    """Between (q, q') and the coordinates (Re α, Im α), α = √Z q + i p/√Z, at one instant.

    A gyroscopic part G of the damping enters the canonical momentum: p = M q' + G q / 2.
    """

    def __init__(self, network: Network, time: float = 0.0) -> None:
        self._root = np.sqrt(network.impedance(np.arange(network.size)))[:, None]
        self._mass = network.matrix_at(MASS, time)
        self._gyration = sp.csr_array(self._mass.shape) if network.gyration is None else network.gyration / 2
        self._diagonal = network.diagonal_lead

    def from_motion(self, state: Array) -> Array:
        q, velocity = state
        return np.array([self._root * q, (self._mass @ velocity + self._gyration @ q) / self._root])

    def to_motion(self, state: Array) -> Array:
        q = state[0] / self._root
        momentum = state[1] * self._root - self._gyration @ q
        if self._diagonal:
            return np.array([q, momentum / self._mass.diagonal()[:, None]])
        return np.array([q, splu(self._mass.tocsc()).solve(momentum)])


def period_map(network: Network, tol: float, *, columns: Array | None = None, rwa: bool = False) -> Array:
    """The real 2N × 2N matrix that takes (Re α, Im α) from t = 0 to T, or some of its ``columns``."""
    size = 2 * network.size
    require_memory(
        8.0 * _DENSE_COPIES * size * (size if columns is None else len(columns)),
        f"The one-period map of {network.size:,} sites",
        "Ask for part of the spectrum with near= and count=, or between=; stability() needs no dense map.",
    )
    columns = np.arange(size) if columns is None else columns
    start = np.zeros((size, len(columns)))
    start[columns, np.arange(len(columns))] = 1
    if network.diagonal_lead and network.gyration is None and not rwa:
        stepper = PeriodStepper(network, Subdomain(network), tol)
        matrix = stepper.sparse(0.7 * size) if len(columns) == size > _PROBED_FROM else None
        moved = matrix.dense() if matrix else stepper.advance(start.reshape(2, network.size, -1))
    elif rwa:
        moved = Propagator(Subdomain(RealRotatingWave(network)), tol=tol).advance(start[None], 0, network.period)
    else:
        canonical = Canonical(network)
        motion = canonical.to_motion(start.reshape(2, network.size, -1))
        moved = canonical.from_motion(Propagator(Subdomain(network), tol=tol).advance(motion, 0, network.period))
    if not abs(moved).max() < 1e150:
        raise ConvergenceError(
            "the motion overflows within one period: the network is violently unstable. "
            "Check the sign of the stiffness, and the units of w"
        )
    return moved.reshape(size, -1)
