"""From a one-period map to its modes: its eigenvalues λ = e^{-iεT}, their errors, and their signatures."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..base.eigenvalues import condition_numbers, eigen_with_errors, eigenvalue_errors
from ..base.krein import Modes, classify, krein_form, krein_norms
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


def energies_of(multipliers: Array, errors: Array, period: float) -> tuple[Array, Array, Array]:
    """ε from λ = e^{-iεT}, its error, and how much higher Im ε may be: that stays finite where λ may be 0."""
    multipliers = np.where(multipliers == 0, np.finfo(float).tiny, multipliers) + 0j
    with np.errstate(all="ignore"):
        relative = errors / abs(multipliers)
        below = np.where(relative < 1, -np.log1p(-relative), np.inf)
        above = np.where(relative < 1, np.log1p(relative), np.log(abs(multipliers) + errors) - np.log(abs(multipliers)))
    return 1j * np.log(multipliers) / period, below / period, above / period


def bogoliubov(canonical: Array) -> Array:
    """Columns (u, v) from complex columns in the coordinates (Re α, Im α)."""
    real, imaginary = np.split(canonical, 2, axis=-2)
    return np.concatenate([real + 1j * imaginary, real - 1j * imaginary], axis=-2) / np.sqrt(2)


def modes_of_maps(maps: Array, lifts: Array | None, error: float, period: float, loss: float | None) -> Modes:
    """The modes of a stack of small maps with that ``error``: whole maps, or ``HalfMap``s with their ``lifts``.

    The stack is classified at once. Only maps with degenerate or growing modes are then redone one by one.
    """
    if lifts is not None and loss is not None and (neutral := _neutral_modes(maps, lifts, error, period, loss)):
        return neutral
    multipliers, vectors = np.linalg.eig(maps)
    shapes = bogoliubov(vectors) if lifts is None else _normalised(lifts @ vectors)
    norms = krein_norms(shapes)
    with np.errstate(divide="ignore"):  # a neutral mode's left vector is its own, under the Krein form
        conditions = condition_numbers(vectors) if loss is None else 1 / abs(norms)
    energies, errors, headroom = energies_of(multipliers, error * conditions, period)
    places = np.sort(energies.real)
    plain = np.diff(places, append=places[:, :1] + 2 * np.pi / period).min(axis=1) > 4 * errors.max(axis=1)
    plain &= abs(norms).min(axis=1) > 0.01
    if loss is not None:
        plain &= (abs(energies.imag + loss) <= errors).all(axis=1)
        energies.imag[plain], headroom[plain] = -loss, 0
    modes = Modes(energies, shapes, np.sign(norms).astype(int), errors, headroom, np.full(errors.shape, np.nan))
    for n in np.flatnonzero(~plain):
        errors = eigenvalue_errors(maps[n], multipliers[n] + 0j, vectors[n], error)
        single = Multipliers(multipliers[n], shapes[n], errors, period).classified(loss)
        for stack, values in zip(vars(modes).values(), vars(single).values(), strict=True):
            stack[n] = values
    return modes


def _neutral_modes(maps: Array, lifts: Array, error: float, period: float, loss: float) -> Modes | None:
    if not (found := unitary_modes(maps, krein_form(lifts, lifts), error, math.exp(-loss * period))):
        return None
    energies, errors, _ = energies_of(found[0], np.full(found[0].shape, error), period)
    signatures, unknown = np.ones(errors.shape, int), np.full(errors.shape, np.nan)
    return Modes(energies.real - 1j * loss, _normalised(lifts @ found[1]), signatures, errors, 0 * errors, unknown)


def _normalised(shapes: Array) -> Array:
    return shapes / np.linalg.norm(shapes, axis=-2, keepdims=True)
