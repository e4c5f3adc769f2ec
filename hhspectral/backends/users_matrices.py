"""Reading a user's PETSc Mat or Vec. A program that has one has loaded PETSc, so nothing is imported here."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from .communicator import Communicator

# These only multiply: reading their entries would take a product for each column.
_WITHOUT_ENTRIES = ("shell", "python", "mffd")


def is_petsc_array(value: Any) -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and isinstance(value, petsc.Mat | petsc.Vec)


def is_sequential(value: Any) -> bool:
    """Whether this rank has all of it, or it was never created."""
    return not value or value.comm.size == 1


def require_ranks(field: str, value: Any, comm: Communicator) -> None:
    if (value.comm.rank, value.comm.size) != (comm.rank, comm.size):
        raise InputError(
            f"{field} is spread over other ranks ({value.comm.size}) than those that work together here ({comm.size}). "
            "Build the network, and solve it, inside `with hh.communicator(matrix.comm):`"
        )


def why_unreadable(value: Any) -> str:
    """Not collective, and so it may differ between ranks."""
    if not value or value.getType() is None:
        return "has not been set up, or has been destroyed"
    if not _is_matrix(value):
        return ""
    if value.getType() in _WITHOUT_ENTRIES:
        return f"is a Mat of type {value.getType()}, whose entries are not known. Assemble it, as aij for example"
    return "" if value.assembled else "is not assembled: call its assemble() first"


def own_block(value: Any) -> tuple[int, Any]:
    """This rank's first row; and a copy of its rows, as a CSR array or a vector. Collective."""
    if not _is_matrix(value):
        return value.getOwnershipRange()[0], np.array(value.getArray(readonly=True))
    is_plain = value.getType() in ("seqaij", "mpiaij")
    plain = value if is_plain else value.convert("aij", sys.modules["petsc4py.PETSc"].Mat())
    try:
        (first, last), (starts, columns, entries) = plain.getOwnershipRange(), plain.getValuesCSR()
        return first, sp.csr_array((entries, columns, starts), shape=(last - first, plain.getSize()[1]))
    finally:
        if not is_plain:
            plain.destroy()


def _is_matrix(value: Any) -> bool:
    return isinstance(value, sys.modules["petsc4py.PETSc"].Mat)
