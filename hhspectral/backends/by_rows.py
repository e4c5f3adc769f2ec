"""Moving the rows of arrays and sparse matrices between ranks. Rank r owns ``cuts[r]:cuts[r + 1]``. All is collective.

Nothing here takes memory in proportion to the number of columns.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Array, Sparse
from .communicator import Communicator

# Other ranks' random numbers are drawn, and thrown away, this many rows at a time.
_SKIPPED_AT_ONCE = 4096
_SIGN_BIT = np.uint64(1 << 63)


def stacked(parts: list[Any]) -> Any:
    return sp.csr_array(sp.vstack(parts, format="csr")) if sp.issparse(parts[0]) else np.concatenate(parts)


def rows_at(comm: Communicator, cuts: Array, own: Any, sites: Array) -> Any:
    """The rows of these rising ``sites``, of an array or a CSR array. Each rank may ask for others."""
    if comm.size == 1:
        return own[sites]
    asked = comm.exchange(np.split(sites, np.searchsorted(sites, cuts[1:-1])))
    answers = comm.exchange([own[each - cuts[comm.rank]] if len(each) else None for each in asked])
    return stacked([own[:0], *(each for each in answers if each is not None)])


def values_at(comm: Communicator, cuts: Array, own: Array, sites: Array, axis: int = 0) -> Array:
    """As ``rows_at``, for ``sites`` in any order, along any ``axis``."""
    if comm.size == 1:
        return own.take(sites, axis)
    distinct, place = np.unique(sites, return_inverse=True)
    return np.moveaxis(rows_at(comm, cuts, np.moveaxis(own, axis, 0), distinct)[place], 0, axis)


def moved(comm: Communicator, cuts: Array, block: Any, first: int) -> Any:
    """The own rows, from each rank's ``block`` of the consecutive rows from its ``first`` on."""
    ends = np.clip(cuts - first, 0, block.shape[0]).tolist()
    parcels = [(first, block[begin:end]) if end > begin else None for begin, end in itertools.pairwise(ends)]
    received = sorted(filter(None, comm.exchange(parcels)), key=lambda each: each[0])
    return stacked([block[:0], *(rows for _, rows in received)])


def transposed(comm: Communicator, cuts: Array, own: Sparse) -> Sparse:
    entries, (first, last) = own.tocoo(), cuts[comm.rank : comm.rank + 2].tolist()
    outside = np.flatnonzero((entries.col < first) | (entries.col >= last))
    outside = outside[np.argsort(entries.col[outside], kind="stable")]
    inside = (entries.col >= first) & (entries.col < last)

    def turned(chosen: Array) -> tuple[Array, Array, Array]:
        return entries.col[chosen], entries.row[chosen].astype(np.int64) + first, entries.data[chosen]

    parts = np.split(outside, np.searchsorted(entries.col[outside], cuts[1:-1]))
    received = filter(None, comm.exchange([turned(each) if len(each) else None for each in parts]))
    row, column, value = map(np.concatenate, zip(turned(inside), *received, strict=True))
    kind = np.int32 if own.shape[1] < 2**31 else np.int64
    return sp.csr_array((value, ((row - first).astype(kind), column.astype(kind))), shape=own.shape)


def surroundings(comm: Communicator, neighbours: Callable[[Array], Array], centres: Array, hops: int) -> Array:
    """The sites within that many ``hops`` of the ``centres``, rising. Finding ``neighbours`` may be collective."""
    known = fresh = np.unique(centres)
    for _ in range(hops):
        if not comm.max(len(fresh)):
            break
        reached = np.unique(neighbours(fresh))
        places = np.searchsorted(known, reached)
        is_new = known[np.minimum(places, len(known) - 1)] != reached
        known, fresh = np.insert(known, places[is_new], reached[is_new]), reached[is_new]
    return known


def own_draws(draw: Callable[[int], Array], first: int, last: int, size: int) -> Array:
    """``draw(size)[first:last]``, so that random rows do not depend on the number of ranks. Not collective."""

    def skip(count: int) -> None:
        for done in range(0, count, _SKIPPED_AT_ONCE):
            draw(min(_SKIPPED_AT_ONCE, count - done))

    skip(first)
    own = draw(last - first)
    skip(size - last)
    return own


def largest(comm: Communicator, values: Array) -> float:
    return float(values.max() if comm.size == 1 else comm.max(values.max() if len(values) else -np.inf))


def smallest(comm: Communicator, values: Array) -> float:
    return float(values.min() if comm.size == 1 else -comm.max(-values.min() if len(values) else -np.inf))


def anywhere(comm: Communicator, holds: Any) -> bool:
    return bool(holds if comm.size == 1 else comm.max(bool(holds)))


def everywhere(comm: Communicator, holds: Any) -> bool:
    return not anywhere(comm, not holds)


def ranked(comm: Communicator, values: Array, place: int) -> Any:
    """What ``np.sort`` of all ranks' values would put at that ``place``."""
    if comm.size == 1:
        return np.partition(values, place)[place]
    if np.iscomplexobj(values):
        real = ranked(comm, values.real, place)
        return complex(
            real, ranked(comm, values.imag[values.real == real], place - comm.sum((values.real < real).sum()))
        )
    # As whole numbers, these bits are in the order of the floats. The answer is found one bit at a time.
    bits = (values + 0.0).view(np.uint64)
    keys, found = np.sort(np.where(bits & _SIGN_BIT, ~bits, bits | _SIGN_BIT)), np.uint64(0)
    for bit in range(63, -1, -1):
        if comm.sum(np.searchsorted(keys, trial := found | np.uint64(1 << bit))) <= place:
            found = trial
    return float((found ^ _SIGN_BIT if found & _SIGN_BIT else ~found).view(float))


def median(comm: Communicator, values: Array) -> float:
    if comm.size == 1:
        return float(np.median(values))
    count = comm.sum(len(values))
    return float(np.mean([ranked(comm, values, place) for place in sorted({(count - 1) // 2, count // 2})]))
