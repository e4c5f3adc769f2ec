"""The one-period map as a sparse matrix.

In one period, motion spreads only a few sites, and beyond them it falls off faster than exponentially. So a column
of the map depends only on the surroundings of its site, and where those repeat, so does the column. Each rank
integrates only the distinct ones among its own, on the patch of the network that they reach.
"""

import copy
import math
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ...backends.by_rows import transposed
from ...core.arrays import Array, Sparse
from ...core.attempts import GaveUp, shortcut
from ...core.resources import in_parallel
from ...kernels.sparse import multiply
from ...models.base.equation import Patch
from ...models.views.bounds import Bounds
from ...models.views.subdomain import Subdomain
from ..envelope.choice import rounding_of
from ..periods.stepper import Effort, PeriodStepper
from .repetition import representatives

# Entries below this share of the tolerance, relative to the norm of their column, are left out.
_DROPPED_SHARE = 0.02
# The memory allowed for each entry of the map. It limits how many sites a column may reach.
_BYTES_PER_ENTRY = 90
# The map is built at most this many times, with a larger radius each time, before giving up.
_ATTEMPTS = 4
# The first guess, in hops, at how far a kick spreads in one period. It is doubled until it is enough.
_FIRST_RADIUS = 14
# Products with up to this many columns use the threaded kernel; wider ones use SciPy.
_MOST_KERNEL_COLUMNS = 2


class SpreadMatrix:
    """This rank's ``rows`` of a complex matrix."""

    def __init__(self, subdomain: Subdomain, rows: Sparse) -> None:
        self.rows, self._ends = rows, rows.indptr.astype(np.int64)
        self._columns, ghosts, self._halo = subdomain.comm.localise(subdomain.cuts, rows.indices)
        shape = (subdomain.count, subdomain.count + ghosts)
        self._local = sp.csr_array((rows.data, self._columns, rows.indptr), shape=shape)

    def times(self, z: Array) -> Array:
        """Multiply by ``z``, of shape (own site, column)."""
        ghosts, local = self._halo(z), self._local
        known = np.ascontiguousarray(np.concatenate([z, ghosts]) if len(ghosts) else z, complex)
        if z.shape[1] > _MOST_KERNEL_COLUMNS:
            return local @ known
        out = np.empty(z.shape, complex)
        arguments = (self._ends, self._columns, local.data, known, out, (0, 0) * z.shape[1])
        in_parallel(partial(multiply, *arguments), len(z), 4 * local.nnz)
        return out


