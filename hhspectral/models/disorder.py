"""Seeded random disorder."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from ..core import checks
from .model import Model, network_of


@runtime_checkable
class HasDisorder(Protocol):
    """A model that keeps its own kind when it is given faults."""

    def with_disorder(self, random: np.random.Generator, frequency: float, coupling: float, phase: float) -> Model: ...


def disordered(model: Model, *, seed: int, frequency: float = 0.0, coupling: float = 0.0, phase: float = 0.0) -> Model:
    """A copy of a lattice or a network with independent, uniformly distributed faults.

    Each site's natural frequency moves by up to ±``frequency``, each coupling is multiplied by 1 ± ``coupling``,
    and each site's modulation phase moves by up to ±``phase`` radians. One seed gives one pattern at all strengths.
    """
    strengths = {"frequency": frequency, "coupling": coupling, "phase": phase}
    frequency, coupling, phase = (checks.non_negative(name, value) for name, value in strengths.items())
    random = np.random.default_rng(checks.integer("seed", seed, minimum=0))
    if isinstance(model, HasDisorder):
        return model.with_disorder(random, frequency, coupling, phase)
    network = network_of(model)
    shifts, delays = random.uniform(-1, 1, (2, network.size)) * [[frequency], [phase]]
    springs = sp.triu(network.stiffness, 1, "coo")
    springs.data = springs.data * coupling * random.uniform(-1, 1, springs.nnz)
    mass = network.mass.diagonal()
    natural = np.sqrt(abs(network.stiffness.diagonal()) / mass)
    stiffness = network.stiffness + springs + springs.T + sp.diags_array(mass * shifts * (2 * natural + shifts))

    def delayed(tones: dict[int, Any]) -> dict[int, Any]:
        """A modulated coupling takes the mean delay of its two sites."""
        turns = {tone: sp.diags_array(np.exp(-0.5j * tone * delays)) for tone in tones}
        return {tone: turns[tone] @ matrix @ turns[tone] for tone, matrix in tones.items()}

    tones = {name: delayed(getattr(network, name)) for name in ("modulation", "damping_modulation", "mass_modulation")}
    return network.replace(stiffness=stiffness, **tones)
