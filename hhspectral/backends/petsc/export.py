"""Our operators as PETSc's, for users' own solvers. Each Mat is the user's, and no session keeps track of it."""

import atexit
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse
from ..export import LinearMap
from .scalars import from_scalars, writable_view
from .session import Session

# For each living Python Mat, a handle that does not count as a reference to it.
_living: dict[int, Any] = {}


def for_petsc(session: Session, operator: LinearMap | Sparse, notes: dict[str, Any]) -> Any:
    matrix = session.matrix(operator) if sp.issparse(operator) else _matrix_free(session, operator)
    for name, value in notes.items():
        matrix.setAttr(name, value)
    return matrix


def _matrix_free(session: Session, operator: LinearMap) -> Any:
    width = session.width(complex)
    session.require_indices(width * operator.shape[1], "unknowns")
    sizes = tuple(width * each for each in operator.shape)
    matrix = session.petsc.Mat().createPython((sizes, sizes), _Products(operator), comm=session.petsc_comm)
    return matrix.setUp()


class _Products:
    """Context of a Python Mat. The transpose of a real form is the real form of the adjoint."""

    def __init__(self, operator: LinearMap) -> None:
        self._operator = operator

    def create(self, matrix: Any) -> None:
        matrix.decRef()
        _living[id(self)] = matrix

    def destroy(self, _: Any) -> None:
        if (handle := _living.pop(id(self), None)) is not None:
            handle.incRef()
            handle.destroy()

    def mult(self, _: Any, x: Any, y: Any) -> None:
        _multiply(self._operator.apply, x.array_r, y.array_w)

    def multHermitian(self, _: Any, x: Any, y: Any) -> None:
        _multiply(self._operator.apply_adjoint, x.array_r, y.array_w)

    def multTranspose(self, _: Any, x: Any, y: Any) -> None:
        _multiply(self._operator.apply_adjoint, x.array_r.conj(), image := y.array_w)
        np.conjugate(image, out=image)

    def getDiagonal(self, _: Any, out: Any) -> None:
        diagonal, scalars = self._operator.diagonal(), out.array_w
        scalars[:] = diagonal if np.iscomplexobj(scalars) else diagonal.real.repeat(2)


@atexit.register
def _spare_the_living() -> None:
    """A Mat that the user never destroyed is left to the system: destroying it as Python ends crashes PETSc 3.18."""
    while _living:
        handle = _living.popitem()[1]
        handle.incRef()  # the handle's own reference
        handle.incRef()


def _multiply(apply: Callable[[Array, Array], None], x: Array, y: Array) -> None:
    apply(from_scalars(writable_view(x), complex, (-1,)), from_scalars(y, complex, (-1,)))
