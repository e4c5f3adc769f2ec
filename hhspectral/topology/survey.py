"""The bands and gaps of the whole zone: found from a grid, and then proved on a mesh."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..models.views.passivity import is_passive
from .gaps import BandEdges, band_edges, direct_gaps, narrowed, widened
from .mesh import Mesh, refined

# A mesh that finds a gap narrower than was thought is made anew for the true gap, at most this many times.
_MOST_MESHES = 6


@dataclass(frozen=True)
class Survey:
    problem: BlochProblem
    modes: BlochModes  # on the grid
    edges: BandEdges
    #: What was known before a mesh was made, and that mesh.
    proof: "tuple[Survey, Mesh] | None" = None

    @classmethod
    def of(cls, problem: BlochProblem, points: int | tuple[int, ...], min_gap: float | None) -> "Survey":
        """Its ``problem`` keeps the bands in order, even if no level is free of them."""
        survey = cls._unproved(problem, points, min_gap)
        if problem.covers:
            return survey
        if (survey.modes.krein == 0).any():
            return survey._proved()
        if survey.edges.is_open[-1] and (survey := survey._proved()).edges.is_open[-1] and survey.mesh.is_proved[-1]:
            return survey
        survey = cls._unproved(problem := problem.follow_round_the_circle(survey.modes), points, min_gap)._proved()
        if survey.is_apart[-1] or not survey.is_apart.any() or problem.cell.centre is not None:
            return survey
        problem = problem.turned((int(np.argmax(survey.direct)) + 1) * problem.cell.modes_per_band)
        return cls._unproved(problem, points, min_gap)._proved()

    @classmethod
    def of_free_levels(cls, problem: BlochProblem, points: int, min_gap: float | None) -> "Survey":
        """Only the gaps in which some level is free of bands are proved, and all levels stay folded."""
        return cls._unproved(problem, points, min_gap)._proved(direct_too=False)

    @classmethod
    def _unproved(cls, problem: BlochProblem, points: int | tuple[int, ...], min_gap: float | None) -> "Survey":
        return cls(problem, modes := problem.modes(problem.grid(points)), band_edges(problem, modes, min_gap))

    def _proved(self, *, direct_too: bool = True) -> "Survey":
        survey, problem = self, self.problem
        for _ in range(_MOST_MESHES):
            edges = survey.edges
            rays = np.where(edges.is_open, edges.middles, np.nan)
            least = np.where(edges.is_open, edges.widths / 2, edges.threshold)
            mesh = refined(problem, self.modes, survey.is_apart if direct_too else edges.is_open, rays, least)
            survey = Survey(problem, self.modes, widened(problem, edges, mesh), (survey, mesh))
            if not (mesh.is_refuted & (survey.is_apart if direct_too else survey.edges.is_open)).any():
                break
        return survey

    @property
    def mesh(self) -> Mesh:
        assert self.proof
        return self.proof[1]

    @cached_property
    def direct(self) -> Array:
        if self.proof:
            return narrowed(self.problem, self.proof[0].direct, self.edges, self.mesh)
        return direct_gaps(self.problem, self.modes, self.edges)

    @property
    def is_apart(self) -> Array:
        """Per gap, whether its two bands never touch."""
        return self.edges.is_open if self.edges.is_open.all() else self.direct > self.edges.threshold

    @property
    def is_proved(self) -> Array:
        """Per gap, whether a bound shows that."""
        return self.is_apart & (self.mesh.is_proved if self.proof else False)

    def groups(self) -> list[tuple[int, int]]:
        """The first band, and one past the last, of each set of bands that touch."""
        return [*itertools.pairwise([0, *(np.flatnonzero(self.is_apart[:-1]) + 1).tolist(), len(self.edges.low)])]

    def obstacle(self, first: int, end: int, resonant: Array) -> str:
        """Why a group has no invariant, if it has none."""
        if resonant[first:end].any() and is_passive(self.problem.torus):
            return "undefined: the band reaches zero frequency, where its Krein norm vanishes"
        if resonant[first:end].any():
            return "undefined: the band is unstable (before loss), so its Krein norm vanishes somewhere"
        if not self.is_apart[-1] and (first == 0 or end == len(self.edges.low)):
            return "undefined: the gap is closed where the quasi-energy circle joins"
        if len(self.edges.low) > 1 and not self.is_apart[:-1].any():
            return "undefined: every gap is closed"
        unproved = [gap for gap in (first - 1, end - 1) if not self.is_proved[gap]]
        return f"undefined: {self.mesh.obstacles[unproved[0]]}" if unproved else ""

    def modes_of(self, first: int, end: int) -> slice:
        """Those of a group of bands."""
        return slice(first * self.problem.cell.modes_per_band, end * self.problem.cell.modes_per_band)
