"""The one-period map as a sparse matrix.

In one period, motion spreads only a few sites, and beyond them it falls off faster than exponentially. So
sites that are far apart can be kicked in the same integration, and a few hundred integrations give the whole
map of a network of any size. After that a period costs one sparse product.
"""

import copy
import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Array, Sparse
from ..core.resources import in_parallel
from ..kernels import graph
from ..kernels.sparse import multiply_blocks, scatter_blocks
from ..models.equation import MASS
from ..models.network import Network
from ..models.subdomain import Subdomain
from .propagator import Propagator

_SAMPLED_SITES = 8
# A step changes the state by at most six e-foldings.
_STEPS_PER_STAGE, _LARGEST_EXPONENT = 50, 200
_NUMBERS_AT_ONCE = 20_000_000


class PeriodStepper:
    """Whole periods, in the coordinates (√Z q, M_jj q'/√Z): for a diagonal mass, (Re α, Im α). Collective.

    ``tol`` is the error allowed in one period, relative to the state.
    """

    def __init__(self, network: Network, subdomain: Subdomain, tol: float) -> None:
        self.network, self.subdomain, self.tol = network, subdomain, tol
        self.propagator = Propagator(subdomain, tol=tol)
        root = np.sqrt(network.impedance(subdomain.sites))
        mass = sum(
            (2 if tone else 1) * part.real for (order, tone), part in subdomain.rows.onsite.items() if order == MASS
        )
        #: Shape (2, own site, 1): multiplies (q, q').
        self.units = np.array([root, mass / root])[:, :, None]
        self.drift, self._stages = 0.0, 1

    def advance(self, state: Array, periods: int = 1) -> Array:
        """By integration, for real states of shape (2, own site, column)."""
        length, state = periods * self.network.period / self._stages, state / self.units
        for stage in range(self._stages):
            state = self.propagator.advance(state, stage * length, (stage + 1) * length)
            state = state * math.exp(-self.drift * length) if self.drift else state
        return state * self.units

    def keep_representable(self) -> None:
        """If one period could overflow or underflow, multiply the motion by e^{-drift·t} from now on."""
        comm, stages = self.subdomain.comm, math.ceil(self.propagator.steps / _STEPS_PER_STAGE)
        if stages < 2:
            return
        state = np.random.default_rng([5, self.subdomain.first]).normal(size=(2, self.subdomain.count, 1))
        length, exponent = self.network.period / stages, 0.0
        for stage in range(stages):
            state /= comm.norm(state)
            state = self.propagator.advance(state / self.units, stage * length, (stage + 1) * length) * self.units
            exponent += math.log(comm.norm(state))
        if abs(exponent) > _LARGEST_EXPONENT:
            self.drift, self._stages = exponent / self.network.period, stages

    def apply(self, z: Array) -> Array:
        """One period, for a complex state of shape (own site, 2), or a stack of them."""
        parts = np.ascontiguousarray(z.reshape(math.prod(z.shape[:-2]), *z.shape[-2:]).T).view(float)
        return np.ascontiguousarray(self.advance(parts).view(complex).T).reshape(z.shape)

    def finer(self) -> "PeriodStepper":
        """The same with more steps, so that their difference shows the error."""
        other = copy.copy(self)
        other.propagator = self.propagator.finer()
        return other

    def sparse(self, most_columns: float) -> "SparseMap | None":
        """The map as a matrix, unless that takes more than ``most_columns`` integrations, or too much memory."""
        comm, radius = self.subdomain.comm, self._radius()
        for _ in range(4):
            ball = max(np.count_nonzero((hops >= 0) & (hops <= radius)) for hops in self._hops)
            if 2 * ball > most_columns or 60 * ball * self.network.size / comm.size > comm.memory_per_rank():
                return None
            colours = graph.colouring(*self._graph, 2 * radius)
            if 2 * (colours.max() + 1) > most_columns:
                return None
            matrix = SparseMap(
                self, colours, *graph.neighbourhoods(*self._graph, radius, self.subdomain.first, self.subdomain.last)
            )
            if matrix.error <= 2 * max(self.tol, 1e-13):
                return matrix
            radius += 1 + radius // 4
        return None

    @cached_property
    def _graph(self) -> tuple[Array, Array]:
        subdomain, size = self.subdomain, self.network.size
        ends = [np.array([subdomain.sites[row], column], np.int32) for row, column, _ in subdomain.rows.bonds.values()]
        row, column = subdomain.comm.concatenate(np.concatenate([np.zeros((2, 0), np.int32), *ends], axis=1), axis=1)
        links = sp.csr_array((np.ones(len(row), bool), (row, column)), shape=(size, size))
        links = links + links.T
        return links.indptr.astype(np.int64), links.indices.astype(np.int32)

    @cached_property
    def _hops(self) -> list[Array]:
        size = self.network.size
        sites = np.random.default_rng(0).choice(size, min(size, _SAMPLED_SITES), replace=False)
        return [graph.distances_from(*self._graph, int(site)) for site in sites]

    def _radius(self) -> int:
        """How many hops hold all but ``tol`` of the response to a kick at a few sample sites."""
        subdomain = self.subdomain
        hops = np.array([distances[subdomain.first : subdomain.last] for distances in self._hops])
        kicks = np.zeros((2, subdomain.count, len(hops)))
        kicks[1] = (hops == 0).T
        weights = (self.advance(kicks) ** 2).sum(axis=0).T
        longest = max(int(distances.max()) for distances in self._hops)
        shells = subdomain.comm.sum(
            np.bincount(np.maximum(hops, 0).ravel(), weights.ravel(), longest + 1).astype(float)
        )
        # Twice, since what is dropped from one entry also turns up in another.
        beyond = np.sqrt(2 * np.cumsum(shells[::-1])[::-1] / max(shells.sum(), 1e-300))
        return max(int(np.count_nonzero(beyond > 2 * self.tol)) - 1, 0)


