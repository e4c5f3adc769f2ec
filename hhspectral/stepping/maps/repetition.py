"""Sites whose surroundings are copies of each other's, but for a shift in the numbering."""

import numpy as np

from ...core.arrays import Array
from ...models.views.canonical_rows import CanonicalRows
from ...models.views.subdomain import Subdomain
from ..base.links import Links


def representatives(subdomain: Subdomain, rows: CanonicalRows, links: Links, radius: int) -> tuple[Array, Array]:
    """Return one own site for each distinct surrounding within ``radius`` hops, and each own site's index among them.

    Sites are compared by a fingerprint of their equation, into which each round mixes those of their neighbours.
    """
    size, own = links.size, np.zeros(subdomain.count, np.uint64)
    for term, values in sorted(rows.onsite.items()):
        own = _mixed(own, *_bits(rows.rounded(term, values)))
        if term in rows.bonds:
            row, column, value = rows.bonds[term]
            shifts = (subdomain.known_sites[column] - subdomain.sites[row]) % size
            np.add.at(own, row, _mixed(shifts.astype(np.uint64), *_bits(rows.rounded(term, value))))
    prints = own
    shifts = _mixed(((links.other - np.repeat(subdomain.sites, np.diff(links.start))) % size).astype(np.uint64))
    for _ in range(radius):
        sums = np.append(np.uint64(0), np.cumsum(_mixed(shifts + links.at_other_ends(prints))))
        prints = _mixed(prints, np.diff(sums[links.start]))
    _, first, kind = np.unique(prints, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return subdomain.sites[first[order]], np.argsort(order)[kind]


def _bits(values: Array) -> tuple[Array, Array]:
    return values.real.view(np.uint64), values.imag.view(np.uint64)


def _mixed(*parts: Array) -> Array:
    """A hash of 64 bits, by multiplying and folding with the constants of SplitMix64 (Steele et al., 2014)."""
    state = np.zeros(len(parts[0]), np.uint64)
    for part in parts:
        state += part + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state
