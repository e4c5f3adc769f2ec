"""This process's share of the machine: threads and memory."""

import functools
import math
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import psutil
from threadpoolctl import LibController, ThreadpoolController

from ..errors import InputError, TooLargeError

Result = TypeVar("Result")

_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_LAUNCHER_RANKS = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMI_ID",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE", "PALS_LOCAL_SIZE")
# Set by launchers that may tell the number of ranks to MPI alone: those of PMI, of PMIx, and Cray's two.
_LAUNCHER_SIGNS = ("PMI_PORT", "PMI_FD", "PMIX_NAMESPACE", "PALS_RANKID", "ALPS_APP_PE")
# By controller, which version 2 leaves empty: the file with the limit, and the entry of memory.stat with the use.
_CGROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}
_UNLIMITED = 2**62
# Handing work to a thread costs about as much as this many complex multiplications.
_WORK_PER_THREAD = 2_000_000
# Fewer bytes than this always fit, and asking the system would slow a tiny job.
_SURELY_FITS = 1e7
_thread_cap: ContextVar[int | None] = ContextVar("thread_cap", default=None)
_abandoned: list[Future] = []


def launched_ranks() -> int:
    """How many ranks an MPI launcher started; 0 if none did, or if it does not say. Starts no MPI."""
    if size := _first_number(_LAUNCHER_SIZES):
        return size
    if world := _running_world():
        return world.size
    return _first_number(("SLURM_STEP_NUM_TASKS",)) if "PMIX_RANK" in os.environ else 0


def launcher_hides_size() -> bool:
    """Whether only starting MPI would tell how many ranks there are."""
    return any(name in os.environ for name in _LAUNCHER_SIGNS) and not launched_ranks()


def launched_rank() -> int:
    """Which of those this process is."""
    return world.rank if (world := _running_world()) else _first_number(_LAUNCHER_RANKS)


def _running_world() -> Any:
    """MPI's own word holds under any launcher. None if nobody has started it, or if it has one rank and no launcher."""
    mpi, petsc = sys.modules.get("mpi4py.MPI"), sys.modules.get("petsc4py.PETSc")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized():
        world = mpi.COMM_WORLD
    elif petsc and petsc.Sys.isInitialized() and not petsc.Sys.isFinalized():
        world = petsc.COMM_WORLD
    else:
        return None
    return world if world.size > 1 or any(name in os.environ for name in _LAUNCHER_SIGNS) else None


def _first_number(names: tuple[str, ...]) -> int:
    """From the first of these environment variables that holds one, or else 0."""
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), 0)


def started_by_mpirun() -> bool:
    """A batch system sets some of a launcher's variables for any job, but not these."""
    return any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", *_LOCAL_SIZES))


def ranks_on_this_machine() -> int:
    return _first_number(_LOCAL_SIZES) or 1


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """Threads for the kernels: all cores in a serial run, one per rank under MPI."""
    if (cap := _thread_cap.get()) is not None:
        return cap
    for name in ("HHSPECTRAL_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(1, int(os.environ[name]))
    return 1 if launched_ranks() > 1 or launcher_hides_size() else cores()


@functools.cache
def _blas() -> list[LibController]:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are already loaded)

    return ThreadpoolController().select(user_api="blas").lib_controllers


def notice_new_libraries() -> None:
    _blas.cache_clear()


@contextmanager
def blas_threads(count: int | None = None) -> Iterator[None]:
    """Limit BLAS, by default to ``threads()``. Its idle threads spin, and would starve the kernels."""
    count = count or threads()
    changed = [(each, before) for each in _blas() if (before := each.get_num_threads()) != count]
    try:
        for each, _ in changed:
            each.set_num_threads(count)
        yield
    finally:
        for each, before in changed:
            each.set_num_threads(before)


@contextmanager
def single_threaded() -> Iterator[None]:
    """For one of several workers that share the machine."""
    token = _thread_cap.set(1)
    try:
        with blas_threads(1):
            yield
    finally:
        _thread_cap.reset(token)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(max_workers=max(1, cores()), thread_name_prefix="hhspectral")


