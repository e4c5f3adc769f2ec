"""Seeded random disorder."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from ...core import checks
from ...core.arrays import Array
from ..kinds.coupled_modes import CoupledModes
from ..kinds.derived import gathered
from ..kinds.model import Model
from ..kinds.network import Network
from .altered import network_to_change, with_network
from .nonlinear import Nonlinear


@runtime_checkable
class HasDisorder(Protocol):
    """A model that keeps its own kind when it is given faults."""

    def with_disorder(self, random: np.random.Generator, frequency: float, coupling: float, phase: float) -> Model: ...


def disordered(model: Model, *, seed: int, frequency: float = 0.0, coupling: float = 0.0, phase: float = 0.0) -> Model:
    """A copy of a model with independent, uniformly distributed faults. It keeps its names and ports.

    Each site's natural frequency moves by up to ±``frequency``, each coupling is multiplied by 1 ± ``coupling``,
    and each site's modulation phase moves by up to ±``phase`` radians. One seed gives one pattern at all strengths.
    """
    strengths = {"frequency": frequency, "coupling": coupling, "phase": phase}
    frequency, coupling, phase = (checks.non_negative(name, value) for name, value in strengths.items())
    random = np.random.default_rng(checks.integer("seed", seed, minimum=0))
    if isinstance(model, Nonlinear):  # rebuilt, so that a pendulum's sine uses the disordered stiffness
        return model.replace(model=disordered(model.model, seed=seed, **strengths))
    if isinstance(model, HasDisorder):
        return model.with_disorder(random, frequency, coupling, phase)
    network = network_to_change(model := gathered(model))
    if isinstance(network, CoupledModes):
        return with_network(model, _disordered_modes(network, random, frequency, coupling, phase))
    return with_network(model, _disordered_oscillators(network, random, frequency, coupling, phase))


def _disordered_oscillators(
    network: Network, random: np.random.Generator, frequency: float, coupling: float, phase: float
) -> Network:
    shifts, delays = random.uniform(-1, 1, (2, network.size)) * [[frequency], [phase]]
    springs = sp.triu(network.stiffness, 1, "coo")
    springs.data = springs.data * coupling * random.uniform(-1, 1, springs.nnz)
    mass = network.mass.diagonal()  # a site without one has no frequency to move
    natural = np.sqrt(abs(network.stiffness.diagonal()) / network.masses)
    stiffness = network.stiffness + springs + springs.T + sp.diags_array(mass * shifts * (2 * natural + shifts))
    return network.replace(stiffness=stiffness, **_delayed(network, delays))


def _disordered_modes(
    model: CoupledModes, random: np.random.Generator, frequency: float, coupling: float, phase: float
) -> Network:
    shifts, delays = random.uniform(-1, 1, (2, model.size)) * [[frequency], [phase]]
    factors = sp.triu(abs(model.hamiltonian) + abs(model.hamiltonian.T), 1, "coo")
    factors.data = coupling * random.uniform(-1, 1, factors.nnz)
    hamiltonian = model.hamiltonian + model.hamiltonian.multiply(factors + factors.T) + sp.diags_array(shifts)
    return model.replace(hamiltonian=hamiltonian, **_delayed(model, delays))


def _delayed(network: Network, delays: Array) -> dict[str, Any]:
    """Constructor arguments for the modulation with each site's phase advanced by its entry of ``delays``.

    A modulated coupling takes the mean of its two sites' entries.
    """
    changes: dict[str, Any] = {name: {} for name in network.tone_fields.values()}
    for (order, tone), matrix in network.matrices.items():
        if tone:
            turn = sp.diags_array(np.exp(-0.5j * tone * delays))
            changes[network.tone_fields[order]][tone] = turn @ matrix @ turn
    if jumps := network.jumps:
        changes["jumps"] = jumps.replace(phase=jumps.phase - (delays[jumps.row] + delays[jumps.column]) / 2)
    return changes
