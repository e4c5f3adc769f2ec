"""A rank's equations in the coordinate √Z q, in which q and its momentum are equally large."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..base.equation import Bonds, Term
from .subdomain import Subdomain

# Coefficients count as equal if their differences together change one period's motion by under this share of ``tol``.
_ALIKE = 0.02


class CanonicalRows(NamedTuple):
    """Scaled rows, whose bonds have local columns. ``quanta`` holds the largest negligible difference in each term."""

    onsite: dict[Term, Array]
    bonds: dict[Term, Bonds]
    quanta: dict[Term, float]

    @classmethod
    def of(cls, subdomain: Subdomain, root: Array, rate: float, tol: float) -> "CanonicalRows":
        """``root`` is √Z of this rank's own sites, and ``rate`` is the rate of the fastest motion."""
        known, rows = subdomain.with_ghosts(root), subdomain.rows
        bonds = {}
        for term, (row, column, value) in rows.bonds.items():
            column = subdomain.local(column)
            bonds[term] = Bonds(row, column, value / (known[row] * known[column]))
        quantum = _ALIKE * tol / (subdomain.equation.period * len(rows.onsite))
        quanta = {term: quantum / rate ** term[0] for term in rows.onsite}
        return cls({term: values / root**2 for term, values in rows.onsite.items()}, bonds, quanta)

    def rounded(self, term: Term, values: Array) -> Array:
        """The ``values`` in whole quanta of that term, so that nearly equal ones almost always become equal."""
        return np.round(np.asarray(values, complex) / self.quanta[term]) + 0j