class SparseMap:
    """(u, v) becomes (A u + B* v, B u + A* v), in the coordinates of its ``stepper``.

    A is ``same``. If the stepper ``is_split``, B = 0, and u carries along v = ``companion`` · u.
    """

    def __init__(self, stepper: PeriodStepper, same: Sparse, other: Sparse, tol: float) -> None:
        subdomain, comm = stepper.subdomain, stepper.subdomain.comm
        self.stepper, self.tol, self.same = stepper, tol, SpreadMatrix(subdomain, same)
        self.mixing = None if stepper.is_split else SpreadMatrix(subdomain, other)
        self.companion = SpreadMatrix(subdomain, other) if stepper.is_split else None
        probe = np.random.default_rng([4, subdomain.first]).normal(size=(subdomain.count, 2, 2)).view(complex)[..., 0]
        exact = stepper.apply(probe)
        #: Measured on a random state: ``gain`` is the factor by which it grew, and ``error`` is relative to its image.
        self.gain = comm.norm(exact) / comm.norm(probe)
        self.error = comm.norm(self.apply(probe) - exact) / max(comm.norm(exact), 1e-300)
        if self.companion:
            carried = stepper.dressed(probe * [1, 0])[:, 1:]
            self.error = max(self.error, comm.norm(self.companion.times(probe[:, :1]) - carried) / comm.norm(probe))

    def apply(self, z: Array) -> Array:
        """Advance a complex state of shape (own site, 2) by one period."""
        pair = np.array(z, complex)
        np.conjugate(pair[:, 1], out=pair[:, 1])
        out = self.same.times(pair)
        if self.mixing:
            out += self.mixing.times(pair)[:, ::-1].conj()
        np.conjugate(out[:, 1], out=out[:, 1])
        return out

    @cached_property
    def frame(self) -> PeriodStepper:
        """A stepper for changes of coordinates at time 0. It is quick, as its companions come from the matrix."""
        if not (companion := self.companion):
            return self.stepper

        def dressed(z: Array, *_: object) -> Array:
            states = np.moveaxis(z.reshape(math.prod(z.shape[:-2]), *z.shape[-2:]), 0, 1)
            carried = [companion.times(states[..., 1].conj()).conj(), companion.times(states[..., 0])]
            return z + np.stack(carried).T.reshape(z.shape)

        frame = copy.copy(self.stepper)
        frame.dressed = dressed  # type: ignore[method-assign, assignment]
        return frame

    def real_matrix(self) -> Array:
        """The map as a dense real matrix that acts on (u + v, −i(u − v)), end to end. For a single rank."""
        same, mixing = self.same.rows, self.mixing.rows.conj() if self.mixing else 0 * self.same.rows
        total, difference = (same + mixing).toarray(), (same - mixing).toarray()
        return np.block([[total.real, -difference.imag], [total.imag, difference.real]])


def sparse_map_if_it_pays(stepper: PeriodStepper, most_columns: float) -> SparseMap | None:
    """Return None where ``sparse_map`` gives up, for a caller that can integrate each period instead."""
    return shortcut("steps", "sparse map", lambda: sparse_map(stepper, most_columns))


def sparse_map(stepper: PeriodStepper, most_columns: float, tol: float = 0.0) -> SparseMap:
    """Build and check the map. Gives up beyond ``most_columns`` integrations, or if memory is short. Collective.

    A ``tol`` above the stepper's gives a sparser map. One below it adds a hop, and aims at that error without a check.
    """
    tol = tol or stepper.tol
    subdomain, links, comm = stepper.subdomain, stepper.links, stepper.subdomain.comm
    largest = min(most_columns / 2, comm.memory_per_rank() * comm.size / (_BYTES_PER_ENTRY * links.size))
    widest = int((links.ball_sizes <= largest).sum()) - 1 if links.ball_sizes[-1] > largest else links.size
    radius = reach_of(stepper, widest, tol)
    radius += tol < stepper.tol and radius < widest
    allowed = 2 * max(tol, stepper.tol, 1e-13, rounding_of(Bounds.of(subdomain)))
    for attempt in range(_ATTEMPTS):
        effort = Effort(most_columns, 0.1**attempt * tol / stepper.tol)
        columns = _own_columns(stepper, radius, effort, tol) if radius <= widest else None
        if comm.max(columns is None) or columns is None:
            raise GaveUp("motion spreads too far in one period for a sparse map")
        same, other = (_as_rows(subdomain, each) for each in columns)
        matrix = SparseMap(stepper, same, other, tol)
        if matrix.error <= allowed:
            return matrix
        radius += 1 + radius // 4
    raise GaveUp(f"the sparse map's error stays at {matrix.error:.0e}, against {allowed:.0e}")


def some_columns(stepper: PeriodStepper, sites: Array) -> list[sp.csc_array]:
    """The columns for these ``sites`` of the two matrices of ``SparseMap``, unchecked. For a single rank."""
    members, shells, found = _kicked(stepper, sites, reach_of(stepper, stepper.links.size) + 2, Effort())
    ends = np.append(shells[:, 0], len(members))
    return [sp.csc_array((each, members, ends), shape=(stepper.links.size, len(sites))) for each in found]


