"""The modes of a periodic model. The answer is a problem that gives them at any wave vector."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ..errors import InputError
from ..floquet.bloch.blocks import blocks_on_a_grid, blocks_on_a_torus
from ..floquet.bloch.dense_bloch import DenseBloch, ReducedBloch
from ..floquet.bloch.frozen_bloch import FrozenBloch
from ..floquet.bloch.mapped_bloch import MappedBloch
from ..floquet.bloch.problem import BlochProblem
from ..floquet.dense.map_modes import map_tolerance
from ..models.kinds.cell import Cell
from ..models.kinds.model import solvable_network
from ..planning import limits
from ..planning.costs import SETTING_UP, Cost, dense_eigenpairs
from ..planning.method import Job, Method, Table, Turn
from ..planning.runner import answer
from ..planning.traits import Traits
from ..stepping.envelope.choice import likely_envelope_work
from ..stepping.implicit.radau import step_work
from ..stepping.taylor import bulk
from .shared.dense import IS_MASSLESS, why_not_plain
from .shared.estimates import bessel_reach, periods_of_one_state

BLOCH = Table("bands")
# Besides the wave vectors that were asked for, a survey of the zone visits about this many, by its dimension.
_SURVEYED = {1: 200, 2: 800}
# The envelope is tried if it is likely to reach this, since that estimate errs on the safe side.
_ROUGH_ENVELOPE = 1e-6


@dataclass(kw_only=True, eq=False)
class BlochJob(Job[BlochProblem]):
    """Its ``traits`` are those of a small torus of the ``cell``."""

    table: ClassVar[Table] = BLOCH
    cell: Cell
    tol: float
    #: The model's own w, where the ``cell`` has been given another.
    given_w: float
    #: With this, only that many of the lowest are wanted.
    bands: int | None = None
    may_reduce: bool = False
    #: Whether the modulation is held still at each of its phases.
    is_frozen: bool = False
    #: How many wave vectors were asked for.
    points: int = 0

    @classmethod
    def of(
        cls,
        cell: Cell,
        tol: float,
        *,
        bands: int | None = None,
        may_reduce: bool = False,
        is_frozen: bool = False,
        points: int = 0,
    ) -> "BlochJob":
        given_w = cell.w
        if not cell.small_torus.is_modulated and cell.parameters()["w"] is not None:
            cell = cell.replace(w=None)  # a w of no meaning must fold nothing
        traits = Traits(solvable_network(cell.small_torus, "bands"))
        if bands is not None and (cell.degree == 1 or bands > cell.size):
            raise InputError(f"bands is for a cell of oscillators, and at most its {cell.size} sites")
        return cls(
            traits=traits,
            cell=cell,
            tol=tol,
            given_w=given_w,
            bands=bands,
            may_reduce=may_reduce,
            is_frozen=is_frozen,
            points=points,
        )

    @property
    def wave_vectors(self) -> int:
        return self.points + _SURVEYED[2 if self.is_frozen else self.cell.dimension]

    @property
    def is_reduced(self) -> bool:
        """A reduced cell gives fewer bands, so this is settled by rule, and not by cost."""
        cell, traits = self.cell, self.traits
        if self.bands or not self.may_reduce:
            return bool(self.bands)
        if cell.size < limits.REDUCED_CELL_SITES or cell.jumps or cell.modes_per_band > 1 or not traits.is_stiff:
            return False
        if traits.is_static:
            return cell.size > limits.REDUCED_STATIC_CELL_SITES
        return traits.bounds.radians * cell.size > limits.REDUCED_CELL_RADIANS

    def in_words(self) -> str:
        return f"{f'the lowest {self.bands}' if self.bands else 'those'} of a cell of {self.cell.size} sites"

    def subject(self) -> str:
        return f"a small torus of it, with {self.traits.in_words()}"


def bloch_problem(job: BlochJob) -> BlochProblem:
    problem = answer(job)
    problem.given_w, problem.tol = job.given_w, job.tol
    return problem


def _why_not_all_bands(job: BlochJob) -> str:
    if job.is_frozen:
        return "the modulation is to be held still"
    return "only the lowest bands are wanted, or can be afforded" * job.is_reduced


def _diagonalising(job: BlochJob, size: float, each: float = 0.0) -> Cost:
    """At every wave vector."""
    work = job.wave_vectors * (each + 3e4 + dense_eigenpairs(size, is_complex=True))
    return Cost(5 * SETTING_UP + work, 100.0 * job.wave_vectors * job.cell.size**2)


def _steps_of_a_period(job: BlochJob) -> float:
    pieces = len(job.cell.jumps.starts) if job.cell.jumps else 1
    return pieces + job.traits.bounds.radians / 2 * bool(job.traits.network.timeline.highest_tone())


def _cells_reached(job: BlochJob) -> float:
    """By the motion, in one period."""
    traits, cell = job.traits, job.cell
    hops = bessel_reach(traits.bounds.bond_rate * traits.network.period, map_tolerance(job.tol))
    return (2 * math.ceil(hops / cell.size ** (1 / cell.dimension)) + 5) ** cell.dimension


class OnATorus(Method[BlochJob, BlochProblem]):
    name = "map of a torus"
    proves = "every band at any k, from one integration of the envelope"

    def refusal(self, job: BlochJob) -> str:
        if reason := _why_not_all_bands(job) or why_not_plain(job.traits):
            return reason
        is_likely = likely_envelope_work(job.traits.subdomain, 1, _ROUGH_ENVELOPE, 1) < math.inf
        return "" if is_likely else "the sites are not all far faster than their bonds and the modulation"

    def cost(self, job: BlochJob) -> Cost:
        traits, size, cells = job.traits, job.cell.size, _cells_reached(job)
        work = periods_of_one_state(traits, map_tolerance(job.tol), 2 * cells * size**2 / traits.size).work
        each = _diagonalising(job, size, 2.0 * cells * size**2)
        return Cost(work + each.work, each.memory)

    def run(self, job: BlochJob, turn: Turn) -> BlochProblem:
        accuracy = map_tolerance(job.tol)
        return MappedBloch(job.cell, accuracy, blocks_on_a_torus(job.cell, accuracy))


class OnAGrid(Method[BlochJob, BlochProblem]):
    name = "maps on a grid"
    proves = "every band at any k, from a grid of k that is stepped all at once"

    def refusal(self, job: BlochJob) -> str:
        return _why_not_all_bands(job) or IS_MASSLESS * job.traits.is_massless

    def cost(self, job: BlochJob) -> Cost:
        traits, rows, cells = job.traits, job.cell.degree * job.cell.size, _cells_reached(job)
        bonds = (
            job.cell.size * min(traits.bonds_per_site, job.cell.size) if traits.network.diagonal_lead else rows**2 / 2
        )
        tone = traits.network.timeline.highest_tone()
        steps = _steps_of_a_period(job) + 4 * tone
        stepping = steps * bulk.step_work(rows, rows + bonds, job.cell.size * bool(tone), is_complex=True)
        each = _diagonalising(job, rows, 2.0 * cells * rows**2)
        return Cost(cells * stepping / job.cell.degree + each.work, each.memory)

    def run(self, job: BlochJob, turn: Turn) -> BlochProblem:
        accuracy = map_tolerance(job.tol)
        return MappedBloch(job.cell, accuracy, blocks_on_a_grid(job.cell, accuracy))


class AtEachK(Method[BlochJob, BlochProblem]):
    name = "implicit steps at each k"
    proves = "every band, with its error"

    def refusal(self, job: BlochJob) -> str:
        return _why_not_all_bands(job) or "one map serves all k, since every motion has a mass" * (
            not job.traits.is_massless
        )

    def cost(self, job: BlochJob) -> Cost:
        stepping = 2e6 + 3 * _steps_of_a_period(job) * step_work(job.cell.size, is_real=False) * (
            not job.traits.is_static
        )
        return _diagonalising(job, 2 * job.cell.size, stepping)

    def run(self, job: BlochJob, turn: Turn) -> BlochProblem:
        return DenseBloch(job.cell, map_tolerance(job.tol))


class ReducedAtEachK(Method[BlochJob, BlochProblem]):
    name = "reduced cell at each k"
    proves = "the lowest bands, at the wave vectors that are sampled"

    def refusal(self, job: BlochJob) -> str:
        return "" if job.is_reduced else "all bands are needed, or cost little"

    def cost(self, job: BlochJob) -> Cost:
        coordinates = min(4 * (job.bands or 8) + 10, job.cell.size)
        each = 1e7 + 30 * step_work(coordinates, is_real=False) * (not job.traits.is_static) + job.cell.size**3
        return Cost((job.points + 20) * each, 1e4 * job.cell.size**2)

    def run(self, job: BlochJob, turn: Turn) -> BlochProblem:
        return ReducedBloch(job.cell, job.tol, job.bands)


class Frozen(Method[BlochJob, BlochProblem]):
    name = "frozen modulation"
    proves = "the bands at each phase of a slow modulation"

    def refusal(self, job: BlochJob) -> str:
        return "" if job.is_frozen else "it is for pumps"

    def cost(self, job: BlochJob) -> Cost:
        return _diagonalising(job, job.cell.degree * job.cell.size, 1e6 * job.traits.is_massless)

    def run(self, job: BlochJob, turn: Turn) -> BlochProblem:
        return FrozenBloch(job.cell, map_tolerance(job.tol))


BLOCH.add(OnATorus(), OnAGrid(), AtEachK(), ReducedAtEachK(), Frozen())
