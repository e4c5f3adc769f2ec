"""Our operators as SciPy's, for users' own solvers."""

from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..core.arrays import Array, Sparse

if TYPE_CHECKING:
    from petsc4py import PETSc

Exported: TypeAlias = "LinearOperator | Sparse | PETSc.Mat"


class LinearMap(Protocol):
    """A complex square operator, of which the ranks hold consecutive rows. Its methods are collective."""

    #: This rank's rows, and all of them.
    shape: tuple[int, int]

    def apply(self, x: Array, out: Array) -> None:
        """Both are this rank's parts of vectors: flat, contiguous and writable."""

    def apply_adjoint(self, x: Array, out: Array) -> None: ...

    def diagonal(self) -> Array: ...


class ScipyOperator(LinearOperator):
    def __init__(self, operator: LinearMap) -> None:
        super().__init__(complex, operator.shape)
        self._operator = operator

    def diagonal(self) -> Array:
        return self._operator.diagonal()

    def _matvec(self, x: Array) -> Array:
        self._operator.apply(_flat(x), out := np.empty(self.shape[0], complex))
        return out

    def _rmatvec(self, x: Array) -> Array:
        self._operator.apply_adjoint(_flat(x), out := np.empty(self.shape[0], complex))
        return out


def for_scipy(operator: LinearMap | Sparse, notes: dict[str, Any]) -> LinearOperator | Sparse:
    exported = operator if sp.issparse(operator) else ScipyOperator(operator)
    vars(exported).update(notes)
    return exported


def _flat(x: Array) -> Array:
    return np.require(np.asarray(x).reshape(-1), complex, ["C", "A", "W"])
