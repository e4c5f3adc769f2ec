"""From a one-period map to its modes: its eigenvalues λ = e^{-iεT}, their errors, and their signatures."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..base.eigenvalues import eigen_with_errors
from ..base.krein import Modes, classify
from .half_modes import mirrored, unitary_modes


@dataclass(frozen=True)
class Multipliers:
    """The eigenpairs of one map. The ``errors`` are those of the ``values``."""

    values: Array
    vectors: Array
    errors: Array
    period: float

    @classmethod
    def of(
        cls, matrix: Array, error: float, period: float, *, norms: Array | None = None, loss: float | None = None
    ) -> "Multipliers":
        """Diagonalise a map whose matrix has that ``error``.

        If it keeps the scalar product ``norms`` apart from a uniform ``loss``, a Hermitian eigenproblem is solved.
        """
        if norms is not None and loss is not None:
            found = unitary_modes(matrix[None], norms[None], error, math.exp(-loss * period))
            if found:
                return cls(found[0][0], found[1][0], np.full(len(matrix), error), period)
        return cls(*eigen_with_errors(matrix, error), period)

    def __getitem__(self, chosen: Array) -> "Multipliers":
        return Multipliers(self.values[chosen], self.vectors[:, chosen], self.errors[chosen], self.period)

    def with_vectors(self, vectors: Array) -> "Multipliers":
        """The same modes in other coordinates."""
        return dataclasses.replace(self, vectors=vectors)

    def with_mirror_images(self) -> "Multipliers":
        """Append each mode's complex conjugate, which a half map leaves out. The vectors must be columns (u, v)."""
        values, images = np.append(self.values, self.values.conj()), mirrored(self.values, self.vectors)[1]
        return Multipliers(values, np.hstack([self.vectors, images]), np.tile(self.errors, 2), self.period)

    def energies(self) -> tuple[Array, Array, Array]:
        """The quasi-energies, their errors, and how much higher each Im ε may be."""
        return energies_of(self.values, self.errors, self.period)

    def classified(self, loss: float | None) -> Modes:
        """The modes with their signatures. The vectors must be columns (u, v)."""
        energies, errors, headroom = self.energies()
        return classify(energies, self.vectors, errors, 2 * np.pi / self.period, loss, headroom=headroom)


def energies_of(multipliers: Array, errors: Array, period: float | Array) -> tuple[Array, Array, Array]:
    """ε from λ = e^{-iεT}, its error, and how much higher Im ε may be: that stays finite where λ may be 0."""
    multipliers = np.where(multipliers == 0, np.finfo(float).tiny, multipliers) + 0j
    with np.errstate(all="ignore"):
        relative = errors / abs(multipliers)
        below = np.where(relative < 1, -np.log1p(-relative), np.inf)
        above = np.where(relative < 1, np.log1p(relative), np.log(abs(multipliers) + errors) - np.log(abs(multipliers)))
    return 1j * np.log(multipliers) / period, below / period, above / period


def bogoliubov(canonical: Array) -> Array:
    """Columns (u, v) from complex columns in the coordinates (Re α, Im α)."""
    half = canonical.shape[-2] // 2
    real, turned = canonical[..., :half, :], 1j * canonical[..., half:, :]
    return np.concatenate([real + turned, real - turned], axis=-2) / math.sqrt(2)
