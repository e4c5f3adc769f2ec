"""How fast the fastest mode grows. Whatever needs a verdict asks this table."""

from . import condensed, dense, proofs, search, static
from .job import GROWTH, GrowthJob

__all__ = ["GROWTH", "GrowthJob"]

GROWTH.add(
    proofs.Hermitian(),
    proofs.Passive(),
    condensed.ByCondensing(),
    proofs.Screen(),
    proofs.Adiabatic(),
    proofs.Invariant(),
    static.ByFastestLevel(),
    static.ByAllLevels(),
    dense.ByDenseMap(),
    dense.ByImplicitSteps(),
    dense.ByLentMass(),
    dense.ByFirstOrderMap(),
    dense.ByReducedModel(),
    proofs.Energy(),
    search.Search(),
    dense.ByTones(),
)
