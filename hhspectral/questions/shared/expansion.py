"""When a series in a sparse operator can stand for the whole spectrum, and what it costs."""

import math

import numpy as np

from ...backends import Communicator
from ...floquet.expansion.blocks import ROW_BYTES
from ...floquet.expansion.motions import is_its_own_operator, map_tolerance_for
from ...floquet.expansion.series import CUT
from ...models.kinds.network import Network
from ...models.views.pieces import why_no_pieces
from ...planning.costs import SETTING_UP, Cost
from ...planning.traits import Traits, as_ranks_hold
from ...stepping.envelope.choice import likely_envelope_work, taylor_work
from ...stepping.periods.stepper import MAP_PERIODS

# With more e-foldings of loss in a period, the map cannot be represented.
_MOST_LOSS = 300
# The work of one entry of the operator on a block, and that of one row.
_PER_ENTRY = 1.5
_PER_ROW = 25
# A row of the map is guessed to reach this many hops, and so many more for each radian of its bonds.
_LEAST_HOPS = 3
_HOPS_PER_RADIAN = 3
# While the operator is built, each entry takes this much work and memory.
_WORK_PER_ENTRY = 150
_BYTES_PER_ENTRY = 80
# The coefficients and the integrator.
_BYTES_PER_SITE = 1000


def expansion_traits(network: Network, comm: Communicator) -> Traits:
    """A static network that needs a map gets a period so short that nothing is folded."""
    is_refolded = not network.is_modulated and not is_its_own_operator(network)
    return Traits(as_ranks_hold(network.replace(w=None) if is_refolded else network, comm), comm)


def why_no_expansion(traits: Traits) -> str:
    network = traits.network
    if traits.is_massless:
        return "some coordinates have no mass"
    if not network.symmetric_stiffness:
        return "the couplings are not reciprocal and lossless, so the quasi-energies spread over the complex plane"
    if network.uniform_loss is None:
        return "the loss is uneven, so the quasi-energies spread over the complex plane"
    if not is_its_own_operator(network) and abs(network.uniform_loss) * network.period > _MOST_LOSS:
        return "all motion dies within a period"
    return why_no_pieces(network) if traits.has_steps else ""


def likely_span(traits: Traits) -> float:
    """About half the width of the quasi-energies that a series must resolve."""
    bounds, network = traits.bounds, traits.network
    if traits.is_static:
        low, high = (max(each, 0) ** 0.5 if traits.degree == 2 else each for each in (bounds.lowest, bounds.highest))
        return (high - low) / 2 + bounds.cross_friction
    return network.w / (2 * math.pi)


def likely_order(traits: Traits, resolution: float) -> float:
    return CUT * likely_span(traits) / resolution


def expansion_cost(traits: Traits, resolution: float, products: float, blocks: float) -> Cost:
    """For that many ``products`` with a block, while that many ``blocks`` are held."""
    sites, bonds, setting_up, parts = traits.size / traits.comm.size, 1 + traits.bonds_per_site, 0.0, 1
    if is_its_own_operator(traits.network):
        entries = bonds
    else:
        bounds, period = traits.bounds, traits.network.period
        tol = map_tolerance_for(resolution, period)
        setting_up = likely_envelope_work(traits.subdomain, traits.kinds_of_site, tol, 10)
        if setting_up == math.inf:
            setting_up, parts = taylor_work(traits.subdomain) * MAP_PERIODS * traits.kinds_of_site / sites, 2
        hops = _LEAST_HOPS + _HOPS_PER_RADIAN * min(bounds.bond_rate * period, 10) / 4
        entries = parts**2 * min(bonds * hops ** np.clip(bonds // 2, 1, 3) / 2, traits.size)
    work = sites * (_WORK_PER_ENTRY * entries + products * (_PER_ENTRY * entries + _PER_ROW * parts))
    memory = sites * (_BYTES_PER_SITE + max(_BYTES_PER_ENTRY * entries, 20 * entries + ROW_BYTES * parts * blocks))
    return Cost(SETTING_UP + setting_up + work, memory)