def reach_of(stepper: PeriodStepper, widest: int, tol: float = 0.0) -> int:
    """How many hops hold all but ``tol`` of the response to kicks at a few sample sites. Stops once past ``widest``."""
    return _hops_within(stepper, spread_of(stepper, widest), tol)


def spread_of(stepper: PeriodStepper, widest: int) -> Array:
    """By the number of hops, the share of the response to kicks at a few sample sites that lies so far or farther."""
    links, radius = stepper.links, _FIRST_RADIUS
    while True:
        radius = min(radius, widest + 1, len(links.ball_sizes))
        _, shells, found = _kicked(stepper, links.samples, radius, Effort())
        hops = np.repeat(np.tile(np.arange(radius + 1), len(shells)), np.diff(shells).ravel())
        squares = np.bincount(hops, (np.abs(found) ** 2).sum(axis=0), radius + 1)
        spread = stepper.subdomain.comm.max(np.sqrt(np.cumsum(squares[::-1])[::-1] / max(squares.sum(), 1e-300)))
        if _hops_within(stepper, spread, 0.0) < radius or radius > widest:
            return spread
        radius *= 2


def _hops_within(stepper: PeriodStepper, spread: Array, tol: float) -> int:
    # The factor √2 is there because what is dropped from one entry also turns up in another.
    allowed = max(tol, stepper.tol) * (0.5 if stepper.is_split else 2) / 2**0.5
    return max(int(np.count_nonzero(spread > allowed)) - 1, 0)


def _kicked(stepper: PeriodStepper, centres: Array, radius: int, effort: Effort) -> tuple[Array, Array, list[Array]]:
    """Return the members and shells of the balls around the ``centres``, and the stepper's ``kicks`` on them."""
    members, shells = stepper.links.balls(centres, radius)
    if stepper.subdomain.comm.size > 1:
        stepper.subdomain.equation.borrow(reached := np.unique(members).astype(int))
    elif 2 * len(reached := np.flatnonzero(np.bincount(members))) > stepper.links.size:
        return members, shells, stepper.kicks(None, members, shells, effort)
    if not len(reached):
        return members, shells, []
    local = np.searchsorted(reached, members).astype(np.int32)
    return members, shells, stepper.kicks(Patch(stepper.subdomain.equation, reached), local, shells, effort)


def _own_columns(stepper: PeriodStepper, radius: int, effort: Effort, tol: float) -> list[sp.csc_array] | None:
    subdomain, size = stepper.subdomain, stepper.links.size
    centres, kind = representatives(subdomain, stepper.rows, stepper.links, radius)
    members, shells, found = _kicked(stepper, centres, radius, effort)
    if not subdomain.count:
        return [sp.csc_array((size, 0), dtype=complex)] * 2
    if not found:
        return None
    ends, columns = np.append(shells[:, 0], len(members)), []
    lengths = np.repeat(np.sqrt(np.add.reduceat(abs(found[0]) ** 2, ends[:-1])), np.diff(ends))
    for values, scale in zip(found, (lengths, 1.0 if stepper.is_split else lengths), strict=True):
        kept = ~(abs(values) <= _DROPPED_SHARE * tol * scale)
        structure = (values[kept], members[kept], np.append(0, np.cumsum(kept))[ends])
        copies = sp.csc_array(
            sp.csc_matrix(structure, shape=(size, len(centres)))[:, kind]
        )  # csc_matrix picks 32-bit indices where they suffice
        shifts = np.repeat((subdomain.sites - centres[kind]).astype(copies.indices.dtype), np.diff(copies.indptr))
        columns.append(sp.csc_array((copies.data, (copies.indices + shifts) % size, copies.indptr), shape=copies.shape))
    return columns


def _as_rows(subdomain: Subdomain, columns: sp.csc_array) -> Sparse:
    if subdomain.comm.size == 1:
        return columns.tocsr()
    return transposed(subdomain.comm, subdomain.cuts, columns.T)
