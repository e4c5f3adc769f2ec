"""Which sites of a network are bonded, in either direction."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array
from ...kernels import graph
from ...models.views.subdomain import Subdomain

# How far motion spreads is estimated from this many randomly chosen sites.
_SAMPLED_SITES = 8


class Links:
    """The bond graph of the whole network, held on every rank. Constructing it is collective."""

    def __init__(self, subdomain: Subdomain) -> None:
        self.size = size = subdomain.equation.size
        row, column = subdomain.all_bonds()
        links = sp.csr_array((np.ones(len(row), bool), (row, column)), shape=(size, size))
        links = links + links.T
        self.start, self.other = links.indptr.astype(np.int64), links.indices.astype(np.int32)

    @cached_property
    def samples(self) -> Array:
        return np.sort(np.random.default_rng(0).choice(self.size, min(self.size, _SAMPLED_SITES), replace=False))

    @cached_property
    def ball_sizes(self) -> Array:
        """For each radius, the most sites within that many hops of one of the ``samples``, until that stops growing."""
        hops = [graph.distances_from(self.start, self.other, int(site)) for site in self.samples]
        radii = max(int(each.max()) for each in hops) + 1
        return np.max([np.cumsum(np.bincount(each[each >= 0], minlength=radii)) for each in hops], axis=0)

    def colours(self, radius: int, sites: Array | None = None) -> Array:
        """Colour the ``sites`` (by default all) so that any two of one colour are more than ``radius`` hops apart."""
        sites = np.arange(self.size) if sites is None else sites.astype(np.int64)
        return graph.colouring(self.start, self.other, radius, sites)[sites]

    def balls(self, centres: Array, radius: int) -> tuple[Array, Array]:
        """Return (members, shells) for the *balls*: the sites within ``radius`` hops of each centre, stored end to end.

        ``members[shells[n, d] : shells[n, d + 1]]`` are the sites d hops from centre n.
        """
        return graph.neighbourhoods(self.start, self.other, radius, centres.astype(np.int64))
