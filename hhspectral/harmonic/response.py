"""The response to a force, on a window of harmonics that is widened until it is shown to be enough."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import Backend
from ..core import checks
from ..core.arrays import Array
from ..errors import AccuracyWarning, ConvergenceError, warn
from ..models.force import Force
from ..models.network import Network
from ..models.rotating_wave import RotatingWave
from ..models.subdomain import Subdomain
from .footprint import require_room_for_sites
from .solver import METHODS, HarmonicSolver, HarmonicSystem, Solution
from .window import Envelope, Window

MOST_WIDENINGS = 20
#: The amplitude sums the harmonics, so a dropped tail counts for more in it than its norm.
TAIL_WEIGHT = 2.5
# Of the tolerance.
_TRUNCATION_SHARE, _ITERATION_SHARE = 0.7, 0.3


@dataclass(frozen=True)
class Harmonics:
    window: Window
    solution: Solution
    truncation: float

    @property
    def error(self) -> float:
        return self.truncation + self.solution.error


class ResponseProblem:
    def __init__(
        self,
        network: Network,
        backend: Backend,
        *,
        rwa: bool = False,
        method: str = "auto",
        harmonics: Any = None,
    ) -> None:
        checks.choice("method", method, METHODS)
        self.network, self.rwa, self.comm = network, rwa, backend.comm
        self.fixed_window = None if harmonics is None else Window.parse(harmonics)
        require_room_for_sites(network.size, self.comm)
        self.subdomain = Subdomain(RotatingWave(network) if rwa else network, self.comm)
        self.system = HarmonicSystem(self.subdomain, backend, method)

    def force(self, drive: Force, window: Window) -> Array:
        """The right-hand side: the drive, at harmonic 0."""
        values = drive.between(self.subdomain.first, self.subdomain.last)
        b = np.zeros((self.subdomain.count, len(window)), complex)
        driven = np.flatnonzero(values)  # untouched pages of b cost no memory
        b[driven, -window.low] = (values / self._root_impedance())[driven]
        return b

    def displacement(self, x: Array) -> Array:
        """X_m from the unknowns, which in the rotating-wave model are those of α = 2√Z X."""
        return x / (2 * self._root_impedance()[:, None]) if self.rwa else x

    def amplitude_parts(self, x: Array, window: Window, frequency: float) -> tuple[Array, Array]:
        """A = Σ_m X_m (1 + ω_m/ω̃) at ``frequency``, and its slope in frequency at fixed X."""
        total = x.sum(axis=-1)
        if self.rwa:
            return total / self._root_impedance(), np.zeros_like(total)
        reference = self.network.reference_frequency(self.subdomain.sites)
        moment = x @ (frequency + window.harmonics * self.network.w).astype(complex)
        return total + moment / reference, total / reference

    def sizes(self, x: Array) -> Array:
        """Each harmonic's share of the norm, weighted by mass."""
        parts = x.view(float)
        squares = (
            self.comm.sum(np.einsum("sm,sm,s->m", parts, parts, self.subdomain.scale**2)).reshape(-1, 2).sum(axis=1)
        )
        return np.sqrt(squares / max(squares.sum(), np.finfo(float).tiny))

    def solve(self, drive: Force, frequency: float, tol: float) -> Harmonics:
        """Widen the window until what it drops is within its share of ``tol``."""
        envelope, allowed = Envelope(self.system.bounds, frequency), _TRUNCATION_SHARE * tol / TAIL_WEIGHT
        window, guess = self.fixed_window or envelope.for_drive(allowed / 2), None
        for _ in range(MOST_WIDENINGS):
            solver = HarmonicSolver(self.system, window, frequency)
            solver.require_memory()
            solution = solver.solve(self.force(drive, window), _ITERATION_SHARE * tol, guess)
            del solver
            self.system.backend.release()
            sizes = self.sizes(solution.x)
            truncation = float(envelope.lost(window, sizes))
            if truncation <= allowed or self.fixed_window:
                return Harmonics(window, solution, TAIL_WEIGHT * truncation)
            wider = envelope.widened(window, sizes, allowed / 2)
            window, guess = wider, wider.embed(solution.x, window)
            del solution
        raise ConvergenceError(
            f"the harmonics have not died out by {window} (truncation {truncation:.1e}, tol {tol:g}). "
            "Add loss, raise tol, or set harmonics= yourself"
        )

    def warn_if_inaccurate(self, window: Window, truncation: float, error: float, tol: float) -> None:
        """``error`` includes ``truncation``."""
        if error <= tol:
            return
        if self.fixed_window and truncation > error / 2:
            cause = f"harmonics {window} are too few. Widen them, or leave harmonics= out to have them chosen"
        else:
            cause = "rounding limits the accuracy this close to a resonance. Raise tol, or add loss"
        warn(f"the estimated error is {error:.1e}, above tol = {tol:g}: {cause}", AccuracyWarning)

    def _root_impedance(self) -> Array:
        return np.sqrt(self.network.impedance(self.subdomain.sites)) if self.rwa else np.ones(self.subdomain.count)
