"""What all solves with one equation share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from ...backends.base import Backend
from ...core.arrays import Array
from ...planning import limits
from ...planning.traits import Traits
from ..base.operator import HarmonicOperator
from ..direct.chain import Chain
from ..preconditioners.coarse import CoarsePattern
from ..preconditioners.mean_operator import MeanFactors

METHODS = ("auto", "iterative", "direct")
#: "sites" takes the bonds as small, and "mean" the modulation. "period" steps in time. The others are factorisations.
Kind = Literal["sites", "mean", "period", "band", "multiport", "sparse"]


class Estimated(NamedTuple):
    """Harmonics, with their relative error, and the part of that which comes from rounding."""

    x: Array
    error: float
    iterations: int
    rounding: float


#: Takes the operator, a load at harmonic 0, the tolerance and perhaps a guess. May give up.
InTime = Callable[[HarmonicOperator, Array, float, Array | None], Estimated]


@dataclass(frozen=True)
class Solving:
    """How the harmonic equations are to be solved."""

    kind: Kind
    #: After this many iterations a solve gives up, so that another method can be tried.
    patience: int = limits.LAST_ITERATIONS
    #: Whether the only method left is a direct solve. If that would not fit in memory, the iteration goes on longer.
    rests_on_memory: bool = False
    #: Why a direct solve is used, as a clause for the message that it does not fit in memory.
    why_direct: str = ""
    #: The solver of the kind "period". Its harmonics are those of the whole motion, cut off at the window.
    in_time: InTime | None = None

    @property
    def is_last_iteration(self) -> bool:
        """Whether no method follows, so that a stall can only cost the frequency at which it happens."""
        return self.kind in ("sites", "mean") and self.patience == limits.LAST_ITERATIONS


class HarmonicSystem:
    """The data that solves of one equation share, at any frequency and on any window."""

    def __init__(self, traits: Traits, backend: Backend, solving: Solving) -> None:
        self.subdomain, self.backend, self.comm = traits.subdomain, backend, backend.comm
        self.bounds, self.has_many_tones, self.solving = traits.bounds, traits.has_many_tones, solving
        self.preconditioner = solving.kind if solving.kind in ("sites", "mean", "period") else None
        self.method = "iterative" if self.preconditioner else "direct"
        if solving.kind != "band":  # now, while all ranks are here, and before anything is allocated
            self.memory = self.comm.memory_per_rank()

    @cached_property
    def memory(self) -> float:
        return self.comm.memory_per_rank()

    @property
    def pattern(self) -> CoarsePattern:
        return self.subdomain.derived(CoarsePattern)

    @property
    def chain(self) -> Chain | None:
        return self.subdomain.derived(Chain.of)

    @cached_property
    def mean_factors(self) -> MeanFactors:
        return MeanFactors(self.subdomain, self.backend)


def why_not_sites(traits: Traits, *, insisted: bool) -> str:
    """Why the preconditioner "sites" does not suit, or "". Its cost is ignored if an iteration is ``insisted`` on."""
    if traits.is_massless:
        return "some motions have no mass"
    if traits.has_many_tones:
        return "with so many tones, each site's own block is nearly full"
    if (strength := traits.bounds.bond_rate / traits.network.w) >= limits.EITHER_PRECONDITIONER:
        return f"the bonds, at {strength:.2g} w, are not weak"
    pairs = traits.comm.sum(int(traits.subdomain.derived(CoarsePattern).pair_start[-1])) / traits.size
    return (
        ""
        if insisted or pairs <= limits.DENSEST_COARSE
        else "each site has too many bonds for a sparse coarse operator"
    )


def why_not_mean(traits: Traits, *, insisted: bool) -> str:
    strength = traits.bounds.bond_rate / traits.network.w
    if strength > 1 / limits.EITHER_PRECONDITIONER or why_not_sites(traits, insisted=insisted):
        return ""
    return f"the bonds, at {strength:.2g} w, are weak, so one factorisation for each harmonic would be wasted"


def likelier_preconditioner(traits: Traits, *, insisted: bool) -> Kind:
    bounds = traits.bounds
    are_bonds_stronger = bounds.bond_rate > max(bounds.w, bounds.modulation_rate)
    return "mean" if are_bonds_stronger or why_not_sites(traits, insisted=insisted) else "sites"
