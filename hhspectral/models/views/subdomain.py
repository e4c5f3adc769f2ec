"""One rank's share of an equation: its *own* sites, and the *ghosts*, other ranks' sites that those touch."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...backends.communicator import ALONE, Communicator
from ...core.arrays import Array
from ..base.equation import Equation, Rows

Value = TypeVar("Value")


class Coefficients(NamedTuple):
    """Coefficients as the kernels read them. Sites are numbered locally: own ones first, then ghosts."""

    order: Array  # per term: its number of time derivatives
    tone: Array  # per term: its tone, of either sign
    onsite: Array  # (own site, term)
    start: Array  # per own or ghost site: where its bonds begin, sorted by column
    column: Array
    term: Array
    value: Array


class Subdomain:
    def __init__(self, equation: Equation, comm: Communicator = ALONE) -> None:
        self.equation, self.comm = equation, comm
        self.cuts = equation.kept_together * comm.cuts(equation.size // equation.kept_together)
        self.first, self.last = int(self.cuts[comm.rank]), int(self.cuts[comm.rank + 1])
        self.count = self.last - self.first
        self.sites = np.arange(self.first, self.last)
        self.rows = equation.rows(self.sites)
        self.ghosts = self.sites[:0]
        if self.count < equation.size:
            outside = [b.column[(b.column < self.first) | (b.column >= self.last)] for b in self.rows.bonds.values()]
            self.ghosts = np.unique(np.concatenate([self.ghosts, *outside]))
        self.halo = comm.halo(self.cuts, self.ghosts)
        self.bandwidth = max(tone for _, tone in self.rows.onsite)
        self._derived: dict[Any, Any] = {}

    def derived(self, make: Callable[["Subdomain"], Value]) -> Value:
        """``make(self)``, which is computed only once."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]

    def local(self, sites: Array) -> Array:
        """Local numbers of own or ghost sites."""
        if not self.ghosts.size:
            return sites - self.first
        own = (sites >= self.first) & (sites < self.last)
        return np.where(own, sites - self.first, self.count + np.searchsorted(self.ghosts, sites))

    def with_ghosts(self, values: Array) -> Array:
        ghosts = self.halo(values)
        return np.concatenate([values, ghosts]) if len(ghosts) else values

    @cached_property
    def known_sites(self) -> Array:
        """Global numbers of the own and ghost sites."""
        return np.concatenate([self.sites, self.ghosts])

    @cached_property
    def scale(self) -> Array:
        """Per site, the square root of the mass: amplitudes times this are comparable between sites."""
        return np.sqrt(self.equation.weights(self.rows))

    @cached_property
    def table(self) -> Coefficients:
        terms = sorted({(order, sign * tone) for order, tone in self.rows.onsite for sign in (1, -1)})
        onsite = np.empty((self.count, len(terms)), complex)
        for index, (order, tone) in enumerate(terms):
            listed = self.rows.onsite.get((order, tone))
            onsite[:, index] = self.rows.onsite[order, -tone].conj() if listed is None else listed
        parts = [(self.sites[:0],) * 4, *self._bonds(self.rows, terms, 0)]
        if self.ghosts.size:
            parts += self._bonds(self.equation.rows(self.ghosts), terms, self.count)
        row, column, term, value = (np.concatenate(part) for part in zip(*parts, strict=True))
        known = len(self.known_sites)
        by_row = np.argsort(row * known + column, kind="stable")
        order_of, tone_of = np.array(terms).T.copy()
        start = np.concatenate([[0], np.cumsum(np.bincount(row, minlength=known))])
        column, term = column[by_row].astype(np.int32), term[by_row].astype(np.int32)
        return Coefficients(order_of, tone_of, onsite, start, column, term, value[by_row].astype(complex))

    def _bonds(self, rows: Rows, terms: list[tuple[int, int]], first_row: int) -> list[tuple[Array, ...]]:
        parts = []
        for (order, tone), (row, column, value) in rows.bonds.items():
            if rows is not self.rows:  # of a ghost's bonds, only those to this rank's own sites matter
                back = (column >= self.first) & (column < self.last)
                row, column, value = row[back], column[back], value[back]
            for signed in [tone] if (order, -tone) in rows.onsite else [-tone, tone]:
                term = np.full(len(row), terms.index((order, signed)))
                parts.append((row + first_row, self.local(column), term, value if signed == tone else value.conj()))
        return parts  # type: ignore[return-value]
