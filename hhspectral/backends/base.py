"""What the algorithms need from a linear-algebra library."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..core.arrays import Array, Sparse
from ..core.resources import by_threads
from .communicator import ALONE, Communicator
from .export import Exported, LinearMap

#: ``apply(x, out)`` writes the image of this rank's slice ``x`` into ``out``.
Apply = Callable[[Array, Array], object]


@dataclass(frozen=True)
class KrylovResult:
    x: Array
    iterations: int
    #: The least singular value of the preconditioned operator on the Krylov space.
    least_gain: float
    #: The norm of the preconditioned residual, as the iteration reckons it.
    residual: float


class KrylovSolver(Protocol):
    def __call__(self, b: Array, tol: float, most_iterations: int) -> KrylovResult:
        """Iterate from zero until the preconditioned residual has fallen by ``tol``."""


@dataclass(frozen=True)
class EigenProblem:
    """L z = ε B z near ``shift``, where ``solve`` inverts L − shift·B.

    With ``solve`` None, the eigenvalues of L of largest magnitude.
    """

    shape: tuple[int, ...]
    operator: Apply
    metric: Apply | None = None
    solve: Apply | None = None
    shift: complex = 0


@dataclass(frozen=True)
class Linearisation:
    """A Jacobian on real vectors. With no ``operator``, the ``inverse`` is exact; otherwise it is a preconditioner."""

    operator: Apply | None
    inverse: Apply
    #: By how much an iteration is to reduce its residual, and in how many steps at most.
    tol: float = 0.0
    patience: int = 1


class Equations(Protocol):
    """F(y) = 0, on this rank's slice of a real vector."""

    def residual(self, y: Array) -> Array: ...

    def linearise(self, y: Array) -> Linearisation: ...

    def is_finished(self, step: Array, iterations: int) -> bool:
        """Told of each step, and of the iterations that it took."""


#: Of GMRES on a Jacobian.
NEWTON_RESTART = 40


class Backend(ABC):
    name: str
    comm: Communicator = ALONE

    def release(self) -> None:  # noqa: B027  (only a backend with memory of its own has anything to do)
        """Free the solvers that are no longer referred to. Collective."""

    @abstractmethod
    def krylov(
        self, shape: tuple[int, ...], operator: Apply, preconditioner: Apply, restart: int, prefix: str
    ) -> KrylovSolver:
        """Left-preconditioned GMRES. ``prefix`` names it in PETSc's options."""

    def users_tuning(self, prefix: str) -> str:
        """The options by which the user has chosen, or tuned, the iteration of that name."""
        return ""

    def relax(
        self,
        operator: Apply,
        preconditioner: Apply,
        b: Array,
        x: Array,
        is_finished: Callable[[], bool],
        prefix: str,
        *,
        from_zero: bool,
    ) -> float:
        """Richardson's iteration on ``x``, in place. Returns the norm of the last residual.

        The ``preconditioner`` may spoil its input. ``is_finished`` is asked before each step.
        """
        residual, correction = np.empty_like(b), np.empty_like(b)
        while True:
            if from_zero:
                by_threads(np.copyto, residual, b)
            else:
                operator(x, residual)
                by_threads(np.subtract, b, residual, residual)
            if is_finished():
                return self.comm.norm(residual)
            preconditioner(residual, correction)
            by_threads(np.add, x, correction, x)
            from_zero = False

    @abstractmethod
    def solve_linearised(self, jacobian: Linearisation, b: Array) -> tuple[Array, int]:
        """The real solution, and how many iterations it took."""

    @abstractmethod
    def newton(self, equations: Equations, start: Array) -> None:
        """Take whole steps from ``start``, until the ``equations`` say that they are finished."""

    @abstractmethod
    def factorise(self, rows: Sparse, prefix: str) -> Callable[[Array], Array]:
        """LU of the matrix whose consecutive ``rows`` the ranks hold. Raises ZeroDivisionError if singular.

        It solves for shape (own row,) or (own row, k). A real load on a real matrix has a real solution.
        A matrix in single precision may get factors in single precision.
        """

    @abstractmethod
    def factor_size(self, *, is_single: bool) -> float:
        """The size of the factors of a complex matrix, against those in complex doubles."""

    @abstractmethod
    def eigensolve(
        self, problem: EigenProblem, start: Array, count: int, basis: int, tol: float, restarts: int
    ) -> tuple[Array, list[Array]]:
        """The eigenvalues that converged, about ``count`` of them, and vectors that span their eigenvectors."""

    @abstractmethod
    def export(self, operator: LinearMap | Sparse, **notes: Any) -> Exported:
        """The operator, or the ranks' consecutive rows, as this library's own object, for the user to keep."""
