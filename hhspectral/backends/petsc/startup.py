"""Loading PETSc and SLEPc, on first use."""

import atexit
import ctypes
import functools
import sys
from typing import Any

import numpy as np

from ...core.backend_options import petsc_options
from ...core.resources import notice_new_libraries
from ...errors import BackendError, InputError
from ..communicator import Communicator
from ..mpi_communicator import HOW_TO_INSTALL, started_mpi, world_communicator
from . import options
from .reasons import refusal

_CURE = f'{HOW_TO_INSTALL}. Or use backend="scipy".'


def libraries(group: Communicator | None = None) -> tuple[Any, Any]:
    """The PETSc and SLEPc modules. ``group`` is the ranks that are here, if not all are."""
    try:
        import petsc4py  # noqa: F401  (so that a missing one is reported before MPI starts)
        import slepc4py  # noqa: F401

        started = "petsc4py.PETSc" in sys.modules and sys.modules["petsc4py.PETSc"].Sys.isInitialized()
        # mpi4py starts MPI, so that it is also the last to end it.
        ranks = group or world_communicator()
        # Starting PETSc waits for all the ranks of its world. Unless they are all here to do so, each starts its own.
        together = not ranks.max(started) and ranks.size == started_mpi().COMM_WORLD.size
        if not started:
            _start(together=together)
        return _loaded()
    except InputError:
        raise
    except (ImportError, ValueError) as error:
        raise BackendError(f"PETSc or SLEPc could not be loaded ({error}). {_CURE}") from None


def _start(*, together: bool) -> None:
    import petsc4py

    mpi = started_mpi()
    try:
        petsc4py.init(petsc_options(), **({} if together else {"comm": mpi.COMM_SELF}))
    except RuntimeError as error:
        raise InputError(f"PETSc could not start with the options {' '.join(petsc_options()[1:])}: {error}") from None
    if not together:
        # The user's program is to find the world that it would have had without us. PETSc ends as it began, alone.
        _set_world(mpi.COMM_WORLD)
        atexit.register(_set_world, mpi.COMM_SELF)


def _set_world(comm: Any) -> None:
    """PETSC_COMM_WORLD is a public variable of the C library, for which petsc4py has no setter."""
    import petsc4py
    from petsc4py import PETSc

    handle = ctypes.c_int if started_mpi()._sizeof(comm) == ctypes.sizeof(ctypes.c_int) else ctypes.c_void_p
    world = handle.in_dll(ctypes.CDLL(PETSc.__file__), "PETSC_COMM_WORLD")
    world.value = handle.from_address(started_mpi()._addressof(comm)).value
    if not PETSc.Sys.isFinalized():
        petsc4py.init()  # PETSc is running, so this only reads the variable again


@functools.cache
def _loaded() -> tuple[Any, Any]:
    import slepc4py
    from petsc4py import PETSc

    if (kind := np.dtype(PETSc.ScalarType)) not in (np.float64, np.complex128):
        raise BackendError(f"this PETSc's scalars are {kind}, but hhspectral needs double precision. {_CURE}")
    slepc4py.init(petsc_options())
    from slepc4py import SLEPc

    try:
        options.start_late_log(PETSc)
    except PETSc.Error as error:  # as for an -options_file that is not there
        raise InputError(f"with the options {' '.join(petsc_options()[1:])}, {refusal(error, {})}") from None
    notice_new_libraries()
    return PETSc, SLEPc


def parallel_lu_packages(petsc: Any) -> list[str]:
    """The best first."""
    return [name for name in ("mumps", "superlu_dist") if petsc.Sys.hasExternalPackage(name)]


def describe() -> str:
    petsc, slepc = libraries()
    versions = (".".join(map(str, library.Sys.getVersion())) for library in (petsc, slepc))
    scalars = "complex" if np.dtype(petsc.ScalarType).kind == "c" else "real"
    solvers = ", ".join(parallel_lu_packages(petsc)) or "no parallel LU"
    return "ready: PETSc {} and SLEPc {}, {}, with {}".format(*versions, scalars, solvers)
