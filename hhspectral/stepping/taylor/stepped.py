"""The Taylor series through steps and kicks: one propagator for each piece of the period."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.sparse as sp

from ...backends.communicator import Communicator
from ...core.arrays import Array
from ...models.base.equation import MASS, STIFFNESS, Equation
from ...models.views.pieces import Piece, pieces_of, stretches
from ...models.views.subdomain import Subdomain
from .propagator import Propagator


class SteppedPropagator:
    """Like a ``Propagator``. Across a step of the mass, which is diagonal, it keeps the momentum."""

    def __init__(self, pieces: Sequence[Piece], comm: Communicator, *, tol: float, frequency: float = 0.0) -> None:
        self.pieces, self._equation = pieces, pieces[0].equation
        share = tol / len(pieces) ** 0.5
        self._smooth = [Propagator(Subdomain(each.equation, comm), tol=share, frequency=frequency) for each in pieces]
        self._kicks = [each.kick and _Kick(each.kick, comm, share) for each in pieces]

    @property
    def subdomain(self) -> Subdomain:
        """That of the piece whose motion is fastest."""
        return max(self._smooth, key=lambda each: each.steps).subdomain

    @property
    def steps(self) -> int:
        lengths = np.array([each.end - each.begin for each in self.pieces])
        return int(np.ceil(lengths * [each.steps for each in self._smooth] - 1e-9).sum())

    def masses_before(self, piece: int = 0) -> Array:
        """M_jj just before that piece begins."""
        return self._masses(piece - 1, self.pieces[piece].begin)

    def segments(self, count: int) -> Array:
        """Shape (count, n, n): the matrices that move the state over equal parts of a period. For a single rank."""
        degree, sites, length = self._equation.degree, self._equation.size, self._equation.period / count
        start = np.eye(degree * sites).reshape(degree, sites, -1)
        return np.array([np.concatenate(self.advance(start, k * length, (k + 1) * length)) for k in range(count)])

    def finer(self) -> Self:
        other = copy.copy(self)
        other._smooth = [each.finer() for each in self._smooth]
        return other

    def advance(
        self, state: Array, start: float, stop: float, *, drive: Array | None = None, frequency: float = 0.0
    ) -> Array:
        period, state = self._equation.period, np.array(state, float)
        if stop < start:
            for piece, begin, end, is_entered in reversed([*stretches(self.pieces, stop / period, start / period)]):
                state = self._smooth[piece].advance(state, end * period, begin * period)
                state = self._crossed(state, piece, -1) if is_entered else state
            return state
        for piece, begin, end, is_entered in stretches(self.pieces, start / period, stop / period):
            state = self._crossed(state, piece, 1) if is_entered else state
            state = self._smooth[piece].advance(state, begin * period, end * period, drive=drive, frequency=frequency)
        return state

    def _crossed(self, state: Array, piece: int, direction: int) -> Array:
        """Into the piece; or with the ``direction`` −1, back out of it."""
        kick = self._kicks[piece]
        if self._equation.degree == 1:
            return kick.turned(state, direction) if kick else state
        old, new = (self.masses_before(piece), self._masses(piece, self.pieces[piece].begin))[::direction]
        momentum = old[:, None] * state[1] - (direction * kick.impulse(state[0]) if kick else 0)
        return np.array([state[0], momentum / new[:, None]])

    def _masses(self, piece: int, time: float) -> Array:
        terms = self._smooth[piece].subdomain.rows.onsite.items()
        waves = (each * (2 if k else 1) * np.exp(-2j * np.pi * k * time) for (order, k), each in terms if order == MASS)
        return np.sum([each.real for each in waves], axis=0)


class _Kick:
    def __init__(self, equation: Equation, comm: Communicator, tol: float) -> None:
        self._subdomain = subdomain = Subdomain(equation, comm)
        if equation.degree == 1:
            self._propagator = Propagator(subdomain, tol=tol)
        else:
            rows = subdomain.rows.matrix((STIFFNESS, 0), equation.size).real * equation.period
            self._rows = sp.csr_array(rows[:, subdomain.known_sites])

    def impulse(self, q: Array) -> Array:
        return self._rows @ self._subdomain.with_ghosts(np.ascontiguousarray(q))

    def turned(self, state: Array, direction: int) -> Array:
        return self._propagator.advance(state, 0.0, direction * self._subdomain.equation.period)


def propagator_for(
    subdomain: Subdomain, tol: float, frequency: float = 0.0, pieces: Sequence[Piece] | None = None
) -> Propagator | SteppedPropagator:
    """``pieces`` are for an equation that is a view of a network, and so has none of its own."""
    if pieces := pieces_of(subdomain.equation) if pieces is None else pieces:
        return SteppedPropagator(pieces, subdomain.comm, tol=tol, frequency=frequency)
    return Propagator(subdomain, tol=tol, frequency=frequency)
