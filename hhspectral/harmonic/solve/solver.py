"""Solving A(ω) x = b on a given window, with an estimate of the error."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...backends.base import Apply, KrylovSolver
from ...core.arrays import Array, Sparse
from ...core.attempts import GaveUp, note
from ...planning.limits import LAST_ITERATIONS, TRIAL_ITERATIONS
from ..base import footprint
from ..base.faults import fault_at
from ..base.operator import HarmonicOperator
from ..base.rounding import GUARD, RESONANT, UNIT_ROUNDOFF, rounding_load
from ..base.window import Envelope, Window
from ..preconditioners.mean_operator import MeanPreconditioner, dense_mean_preconditioner
from ..preconditioners.two_level import NearbyFrequencies, TwoLevel
from .relaxation import relax
from .system import Estimated, HarmonicSystem

# An unverified solve is accepted while its likely error is within this many times what was asked.
_TOLERATED_EXCESS = 10
# The most rounds of iterative refinement after a direct solve.
_MOST_REFINEMENTS = 4
# An iteration stops early if its rate so far would take this many times the iterations that it is allowed.
_HOPE = 1.5


@dataclass(frozen=True)
class Solution:
    x: Array
    residual: float  # ‖b − A x‖ / ‖b‖
    error: float  # estimate of the relative error in x
    iterations: int
    #: From a direct solve: changes in x of the size of its errors, in their likely directions.
    doubts: tuple[Array, ...] = ()
    #: The part of the error that comes from rounding the coefficients.
    rounding: float = 0.0


class HarmonicSolver:
    """``reserved`` counts the harmonic vectors that the caller keeps meanwhile, for the memory estimate."""

    def __init__(
        self,
        system: HarmonicSystem,
        window: Window,
        frequency: complex,
        *,
        prefix: str = "",
        reserved: float = 0,
        nearby: NearbyFrequencies | None = None,
    ) -> None:
        self.system, self.comm, self._prefix, self._nearby = system, system.comm, prefix, nearby
        self._caution, self._relaxes = 1.0, True
        self.operator = HarmonicOperator(system.subdomain, window, frequency)
        self._modes_per_site = Envelope(system.bounds, frequency.real).cores_within(window)
        self._footprint = footprint.Footprint(
            system.subdomain, len(window), self._modes_per_site, reserved, system.memory
        )

    def require_memory(self) -> None:
        """Refuse now, before the right-hand side is built, if the solve cannot fit."""
        if self.system.method == "direct":
            self._footprint.require_direct(self.system.solving.why_direct)
        else:
            self._footprint.require_iterative()

    def solve(self, b: Array, tol: float, guess: Array | None = None) -> Solution:
        """``attempt``, for a caller that has no use for an answer with hardly any digits."""
        if not (found := self.attempt(b, tol, guess)).rounding < RESONANT:
            is_mode = self.operator.is_near_a_mode(found.x, found.doubts[-1] if found.doubts else None)
            raise fault_at(self.operator.frequency, is_mode=is_mode, is_damped=self.system.bounds.least_friction > 0)
        return found

    def attempt(self, b: Array, tol: float, guess: Array | None = None) -> Solution:
        """Solve to the relative error ``tol``, or as near to it as rounding allows. Gives up if it stalls.

        The solution is NaN if the equations are singular beyond rounding.
        """
        if in_time := self.system.solving.in_time:
            return self._confirmed(in_time(self.operator, b, tol, guess), b)
        if self.system.preconditioner:
            solution = self._iterate(b, tol, guess)
            if solution and (checked := self._with_rounding(solution, b, tol)):
                return checked
            raise self._stalled(solution.iterations if solution else 0)
        x = self._factors(b.ravel()).reshape(b.shape)
        for _ in range(_MOST_REFINEMENTS):
            residual = b - self.operator.apply(x)
            correction = self._factors(residual.ravel()).reshape(b.shape)
            x += correction
            if not (error := self._ratio(correction, x)) > tol:
                break
        change = self._factors(self._rounding_load(x).ravel()).reshape(b.shape)
        rounding = self._ratio(change, x)
        return Solution(x, self._ratio(residual, b), max(error, rounding), 0, (correction, change), rounding)

    def _confirmed(self, found: Estimated, b: Array) -> Solution:
        """Harmonics that were found in time must balance too, but for the force on the rim from those beyond it."""
        residual, rim = b - self.operator.apply(found.x), self.system.subdomain.bandwidth
        inside, outside = self.comm.norm(residual[:, rim:-rim]), self.comm.norm(np.delete(residual, np.s_[rim:-rim], 1))
        forces = self.comm.norm(self.operator.rounding_forces(found.x))
        if not inside <= _TOLERATED_EXCESS * (outside + (found.error + UNIT_ROUNDOFF) * forces):
            raise GaveUp("the motion in time does not satisfy the harmonic equations")
        return Solution(found.x, self._ratio(residual, b), found.error, found.iterations, rounding=found.rounding)

    def _with_rounding(self, solution: Solution, b: Array, tol: float) -> Solution | None:
        """An iteration's result with its whole error, or None if it stopped short of what rounding allows."""
        rounding = self._rounding_error(solution.x, b)
        if not rounding <= tol and np.isfinite(rounding):
            change = self._iterate(self._rounding_load(solution.x), 0.1, None)
            if not change or not change.error < 1:
                return None
            rounding = self._ratio(change.x, solution.x)
        if not solution.error <= max(tol, 30 * rounding):
            return None
        return dataclasses.replace(solution, error=max(solution.error, rounding), rounding=rounding)

    def _rounding_load(self, x: Array) -> Array:
        return rounding_load(self.operator.rounding_forces(x), self.system.subdomain.first)

    def spanning(self, spread: float) -> NearbyFrequencies:
        """Build the preconditioner set-up that solvers for frequencies within ``spread`` of this one can share."""
        return NearbyFrequencies(self.operator, spread, self._modes_per_site, self.system.pattern)

    def estimate(self, b: Array, tol: float) -> Array:
        """A solution that is not verified here, for a caller that checks its own final result."""
        if self.system.method != "direct":
            patience, krylov = self._patience(), self._krylov
            result = krylov(b, max(tol * self._caution, 1e-14), patience) if krylov else None
            if result and result.iterations < patience and result.least_gain > 0:
                # A small residual can hide a larger error. Later solves aim lower by what was seen here.
                excess = result.residual / max(self.comm.norm(result.x) * result.least_gain * tol, 1e-300)
                self._caution = min(self._caution / max(excess, 0.8), 1.0)
                if excess <= _TOLERATED_EXCESS:
                    return result.x
                if solution := self._iterate(b, tol, result.x):
                    return solution.x
            raise self._stalled(result.iterations if result else 0)
        return self.solve(b, tol).x

    @property
    def approximate_inverse(self) -> Apply | None:
        """The preconditioner, for a caller whose own operator is close to this one. None if it is singular."""
        return self._preconditioner

    @cached_property
    def _preconditioner(self) -> Apply | None:
        system = self.system
        self._footprint.require_iterative()
        try:
            if system.has_many_tones:
                return dense_mean_preconditioner(self.operator)
            if system.preconditioner == "mean":
                return MeanPreconditioner(self.operator, system.mean_factors)
            parts = (system.pattern, system.backend, self._footprint, self._nearby)
            return TwoLevel(self.operator, self._modes_per_site, *parts)
        except (ZeroDivisionError, np.linalg.LinAlgError):
            return None

    @cached_property
    def _krylov(self) -> KrylovSolver | None:
        if self._preconditioner is None:
            return None
        self._footprint.require_basis()
        maps = (self.operator.apply, self._preconditioner)
        return self.system.backend.krylov(self.operator.shape, *maps, self._footprint.restart, self._prefix)

    @cached_property
    def _factors(self) -> Callable[[Array], Array]:
        self._footprint.require_direct(self.system.solving.why_direct)
        operator, matrix = self.operator, self.operator.assemble()
        with suppress(ZeroDivisionError):
            return self._factorise(matrix)
        guard = GUARD * operator.rounding_forces(np.ones(operator.shape)).ravel()
        rows = np.arange(len(guard))
        places = rows, rows + self.system.subdomain.first * operator.shape[1]
        with suppress(ZeroDivisionError):
            return self._factorise(matrix + sp.csr_array((guard, places), shape=matrix.shape))
        return lambda b: np.nan * b

    def _factorise(self, matrix: Sparse) -> Callable[[Array], Array]:
        system = self.system
        if system.backend.name == "scipy" and system.chain and system.chain.is_narrow(len(self.operator.window)):
            note("factors", "along the chain")
            return system.chain.factorise(matrix)
        return system.backend.factorise(matrix, "direct_")

    def _patience(self) -> int:
        solving = self.system.solving
        return LAST_ITERATIONS if solving.rests_on_memory and not self._footprint.direct_fits else solving.patience

    def _iterate(self, b: Array, tol: float, x: Array | None) -> Solution | None:
        """Plain corrections for as long as they fall fast, and then GMRES."""
        backend = self.system.backend
        if not (self._relaxes and isinstance(self._preconditioner, TwoLevel)) or backend.users_tuning(self._prefix):
            return self._by_gmres(b, tol, x)
        found = relax(backend, self.operator, self._preconditioner.overwriting, b, tol, x, self._prefix)
        if found.x is not None and found.error <= tol:
            return Solution(found.x, found.residual / (self.comm.norm(b) or 1), found.error, found.iterations)
        self._relaxes = False
        return self._by_gmres(b, tol, found.x, found.iterations)

    def _by_gmres(self, b: Array, tol: float, x: Array | None, spent: int = 0) -> Solution | None:
        """Restarted from the true residual until that confirms the accuracy. ``spent`` iterations went into x."""
        if self._krylov is None or self._preconditioner is None:
            return None
        iterations, gain, error, patience = spent, 1.0, np.inf, self._patience()
        residual, reduction = b, tol / 2
        # Where another method is waiting, the rate is looked at after each restart, so that a stall is seen early.
        stretch = patience if patience >= LAST_ITERATIONS else max(self._footprint.restart, TRIAL_ITERATIONS)
        while True:
            if x is not None:
                residual = self.operator.apply(x)
                np.subtract(b, residual, out=residual)
                # The preconditioned residual estimates the error, except in directions that the preconditioner misses.
                previous, error = error, self._size_of_correction(residual, x) / gain
                is_hopeless = iterations >= stretch and not error * gain < tol ** (iterations / (_HOPE * patience))
                is_good = error <= tol and iterations > spent  # before that, the gain is not known
                if is_good or not error < previous / 2 or iterations >= patience or is_hopeless:
                    return Solution(x, self._ratio(residual, b), error, iterations)
                reduction = min(0.3, tol / (2 * error)) if error else 0.3
            next_look = stretch if iterations == spent < stretch else iterations + stretch
            result = self._krylov(residual, max(reduction, 1e-12), min(next_look, patience) - iterations)
            iterations, gain = iterations + result.iterations, max(min(gain, result.least_gain), 1e-300)
            x = result.x if x is None else np.add(result.x, x, out=result.x)

    def _size_of_correction(self, residual: Array, x: Array) -> float:
        correction = np.empty_like(residual)
        self._preconditioner(residual, correction)  # type: ignore[misc]
        return self._ratio(correction, x)

    def _stalled(self, iterations: int) -> GaveUp:
        if tuning := self.system.backend.users_tuning(self._prefix):
            return GaveUp(f"the iteration did not converge with the options {tuning}, so try without those")
        cause = (
            f"the preconditioned iteration did not converge in {iterations} iterations"
            if iterations
            else "the preconditioner does not suit this network"
        )
        return GaveUp(
            f"{cause}, as happens when neither the couplings nor the modulation are weak, or the drive is on a sharp "
            "resonance"
        )

    def _rounding_error(self, x: Array, b: Array) -> float:
        """A quick guess at how much x changes when the operator's entries are rounded. Amplifiers inflate it."""
        subdomain, degree = self.system.subdomain, self.system.subdomain.equation.degree
        stiffness = (abs(self.operator.frequency) ** degree + abs(self.system.bounds.highest)) * subdomain.scale**2
        parts = x.view(float)
        forces = stiffness * np.sqrt(np.einsum("ij,ij->i", parts, parts))
        return 2 * UNIT_ROUNDOFF * self._ratio(forces, b)

    def _ratio(self, top: Array, bottom: Array) -> float:
        above, below = self.comm.norm(top), self.comm.norm(bottom)
        return above / below if below else (np.inf if above else 0.0)
