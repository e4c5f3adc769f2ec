"""The response to a force, on a window of harmonics that is widened until it is shown to be enough.

The window's bound assumes that no response exceeds that of a plain damped resonance. Where that is in doubt, and
wherever it is cheap, a solve on a wider window confirms the result.
"""

import dataclasses
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..core import checks
from ..core.arrays import Array
from ..core.resources import require_memory
from ..errors import AccuracyWarning, ConvergenceError, TooLargeError, warn
from ..models.balance import balance
from ..models.force import Force
from ..models.network import Network
from ..models.rotating_wave import RotatingWave
from ..models.subdomain import Subdomain
from .banded import WIDEST_BAND, BandedSolver
from .footprint import require_room_for_sites
from .readouts import Amplitudes, Readout
from .solver import FEW_SITES, METHODS, HarmonicSolver, HarmonicSystem
from .window import Envelope, Window

MOST_WIDENINGS = 30
#: The amplitude sums the harmonics, so a dropped tail counts for more in it than its norm.
TAIL_WEIGHT = 2.5
# Of the tolerance.
_TRUNCATION_SHARE, _ITERATION_SHARE, _CONFIRMING_SHARE = 0.7, 0.3, 1e-2
_DIRECT_SITES, _FINEST_ITERATION = 8, 1e-14


@dataclass(frozen=True)
class Harmonics:
    """Errors are relative, in the readout, and per frequency."""

    window: Window
    x: Array  # (frequency, force, own site, harmonic)
    outputs: Array  # (frequency, force, output)
    reference: Array  # (frequency, force): what the errors are relative to
    sizes: Array  # (harmonic, frequency, force): shares of the motion, times what they count for in the readout
    solve_error: Array
    truncation: Array
    residual: float
    iterations: int
    bounded: bool  # whether the response is no larger than the window's bound assumes

    @property
    def error(self) -> Array:
        return self.truncation + self.solve_error


