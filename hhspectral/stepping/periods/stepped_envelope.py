"""Whole periods of coupled modes with steps or kicks: one envelope for each piece of the period."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...models.base.equation import Patch
from ...models.kinds.network import Network
from ...models.views.pieces import Piece, stretches
from ...models.views.subdomain import Subdomain
from ..envelope.integrator import Drive
from ..taylor.probing import probed_blocks
from .stepper import Effort, PeriodStepper

#: Makes the stepper of a smooth equation, for an error per period.
Smooth = Callable[[Subdomain, float], PeriodStepper]


class SteppedEnvelope(PeriodStepper):
    is_split = True

    def __init__(
        self, network: Network, subdomain: Subdomain, tol: float, pieces: Sequence[Piece], smooth: Smooth
    ) -> None:
        super().__init__(network, subdomain, tol)
        self._pieces, self._make, comm = pieces, smooth, subdomain.comm
        self._share = 1 / (1 + sum(bool(each.kick) for each in pieces))
        self._smooth = [smooth(Subdomain(each.equation, comm), self._share * tol) for each in pieces]
        self._kicks = [each.kick and smooth(Subdomain(each.kick, comm), self._share * tol) for each in pieces]

    @property
    def left_out(self) -> float:
        return max(each.left_out for each in self._smooth) + sum(each.left_out for each in self._kicks if each)

    def advance(self, z: Array, start: float, stop: float, drive: Drive | None = None) -> Array:
        for piece, begin, end, is_entered in stretches(self._pieces, start, stop):
            if is_entered and (kick := self._kicks[piece]):
                z = kick.apply(z)
            z = self._smooth[piece].advance(z, begin, end, drive)
        return z

    def finer(self) -> Self:
        other = copy.copy(self)
        other._smooth = [each.finer() for each in self._smooth]
        other._kicks = [each and each.finer() for each in self._kicks]
        return other

    def for_drives(self, drives: Sequence[Drive], tol: float) -> Self:
        other = copy.copy(self)
        other._smooth = [each.for_drives(drives, self._share * tol) for each in self._smooth]
        return other

    def kicks(self, patch: Patch | None, members: Array, shells: Array, effort: Effort) -> list[Array]:
        on = self
        if patch is not None:
            pieces = [each.on(patch.sites) for each in self._pieces]
            on = type(self)(self.network, Subdomain(patch), self.tol, pieces, self._make)

        def move(starts: Array) -> Array:
            states = np.zeros((starts.shape[2], starts.shape[1], 2), complex)
            states[..., 0] = starts[0].T
            u = on.apply(states)[..., 0].T
            return np.array([u.real, u.imag])

        blocks = probed_blocks(move, on.links, members, shells, math.inf, inputs=1)
        return [] if blocks is None else [blocks[:, 0, 0] + 1j * blocks[:, 1, 0], np.zeros(len(members), complex)]
