"""PETSc's solvers behind the interface that the algorithms use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.arrays import Array, Sparse
from ..base import NEWTON_RESTART, Apply, Backend, EigenProblem, Equations, KrylovSolver, Linearisation
from ..communicator import Communicator
from ..export import Exported, LinearMap
from .eigen import eigensolve
from .export import for_petsc
from .factors import Factors, makes_single_factors
from .krylov import Krylov
from .newton import newton
from .relaxation import relax, users_tuning
from .session import Session


class PetscBackend(Backend):
    """Its solvers end with the analysis that selected it."""

    name = "petsc"

    def __init__(self, group: Communicator | None = None) -> None:
        """By default, on all ranks."""
        self.session = Session(group)
        self.comm = self.session.comm

    def krylov(
        self, shape: tuple[int, ...], operator: Apply, preconditioner: Apply, restart: int, prefix: str
    ) -> KrylovSolver:
        return Krylov(self.session, shape, operator, preconditioner, restart, prefix)

    def users_tuning(self, prefix: str) -> str:
        return users_tuning(self.session, prefix)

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
        return relax(self.session, operator, preconditioner, b, x, is_finished, prefix, from_zero=from_zero)

    def solve_linearised(self, jacobian: Linearisation, b: Array) -> tuple[Array, int]:
        if jacobian.operator is None:
            jacobian.inverse(b, x := np.empty_like(b))
            return x, 0
        krylov = Krylov(self.session, b.shape, jacobian.operator, jacobian.inverse, NEWTON_RESTART, "", float)
        found = krylov(b, jacobian.tol, jacobian.patience)
        return found.x, found.iterations if found.least_gain else jacobian.patience

    def newton(self, equations: Equations, start: Array) -> None:
        self.release()
        newton(self.session, equations, start)

    def factorise(self, rows: Sparse, prefix: str) -> Callable[[Array], Array]:
        return Factors(self.session, rows, prefix)

    def factor_size(self, *, is_single: bool) -> float:
        return self.session.width(complex) * (0.5 if is_single and makes_single_factors(self.comm) else 1.0)

    def eigensolve(
        self, problem: EigenProblem, start: Array, count: int, basis: int, tol: float, restarts: int
    ) -> tuple[Array, list[Array]]:
        return eigensolve(self.session, problem, start, count, basis, tol, restarts)

    def export(self, operator: LinearMap | Sparse, **notes: Any) -> Exported:
        return for_petsc(self.session, operator, notes)

    def release(self) -> None:
        self.session.lifetimes.release()
