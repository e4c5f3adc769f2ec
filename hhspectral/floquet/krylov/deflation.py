"""Shift-invert runs that each start from a fresh random vector, with all that was found projected out.

One Krylov run can miss copies of a repeated eigenvalue. But no unknown eigenvalue is nearer to the shift than the
nearest one of a fresh run, whose distance, the *frontier*, therefore marks how far out the search is complete.
Once the frontier reaches the last wanted mode, any that are still unknown are at best equally near, so a large
degenerate group need not be exhausted.
"""

import math
from typing import Protocol

import numpy as np

from ...backends import Communicator
from ...backends.base import Apply, Backend, EigenProblem
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...models.views.subdomain import Subdomain
from .meter import Meter

# A probe is a rough run that only locates the frontier. This is its relative tolerance.
_PROBE_TOL = 0.02
# The Krylov vectors with which a probe starts.
_PROBE_BASIS = 10
# The tolerance of a probe's linear solves.
_PROBE_SOLVE_TOL = 2e-3
# Restarts allowed when the Krylov basis cannot be widened further; fewer in proportion if it has been widened.
_MOST_RESTARTS = 150
# Restarts allowed before a wider basis is tried. No run is allowed fewer.
_FEW_RESTARTS = 12
# Restarts allowed in a hasty run, for each digit. One among evenly spaced levels takes about half as many.
_HASTY_RESTARTS_PER_DIGIT = 1.2
# It is allowed at least this many.
_LEAST_HASTY_RESTARTS = 4
# Distances from the shift are equal if they differ by less than this many times the runs' relative tolerance.
_TIE = 3
# A basis that converges too slowly is widened by this factor.
_WIDENING = 3
# Condition numbers are averaged over this many random vectors.
_CONDITION_PROBES = 2

#: With this many equal eigenvalues found, a search takes steps so as not to have to find the rest of them.
LARGE_GROUP = 10
#: Names for ``GaveUp.rules_out``. This one rules out shift-invert on any operator.
SHIFT_INVERT = "shift-invert"
#: Rules out shift-invert on the harmonics, but not on the one-period map.
ON_HARMONICS = "shift-invert on the harmonics"


