"""A rank's equations in the coordinate √Z q, in which q and its momentum are equally large."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..base.equation import Bonds, Term
from .subdomain import Subdomain

# Coefficients are alike if all their differences together change a period by less than this share of ``tol``.
_ALIKE = 0.02


class CanonicalRows(NamedTuple):
    """Bonds have local columns. The ``quanta`` say how small a difference in each term is beneath notice."""

    onsite: dict[Term, Array]
    bonds: dict[Term, Bonds]
    quanta: dict[Term, float]

    @classmethod
    def of(cls, subdomain: Subdomain, root: Array, rate: float, tol: float) -> "CanonicalRows":
        """``root`` is √Z of the own sites, and ``rate`` that of the fastest motion."""
        known, rows = subdomain.with_ghosts(root), subdomain.rows
        bonds = {}
        for term, (row, column, value) in rows.bonds.items():
            column = subdomain.local(column)
            bonds[term] = Bonds(row, column, value / (known[row] * known[column]))
        quantum = _ALIKE * tol / (subdomain.equation.period * len(rows.onsite))
        quanta = {term: quantum / rate ** term[0] for term in rows.onsite}
        return cls({term: values / root**2 for term, values in rows.onsite.items()}, bonds, quanta)

    def rounded(self, term: Term, values: Array) -> Array:
        """Equal for ``values`` of that term which differ by rounding alone, but for rare exceptions."""
        return np.round(np.asarray(values, complex) / self.quanta[term]) + 0j
