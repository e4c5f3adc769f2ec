"""Floquet modes near a quasi-energy, by shift-invert on the harmonics.

Modes of positive and of negative frequency live on windows of harmonics that are often far apart. Each
window is then a *sector* with an eigenproblem of its own. The search ends when it is complete in every sector.
"""

import numpy as np

from ...backends import Backend
from ...core.arrays import Array
from ...harmonic.base.window import Envelope, Window, mode_windows
from ...harmonic.solve.system import HarmonicSystem, Solving
from ...models.views.bounds import Bounds
from ...planning.traits import Traits
from ..base.krein import Modes, classify
from ..base.verdict import relative_errors
from .aim import SPARE_MODES, Aim, capped, resolution
from .bogoliubov import BogoliubovOperator
from .crowds import Disc
from .deflation import krylov_basis
from .first_order import FirstOrderOperator
from .meter import Meter
from .sector import Found, Sector

# The shift is kept this far off the target, relative to ``Bounds.slow_rate`` or w, in case ``near`` is an eigenvalue.
_OFFSET = 2e-7
# Coupled modes have short vectors, so where convergence is slow, their Krylov basis may grow to this many.
_WIDEST_FIRST_ORDER_BASIS = 200
# Up to this many sites, more digits from the start cost less than a second attempt.
_SMALL_NETWORK_SITES = 200
# A search is made at most this many times, with wider windows, tighter solves or a moved shift.
_MOST_ATTEMPTS = 5
# The tolerances of the solves and of the windows are not tightened beyond this.
_FINEST_TOL = 1e-13
# The Krylov method itself separates levels that are further apart than this share of its reach.
_CLOSE = 3e-3
# A mode's residual may be this many times tol.
_RESIDUAL_PER_TOL = 30
# The search aims at quasi-energy errors of this share of tol.
_ENERGY_ERROR_PER_TOL = 0.02
# A mode's error over the gap to a close neighbour may be this many times tol.
_TOLERATED_MIXING = 30


def windows_near(bounds: Bounds, frequency: float, tol: float) -> list[Window]:
    """The harmonics that modes near this frequency occupy."""
    return mode_windows(Envelope(bounds, frequency, bounds.w / 4), tol)


def error_unit(bounds: Bounds) -> float:
    """The frequency to which the errors of quasi-energies are relative."""
    return min(bounds.w, bounds.slow_rate or bounds.w)


def _line(traits: Traits, tol: float) -> float | None:
    """With uniform loss, a mode leaves the line Im ε = −γ only by meeting one of the other signature."""
    bounds, loss = traits.bounds, traits.balanced.network.uniform_loss
    if loss is None or (bounds.degree == 2 and len(windows_near(bounds, 0.0, tol)) == 1):
        return None
    return -loss