class Pencil(Protocol):
    """L z = value·B z, for vectors of this ``shape`` on each rank."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def shift(self) -> complex: ...

    @property
    def subdomain(self) -> Subdomain: ...

    def solve(self, r: Array, out: Array, tol: float) -> None:
        """out = (L − shift·B)⁻¹ r."""

    def problem(self, solve: Apply) -> EigenProblem: ...


def too_many_wanted() -> GaveUp:
    return GaveUp("so much of the spectrum is wanted that a Krylov method has no room to work", rules_out=ON_HARMONICS)


def krylov_basis(count: int) -> int:
    return max(2 * count, count + 14)


def project_out(vectors: Array, basis: Array, comm: Communicator) -> Array:
    """From one vector, or from each row. ``basis`` has orthonormal rows. Returns how much of each was removed."""
    parts = comm.sum((vectors.conj() @ basis.T).conj())
    if len(basis):
        vectors -= parts @ basis
    return parts


class Deflation:
    def __init__(self, pencil: Pencil, backend: Backend, tol: float, widest: int, meter: Meter) -> None:
        """Where convergence is slow, the Krylov basis may grow to ``widest`` vectors."""
        self._widest, self._sizes, self._meter = widest, dict[float, int](), meter
        self._pencil, self._backend, self._comm = pencil, backend, backend.comm
        #: The relative tolerance of the runs and of their solves.
        self.tol = tol
        self._dimension = self._comm.sum(math.prod(pencil.shape))
        self._random = np.random.default_rng([1, pencil.subdomain.first])
        #: The eigenvalues found so far, and orthonormal rows that span their modes.
        self.values, self.basis = np.zeros(0, complex), np.zeros((0, math.prod(pencil.shape)), complex)
        #: No mode outside ``values`` is nearer to the shift than this.
        self.frontier, self.probed = 0.0, False
        #: Whether the last run was hasty, and fell short. Many modes are then almost equally far from the shift.
        self.is_stalled = False
        #: Roughly where the last probe met a mode.
        self.nearest_unknown = pencil.shift

    @property
    def tie(self) -> float:
        """Distances from the shift that differ by less than this share cannot be told apart."""
        return _TIE * self.tol

    def clears(self, distance: float) -> bool:
        """Whether no unknown mode is nearer to the shift than that, but for the error of the runs."""
        return self.frontier * (1 + self.tie) >= distance

    def probe(self) -> None:
        values, _ = self._widening(1, _PROBE_BASIS, _PROBE_TOL, _PROBE_SOLVE_TOL)
        self.nearest_unknown = complex(values[np.argmin(abs(values - self._pencil.shift))])
        self.frontier = max(self.frontier, abs(self.nearest_unknown - self._pencil.shift) * (1 - 2 * _PROBE_TOL))
        self.probed = True

    def extend(self, count: int, *, hasty: bool = False) -> None:
        """Seek that many more modes. A ``hasty`` run is short, and may find none."""
        if hasty:
            restarts = max(round(-_HASTY_RESTARTS_PER_DIGIT * math.log10(self.tol)), _LEAST_HASTY_RESTARTS)
            values, vectors = self._run(count, krylov_basis(count), self.tol, self.tol, restarts)
        else:
            values, vectors = self._widening(count, krylov_basis(count), self.tol, self.tol)
        # Where only some converged, the nearest may be among the others: a tight cluster converges last.
        if len(values) >= count:
            self.frontier = abs(values - self._pencil.shift).min()
        self.probed, self.is_stalled = False, hasty and len(values) < count
        known = len(self.basis)
        basis = np.empty((known + len(values), self.basis.shape[1]), complex)
        basis[:known] = self.basis
        for value in values:
            vector = vectors.pop(0).ravel()
            for _ in range(2):
                project_out(vector, basis[:known], self._comm)
            # A vector that mostly repeats earlier ones is left to be found again, accurately, by a later run.
            if (length := self._comm.norm(vector)) > 1e-2 or known == len(self.basis):
                basis[known], self.values, known = vector / length, np.append(self.values, value), known + 1
        self.basis = basis[:known]

    def conditions(self, values: Array, mixing: Array) -> Array:
        """The lengths of the left eigenvectors, from how much of each mode a solve makes of a random vector."""
        pencil, found = self._pencil, []
        image = np.empty(pencil.shape, complex)
        for _ in range(_CONDITION_PROBES):
            probe = self._random.normal(size=(*pencil.shape, 2)).view(complex)[..., 0] / np.sqrt(2)
            pencil.solve(probe, image, self.tol)
            parts = self._comm.sum((self.basis @ image.ravel().conj()).conj())
            found.append(abs(np.linalg.lstsq(mixing, parts, rcond=1e-15)[0] * (values - pencil.shift)))
        return np.maximum(np.mean(found, axis=0), 1)

    def _run(self, count: int, basis: int, tol: float, solve_tol: float, restarts: int) -> tuple[Array, list[Array]]:
        pencil = self._pencil

        def solve(r: Array, out: Array) -> None:
            self._meter.step(self._dimension, basis + len(self.basis))
            pencil.solve(r, out, solve_tol)
            project_out(out.reshape(-1), self.basis, self._comm)

        if basis >= self._dimension - len(self.basis):
            raise too_many_wanted()
        start = self._random.normal(size=(*pencil.shape, 2)).view(complex)[..., 0]
        project_out(start.reshape(-1), self.basis, self._comm)
        return self._backend.eigensolve(pencil.problem(solve), start, count, basis, tol, restarts)

    def _widening(self, count: int, basis: int, tol: float, solve_tol: float) -> tuple[Array, list[Array]]:
        """Run the eigensolver, widening its basis until it converges. Later runs at this ``tol`` keep that width."""
        while True:
            size = max(basis, self._sizes.get(tol, 0))
            last = _WIDENING * size > min(self._widest, self._dimension // 2)
            restarts = max(last * _MOST_RESTARTS * basis // size, _FEW_RESTARTS)
            values, vectors = self._run(count, size, tol, solve_tol, restarts)
            if len(values) > (0 if last else count / 2):
                return values, vectors
            if last:
                raise GaveUp(
                    "shift-invert found no mode: very many are about equally far from near. Move it closer to those "
                    "that you want; with uneven loss, give it their growth rate as its imaginary part",
                    rules_out=SHIFT_INVERT,
                )
            self._sizes[tol] = _WIDENING * size
