"""Choice of backend. Only this package imports petsc4py, slepc4py or mpi4py, and only when asked to."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from ..core import checks
from ..core.backend_options import NAMES
from ..core.resources import (
    launched_rank,
    launched_ranks,
    launcher_hides_size,
    ranks_on_this_machine,
    started_by_mpirun,
)
from ..errors import BackendError
from .agreement import fingerprint, require_agreement
from .base import Backend
from .communicator import ALONE, Communicator
from .meeting import Meeting
from .scipy_backend import ScipyBackend

__all__ = [
    "ALONE",
    "NAMES",
    "Backend",
    "Communicator",
    "alone",
    "communicator",
    "rank",
    "select",
    "started_world",
    "world",
]

if TYPE_CHECKING:
    from mpi4py import MPI

_group: ContextVar[Communicator | None] = ContextVar("group", default=None)
_meeting = Meeting()


def select(name: str = "auto") -> Backend:
    """PETSc if asked for, or where several ranks share the work; otherwise SciPy."""
    checks.choice("backend", name, NAMES)
    group = _group.get()
    shared = _ranks_in_all() > 1 if group is None else group.size > 1
    if name == "scipy" or (name == "auto" and not shared and (group is not None or not started_by_mpirun())):
        return ScipyBackend()
    from .petsc.backend import PetscBackend

    try:
        return PetscBackend(group)
    except BackendError as error:
        if name == "petsc":
            raise
        if not shared:
            return ScipyBackend()
        raise BackendError(f"{error}\nPETSc was chosen because this is an MPI run.") from None


def select_for(call: str, arguments: Mapping[str, Any]) -> Backend:
    """The backend that the ``arguments`` name, once its ranks are seen to agree on them."""
    backend = select(arguments["backend"])
    require_agreement(backend.comm, call, arguments)
    return backend


def select_if_installed() -> Backend:
    """For work that each rank can also do alone."""
    try:
        return select()
    except BackendError:
        return ScipyBackend()


def select_if_all_call(call: str, arguments: Mapping[str, Any]) -> Backend:
    """Not collective. The ranks share the work only if all of them turn out to be making this very call."""
    group = _group.get()
    members, member = (range(launched_ranks()), launched_rank()) if group is None else (group.members(), group.rank)
    if len(members) > 1 and _meeting.is_held(members, member, fingerprint([call, group is None, arguments])):
        return select_if_installed()
    return ScipyBackend()


def world() -> Communicator:
    """The ranks that share independent pieces of work. Starts MPI only under ``mpirun``."""
    if (group := _group.get()) is not None:
        return group
    if _ranks_in_all() < 2:
        return ALONE
    from .mpi_communicator import world_communicator

    return world_communicator()


def _ranks_in_all() -> int:
    if launcher_hides_size():
        from .mpi_communicator import started_mpi

        try:
            started_mpi()
        except BackendError:
            # With no mpi4py, a single task still runs. Where there are more, the error ends them.
            if launched_rank() or ranks_on_this_machine() > 1:
                raise
    return launched_ranks()


def started_world() -> Communicator:
    """All ranks if MPI has been started here, and otherwise this process alone."""
    from .mpi_communicator import world_communicator

    return world_communicator() if world_communicator.cache_info().currsize and launched_ranks() > 1 else ALONE


def alone() -> AbstractContextManager[None]:
    """Inside, calls are not collective: each rank solves a problem of its own."""
    return _within(ALONE)


def communicator(comm: "MPI.Intracomm") -> AbstractContextManager[None]:
    """Inside this ``with`` block, only the ranks of the mpi4py communicator ``comm`` work together.

    With ``MPI.COMM_SELF`` each rank works alone. ``rank()`` counts within the group. All its ranks must enter.
    """
    from .mpi_communicator import group_of

    return _within(group_of(comm))


@contextmanager
def _within(group: Communicator) -> Iterator[None]:
    token = _group.set(group)
    try:
        yield
    finally:
        _group.reset(token)


def rank() -> int:
    """This process's MPI rank, or 0 without ``mpirun``. For deciding who prints and plots."""
    return world().rank
