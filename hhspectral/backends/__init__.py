"""Choice of backend. Only this package imports petsc4py, slepc4py or mpi4py, and only when asked to."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..core import checks
from ..core.resources import launched_ranks
from ..errors import BackendError
from .base import Backend
from .communicator import ALONE, Communicator
from .scipy_backend import ScipyBackend

__all__ = ["ALONE", "NAMES", "Backend", "Communicator", "alone", "rank", "select", "started_world", "world"]

NAMES = ("auto", "scipy", "petsc")
_alone = ContextVar("alone", default=False)


def select(name: str = "auto") -> Backend:
    """PETSc if asked for or under ``mpirun``; otherwise SciPy."""
    checks.choice("backend", name, NAMES)
    if name == "scipy" or (name == "auto" and (_alone.get() or not launched_ranks())):
        return ScipyBackend()
    from .petsc_backend import PetscBackend

    try:
        return PetscBackend(shared=not _alone.get())
    except BackendError as error:
        if name == "petsc":
            raise
        raise BackendError(f"{error}\nPETSc was chosen because this is an MPI run.") from None


def world() -> Communicator:
    """The ranks that share independent pieces of work. Starts MPI only under ``mpirun``."""
    if _alone.get() or launched_ranks() < 2:
        return ALONE
    from .mpi_communicator import world_communicator

    return world_communicator()


def started_world() -> Communicator:
    """All ranks if MPI has been started here, and otherwise this process alone."""
    from .mpi_communicator import world_communicator

    return world_communicator() if world_communicator.cache_info().currsize and launched_ranks() > 1 else ALONE


@contextmanager
def alone() -> Iterator[None]:
    """Inside, calls are not collective: each rank solves a problem of its own."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def rank() -> int:
    """This process's MPI rank, or 0 without ``mpirun``. For deciding who prints and plots."""
    return world().rank
