"""Which integrator follows a network in time."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.resources import blas_threads
from ...errors import InputError
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.model import cut_to_tones
from ...models.kinds.network import Network
from ...models.views.balance import balance
from ...models.views.force import Force
from ...models.views.reduction import NaturalModes, Unreducible
from ...stepping.implicit.dense_motion import DenseMotion
from ...stepping.runs.implicit_trajectory import ImplicitTrajectory
from ...stepping.runs.run import Run
from ...stepping.runs.trajectory import Trajectory
from ..dense.implicit import EARNEST_SECONDS, dense_motion, explicit_seconds, has_many_tones, is_slow_to_map
from .growth import growth_by_map, suits_the_map

# Explicit steps are kept if they take under this. Up to the other, they take over from a reduced model that fails.
_QUICK_SECONDS, _PATIENT_SECONDS = 10.0, 1800.0
_FEW_MODES = 12


@dataclass(frozen=True)
class Job:
    """``times`` are in periods."""

    network: Network
    force: Force | None
    frequency: float
    alpha: Array
    times: Array
    tol: float
    rwa: bool

    def run(self, method: str) -> Run:
        network, insisted = self.network, method == "implicit"
        if self.rwa and insisted:
            raise InputError('rwa=True does not go with method="implicit"')
        if method == "rk4" and network.is_massless:
            raise InputError('method="rk4" needs a mass on every coordinate; leave method out')
        needed = insisted or network.is_massless
        if not self.rwa and method != "rk4":
            seconds = explicit_seconds(network, min(self.times[-1], 2 * network.size)) if network.is_plain else 0.0
            wanted = network.jumps or has_many_tones(network) or (network.degree == 1 and network.size <= _FEW_MODES)
            stiff = (
                seconds > _QUICK_SECONDS
                and not network.well_scaled
                and (is_slow_to_map(network, 0) or not network.is_modulated)
            )
            if (needed or wanted or stiff) and (run := self._on_all(EARNEST_SECONDS if not stiff else seconds / 3)):
                return run
            if needed:
                return self._on_low_modes()
            with suppress(Unreducible):
                if stiff and ((reduced := self._on_low_modes()).error <= self.tol or seconds > _PATIENT_SECONDS):
                    return reduced
        reason = (
            "rwa=True needs tones"
            if self.rwa
            else "rk4 needs tones"
            if method == "rk4"
            else "the network is too large for dense steps"
        )
        return self._started(Trajectory(cut_to_tones(network, reason), self.force, self.frequency, rwa=self.rwa))

    def _on_all(self, seconds: float) -> Run | None:
        balanced, accuracy = balance(self.network), self.tol / max(self.times[-1], 1)
        carrier = self.network.carrier if isinstance(self.network, CoupledModes) else 0.0
        if not (
            motion := dense_motion(
                balanced.network, accuracy, seconds, 0.0 if self.force is None else self.frequency - carrier
            )
        ):
            return None
        return self._measured(
            ImplicitTrajectory(self.network, balanced, self.force, self.frequency, lambda tol: (motion, None, tol))
        )

    def _on_low_modes(self) -> Run:
        """On ever larger reduced models. The error includes what they leave out."""
        network, balanced = self.network, balance(self.network)
        if network.degree == 1:
            raise Unreducible("these coupled modes are too many for implicit steps; leave method out")
        timeline, w = balanced.network.timeline, network.w * network.is_modulated
        alpha = self.alpha / balanced.coordinate
        natural = NaturalModes(timeline, abs(self.frequency) + w or 1e-4 * network.typical_rate)
        seeds = np.column_stack([alpha.real, alpha.imag * network.reference_frequency(np.arange(network.size))])
        if self.force is not None:
            seeds = np.column_stack([seeds, natural.solve(self.force.between(0, network.size) * balanced.equation)])
        cover = max(abs(self.frequency) + w, float(natural.lowest(4)[0][-1]))
        kept: list[tuple[DenseMotion, Array]] = []

        def motions(_: float) -> tuple[DenseMotion, Array, float]:
            if (level := len(kept)) > 1 and trajectory.left_out > 30 * self.tol * np.linalg.norm(
                run.samples, axis=1
            ).max():
                raise _Exhausted
            top = (1.3 + 0.4 * level) * cover + (3 + 2 * level) * w * max(timeline.highest_tone(), 1)
            try:
                reduced = natural.reduced(
                    cover, top, max(min(30 * self.tol, 1e-2) * 0.1**level, 1e-8), seeds, forces=False
                )
            except Unreducible:
                if len(kept) < 2:
                    raise
                raise _Exhausted from None
            kept.append(
                (
                    DenseMotion(reduced.timeline, reduced.roots, top if timeline.highest_tone() else math.inf),
                    reduced.basis,
                )
            )
            return *kept[-1], self.tol / max(self.times[-1], 1) * 0.05**level

        trajectory = ImplicitTrajectory(network, balanced, self.force, self.frequency, motions)
        run = self._started(trajectory)
        with suppress(_Exhausted):
            run.measure_error()
        return run

    def _measured(self, trajectory: ImplicitTrajectory) -> Run:
        with blas_threads(1 if self.network.size < 60 else None):
            run = self._started(trajectory)
            run.measure_error()
        return run

    def _started(self, trajectory: Trajectory | ImplicitTrajectory) -> Run:
        run = Run(trajectory, self.alpha, self.times, self.tol)
        # An amplifier may be stable, and yet gain any number of decades.
        if (
            run.blew_up
            and suits_the_map(network := trajectory.network)
            and growth_by_map(network, 1e-12, self.rwa).verdict == "stable"
        ):
            return Run(trajectory, self.alpha, self.times, self.tol, limited=False)
        return run


class _Exhausted(Exception):
    """A larger reduced model would not help."""
