"""A network without its *followers*: sites with neither mass nor damping, which nothing modulates.

A follower is wherever its springs balance, so eliminating it is exact. Where followers come in small groups, the
network that is left is as sparse as before, and has a mass on every motion.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...backends import ALONE, Communicator
from ...backends.by_rows import values_at
from ...core.arrays import Array, Sparse
from ..base.equation import STIFFNESS
from ..kinds.coefficients import as_arguments
from ..kinds.network import Network
from .force import Force

# A group of more followers than this, or with more neighbours, would join too many sites to each other.
_LARGEST_GROUP = 24
# The elimination may magnify rounding by this factor, which the solvers' own margins cover.
_MOST_CANCELLATION = 64.0


@dataclass(frozen=True)
class Condensation:
    whole: Network
    network: Network
    #: The sites of the whole that are those of the ``network``.
    kept: Array
    #: The motion of every site, from that of the kept ones.
    lift: Sparse

    def keeps(self, sites: Array) -> bool:
        return bool(np.isin(sites, self.kept).all())

    def force(self, force: Force) -> Force:
        """Of one that acts on kept sites alone."""
        return dataclasses.replace(force, sites=self.kept.searchsorted(force.sites))

    def amplitudes(self, q: Array, quadrature: Array) -> Array:
        """q + i q'/ω̃ on every site, from its two terms on the kept ones. The sites are the first axis."""
        rates = self.whole.reference_frequency(np.arange(self.whole.size)).reshape(-1, *[1] * (q.ndim - 1))
        return self.lift @ q + self.lift @ (quadrature * rates[self.kept]) / rates

    def lifted(self, kept: Array, comm: Communicator) -> Array:
        """``lift @ kept``. Each rank gives its own sites of the ``network``, and gets its own of the whole."""
        if comm.size == 1:
            return self.lift @ kept
        rows = sp.csr_array(self.lift[slice(*comm.cuts(self.whole.size)[comm.rank : comm.rank + 2])])
        needed = np.unique(rows.indices)
        return rows[:, needed] @ values_at(comm, comm.cuts(self.network.size), kept, needed)

    def shapes(self, shapes: Array, comm: Communicator = ALONE) -> Array:
        """Whole modes (u, v), as columns of unit length, on the own sites. A follower has no momentum."""
        sites, own = (
            np.arange(*comm.cuts(each.size)[comm.rank : comm.rank + 2]) for each in (self.whole, self.network)
        )
        root, kept_root = (np.sqrt(self.whole.impedance(each))[:, None] for each in (sites, self.kept[own]))
        u, v = np.split(shapes, 2)
        lifted = np.array([root * self.lifted((u + v) / 2 / kept_root, comm)] * 2)
        is_kept = np.isin(sites, self.kept)
        places = self.kept.searchsorted(sites[is_kept])
        lifted[:, is_kept] = values_at(comm, comm.cuts(self.network.size), np.array([u, v]), places, axis=1)
        return np.concatenate(lifted) / np.sqrt(comm.sum((abs(lifted) ** 2).sum(axis=(0, 1))))


def condensation_of(network: Network) -> Condensation | str:
    """Or why there is none."""
    if "_condensation" not in vars(network):
        vars(network)["_condensation"] = _condensation(network)
    return vars(network)["_condensation"]


def _condensation(network: Network) -> Condensation | str:
    if network.multiports or not network.is_massless:
        return "it is for massless sites, with no lines or blocks"
    is_kept = np.zeros(network.size, bool)
    for term, matrix in network.matrices.items():
        if term != (STIFFNESS, 0):
            is_kept[np.concatenate(matrix.nonzero())] = True
    if jumps := network.jumps:
        is_kept[jumps.row] = is_kept[jumps.column] = True
    kept, followers = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
    if not (len(kept) and len(followers) and network.mass.diagonal()[kept].all()):
        return "a massless site is damped or modulated"
    stiffness, terms = network.stiffness, {term: each[kept][:, kept] for term, each in network.matrices.items()}
    pulled, pulling = stiffness[followers][:, kept], stiffness[kept][:, followers]
    if (inverse := _inverse(stiffness[followers][:, followers], pulled)) is None:
        return "the massless sites form large groups, or their springs nearly cancel"
    given, following = terms[STIFFNESS, 0], -(inverse @ pulled)
    left = given + pulling @ following
    if (abs(given).sum(axis=1) > _MOST_CANCELLATION * abs(left).sum(axis=1)).any():
        return "a massless site is so firmly tied to another that eliminating it would cost digits"
    terms[STIFFNESS, 0] = (left + left.T) / 2 if network.symmetric_stiffness else left
    numbers = np.cumsum(is_kept) - 1
    smaller = Network(
        **as_arguments(terms),
        w=network.w,
        reference_frequency=network.reference_frequency(kept),
        jumps=jumps and jumps.replace(row=numbers[jumps.row], column=numbers[jumps.column]),
    )
    if smaller.is_massless:
        return "a motion of several sites has no mass"
    rows = sp.csr_array(sp.vstack([sp.eye_array(len(kept)), following]))
    return Condensation(network, smaller, kept, rows[np.argsort(np.concatenate([kept, followers]))])


def _inverse(matrix: Sparse, pulled: Sparse) -> Sparse | None:
    """Group by group; or None where a group is too large, or nearly singular."""
    labels = connected_components(sp.csr_matrix(matrix), directed=False)[1]
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    if max(sizes.max(), np.bincount(labels, np.diff(pulled.indptr)).max()) > _LARGEST_GROUP:
        return None
    inverse = sp.csr_array(matrix.shape)
    for size in np.unique(sizes).tolist():
        members = order[sizes[labels[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        blocks = np.asarray(matrix[rows, columns]).reshape(-1, size, size)
        try:
            inverses = np.linalg.inv(blocks)
        except np.linalg.LinAlgError:
            return None
        if not np.einsum("gij,gji->gi", abs(blocks), abs(inverses)).max() <= _MOST_CANCELLATION:
            return None
        inverse = inverse + sp.csr_array((inverses.ravel(), (rows, columns)), shape=matrix.shape)
    return inverse
