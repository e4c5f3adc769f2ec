"""The harmonic-balance operator, applied without assembly.

(A X)_m = Σ_k [K_k − i ω_{m−k} C_k − ω_m ω_{m−k} M_k] X_{m−k},   ω_m = ω + m w.
"""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse, aligned_zeros
from ...core.resources import in_parallel
from ...kernels.rows import CHUNK, apply_operator
from ...models.views.subdomain import Coefficients, Subdomain
from .rounding import UNIT_ROUNDOFF, rounding_weight
from .window import Window

# A mode is near if the response is this many times what the inertia alone would allow.
_NEAR_A_MODE = 1e3


class HarmonicOperator:
    """A(ω) on one rank's sites. Vectors have shape (own site, harmonic)."""

    def __init__(self, subdomain: Subdomain, window: Window, frequency: complex) -> None:
        self.subdomain, self.window, self.frequency = subdomain, window, frequency
        self.shape = (subdomain.count, len(window))
        self.padded = -(-len(window) // CHUNK) * CHUNK
        self.frequencies = frequency + window.harmonics * subdomain.equation.w
        #: Per term and harmonic m: ω_m, and the ω_{m−k} that the term reads.
        self.target = np.broadcast_to(self.frequencies, (len(subdomain.table.tone), len(window)))
        self.source = self.target - subdomain.table.tone[:, None] * subdomain.equation.w
        self.weights = self.weigh(stiffness=1, damping=-1j * self.source, mass=-self.target * self.source)

    def weigh(self, *, stiffness: Array | complex, damping: Array | complex, mass: Array | complex) -> "Weights":
        """Weights that make ``apply`` multiply by another combination of K, C and M."""
        # Terms are sorted by their order.
        cuts = np.searchsorted(self.subdomain.table.order, np.arange(4))
        values = aligned_zeros((cuts[-1], self.padded), complex)
        used = values[:, : len(self.window)]
        for first, last, factor in zip(cuts, cuts[1:], (stiffness, damping, mass), strict=False):
            used[first:last] = np.broadcast_to(factor, used.shape)[first:last]
        return values, (used == 1).all(axis=1).astype(np.int8)

    @cached_property
    def derivatives(self) -> tuple["Weights", "Weights"]:
        """Weights of A1 and A2 in A(ω + δ) = A + δ A1 + δ² A2."""
        slope = self.weigh(stiffness=0, damping=-1j, mass=-self.target - self.source)
        return slope, self.weigh(stiffness=0, damping=0, mass=-1)

    @property
    def work(self) -> float:
        """Complex multiplications in one product."""
        return (self.subdomain.table.onsite.size + len(self.subdomain.table.value)) * len(self.window)

    def apply(self, x: Array, out: Array | None = None, weights: "Weights | None" = None) -> Array:
        return self._product(self.subdomain.table, weights or self.weights, x, out)

    def _product(self, table: Coefficients, weights: "Weights", x: Array, out: Array | None) -> Array:
        result = np.empty(self.shape, complex) if out is None else out
        arguments = (table, *weights, x, self.subdomain.halo(x), result)
        in_parallel(partial(apply_operator, *arguments), self.subdomain.count, self.work)
        return result

    def rounding_forces(self, x: Array) -> Array:
        """|A| |x|, with no cancellation between K, C and M."""
        table, steps = self.subdomain.table, self.window.harmonics * self.subdomain.equation.w
        sizes = rounding_weight(table.order[:, None], self.target, self.source, steps)
        absolute = table._replace(onsite=abs(table.onsite) + 0j, value=abs(table.value) + 0j)
        return self._product(absolute, self.weigh(stiffness=sizes, damping=sizes, mass=sizes), abs(x) + 0j, None).real

    def is_near_a_mode(self, x: Array, change: Array | None) -> bool:
        """Whether rounding moves the solution ``x``, by ``change``, because a mode is near. Collective.

        Then ω dA/dω is large on that change, beside the load that caused it. Where it is only that huge coefficients
        have swallowed small ones, it is not. Without a ``change``, x is taken to be the mode itself.
        """
        motion = x if change is None else change
        inertia = abs(self.apply(motion, weights=self.derivatives[0])) * abs(self.frequencies).max()
        load = UNIT_ROUNDOFF * self.rounding_forces(x)
        works = self.subdomain.comm.sum(np.array([np.vdot(abs(motion), each) for each in (inertia, load)]))
        return not works[0] <= _NEAR_A_MODE * works[1]

    def assemble(self) -> Sparse:
        """This rank's rows as a sparse array, with the unknowns numbered by site and then harmonic."""
        subdomain, table, count = self.subdomain, self.subdomain.table, len(self.window)
        values = self.weights[0]
        bond_rows = np.repeat(np.arange(subdomain.count), np.diff(table.start[: subdomain.count + 1]))
        own = slice(len(bond_rows))
        row = np.append(np.repeat(np.arange(subdomain.count), len(table.tone)), bond_rows)
        column = np.append(np.repeat(subdomain.sites, len(table.tone)), subdomain.known_sites[table.column[own]])
        term = np.append(np.tile(np.arange(len(table.tone)), subdomain.count), table.term[own])
        source = np.arange(count) - table.tone[:, None]
        entries = np.append(table.onsite, table.value[own])
        entry, m = np.nonzero(((source >= 0) & (source < count))[term] & (entries != 0)[:, None])
        places = (row[entry] * count + m, column[entry] * count + source[term[entry], m])
        shape = (subdomain.count * count, subdomain.equation.size * count)
        return sp.csr_array((entries[entry] * values[term[entry], m], places), shape=shape)


#: Factors per (term, padded harmonic), and per term whether all are 1.
Weights = tuple[Array, Array]
