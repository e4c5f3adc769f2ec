"""A rank's own rows of all a network's terms, and the few that it has borrowed from other ranks."""

import numpy as np

from ...backends import by_rows
from ...core.arrays import Array
from .equation import Rows, Term
from .shared import NeedsWhole, Share, SharedMatrix


class HeldRows:
    """``values`` has a column for each further quantity of the own sites. Making it is collective; reading is not."""

    def __init__(self, share: Share, terms: dict[Term, SharedMatrix], values: Array) -> None:
        self._share, self._terms, self._values = share, terms, values
        self._ghosts = np.unique(np.concatenate([each.ghosts for each in terms.values()]))
        self.borrow(self._ghosts)

    def borrow(self, sites: Array) -> None:
        """Collective. Until the next call, these sites can be read as well as the own ones and their ghosts."""
        comm, cuts = self._share.comm, self._share.cuts
        self._sites = np.union1d(self._ghosts, sites[~self._is_own(sites)])
        self._rows = {term: by_rows.rows_at(comm, cuts, each.own, self._sites) for term, each in self._terms.items()}
        # The values are also needed at the far end of each bond.
        touched = np.unique(np.concatenate([self._sites, *(each.indices for each in self._rows.values())]))
        self._touched = touched[~self._is_own(touched)]
        self._far_values = by_rows.rows_at(comm, cuts, self._values, self._touched)

    def rows(self, sites: Array) -> Rows:
        if np.array_equal(sites, self._share.sites):
            return Rows.of_blocks({term: each.own for term, each in self._terms.items()}, sites)
        own, far = self._places(sites, self._sites)
        order = np.argsort(np.argsort(~self._is_own(sites), kind="stable"))
        blocks = {term: by_rows.stacked([each.own[own], self._rows[term][far]]) for term, each in self._terms.items()}
        return Rows.of_blocks({term: block[order] for term, block in blocks.items()}, sites)

    def values(self, sites: Array, column: int) -> Array:
        (own, far), is_own, values = self._places(sites, self._touched), self._is_own(sites), np.empty(len(sites))
        values[is_own], values[~is_own] = self._values[own, column], self._far_values[far, column]
        return values

    def _is_own(self, sites: Array) -> Array:
        return (sites >= self._share.first) & (sites < self._share.last)

    def _places(self, sites: Array, borrowed: Array) -> tuple[Array, Array]:
        """Of those of the ``sites`` that are own ones, and of the rest among the ``borrowed``."""
        is_own = self._is_own(sites)
        if not np.isin(sites[~is_own], borrowed).all():
            if len(sites) == self._share.size:
                raise NeedsWhole
            raise LookupError("a rank has asked for rows that it has not borrowed")
        return sites[is_own] - self._share.first, np.searchsorted(borrowed, sites[~is_own])
