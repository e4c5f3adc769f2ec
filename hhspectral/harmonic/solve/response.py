"""A driven network, as harmonic balance takes it."""

import dataclasses
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...backends.base import Backend
from ...backends.scipy_backend import ScipyBackend
from ...core import checks
from ...core.arrays import Array
from ...errors import AccuracyWarning, InputError, warn
from ...models.kinds.network import Network
from ...models.views.balance import balance
from ...models.views.force import Force
from ...models.views.rotating_wave import RotatingWave
from ...models.views.subdomain import Subdomain
from ..base.followed_window import FollowedEnvelope
from ..base.footprint import require_room_for_sites
from ..base.readouts import Amplitudes, Readout
from ..base.window import Envelope, Window
from ..base.zero_sideband import hits_zero
from ..direct.banded import WIDEST_BAND, BandedSolver
from ..direct.multiports import MultiportSolver
from .system import FEW_SITES, MANY_TONES, METHODS, HarmonicSystem, is_a_mesh

_DIRECT_SITES = 8


class ResponseProblem:
    """The unknowns are those of the balanced network; in the rotating-wave model, those of α = 2√Z X."""

    def __init__(
        self, network: Network, backend: Backend, *, rwa: bool = False, method: str = "auto", harmonics: Any = None
    ) -> None:
        checks.choice("method", method, METHODS)
        backend, rwa = ScipyBackend() if network.multiports else backend, rwa and network.degree == 2
        self.network, self.rwa, self.comm = network, rwa, backend.comm
        self.fixed_window = None if harmonics is None else Window.parse(harmonics)
        self.is_free_to_choose = method == "auto" and harmonics is None
        require_room_for_sites(network.size, self.comm)
        self.balanced = balance(network, rwa=rwa)
        self.subdomain = Subdomain(RotatingWave(self.balanced.network) if rwa else self.balanced.network, self.comm)
        if network.multiports and (rwa or method == "iterative"):
            raise InputError(f'{network.multiports[0].part.label} goes with neither rwa=True nor method="iterative"')
        method = (
            "direct"
            if network.multiports
            or (method == "auto" and network.size <= _DIRECT_SITES and self.subdomain.bandwidth <= MANY_TONES)
            else method
        )
        self.system = HarmonicSystem(self.subdomain, backend, method)
        if network.multiports:
            self.system.why_direct = f", which {network.multiports[0].part.label} needs"
        sites = self.subdomain.sites
        root = np.sqrt(self.balanced.network.impedance(sites)) if rwa else 1.0
        self._units, self._force_units = self.balanced.coordinate[sites] / root, self.balanced.equation[sites] / root
        if network.degree == 1:  # the drive stands beside H a
            self._force_units = -self._force_units
        reference = np.full(len(sites), np.inf) if rwa else network.reference_frequency(sites)
        self.amplitudes = Amplitudes(self.subdomain, self._units, reference)

    @property
    def is_banded(self) -> bool:
        """Whether ``solve`` takes many frequencies at once."""
        narrow = bool(self.network.multiports) or self.network.size * (self.subdomain.bandwidth + 1) <= WIDEST_BAND
        return narrow and self.system.method == "direct" and self.system.backend.name == "scipy"

    @property
    def follows_the_solution(self) -> bool:
        return (
            is_a_mesh(self.subdomain)
            or self.system.has_many_tones
            or bool(self.network.multiports and self.subdomain.bandwidth)
        )

    def envelope(self, frequency: float, spread: float = 0.0) -> Envelope:
        bounds, loss = self.system.bounds, self.follows_the_solution and self.network.uniform_loss
        if loss:  # with a consistent mass, Gershgorin's discs do not show it
            bounds = dataclasses.replace(bounds, least_friction=max(2 * loss, 0.0))
        return (FollowedEnvelope if self.follows_the_solution else Envelope)(bounds, frequency, spread)

    def hits_zero(self, frequencies: Array) -> Array:
        return hits_zero(self.network, frequencies) & (not self.rwa)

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
        return (
            bounded
            and self.network.size > FEW_SITES
            and self.network.symmetric_stiffness
            and not self.network.multiports
        )

    def warn_if_inaccurate(self, window: Window, truncation: float, error: float, tol: float) -> None:
        """``error`` includes ``truncation``."""
        if self.network.multiports and (beyond := cast(MultiportSolver, self.banded).beyond_data)[0] > tol:
            warn(
                f"sidebands of relative size {beyond[0]:.1e} reach {beyond[1]} outside its data, where S is taken "
                "from the nearest frequency. Give data over a wider band, or raise tol",
                AccuracyWarning,
            )
        if error <= tol:
            return
        if self.fixed_window and truncation > error / 2:
            cause = f"harmonics {window} are too few. Widen them, or leave harmonics= out to have them chosen"
        else:
            cause = "rounding limits the accuracy this close to a resonance. Raise tol, or add loss"
        warn(f"the estimated error is {error:.1e}, above tol = {tol:g}: {cause}", AccuracyWarning)

    @cached_property
    def banded(self) -> BandedSolver | MultiportSolver:
        return (
            MultiportSolver(self.subdomain, self.balanced) if self.network.multiports else BandedSolver(self.subdomain)
        )
