"""What all solves with one equation share, and the choice of their method."""

from functools import cached_property

from ...backends.base import Backend
from ...models.views.bounds import Bounds
from ...models.views.subdomain import Subdomain
from ..direct.chain import Chain
from ..preconditioners.coarse import CoarsePattern
from ..preconditioners.mean_operator import MeanFactors

METHODS = ("auto", "iterative", "direct")

# Beyond this many pairs of bonds per site, the coarse operator is no sparser than the whole one.
_DENSEST_COARSE = 2500

#: Up to this many sites a direct solve costs little, so falling back to it needs no warning.
FEW_SITES = 32
#: With more tones than this, the operator of a few sites is too full to factorise or to bound cheaply.
MANY_TONES = 48

# Bonds within this factor of w may suit either preconditioner.
_EITHER = 4


class HarmonicSystem:
    """For any frequency and window."""

    def __init__(self, subdomain: Subdomain, backend: Backend, method: str = "auto") -> None:
        self.subdomain, self.backend, self.comm = subdomain, backend, backend.comm
        self.bounds = Bounds.of(subdomain)
        #: Becomes "direct" for good after a fallback.
        self.method = method
        #: For a direct solve that does not fit. It offers the iteration only while that is untried, and allowed.
        self.why_direct = '; method="iterative" needs less'
        #: Whether to raise ``Stalled`` early, in place of a direct solve.
        self.has_alternative = False
        self.memory = self.comm.memory_per_rank()
        self.has_many_tones = subdomain.equation.size <= FEW_SITES and subdomain.bandwidth > MANY_TONES
        if (
            method == "auto"
            and self.preconditioner == "mean"
            and not self.has_many_tones
            and (self.chain or not self.bounds.bandwidth)
        ):
            self.method = "direct"

    @cached_property
    def pattern(self) -> CoarsePattern:
        return CoarsePattern(self.subdomain)

    @cached_property
    def pairs_per_site(self) -> float:
        return self.comm.sum(int(self.pattern.pair_start[-1])) / self.subdomain.equation.size

    @cached_property
    def chain(self) -> Chain | None:
        return Chain.of(self.subdomain)

    @cached_property
    def mean_factors(self) -> MeanFactors:
        return MeanFactors(self.subdomain, self.backend)

    @cached_property
    def preconditioners(self) -> list[str]:
        """Those still worth trying, the likelier first."""
        bounds = self.bounds
        strength, kinds = bounds.bond_rate / bounds.w, []
        if self.subdomain.equation.is_massless or self.has_many_tones:
            return ["mean"]
        if strength < _EITHER and (self.method == "iterative" or self.pairs_per_site <= _DENSEST_COARSE):
            kinds.append("sites")
        if strength > 1 / _EITHER or not kinds:
            kinds.append("mean")
        return kinds[::-1] if strength > 1 and bounds.bond_rate > bounds.modulation_rate else kinds

    @property
    def preconditioner(self) -> str | None:
        """ "sites", which takes the bonds as small; "mean", which takes the modulation as small; or none."""
        return None if self.method == "direct" else self.preconditioners[0]

    @property
    def method_used(self) -> str:
        return "direct" if self.method == "direct" else "iterative"


def is_a_mesh(subdomain: Subdomain) -> bool:
    """Or like one: a response holds few of its frequencies, so neither windows nor time steps should follow them."""
    equation = subdomain.equation
    return bool(subdomain.bandwidth) and (
        equation.is_massless or (equation.size > FEW_SITES and Bounds.of(subdomain).is_stiff)
    )
