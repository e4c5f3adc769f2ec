"""Communication between MPI ranks."""

import functools
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.resources import available_memory, launched_ranks
from ..errors import BackendError, HHSpectralError
from .communicator import Communicator, Halo, Value

_HALO_TAG = 71
_SECONDS_TO_AGREE = 3.0


class MpiCommunicator(Communicator):
    def __init__(self, mpi: Any) -> None:
        # A communicator of its own keeps these messages apart from the user's.
        self._mpi, self.mpi_comm = mpi, mpi.COMM_WORLD.Dup()
        self._failures = self.mpi_comm.Dup()
        self.rank, self.size = self.mpi_comm.rank, self.mpi_comm.size
        self._ranks_on_node = self.mpi_comm.Split_type(mpi.COMM_TYPE_SHARED).size

    def sum(self, value: Any) -> Any:
        values = np.array(value, order="C")
        self.mpi_comm.Allreduce(self._mpi.IN_PLACE, values)
        return values if values.ndim else values.item()

    def gather(self, value: Value) -> list[Value]:
        return self.mpi_comm.allgather(value)

    def exchange(self, parcels: list[Value]) -> list[Value]:
        return self.mpi_comm.alltoall(parcels)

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
        return min(self.gather(available_memory() / self._ranks_on_node))

    def abort(self, status: int) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        self._mpi.COMM_WORLD.Abort(status)

    def end_unless_shared(self, error: BaseException) -> None:
        everyone, deadline = self._failures.Ibarrier(), time.monotonic() + _SECONDS_TO_AGREE
        while not everyone.Test():
            if time.monotonic() > deadline:
                traceback.print_exception(error)
                self.abort(1)
            time.sleep(0.01)

    def on_rank(self, rank: int, task: Callable[[], Value]) -> Value:
        outcome: tuple[Any, Exception | None] = (None, None)
        if self.rank == rank:
            try:
                outcome = (task(), None)
            except (HHSpectralError, OSError) as error:
                outcome = (None, error)
        value, failure = self.mpi_comm.bcast(outcome, rank)
        if failure:
            raise failure
        return value


@functools.cache
def world_communicator() -> MpiCommunicator:
    """All ranks. From here on, an uncaught error on one of them ends the rest, which would otherwise wait."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise BackendError(
            f"an MPI run needs mpi4py, which could not be loaded ({error}). Install it with "
            "`pip install mpi4py`, or run scripts/install-petsc-debian.sh for MPI, PETSc and SLEPc together"
        ) from None
    comm = MpiCommunicator(MPI)
    if comm.size < launched_ranks():
        raise BackendError(
            f"mpirun started {launched_ranks()} ranks, but mpi4py sees {comm.size}. They belong to different "
            "MPI libraries: use the mpirun that mpi4py and PETSc were built with"
        )
    if comm.size > 1:
        report = sys.excepthook

        def report_and_abort(*error: Any) -> None:
            report(*error)
            comm.abort(1)

        sys.excepthook = report_and_abort
    return comm
