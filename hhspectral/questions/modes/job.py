"""The question of modes."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from ...backends.base import Backend
from ...backends.scipy_backend import ScipyBackend
from ...core.attempts import GaveUp
from ...errors import ConvergenceError
from ...floquet.base.selection import Selection
from ...floquet.dense.low_modes import Covered
from ...models.base.equation import STIFFNESS
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...planning import limits
from ...planning.method import Table, final_error
from ...planning.traits import Traits
from ...stepping.maps.period_map import map_fits
from ..shared.dense import IS_MASSLESS, SpectralJob, has_few_sites_and_many_tones, why_not_explicit
from ..shared.pieces import why_no_modes_through_steps

MODES = Table("modes")
EVERYTHING = Selection(None, 0, None)


class FoundModes(NamedTuple):
    covered: Covered
    #: How they were found, as a result's attributes.
    details: dict[str, Any]
    #: A warning that is due whatever their errors, as for modes that may be missing.
    doubt: str = ""
    #: Why the method that the user insisted on was left, if it was.
    fallback: str = ""


@dataclass(kw_only=True, eq=False)
class ModesJob(SpectralJob[FoundModes]):
    """Its ``traits`` are those of the evenly balanced network."""

    table: ClassVar[Table] = MODES
    backend: Backend
    wanted: Selection = EVERYTHING
    #: The unfolded frequency that was asked for. A reduced model reaches a little above it.
    highest: float = 0.0
    #: Whether the caller is an analysis that needs every mode of the network as it is, and judges their errors itself.
    is_raw: bool = False
    #: What a search that gave up has found out, for the attributes of the result.
    search_details: dict[str, Any] = field(default_factory=dict, init=False)
    #: The least and the largest growth rate that a search of an interval must cover, once they are known.
    heights: tuple[float, float] | None = field(default=None, init=False)

    @property
    def is_part(self) -> bool:
        return self.wanted.target is not None or self.wanted.interval is not None

    @property
    def budget(self) -> float:
        traits = self.traits
        if not (why_no_modes_through_steps if traits.degree == 1 else why_not_explicit)(traits):
            return limits.PATIENT_BUDGET if self.asked == "implicit" else math.inf
        has_rougher_way = not self.is_raw and (traits.has_steps or self.is_part)
        return limits.EARNEST_BUDGET if has_rougher_way else limits.PATIENT_BUDGET

    @property
    def prompt_work(self) -> float:
        """A plain mesh has a search, which also sees the high modes that w folds near, so it is reduced only late."""
        return (
            limits.PROMPT_MESH_WORK if self.is_part_of_a_mesh and not self.traits.is_plain else limits.PROMPT_WHOLE_WORK
        )

    @cached_property
    def is_part_of_a_mesh(self) -> bool:
        """Whether a few modes of a stiff mesh are wanted, which is too large to find them all at once."""
        traits, network = self.traits, self.traits.network
        if not (self.is_part and traits.size > limits.REDUCED_MESH_SITES and traits.degree == 2):
            return False
        if not traits.is_massless:
            return traits.is_stiff
        # A massless joint makes any lattice look like a mesh. But there, each mass has a spring to the ground.
        masses, springs = network.mass.diagonal(), network.stiffness
        own, heavy = springs.diagonal(), masses > 0
        grounding, squares = (each[heavy] / masses[heavy] for each in (2 * own - abs(springs).sum(axis=1), own))
        return bool(not heavy.any() or grounding.min() <= limits.MESH_SPAN * squares.max())

    @cached_property
    def why_not_search(self) -> str:
        """Why shift-invert does not suit, on any operator."""
        traits, size = self.traits, self.traits.size
        if not self.is_part:
            return "all modes are wanted"
        if reason := IS_MASSLESS if traits.is_massless else why_no_modes_through_steps(traits):
            return reason
        if traits.has_steps and self.wanted.interval and traits.network.uniform_loss is None:
            return "across steps, an interval needs a uniform loss"
        if self.asked == "shift-invert":
            return ""
        if traits.degree == 1:
            dense_up_to = limits.DENSE_COUPLED_MODES
        elif self.wanted.target is None:
            dense_up_to = limits.DENSE_MAP_SITES
        elif traits.rwa:
            dense_up_to = limits.SPARSE_MAP_SITES
        elif has_few_sites_and_many_tones(traits):
            return "there are too many tones"
        else:  # the modes of a stiff mesh have too many harmonics
            dense_up_to = limits.REDUCED_MESH_SITES * (
                size > limits.FEW_SITES and not traits.is_static and traits.is_stiff
            )
        return f"for this question, all modes cost less up to {dense_up_to} sites" if size <= dense_up_to else ""

    @property
    def has_too_many_harmonics(self) -> bool:
        """Whether a mesh had better be reduced than searched."""
        traits = self.traits
        most = min(limits.MOST_MESH_HARMONICS, limits.MOST_MESH_UNKNOWNS / traits.size)
        return not traits.is_static and traits.is_stiff and traits.bounds.fastest > most * traits.network.w

    @property
    def has_far_sites(self) -> bool:
        """Whether the rounding of a few huge entries would blur all the modes of a dense eigenproblem."""
        network = self.traits.network
        return isinstance(network, CoupledModes) and network.spread > limits.FAR_SITES * network.bulk_spread

    @cached_property
    def carrier(self) -> float:
        """Without modulation, it is that of the site nearest to the wanted modes, which so keep all their digits."""
        if not isinstance(network := self.traits.network, CoupledModes):
            return 0.0
        if not (self.traits.is_static and self.is_part):
            return network.carrier
        own, wanted = network.held_terms[STIFFNESS, 0].diagonal().real, self.wanted
        middle = sum(wanted.interval or ()) / 2 if wanted.target is None else wanted.target.real
        return min(network.comm.gather(float(own[abs(own - middle).argmin()])), key=lambda each: abs(each - middle))

    @cached_property
    def searched(self) -> Traits:
        """Without the ``carrier``, so that a search sees only the rates that matter."""
        if not isinstance(network := self.traits.network, CoupledModes):
            return self.traits
        return self.traits.of(network.shifted(self.carrier))

    def in_words(self) -> str:
        if self.wanted.target is not None:
            return f"the {self.wanted.count} nearest to {self.wanted.target.real:.6g}, modulo w"
        return (
            "those between {:.6g} and {:.6g}".format(*self.wanted.interval) if self.wanted.interval else "all of them"
        )

    def without_answer(self, failures: dict[str, GaveUp]) -> FoundModes:
        if self.traits.rwa:
            raise final_error(failures, "Use rwa=False" + ', or method="map"' * map_fits(self.traits.size))
        if failures and not self.why_not_search:
            raise final_error(failures)
        cure = "Use" if self.is_raw or self.is_part else "Ask with near= and count= for a few of the lowest, or use"
        reasons = "".join(f" ({failure})" for failure in [*failures.values()][-1:])
        raise ConvergenceError(
            f"too many of the network's modes matter to follow them{reasons}. {cure} a smaller network"
        )


def every_mode(network: Network, accuracy: float, *, rwa: bool = False, purpose: str = "") -> ModesJob:
    """For an analysis that is built on them. Each rank that asks finds them by itself."""
    traits = Traits(network, rwa=rwa, evenly=True)
    return ModesJob(traits=traits, backend=ScipyBackend(), asked="map", accuracy=accuracy, is_raw=True, purpose=purpose)
