"""Floquet modes near a quasi-energy, by shift-invert on the harmonics.

Modes of positive and of negative frequency live on windows of harmonics that are often far apart. Each
window is then a *sector* with an eigenproblem of its own. The search ends when it is complete in every sector.
"""

import math

import numpy as np

from ...backends import Backend
from ...core.arrays import Array
from ...harmonic.base.window import Envelope, Window, mode_windows
from ...harmonic.solve.system import HarmonicSystem, Solving
from ...models.views.bounds import Bounds
from ...planning.traits import Traits
from ..base.krein import Modes, classify
from ..base.verdict import relative_errors
from .bogoliubov import BogoliubovOperator
from .deflation import krylov_basis, too_many_wanted
from .first_order import FirstOrderOperator
from .sector import Found, Sector

# The shift is kept this far off the target, relative to ``Bounds.slow_rate`` or w, in case ``near`` is an eigenvalue.
_OFFSET = 2e-7
# The zone of width w is moved by this fraction, since period-doubled modes sit exactly on its natural edge.
_ZONE_SKEW = 1.2345e-5
# Coupled modes have short vectors, so where convergence is slow, their Krylov basis may grow to this many.
_WIDEST_FIRST_ORDER_BASIS = 200
# Up to this many sites, more digits from the start cost less than a second attempt.
_SMALL_NETWORK_SITES = 200
# A Krylov run seeks this many modes more than it needs.
_SPARE_MODES = 2
# A search is made at most this many times, with wider windows, tighter solves or a moved shift.
_MOST_ATTEMPTS = 5
# The tolerances of the solves and of the windows are not tightened beyond this.
_FINEST_TOL = 1e-13
# A search that is still incomplete this many w from the shift gives up.
_FARTHEST_FRONTIER = 4
# A shift this much nearer to one mode than to the others amplifies the errors of the inner solves too much.
_LOPSIDED = 3e3
# Levels closer than this share of the fastest frequency are degenerate, as far as the dense map could tell.
_DEGENERATE = 1e-11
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


