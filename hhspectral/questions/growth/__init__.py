"""How fast the fastest mode grows. Whatever needs a verdict asks this table."""

from . import dense, proofs, search
from .job import GROWTH, GrowthJob

__all__ = ["GROWTH", "GrowthJob"]

GROWTH.add(
    proofs.Hermitian(),
    proofs.Passive(),
    proofs.Screen(),
    proofs.Adiabatic(),
    proofs.Invariant(),
    dense.ByDenseMap(),
    dense.ByLentMass(),
    dense.ByImplicitSteps(),
    dense.ByFirstOrderMap(),
    dense.ByReducedModel(),
    proofs.Energy(),
    search.Search(),
    dense.ByTones(),
)
