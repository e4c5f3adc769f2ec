"""How fast the modes above some frequency can grow, in a network that is reciprocal and has no gain.

Far above the modulation's tones they follow it adiabatically. They gain only where two of them add up to a multiple of
w, and that gain falls exponentially with the multiple. The rate is taken from Mathieu's tongues for the worst case, a
single oscillator that feels the whole depth δ of the modulation:

    growth ≈ (k w / 2π) exp(−(ω/w) ∫ √(1 − δ(σ)) dσ),    δ(σ) = Σ_k 2 δ_k cosh kσ,

from σ = 0 to where δ = 1, with k the highest tone. It is an asymptotic estimate with a margin, and not a proof.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.base.matrices import is_positive_semidefinite, negative_eigenvalues
from ...models.base.timeline import Square, Timeline
from ...models.kinds.network import Network
from ...models.views.reduction import hermitian_part, solver_of

# Safety factor on the asymptotic estimate of growth.
_MARGIN = 2.5
# Iterations of the power method that estimates the depth of each tone.
_POWER_STEPS = 12


class HighModes:
    """Bounds the growth of a network's high modes. ``rate`` is roughly the frequency at which those begin."""

    def __init__(self, timeline: Timeline, network: Network, rate: float) -> None:
        self._timeline, self._rate = timeline, rate
        #: Why the bound does not apply to this network; empty if it does.
        self.obstacle = _obstacle(network)
        self.least_loss = 0.0 if self.obstacle else _least_loss(network)

    @cached_property
    def depths(self) -> dict[int, float]:
        """δ_k, for the stiffness and the mass together."""
        timeline, depths = self._timeline, dict[int, float]()
        mass = timeline.mean(MASS)
        guard = sp.diags_array(1e-9 * np.where((own := abs(mass.diagonal())) > 0, own, own.max() or 1))
        stiffness = (
            hermitian_part(timeline.mean(STIFFNESS))
            + self._rate**2 / 10 * mass
            + self._rate / 10 * hermitian_part(timeline.mean(DAMPING))
        )
        for order, mean in ((STIFFNESS, stiffness), (MASS, mass + guard)):
            tones = {tone: matrix for (each, tone), matrix in timeline.tones.items() if each == order and tone > 0}
            if tones and negative_eigenvalues(mean) != 0:
                return {1: math.inf}
            solve = solver_of(mean) if tones else None
            for tone, matrix in tones.items():
                depths[tone] = depths.get(tone, 0.0) + _relative_norm(matrix, mean, solve)
        return depths

    @property
    def depth(self) -> float:
        return 2 * sum(self.depths.values())

    def growth(self, cover: float) -> float:
        """An upper bound for the modes above ``cover``."""
        if self.obstacle or self.depth >= 1:
            return math.inf
        return self._strongest * math.exp(-cover / self._timeline.w * self._decay) - self.least_loss

    def cover_for(self, gain: float) -> float:
        """The frequency above which the modulation adds less than ``gain`` to a growth rate."""
        least = self._timeline.w * max(self.depths, default=1)
        if self.obstacle or self.depth >= 1:
            return 4 * least
        return max(self._timeline.w * math.log(max(self._strongest / gain, 1)) / self._decay, least)

    @property
    def _strongest(self) -> float:
        return _MARGIN * max(self.depths, default=0) / self._timeline.period

    @cached_property
    def _decay(self) -> float:
        tones, depths = np.array([*self.depths] or [1]), np.array([*self.depths.values()] or [1e-16])
        places = np.linspace(0, (np.log(1 / np.maximum(depths, 1e-16)) / tones).min(), 400)
        return float(np.sqrt(np.maximum(1 - 2 * np.cosh(np.outer(places[1:], tones)) @ depths, 0)).sum() * places[1])


def _obstacle(network: Network) -> str:
    if network.jumps:
        return "steps and kicks reach modes of any frequency"
    if not network.symmetric_stiffness:
        return "the network is not reciprocal"
    phases = 2 * np.pi * np.arange(count := 8 * network.timeline.highest_tone(DAMPING) + 1) / count
    passive = all(is_positive_semidefinite(sp.csr_array(network.timeline.at(DAMPING, phase))) for phase in phases)
    return "" if passive else "the network has gain"


def _least_loss(network: Network) -> float:
    """A decay rate γ that every motion has at least: C − 2γM is positive semidefinite. Zero if none is found."""
    if network.uniform_loss is not None or network.varies(DAMPING) or network.varies(MASS):
        return network.uniform_loss or 0.0
    damping, weights = hermitian_part(network.damping), np.ones(network.size)
    loss = (
        min(
            (damping.diagonal() / network.masses).min(),
            damping @ weights @ weights / (network.mass @ weights @ weights or 1),
        )
        / 2
    )
    return next(
        (
            each
            for each in loss / 4.0 ** np.arange(0.1, 6)
            if each > 0 and is_positive_semidefinite(damping - 2 * each * network.mass)
        ),
        0.0,
    )


def _relative_norm(matrix: Square, mean: Square, solve: Any) -> float:
    """‖mean^{-1/2} · matrix · mean^{-1/2}‖, by the power method, which comes near a continuum's edge quickly."""
    vector, adjoint, size = np.random.default_rng(0).normal(size=mean.shape[0]) + 0j, matrix.conj().T, 0.0
    for _ in range(_POWER_STEPS):
        vector = vector / (math.sqrt(abs(np.vdot(vector, mean @ vector))) or 1)
        vector = solve(adjoint @ solve(matrix @ vector))
        size = abs(np.vdot(vector, mean @ vector)) ** 0.25
    return 1.1 * size
