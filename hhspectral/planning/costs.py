"""Estimates of work and memory that several methods share.

Work is counted in *operations*, and never timed, so that all ranks make the same plan and a run repeats. One operation
is a multiplication and an addition in a sparse product. Other kinds of step are weighed against that, by factors
that ``benchmarks/estimates.py`` checks.
"""

import math
from dataclasses import dataclass

from .traits import Traits

#: About what one core does in a second. It serves only to put work into words.
OPERATIONS_PER_SECOND = 1.5e9
#: For the interpreter's share of setting up any solver.
SETTING_UP = 3e6


@dataclass(frozen=True)
class Cost:
    """For each rank. ``memory`` is in bytes."""

    work: float
    memory: float = 0.0
    remark: str = ""
    #: The work of a following question that this method answers on the way, and that the others would leave.
    spares: float = 0.0

    @property
    def net_work(self) -> float:
        return max(self.work - self.spares, 0.0)


def work_in_words(work: float) -> str:
    seconds = work / OPERATIONS_PER_SECOND
    for name, unit in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= (unit if name == "s" else 2 * unit):
            return f"{float(f'{seconds / unit:.2g}'):,g} {name}"
    return f"{float(f'{max(seconds * 1e3, 0.1):.2g}'):g} ms"


def memory_in_words(memory: float) -> str:
    return (
        f"{float(f'{memory / 1e9:.2g}'):,g} GB" if memory >= 1e9 else f"{float(f'{max(memory / 1e6, 1):.2g}'):.0f} MB"
    )


def dense_eigenpairs(size: float, *, is_complex: bool = False) -> float:
    """The work for all of them, with their condition numbers."""
    return (0.5 * size**3 + 300 * size**2) * (2.5 if is_complex else 1)


@dataclass(frozen=True)
class Factors:
    """A sparse, complex LU."""

    work: float
    entries: float

    @classmethod
    def of(cls, traits: Traits, block: float = 1.0, hops: float = 1.0) -> "Factors":
        """With ``block`` unknowns on each site, which are coupled to those within so many ``hops``."""
        size, dimension = traits.size * block, traits.graph.dimension
        front = min(traits.graph.separator * block * hops, size)
        # Nested dissection fills as size · log(size) in a plane, and as the square of the largest front in a solid.
        entries = min(
            size**2,
            size * (2 + 3 * block * hops)
            + (dimension > 1.3) * front**2 * (4.5 * math.log2(traits.size + 1) if dimension < 2.4 else 25),
        )
        return cls(
            min(size**3 / 6, 40 * entries + (dimension > 1.3) * 14 * front**3 + size * (block * hops) ** 2), entries
        )

    @property
    def solve(self) -> float:
        return 2.0 * self.entries + 2e4

    @property
    def bytes(self) -> float:
        return 24.0 * self.entries