class ResponseProblem:
    """The unknowns are those of the balanced network; in the rotating-wave model, those of α = 2√Z X."""

    def __init__(
        self, network: Network, backend: Backend, *, rwa: bool = False, method: str = "auto", harmonics: Any = None
    ) -> None:
        checks.choice("method", method, METHODS)
        self.network, self.rwa, self.comm = network, rwa, backend.comm
        self.fixed_window = None if harmonics is None else Window.parse(harmonics)
        require_room_for_sites(network.size, self.comm)
        self.balanced = balance(network, rwa=rwa)
        self.subdomain = Subdomain(RotatingWave(self.balanced.network) if rwa else self.balanced.network, self.comm)
        method = "direct" if method == "auto" and network.size <= _DIRECT_SITES else method
        self.system = HarmonicSystem(self.subdomain, backend, method)
        sites = self.subdomain.sites
        root = np.sqrt(self.balanced.network.impedance(sites)) if rwa else 1.0
        self._units, self._force_units = self.balanced.coordinate[sites] / root, self.balanced.equation[sites] / root
        reference = np.full(len(sites), np.inf) if rwa else network.reference_frequency(sites)
        self.amplitudes = Amplitudes(self.subdomain, self._units, reference)

    @property
    def is_banded(self) -> bool:
        """Whether ``solve`` takes many frequencies at once."""
        narrow = self.network.size * (self.subdomain.bandwidth + 1) <= WIDEST_BAND
        return narrow and self.system.method == "direct" and self.system.backend.name == "scipy"

    def loads(self, forces: list[Force], window: Window) -> Array:
        """The right-hand sides: each force, at harmonic 0."""
        b = np.zeros((len(forces), self.subdomain.count, len(window)), complex)
        for load, force in zip(b, forces, strict=True):
            values = force.between(self.subdomain.first, self.subdomain.last)
            driven = np.flatnonzero(values)  # untouched pages of b cost no memory
            load[driven, -window.low] = values[driven] * self._force_units[driven]
        return b

    def displacement(self, x: Array) -> Array:
        """X_m from the unknowns."""
        return x * (self._units / (1 + self.rwa))[:, None] if self.rwa or self.balanced.changed else x

    def harmonic_norms(self, x: Array) -> Array:
        """Weighted by mass, with the harmonic as the first axis."""
        parts = x.view(float)
        squares = self.comm.sum(np.einsum("...sm,...sm,s->...m", parts, parts, self.subdomain.scale**2))
        return np.moveaxis(np.sqrt(squares[..., ::2] + squares[..., 1::2]), -1, 0)

    def load_norms(self, loads: Array, window: Window) -> Array:
        return np.sqrt(self.comm.sum((abs(loads[:, :, -window.low] / self.subdomain.scale) ** 2).sum(axis=1)))

    def magnification(
        self, readout: Readout, window: Window, frequencies: Array, motion: Array, reference: Array
    ) -> Array:
        """How much more than usual a small change in the motion, at the window's edges, changes the readout."""
        edge = abs(frequencies[:, None] + self.network.w * np.array([window.low, window.high])).max(axis=1)
        largest = readout.largest_output(edge + self.subdomain.bandwidth * self.network.w)
        return np.maximum(largest[:, None] * motion / np.maximum(2 * reference, 1e-300), 1)

    def trusts_the_bound(self, bounded: bool) -> bool:
        return bounded and self.network.size > FEW_SITES and self.network.symmetric_stiffness

    def solve(self, forces: list[Force], frequencies: Array, readout: Readout, tol: float) -> Harmonics:
        """At one frequency, or at several nearby ones if ``is_banded``."""
        envelope = Envelope(self.system.bounds, (frequencies.max() + frequencies.min()) / 2, np.ptp(frequencies) / 2)
        search = _WindowSearch(self, forces, frequencies, readout, envelope, tol)
        return search.on_fixed(self.fixed_window) if self.fixed_window else search.converged()

    def warn_if_inaccurate(self, window: Window, truncation: float, error: float, tol: float) -> None:
        """``error`` includes ``truncation``."""
        if error <= tol:
            return
        if self.fixed_window and truncation > error / 2:
            cause = f"harmonics {window} are too few. Widen them, or leave harmonics= out to have them chosen"
        else:
            cause = "rounding limits the accuracy this close to a resonance. Raise tol, or add loss"
        warn(f"the estimated error is {error:.1e}, above tol = {tol:g}: {cause}", AccuracyWarning)

    @cached_property
    def banded(self) -> BandedSolver:
        return BandedSolver(self.subdomain)


