"""Parametric resonances of the infinite lattice.

They lie on thin curves in the Brillouin zone, where a level of positive signature crosses one of negative
signature, so a grid can miss them. The negative levels at k are minus the positive ones at −k.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, fold
from ..floquet.bloch import BlochModes, BlochProblem
from ..floquet.riccati_bound import is_passive, riccati_bound
from ..models.subdomain import Subdomain
from .gaps import climb

_CROSSINGS_PER_BAND, _MOST_CROSSINGS, _ROOT_STEPS = 24, 160, 10


@dataclass(frozen=True)
class Resonances:
    growth_rate: float  # the largest found, loss included
    stable: bool
    resonant: Array  # per band: whether it loses its signature somewhere
    method: str


def resonances(problem: BlochProblem, modes: BlochModes) -> Resonances:
    """``modes`` are on a grid that includes k = 0."""
    cell, search = problem.cell, _Search(problem)
    search.note(modes)
    if is_passive(problem.torus, subdomain := Subdomain(problem.torus)):
        return Resonances(min(search.best, 0.0), True, search.resonant, "passive")
    step = 2 * np.pi / np.array(modes.k.shape[:-1])
    crossings = _crossings(problem, modes, step)
    for start, move, first, second in crossings:
        search.follow(start, move, first, second)
    if search.resonant.any() or problem.torus.uniform_loss is None:
        climb(lambda k: search.note(problem.modes(k)).growth.max(axis=-1), search.place, step, 10)
    method = "crossings" if crossings else "grid" if search.resonant.any() else "signatures apart"
    if method != "signatures apart" and not search.growing and riccati_bound(problem.torus, subdomain) < 0:
        method = "screen"
    return Resonances(
        search.best, not search.growing, search.resonant.reshape(cell.size // cell.modes_per_band), method
    )


class _Search:
    def __init__(self, problem: BlochProblem) -> None:
        self._problem, self.best, self.growing = problem, -math.inf, False
        self.place = np.zeros(problem.cell.dimension)
        self.resonant = np.zeros(problem.cell.size // problem.cell.modes_per_band, bool)

    def note(self, modes: BlochModes) -> BlochModes:
        fastest = modes.growth.max(axis=-1)
        if fastest.max() > self.best:
            self.best, self.place = (
                float(fastest.max()) + 0.0,
                modes.k[np.unravel_index(fastest.argmax(), fastest.shape)],
            )
        self.growing |= bool((modes.growth > modes.errors).any())
        lost = (modes.krein == 0) | ((modes.growth > modes.errors) & (self._problem.torus.uniform_loss is None))
        self.resonant |= lost.reshape(-1, len(self.resonant), self._problem.cell.modes_per_band).any(axis=(0, 2))
        return modes

    def follow(self, start: Array, move: Array, first: int, second: int) -> None:
        """Close in on the crossing of level ``first`` at k with minus level ``second`` at −k, by false position."""
        problem = self._problem

        def mismatch(part: float) -> float:
            k = start + part * move
            levels = self.note(problem.modes(np.array([k, -k]))).levels
            return float(fold(levels[0, first] + levels[1, second] + 2 * problem.centre, problem.w))

        (left, at_left), (right, at_right) = (0.0, mismatch(0)), (1.0, mismatch(1))
        for _ in range(_ROOT_STEPS):
            if at_left * at_right >= 0 or abs(at_right) < 10 * problem.accuracy * problem.w:
                return
            middle = (left * at_right - right * at_left) / (at_right - at_left)
            at_middle = mismatch(middle)
            left, at_left = (right, at_right) if at_middle * at_right < 0 else (left, at_left / 2)
            right, at_right = middle, at_middle


def _crossings(problem: BlochProblem, modes: BlochModes, step: Array) -> list[tuple[Array, Array, int, int]]:
    """A sample, spread over the bands, of the grid's links on which a crossing lies."""
    axes, cell = tuple(range(len(step))), problem.cell
    opposite = np.roll(np.flip(modes.levels, axes), 1, axes)
    mismatch = fold(modes.levels[..., :, None] + opposite[..., None, :] + 2 * problem.centre, problem.w)
    links = []
    for axis in axes:
        following = np.roll(mismatch, -1, axis)
        found = np.argwhere((mismatch * following < 0) & (abs(mismatch - following) < problem.w / 2))
        links.append(np.column_stack([found, np.full(len(found), axis)]))
    table = np.random.default_rng(0).permutation(np.concatenate(links))
    band, bands = table[:, -3] // cell.modes_per_band, cell.size // cell.modes_per_band
    share = max(2, min(_CROSSINGS_PER_BAND, _MOST_CROSSINGS // bands))
    chosen = np.concatenate([table[band == number][:share] for number in range(bands)])
    return [(modes.k[tuple(row[:-3])], step * (np.arange(len(step)) == row[-1]), row[-3], row[-2]) for row in chosen]
