"""Communication between MPI ranks."""

import functools
import math
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.failures import guarded
from ..core.resources import available_memory, launched_ranks, ranks_on_this_machine
from ..errors import BackendError, HHSpectralError, InputError
from .communicator import ALONE, Communicator, Halo, Value

_HALO_TAG = 71
# A rank with an error waits this long to hear that the others have one too.
_SECONDS_TO_AGREE = 3.0
# It looks without pause for this long, which is enough where the ranks are in step.
_SECONDS_WITHOUT_PAUSE = 0.01
# Where a rank is when it waits for the others: inside a collective call that has failed, or at an analysis's end.
_FAILING, _LEAVING = 0, 1

HOW_TO_INSTALL = (
    "`conda env create -f environment.yml`, in hhspectral's source tree, installs MPI, PETSc and SLEPc on Linux or "
    "macOS; on Debian, so does scripts/install-petsc-debian.sh"
)


class MpiCommunicator(Communicator):
    def __init__(self, mpi: Any, comm: Any) -> None:
        from mpi4py.util import pkl5

        # A communicator of its own keeps these messages apart from the user's.
        self._mpi, self.mpi_comm = mpi, comm.Dup()
        # Plain pickled messages stop at 2 GiB.
        self._objects = pkl5.Intracomm(self.mpi_comm)
        # For meetings to which some ranks may never come.
        self._meetings, self._unfinished = self.mpi_comm.Dup(), list[Any]()
        self.rank, self.size = self.mpi_comm.rank, self.mpi_comm.size
        node = self.mpi_comm.Split_type(mpi.COMM_TYPE_SHARED)
        self._ranks_on_node = node.size
        node.Free()

    def free(self) -> None:
        self._meetings.Free()
        self.mpi_comm.Free()

    def members(self) -> list[int]:
        own, everyone = self.mpi_comm.Get_group(), self._mpi.COMM_WORLD.Get_group()
        members = self._mpi.Group.Translate_ranks(own, [*range(self.size)], everyone)
        own.Free()
        everyone.Free()
        return members

    def sum(self, value: Any) -> Any:
        values = np.array(value, order="C")
        self.mpi_comm.Allreduce(self._mpi.IN_PLACE, values)
        return values if values.ndim else values.item()

    def max(self, value: Any) -> Any:
        values = np.array(value, float, order="C")
        lost = np.isnan(values)  # MPI's maximum does not say what becomes of NaN
        both = np.stack([np.where(lost, -np.inf, values), lost])
        self.mpi_comm.Allreduce(self._mpi.IN_PLACE, both, self._mpi.MAX)
        return np.where(both[1], np.nan, both[0])[()]

    def gather(self, value: Value) -> list[Value]:
        return self._objects.allgather(value)

    def exchange(self, parcels: list[Value]) -> list[Value]:
        return self._objects.alltoall(parcels)

    def halo(self, cuts: Array, ghosts: Array) -> Halo:
        bounds = np.searchsorted(ghosts, cuts)
        spans = [slice(bounds[rank], bounds[rank + 1]) for rank in range(self.size)]
        asked = self.exchange([ghosts[span] for span in spans])
        sends = [(rank, sites - cuts[self.rank]) for rank, sites in enumerate(asked) if len(sites)]
        receives = [(rank, span) for rank, span in enumerate(spans) if span.stop > span.start]

        def fetch(values: Array) -> Array:
            received = np.empty((len(ghosts), *values.shape[1:]), values.dtype)
            parcels = [(rank, np.ascontiguousarray(values[sites])) for rank, sites in sends]
            requests = [self.mpi_comm.Irecv(received[span], rank, _HALO_TAG) for rank, span in receives]
            requests += [self.mpi_comm.Isend(parcel, rank, _HALO_TAG) for rank, parcel in parcels]
            self._mpi.Request.Waitall(requests)
            return received

        return fetch

    def memory_per_rank(self) -> float:
        return -float(self.max(-available_memory() / max(self._ranks_on_node, ranks_on_this_machine())))

    def abort(self, status: int) -> None:
        _abort(self._mpi, status)

    def end_unless_shared(self, error: BaseException) -> None:
        if self._count_at_meeting(_FAILING, _SECONDS_TO_AGREE) != 0:
            traceback.print_exception(error)
            self.abort(1)

    def all_arrive(self, *, patiently: bool) -> bool:
        has_met = self._count_at_meeting(_LEAVING, math.inf if patiently else _SECONDS_TO_AGREE) == self.size
        # A latecomer has met ranks that no longer wait for it. It learns that here.
        return self._count_at_meeting(has_met, math.inf if has_met else 0) == self.size

    def _count_at_meeting(self, mark: int, seconds: float) -> int | None:
        """The sum of all ranks' marks, or None if some have not come in time."""
        total, start = np.array([mark], int), time.monotonic()
        request = self._meetings.Iallreduce(self._mpi.IN_PLACE, total)
        if seconds == math.inf:
            request.Wait()
        while not request.Test():
            if (waited := time.monotonic() - start) >= seconds:
                self._unfinished.append((request, total))  # MPI may yet write to it
                return None
            time.sleep(_SECONDS_WITHOUT_PAUSE * (waited > _SECONDS_WITHOUT_PAUSE))
        return int(total[0])

    def on_rank(self, rank: int, task: Callable[[], Value]) -> Value:
        outcome: tuple[Any, Exception | None] = (None, None)
        if self.rank == rank:
            try:
                outcome = (guarded(task)(), None)
            except (HHSpectralError, OSError, MemoryError) as error:
                outcome = (None, error)
        value, failure = self._objects.bcast(outcome, rank)
        if failure:
            raise failure
        return value


@functools.cache
def world_communicator() -> MpiCommunicator:
    """All ranks; or, if the user started PETSc on fewer, those."""
    mpi = started_mpi()
    return MpiCommunicator(mpi, users_petsc_world() or mpi.COMM_WORLD)


def group_of(comm: Any) -> Communicator:
    mpi = started_mpi()
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError(f"comm must be an mpi4py communicator that this rank belongs to, not {comm!r}")
    if comm.size == 1:
        return ALONE
    if comm.Get_attr(_group_key()) is None:  # MPI has only so many communicators to hand out
        comm.Set_attr(_group_key(), MpiCommunicator(mpi, comm))
    return comm.Get_attr(_group_key())


def users_petsc_world() -> Any:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc.COMM_WORLD.tompi4py() if petsc and petsc.Sys.isInitialized() else None


@functools.cache
def _group_key() -> int:
    """Ours are freed when the user frees the communicator that they were made for."""
    return started_mpi().Comm.Create_keyval(delete_fn=lambda _, __, group: group.free())


@functools.cache
def started_mpi() -> Any:
    """From here on, an uncaught error on one rank ends the rest, which would otherwise wait."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise BackendError(f"an MPI run needs mpi4py, which could not be loaded ({error}). {HOW_TO_INSTALL}") from None
    if MPI.COMM_WORLD.size < launched_ranks():
        raise BackendError(
            f"mpirun started {launched_ranks()} ranks, but mpi4py sees {MPI.COMM_WORLD.size}. They belong to different "
            "MPI libraries: use the mpirun that mpi4py and PETSc were built with"
        )
    if MPI.COMM_WORLD.size > 1:
        report = sys.excepthook

        def report_and_abort(*error: Any) -> None:
            report(*error)
            _abort(MPI, 1)

        sys.excepthook = report_and_abort
    return MPI


def _abort(mpi: Any, status: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    mpi.COMM_WORLD.Abort(status)
