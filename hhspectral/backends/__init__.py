"""Choice of backend. Only this package imports petsc4py, slepc4py or mpi4py, and only when asked to."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .. import checks
from ..errors import BackendError
from ..resources import launched_ranks
from .base import Backend
from .scipy_backend import ScipyBackend
from .team import ALONE, Team

__all__ = ["ALONE", "NAMES", "Backend", "Team", "alone", "rank", "select", "started_world", "world"]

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


def world() -> Team:
    """The ranks that share independent pieces of work. Starts MPI only under ``mpirun``."""
    if _alone.get() or launched_ranks() < 2:
        return ALONE
    from .mpi_team import world_team

    return world_team()


def started_world() -> Team:
    """All ranks if MPI has been started here, and otherwise this process alone."""
    from .mpi_team import world_team

    return world_team() if world_team.cache_info().currsize and launched_ranks() > 1 else ALONE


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
