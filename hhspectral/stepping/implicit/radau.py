"""Implicit steps by Radau collocation, on dense matrices.

With the velocities V_j at the nodes, Q_i = q + h Σ a_ij V_j and M_i V_i = p + h Σ a_ij (F_j − K_j Q_j − C_j V_j). That
holds for a singular M too. The order is 13, and motions far faster than a step are damped out, never amplified.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...core.arrays import Array
from ...models.base.frozen_motion import solve_scaled
from ...models.base.timeline import Timeline

STAGES = 7
# A step of θ radians has the error _ERROR_CONSTANT · θ^14.
_ERROR_CONSTANT = 6.7e-15
# No step spans more radians than this, however loose the tolerance.
_WIDEST_STEP = 3.0
# The interpreter's work for one step.
_WORK_PER_STEP = 1.2e4
# This many dense operations count as one unit of work.
_DENSE_SPEED = 30


def collocation(stages: int) -> tuple[Array, Array, Array]:
    """The nodes; the Legendre series of the polynomial through values there; and its integral up to each node."""
    nodes = (np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real) + 1) / 2
    series = np.linalg.inv(legendre.legvander(2 * nodes - 1, stages - 1))
    return nodes, series, legendre.legval(2 * nodes - 1, legendre.legint(series, lbnd=-1)).T / 2


#: The last row of the integral is the rule for the whole step.
NODES, _, INTEGRAL = collocation(STAGES)
_DERIVATIVE = np.linalg.inv(INTEGRAL)


class Steps(NamedTuple):
    """Some steps in a row. If they are all alike, the matrices are given once.

    The columns are the state, and then a unit force at each node for each load.
    """

    times: Array
    lengths: Array
    velocities: Array  # (step, node, coordinate, column)
    ends: Array  # (step, state, column)


def radians_per_step(accuracy: float, radians: float) -> float:
    return min((accuracy / (_ERROR_CONSTANT * max(radians, 1))) ** (1 / (2 * STAGES - 1)), _WIDEST_STEP)


def step_work(size: int, *, is_real: bool, followers: int = 0) -> float:
    """The estimated work of forming and solving the matrices of one step."""
    unknowns, condensing = STAGES * (size - followers), STAGES * (2 * size + 1500) * size * followers
    return _WORK_PER_STEP + (1.3 * unknowns**3 + 600 * unknowns**2 + condensing) * (1 if is_real else 3) / _DENSE_SPEED


def solve_steps(
    timeline: Timeline, heavy: int, followers: Array, piece: int, times: Array, lengths: Array, loads: Array
) -> Steps:
    """The state is q, and the momenta of the first ``heavy`` coordinates; the others have no mass.

    The ``followers`` have no damping either, so each node's own stiffness fixes their places.
    """
    size, h = timeline.size, lengths[:, None, None]
    phases = timeline.w * (times[:, None] + lengths[:, None] * NODES)
    stiffness, damping, mass = (timeline.stack(order, phases, piece) for order in range(3))
    mass, forces = mass[..., :heavy, :heavy], np.kron(np.eye(STAGES), loads).reshape(STAGES, size, -1)
    forces = np.broadcast_to(forces, (len(times), *forces.shape))
    solve = partial(_condensed_velocities, followers) if len(followers) else _velocities
    velocities = solve(stiffness, damping, mass, forces, h)
    places = np.eye(size, velocities.shape[3]) + h * np.tensordot(INTEGRAL[-1], velocities, (0, 1))
    return Steps(times, lengths, velocities, np.concatenate([places, mass[:, -1] @ velocities[:, -1, :heavy]], axis=1))


def _velocities(stiffness: Array, damping: Array, mass: Array, forces: Array, h: Array) -> Array:
    """All arrays but the lengths ``h`` have the axes (step, node, row, column)."""
    count, size, heavy = len(h), stiffness.shape[-1], mass.shape[-1]
    system = (h * INTEGRAL)[:, :, None, :, None] * stiffness[:, :, :, None, :]
    system[:, :, :heavy, :, :heavy] += (_DERIVATIVE / h)[:, :, None, :, None] * mass[:, None].swapaxes(2, 3)
    for node in range(STAGES):
        system[:, node, :, node] += damping[:, node]
    pushes = (_DERIVATIVE.sum(axis=1)[:, None] / h)[..., None] * np.eye(size, heavy)
    sides = np.concatenate([-stiffness, pushes, forces], axis=3).reshape(count, STAGES * size, -1)
    split = np.iscomplexobj(sides) and not np.iscomplexobj(system)  # a real factorisation is three times quicker
    solved = solve_scaled(system.reshape(count, STAGES * size, -1), sides.view(float) if split else sides)
    return (np.ascontiguousarray(solved).view(complex) if split else solved).reshape(count, STAGES, size, -1)


def _condensed_velocities(
    followers: Array, stiffness: Array, damping: Array, mass: Array, forces: Array, h: Array
) -> Array:
    """The same, from a system for the other coordinates alone."""
    size = stiffness.shape[-1]
    kept = np.delete(np.arange(size), followers)
    own, rows = stiffness[:, :, followers], stiffness[:, :, kept]
    pulled, pushed = (solve_scaled(own[..., followers], each) for each in (own[..., kept], forces[:, :, followers]))
    springs, loads = rows[..., kept] - rows[..., followers] @ pulled, forces[:, :, kept] - rows[..., followers] @ pushed
    found = _velocities(springs, damping[:, :, kept][..., kept], mass, loads, h)
    width = found.shape[3] + len(followers)
    velocities, start = np.zeros((len(h), STAGES, size, width), found.dtype), np.eye(size, width)
    velocities[:, :, kept[:, None], np.delete(np.arange(width), followers)] = found
    places = start[kept] + h[..., None] * np.einsum("ij,sjrc->sirc", INTEGRAL, velocities[:, :, kept], optimize=True)
    moves = -pulled @ places - start[followers]
    moves[..., width - pushed.shape[3] :] += pushed
    velocities[:, :, followers] = np.einsum("ij,sjrc->sirc", _DERIVATIVE, moves, optimize=True) / h[..., None]
    return velocities


def graded_steps(length: float, rate: Callable[[Array], Array], radians: float) -> Array:
    """Lengths that fill ``length``, and span at most ``radians`` of the ``rate``, which falls with time."""
    count = max(math.ceil(length * rate(np.array([length]))[0] / radians), 2)
    steps = np.full(count, length / count)
    while (long := steps * rate(np.cumsum(steps) - steps) > radians * (1 + 1e-9)).any():
        steps = np.repeat(steps / (1 + long), 1 + long)
    return steps