class SparseMap:
    def __init__(self, stepper: PeriodStepper, colours: Array, ends: Array, members: Array) -> None:
        subdomain = self._subdomain = stepper.subdomain
        self._ends, self._members, self._blocks = ends, members, np.empty((len(members), 2, 2))
        probe = np.random.default_rng([4, subdomain.first]).normal(size=(2, subdomain.count, 1))
        count, own = int(colours.max()) + 1, colours[subdomain.first : subdomain.last]
        batch = max(8, _NUMBERS_AT_ONCE // stepper.network.size // 32 * 8)
        for first in range(0, count + 1, batch):
            # The colour after the last is a random state, by which the finished matrix is checked.
            kicks = np.zeros((2, subdomain.count, min(batch, count + 1 - first), 2))
            sites = np.flatnonzero((own >= first) & (own < first + batch))
            kicks[0, sites, own[sites] - first, 0] = kicks[1, sites, own[sites] - first, 1] = 1
            if first + batch > count:
                kicks[:, :, -1] = probe
            moved = stepper.advance(kicks.reshape(2, subdomain.count, 2 * kicks.shape[2])).reshape(kicks.shape)
            scatter_blocks(moved, first, colours, ends, members, self._blocks)
        self._columns, _, self._halo = subdomain.comm.localise(subdomain.cuts, members)
        exact = moved[:, :, -1, 0].T
        #: Measured on a random state: by how much it grew, and the error relative to its image.
        self.gain = subdomain.comm.norm(exact) / subdomain.comm.norm(probe)
        self.error = subdomain.comm.norm(self.apply(probe[:, :, 0].T + 0j) - exact) / max(
            subdomain.comm.norm(exact), 1e-300
        )

    def apply(self, z: Array) -> Array:
        """One period, for a complex state of shape (own site, 2)."""
        known, out = np.ascontiguousarray(np.concatenate([z, self._halo(z)])), np.empty(z.shape, complex)
        arguments = (self._ends, self._columns, self._blocks, known, out)
        in_parallel(lambda first, last: multiply_blocks(*arguments, first, last), len(z), self._blocks.size)
        return out

    def rows(self, change: Array) -> Sparse:
        """This rank's rows, two for each site, after a unitary ``change`` of each site's two coordinates."""
        blocks = (self._blocks.reshape(-1, 4) @ np.kron(change, change.conj()).T).reshape(-1, 2, 2)
        shape = (2 * self._subdomain.count, 2 * self._subdomain.equation.size)
        return sp.bsr_array((blocks, self._members, self._ends), shape=shape).tocsr()

    def dense(self) -> Array:
        """Shape (2, site, 2, site). For a single rank."""
        count = self._subdomain.count
        matrix = np.zeros((2, count, 2, count))
        matrix[:, np.repeat(np.arange(count), np.diff(self._ends)), :, self._columns] = self._blocks
        return matrix
