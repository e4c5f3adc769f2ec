"""The Floquet eigenproblem L z = ε B z on a window of harmonics, and its Krein form. N is diag(m w).

Coupled modes have L = H − N and B = 1. Oscillators have the Bogoliubov form: with y = i q',

    y − N q = ε q,        K q − i C y − N M y = ε M y,

in the unknowns (u, v) = √(Z/2) (q ± y/ω̃), with the rows combined in the same way. That is the operator of
``floquet.krylov.bogoliubov``, here term by term, so that it can be assembled and transposed.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..backends.by_rows import transposed
from ..core.arrays import Array, Sparse
from ..harmonic.base.window import Window
from ..models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ..models.kinds.network import Network
from ..models.views.subdomain import Subdomain
from .coefficients import identity_rows, signed_terms
from .shifted_sum import Shifted, ShiftedSum


class FirstOrderPencil:
    """Vectors have shape (own site, harmonic). Every method is collective."""

    #: Whether B is the identity.
    is_standard = True

    def __init__(self, subdomain: Subdomain, window: Window) -> None:
        self.subdomain, self._steps, self._ones = (
            subdomain,
            window.harmonics * subdomain.equation.w,
            np.ones(len(window)),
        )

    def left(self) -> ShiftedSum:
        shifts = [Shifted(matrix, tone, -self._steps) for tone, matrix in self._metric()]
        return self._sum([*(Shifted(matrix, tone, self._ones) for tone, matrix in self._generator()), *shifts])

    def right(self) -> ShiftedSum:
        return self._sum([Shifted(matrix, tone, self._ones) for tone, matrix in self._metric()])

    def krein(self) -> ShiftedSum:
        return self._sum([Shifted(matrix, tone, self._ones) for tone, matrix in self._form()])

    def _generator(self) -> list[tuple[int, Sparse]]:
        """The tones of L + N B."""
        return [(tone, each) for (order, tone), each in signed_terms(self.subdomain).items() if order == STIFFNESS]

    def _metric(self) -> list[tuple[int, Sparse]]:
        return [(0, identity_rows(self.subdomain))]

    def _form(self) -> list[tuple[int, Sparse]]:
        return self._metric()

    def _sum(self, terms: list[Shifted]) -> ShiftedSum:
        subdomain = self.subdomain
        return ShiftedSum(terms, len(self._ones), subdomain.equation.degree * subdomain.cuts, subdomain.comm)


class BogoliubovPencil(FirstOrderPencil):
    """Vectors have shape (own site, u or v, harmonic). Here q and y are multiplied by √mass, and Z is then ω̃."""

    def __init__(self, network: Network, subdomain: Subdomain, window: Window) -> None:
        super().__init__(subdomain, window)
        has_tones = any(order == MASS and tone for order, tone in subdomain.rows.onsite)
        self.is_standard = network.diagonal_lead and not network.is_massless and not has_tones
        reference = subdomain.with_ghosts(network.reference_frequency(subdomain.sites))
        root = np.sqrt(reference / 2)[:, None]
        # Each has shape (own or ghost site, u or v).
        self._from_q, self._from_y = root * [1, 1], [1, -1] / (2 * root)
        self._to_q, self._to_y = [1, 1] / (2 * root), root * [1, -1]

    @cached_property
    def _terms(self) -> dict[Term, Sparse]:
        return signed_terms(self.subdomain, 1 / self.subdomain.scale)

    def _generator(self) -> list[tuple[int, Sparse]]:
        parts = [(0, self._between(self._from_q, identity_rows(self.subdomain), self._to_y))]
        for (order, tone), matrix in self._terms.items():
            if order != MASS:
                source = self._to_q if order == STIFFNESS else -1j * self._to_y
                parts.append((tone, self._between(self._from_y, matrix, source)))
        return parts

    def _metric(self) -> list[tuple[int, Sparse]]:
        identity = identity_rows(self.subdomain)
        if self.is_standard:
            return [(0, sp.csr_array(sp.kron(identity, sp.eye_array(2), "coo")))]
        inertia = [(tone, self._between(self._from_y, matrix, self._to_y)) for tone, matrix in self._masses()]
        return [(0, self._between(self._from_q, identity, self._to_q)), *inertia]

    def _form(self) -> list[tuple[int, Sparse]]:
        """qᴴ M y + yᴴ M q + i qᴴ G q, where G is the antisymmetric part of the mean C."""
        subdomain, damping = self.subdomain, self._between(self._to_q, self._terms[DAMPING, 0], self._to_q)
        parts = [(0, 0.5j * (damping - transposed(subdomain.comm, 2 * subdomain.cuts, damping)))]
        for tone, matrix in self._masses():
            parts += [(tone, self._between(self._to_q, matrix, self._to_y))]
            parts += [(tone, self._between(self._to_y, matrix, self._to_q))]
        return parts

    def _masses(self) -> list[tuple[int, Sparse]]:
        return [(tone, matrix) for (order, tone), matrix in self._terms.items() if order == MASS]

    def _between(self, target: Array, matrix: Sparse, source: Array) -> Sparse:
        """The entries target[i, a] · matrix[i, j] · source[j, b], at row 2i + a and column 2j + b."""
        row, column = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
        blocks = target[row, :, None] * matrix.data[:, None, None] * source[self.subdomain.local(column), None, :]
        shape = (2 * matrix.shape[0], 2 * matrix.shape[1])
        return sp.bsr_array((blocks, column, matrix.indptr), shape=shape, blocksize=(2, 2)).tocsr()