class ShiftInvert:
    def __init__(self, traits: Traits, backend: Backend, solving: Solving, tol: float, meter: Meter) -> None:
        """The search finds modes of the balanced network. Pass ``CoupledModes`` with their carrier removed."""
        self.network, self.backend, self.tol = traits.balanced.network, backend, tol
        self.subdomain, self.system = traits.subdomain, HarmonicSystem(traits, backend, solving)
        #: The range of harmonics and the truncation estimate of all searches so far.
        self.window: Window | None = None
        self.truncation = 0.0
        #: Why the modes found so far fall short of ``tol``, if they do.
        self.shortfall = ""
        self.unit = error_unit(traits.bounds)
        self.line = _line(traits, tol)
        self._meter = meter

    def disc(self, target: complex, count: int, within: float, *, may_stop: bool) -> Disc:
        network, tol, bounds = self.network, self.tol, self.system.bounds
        inner_tol, window_tol = max(tol / (4 if network.size > _SMALL_NETWORK_SITES else 400), _FINEST_TOL), tol
        offset = 1j * _OFFSET * capped(bounds.slow_rate or network.w, network.w)
        aim = Aim(bounds, network.size, target, offset, count, within, target.imag == self.line, may_stop)
        windows = windows_near(bounds, target.real, tol)
        for _ in range(_MOST_ATTEMPTS):
            found, seen = self._search(windows, aim, inner_tol)
            if not found:
                return Disc(Modes.none(2 * self.system.subdomain.count), aim.crowd)
            energies, shapes, errors, residuals, conditions = (
                np.concatenate([getattr(part, name) for _, part in found], axis=-1)
                for name in ("energies", "shapes", "errors", "residuals", "conditions")
            )
            truncations = np.concatenate(
                [self._envelope(part, target).lost(window, self._weighed(window, part)) for window, part in found]
            )
            errors = errors + 3 * conditions * truncations**2 * bounds.slow_rate
            accurate = residuals.max() * network.w <= max(
                _RESIDUAL_PER_TOL * tol * self.unit, 1e-12 * max(bounds.fastest, network.w)
            )
            # The low modes of a static mesh are far slower than ``unit``, and are measured against themselves.
            relative = float(relative_errors(energies, errors, network).max())
            excess = max(
                2 * relative / tol,
                errors.max() / (_ENERGY_ERROR_PER_TOL * tol * self.unit),
                self._mixing(energies, errors, abs(seen - target).max()) / tol,
            )
            sharp = accurate and excess <= 1
            has_moved = aim.avoid_nearest(seen, sharp=sharp)
            if not sharp and not has_moved:
                window_tol = max(
                    min(window_tol, truncations.max() or window_tol) / max(excess, 100) ** 0.5, _FINEST_TOL
                )
            wider = self._widened(found, windows, target, window_tol)
            if (sharp or inner_tol <= _FINEST_TOL) and wider == windows and not has_moved:
                break
            if not sharp and not has_moved:
                inner_tol = max(inner_tol / max(3 * excess, 100), _FINEST_TOL)
            windows = wider
        if not accurate or truncations.max() > tol or max(errors.max() / self.unit, relative) > max(tol, 1e-10):
            self.shortfall = (
                f"modes near {target:.6g} have residual {residuals.max():.1e}, truncation {truncations.max():.1e} and "
                f"quasi-energy error {errors.max():.1e}, against tol = {tol:g}: they have all but merged"
            )
        self.window = windows[0] | windows[-1] | (self.window or windows[0])
        self.truncation = max(self.truncation, float(truncations.max()))
        comm, loss = self.backend.comm, network.uniform_loss
        modes = classify(energies, shapes, errors, network.w, loss, residuals=residuals, comm=comm)
        return Disc(modes[np.argsort(abs(modes.energies - target), kind="stable")[:count]], aim.crowd)

    def _mixing(self, energies: Array, errors: Array, reach: float) -> float:
        """How much of a neighbour's shape any mode may have taken (error / gap), over ``_TOLERATED_MIXING``."""
        gaps = abs(energies[:, None] - energies)
        gaps[(gaps <= resolution(self.system.bounds)) | (gaps > _CLOSE * reach)] = np.inf
        return float((errors / gaps.min(axis=1)).max()) / _TOLERATED_MIXING

    def _weighed(self, window: Window, part: Found) -> Array:
        """The harmonics' sizes, scaled up to cover the momentum, in which each is multiplied by its frequency."""
        bounds = self.system.bounds
        if bounds.degree == 1:
            return part.sizes
        edge = (max(-window.low, window.high) + bounds.bandwidth) * bounds.w
        return part.sizes * max(1.0, edge / (2 * (bounds.slow_rate or bounds.w)))

    def _envelope(self, part: Found, target: complex) -> Envelope:
        return Envelope(self.system.bounds, target.real, abs(part.energies.real - target.real).max())

    def _search(self, windows: list[Window], aim: Aim, tol: float) -> tuple[list[tuple[Window, Found]], Array]:
        """The modes, and every eigenvalue that was met. The ``aim`` is adjusted to any crowd."""
        # Harmonic vectors held at the peak: the Krylov basis, and the modes in two copies, each with u and any v.
        reserved = self.network.degree * (krylov_basis(aim.count + SPARE_MODES) + 2 * aim.count + 8)
        operator = BogoliubovOperator if self.network.degree == 2 else FirstOrderOperator
        widest = _WIDEST_FIRST_ORDER_BASIS * (self.network.degree == 1)
        while True:
            operators = (operator(self.network, self.system, window, aim.shift, reserved) for window in windows)
            sectors = [Sector(each, self.backend, tol, widest, self._meter) for each in operators]
            if (radius := aim.complete(sectors)) is not None:
                break
            del sectors
            self.backend.release()
        # The spare modes go along, so that a degenerate group is whole when its signatures are read.
        radius += min(abs(aim.offset), 1e-3 * radius + _OFFSET * self.unit)
        near = [np.flatnonzero(aim.distances(sector) <= radius) for sector in sectors]
        found = [(s.operator.window, s.modes(chosen)) for s, chosen in zip(sectors, near, strict=True) if chosen.size]
        return found, np.concatenate([sector.values for sector in sectors])

    def _widened(
        self, found: list[tuple[Window, Found]], windows: list[Window], target: complex, tol: float
    ) -> list[Window]:
        wider = list(windows)
        for window, part in found:
            envelope = self._envelope(part, target)
            if envelope.lost(window, sizes := self._weighed(window, part)).max() > tol:
                wider[windows.index(window)] = envelope.widened(window, sizes.max(axis=1), tol / 2)
        if len(wider) == 2 and wider[0].high + self.system.bounds.bandwidth >= wider[1].low:
            wider = [wider[0] | wider[1]]
        return wider
