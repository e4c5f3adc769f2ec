"""Loading PETSc and SLEPc, on first use."""

import functools
import re
import sys
from typing import Any

import numpy as np

from ..core.resources import notice_new_libraries
from ..errors import BackendError
from .mpi_communicator import world_communicator

_HOW_TO_GET = (
    "hhspectral needs PETSc and SLEPc with complex double-precision scalars. On Debian, run "
    "scripts/install-petsc-debian.sh from the source tree. Elsewhere: "
    "PETSC_CONFIGURE_OPTIONS=--with-scalar-type=complex pip install mpi4py petsc petsc4py slepc slepc4py. "
    'Or use backend="scipy".'
)
_PETSC_OPTION = re.compile(r"-[a-zA-Z][a-zA-Z0-9]*_\w+|-info")
_VALUE = re.compile(r"[^-].*|-[\d.].*")
_arguments: list[str] | None = None


def split_options(arguments: list[str]) -> tuple[list[str], list[str]]:
    """The program's own arguments, and PETSc's, which have one dash and an underscore."""
    ours, theirs = list[str](), list[str]()
    while arguments:
        word = arguments.pop(0)
        if not _PETSC_OPTION.fullmatch(word):
            ours.append(word)
            continue
        theirs.append(word)
        if arguments and _VALUE.fullmatch(arguments[0]) and not arguments[0].endswith((".toml", ".nc")):
            theirs.append(arguments.pop(0))
    return ours, theirs


def pass_options(options: list[str]) -> None:
    """Give PETSc these options when it starts, in place of the process's command line."""
    global _arguments
    _arguments = [sys.executable, *options]


@functools.cache
def libraries() -> tuple[Any, Any]:
    """The PETSc and SLEPc modules."""
    try:
        import petsc4py
        import slepc4py

        # mpi4py starts MPI, so that it is also the last to end it.
        world_communicator()
        arguments = _arguments or [sys.executable, *split_options(sys.argv[1:])[1]]
        petsc4py.init(arguments)
        from petsc4py import PETSc

        if np.dtype(PETSc.ScalarType) != np.complex128:
            kind = "real" if np.dtype(PETSc.ScalarType).kind == "f" else "single-precision"
            raise BackendError(f"this PETSc has {kind} scalars ({np.dtype(PETSc.ScalarType)}). {_HOW_TO_GET}")
        slepc4py.init(arguments)
        from slepc4py import SLEPc
    except (ImportError, ValueError) as error:
        raise BackendError(f"PETSc or SLEPc could not be loaded ({error}). {_HOW_TO_GET}") from None
    notice_new_libraries()
    return PETSc, SLEPc


def describe() -> str:
    petsc, slepc = libraries()
    versions = (".".join(map(str, library.Sys.getVersion())) for library in (petsc, slepc))
    solvers = [name for name in ("mumps", "superlu_dist") if petsc.Sys.hasExternalPackage(name)]
    return "ready: PETSc {} and SLEPc {}, complex, with {}".format(*versions, ", ".join(solvers) or "no parallel LU")