class _WindowSearch:
    def __init__(
        self,
        problem: ResponseProblem,
        forces: list[Force],
        frequencies: Array,
        readout: Readout,
        envelope: Envelope,
        tol: float,
    ) -> None:
        self._problem, self._forces, self._frequencies, self._readout = problem, forces, frequencies, readout
        self._envelope, self._tol, self._allowed = envelope, tol, _TRUNCATION_SHARE * tol / TAIL_WEIGHT
        self._accuracy = _ITERATION_SHARE * tol

    def converged(self) -> Harmonics:
        problem, allowed = self._problem, _TRUNCATION_SHARE * self._tol
        found = self._solve(self._envelope.for_drive(self._allowed / 2), None)
        for _ in range(MOST_WIDENINGS):
            window, sizes = found.window, found.sizes.max(axis=(1, 2))
            if found.truncation.max() > allowed:
                found = self._solve(self._envelope.widened(window, sizes, self._allowed / 2), found)
                continue
            if not (reach := problem.subdomain.bandwidth) or problem.trusts_the_bound(found.bounded):
                return found
            wider = self._envelope.widened(window, sizes, _CONFIRMING_SHARE * self._allowed)
            narrow, found = found, self._solve(wider | Window(window.low - reach, window.high + reach), found)
            change = self._difference(narrow, found)
            if (change <= allowed + 3 * found.solve_error).all():  # the wider one is better still
                return dataclasses.replace(found, truncation=np.minimum(change, np.maximum(allowed, found.truncation)))
        raise ConvergenceError(
            f"the harmonics have not died out by {found.window} (truncation {found.truncation.max():.1e}, "
            f"tol {self._tol:g}). Add loss, raise tol, or set harmonics= yourself"
        )

    def on_fixed(self, window: Window) -> Harmonics:
        found = self._solve(window, None)
        if self._problem.subdomain.bandwidth and not self._problem.trusts_the_bound(found.bounded):
            with suppress(ConvergenceError, TooLargeError):  # the bound is then all that is known
                converged = self.converged()
                return dataclasses.replace(
                    found, truncation=1.2 * self._difference(found, converged) + converged.truncation
                )
        return found

    def _difference(self, one: Harmonics, better: Harmonics) -> Array:
        window = one.window | better.window
        change = window.embed(one.x, one.window) - window.embed(better.x, better.window)
        return self._relative(change, window, self._norms(better.x), better.reference)

    def _relative(self, change: Array, window: Window, motion: Array, reference: Array) -> Array:
        """Per frequency, the larger of its shares of the readout and of the motion."""
        seen = self._readout.norms(self._readout.parts(change, window, self._frequencies[:, None, None])[0])
        return np.maximum(seen / reference, self._norms(change) / motion).max(axis=1)

    def _norms(self, x: Array) -> Array:
        return np.maximum(np.linalg.norm(self._problem.harmonic_norms(x), axis=0), 1e-300)

    def _solve(self, window: Window, earlier: Harmonics | None) -> Harmonics:
        problem, frequencies, readout = self._problem, self._frequencies, self._readout
        if problem.is_banded:
            job = f"A solve with {len(window):,} harmonics"
            require_memory(
                200.0 * len(window) * problem.network.size * (len(frequencies) * len(self._forces) + WIDEST_BAND),
                job,
                "Raise w or tol.",
            )
            loads = problem.loads(self._forces, window)
            x, doubts, residual = problem.banded.solve(loads, window, frequencies, self._accuracy)
            error, iterations = 0.0, 0
        else:
            solver = HarmonicSolver(problem.system, window, float(frequencies[0]), reserved=2 * (len(self._forces) - 1))
            solver.require_memory()
            loads = problem.loads(self._forces, window)
            guesses = [None] * len(loads) if earlier is None else window.embed(earlier.x[0], earlier.window)
            solutions = [solver.solve(b, self._accuracy, guess) for b, guess in zip(loads, guesses, strict=True)]
            del solver, guesses
            problem.system.backend.release()
            x = solutions[0].x[None, None] if len(loads) == 1 else np.array([[each.x for each in solutions]])
            doubts = [np.array([each]) for each in zip(*(solution.doubts for solution in solutions), strict=False)]
            error, residual = max(each.error for each in solutions), max(each.residual for each in solutions)
            iterations = max(each.iterations for each in solutions)
        norms, outputs = problem.harmonic_norms(x), readout.parts(x, window, frequencies[:, None, None])[0]
        motion = np.maximum(np.linalg.norm(norms, axis=0), 1e-300)
        reference = readout.reference(outputs, motion)
        magnification = problem.magnification(readout, window, frequencies, motion, reference)
        sizes = norms / motion * magnification
        lost = self._envelope.lost(window, sizes.reshape(len(window), -1)).reshape(motion.shape).max(axis=1)
        errors = [self._relative(each, window, motion, reference) for each in doubts] or [
            error * magnification.max(axis=1)
        ]
        gain = motion / problem.load_norms(loads, window) * self._envelope.resonant_stiffness(frequencies)[:, None]
        found = Harmonics(
            window,
            x,
            outputs,
            reference,
            sizes,
            np.max(errors, axis=0),
            TAIL_WEIGHT * lost,
            residual,
            iterations,
            bool(gain.max() <= 2),
        )
        finer = max(_ITERATION_SHARE * self._tol / magnification.max() / 2, _FINEST_ITERATION)
        if not doubts and found.solve_error.max() > _ITERATION_SHARE * self._tol and finer < self._accuracy / 2:
            self._accuracy = finer
            again = self._solve(window, found)
            return dataclasses.replace(again, iterations=iterations + again.iterations)
        return found
