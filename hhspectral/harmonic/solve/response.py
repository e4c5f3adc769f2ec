"""A driven network, set up for harmonic balance."""

import dataclasses
from functools import cached_property
from typing import cast

import numpy as np

from ...backends.base import Backend
from ...core.accuracy import warn_if_short
from ...core.arrays import Array
from ...models.circuits.circuit import Circuit
from ...models.kinds.network import Network
from ...models.views.force import Force
from ...planning.limits import FEW_SITES
from ...planning.traits import Traits
from ..base.faults import ROUNDING_LIMITS, too_few
from ..base.followed_window import FollowedEnvelope
from ..base.readouts import Amplitudes, Readout
from ..base.window import Envelope, Window
from ..base.zero_sideband import FINE_STEPS, STEPS, hits_zero
from ..direct.banded import BandedSolver
from ..direct.multiports import MultiportSolver
from ..direct.tree import TreeSolver
from .system import HarmonicSystem, Solving

# An ideal short leaves no motion, so errors count against this share of what a matched load would leave, at least.
_LEAST_SHARE = 1e-5
# The tree is dense, and so is never tried on more sites than this.
_MOST_TREE_SITES = 1000
# Below this many, a copy of the unknowns costs less than setting up a sum that needs none.
_FEW_UNKNOWNS = 10_000


def follows_the_solution(traits: Traits) -> bool:
    """Whether any harmonic could resonate, so that no bound gives the window."""
    if traits.is_static:
        return False
    is_large_and_stiff = traits.size > FEW_SITES and traits.is_stiff
    return traits.is_massless or traits.has_many_tones or bool(traits.network.multiports) or is_large_and_stiff


def envelope_of(traits: Traits, frequency: float, spread: float = 0.0) -> Envelope:
    if not follows_the_solution(traits):
        return Envelope(traits.bounds, frequency, spread)
    bounds = traits.bounds
    if loss := traits.network.uniform_loss:  # with a consistent mass, Gershgorin's discs do not show it
        bounds = dataclasses.replace(bounds, least_friction=max(2 * loss, 0.0))
    return FollowedEnvelope(bounds, frequency, spread)


