"""When PETSc's objects are destroyed. All ranks must do that together, so it cannot be left to Python's collector."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..communicator import Communicator

#: Takes charge of one of petsc4py's objects, and returns it. That goes for those from ``getPC`` and the like too.
Own = Callable[[Any], Any]


class _Objects(list[Any]):
    def own(self, made: Any) -> Any:
        self.append(made)
        return made

    def destroy(self) -> None:
        while self:
            self.pop().destroy()


class Lifetimes:
    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._kept: list[tuple[weakref.ref, _Objects]] = []

    @contextmanager
    def temporary(self) -> Iterator[Own]:
        """For objects that end with the block. Not for factors, whose destruction waits for the other ranks."""
        objects = _Objects()
        try:
            yield objects.own
        finally:
            objects.destroy()

    def as_long_as(self, owner: object) -> Own:
        """For objects that last until a ``release`` after their ``owner`` has gone, or else until the analysis ends."""
        self.release()
        objects = _Objects()
        at_once = (lambda _: objects.destroy()) if self._comm.size == 1 else None
        self._kept.append((weakref.ref(owner, at_once), objects))
        return objects.own

    def release(self) -> None:
        """Destroy the objects whose owner has gone on every rank. Collective."""
        # A solver may hold the last reference to another's owner, as GMRES does to its preconditioner's factors.
        while self._kept:
            in_use = self._comm.sum(np.array([owner() is not None for owner, _ in self._kept], int))
            if in_use.all():
                return
            unused = [objects for (_, objects), users in zip(self._kept, in_use, strict=True) if not users]
            self._kept = [entry for entry, users in zip(self._kept, in_use, strict=True) if users]
            for objects in unused:
                objects.destroy()

    @property
    def keeps_any(self) -> bool:
        return bool(self._kept)

    def destroy_all(self) -> None:
        """Collective."""
        while self._kept:
            self._kept.pop()[1].destroy()
