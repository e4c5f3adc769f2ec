"""Seeded random disorder."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from ...backends.by_rows import own_draws
from ...core import checks
from ...core.arrays import Array
from ..base.equation import MASS, STIFFNESS
from ..base.shared import SharedMatrix, held
from ..base.storage import Square, as_sparse, diagonal_like, entries_of
from ..kinds.coupled_modes import CoupledModes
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
    network = network_to_change(model)
    if isinstance(network, CoupledModes):
        return with_network(model, _disordered_modes(network, random, frequency, coupling, phase))
    return with_network(model, _disordered_oscillators(network, random, frequency, coupling, phase))


def _disordered_oscillators(
    network: Network, random: np.random.Generator, frequency: float, coupling: float, phase: float
) -> Network:
    shifts, delays = (_draws(network, random, len(network.held_masses)) * each for each in (frequency, phase))
    stiffness, mass = _mean(network, STIFFNESS), _mean(network, MASS).diagonal()
    springs = _above_diagonal(stiffness)
    held(springs).data = springs.data * coupling * _draws(network, random, len(springs.data))
    natural = np.sqrt(abs(stiffness.diagonal()) / network.held_masses)
    own = diagonal_like(
        stiffness, mass * shifts * (2 * natural + shifts)
    )  # a site with no mass has no frequency to move
    return network.replace(stiffness=stiffness + springs + springs.T + own, **_delayed(network, delays))


def _disordered_modes(
    model: CoupledModes, random: np.random.Generator, frequency: float, coupling: float, phase: float
) -> Network:
    shifts, delays = (_draws(model, random, len(model.held_masses)) * each for each in (frequency, phase))
    mean = _mean(model, STIFFNESS)
    factors = _above_diagonal(abs(mean) + abs(mean.T))
    held(factors).data = coupling * _draws(model, random, len(factors.data))
    hamiltonian = mean + mean.multiply(factors + factors.T) + diagonal_like(mean, shifts)
    return model.replace(hamiltonian=hamiltonian, **_delayed(model, delays))


def _mean(network: Network, order: int) -> Square:
    return as_sparse(network.held_terms[order, 0])


def _draws(network: Network, random: np.random.Generator, count: int) -> Array:
    """This rank's ``count`` of the numbers that one rank would draw for the whole."""
    ends, rank = np.cumsum([0, *network.comm.gather(count)]).tolist(), network.comm.rank
    return own_draws(lambda size: random.uniform(-1, 1, size), ends[rank], ends[rank + 1], ends[-1])


def _above_diagonal(matrix: Square) -> Square:
    if isinstance(matrix, SharedMatrix):
        return SharedMatrix(matrix.share, sp.csr_array(sp.triu(matrix.own, 1 + matrix.share.first)))
    return sp.triu(matrix, 1, "coo")


def _turned(matrix: Square, turns: Array) -> Square:
    if isinstance(matrix, SharedMatrix):
        row, column, value = entries_of(matrix)
        return matrix.with_data(turns[row] * value * matrix.with_ghosts(turns)[column])
    return sp.diags_array(turns) @ as_sparse(matrix) @ sp.diags_array(turns)


def _delayed(network: Network, delays: Array) -> dict[str, Any]:
    """Constructor arguments for the modulation with each site's phase advanced by its entry of ``delays``.

    A modulated coupling takes the mean of its two sites' entries.
    """
    changes: dict[str, Any] = {name: {} for name in network.tone_fields.values()}
    for (order, tone), matrix in network.held_terms.items():
        if tone:
            changes[network.tone_fields[order]][tone] = _turned(matrix, np.exp(-0.5j * tone * delays))
    if jumps := network.jumps:
        changes["jumps"] = jumps.replace(phase=jumps.phase - (delays[jumps.row] + delays[jumps.column]) / 2)
    return changes
