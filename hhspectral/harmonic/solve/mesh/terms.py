"""A network's coefficients as multiples of a few real matrices.

Finite-element models repeat themselves: the damping may be a multiple of the mass, and many tones may share a matrix.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....backends import by_rows
from ....backends.communicator import Communicator
from ....core.arrays import Array
from ....models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ....models.base.matrices import is_symmetric
from ....models.base.shared import SharedMatrix, comm_of, held
from ....models.base.storage import Square, as_sparse, with_entries
from ....models.kinds.network import Network
from ...base.window import Window

# One matrix is a multiple of another if every entry agrees to this share, which is a few roundings.
_PROPORTIONAL = 1e-15


class RealTerms:
    """Each of the ``matrices`` is symmetric or antisymmetric, as its entry in ``signs`` says."""

    def __init__(self, network: Network) -> None:
        self.network, self.matrices, self._masses = network, list[Square](), network.held_masses
        #: Whole, or this rank's rows.
        self.given = {term: as_sparse(matrix) for term, matrix in network.held_terms.items()}
        self.signs, self.bandwidth = list[int](), max(tone for _, tone in self.given)
        shares = {term: [*self._shares(matrix)] for term, matrix in self.given.items()}
        #: By order and tone, of either sign: the multiple of each matrix that the coefficient holds.
        self.factors: dict[Term, Array] = {}
        for (order, tone), parts in shares.items():
            factors = np.zeros(len(self.matrices), complex)
            for place, factor in parts:
                factors[place] += factor
            self.factors |= {(order, -tone): factors.conj(), (order, tone): factors}
        damping, stiffness = self.given[DAMPING, 0], self.given[STIFFNESS, 0]
        # Gain could make the sum indefinite, and modal damping would fill its factors.
        self._damping_is_usable = by_rows.smallest(network.comm, damping.diagonal()) >= 0 and damping.nnz <= 3 * (
            stiffness.nnz + network.size
        )

    def mean(self, order: int) -> Array:
        """The multiples that make the symmetric part of the unmodulated K, C or M."""
        return self.factors[order, 0].real * (np.array(self.signs) > 0)

    def inertia(self, rate: float) -> Array:
        """The multiples that make rate² M + rate C, and so resist every motion that the springs leave free."""
        return rate**2 * self.mean(MASS) + self._damping_is_usable * rate * self.mean(DAMPING)

    def mixing(self, frequency: float, window: Window) -> Array:
        """T, with shape (matrix, source harmonic, target harmonic), such that A X = Σ_j matrices[j] · X · T[j]."""
        rates, count = -1j * (frequency + window.harmonics * self.network.w), len(window)
        mixing = np.zeros((len(self.matrices), count, count), complex)
        for (order, tone), factors in self.factors.items():
            source = np.arange(max(-tone, 0), min(count, count - tone))
            weights = (rates[source] if order != STIFFNESS else 1) * (rates[source + tone] if order == MASS else 1)
            mixing[:, source, source + tone] += factors[:, None] * weights
        return mixing

    def _shares(self, matrix: Square) -> Iterator[tuple[int, complex]]:
        for unit, part in _real_parts(matrix):
            if found := self._known(part):
                yield found[0], unit * found[1]
                continue
            is_even = is_symmetric(part, self._masses)
            for sign, half in ({1: part} if is_even else {sign: _half(part, sign) for sign in (1, -1)}).items():
                if found := self._known(half):
                    yield found[0], unit * found[1]
                elif half.nnz:
                    self.matrices.append(half)
                    self.signs.append(sign)
                    yield len(self.matrices) - 1, unit

    def _known(self, matrix: Square) -> tuple[int, float] | None:
        """The place of a matrix of which this one is a multiple, and the factor."""
        comm, own = self.network.comm, held(matrix)
        for place, other in enumerate(map(held, self.matrices)):
            is_alike = np.array_equal(other.indptr, own.indptr) and np.array_equal(other.indices, own.indices)
            if by_rows.everywhere(comm, is_alike):
                ratios = own.data / other.data
                least, most = by_rows.smallest(comm, ratios), by_rows.largest(comm, ratios)
                if most - least <= _PROPORTIONAL * abs(most):
                    return place, (most + least) / 2
        return None


def _real_parts(matrix: Square) -> Iterator[tuple[complex, Square]]:
    parts = {1: matrix.data.real, 1j: matrix.data.imag} if np.iscomplexobj(matrix.data) else {1: matrix.data}
    for unit, values in parts.items():
        if by_rows.anywhere(comm_of(matrix), values.any()):
            yield unit, matrix if values is matrix.data and values.all() else with_entries(matrix, values)


def _half(matrix: Square, sign: int) -> Square:
    half = (matrix + sign * matrix.T) / 2
    held(half).sum_duplicates()
    return half


def own_part(values: Any, comm: Communicator) -> Any:
    """This rank's rows of a matrix, which may be whole or shared."""
    if comm.size == 1 or isinstance(values, SharedMatrix):
        return held(values)
    return values[slice(*comm.cuts(values.shape[0])[comm.rank : comm.rank + 2])]


class OwnRows:
    """This rank's rows of a matrix, which multiply columns that are split between the ranks in the same way."""

    def __init__(self, matrix: Square, comm: Communicator) -> None:
        self._rows, self._halo = matrix, None
        if comm.size > 1:
            cuts = comm.cuts(matrix.shape[0])
            rows = own_part(matrix, comm)
            columns, ghosts, self._halo = comm.localise(cuts, rows.indices)
            self._rows = sp.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], rows.shape[0] + ghosts))

    def __matmul__(self, columns: Array) -> Array:
        return self._rows @ (np.concatenate([columns, self._halo(columns)]) if self._halo else columns)
