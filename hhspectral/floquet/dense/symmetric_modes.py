"""All the modes of static oscillators that have levels, from a real symmetric eigenproblem of N unknowns.

LAPACK resolves levels only against the highest. So the far lower ones are freed from their traces of the others, and
diagonalised again among themselves, for as many decades as there are.
"""

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array
from ...models.base.storage import as_dense
from ...models.kinds.network import Network
from ...models.views.own_rows import OwnRows
from ..base.dispersion import RIGID, Dispersion, are_rigid, forces_of, settled
from ..base.krein import Modes

# Levels below this share of the highest are diagonalised again.
_FAR_LOWER = 1e-6
# That covers levels from 1e36, which some programs write for a support, down to 1e-12.
_MOST_ROUNDS = 8
_ROUNDING = float(np.finfo(float).eps)


def symmetric_modes(network: Network, dispersion: Dispersion) -> Modes:
    """Each site must either have a mass of its own, or none at all and no damping. May raise ``LinAlgError``."""
    stiffness, mass = OwnRows(network.stiffness), OwnRows(network.mass)
    values, vectors = _eigenpairs(network)
    forces, rounding, sizes = forces_of(stiffness, vectors, np.inf)
    low = np.arange(len(values))
    for _ in range(_MOST_ROUNDS):
        cut = _FAR_LOWER * abs(values[low]).max()
        if not (low := low[abs(values[low]) < cut]).size:
            break
        high, part = np.flatnonzero(abs(values) > 2 * cut), vectors[:, low]
        traces = vectors[:, high].T @ (stiffness.precisely(part) - mass @ part * values[low])
        part -= vectors[:, high] @ (traces / (values[high, None] - values[low]))
        pushes, rounding[low], sizes[low] = forces_of(stiffness, part, 0.0)
        values[low], mixing = la.eigh(*((part.T @ each + each.T @ part) / 2 for each in (pushes, mass @ part)))
        vectors[:, low], forces[:, low] = part @ mixing, pushes @ mixing
        rounding[low], sizes[low] = (each[low] @ mixing**2 for each in (rounding, sizes))
    errors = _errors(values, vectors.T @ (forces - mass @ vectors * values)) + rounding + 4 * _ROUNDING * abs(values)
    rigid = are_rigid(values, RIGID * sizes + np.minimum(errors, RIGID * network.typical_rate**2), values[:0])
    levels = settled(dispersion, OwnRows(network.damping), values, vectors, errors, rigid)
    return dispersion.modes(levels, np.arange(2 * len(values)), mass, network.impedance(np.arange(network.size)))


def _eigenpairs(network: Network) -> tuple[Array, Array]:
    """The sites with no mass follow the others, and are condensed out."""
    stiffness, is_heavy = as_dense(network.stiffness), network.mass.diagonal() > 0
    heavy, light = np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy)
    following = -np.linalg.solve(stiffness[np.ix_(light, light)], stiffness[np.ix_(light, heavy)])
    condensed = stiffness[np.ix_(heavy, heavy)] + stiffness[np.ix_(heavy, light)] @ following
    if network.diagonal_lead:
        roots = np.sqrt(network.mass.diagonal()[heavy])[:, None]
        values, shapes = la.eigh(condensed / roots / roots.T, driver="evd")
        shapes /= roots
    else:
        values, shapes = la.eigh(condensed, as_dense(network.mass)[np.ix_(heavy, heavy)])
    vectors = np.empty((network.size, len(heavy)))
    vectors[heavy], vectors[light] = shapes, following @ shapes
    return values, vectors


def _errors(values: Array, misfits: Array) -> Array:
    """By perturbation theory, from each residual's parts along all the modes, as a column."""
    misfits, gaps = abs(misfits), abs(values[:, None] - values)
    return 2 * (misfits**2 / np.maximum(np.maximum(gaps, misfits), 1e-300)).sum(axis=0)
