"""The serial backend: a sparse LU, ARPACK and GMRES."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from ..core import progress
from ..core.arrays import Array, Sparse
from . import sparse_lu
from .base import NEWTON_RESTART, Apply, Backend, EigenProblem, Equations, KrylovSolver, Linearisation
from .export import Exported, LinearMap, for_scipy
from .gmres import Gmres


class ScipyBackend(Backend):
    name = "scipy"

    def krylov(
        self, shape: tuple[int, ...], operator: Apply, preconditioner: Apply, restart: int, prefix: str
    ) -> KrylovSolver:
        return Gmres(shape, operator, preconditioner, restart)

    def solve_linearised(self, jacobian: Linearisation, b: Array) -> tuple[Array, int]:
        if jacobian.operator is None:
            jacobian.inverse(b, x := np.empty_like(b))
            return x, 0
        gmres = Gmres(b.shape, jacobian.operator, jacobian.inverse, NEWTON_RESTART, float)
        found = gmres(b, jacobian.tol, jacobian.patience)
        return found.x, found.iterations if found.least_gain else jacobian.patience

    def newton(self, equations: Equations, start: Array) -> None:
        y = start
        while True:
            residual = equations.residual(y)
            step, iterations = self.solve_linearised(equations.linearise(y), -residual)
            if equations.is_finished(step, iterations):
                return
            y = y + step

    def factorise(self, rows: Sparse, prefix: str) -> Callable[[Array], Array]:
        progress.note("factorising {:,} unknowns", rows.shape[0])
        return sparse_lu.factorise(rows)

    def export(self, operator: LinearMap | Sparse, **notes: Any) -> Exported:
        return for_scipy(operator, notes)

    def factor_size(self, *, is_single: bool) -> float:
        return 0.5 if is_single else 1.0

    def eigensolve(
        self, problem: EigenProblem, start: Array, count: int, basis: int, tol: float, restarts: int
    ) -> tuple[Array, list[Array]]:
        products = itertools.count(1)

        def apply(x: Array) -> Array:
            for stage in (problem.metric, problem.solve) if problem.solve else (problem.operator,):
                if stage:
                    image = np.empty(problem.shape, complex)
                    stage(np.ascontiguousarray(x).reshape(problem.shape), image)
                    x = image
            progress.note("eigenvalue step {}", next(products))
            return x.ravel()

        operator = LinearOperator((start.size, start.size), apply, dtype=complex)
        try:
            values, vectors = eigs(operator, count, v0=start.ravel(), ncv=basis, tol=tol, maxiter=restarts)
        except ArpackNoConvergence as partial:
            values, vectors = partial.eigenvalues, partial.eigenvectors
        except ArpackError as error:  # a search gives up on this, so that another method can take over
            raise np.linalg.LinAlgError(str(error)) from None
        shaped = [np.ascontiguousarray(vector).reshape(problem.shape) for vector in vectors.T]
        return (problem.shift + 1 / values if problem.solve else values), shaped
