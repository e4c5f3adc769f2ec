"""One step of each site by itself, by collocation of its envelope.

Write (q, p) = (Q, P) e^{-i∫Ω}, with Ω(t) the site's own instantaneous frequency. For a motion of positive frequency,
Q and P change only as fast as the modulation and the bonds make them, so polynomials follow them over many
oscillations. With d = d/dt − iΩ, a force F, and the momentum N that the bonds' mass adds,

    V = d Q,        P = m V + N,        d P + c V + k Q = F.

A *step* collocates this at Gauss's nodes, from given Q and P; it is of order 16 and keeps the Krein form. A *start*
finds the state, in the middle of its nodes, for which the envelope is smooth (Levin, 1982). A site alone then has
p = Y q. With bonds, q = u + v and p = Y u + Y* v, where u is given and v is a small part of negative frequency.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ...core.arrays import Array, aligned_zeros
from ...kernels.collocation import NODES
from ...kernels.dense import solve_each


@dataclass(frozen=True)
class Rule:
    """A collocation rule on an interval of unit length, with the state given at time 0."""

    nodes: Array
    integral: Array  # from time 0 to each node
    derivative: Array  # the inverse of ``integral``
    weights: Array  # integrate over a whole step; for a start, interpolate at time 0
    is_start: bool


@cache
def rule(*, is_start: bool) -> Rule:
    count, origin = (3 * NODES, 0.0) if is_start else (NODES, -1.0)
    x, weights = legendre.leggauss(count)
    series = np.linalg.inv(legendre.legvander(x, count - 1))
    integral = legendre.legval(x, legendre.legint(series, lbnd=origin)).T / 2
    weights = legendre.legval(0.0, series) if is_start else weights / 2
    return Rule((x - origin) / 2, integral, np.linalg.inv(integral), weights, is_start)


def own_frequency(coefficients: list[Array]) -> Array:
    """Ω, from the stiffness, the damping and any mass. A loss makes it complex."""
    if len(coefficients) == 2:
        return -1j * coefficients[0] / coefficients[1]
    stiffness, loss = coefficients[0] / coefficients[2], coefficients[1] / (2 * coefficients[2])
    return np.sqrt(abs(stiffness - loss**2)) - 1j * loss


def site_answers(
    rule: Rule, length: float, coefficients: list[Array], channels: tuple[int, int]
) -> tuple[Array, Array]:
    """The motion at the nodes (site, output, input), and q and p at the end (site, 2, input).

    ``coefficients`` are k, c and any m, each with shape (site, node). The inputs are F at the nodes, then N if there
    are two input ``channels``, then q and p at time 0 (for a start, u and an unused one). The outputs are q, then q' if
    there are two output channels.
    """
    count, frequency, derivative = len(rule.nodes), own_frequency(coefficients), rule.derivative / length
    phases, turn = np.exp(-1j * length * (frequency @ rule.integral.T)), -1j * frequency
    q = _envelopes(rule, derivative, coefficients, turn, phases, channels[0])
    lift, outputs = derivative.sum(axis=1), [q]
    if channels[1] == 2:
        outputs.append(derivative @ q + turn[:, :, None] * q)
        outputs[1][:, :, -2] -= lift
    weights = rule.weights if rule.is_start else rule.weights @ rule.derivative
    ends = np.zeros((len(q), 2, q.shape[2]), complex)
    if len(coefficients) == 3:
        on_velocity = weights * coefficients[2]
        ends[:, 1:] = (on_velocity @ derivative + on_velocity * turn)[:, None] @ q
        ends[:, 1, -2] -= on_velocity @ lift
        ends[:, 1, count:-2] += (weights / phases)[:, : count * (channels[0] - 1)]
    motion = q if len(outputs) == 1 else np.concatenate(outputs, axis=1)
    if rule.is_start:  # from here on, the given quantity is u in place of q = u + v
        v = ends[:, 1:] / (-2j * ends[:, 1:, -2:-1].imag)
        v[:, :, -2], ends[:, 0, -2] = 0, 1
        motion, ends = (each + each[:, :, -2:-1] * v for each in (motion, ends))
    else:
        ends[:, 0] = weights @ q
        ends[:, :, -2:] += (1 - weights.sum()) * np.eye(2)
        ends *= np.exp(-1j * length * (frequency @ rule.weights))[:, None, None]
    return motion * np.tile(phases, channels[1])[:, :, None], ends


def _envelopes(
    rule: Rule, derivative: Array, coefficients: list[Array], turn: Array, phases: Array, channels: int
) -> Array:
    """Q (site, node, input), from [(d m + c) d + k] Q = F − d N, where d holds the state at time 0."""
    (sites, count), lift = turn.shape, derivative.sum(axis=1)
    stiffness, damping, mass = *coefficients[:2], coefficients[2] if len(coefficients) == 3 else np.zeros(turn.shape)
    # In a start, P at time 0 is not given, but interpolated.
    outer = derivative - np.outer(lift, rule.weights) if rule.is_start else derivative
    system, nodes = np.zeros((sites, count, (channels + 1) * count + 2), complex), np.arange(count)
    operator, load, friction = system[:, :, :count], system[:, :, count:], turn * mass + damping
    np.multiply(friction[:, :, None], derivative, out=operator)
    operator += outer * (turn * mass)[:, None]
    operator += (mass @ (outer.T[:, :, None] * derivative[:, None]).reshape(count, -1)).reshape(operator.shape)
    operator[:, nodes, nodes] += turn * friction + stiffness
    load[:, nodes, nodes] = 1 / phases
    if channels == 2:
        load[:, :, count:-2] = -(outer + turn[:, :, None] * np.eye(count)) / phases[:, None]
    load[:, :, -2] = (mass * lift) @ outer.T + friction * lift
    load[:, :, -1] = lift * (len(coefficients) == 3 and not rule.is_start)
    solve_each(system)
    return load


def as_blocks(values: Array, out: Array | None = None) -> Array:
    """Repack the last axis, of nodes, into the kernels' blocks: ``NODES`` real parts, then their imaginary parts."""
    nodes = values.reshape(*values.shape[:-1], values.shape[-1] // NODES, NODES)
    blocks = aligned_zeros((*nodes.shape[:-1], 2 * NODES)) if out is None else out
    blocks[..., :NODES], blocks[..., NODES:] = nodes.real, nodes.imag
    return blocks
