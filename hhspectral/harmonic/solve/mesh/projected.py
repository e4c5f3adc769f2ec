"""A network's equations on the first shapes of a basis, by Galerkin's method, in the natural modes of those shapes."""

import numpy as np
import scipy.linalg as la

from ....core.arrays import Array
from ....core.attempts import GaveUp
from ....models.base.equation import DAMPING, MASS, STIFFNESS
from ...base.rounding import UNIT_ROUNDOFF
from ...base.window import Window
from .basis import SENSORS, Basis
from .resonances import Resonances

# Couplings below this share of a matrix are only the rounding of the modes.
_DIAGONAL = 1e-14
# Damping that couples the modes by less than this, in units of their energy, needs no place in a preconditioner.
_WEAK_DAMPERS = 1e-5
# The preconditioner takes this many directions of the damping, and two more for each force, as ports have.
_DAMPERS = 10
# They are found by this many steps of the power method.
_POWER_STEPS = 4


def times(matrix: Array, y: Array) -> Array:
    """A real matrix times the first axis of a complex array."""
    parts = np.ascontiguousarray(y, complex).reshape(len(y), -1).view(float)
    return (matrix @ parts).view(complex).reshape(len(matrix), *y.shape[1:])


class Projected:
    """Its vectors have shape (mode, force, harmonic). Each mode has unit energy.

    ``known_friction`` is a lower bound on the 2γ of the mesh's modes, or zero.
    """

    def __init__(self, basis: Basis, rank: int, known_friction: float) -> None:
        self.terms, self.shift, self.rank, count = basis.terms, basis.shift, rank, len(basis.energy)
        shapes, sensors = np.s_[..., 2 * SENSORS : 2 * SENSORS + rank, :rank], np.s_[..., : 2 * SENSORS, :rank]
        energy, projected = basis.projected_energy(), basis.projected
        inertia = np.tensordot(self.terms.inertia(basis.shift), projected[:count][shapes], 1)
        try:
            #: The modes, as combinations of the shapes.
            self.modes = la.eigh(inertia, energy[shapes])[1]
        except la.LinAlgError:
            raise GaveUp("rounding has made the shapes dependent") from None
        self._energy = energy[shapes]
        self.matrices = self.modes.T @ projected[:count][shapes] @ self.modes
        self._weights, *self._rounding = projected[count:][shapes].copy()
        self.loads = times(self.modes.T, basis.projected_loads[2 * SENSORS :][:rank])
        # The sensors are made blind to the basis itself, where the residual is only that of the iteration.
        overlaps = energy[sensors] @ self.modes
        self._sensed = np.hstack(projected[:count][sensors] @ self.modes - overlaps @ self.matrices)
        self._sensed_loads = basis.projected_loads[: 2 * SENSORS] - overlaps @ self.loads
        self._diagonals = self.matrices.diagonal(axis1=1, axis2=2)
        others = self.matrices * (1 - np.eye(rank))
        couplings = np.sqrt(np.einsum("jab,jab->ja", others, others))
        #: Per matrix and mode.
        self.row_sizes = np.hypot(couplings, self._diagonals)
        is_coupling = couplings.max(axis=1) > _DIAGONAL * self.row_sizes.max(axis=1)
        self._others = {place: others[place].copy() for place in np.flatnonzero(is_coupling).tolist()}
        #: Columns U, in which the damping couples the modes most. Each matrix is about a diagonal plus U S Uᵀ.
        self.dampers = self._leading(self.shift * np.tensordot(self.terms.factors[DAMPING, 0].real, others, 1))
        self.damper_strengths = self.dampers.T @ others @ self.dampers
        pushes = self.dampers @ self.damper_strengths
        self.undamped_diagonals = self._diagonals - (pushes * self.dampers).sum(axis=2)
        self.undamped_couplings = np.sqrt(abs(couplings**2 - (pushes**2).sum(axis=2)))
        stiffness, mass = (self.terms.mean(order) @ self._diagonals for order in (STIFFNESS, MASS))
        damping = np.tensordot(self.terms.mean(DAMPING), self.matrices, 1)
        swings = np.zeros((3, rank))
        for (order, tone), factors in self.terms.factors.items():
            swings[order] += (tone > 0) * abs(factors) @ self.row_sizes
        self.resonances = Resonances(stiffness, mass, damping, swings, self.shift, known_friction)

    def from_shapes(self, y: Array) -> Array:
        """Coefficients of the basis's first shapes, however many, as those of the modes."""
        return times(self.modes.T, times(self._energy[:, : len(y)], y[: self.rank]))

    def forces(self, motions: Array) -> Array:
        """Σ_j matrices[j] · ``motions``[j]."""
        total = np.einsum("ji,jifm->ifm", self._diagonals, motions)
        for place, matrix in self._others.items():
            total += times(matrix, motions[place])
        return total

    def sizes(self, y: Array) -> Array:
        """The mass-weighted norm of each force's harmonics."""
        y = times(self.modes, y)
        return np.sqrt(abs((y.conj() * times(self._weights, y)).real.sum(axis=0)))

    def sensed(self, motions: Array, window: Window) -> Array:
        """What each set of sensors measures of the mesh's residual, with shape (set, force, harmonic)."""
        seen = times(self._sensed, motions.reshape(-1, *motions.shape[2:]))
        seen[:, :, -window.low] -= self._sensed_loads
        return np.linalg.norm(seen.reshape(2, SENSORS, *seen.shape[1:]), axis=1)

    def rounding_load(self, y: Array) -> Array:
        """The force on y from rounding the mesh's coefficients, and those here."""
        on_shapes = times(self.modes, y)
        real, imaginary = (times(each, on_shapes) for each in self._rounding)
        return times(self.modes.T, real + 1j * imaginary) + 2j * UNIT_ROUNDOFF * y

    def _leading(self, couplings: Array) -> Array:
        if not np.linalg.norm(couplings) > _WEAK_DAMPERS:
            return np.zeros((self.rank, 0))
        directions = np.random.default_rng(9).normal(size=(self.rank, _DAMPERS + 2 * self.loads.shape[1]))
        for _ in range(_POWER_STEPS):
            directions = np.linalg.qr(couplings @ directions)[0]
        return directions
