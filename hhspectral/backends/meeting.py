"""Finding out whether all ranks are making the same call, where some may never make it.

MPI cannot ask that: starting it waits for every rank, and a message that is never received may reach the user's own
program. So the ranks append their arrivals and departures to one temporary file. All read those in the same order,
and so agree on whether there was a moment at which everyone was present. Only ranks that one process has started,
on one machine, find the same file.
"""

import hashlib
import multiprocessing
import os
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# Ranks that run the same script reach a call within this many seconds of each other.
_LONGEST_WAIT = 4.0
# Each wait in vain shortens the next by this factor, so that a rank with many calls of its own loses little.
_IMPATIENCE = 3.0
# The wait never falls below this, so that ranks can meet again after a barrier.
_SHORTEST_WAIT = 0.05
_SECONDS_BETWEEN_LOOKS = 0.002
_GONE = "gone"


class Meeting:
    def __init__(self) -> None:
        self._patience = _LONGEST_WAIT

    def is_held(self, members: Sequence[int], member: int, subject: str) -> bool:
        """Whether all the ``members`` come in time, with the same ``subject``. Those that do get the same answer."""
        is_a_rank = multiprocessing.parent_process() is None and threading.current_thread() is threading.main_thread()
        if os.name != "posix" or not is_a_rank:
            return False
        try:
            subjects = _attend(_place_of(members), len(members), member, subject, self._patience)
        except (OSError, psutil.Error):
            return False
        self._patience = _LONGEST_WAIT if subjects == {subject} else max(self._patience / _IMPATIENCE, _SHORTEST_WAIT)
        return subjects == {subject}


def _place_of(members: Sequence[int]) -> Path:
    launcher = psutil.Process(os.getppid())
    key = hashlib.sha256(repr((launcher.pid, launcher.create_time(), [*members])).encode()).hexdigest()
    return Path(tempfile.gettempdir(), f"hhspectral-meeting-{key[:24]}")


def _attend(path: Path, count: int, member: int, subject: str, patience: float) -> set[str]:
    """The subjects of all, or nothing if they were never there together."""
    with _opened(path) as log:
        deadline = time.monotonic() + patience
        try:
            os.write(log, f"{member} {subject}\n".encode())
            while len(_present(log, count)) < count and time.monotonic() < deadline:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        finally:
            if len(_present(log, count)) < count:
                os.write(log, f"{member} {_GONE}\n".encode())
            present = _present(log, count)
            if len(present) in (0, count):
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(log), path.stat()):
                        path.unlink()
    return set(present.values()) if len(present) == count else set()


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    log = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW, 0o600)
    try:
        if os.fstat(log).st_uid != os.getuid():
            raise PermissionError(f"{path} belongs to another user")
        yield log
    finally:
        os.close(log)


def _present(log: int, count: int) -> dict[str, str]:
    """By member, its subject: at the first moment when all were there, or else now."""
    present = dict[str, str]()
    for line in os.pread(log, os.fstat(log).st_size, 0).decode().split("\n")[:-1]:
        member, subject = line.split(" ", 1)
        present[member] = subject
        if subject == _GONE:
            present.pop(member)
        if len(present) == count:
            break
    return present
