"""A network's coefficients as multiples of a few real matrices.

Finite-element models repeat themselves: the damping may be a multiple of the mass, and many tones may share a matrix.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ....backends.communicator import Communicator
from ....core.arrays import Array, Sparse
from ....models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ....models.base.matrices import is_symmetric
from ....models.kinds.network import Network
from ...base.window import Window

# One matrix is a multiple of another if every entry agrees to this share, which is a few roundings.
_PROPORTIONAL = 1e-15


class RealTerms:
    """Each of the ``matrices`` is symmetric or antisymmetric, as its entry in ``signs`` says."""

    def __init__(self, network: Network) -> None:
        self.network, self.matrices, self._masses = network, list[Sparse](), network.masses
        self.signs, self.bandwidth = list[int](), max(tone for _, tone in network.matrices)
        shares = {term: [*self._shares(matrix)] for term, matrix in network.matrices.items()}
        #: By order and tone, of either sign: the multiple of each matrix that the coefficient holds.
        self.factors: dict[Term, Array] = {}
        for (order, tone), parts in shares.items():
            factors = np.zeros(len(self.matrices), complex)
            for place, factor in parts:
                factors[place] += factor
            self.factors |= {(order, -tone): factors.conj(), (order, tone): factors}

    def mean(self, order: int) -> Array:
        """The multiples that make the symmetric part of the unmodulated K, C or M."""
        return self.factors[order, 0].real * (np.array(self.signs) > 0)

    def inertia(self, rate: float) -> Array:
        """The multiples that make rate² M + rate C, and so resist every motion that the springs leave free."""
        damping, stiffness = self.network.damping, self.network.stiffness
        # Gain could make the sum indefinite, and modal damping would fill its factors.
        is_usable = (damping.diagonal() >= 0).all() and damping.nnz <= 3 * (stiffness.nnz + self.network.size)
        return rate**2 * self.mean(MASS) + is_usable * rate * self.mean(DAMPING)

    def mixing(self, frequency: float, window: Window) -> Array:
        """T, with shape (matrix, source harmonic, target harmonic), such that A X = Σ_j matrices[j] · X · T[j]."""
        rates, count = -1j * (frequency + window.harmonics * self.network.w), len(window)
        mixing = np.zeros((len(self.matrices), count, count), complex)
        for (order, tone), factors in self.factors.items():
            source = np.arange(max(-tone, 0), min(count, count - tone))
            weights = (rates[source] if order != STIFFNESS else 1) * (rates[source + tone] if order == MASS else 1)
            mixing[:, source, source + tone] += factors[:, None] * weights
        return mixing

    def _shares(self, matrix: Sparse) -> Iterator[tuple[int, complex]]:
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

    def _known(self, matrix: Sparse) -> tuple[int, float] | None:
        """The place of a matrix of which this one is a multiple, and the factor."""
        for place, other in enumerate(self.matrices):
            if np.array_equal(other.indptr, matrix.indptr) and np.array_equal(other.indices, matrix.indices):
                ratios = matrix.data / other.data
                if np.ptp(ratios) <= _PROPORTIONAL * abs(ratios[0]):
                    return place, float(ratios.max() + ratios.min()) / 2
        return None


def _real_parts(matrix: Sparse) -> Iterator[tuple[complex, Sparse]]:
    parts = {1: matrix.data.real, 1j: matrix.data.imag} if np.iscomplexobj(matrix.data) else {1: matrix.data}
    for unit, values in parts.items():
        if values.any():
            part = sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape, copy=not values.all())
            part.data = np.ascontiguousarray(part.data)
            part.eliminate_zeros()
            yield unit, part


def _half(matrix: Sparse, sign: int) -> Sparse:
    half = sp.csr_array((matrix + sign * matrix.T) / 2)
    half.sum_duplicates()
    return half


class OwnRows:
    """This rank's rows of a matrix, which multiply columns that are split between the ranks in the same way."""

    def __init__(self, matrix: Sparse, comm: Communicator) -> None:
        self._rows, self._halo = matrix, None
        if comm.size > 1:
            cuts = comm.cuts(matrix.shape[0])
            rows = matrix[cuts[comm.rank] : cuts[comm.rank + 1]]
            columns, ghosts, self._halo = comm.localise(cuts, rows.indices)
            self._rows = sp.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], rows.shape[0] + ghosts))

    def __matmul__(self, columns: Array) -> Array:
        return self._rows @ (np.concatenate([columns, self._halo(columns)]) if self._halo else columns)
