"""Computing a sweep's points on all cores, or on all ranks, and keeping them safe meanwhile."""

import ctypes
import hashlib
import json
import math
import os
import platform
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

import psutil
import xarray as xr
from tqdm import tqdm

from .. import backends
from ..backends.agreement import require_agreement
from ..core import checks
from ..core.attempts import METHODS_TRIED, Trail, current_trail, log
from ..core.failures import guarded
from ..core.progress import aside, is_wanted
from ..core.resources import available_memory, cores, single_threaded, threads
from ..core.types import PathName
from ..errors import InputError, SweepWarning, warn
from ..io.netcdf import check_destination, load, write_result
from ..models.base.description import encode
from ..planning.explanation import is_explaining, repeated
from .checkpoint import Checkpoint, require_same
from .record import Record

# Starting the worker processes takes about this long, so a shorter sweep stays in this one.
_WORTH_WORKERS_SECONDS = 4.0
# Points that gain from being computed together are taken in batches of about this long, which a stop may lose.
_BATCH_SECONDS = 0.5
# A batch is at most this many times the points that are done, which need not be typical.
_BATCH_GROWTH = 32
_EXPLAINED_POINTS = 3
# A worker keeps up to this much freed memory for its next point.
_KEPT_BYTES = 2**26
# The numbers of two options of glibc's mallopt.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


MAX_SWEEP_POINTS = 10_000_000


class EveryPointFailed(InputError):
    def __str__(self) -> str:
        return f"every point of the sweep failed; the first with: {self.args[0]}"


class BatchedTask(ABC):
    """A task whose points cost less if several are computed together. What each gives must not depend on the others."""

    @abstractmethod
    def __call__(self, index: int) -> Record: ...

    @abstractmethod
    def several(self, indices: list[int]) -> list[Record]: ...


class RunOptions(TypedDict, total=False):
    """How a sweep is run; ``sweep`` describes them."""

    out: PathName | None
    workers: int | None
    progress: bool | None
    restart: bool


@guarded
def run_points(
    task: Callable[[int], Record],
    count: int,
    settings: dict[str, Any],
    merge: Callable[[list[Record]], xr.Dataset],
    *,
    out: PathName | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    restart: bool = False,
    order: Sequence[int] | None = None,
) -> xr.Dataset:
    """``merge`` of ``task(0)`` … ``task(count − 1)``. ``settings`` is all that the result depends on.

    The points are begun in that ``order``. The first is computed before any workers start.
    """
    order = range(count) if order is None else order
    if is_explaining():
        _explain_a_point(task, order)
    workers = min(threads(), cores()) if workers is None else checks.integer("workers", workers, minimum=1)
    comm = backends.world()
    require_agreement(comm, "a sweep", settings | {"out": out, "restart": restart})
    if out is None:
        return _reported(_merged(_records(task, order, {}, None, workers, progress), merge))
    digests = {name: _digest(name, value) for name, value in settings.items()}
    checkpoint = Checkpoint(Path(out), digests)
    check_destination(out, comm)
    comm.on_rank(0, checkpoint.acquire)
    try:
        earlier = comm.on_rank(0, lambda: _resume(Path(out), checkpoint, digests, restart))
        if isinstance(earlier, xr.Dataset):
            return _reported(earlier)
        records = _records(task, order, earlier, checkpoint, workers, progress)
        merged = _merged(records, merge).assign_attrs(sweep_settings=json.dumps(digests))
        write_result(merged, out, comm)
        if not any(record.failure for record in records):  # otherwise the same call tries those points again
            comm.on_rank(0, checkpoint.remove)
    except EveryPointFailed:
        comm.on_rank(0, checkpoint.remove)
        raise
    finally:
        checkpoint.release()
    return _reported(merged)


