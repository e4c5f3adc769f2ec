"""Modes of a large ``CoupledModes`` near a quasi-energy, by shift-invert on its harmonics.

A mode is a(t) = Σ_m a_m e^{-i(ε + m w)t}, with Σ_k H_k a_{m−k} − m w a_m = ε a_m.
"""

import math

import numpy as np

from ...backends.base import Apply, Backend, EigenProblem
from ...core.arrays import Array
from ...core.resources import blas_threads
from ...harmonic.base.window import Envelope, Window, mode_windows
from ...harmonic.solve.solver import HarmonicSolver
from ...harmonic.solve.system import HarmonicSystem
from ...models.kinds.coupled_modes import CoupledModes
from ...models.views.subdomain import Subdomain
from ..base.krein import Modes, classify
from ..base.selection import Selection
from .deflation import Deflation, krylov_basis
from .strips import between

# The shift is kept this far off the spectrum, relative to its width.
_OFFSET, _SPARE, _ATTEMPTS = 1e-4, 2, 4


class _Pencil:
    def __init__(self, system: HarmonicSystem, window: Window, shift: complex, reserved: float) -> None:
        self.subdomain, self.shift = system.subdomain, shift
        self._solver = HarmonicSolver(system, window, shift, prefix="inner_", reserved=reserved)
        self._solver.require_memory()
        self.shape = self._solver.operator.shape

    def apply(self, x: Array, out: Array) -> None:
        self._solver.operator.apply(x, out)
        out += self.shift * x

    def solve(self, r: Array, out: Array, tol: float) -> None:
        out[:] = self._solver.estimate(r, tol)

    def problem(self, solve: Apply) -> EigenProblem:
        return EigenProblem(self.shape, self.apply, None, solve, self.shift)


class FirstOrderSearch:
    def __init__(self, network: CoupledModes, backend: Backend, tol: float) -> None:
        self.network, self.backend, self._tol = network, backend, tol
        self.subdomain = Subdomain(network, backend.comm)
        self._system = HarmonicSystem(self.subdomain, backend)

    def select(self, wanted: Selection) -> Modes:
        with blas_threads(1):
            if wanted.target is not None:
                return self.nearest(wanted.target, wanted.count)
            low, high = wanted.interval or (0.0, 0.0)
            return between(self, low, high, *self.network.growth_range())

    def nearest(self, target: complex, count: int, within: float = math.inf) -> Modes:
        network, w = self.network, self.network.w
        turns = round((network.carrier - target.real) / w) * w  # harmonic 0 is the one at the carrier
        envelope = Envelope(self._system.bounds, target.real + turns, w / 4)
        window = mode_windows(envelope, self._tol)[0] if network.is_modulated else Window(-1, 1)
        for _ in range(_ATTEMPTS):
            energies, vectors, residuals, conditions = self._search(window, target + turns, count, within)
            sizes = np.sqrt(self.backend.comm.sum((abs(vectors) ** 2).sum(axis=1))).T
            if not len(energies) or (lost := envelope.lost(window, sizes)).max() <= self._tol:
                break
            window = envelope.widened(window, sizes.max(axis=1), self._tol / 2)
        if not len(energies):
            return Modes.none(2 * self.subdomain.count)
        errors = conditions * (residuals + lost**2 * network.spread) + 1e-15 * (abs(network.carrier) + len(window) * w)
        shapes = np.concatenate([start := vectors.sum(axis=2).T, 0 * start])
        return classify(
            energies - turns, shapes, errors, w, network.uniform_loss, residuals=residuals / w, comm=self.backend.comm
        )

    def _search(self, window: Window, target: complex, count: int, within: float) -> tuple[Array, ...]:
        """Quasi-energies, nearest first; their harmonics (mode, own site, harmonic), residuals and conditioning."""
        comm, w, offset = self.backend.comm, self.network.w, _OFFSET * min(self.network.spread, self.network.w)
        pencil = _Pencil(self._system, window, target + 1j * offset, krylov_basis(count + _SPARE) + 2 * count)
        found = Deflation(pencil, self.backend, self._tol / 100, 200)
        while True:
            distances = np.where(abs((found.values - target).real / w - 1e-5) < 0.5, abs(found.values - target), np.inf)
            radius = min(np.sort(np.append(distances, [np.inf] * count))[count - 1], within)
            if found.frontier >= radius + offset or np.isfinite(distances).sum() >= self.network.size:
                break
            if math.isfinite(radius) and not found.probed:
                found.probe()
            else:
                found.extend(max(count - int((distances <= found.frontier).sum()), 0) + _SPARE)
        if not len(found.basis):
            return found.values, np.zeros((0, *pencil.shape)), np.zeros(0), np.zeros(0)
        images = np.empty_like(found.basis)
        for vector, image in zip(found.basis, images, strict=True):
            pencil.apply(vector.reshape(pencil.shape), image.reshape(pencil.shape))
        values, mixing = np.linalg.eig(comm.sum(found.basis.conj() @ images.T))
        conditions = np.ones(len(values)) if self.network.uniform_loss is not None else found.conditions(values, mixing)
        order = np.argsort(abs(values - target))
        chosen = order[(abs((values - target).real / w - 1e-5) < 0.5)[order] & (abs(values - target) <= within)[order]][
            :count
        ]
        vectors = mixing[:, chosen].T @ found.basis
        residuals = np.sqrt(
            comm.sum((abs(mixing[:, chosen].T @ images - values[chosen, None] * vectors) ** 2).sum(axis=1))
        )
        return values[chosen], vectors.reshape(len(chosen), *pencil.shape), residuals, conditions[chosen]
