"""A counterpart of ``Trajectory`` that takes dense implicit steps, on the whole network or on a reduced model."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends.communicator import ALONE
from ...core.arrays import Array
from ...models.kinds.network import Network
from ...models.views.balance import Balanced
from ...models.views.force import Force
from ..base.scaled import Scaled
from ..implicit.dense_motion import DenseMotion
from .trajectory import push_of

# Samples at the same phases of different periods share their matrices, of which this many are kept.
_KEPT_TRANSFERS = 256
# No larger model helps once the motions that are too fast to follow are this many times the allowed error.
_HOPELESS = 30


class Resolution(NamedTuple):
    motion: DenseMotion
    #: The basis of the reduced model, or None for the whole network.
    basis: Array | None = None
    #: The error allowed for the steps in one period. None means the tolerance that the run asks for.
    tol: float | None = None


class ImplicitTrajectory:
    """Each run uses the next of the ``resolutions``.

    The two real solutions of ``Trajectory`` are held as one complex one: the first minus i times the second. Coupled
    modes are complex already, so they get a column for each.
    """

    by_envelope = False
    comm = ALONE

    def __init__(
        self,
        network: Network,
        balanced: Balanced,
        drive: Force | None,
        frequency: float,
        resolutions: Iterator[Resolution],
    ) -> None:
        self.network, self._balanced, self._frequency = network, balanced, frequency
        self._resolutions, self._next, self._runs = resolutions, next(resolutions), 0
        self._force = (
            np.zeros((network.size, 0))
            if drive is None
            else (drive.between(0, network.size) * balanced.equation)[:, None]
        )
        self._reference = network.reference_frequency(np.arange(network.size))[:, None]
        self.push, self.error, self.method, self.steps = push_of(network, drive, ALONE), math.nan, "implicit", 0
        #: The size, at the first sample, of the motions that are too fast to be followed.
        self.left_out = 0.0

    def can_be_finer(self, allowed: float) -> bool:
        """Move on to the next resolution, if there is one and it could help bring the error down to ``allowed``."""
        if self._runs > 1 and self.left_out > _HOPELESS * allowed:
            return False
        following = next(self._resolutions, None)
        self._next = following or self._next
        return following is not None

    def use_default(self, tol: float, times: Array, *, finer: bool = False) -> None:
        self._motion, self._basis, tol = self._next.motion, self._next.basis, self._next.tol or tol
        self._runs += 1
        motion, offset = self._motion, (self._frequency - self._motion.carrier) * self._force.shape[1]
        self._width = (1.0 if motion.by_exponentials else motion.width(tol, offset)) * (0.9 if finer else 1)
        self.error, self.steps = (
            tol,
            len(motion.timeline.starts) if motion.by_exponentials else math.ceil(motion.radians(offset) / self._width),
        )

    def samples(self, alpha: Array, times: Array) -> Iterator[Array]:
        motion, is_first_order = self._motion, self.network.degree == 1
        lift = self._balanced.coordinate[:, None] * (
            motion.basis if self._basis is None else self._basis @ motion.basis
        )
        loads = self._on_basis(self._force) * (-1 if is_first_order else 2)
        loads, offset = motion.basis.conj().T @ loads, self._frequency - motion.carrier
        transfer = lru_cache(_KEPT_TRANSFERS)(
            lambda a, b: motion.transfer(2 * np.pi * a, 2 * np.pi * b, self._width, loads, offset)
        )
        whole = lru_cache(4)(lambda count: transfer(0, 1)[0].power(count))
        start = self._start(alpha[:, None] / self._balanced.coordinate[:, None])
        # Coupled modes need the driven part by itself, as the second solution.
        state = np.vstack([np.hstack([start, 0 * start]), np.ones((loads.shape[1], 2))])[:, : 1 + is_first_order]
        self.left_out = (
            self._too_fast(start, loads, lift, times[min(1, len(times) - 1)]) if math.isfinite(motion.top) else 0.0
        )
        yield np.column_stack([alpha, 0 * alpha])
        for begin, end in itertools.pairwise(times):
            first, last = math.floor(begin), math.ceil(end) - 1
            if last > first:
                state = _applied(transfer(round(begin - first, 10), 1)[0], state)
                state, begin = _applied(whole(last - first - 1), state) if last > first + 1 else state, last
            state, velocity = (
                _applied(each, state) for each in transfer(round(begin - last, 10), round(end - last, 10))
            )
            q = lift @ state[: motion.size]
            if is_first_order:
                yield q * [1, 1j] * np.exp(-1j * motion.carrier * end * self.network.period)
            else:
                q, velocity = (np.hstack([each.real, -each.imag]) for each in (q, lift @ velocity))
                yield q + 1j * velocity / self._reference

    def _on_basis(self, forces: Array) -> Array:
        return forces if self._basis is None else self._basis.T @ forces

    def _start(self, alpha: Array) -> Array:
        q, velocity = (alpha, 0 * alpha) if self.network.degree == 1 else (alpha.real, alpha.imag * self._reference)
        if self._basis is not None:  # the basis spans both q and the velocity
            q, velocity = (np.linalg.lstsq(self._basis, each, rcond=None)[0] for each in (q, velocity))
        return self._motion.state(q, velocity)

    def _too_fast(self, start: Array, loads: Array, lift: Array, periods: float) -> float:
        motion, frozen = self._motion, self._motion.frozen()
        stiffness, damping, mass = (motion.timeline.stack(order, np.zeros(1))[0] for order in range(3))
        rate = -1j * self._frequency + 1e-3 * motion.top
        forced = np.linalg.solve(stiffness + rate * damping + rate**2 * mass, loads).sum(axis=1, keepdims=True)
        factors, vectors = np.linalg.eig(frozen.matrix)
        shares = np.linalg.lstsq(
            vectors, start - np.vstack([forced, rate * (mass @ forced)[: motion.heavy]]), rcond=None
        )[0][:, 0]
        fast = np.flatnonzero(frozen.is_finite(factors))
        rates = frozen.rates_of(factors[fast] + 0j)
        sizes = np.linalg.norm(lift @ vectors[: motion.size, fast] * (1 + abs(rates) / self._reference), axis=0) * abs(
            shares[fast]
        )
        return float(
            np.linalg.norm(
                (sizes * np.exp(np.minimum(rates.real, 0) * periods * self.network.period))[abs(rates) > motion.top]
            )
        )


def _applied(matrix: Scaled, state: Array) -> Array:
    return matrix.matrix @ state * np.exp(matrix.logarithm)
