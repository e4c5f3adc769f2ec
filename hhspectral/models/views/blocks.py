"""The blocks of a network: groups of sites that all act on each other, directly or not.

Between blocks, couplings run one way only. The equations are then block triangular, so those couplings shape the
modes but move no quasi-energy, however sensitive to rounding they make it.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, Sparse, repeated
from ..base.equation import Term
from ..base.matrices import per_unit_mass
from ..base.shared import NeedsWhole, SharedMatrix, with_ghosts
from ..base.storage import SMALL_SITES, Square, as_sparse, entries_of, with_entries
from ..kinds.coefficients import as_arguments
from ..kinds.coupled_modes import CoupledModes
from ..kinds.network import Network


def coupling_sizes(network: Network, rate: float = 1.0) -> Square:
    """Off the diagonal, Σ|K| + rate·|C| + rate²·|M| over all tones, per unit mass."""
    masses, parts = network.held_masses, []
    if network.share:
        total = sum(abs(matrix) * rate**order for (order, _), matrix in network.held_terms.items())
        row, column, value = per_unit_mass(total, masses)
        return with_entries(total, value * (row != column))
    if network.size <= SMALL_SITES:
        total = np.sum([abs(matrix) * rate**order for (order, _), matrix in network.terms.items()], axis=0)
        np.fill_diagonal(total, 0)
        return as_sparse(total / (np.sqrt(masses)[:, None] * np.sqrt(masses)))
    for (order, _), matrix in network.terms.items():
        row, column, value = per_unit_mass(matrix, masses)
        parts.append([each[(row != column) & (value != 0)] for each in (row, column, abs(value) * rate**order)])
    row, column, value = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((value, (row.astype(np.int32), column.astype(np.int32))), shape=(network.size, network.size))


def block_numbers(couplings: Square) -> Array:
    """Each site's block number. SciPy numbers them so that a block is acted on only by those with lower numbers."""
    if isinstance(couplings, SharedMatrix):
        return _shared_block_numbers(couplings)
    return connected_components(couplings, connection="strong")[1]


def _shared_block_numbers(couplings: SharedMatrix) -> Array:
    """Each rank finds the blocks among its own sites, and all then join those. A mesh has about one on each rank."""
    comm, local = couplings.share.comm, couplings.local().tocoo()
    count, own = connected_components(couplings.local()[:, : local.shape[0]], connection="strong")
    counts = comm.gather(count)
    labels, total = couplings.with_ghosts(own.astype(np.int64) + sum(counts[: comm.rank])), sum(counts)
    pairs = labels[local.row] * total + labels[local.col]
    ends = np.divmod(comm.concatenate(np.unique(pairs[labels[local.row] != labels[local.col]])), total)
    return block_numbers(sp.csr_matrix((np.ones(len(ends[0])), ends), shape=(total, total)))[labels[: len(own)]]


def within_blocks(matrix: Square, numbers: Array) -> Square:
    row, column, value = entries_of(matrix)
    return with_entries(matrix, value * (numbers[row] == with_ghosts(matrix, numbers)[column]))


def _is_one_small_block(network: Network) -> bool:
    if network.size > SMALL_SITES:
        return False
    reaches = np.logical_or.reduce(np.array([*network.terms.values()], bool))
    reaches.flat[:: network.size + 1] = True
    for _ in range((network.size - 2).bit_length()):  # each squaring doubles the length of the paths
        reaches = reaches @ reaches
    return bool(reaches.all())


class Blocks:
    def __init__(self, network: Network) -> None:
        self.network, self.one_way = network, False
        #: Of the sites that this rank holds.
        self.numbers: Array = repeated(0, len(network.held_sites) if network.share else network.size)
        may_be_one_way = network.degree == 1 and not (network.symmetric_stiffness or network.jumps)
        if network.size > 1 and (may_be_one_way or not network.well_scaled) and not _is_one_small_block(network):
            couplings = coupling_sizes(network)
            self.numbers = block_numbers(couplings)
            self.one_way = within_blocks(couplings, self.numbers).nnz < couplings.nnz

    @property
    def sizes(self) -> Array:
        comm = self.network.comm
        return comm.sum(np.bincount(self.numbers, minlength=int(comm.max(self.numbers.max())) + 1))

    @cached_property
    def sites(self) -> list[Array]:
        if self.network.share:
            raise NeedsWhole
        if not self.numbers.any():
            return [np.arange(self.network.size)]
        return np.split(np.argsort(self.numbers, kind="stable"), np.cumsum(np.bincount(self.numbers))[:-1])

    def decoupled(self) -> Network:
        """The network without the couplings between its blocks."""
        if not self.one_way:
            return self.network
        if self.network.share:
            kept = {term: within_blocks(matrix, self.numbers) for term, matrix in self.network.held_terms.items()}
            return self.network.replace(**self.network.arguments(kept), w=self.network.w)
        kept = {term: within_blocks(matrix, self.numbers) for term, matrix in self.network.matrices.items()}
        return self._with(kept, np.arange(self.network.size))

    def part(self, sites: Array) -> Network:
        """The network of these sites alone, in this order."""
        if len(sites) == self.network.size and (sites[1:] > sites[:-1]).all():
            return self.network
        return self._with({term: matrix[sites][:, sites] for term, matrix in self.network.terms.items()}, sites)

    def _with(self, matrices: dict[Term, Sparse], sites: Array) -> Network:
        if self.network.degree == 1:
            return CoupledModes(**self.network.arguments(matrices), w=self.network.w)
        reference = self.network.reference_frequency(sites)
        return Network(**as_arguments(matrices), w=self.network.w, reference_frequency=reference)
