"""A network in units of its own, so that no tolerance depends on the units that its author chose.

Every mass becomes about 1, each site's reference frequency becomes the rate at which it really moves, and
non-reciprocal couplings are evened out. Time needs no new unit, since rates are only ever compared with each other.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...backends.communicator import ALONE, Communicator
from ...core.arrays import Array, repeated
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.jumps import Jumps
from ..base.matrices import per_unit_mass
from ..base.storage import Square, entries_of, entry_count, is_dense, stored
from ..kinds.coupled_modes import CoupledModes
from ..kinds.network import Network
from .blocks import block_numbers, coupling_sizes, within_blocks
from .gauge import even_gauge, least_gauge, representable

# A network is left as it is if its √masses, gauge factors and reference frequencies are off by at most this factor.
_TOLERATED_RATIO = 4.0
# The exponential of anything larger overflows.
_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class Balanced:
    """A network and its rescaled form: q = ``coordinate`` · q_balanced, and each row is multiplied by ``equation``.

    One that was balanced evenly also has a ``gauge`` x, with a further factor e^x on q and e^-x on the rows. Along a
    one-sided chain that factor may be far beyond the range of a double, so only modes, which have no scale, can use it.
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


def _even_modes(model: CoupledModes) -> Balanced:
    sizes = sum(map(abs, model.modulation.values()), abs(model.hamiltonian))
    couplings = sp.csr_array(sizes - sp.diags_array(sizes.diagonal()))
    couplings.eliminate_zeros()
    couplings.indices, couplings.indptr = couplings.indices.astype(np.int32), couplings.indptr.astype(np.int32)
    within, ones = within_blocks(couplings, block_numbers(couplings)), np.ones(model.size)
    gauge = even_gauge(within, model.spread)
    # A one-way coupling may join any two sites, whose gauges must then have a finite ratio.
    gauge = gauge if within.nnz == couplings.nnz else representable(gauge)
    scaled, jumps = _rescaled(model, ones, gauge)
    return Balanced(model, model.replace(**model.arguments(scaled), jumps=jumps), ones, ones, gauge)


def _rescaled(network: Network, unit: Array, gauge: Array) -> tuple[dict[Term, Square], Jumps | None]:
    def factors(row: Array, column: Array) -> Array:
        return unit[row] * unit[column] * np.exp(gauge[column] - gauge[row])

    matrices = {term: matrix.copy() for term, matrix in network.terms.items()}
    for matrix in matrices.values():
        row, column, value = entries_of(matrix)
        if is_dense(matrix):
            matrix[row, column] = value * factors(row, column)
        else:
            matrix.data *= factors(row, column)
            matrix.eliminate_zeros()
    jumps = network.jumps
    return matrices, jumps and jumps.replace(value=jumps.value * factors(jumps.row, jumps.column))


def _balance(network: Network, evenly: bool, rwa: bool) -> Balanced:
    masses, gauge = network.masses, _gauge(network, evenly) if _may_have_a_gauge(network) else None
    given, span = network.reference_frequency(np.arange(network.size)), 0.0 if gauge is None else np.ptp(gauge)
    reference = given if rwa else site_rates(network, gauge)
    ratios = (
        math.sqrt(masses.max() / masses.min()),
        math.exp(min(span, _LARGEST_EXPONENT)),
        np.maximum(given / reference, reference / given).max(),
    )
    if max(ratios) <= _TOLERATED_RATIO and not (evenly and span > 1e-12):
        return unchanged(network)
    unit = np.exp2(-np.round(np.log2(masses) / 2))  # a power of two adds no rounding
    gauge = np.zeros(network.size) if gauge is None else gauge
    balanced = network.in_other_units(*_rescaled(network, unit, gauge), reference)
    if evenly and gauge.any():
        return Balanced(network, balanced, unit, unit, gauge)
    return Balanced(network, balanced, unit * np.exp(gauge), unit * np.exp(-gauge))


def site_rates(network: Network, gauge: Array | None = None, *, alone: bool = False) -> Array:
    """An estimate, never zero, of the rate at which each site moves. With ``alone``, couplings are ignored."""
    masses, rates = network.masses, np.zeros(network.size)
    for (order, tone), matrix in network.terms.items():
        if order != MASS:
            row, column, value = per_unit_mass(matrix, masses)
            size = abs(value) * ((2 if tone else 1) * (row == column if alone else 1))
            size = size if gauge is None else size * np.exp(gauge[column] - gauge[row])
            if order == STIFFNESS:  # a fast tone only shakes the site, by about size/(kw)
                size = np.minimum(np.sqrt(size), size / (tone * network.w)) if tone else np.sqrt(size)
            np.maximum.at(rates, row, size)
    return rates if rates.min() > 0 else np.where(rates > 0, rates, rates.max() or network.w)


def slowest_rate(network: Network) -> float:
    """The rate against which a growth is called slow: that of the slowest site, or of the modulation."""
    if isinstance(network, CoupledModes):
        return min(network.bulk_spread or network.w, network.w)
    balanced = balance(network).network
    rates = balanced.reference_frequency(np.arange(network.size))
    return float(min(rates.min(), network.w if network.is_modulated else np.inf))


def _may_have_a_gauge(network: Network) -> bool:
    if not network.diagonal_lead:
        return False
    swings = any(tone and order == DAMPING for order, tone in network.terms)
    return swings or not network.symmetric_stiffness or network.gyration is not None


def _gauge(network: Network, evenly: bool) -> Array:
    rates = site_rates(network, alone=True)
    couplings = coupling_sizes(network, rates.max())
    if not entry_count((sizes := stored(couplings)) - sizes.T):  # as under gyroscopic forces
        return np.zeros(network.size)
    within = within_blocks(couplings, block_numbers(couplings))
    if evenly and within.nnz == couplings.nnz:
        return even_gauge(couplings, rates.max() ** 2)
    return least_gauge(couplings, within, rates**2)


def gyroscopic_momentum(network: Network, q: Array, sites: Array, comm: Communicator) -> Array | float:
    return 0.0 if network.gyration is None else (network.gyration @ comm.concatenate(q))[sites] / 2
