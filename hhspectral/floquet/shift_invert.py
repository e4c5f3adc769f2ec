"""Floquet modes near a quasi-energy, by shift-invert on the Bogoliubov operator.

Modes of positive and of negative frequency live on windows of harmonics that are often far apart. Each
window is then a *sector* with an eigenproblem of its own. A Krylov method can miss copies of a repeated
eigenvalue, so the search ends only when, in every sector, a run from a fresh random vector with the known
modes projected out finds nothing nearer.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from ..backends import Backend
from ..core.arrays import Array
from ..errors import AccuracyWarning, ConvergenceError, warn
from ..harmonic.footprint import require_room_for_sites
from ..harmonic.solver import HarmonicSystem
from ..harmonic.window import Envelope, Window, mode_windows
from ..models.network import Network
from ..models.subdomain import Subdomain
from .bogoliubov import BogoliubovOperator
from .krein import Modes, classify

# The shift is kept this far off the spectrum, relative to the carrier, in case ``near`` is an eigenvalue.
_OFFSET = 2e-7
# The zone of width w is moved by this fraction, since period-doubled modes sit exactly on its natural edge.
_ZONE_SKEW = 1.2345e-5
_PROBE_TOL, _PROBE_BASIS, _PROBE_SOLVE_TOL = 0.02, 10, 2e-3
_SPARE_MODES, _RESTARTS, _ATTEMPTS = 2, 150, 4
_RESIDUAL_PER_TOL, _ENERGY_ERROR_PER_TOL = 30, 0.02


def krylov_basis(count: int) -> int:
    return max(2 * count, count + 14)


@dataclass(frozen=True)
class _Found:
    energies: Array
    shapes: Array
    errors: Array
    residuals: Array
    sizes: Array  # (harmonic, mode)


class _Sector:
    def __init__(self, operator: BogoliubovOperator, backend: Backend, tol: float) -> None:
        self.operator, self._backend, self._comm, self._tol = operator, backend, backend.comm, tol
        self._dimension = 2 * operator.network.size * len(operator.window)
        self._basis = np.zeros((0, int(np.prod(operator.shape))), complex)
        self._random = np.random.default_rng([1, operator.subdomain.first])
        self.values = np.zeros(0, complex)
        #: No mode outside ``values`` is nearer to the shift than this.
        self.frontier, self.probed = 0.0, False

    def probe(self) -> None:
        values, _ = self._run(1, _PROBE_BASIS, _PROBE_TOL, _PROBE_SOLVE_TOL)
        self.frontier = max(self.frontier, abs(values - self.operator.shift).min() * (1 - 2 * _PROBE_TOL))
        self.probed = True

    def extend(self, count: int) -> None:
        values, vectors = self._run(count, krylov_basis(count), self._tol, self._tol)
        self.frontier, self.probed = abs(values - self.operator.shift).min(), False
        known = len(self._basis)
        basis = np.empty((known + len(values), self._basis.shape[1]), complex)
        basis[:known] = self._basis
        for value in values:
            vector = vectors.pop(0).ravel()
            for _ in range(2):
                self._project_out(vector, basis[:known])
            # A vector that mostly repeats earlier ones is left to be found again, accurately, by a later run.
            if (size := self._comm.norm(vector)) > 1e-2 or known == len(self._basis):
                basis[known], self.values, known = vector / size, np.append(self.values, value), known + 1
        self._basis = basis[:known]

    def modes(self, wanted: Array) -> _Found:
        """Rayleigh-Ritz on all that was found, since later runs give only the part orthogonal to earlier ones."""
        operator, comm, basis = self.operator, self._comm, self._basis
        image, scaled = np.empty((2, *operator.shape), complex)
        projected = np.zeros((2, len(basis), len(basis)), complex)
        for column, vector in enumerate(basis):
            for matrix, apply in zip(projected, (operator.apply, operator.metric), strict=True):
                apply(vector.reshape(operator.shape), image)
                matrix[:, column] = (basis @ image.ravel().conj()).conj()
        ritz, mixing = la.eig(*comm.sum(projected))
        match = linear_sum_assignment(abs(self.values[:, None] - ritz) ** 2)[1][wanted]
        energies, shapes, residuals, sizes = self.values[wanted], [], [], []
        for energy, weights in zip(energies, mixing[:, match].T, strict=True):
            vector = (weights @ basis).reshape(operator.shape)
            operator.apply(vector, image)
            operator.metric(vector, scaled)
            residuals.append(comm.norm(image - energy * scaled) / comm.norm(scaled) / operator.network.w)
            shapes.append(operator.at_time_zero(vector))
            squares = comm.sum((abs(vector[0] + vector[1]) ** 2).sum(axis=0))
            sizes.append(np.sqrt(squares / squares.sum()))
        # Two routes to the same eigenvalue, through the inverse and through the operator, differ by its error.
        errors = 3 * abs(energies - ritz[match]) + self._tol * abs(energies - operator.shift)
        errors += 1e-13 * abs(operator.window.harmonics).max() * operator.network.w
        return _Found(energies, np.array(shapes).T, errors, np.array(residuals), np.array(sizes).T)

    def _project_out(self, vector: Array, basis: Array) -> None:
        if len(basis):
            vector -= self._comm.sum((basis @ vector.conj()).conj()) @ basis

    def _run(self, count: int, basis: int, tol: float, solve_tol: float) -> tuple[Array, list[Array]]:
        operator = self.operator

        def solve(r: Array, out: Array) -> None:
            operator.solve(r, out, solve_tol)
            self._project_out(out.reshape(-1), self._basis)

        if basis >= self._dimension - len(self._basis):
            raise PencilTooSmall
        start = self._random.normal(size=(*operator.shape, 2)).view(complex)[..., 0]
        self._project_out(start.reshape(-1), self._basis)
        values, vectors = self._backend.eigensolve(operator.problem(solve), start, count, basis, tol, _RESTARTS)
        if not len(values):
            raise ConvergenceError(
                f"shift-invert found no mode near {operator.shift:.6g} in {_RESTARTS} restarts: many are about "
                "equally far from it. Move near closer to the modes that you want, or raise count"
            )
        return values, vectors


class PencilTooSmall(Exception):
    """So much of the spectrum is wanted that a Krylov method has no room to work."""


class ShiftInvert:
    def __init__(self, network: Network, backend: Backend, tol: float) -> None:
        require_room_for_sites(network.size, backend.comm)
        self.network, self.backend, self.tol = network, backend, tol
        self.system = HarmonicSystem(Subdomain(network, backend.comm), backend)
        #: The range of harmonics and the truncation estimate of all searches so far.
        self.window: Window | None = None
        self.truncation = 0.0

    def nearest(self, target: complex, count: int) -> Modes:
        """The ``count`` modes nearest to ``target`` modulo w, nearest first, as their copies next to it."""
        network, tol, inner_tol = self.network, self.tol, max(self.tol / 4, 1e-13)
        envelope = Envelope(self.system.bounds, target.real, network.w / 4)
        windows = mode_windows(envelope, tol)
        for _ in range(_ATTEMPTS):
            found = self._search(windows, target, count, inner_tol)
            wider, truncation = self._widened(found, windows, target)
            parts = [part for _, part in found]
            energies, shapes, errors, residuals = (
                np.concatenate([getattr(part, name) for part in parts], axis=-1)
                for name in ("energies", "shapes", "errors", "residuals")
            )
            floor = 1e-12 * self.system.bounds.fastest / network.w
            accurate = residuals.max() <= max(_RESIDUAL_PER_TOL * tol, floor)
            sharp = accurate and errors.max() <= _ENERGY_ERROR_PER_TOL * tol * network.w
            if (sharp or inner_tol <= 1e-13) and wider == windows:
                break
            windows, inner_tol = wider, inner_tol if sharp else max(inner_tol / 100, 1e-13)
        if not accurate or truncation > tol or errors.max() > max(tol, 1e-10) * network.w:
            warn(
                f"modes near {target:.6g} have residual {residuals.max():.1e}, truncation {truncation:.1e} and "
                f"quasi-energy error {errors.max():.1e}, "
                f"against tol = {tol:g}. They are ill-conditioned, as when two merge: lower tol, or use the map",
                AccuracyWarning,
            )
        self.window = windows[0] | windows[-1] | (self.window or windows[0])
        self.truncation = max(self.truncation, truncation)
        comm, loss = self.backend.comm, network.uniform_loss
        modes = classify(energies, shapes, errors, network.w, loss, residuals=residuals, comm=comm)
        return modes[np.argsort(abs(modes.energies - target), kind="stable")[:count]]

    def _search(self, windows: list[Window], target: complex, count: int, tol: float) -> list[tuple[Window, _Found]]:
        w, offset = self.network.w, _OFFSET * self.system.bounds.fastest
        # Harmonic vectors held at the peak: the Krylov basis, and the modes in two copies, each with u and v.
        reserved = 2 * (krylov_basis(count + _SPARE_MODES) + 2 * count + 8)
        sectors = [
            _Sector(
                BogoliubovOperator(self.network, self.system, window, target + 1j * offset, reserved),
                self.backend,
                tol,
            )
            for window in windows
        ]

        def distances(sector: _Sector) -> Array:
            step = sector.values - target
            return np.where(abs(step.real / w - _ZONE_SKEW) < 0.5, abs(step), np.inf)

        while True:
            known = np.sort(np.concatenate([*map(distances, sectors), np.full(count, np.inf)]))
            radius, sector = known[count - 1], min(sectors, key=lambda sector: sector.frontier)
            if sector.frontier >= radius + offset or np.isfinite(known).sum() == 2 * self.network.size:
                break
            if sector.frontier > 4 * w:
                raise PencilTooSmall
            if not sector.probed and (len(sectors) > 1 or np.isfinite(radius)):
                sector.probe()
            else:
                # Between the modes that are surely lacking and those that this sector could displace.
                wanted = int((known[:count] > sector.frontier).sum() + np.isinf(known[:count]).sum()) // 2
                rivals = [other.frontier for other in sectors if other is not sector]
                if np.isinf(known[0]) and rivals and rivals[0] < 2 * count * sector.frontier:
                    wanted //= 2
                room = self.network.size * 2 // len(sectors) - int(np.isfinite(distances(sector)).sum())
                sector.extend(max(1, min(room, wanted + _SPARE_MODES)))
                if np.isfinite(distances(sector)).sum() * len(sectors) == 2 * self.network.size:
                    sector.frontier = np.inf
        # The spare modes go along, so that a degenerate group is whole when its signatures are read.
        within = [np.flatnonzero(distances(sector) <= radius + offset) for sector in sectors]
        return [(s.operator.window, s.modes(chosen)) for s, chosen in zip(sectors, within, strict=True) if chosen.size]

    def _widened(
        self, found: list[tuple[Window, _Found]], windows: list[Window], target: complex
    ) -> tuple[list[Window], float]:
        wider, truncation = list(windows), 0.0
        for window, part in found:
            envelope = Envelope(self.system.bounds, target.real, abs(part.energies.real - target.real).max())
            lost = envelope.lost(window, part.sizes)
            truncation = max(truncation, float(lost.max()))
            if lost.max() > self.tol:
                wider[windows.index(window)] = envelope.widened(window, part.sizes.max(axis=1), self.tol / 2)
        if len(wider) == 2 and wider[0].high + self.system.bounds.bandwidth >= wider[1].low:
            wider = [wider[0] | wider[1]]
        return wider, truncation

    def between(self, low: float, high: float, reach: float, batch: int = 24) -> Modes:
        """All modes with low ≤ Re ε < high, given that none is over ``reach`` from the line of mean decay.

        Each search covers a disc. The part of the strip inside it is done, and the rest is searched again.
        """
        line, found, pending = self.decay_line, [], [(low, high, batch)]
        while pending:
            left, right, count = pending.pop()
            count, centre = min(count, 2 * self.network.size), (left + right) / 2
            modes = self.nearest(complex(centre, line), count)
            radius = abs(modes.energies[-1] - complex(centre, line)) - 10 * modes.errors.max()
            half = np.inf if count == 2 * self.network.size else np.sqrt(max(radius**2 - reach**2, 0))
            if radius <= 1.2 * reach and half < right - centre:
                pending.append((left, right, 2 * count))
                continue
            first, last = left, right
            if half < right - centre:
                first, last = (_in_a_gap(modes.energies.real, centre, side * half) for side in (-1, 1))
                pending += [(left, first, batch), (last, right, batch)]
            found.append(modes[(modes.energies.real >= first) & (modes.energies.real < last)])
        return sum(found[1:], found[0])

    @property
    def decay_line(self) -> float:
        return -(self.network.uniform_loss or 0.0)


def _in_a_gap(values: Array, centre: float, extent: float) -> float:
    """A cut near ``centre + extent``, on its inner side, far enough from every value to leave no doubt."""
    steps = (values - centre) / extent
    marks = np.sort(np.concatenate([[0.85, 1.0], steps[(steps > 0.85) & (steps < 1)]]))
    widest = int(np.argmax(np.diff(marks)))
    return centre + extent * float(marks[widest] + marks[widest + 1]) / 2