def shares_work(work: float) -> bool:
    """Whether ``in_parallel`` would use more than one thread."""
    return work >= 2 * _WORK_PER_THREAD and threads() > 1


def in_parallel(task: Callable[[int, int], Result], count: int, work: float) -> list[Result]:
    """Call ``task(start, stop)`` on parts of ``range(count)``, on as many threads as ``work`` repays."""
    parts = min(count, int(work // _WORK_PER_THREAD))
    if parts < 2 or (parts := min(parts, threads())) < 2:
        return [task(0, count)]
    cuts = [count * part // parts for part in range(parts + 1)]

    def run(part: int) -> Result:
        token = _thread_cap.set(1)  # the cores are taken: no threads within threads
        try:
            return task(cuts[part], cuts[part + 1])
        finally:
            _thread_cap.reset(token)

    others = [_pool(os.getpid()).submit(copy_context().run, run, part) for part in range(1, parts)]
    try:
        return [run(0), *(other.result() for other in others)]
    except KeyboardInterrupt:
        _abandoned[:] = others
        raise


def by_threads(operation: Callable[..., Result], *arrays: Any) -> list[Result]:
    """Call ``operation`` on matching parts of the ``arrays``. One thread alone does not get all of memory's speed."""
    return in_parallel(
        lambda first, last: operation(*(each[first:last] for each in arrays)), len(arrays[0]), 4 * arrays[0].size
    )


def has_abandoned_work() -> bool:
    """Whether threads are still at parts of a job that Ctrl-C has stopped. Python would wait for them at its exit."""
    return not all(each.done() for each in _abandoned)


def available_memory() -> float:
    """Bytes that this machine, or its container, can still give."""
    if limit := os.environ.get("HHSPECTRAL_MEMORY_GB"):
        try:
            return float(limit) * 1e9
        except ValueError:
            raise InputError(f"HHSPECTRAL_MEMORY_GB must be a number, not {limit!r}") from None
    return min(float(psutil.virtual_memory().available), memory_left_in_cgroups())


def memory_left_in_cgroups(system: Path = Path("/")) -> float:
    """The least that this process's control group, or any above it, still allows."""
    free = math.inf
    for ceiling, statistics, key in _cgroup_limits(system):
        with suppress(OSError, ValueError, KeyError):
            free = min(free, ceiling - int(dict(line.split() for line in statistics.read_text().splitlines())[key]))
    return free


@cache
def _cgroup_limits(system: Path) -> list[tuple[int, Path, str]]:
    """Each limit, and where its use is counted. Looking for them would cost a small solve 5% of its time."""
    limits, places = [], dict.fromkeys(_CGROUP_FILES, "")
    with suppress(OSError, ValueError):
        for line in (system / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            places |= {each: place.strip("/") for each in controllers.split(",") if each in places}
    for controller, (limit_file, key) in _CGROUP_FILES.items():
        for group in (Path(places[controller]), *Path(places[controller]).parents):
            folder = system / "sys/fs/cgroup" / controller / group
            with suppress(OSError, ValueError):
                limits.append((int((folder / limit_file).read_text()), folder / "memory.stat", key))
    return [each for each in limits if each[0] < _UNLIMITED]


def require_room(count: float, bytes_each: float, things: str, cure: str) -> None:
    """For a size that a user gave, before anything of that size is made."""
    if count * bytes_each > _SURELY_FITS:
        require_memory(float(count) * bytes_each, f"Holding {count:,.0f} {things}", cure)


def require_memory(needed: float, job: str, cure: str, *, available: float | None = None) -> None:
    """Refuse a job of ``needed`` bytes that cannot fit."""
    if available is None and needed <= _SURELY_FITS and "HHSPECTRAL_MEMORY_GB" not in os.environ:
        return
    available = available_memory() if available is None else available
    if needed > available:
        raise TooLargeError(
            f"{job} needs about {needed / 1e9:,.3g} GB of memory, but {available / 1e9:.3g} GB is available. {cure}"
        )