class ShiftInvert:
    def __init__(self, traits: Traits, backend: Backend, solving: Solving, tol: float) -> None:
        """The search finds modes of the balanced network. Pass ``CoupledModes`` with their carrier removed."""
        self.network, self.backend, self.tol = traits.balanced.network, backend, tol
        self.subdomain, self.system = traits.subdomain, HarmonicSystem(traits, backend, solving)
        self._all_modes = traits.degree * traits.size
        #: The range of harmonics and the truncation estimate of all searches so far.
        self.window: Window | None = None
        self.truncation = 0.0
        #: Why the modes found so far fall short of ``tol``, if they do.
        self.shortfall = ""
        self.unit = error_unit(traits.bounds)

    def nearest(self, target: complex, count: int, within: float = math.inf) -> Modes:
        network, tol, bounds = self.network, self.tol, self.system.bounds
        inner_tol, window_tol, offset = (
            max(tol / (4 if network.size > _SMALL_NETWORK_SITES else 400), _FINEST_TOL),
            tol,
            1j * _OFFSET * bounds.slow_rate or 1j * _OFFSET * network.w,
        )
        windows = windows_near(bounds, target.real, tol)
        for _ in range(_MOST_ATTEMPTS):
            found, seen = self._search(windows, target, offset, count, inner_tol, within)
            if not found:
                return Modes.none(2 * self.system.subdomain.count)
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
            sharp, moved = (
                accurate and excess <= 1,
                _better_offset(seen - target, offset, sharp=accurate and excess <= 1),
            )
            if not sharp and moved == offset:
                window_tol = max(
                    min(window_tol, truncations.max() or window_tol) / max(excess, 100) ** 0.5, _FINEST_TOL
                )
            wider = self._widened(found, windows, target, window_tol)
            if (sharp or inner_tol <= _FINEST_TOL) and wider == windows and moved == offset:
                break
            if not sharp and moved == offset:
                inner_tol = max(inner_tol / max(3 * excess, 100), _FINEST_TOL)
            windows, offset = wider, moved
        if not accurate or truncations.max() > tol or max(errors.max() / self.unit, relative) > max(tol, 1e-10):
            self.shortfall = (
                f"modes near {target:.6g} have residual {residuals.max():.1e}, truncation {truncations.max():.1e} and "
                f"quasi-energy error {errors.max():.1e}, against tol = {tol:g}: they have all but merged"
            )
        self.window = windows[0] | windows[-1] | (self.window or windows[0])
        self.truncation = max(self.truncation, float(truncations.max()))
        comm, loss = self.backend.comm, network.uniform_loss
        modes = classify(energies, shapes, errors, network.w, loss, residuals=residuals, comm=comm)
        return modes[np.argsort(abs(modes.energies - target), kind="stable")[:count]]

    def _mixing(self, energies: Array, errors: Array, reach: float) -> float:
        """How much of a neighbour's shape any mode may have taken (error / gap), over ``_TOLERATED_MIXING``."""
        gaps = abs(energies[:, None] - energies)
        gaps[(gaps <= _DEGENERATE * self.system.bounds.fastest) | (gaps > _CLOSE * reach)] = np.inf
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

    def _search(
        self, windows: list[Window], target: complex, displacement: complex, count: int, tol: float, within: float
    ) -> tuple[list[tuple[Window, Found]], Array]:
        """The modes, and every eigenvalue that was met. The shift is at ``target + displacement``."""
        w, offset = self.network.w, abs(displacement)
        # Harmonic vectors held at the peak: the Krylov basis, and the modes in two copies, each with u and any v.
        reserved = self.network.degree * (krylov_basis(count + _SPARE_MODES) + 2 * count + 8)
        operator = BogoliubovOperator if self.network.degree == 2 else FirstOrderOperator
        widest = _WIDEST_FIRST_ORDER_BASIS * (self.network.degree == 1)
        sectors = [
            Sector(
                operator(self.network, self.system, window, target + displacement, reserved), self.backend, tol, widest
            )
            for window in windows
        ]

        def distances(sector: Sector) -> Array:
            step = sector.values - target
            return np.where(abs(step.real / w - _ZONE_SKEW) < 0.5, abs(step), np.inf)

        while True:
            known = np.sort(np.concatenate([*map(distances, sectors), np.full(count, np.inf)]))
            radius, sector = min(known[count - 1], within), min(sectors, key=lambda sector: sector.frontier)
            if sector.frontier >= radius + offset or np.isfinite(known).sum() == self._all_modes:
                break
            if sector.frontier > _FARTHEST_FRONTIER * w:
                raise too_many_wanted()
            if not sector.probed and (len(sectors) > 1 or np.isfinite(known[count - 1]) or np.isfinite(within)):
                sector.probe()
            else:
                # Seek the modes still missing, and half of the known ones that this sector may displace.
                wanted = int((known[:count] > sector.frontier).sum() + np.isinf(known[:count]).sum()) // 2
                rivals = [other.frontier for other in sectors if other is not sector]
                if np.isinf(known[0]) and rivals and rivals[0] < 2 * count * sector.frontier:
                    wanted //= 2
                room = self._all_modes // len(sectors) - int(np.isfinite(distances(sector)).sum())
                sector.extend(max(1, min(room, wanted + _SPARE_MODES * (count > _SPARE_MODES or within == math.inf))))
                if np.isfinite(distances(sector)).sum() * len(sectors) == self._all_modes:
                    sector.frontier = np.inf
        # The spare modes go along, so that a degenerate group is whole when its signatures are read.
        near = [
            np.flatnonzero(distances(sector) <= radius + min(offset, 1e-3 * radius + _OFFSET * self.unit))
            for sector in sectors
        ]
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


def _better_offset(steps: Array, offset: complex, *, sharp: bool) -> complex:
    """A place for the shift, relative to the target, that is not far nearer to one eigenvalue than to the rest."""
    distances = np.sort(abs(steps - offset))
    if distances[-1] < distances[0] * (_LOPSIDED if sharp else _LOPSIDED / 100):
        return offset
    scale = distances[distances > distances[0] * _LOPSIDED / 100][0] / 10
    places = scale * np.exp(2j * np.pi * (np.arange(6) / 6 + 0.25))
    return complex(places[np.argmax(abs(steps[:, None] - places).min(axis=0))])
