"""Sets of bands whose true frequencies lie far apart, and which overlap only because quasi-energy is folded.

If the modulation does not couple two such sets, their bands pass through each other. Each set is then taken alone.
"""

import itertools
from functools import cached_property

import numpy as np

from ..core.arrays import Array, fold
from ..floquet.bloch.problem import BlochModes, BlochProblem, cell_roots
from ..floquet.bloch.series import MapSeries
from ..models.base.equation import DAMPING, MASS, STIFFNESS
from .survey import Survey

# This many crossings of two families, chosen at random, are checked for a gap.
_SAMPLED_CROSSINGS = 8
# A crossing whose levels have not met after this many bisections counts as avoided.
_MOST_BISECTIONS = 30


class Family(BlochProblem):
    """The modes ``first`` to ``end`` of a problem, counted by their mean frequency, about a centre of their own."""

    def __init__(self, whole: BlochProblem, first: int, end: int) -> None:
        self._whole, self._chosen, self.count, self.torus, self.is_split = (
            whole,
            slice(first, end),
            end - first,
            whole.torus,
            whole.is_split,
        )
        self.tol, self.gauge = whole.tol, whole.gauge
        super().__init__(whole.cell.replace(centre=None), whole.accuracy)

    @property
    def affordable_points(self) -> int:
        return self._whole.affordable_points

    @cached_property
    def series(self) -> MapSeries | None:
        return self._whole.series

    def in_time(self, modes: BlochModes, count: int) -> Array:
        return self._whole.in_time(modes, count)

    def _solve(self, k: Array) -> list[Array]:
        modes = self._whole.modes(k)
        levels, own = (
            fold(modes.levels + self._whole.centre - self.centre, self.w),
            np.argsort(mean_frequencies(self._whole, modes))[:, self._chosen],
        )
        own = np.take_along_axis(own, np.argsort(np.take_along_axis(levels, own, 1)), 1)
        parts = (levels, modes.growth, modes.krein, modes.shapes, modes.errors, modes.lowest)
        return [
            *(np.take_along_axis(each, own[:, None] if each.ndim > 2 else own, -1) for each in parts),
            modes.fastest,
        ]


def mean_frequencies(problem: BlochProblem, modes: BlochModes) -> Array:
    """Each mode's energy over its action, at t = 0 and for the mean coefficients. It is not folded."""
    roots, found = cell_roots(problem.cell)[:, None], []
    for k, shapes in zip(
        modes.k.reshape(-1, problem.dimension), modes.canonical.reshape(-1, *modes.shapes.shape[-2:]), strict=True
    ):
        timeline, (q, p) = problem.cell.timeline_at(k), np.split(shapes, 2) * np.reshape(problem.gauge, (-1, 1))
        action, q, damping = (1j * q.conj() * p).real.sum(axis=0), q / roots, timeline.mean(DAMPING)
        energy = (q.conj() * (timeline.mean(STIFFNESS) @ q)).real.sum(axis=0)
        if timeline.degree == 2:
            p = p * roots - (damping - damping.conj().T) @ q / 4
            energy = (energy + (p.conj() * (np.linalg.pinv(timeline.mean(MASS), 1e-13) @ p)).real.sum(axis=0)) / 2
        found.append(energy / np.where(abs(action) > 1e-9, action, 1e-9))
    return np.reshape(found, modes.levels.shape)


def families(survey: Survey) -> list[BlochProblem]:
    """Just the survey's own problem, unless that falls into several."""
    problem, modes = survey.problem, survey.modes
    if (
        survey.is_apart.all()
        or problem.cell.modes_per_band > 1
        or not problem.torus.is_modulated
        or (modes.krein == 0).any()
    ):
        return [problem]
    frequencies = np.sort(mean_frequencies(problem, modes)).reshape(-1, problem.count)
    far = np.flatnonzero(frequencies[:, 1:].min(axis=0) - frequencies[:, :-1].max(axis=0) > problem.w / 2) + 1
    cuts = [
        cut
        for cut in far.tolist()
        if _pass_through(Family(problem, 0, cut), Family(problem, cut, problem.count), modes.k, survey.edges.threshold)
    ]
    return [Family(problem, *ends) for ends in itertools.pairwise([0, *cuts, problem.count])] if cuts else [problem]


def _pass_through(lower: Family, upper: Family, grid: Array, threshold: float) -> bool:
    """Whether they cross, with no gap above ``threshold`` opening at a sample of the crossings."""

    def mismatch(k: Array) -> Array:
        return fold(
            lower.modes(k).levels[..., :, None] + lower.centre - upper.modes(k).levels[..., None, :] - upper.centre,
            lower.w,
        )

    here, step = mismatch(grid), np.eye(grid.shape[-1]) * 2 * np.pi / grid.shape[:-1]
    links = []
    for axis in range(grid.shape[-1]):
        there = np.roll(here, -1, axis)
        links += [
            (axis, *place) for place in np.argwhere((here * there < 0) & (abs(here - there) < lower.w / 2)).tolist()
        ]
    for axis, *place, first, second in np.random.default_rng(0).permutation(links)[:_SAMPLED_CROSSINGS]:
        start, move, sign = grid[tuple(place)], step[axis], np.sign(here[(*place, first, second)])
        for _ in range(_MOST_BISECTIONS):
            move = move / 2
            if abs(distance := mismatch((start + move)[None])[0, first, second]) < threshold / 2:
                break
            start = start + move * (np.sign(distance) == sign)
        else:  # where two bands repel, the difference jumps across zero
            return False
    return bool(links)
