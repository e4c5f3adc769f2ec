"""Matrices and values per site of which each rank holds only its own rows. Their operations are collective.

They are of types of their own, so that code which needs the whole fails with ``NeedsWhole``, and cannot take one
rank's rows for all.
"""

import hashlib
import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from ...backends import ALONE, Communicator, by_rows, world
from ...core.arrays import Array, Sparse
from ...core.resources import require_memory
from ...errors import InputError

Value = TypeVar("Value")
#: Up to this many sites, every rank holds the whole: that takes about a megabyte, and the dense methods need it.
MOST_WHOLE_SITES = 2500
# While they are joined and checked, gathered rows take this many times their own memory.
_COPIES_IN_GATHERING = 5


class NeedsWhole(InputError):
    """Raised on all ranks alike, before any of them waits for another."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "model: each rank holds only its own rows of this network, and that is not enough here. Use it in the "
            "group of ranks that built it; or where the whole fits on one rank, call the network's gathered() on every "
            "rank, and use what that returns"
        )


class Share(NamedTuple):
    """One rank's place in an even split of ``size`` sites. It keeps no communicator, which the user may free."""

    size: int
    rank: int
    ranks: int

    @classmethod
    def of(cls, size: int, comm: Communicator) -> "Share | None":
        """None where every rank is to hold the whole."""
        return cls(size, comm.rank, comm.size) if comm.size > 1 and size > max(MOST_WHOLE_SITES, comm.size) else None

    @property
    def comm(self) -> Communicator:
        if ((comm := world()).rank, comm.size) != (self.rank, self.ranks):
            raise NeedsWhole
        return comm

    @property
    def cuts(self) -> Array:
        return self.comm.cuts(self.size)

    @property
    def first(self) -> int:
        return self.rank * self.size // self.ranks

    @property
    def last(self) -> int:
        return (self.rank + 1) * self.size // self.ranks

    @property
    def sites(self) -> Array:
        return np.arange(self.first, self.last)

    def diagonal(self, values: Any) -> "SharedMatrix":
        """From a number, or the values on the own sites."""
        count = self.last - self.first
        entries = np.array(np.broadcast_to(values, count)), self.sites, np.arange(count + 1)
        return SharedMatrix(self, sp.csr_array(sp.csr_matrix(entries, shape=(count, self.size))))  # with 32-bit indices


class Shared:
    #: The same on all ranks, once ``mark`` has been called. It shows whether they were given the same model.
    fingerprint = ""

    def __init__(self, share: Share, own: Any) -> None:
        self.share, self.own = share, own

    @property
    def parts(self) -> tuple[Array, ...]:
        return (self.own.data, self.own.indices, self.own.indptr) if sp.issparse(self.own) else (self.own,)

    def mark(self) -> Self:
        digest = hashlib.sha256()
        for part in self.parts:
            digest.update(np.ascontiguousarray(part).data)
        self.fingerprint = hashlib.sha256(b"".join(self.share.comm.gather(digest.digest()))).hexdigest()
        return self

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise NeedsWhole


class SharedValues(Shared):
    """One value per site. It can be indexed by the global numbers of own sites."""

    def __getitem__(self, key: Any) -> Array:
        sites, *rest = key if isinstance(key, tuple) else (key,)
        sites = np.arange(*sites.indices(self.share.size)) if isinstance(sites, slice) else np.asarray(sites)
        if sites.size == self.share.size:
            raise NeedsWhole
        if sites.size and not self.share.first <= sites.min() <= sites.max() < self.share.last:
            raise IndexError("these sites belong to another rank")
        return self.own[(sites - self.share.first, *rest)]

    def __len__(self) -> int:
        return self.share.size


def _entrywise(operation: Callable[..., Any]) -> Callable[..., "SharedMatrix"]:
    def applied(self: "SharedMatrix", *others: Any) -> "SharedMatrix":
        if not all(isinstance(each, SharedMatrix) or np.isscalar(each) for each in others):
            raise NeedsWhole
        return SharedMatrix(self.share, sp.csr_array(operation(self.own, *map(held, others))))

    return applied


