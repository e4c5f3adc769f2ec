"""A network in units of its own, so that no tolerance depends on the units that its author chose.

Every mass becomes about 1, each site's reference frequency becomes the rate at which it really moves, and
non-reciprocal couplings are evened out. Time needs no new unit, since rates are only ever compared with each other.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...backends import by_rows
from ...backends.communicator import ALONE, Communicator
from ...core.arrays import Array, Sparse, repeated
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.jumps import Jumps
from ..base.matrices import per_unit_mass
from ..base.shared import SharedValues, from_first_rank, with_ghosts
from ..base.storage import Square, as_sparse, diagonal_like, entries_of, with_entries, without_small
from ..kinds.coupled_modes import CoupledModes
from ..kinds.network import Network
from .blocks import block_numbers, coupling_sizes, within_blocks
from .gauge import even_gauge, is_even, is_tolerable, least_gauge, representable

# A network is left as it is if its √masses, gauge factors and reference frequencies are off by at most this factor.
_TOLERATED_RATIO = 4.0
# The exponential of anything larger overflows.
_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class Balanced:
    """A network and its rescaled form: q = ``coordinate`` · q_balanced, and each row is multiplied by ``equation``.

    One that was balanced evenly also has a ``gauge`` x, with a further factor e^x on q and e^-x on the rows. Along a
    one-sided chain that factor may be far beyond the range of a double, so only modes, which have no scale, can use it.
    Where ranks hold different rows, these three hold only the own sites, under their global numbers.
    """

    original: Network
    network: Network
    coordinate: Array
    equation: Array
    gauge: Array | None = None

    @property
    def changed(self) -> bool:
        return self.network is not self.original

    def shapes(self, shapes: Array, comm: Communicator = ALONE) -> Array:
        """Turn mode shapes (u, v) of the balanced network into unit-length ones of the original.

        Each column is a mode, on this rank's sites.
        """
        if not self.changed:
            return shapes
        sites = np.arange(*comm.cuts(self.network.size)[comm.rank : comm.rank + 2])
        (u, v), root = np.split(shapes, 2), np.sqrt(self.network.impedance(sites))[:, None]
        q = (u + v) / root
        p = (-1j * (u - v) * root - gyroscopic_momentum(self.network, q, sites, comm)) / self.equation[sites, None]
        q, p = self.ungauged(q * self.coordinate[sites, None], p, sites=sites, comm=comm)
        root = np.sqrt(self.original.impedance(sites))[:, None]
        p += gyroscopic_momentum(self.original, q, sites, comm)
        shapes = np.concatenate([root * q + 1j * p / root, root * q - 1j * p / root])
        shapes /= comm.max(abs(shapes).max(axis=0, initial=0))
        return shapes / np.sqrt(comm.sum((abs(shapes) ** 2).sum(axis=0)))

    def ungauged(self, *parts: Array, sites: Array | slice = slice(None), comm: Communicator = ALONE) -> list[Array]:
        """Parts of modes, such as q and p, times e^x. Each mode gets a factor of its own that keeps it in range."""
        if self.gauge is None:
            return list(parts)
        gauge = self.gauge[sites, None]
        with np.errstate(divide="ignore"):
            largest = comm.max((gauge + np.log(sum(map(abs, parts)))).max(axis=0, initial=-1e300))
        weights = np.exp(np.minimum(gauge - largest, _LARGEST_EXPONENT))
        return [each * weights for each in parts]


def balance(network: Network, *, evenly: bool = False, rwa: bool = False) -> Balanced:
    """The network in its own units, with the scales that lead back to the original.

    By default couplings are rescaled only where they are excessive, since rescaling changes what "small" means for the
    motion of each site. Eigenvalues are unaffected, so their solvers ask for ``evenly``, which evens out the couplings
    as far as it can.

    The rotating-wave model is defined by the reference frequencies, so ``rwa`` keeps them.
    """
    if isinstance(network, CoupledModes) and evenly and not network.symmetric_stiffness:
        return _even_modes(network)
    if network.well_scaled:
        return unchanged(network)
    known, evenly = vars(network).setdefault("_balanced", {}), evenly and _may_have_a_gauge(network)
    if (evenly, rwa) not in known:
        # Nothing kept refers to the network, which can then be freed without the cyclic collector.
        found = _balance(network, evenly, rwa)
        known[evenly, rwa] = found.changed and (found.network, found.coordinate, found.equation, found.gauge)
        return found
    return Balanced(network, *kept) if (kept := known[evenly, rwa]) else unchanged(network)


def unchanged(network: Network) -> Balanced:
    ones = repeated(1.0, network.size)
    return Balanced(network, network, ones, ones)


def _per_site(network: Network, values: Array) -> Any:
    return SharedValues(network.share, values) if network.share else values


def _even_modes(model: CoupledModes) -> Balanced:
    sizes: Square = sum(abs(matrix) for (order, _), matrix in model.held_terms.items() if order == STIFFNESS)
    couplings, spread = as_sparse(without_small(sizes - diagonal_like(sizes, sizes.diagonal()), 0.0)), model.spread
    if is_even(couplings):
        gauge = np.zeros(len(model.held_masses))
    else:
        gauge = from_first_rank(lambda whole: _gauge_of_modes(whole, spread), couplings)
    scaled, jumps = _rescaled(model, model.held_masses, gauge)
    even = model.replace(**model.arguments(scaled), jumps=jumps)
    return Balanced(model, even, model.masses, model.masses, _per_site(model, gauge))


def _gauge_of_modes(couplings: Sparse, spread: float) -> Array:
    couplings.indices, couplings.indptr = couplings.indices.astype(np.int32), couplings.indptr.astype(np.int32)
    within = within_blocks(couplings, block_numbers(couplings))
    gauge = even_gauge(within, spread)
    # A one-way coupling may join any two sites, whose gauges must then have a finite ratio.
    return gauge if within.nnz == couplings.nnz else representable(gauge)


def _rescaled(network: Network, unit: Array, gauge: Array) -> tuple[dict[Term, Square], Jumps | None]:
    def factors(matrix: Square, row: Array, column: Array) -> Array:
        return unit[row] * with_ghosts(matrix, unit)[column] * np.exp(with_ghosts(matrix, gauge)[column] - gauge[row])

    matrices, jumps = {}, network.jumps
    for term, matrix in network.held_terms.items():
        row, column, value = entries_of(matrix)
        matrices[term] = with_entries(matrix, value * factors(matrix, row, column))
    return matrices, jumps and jumps.replace(value=jumps.value * factors(None, jumps.row, jumps.column))


def _balance(network: Network, evenly: bool, rwa: bool) -> Balanced:
    masses, gauge = network.held_masses, _gauge(network, evenly) if _may_have_a_gauge(network) else None
    given, comm = network.reference_frequency(network.held_sites), network.comm
    span = 0.0 if gauge is None else by_rows.largest(comm, gauge) - by_rows.smallest(comm, gauge)
    reference = given if rwa else site_rates(network, gauge)
    ratios = (
        math.sqrt(by_rows.largest(comm, masses) / by_rows.smallest(comm, masses)),
        math.exp(min(span, _LARGEST_EXPONENT)),
        by_rows.largest(comm, np.maximum(given / reference, reference / given)),
    )
    if max(ratios) <= _TOLERATED_RATIO and not (evenly and span > 1e-12):
        return unchanged(network)
    unit = np.exp2(-np.round(np.log2(masses) / 2))  # a power of two adds no rounding
    gauge = np.zeros(len(masses)) if gauge is None else gauge
    balanced = network.in_other_units(*_rescaled(network, unit, gauge), reference)
    is_gauged = evenly and by_rows.anywhere(comm, gauge.any())
    scales = (unit, unit, gauge) if is_gauged else (unit * np.exp(gauge), unit * np.exp(-gauge))
    return Balanced(network, balanced, *(_per_site(network, each) for each in scales))


def site_rates(network: Network, gauge: Array | None = None, *, alone: bool = False) -> Array:
    """An estimate, never zero, of the rate at which each site moves. With ``alone``, couplings are ignored."""
    masses, rates = network.held_masses, np.zeros(len(network.held_masses))
    for (order, tone), matrix in network.held_terms.items():
        if order != MASS:
            row, column, value = per_unit_mass(matrix, masses)
            size = abs(value) * ((2 if tone else 1) * (row == column if alone else 1))
            size = size if gauge is None else size * np.exp(with_ghosts(matrix, gauge)[column] - gauge[row])
            if order == STIFFNESS:  # a fast tone only shakes the site, by about size/(kw)
                size = np.minimum(np.sqrt(size), size / (tone * network.w)) if tone else np.sqrt(size)
            np.maximum.at(rates, row, size)
    if by_rows.smallest(network.comm, rates) > 0:
        return rates
    return np.where(rates > 0, rates, by_rows.largest(network.comm, rates) or network.w)


def slowest_rate(network: Network) -> float:
    """The rate against which a growth is called slow: that of the slowest site, or of the modulation."""
    if isinstance(network, CoupledModes):
        return min(network.bulk_spread or network.w, network.w)
    return float(min(balance(network).network.least_reference_frequency, network.w if network.is_modulated else np.inf))


def _may_have_a_gauge(network: Network) -> bool:
    if not network.diagonal_lead:
        return False
    swings = any(tone and order == DAMPING for order, tone in network.held_terms)
    return swings or not network.symmetric_stiffness or network.gyration is not None


def _gauge(network: Network, evenly: bool) -> Array:
    rates = site_rates(network, alone=True)
    couplings = coupling_sizes(network, by_rows.largest(network.comm, rates))
    # They are even under gyroscopic forces, for example.
    if is_even(couplings) or (not evenly and is_tolerable(couplings, rates**2)):
        return np.zeros(len(rates))
    return from_first_rank(partial(_whole_gauge, evenly=evenly), couplings, _per_site(network, rates))


def _whole_gauge(couplings: Sparse, rates: Array, *, evenly: bool) -> Array:
    within = within_blocks(couplings, block_numbers(couplings))
    if evenly and within.nnz == couplings.nnz:
        return even_gauge(couplings, rates.max() ** 2)
    return least_gauge(couplings, within, rates**2)


def gyroscopic_momentum(network: Network, q: Array, sites: Array, comm: Communicator) -> Array | float:
    if network.gyration is None:
        return 0.0
    return (network.gyration @ q if network.share else (network.gyration @ comm.concatenate(q))[sites]) / 2
