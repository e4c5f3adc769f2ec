"""Direct solves for chains, ladders and beams. Numbered along the chain, and then by harmonic, A is a narrow band."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...core.arrays import Array, Sparse
from ...models.base.shared import MOST_WHOLE_SITES
from ...models.views.subdomain import Subdomain
from ...planning.traits import Traits
from .band_lu import BandLU, diagonal_of, empty_bands

# A network counts as a chain if it can be numbered so that no bond spans more sites than this.
_THICKEST_CHAIN = 4
# Beyond this half-width, in unknowns, a sparse factorisation does better than a band by cutting across the harmonics.
_WIDEST_BAND = 160


class Chain(NamedTuple):
    places: Array  # each site's position along the chain
    thickness: int  # how many places a bond spans at most

    @classmethod
    def of(cls, subdomain: Subdomain) -> "Chain | None":
        """Return None unless the network is a chain. For a single rank."""
        size, bonds = subdomain.equation.size, subdomain.rows.bonds.values()
        if max((len(each.row) for each in bonds), default=0) > 2 * _THICKEST_CHAIN * size:
            return None
        ends = [np.array(each[:2], np.int32) for each in bonds]
        row, column = np.concatenate([np.zeros((2, 0), np.int32), *ends], axis=1)
        links = sp.csr_matrix((np.ones(len(row), bool), (row, column)), shape=(size, size))
        orders = np.arange(size), np.argsort(reverse_cuthill_mckee(links))
        best = min(
            (cls(each, int(abs(each[row] - each[column]).max(initial=0))) for each in orders),
            key=lambda each: each.thickness,
        )
        return best if best.thickness <= _THICKEST_CHAIN else None

    def is_narrow(self, harmonics: int) -> bool:
        return (self.thickness + 1) * harmonics <= _WIDEST_BAND

    def factorise(self, matrix: Sparse) -> Callable[[Array], Array]:
        """Return a function that solves with ``matrix``, like ``Backend.factorise``, but on a single rank only."""
        count, entries = matrix.shape[0] // len(self.places), matrix.tocoo()
        places = (self.places[:, None] * count + np.arange(count)).ravel()
        row, column = places[entries.row], places[entries.col]
        half = int(abs(row - column).max(initial=0))
        band = empty_bands(len(places), half=half)
        band[column, diagonal_of(row - column, half)] = entries.data
        factors = BandLU(band)

        def solve(b: Array) -> Array:
            ordered = np.empty_like(b)
            ordered[places] = b
            return factors.solve(ordered)[places]

        return solve


def is_chain(traits: Traits) -> bool:
    """Collective. Several ranks judge by the surroundings of a few sites, since none has the whole graph."""
    if traits.size <= MOST_WHOLE_SITES or traits.comm.size == 1:
        return traits.alone.subdomain.derived(Chain.of) is not None
    return all(sites <= 2 * _THICKEST_CHAIN * hops + 1 for hops, sites in enumerate(traits.graph.balls))