def was_begun_with(out: PathName, name: str, value: Any) -> bool:
    """Whether the sweep at ``out``, finished or not, has this among its settings."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (header := Checkpoint(Path(out), {}).header).exists():
            return bool(json.loads(header.read_text())["settings"][name] == _digest(name, value))
        with load(out, lazy=True) as finished:
            return bool(json.loads(finished.attrs["sweep_settings"])[name] == _digest(name, value))
    return False


def check_count(over: Mapping[str, Any]) -> None:
    """Before the values are even listed."""
    lengths = {
        name: len(values)
        for name, values in over.items()
        if isinstance(values, Sized) and getattr(values, "ndim", 1) > 0
    }
    if (count := math.prod(lengths.values())) > MAX_SWEEP_POINTS:
        axes = " × ".join(f"{length:,} of {name}" for name, length in lengths.items())
        raise InputError(f"over: {axes} make {count:,} points, above the limit of {MAX_SWEEP_POINTS:,}. Use fewer")


def _records(
    task: Callable[[int], Record],
    order: Sequence[int],
    done: dict[int, Record],
    checkpoint: Checkpoint | None,
    workers: int,
    progress: bool | None,
) -> list[Record]:
    comm, count = backends.world(), len(order)
    mine = [index for index in order if index not in done][comm.rank :: comm.size]
    shown = comm.rank == 0 and is_wanted(progress)
    computed = {}
    with aside(), tqdm(total=count, initial=len(done), disable=not shown, unit="point", leave=False) as bar:
        for index, record in _compute(task, mine, workers if comm.size == 1 else 1):
            if checkpoint:
                checkpoint.add(index, record)
            computed[index] = record
            bar.update(min(comm.size, count - bar.n))  # the other ranks keep about the same pace
    for part in comm.gather(computed):
        done |= part
    return [done[index] for index in range(count)]


def _merged(records: list[Record], merge: Callable[[list[Record]], xr.Dataset]) -> xr.Dataset:
    # A point that is masked as having no model is no success.
    failures = [record.failure for record in records if record.attrs.get("stability") != "masked"]
    if failures and all(failures):
        raise EveryPointFailed(failures[0])
    trail = Trail()
    for record in records:
        trail.absorb(record.attrs.get(METHODS_TRIED, ""))
    for line in str(trail).splitlines():
        log.info("%s", line)
    if outer := current_trail():
        outer.absorb(str(trail))
    return merge(records).assign_attrs(trail.attributes())


def _explain_a_point(task: Callable[[int], Record], order: Sequence[int]) -> None:
    """The first that asks a question ends the call. A few may be masked or invalid."""
    with repeated(len(order)):
        failures = [task(index).failure for index in order[:_EXPLAINED_POINTS]]
    raise InputError(next(filter(None, failures), "the sweep's first points solve nothing, so they have no plan"))


def _resume(out: Path, checkpoint: Checkpoint, digests: dict[str, str], restart: bool) -> Any:
    """The finished result if there is one, otherwise the finished points."""
    if restart:
        checkpoint.remove()
    elif out.exists() and not checkpoint.folder.exists():
        try:
            finished = load(out)
            stored = json.loads(finished.attrs["sweep_settings"])
        except (InputError, KeyError):
            raise InputError(
                f"out: {out} exists and is not a sweep. Choose another, or use restart=True (--restart)"
            ) from None
        require_same(stored, digests, str(out))
        return finished
    return checkpoint.open()


def _reported(merged: xr.Dataset) -> xr.Dataset:
    for name, outcome in (("failure", "failed and hold NaN"), ("warning", "gave a warning")):
        texts = merged[name].values.ravel()
        if noted := [text for text in texts if text]:
            warn(
                f"{len(noted)} of {len(texts)} points {outcome}; see the variable {name}. The first: {noted[0]}",
                SweepWarning,
            )
    return merged


def _digest(name: str, value: Any) -> str:
    if isinstance(value, xr.Dataset):  # a guess
        value = {str(key): each.values for key, each in value.data_vars.items()}
    try:
        return hashlib.sha256(json.dumps(encode(value)).encode()).hexdigest()[:32]
    except TypeError:
        raise InputError(f"{name} cannot be recorded in a checkpoint: use numbers, text, arrays or models") from None


def _compute(task: Callable[[int], Record], indices: list[int], workers: int) -> Iterator[tuple[int, Record]]:
    """Start here, and move to worker processes once the time left is seen to repay starting them."""
    is_batched, position, count, elapsed = isinstance(task, BatchedTask), 0, 1, 0.0
    while batch := indices[position : position + count]:
        started = time.perf_counter()
        yield from _run_alone(task, batch)
        position, latest = position + len(batch), time.perf_counter() - started
        left, elapsed = len(indices) - position, elapsed + latest
        each = latest / len(batch) if is_batched else elapsed / position
        if is_batched:
            count = max(int(min(_BATCH_SECONDS / max(each, 1e-9), _BATCH_GROWTH * position)), 1)
            if position <= 2 and elapsed < _WORTH_WORKERS_SECONDS:  # only a batch shows what batches take
                continue
        if workers > 1 and left > count and each * left > _WORTH_WORKERS_SECONDS:
            batches = [indices[first : first + count] for first in range(position, len(indices), count)]
            yield from _in_workers(task, batches, min(workers, len(batches)))
            return


def _in_workers(task: Callable[[int], Record], batches: list[list[int]], workers: int) -> Iterator[tuple[int, Record]]:
    from joblib import Parallel, delayed

    share = available_memory() / workers
    calls = (delayed(_run_in_worker)(task, batch, os.getpid(), share) for batch in batches)
    for done in Parallel(workers, return_as="generator_unordered", max_nbytes=None)(calls):
        yield from done


def _run_alone(task: Callable[[int], Record], batch: list[int]) -> list[tuple[int, Record]]:
    # One thread everywhere, so that a point's last digits do not depend on where it ran.
    with backends.alone(), single_threaded():
        records = task.several(batch) if isinstance(task, BatchedTask) else map(task, batch)
        return [*zip(batch, records, strict=True)]


def _run_in_worker(
    task: Callable[[int], Record], batch: list[int], parent: int, memory: float
) -> list[tuple[int, Record]]:
    if os.getpid() != parent:
        os.environ["HHSPECTRAL_MEMORY_GB"] = str(memory / 1e9)
        if not any(thread.name == "parent-watch" for thread in threading.enumerate()):
            threading.Thread(target=_end_with_parent, args=(parent,), name="parent-watch", daemon=True).start()
            _keep_freed_memory()
    return _run_alone(task, batch)


def _keep_freed_memory() -> None:
    """Otherwise glibc gives each point's arrays back to the system, and the next point waits for fresh pages."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES // 2)


def _end_with_parent(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers. On Windows, getppid would not show its death."""
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
