"""Whether a network's damping leaves its natural modes uncoupled."""

import numpy as np

from ...backends.by_rows import everywhere
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..base.matrices import is_negligible, per_unit_mass
from ..base.storage import as_sparse
from ..kinds.network import Network


def rayleigh_damping(network: Network) -> tuple[float, float] | None:
    """(a, b) if K is symmetric and C = a M + b K, to rounding; otherwise None."""
    if network.gyration is not None or not network.symmetric_stiffness or network.multiports:
        return None
    if network.uniform_loss is not None:
        return 2 * network.uniform_loss, 0.0
    if "_rayleigh_damping" not in vars(network):
        vars(network)["_rayleigh_damping"] = _fitted(network)
    return vars(network)["_rayleigh_damping"]


def _fitted(network: Network) -> tuple[float, float] | None:
    mass, stiffness, damping = (as_sparse(network.held_terms[order, 0]) for order in (MASS, STIFFNESS, DAMPING))
    own, comm = abs(damping.diagonal()), network.comm
    if not everywhere(comm, own.all()) or 2 * damping.nnz < stiffness.nnz:
        return None

    def products(matrix: object) -> list[float]:
        # Each entry is measured against its own sites, so that a very stiff support does not drown the rest.
        return [float(comm.sum(per_unit_mass(each.multiply(matrix), own**2)[2].sum())) for each in (mass, stiffness)]

    gram, factors, misfit = np.array([products(mass), products(stiffness)]), np.zeros(2), damping
    units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    for _ in range(3):  # the normal equations lose digits where K is nearly a multiple of M
        factors += np.linalg.lstsq(gram / np.outer(units, units), products(misfit) / units, rcond=None)[0] / units
        misfit = damping - factors[0] * mass - factors[1] * stiffness
    return (float(factors[0]), float(factors[1])) if is_negligible(misfit, damping, own) else None