class SharedMatrix(Shared):
    """A square matrix. ``own`` is a CSR array in canonical form, whose columns have their global numbers.

    It has the arithmetic of a sparse array. Values per site, given or returned, are those of the own sites.
    """

    __array_ufunc__ = None  # so that NumPy's numbers leave their products with it to this class
    __add__ = __radd__ = _entrywise(operator.add)
    __sub__, __neg__, __abs__ = _entrywise(operator.sub), _entrywise(operator.neg), _entrywise(abs)
    __mul__ = __rmul__ = multiply = _entrywise(operator.mul)
    __truediv__ = _entrywise(operator.truediv)
    conj, copy = map(_entrywise, (sp.csr_array.conjugate, sp.csr_array.copy))
    real, imag = (property(_entrywise(operator.attrgetter(part))) for part in ("real", "imag"))

    @property
    def shape(self) -> tuple[int, int]:
        return self.share.size, self.share.size

    @property
    def data(self) -> Array:
        return self.own.data

    @property
    def T(self) -> "SharedMatrix":
        return SharedMatrix(self.share, by_rows.transposed(self.share.comm, self.share.cuts, self.own))

    @property
    def nnz(self) -> int:
        return int(self.share.comm.sum(np.count_nonzero(self.own.data)))

    def diagonal(self) -> Array:
        return self.own.diagonal(self.share.first)

    def sum(self, *, axis: int) -> Array:
        return (self if axis else self.T).own.sum(axis=1)

    def with_data(self, values: Array) -> "SharedMatrix":
        """With other values in place of its entries, less those that are zero."""
        own = sp.csr_array((values, self.own.indices, self.own.indptr), self.own.shape, copy=True)
        own.eliminate_zeros()
        return SharedMatrix(self.share, own)

    @cached_property
    def ghosts(self) -> Array:
        """Other ranks' sites that the own rows touch."""
        columns = self.own.indices
        return np.unique(columns[(columns < self.share.first) | (columns >= self.share.last)]).astype(np.int64)

    def local(self) -> Sparse:
        """The own rows, with the own sites as the first columns, and the ghosts after those."""
        (count, _), columns = self.own.shape, self.own.indices - self.share.first
        foreign = (columns < 0) | (columns >= count)
        columns[foreign] = count + np.searchsorted(self.ghosts, self.own.indices[foreign])
        return sp.csr_array((self.own.data, columns, self.own.indptr), (count, count + len(self.ghosts)))

    def with_ghosts(self, values: Array) -> Array:
        return np.concatenate([values, by_rows.rows_at(self.share.comm, self.share.cuts, values, self.ghosts)])

    def multiplier(self) -> Callable[[Array], Array]:
        """For many products."""
        local, halo = self.local(), self.share.comm.halo(self.share.cuts, self.ghosts)
        return lambda vectors: local @ np.concatenate([vectors, halo(vectors)])

    def __matmul__(self, vectors: Array) -> Array:
        if not isinstance(vectors, np.ndarray) or len(vectors) == self.share.size:
            raise NeedsWhole
        return self.local() @ self.with_ghosts(vectors)


def held(value: Any) -> Any:
    """The rows that this rank holds: its own, or all."""
    return value.own if isinstance(value, Shared) else value


def comm_of(value: Any) -> Communicator:
    """The ranks that hold different rows of it."""
    return value.share.comm if isinstance(value, Shared) else ALONE


def with_ghosts(matrix: Any, values: Array) -> Array:
    """The ``values`` of the held sites, for each column of ``entries_of`` the matrix."""
    return matrix.with_ghosts(values) if isinstance(matrix, SharedMatrix) else values


def at_sites(values: Any, sites: Array) -> Array:
    """``values[sites]``, whoever holds those."""
    return (
        by_rows.values_at(comm_of(values), values.share.cuts, values.own, sites)
        if isinstance(values, Shared)
        else values[sites]
    )


def made_whole(value: Any, *, on_all: bool = True) -> Any:
    """With all that is shared in it, or in its dicts, gathered: on every rank, or else as None on all but the first."""
    shared = [*shared_in(value)]
    if shared:
        comm = shared[0].share.comm
        needed = _COPIES_IN_GATHERING * comm.sum(sum(part.nbytes for each in shared for part in each.parts))
        job = f"Gathering a network of {shared[0].share.size:,} sites on {'every' if on_all else 'one'} rank"
        cure = "Use a method that works by rows, fewer ranks on each machine, or a smaller network."
        require_memory(needed, job, cure, available=comm.memory_per_rank())
    return _gathered(value, on_all)


def shared_in(value: Any) -> list[Shared]:
    if isinstance(value, dict):
        return [each for part in value.values() for each in shared_in(part)]
    return [value] if isinstance(value, Shared) else []


def _gathered(value: Any, on_all: bool) -> Any:
    if isinstance(value, dict):
        return {key: _gathered(part, on_all) for key, part in value.items()}
    if not isinstance(value, Shared):
        return value
    comm = value.share.comm
    parts = comm.gather(value.own) if on_all else comm.exchange([value.own] + [None] * (comm.size - 1))
    return by_rows.stacked(parts) if on_all or comm.rank == 0 else None


def on_first_rank(task: Callable[..., Value], *values: Any) -> Value:
    """For work that cannot be done by rows, such as a serial factorisation. Only one rank holds the whole, briefly."""
    if not (shared := shared_in(arguments := dict(enumerate(values)))):
        return task(*values)
    whole = made_whole(arguments, on_all=False)
    return shared[0].share.comm.on_rank(0, lambda: task(*whole.values()))


def from_first_rank(task: Callable[..., Array], matrix: Any, *values: Any) -> Array:
    """As ``on_first_rank``, for a task that returns a value per site. Each rank gets those that it holds."""
    if not isinstance(matrix, Shared):
        return task(matrix, *values)
    found = [np.zeros(0)]
    on_first_rank(lambda *whole: found.append(task(*whole)), matrix, *values)
    return by_rows.moved(matrix.share.comm, matrix.share.cuts, found[-1], 0)
