"""Charging a solver's work to a budget, from layers that know nothing of plans."""

from collections.abc import Callable
from dataclasses import dataclass

from .arrays import Array

#: Called with the amount and a description of some work, before that is done. It may raise ``GaveUp``.
Spend = Callable[[float, str], None]
Solve = Callable[[Array], Array]

# In a block of vectors, each after the first costs this share of a solve.
_SHARE_IN_A_BLOCK = 0.4
# In products of tall matrices, this many multiplications count as one unit of work.
_TALL_SPEED = 6


@dataclass(frozen=True)
class Meter:
    """The default charges nothing."""

    spend: Spend = lambda work, task: None
    #: The work of factorising a real matrix with the network's pattern, and of one solve with those factors.
    factorising: float = 0.0
    solving: float = 0.0

    def factorise(self, matrix: str) -> None:
        self.spend(self.factorising, f"factorising {matrix}")

    def multiply(self, rows: int, inner: int, columns: int) -> None:
        self.spend(rows * inner * (2 + columns / _TALL_SPEED), "building a reduced model")

    def charging(self, solve: Solve) -> Solve:
        def charged(loads: Array) -> Array:
            columns = loads.size // len(loads) * (2 if loads.dtype.kind == "c" else 1)
            self.spend(self.solving * (1 + _SHARE_IN_A_BLOCK * (columns - 1)), "one more solve with the stiffness")
            return solve(loads)

        return charged
