"""The low-level form in which operators read a model: a few rows at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse
from .storage import Square, is_dense

# A coefficient's *order* is its number of time derivatives.
STIFFNESS, DAMPING, MASS = 0, 1, 2

# (number of time derivatives, tone k). Tone −k is the complex conjugate of tone k, unless it is listed too.
Term = tuple[int, int]


class Bonds(NamedTuple):
    """Off-diagonal entries. ``row`` counts within the requested sites; ``column`` is global."""

    row: Array
    column: Array
    value: Array


@dataclass(frozen=True)
class Rows:
    """Every coefficient in the equations of some sites. A term with bonds also has an on-site part."""

    sites: Array
    onsite: dict[Term, Array]
    bonds: dict[Term, Bonds]
    #: The whole matrices, where they are dense.
    whole: dict[Term, Array] | None = None

    @classmethod
    def of_matrices(cls, matrices: dict[Term, Square], sites: Array) -> "Rows":
        if is_dense(matrices[STIFFNESS, 0]):
            return cls._of_dense(matrices, sites)
        is_whole = np.array_equal(sites, np.arange(matrices[STIFFNESS, 0].shape[0]))
        blocks = {
            term: matrix if is_whole and matrix.format == "csr" else sp.csr_array(matrix[sites])
            for term, matrix in matrices.items()
        }
        return cls.of_blocks(blocks, sites)

    @classmethod
    def of_blocks(cls, blocks: dict[Term, Sparse], sites: Array) -> "Rows":
        """From CSR arrays that have one row for each of the ``sites``."""
        onsite, bonds = {}, {}
        for term, part in blocks.items():
            row, column = np.repeat(np.arange(len(sites), dtype=part.indices.dtype), np.diff(part.indptr)), part.indices
            own = column == sites[row]
            onsite[term] = np.zeros(len(sites), part.dtype)
            onsite[term][row[own]] = part.data[own]
            if not own.all():
                bonds[term] = Bonds(row[~own], column[~own], part.data[~own])
        return cls(sites, onsite, bonds)

    @classmethod
    def _of_dense(cls, matrices: dict[Term, Array], sites: Array) -> "Rows":
        onsite, bonds, own = {}, {}, (np.arange(len(sites)), sites)
        for term, matrix in matrices.items():
            part = matrix.take(sites, axis=0)
            onsite[term], part[own] = part[own], 0
            row, column = part.nonzero()
            if len(row):
                bonds[term] = Bonds(row.astype(np.int32), column.astype(np.int32), part[row, column])
        return cls(sites, onsite, bonds, matrices)

    def dense(self, term: Term) -> Array:
        """One term of a whole equation, as a dense matrix that is not to be changed."""
        if self.whole:
            return self.whole[term]
        matrix = np.diag(self.onsite[term])
        if term in self.bonds:
            row, column, value = self.bonds[term]
            matrix = matrix.astype(np.result_type(matrix, value), copy=False)
            np.add.at(matrix, (row, column), value)
        return matrix

    def matrix(self, term: Term, size: int) -> Sparse:
        """These rows of one term, as a sparse array with ``size`` columns."""
        shape = (len(self.sites), size)
        if term not in self.onsite:
            return sp.csr_array(shape)
        matrix = sp.csr_array((self.onsite[term], (np.arange(shape[0]), self.sites)), shape=shape)
        if term in self.bonds:
            row, column, value = self.bonds[term]
            matrix = matrix + sp.csr_array((value, (row, column)), shape=shape)
        matrix.eliminate_zeros()
        return matrix


class Equation(ABC):
    """d/dt(M(t) q') + C(t) q' + K(t) q = force, with period 2π/w. With ``degree`` 1 there is no M."""

    size: int
    w: float
    degree: int = 2
    #: Whether the matrix of the highest derivative is diagonal at all times.
    diagonal_lead: bool = True
    #: Whether the matrix of the highest derivative is singular.
    is_massless: bool = False
    #: Ranks share the unknowns in groups of this many.
    kept_together: int = 1

    @property
    def period(self) -> float:
        return 2 * np.pi / self.w

    @abstractmethod
    def rows(self, sites: Array) -> Rows:
        """The equations of ``sites``, built without those of any other site."""

    def borrow(self, sites: Array) -> None:  # noqa: B027
        """Collective. Where ranks hold different rows, ``rows`` can then give these, besides own sites and ghosts."""

    def weights(self, rows: Rows) -> Array:
        """The weight of each site's squared motion in a norm: its mass, or the leading coefficient for degree 1."""
        return abs(rows.onsite[self.degree, 0])

    def all_rows(self) -> Rows:
        return self.rows(np.arange(self.size))

    def matrix_at(self, order: int, time: float) -> Sparse:
        """K, C or M at one instant."""
        rows = self.all_rows()
        total = rows.matrix((order, 0), self.size)
        for term_order, tone in rows.onsite:
            if term_order == order and tone:
                phase = np.exp(-1j * tone * self.w * time)
                total = total + 2 * (rows.matrix((order, tone), self.size) * phase).real
        return total


def at_phases(tones: dict[int, Array], phases: Array) -> Array:
    """A real coefficient at each phase wt, from its dense ``tones``. The shape is (phase, n, n)."""
    waves = np.exp(-1j * (phases[:, None] * list(tones))) * [2 if tone else 1 for tone in tones]
    matrices = np.array(list(tones.values()))
    return (waves @ matrices.reshape(len(tones), -1)).real.reshape(len(phases), *matrices.shape[1:])


class Patch(Equation):
    """An equation restricted to some ``sites``, in rising order, with all the other sites held still."""

    def __init__(self, whole: Equation, sites: Array) -> None:
        self._whole, self.sites = whole, sites
        self.size, self.w, self.degree, self.diagonal_lead = len(sites), whole.w, whole.degree, whole.diagonal_lead

    def rows(self, sites: Array) -> Rows:
        rows, bonds = self._whole.rows(self.sites[sites]), {}
        for term, (row, column, value) in rows.bonds.items():
            place = np.minimum(np.searchsorted(self.sites, column), self.size - 1)
            inside = self.sites[place] == column
            bonds[term] = Bonds(row[inside], place[inside], value[inside])
        return Rows(sites, rows.onsite, bonds)
