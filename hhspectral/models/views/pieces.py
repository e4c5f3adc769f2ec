"""A period with steps or kicks, as pieces whose equations are smooth and sparse."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Sparse
from ..base.equation import DAMPING, MASS, STIFFNESS, Equation, Patch, Rows, Term
from ..base.storage import as_sparse
from ..kinds.network import Network

# Instants that are nearer to each other than this many periods, times the number of periods so far, are the same.
_SAME_INSTANT = 1e-13


class Piece(NamedTuple):
    """From ``begin`` to ``end``, in periods."""

    begin: float
    end: float
    equation: Equation
    #: The kick at the beginning, as the equation whose stiffness would give it if it lasted for a whole period.
    kick: Equation | None

    def on(self, sites: Array) -> "Piece":
        return self._replace(equation=Patch(self.equation, sites), kick=self.kick and Patch(self.kick, sites))


class _Smooth(Equation):
    def __init__(self, network: Network, matrices: dict[Term, Sparse]) -> None:
        self.size, self.w, self.degree = network.size, network.w, network.degree
        self.diagonal_lead, self._matrices = network.diagonal_lead, matrices

    def rows(self, sites: Array) -> Rows:
        return Rows.of_matrices(self._matrices, sites)


def why_no_pieces(network: Network) -> str:
    """Why explicit steps cannot follow a network's steps and kicks, or nothing."""
    if network.is_massless or network.multiports:
        return "it needs a mass on every motion, and no lines or blocks"
    if network.degree == 2 and not network.diagonal_lead:
        return "across steps, it needs a mass that couples no sites"
    if network.jumps and (network.jumps.order == MASS).any() and network.timeline.highest_tone(MASS):
        return "the mass has both steps and tones"
    return ""


def pieces_of(equation: Equation) -> list[Piece]:
    """Empty if there are no steps or kicks."""
    if not isinstance(equation, Network) or not equation.jumps:
        return []
    if "_pieces" not in vars(equation):
        vars(equation)["_pieces"] = _pieces(equation)
    return vars(equation)["_pieces"]


def _pieces(network: Network) -> list[Piece]:
    timeline, is_real, pieces = network.timeline, network.degree == 2, []
    smooth = {
        (order, tone): as_sparse(matrix)
        for (order, tone), matrix in timeline.tones.items()
        if (tone >= 0 if is_real else order != MASS)
    }
    for number, (begin, end) in enumerate(zip(timeline.starts, timeline.ends, strict=True)):
        matrices = smooth | {(order, 0): smooth[order, 0] + each[number] for order, each in timeline.stepped.items()}
        matrices |= {(order, 0): matrices[order, 0].real for order in range(3) if is_real}
        kick = None
        if number in timeline.kicks:
            lead = {(order, 0): matrices[order, 0] for order in {DAMPING, network.degree}}
            kick = _Smooth(network, lead | {(STIFFNESS, 0): timeline.kicks[number] / network.period})
        pieces.append(Piece(begin / (2 * np.pi), end / (2 * np.pi), _Smooth(network, matrices), kick))
    return pieces


class Stretch(NamedTuple):
    """The part of a run that lies in one piece. Times are in periods from 0."""

    piece: int
    begin: float
    end: float
    #: Whether it begins with the piece. A state at that instant is the one just before the step or kick.
    is_entered: bool


def stretches(pieces: Sequence[Piece], start: float, stop: float) -> Iterator[Stretch]:
    margin = _SAME_INSTANT * max(abs(start), abs(stop), 1)
    for period in range(math.floor(start), math.ceil(stop)):
        for number, piece in enumerate(pieces):
            begin, end = max(period + piece.begin, start), min(period + piece.end, stop)
            if end > begin + margin:
                yield Stretch(number, begin, end, period + piece.begin > start - margin)
