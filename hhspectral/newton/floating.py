"""Parts of a network that no spring, or no inductor, ties to the ground.

Such a part has no mean displacement of its own, and may drift at a steady speed: for a circuit, that is a DC voltage.
If nothing damps the drift either, the part is an island, and keeps the momentum or charge that it had at rest.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array, Sparse
from ..harmonic.base.entries import entries_of
from ..kernels.blocks import Entries
from ..models.base.equation import DAMPING, STIFFNESS
from ..models.base.laws import Law
from ..models.base.matrices import ROUNDING
from ..models.builders.assembly import GROUND
from ..models.kinds.network import Network

#: An island's momentum leaks at this share of the fundamental, which makes its mean zero and changes nothing else.
LEAK = 1e-7


class Floating:
    def __init__(self, network: Network, laws: Iterable[Law]) -> None:
        self._network, forces = network, [law for law in laws if not law.is_charge]
        self.groups = _loose_groups(network, (STIFFNESS,), [law for law in forces if law.holds_position])
        self.any = bool((self.groups[0] >= 0).any())
        #: Per site, the number of its island, or −1.
        self.islands = _loose_groups(network, (STIFFNESS, DAMPING), forces)[0] if self.any else self.groups[0]

    def constraints(self, scale: Array) -> Entries:
        """The equations for the drifts, whose tone 0 reads a drift and tone 1 a mean displacement.

        A tied site has none, and a floating one that of its neighbours. One site in each part is held at zero instead.
        """
        (group, links), size = self.groups, self._network.size
        loose = np.flatnonzero(group >= 0)
        # Where the drift is resisted most, so that this site's own block is regular.
        by_damping = loose[np.argsort(-abs(self._network.damping.sum(axis=1))[loose], kind="stable")]
        anchors = by_damping[np.unique(group[by_damping], return_index=True)[1]]
        follows = (group >= 0) & ~np.isin(np.arange(size), anchors)
        degrees = np.where(group >= 0, links.sum(axis=1), 1)
        equal = sp.coo_array(sp.diags_array(degrees * ~np.isin(np.arange(size), anchors)) - links * follows[:, None])
        row, column = np.append(equal.row, anchors), np.append(equal.col, anchors)
        values = np.append(equal.data, np.ones(len(anchors))) * scale[row]
        return entries_of(row, column, STIFFNESS, np.arange(len(row)) >= equal.nnz, values)


def _loose_groups(network: Network, orders: tuple[int, ...], laws: list[Law]) -> tuple[Array, Sparse]:
    """Per site, the number of the group that these terms join it to, or −1 if they tie it down; and their links."""
    size = network.size
    links, tied = sp.csr_array((size, size)), np.zeros(size, bool)
    if network.well_scaled:
        return np.full(size, -1), links
    matrices = [matrix for (order, _), matrix in network.matrices.items() if order in orders]
    for matrix in matrices:
        tied |= abs(matrix.sum(axis=1)) > 100 * ROUNDING * abs(matrix).sum(axis=1)
    pairs = []
    for law in laws:
        ends = law.ends[np.any([values != 0 for values in law.strength.values()], axis=0)]
        tied[ends.max(axis=1)[ends.min(axis=1) == GROUND]] = True
        pairs.append(ends[ends.min(axis=1) != GROUND])
    if tied.all():
        return np.full(size, -1), links
    joined = (sp.csr_array((np.ones(len(each)), tuple(each.T)), shape=links.shape) for each in pairs)
    links = sum((*map(abs, matrices), *joined), links)
    links = sp.triu(links + links.T, 1, "csr").sign()
    links = sp.csr_array(links + links.T)
    group = connected_components(links, directed=False)[1]
    return np.where(np.bincount(group, tied)[group] > 0, -1, group), links