class ResponseProblem:
    """The unknowns are those of the balanced network; in the rotating-wave model, those of α = 2√Z X.

    ``circuit`` gives the network element by element. With ``transpose_of``, the network is the transpose of that one.
    """

    def __init__(
        self,
        traits: Traits,
        backend: Backend,
        solving: Solving,
        fixed_window: Window | None = None,
        circuit: Circuit | None = None,
        transpose_of: Network | None = None,
    ) -> None:
        self.circuit, self._transpose_of = None if traits.rwa else circuit, transpose_of
        network, rwa = traits.network, traits.rwa
        self.traits, self.network, self.rwa, self.comm = traits, network, rwa, backend.comm
        self.fixed_window, self.subdomain, self.balanced = fixed_window, traits.subdomain, traits.balanced
        self.system, self.follows_the_solution = HarmonicSystem(traits, backend, solving), follows_the_solution(traits)
        sites = self.subdomain.sites
        root = np.sqrt(self.balanced.network.impedance(sites)) if rwa else 1.0
        self._units, self._force_units = self.balanced.coordinate[sites] / root, self.balanced.equation[sites] / root
        if network.degree == 1:  # the drive stands beside H a
            self._force_units = -self._force_units

    @cached_property
    def amplitudes(self) -> Amplitudes:
        """Collective."""
        sites = self.subdomain.sites
        reference = np.full(len(sites), np.inf) if self.rwa else self.network.reference_frequency(sites)
        return Amplitudes(self.subdomain, self._units, reference)

    @property
    def is_banded(self) -> bool:
        """Whether the ``banded`` solver is used, which takes many frequencies at once."""
        return self.system.solving.kind in ("band", "multiport")

    def envelope(self, frequency: float, spread: float = 0.0) -> Envelope:
        return envelope_of(self.traits, frequency, spread)

    def hits_zero(self, frequencies: Array) -> Array:
        if self.rwa:
            return np.zeros(len(frequencies), bool)
        return hits_zero(self._transpose_of or self.network, frequencies)

    def limit_steps(self, frequency: float) -> list[tuple[float, bool]]:
        """The shifts with which to take the limit at a frequency that ``hits_zero``, and which are for the tree."""
        is_fine = self.circuit and self.network.size <= FEW_SITES
        fine = [(each * abs(frequency), True) for each in FINE_STEPS if is_fine]
        return fine + [(each * self.network.w, False) for each in STEPS]

    def has_tree(self, window: Window) -> bool:
        return self.circuit is not None and self.network.size <= _MOST_TREE_SITES and self.tree.fits(window)

    @cached_property
    def tree(self) -> TreeSolver:
        parts, branches = [each.part for each in self.network.multiports], cast(Circuit, self.circuit).branches
        return TreeSolver(branches, parts, self.network.w, transposed=self._transpose_of is not None)

    def least_motion(self, loads: Array, frequencies: Array) -> Array | None:
        """Shape (frequency, force, own site, harmonic): a motion below which a relative error is not asked for."""
        if not self.network.multiports:
            return None
        own = np.array([abs(self.subdomain.rows.onsite[order, 0]) for order in range(3)])
        stiffness = abs(frequencies[:, None]) ** np.arange(3) @ own
        return _LEAST_SHARE * loads / np.where(stiffness > 0, stiffness, np.inf)[:, None, :, None]

    def loads(self, forces: list[Force], window: Window) -> Array:
        """The right-hand sides: each force, at harmonic 0."""
        b = np.zeros((len(forces), self.subdomain.count, len(window)), complex)
        for load, force in zip(b[:, :, -window.low], forces, strict=True):  # untouched pages of b cost no memory
            sites, values = force.sites, force.values
            if self.comm.size > 1:
                is_own = (sites >= self.subdomain.first) & (sites < self.subdomain.last)
                sites, values = sites[is_own] - self.subdomain.first, values[is_own]
            load[sites] = values * self._force_units[sites]
        return b

    def displacement(self, x: Array) -> Array:
        """X_m from the unknowns."""
        return x * (self._units / (1 + self.rwa))[:, None] if self.rwa or self.balanced.changed else x

    def harmonic_norms(self, x: Array) -> Array:
        """The mass-weighted norm of each harmonic of ``x``, with the harmonic as the first axis."""
        parts, masses = x.view(float), self.subdomain.scale**2
        if x.size < _FEW_UNKNOWNS:
            squares = self.comm.sum(masses @ np.square(parts))
        else:
            squares = self.comm.sum(np.einsum("...sm,...sm,s->...m", parts, parts, masses))
        return np.sqrt(squares[..., ::2] + squares[..., 1::2]).transpose(-1, *range(squares.ndim - 1))

    def load_norms(self, loads: Array, window: Window) -> Array:
        return np.sqrt(self.comm.sum((abs(loads[:, :, -window.low] / self.subdomain.scale) ** 2).sum(axis=1)))

    def magnification(
        self, readout: Readout, window: Window, frequencies: Array, motion: Array, reference: Array
    ) -> Array:
        """The factor, at least 1, by which a relative error at the window's edges grows in the readout."""
        w = self.network.w
        edge = abs(frequencies + w * (window.low + window.high) / 2) + w * (window.high - window.low) / 2
        largest = readout.largest_output(edge + self.subdomain.bandwidth * w)
        return np.maximum(largest[:, None] * motion / np.maximum(2 * reference, 1e-300), 1)

    def trusts_the_bound(self, bounded: bool) -> bool:
        return (
            bounded
            and self.network.size > FEW_SITES
            and self.network.symmetric_stiffness
            and not self.network.multiports
        )

    def cause(self, truncation: float, error: float) -> str:
        """Why an ``error``, which includes the ``truncation``, is above tol."""
        return too_few(self.fixed_window) if self.fixed_window and truncation > error / 2 else ROUNDING_LIMITS

    def warn_if_beyond_data(self, tol: float) -> None:
        if self.network.multiports:
            share, label = cast(MultiportSolver, self.banded).beyond_data
            cause = (
                f"sidebands of that size reach {label} outside its data, where S is taken from the nearest frequency"
            )
            warn_if_short(share, tol, f"{cause}. Give data over a wider band, or raise tol")

    @cached_property
    def banded(self) -> BandedSolver | MultiportSolver:
        return (
            MultiportSolver(self.subdomain, self.balanced) if self.network.multiports else BandedSolver(self.subdomain)
        )
