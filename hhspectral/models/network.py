"""Any linear network of oscillators with time-periodic coefficients."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array, Sparse
from ..core.types import Matrix
from ..core.units import angular
from ..errors import InputError
from .description import Describable
from .equation import DAMPING, MASS, STIFFNESS, Equation, Rows, Term
from .matrices import (
    as_matrix,
    is_diagonal,
    is_negligible,
    is_positive_definite,
    is_symmetric,
    lightest_mass,
    per_unit_mass,
    size_of,
)

MAX_TONE = 1024
STATIC_FIELDS = {MASS: "mass", DAMPING: "damping", STIFFNESS: "stiffness"}
TONE_FIELDS = {STIFFNESS: "modulation", DAMPING: "damping_modulation", MASS: "mass_modulation"}


class Network(Equation, Describable):
    """d/dt(M(t) q') + C(t) q' + K(t) q = force,  K(t) = K0 + Σ_k (K_k e^{-ikwt} + c.c.).

    Each matrix may be sparse, dense, a vector (the diagonal) or a number (times the identity).

    Parameters
    ----------
    mass, damping, stiffness
        The real, time-averaged M, C and K0. M is symmetric and positive definite. Negative damping is gain.
    w
        Angular frequency of the modulation. A network that has none needs no w; it then gets one so high that no
        quasi-energy is folded.
    modulation, damping_modulation, mass_modulation
        ``{k: matrix}`` with k ≥ 1: the complex tones of K, C and M.
    reference_frequency
        Per site, the ω̃ in the complex amplitude q + i q'/ω̃. By default sqrt(K0/M) on the diagonal.
    """

    kind: ClassVar[str] = "network"
    #: Set by a builder whose sites all have similar masses, and oscillate near their reference frequencies.
    well_scaled: ClassVar[bool] = False

    def __init__(
        self,
        *,
        mass: Matrix,
        stiffness: Matrix,
        w: float | str | None = None,
        damping: Matrix | None = None,
        modulation: Mapping[int, Matrix] | None = None,
        damping_modulation: Mapping[int, Matrix] | None = None,
        mass_modulation: Mapping[int, Matrix] | None = None,
        reference_frequency: ArrayLike | None = None,
    ) -> None:
        self.size = size_of(mass=mass, stiffness=stiffness, damping=damping)
        matrices = {
            (MASS, 0): as_matrix("mass", mass, self.size, float),
            (DAMPING, 0): as_matrix("damping", 0.0 if damping is None else damping, self.size, float),
            (STIFFNESS, 0): as_matrix("stiffness", stiffness, self.size, float),
        }
        for order, tones in enumerate((modulation, damping_modulation, mass_modulation)):
            matrices |= _tones(order, tones, self.size)
        self.matrices = matrices
        self.diagonal_lead = all(is_diagonal(m) for (order, _), m in matrices.items() if order == MASS)
        self._reference = None
        if reference_frequency is not None:
            self._reference = checks.array("reference_frequency", reference_frequency, shape=(self.size,))
            if (self._reference <= 0).any():
                raise InputError("reference_frequency must be positive at every site")
        self._check_mass()
        self._given_w = None if w is None else checks.positive("w", angular(w, "w"))
        self.w = self._given_w or self._above_all_frequencies()

    @cached_property
    def matrices(self) -> dict[Term, Sparse]:
        """Every term as a sparse array. A subclass that builds its rows on demand assembles them here."""
        rows = self.all_rows()
        return {term: rows.matrix(term, self.size) for term in rows.onsite}

    @property
    def mass(self) -> Sparse:
        return self.matrices[MASS, 0]

    @property
    def damping(self) -> Sparse:
        return self.matrices[DAMPING, 0]

    @property
    def stiffness(self) -> Sparse:
        return self.matrices[STIFFNESS, 0]

    @property
    def modulation(self) -> dict[int, Sparse]:
        return self._tones_of(STIFFNESS)

    @property
    def damping_modulation(self) -> dict[int, Sparse]:
        return self._tones_of(DAMPING)

    @property
    def mass_modulation(self) -> dict[int, Sparse]:
        return self._tones_of(MASS)

    def rows(self, sites: Array) -> Rows:
        return Rows.of_matrices(self.matrices, sites)

    def reference_frequency(self, sites: Array) -> Array:
        """ω̃ of the given sites."""
        if self._reference is not None:
            return self._reference[sites]
        natural = np.sqrt(abs(self.stiffness.diagonal() / self.mass.diagonal()))
        return np.where(natural > 0, natural, self.w)[sites]

    def impedance(self, sites: Array) -> Array:
        """Z = M ω̃, which makes α = √Z q + i p/√Z canonical."""
        return self.mass.diagonal()[sites] * self.reference_frequency(sites)

    @property
    def is_modulated(self) -> bool:
        return any(tone for _, tone in self.matrices)

    @cached_property
    def symmetric_stiffness(self) -> bool:
        return all(
            is_symmetric(m, self.mass.diagonal()) for (order, _), m in self.matrices.items() if order == STIFFNESS
        )

    @cached_property
    def uniform_loss(self) -> float | None:
        """γ if the network is a Hamiltonian one whose motion is multiplied by e^{-γt}; otherwise None.

        The antisymmetric (gyroscopic) part of C does no work, and is allowed where γ = 0.
        """
        if self.damping_modulation or not self.symmetric_stiffness:
            return None
        masses = self.mass.diagonal()
        if is_negligible(self.damping + self.damping.T, self.damping, masses):
            return 0.0
        gamma = float(self.damping.diagonal()[0] / (2 * masses[0]))
        proportional = is_negligible(self.damping - 2 * gamma * self.mass, self.damping, masses)
        return gamma if proportional and not self.mass_modulation else None

    @cached_property
    def gyration(self) -> Sparse | None:
        """The antisymmetric part of C, if it has one."""
        return None if is_symmetric(self.damping, self.mass.diagonal()) else (self.damping - self.damping.T) / 2

    def network(self) -> "Network":
        return self

    def parameters(self) -> dict[str, Any]:
        tones = {field: self._tones_of(order) for order, field in TONE_FIELDS.items()}
        static = {"mass": self.mass, "damping": self.damping, "stiffness": self.stiffness}
        return {**static, "w": self._given_w, **tones, "reference_frequency": self._reference}

    def __repr__(self) -> str:
        tones = sorted({tone for _, tone in self.matrices if tone})
        return f"Network({self.size} sites, w={self.w:g}, tones={tones})"

    def _above_all_frequencies(self) -> float:
        if self.is_modulated:
            raise InputError("something is modulated, so give w, the angular frequency of the modulation")
        masses, lightest = self.mass.diagonal(), lightest_mass(self.mass)
        spring, friction = (
            np.bincount(row, abs(value), 1).max() / lightest
            for row, _, value in (per_unit_mass(matrix, masses) for matrix in (self.stiffness, self.damping))
        )
        return 4 * float(np.sqrt(spring) + friction) or 1.0

    def _tones_of(self, order: int) -> dict[int, Sparse]:
        return {tone: m for (term_order, tone), m in self.matrices.items() if term_order == order and tone}

    def _check_mass(self) -> None:
        masses = self.mass.diagonal()
        if (masses <= 0).any():
            _check_positive_definite("mass", self.mass)
        for (order, tone), matrix in self.matrices.items():
            if order == MASS and not is_symmetric(matrix, masses):
                raise InputError(f"{f'mass_modulation[{tone}]' if tone else 'mass'} must be symmetric")
        _check_positive_definite("mass", self.mass)
        tones = self.mass_modulation
        samples = 16 * max(tones, default=0)
        for phase in 2 * np.pi * np.arange(samples) / max(samples, 1):
            swing = sum(2 * (matrix * np.exp(-1j * tone * phase)).real for tone, matrix in tones.items())
            _check_positive_definite(f"mass with mass_modulation (at wt = {phase:.3g})", self.mass + swing)


def _check_positive_definite(field: str, matrix: Sparse) -> None:
    diagonal = matrix.diagonal()
    if (diagonal <= 0).any():
        site = int(np.argmin(diagonal))
        raise InputError(f"{field} must be positive, but is {diagonal[site]:g} at site {site}")
    if not is_positive_definite(matrix):
        raise InputError(f"{field} must be positive definite")


def _tones(order: int, tones: Mapping[int, Any] | None, size: int) -> dict[Term, Sparse]:
    field = TONE_FIELDS[order]
    if tones is None:
        return {}
    if not isinstance(tones, Mapping):
        raise InputError(f"{field} must be a dict of tone number to matrix, such as {{1: K1}}")
    matrices = {}
    for key, value in tones.items():
        tone = checks.integer(f"a tone number in {field}", key, minimum=1)
        if tone > MAX_TONE:
            raise InputError(f"{field} has tone {tone}, above the limit of {MAX_TONE}; raise w instead")
        matrix = as_matrix(f"{field}[{tone}]", value, size, complex)
        if matrix.nnz:
            matrices[order, tone] = matrix
    return dict(sorted(matrices.items()))


def as_arguments(terms: dict[Term, Any]) -> dict[str, Any]:
    """The coefficients as the keyword arguments of ``Network``."""
    tones = {
        name: {k: value for (o, k), value in terms.items() if o == order and k} for order, name in TONE_FIELDS.items()
    }
    return {name: terms[order, 0] for order, name in STATIC_FIELDS.items()} | tones
