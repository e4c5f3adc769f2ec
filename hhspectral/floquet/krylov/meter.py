"""The work of a search, counted as it goes. How many solves a crowded spectrum needs cannot be told beforehand."""

import math
from dataclasses import dataclass, field

from ...core.attempts import GaveUp

# The interpreter's work for one step of a Krylov run.
_STEP_WORK = 3e5
# The work to keep one entry of a vector orthogonal to one other vector, with the restarts' share.
_ENTRY_WORK = 5.0
# A vector in a block costs this share of one by itself.
_BLOCK_SHARE = 0.4


@dataclass
class Meter:
    """Gives up once the work passes ``most``. All ranks must count alike, and work is that of one rank."""

    most: float = math.inf
    #: The work of one factorisation, of one solve, and of following one state through a period.
    factorising: float = 0.0
    solving: float = 0.0
    integrating: float = 0.0
    ranks: int = 1
    #: The family of methods that are of no use either, once the work is spent.
    rules_out: str = ""
    spent: float = field(default=0.0, init=False)
    _parts: int = field(default=1, init=False)

    def spend(self, work: float) -> None:
        self.spent += work
        if self.spent > self.most:
            raise GaveUp("it has cost about as much as all modes would", rules_out=self.rules_out)

    def factorised(self, parts: int = 1) -> None:
        """Each solve from now on is with so many ``parts``, which have factors of their own."""
        self._parts = parts
        self.spend(parts * self.factorising)

    def step(self, dimension: int, others: int) -> None:
        """One solve, whose result is made orthogonal to so many ``others``."""
        self.spend(_STEP_WORK + self._per_vector(dimension, others))

    def block(self, vectors: int, dimension: int, others: int) -> None:
        self.spend(_STEP_WORK + _BLOCK_SHARE * vectors * self._per_vector(dimension, others))

    def _per_vector(self, dimension: int, others: int) -> float:
        return self._parts * self.solving + _ENTRY_WORK * others * (dimension / self.ranks + others)
