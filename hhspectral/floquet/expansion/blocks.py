"""Operators that act on *blocks* of eight vectors, and the blocks that a series starts from.

A site has one row, or two for its u and v. A block holds this rank's rows, and then room for the ghosts.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from ...backends.by_rows import rows_at, transposed
from ...core.arrays import Array, Sparse, aligned_zeros
from ...core.resources import in_parallel
from ...kernels.recurrence import WIDTH, recur
from ...models.views.subdomain import Subdomain

#: The memory of one row of a block.
ROW_BYTES = 16 * WIDTH
_PHASES = np.exp(2j * np.pi * np.arange(256) / 256)


class BlockOperator(ABC):
    def __init__(self, subdomain: Subdomain, parts: int) -> None:
        self.subdomain, self.comm, self.parts = subdomain, subdomain.comm, parts
        self.count = self.length = parts * subdomain.count

    @abstractmethod
    def step(self, x: Array, older: Array, gain: float, keep: float, partner: Array) -> tuple[Array, Array]:
        """older ← gain · T x − keep · older. Returns this rank's part of its squared norms, and of ⟨partner|older⟩."""

    def zeros(self) -> Array:
        return aligned_zeros((self.length, WIDTH), complex)

    def random(self, seed: int, number: int, part: int = 0) -> Array:
        """Random phases on one part of every site. They are the same on any number of ranks."""
        bits = np.random.PCG64([seed, number, part]).advance(self.subdomain.first)
        block, draws = self.zeros(), bits.random_raw(self.subdomain.count).astype("<u8").view(np.uint8)
        np.take(_PHASES, draws.reshape(-1, WIDTH), out=block[part : self.count : self.parts], mode="wrap")
        return block

    def kicks(self, sites: Array) -> Array:
        """u = 1 at one of the ``sites`` in each column."""
        block, own = self.zeros(), np.flatnonzero((sites >= self.subdomain.first) & (sites < self.subdomain.last))
        block[self.parts * (sites[own] - self.subdomain.first), own] = 1
        return block

    def on_sites(self, values: Array) -> Array:
        """From a value for each row, that of u less that of v, as in the Krein form."""
        own = values[: self.count]
        return own if self.parts == 1 else own[::2] - own[1::2]


class BlockMatrix(BlockOperator):
    """From this rank's ``rows``, whose columns are global."""

    def __init__(self, subdomain: Subdomain, rows: Sparse, parts: int = 1) -> None:
        super().__init__(subdomain, parts)
        columns, ghosts, self.halo = self.comm.localise(parts * subdomain.cuts, rows.indices)
        self.length += ghosts
        self.ends, self.columns, self.values = rows.indptr.astype(np.int64), columns, rows.data

    def step(self, x: Array, older: Array, gain: float, keep: float, partner: Array) -> tuple[Array, Array]:
        if self.comm.size > 1:
            x[self.count :] = self.halo(x[: self.count])

        def part(first: int, last: int) -> Array:
            sums = np.empty((3, 2 * WIDTH))
            recur(self.ends, self.columns, self.values, x, older, partner, gain, keep, sums, first, last)
            return sums

        norms, along, across = sum(in_parallel(part, self.count, WIDTH * len(self.values))).reshape(3, WIDTH, 2)  # type: ignore[union-attr]
        return norms[:, 0] + norms[:, 1], along[:, 0] + along[:, 1] + 1j * (across[:, 1] - across[:, 0])


def squares(block: Array) -> Array:
    """For each row, the sum of the squared sizes in all columns."""
    return np.einsum("ij,ij->i", block.view(float), block.view(float))


def adjoint(rows: Sparse, subdomain: Subdomain, parts: int = 1) -> Sparse:
    """This rank's rows of the conjugate transpose."""
    comm = subdomain.comm
    flipped = sp.csr_array(rows.T) if comm.size == 1 else transposed(comm, parts * subdomain.cuts, rows)
    np.conjugate(flipped.data, out=flipped.data)
    return flipped


def product(left: Sparse, right: Sparse, subdomain: Subdomain, parts: int = 1) -> Sparse:
    """This rank's rows of the product of two matrices."""
    needed, place = np.unique(left.indices, return_inverse=True)
    fetched = rows_at(subdomain.comm, parts * subdomain.cuts, right, needed)
    return sp.csr_array(sp.csr_array((left.data, place, left.indptr), shape=(left.shape[0], len(needed))) @ fetched)


def identity(subdomain: Subdomain, parts: int = 1, dtype: type = float) -> Sparse:
    shape = parts * subdomain.count, parts * subdomain.equation.size
    index = np.int32 if shape[1] < 2**31 else np.int64
    ends = np.arange(shape[0] + 1, dtype=index)
    return sp.csr_array((np.ones(shape[0], dtype), ends[:-1] + parts * subdomain.first, ends), shape=shape)


def scaled(rows: Sparse, left: Array, right: Array, subdomain: Subdomain) -> Sparse:
    """diag(left) · rows · diag(right), in place. Both factors are given on the own sites."""
    columns, _, halo = subdomain.comm.localise(subdomain.cuts, rows.indices)
    precision = rows.data.real.dtype
    rows.data *= np.repeat(left.astype(precision), np.diff(rows.indptr))
    rows.data *= np.concatenate([right, halo(right)]).astype(precision)[columns]
    return rows


def discs(rows: Sparse, subdomain: Subdomain) -> tuple[float, float]:
    """Gershgorin's bounds on the eigenvalues of a Hermitian matrix."""
    own = rows.diagonal(subdomain.first) if subdomain.count else np.zeros(0)
    sizes = sp.csr_array((abs(rows.data), rows.indices, rows.indptr), shape=rows.shape)
    radii = np.asarray(sizes.sum(axis=1)).ravel() - abs(own)
    low, high = subdomain.comm.max([(radii + sign * own.real).max(initial=-np.inf) for sign in (-1, 1)])
    return -float(low), float(high)
