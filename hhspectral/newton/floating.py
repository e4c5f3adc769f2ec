"""Parts of a network that no spring, or no inductor, ties to the ground.

Such a part has no mean displacement of its own, and may drift at a steady speed: for a circuit, that is a DC voltage.
If nothing damps the drift either, the part is an island, and keeps the momentum or charge that it had at rest.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array, Sparse
from ..harmonic.base.entries import entries_of
from ..kernels.blocks import Entries
from ..models.base.equation import DAMPING, STIFFNESS
from ..models.base.matrices import ROUNDING
from ..models.builders.assembly import GROUND
from ..models.views.elements import Elements, NonlinearPart

#: An island's momentum leaks at this share of the fundamental, which makes its mean zero and changes nothing else.
LEAK = 1e-7


class Floating:
    """Ranks that share a network only find out whether ``any`` part may float. The rest needs all its sites."""

    def __init__(self, part: NonlinearPart) -> None:
        self._network, forces = part.network, [each for each in part.elements if not each.law.is_charge]
        self.groups = _loose_groups(part, (STIFFNESS,), [each for each in forces if each.law.holds_position])
        self.any = bool(part.comm.sum(np.count_nonzero(self.groups[0] >= 0)))
        #: Per own site, the number of its island, or −1.
        self.islands = _loose_groups(part, (STIFFNESS, DAMPING), forces)[0] if self.any else self.groups[0]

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


def _loose_groups(part: NonlinearPart, orders: tuple[int, ...], laws: list[Elements]) -> tuple[Array, Sparse]:
    """Per own site, the number of the group that these terms join it to, or −1 if they tie it down; and their links."""
    count, known, comm = part.count, len(part.known_sites), part.comm
    links, tied = sp.csr_array((known, known)), np.zeros(count, bool)
    if part.network.well_scaled:
        return np.full(count, -1), links
    matrices = [part.matrix(term) for term in part.rows.onsite if term[0] in orders]
    for matrix in matrices:
        tied |= abs(matrix.sum(axis=1)) > 100 * ROUNDING * abs(matrix).sum(axis=1)
    pairs = []
    for elements in laws:
        ends = elements.ends[np.any([values != 0 for values in elements.law.strength.values()], axis=0)]
        tied[ends.max(axis=1)[ends.min(axis=1) == GROUND]] = True
        pairs.append(ends[ends.min(axis=1) != GROUND])
    if not comm.sum(np.count_nonzero(~tied)):
        return np.full(count, -1), links
    pairs += [np.column_stack(each.nonzero()) for each in matrices]
    links = sp.csr_array((np.ones(sum(map(len, pairs))), tuple(np.concatenate(pairs).T)), shape=links.shape)
    links = sp.triu(links + links.T, 1, "csr").sign()
    links = sp.csr_array(links + links.T)
    group, news = connected_components(links, directed=False)[1], 1
    while news:  # each round carries the ties across one more border between ranks
        before, tied = tied, np.bincount(group, part.with_ghosts(tied))[group[:count]] > 0
        news = comm.sum(np.count_nonzero(tied != before))
    return np.where(tied, -1, group[:count]), links
