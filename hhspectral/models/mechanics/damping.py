"""Damping matrices that give the modes of (M, K) a chosen quality factor Q = ω/(2γ)."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import ArpackError, eigsh

from ...core import checks
from ...core.arrays import Array, Sparse
from ...core.types import Matrix, Quantity
from ...core.units import angular
from ...errors import ConvergenceError, InputError
from ..base.equation import MASS
from ..base.frozen_motion import inertial_axes, solve_scaled
from ..base.mass import check_mass
from ..base.matrices import as_matrix, size_of

MAX_MODAL_SITES = 3000
# Up to this many sites, a dense eigensolver finds all the natural modes.
_DENSE_SITES = 400
# For a larger network, only this many of the lowest modes are computed, unless all are asked for.
_LOWEST_MODES = 12
# A mode whose ω² is below this share of the highest ω² of any site is a rigid motion.
_RIGID = 1e-14
# Natural frequencies within this relative distance count as one degenerate level.
_SAME_LEVEL = 1e-6


def rayleigh_damping(
    mass: Matrix, stiffness: Matrix, *, Q: float, frequencies: Sequence[Quantity] | None = None
) -> Sparse:
    """C = αM + βK, which has this ``Q`` at two ``frequencies``: by default, the lowest two natural ones.

    Between them Q is somewhat higher, and it falls outside them. C is as sparse as M and K.
    """
    mass, stiffness = _matrices(mass, stiffness)
    if frequencies is None:
        found = lowest_modes(mass, stiffness)[0]
        if not found.size:
            raise InputError("the network has no natural frequency: give frequencies")
        low, high = found[0], next((each for each in found if each > found[0] * (1 + _SAME_LEVEL)), found[0])
    else:
        low, high = (
            checks.positive("frequencies", angular(each, "frequencies"))
            for each in checks.pair("frequencies", frequencies, "(low, high)")
        )
    return sp.csr_array((low * high * mass + stiffness) / (checks.positive("Q", Q) * (low + high)))


def modal_damping(mass: Matrix, stiffness: Matrix, *, Q: ArrayLike) -> Sparse:
    """The C that gives every mode this ``Q``, and couples none. It is a full matrix.

    A list is for the modes from the lowest up, and its last value holds for the rest. Rigid motions are not damped.
    """
    (mass, stiffness), qualities = _matrices(mass, stiffness), checks.grid("Q", Q)
    checks.positive("Q", qualities.min())
    if mass.shape[0] > MAX_MODAL_SITES:
        raise InputError(
            f"modal damping fills the matrix, so it is limited to {MAX_MODAL_SITES:,} sites. Use Rayleigh damping"
        )
    frequencies, shapes = lowest_modes(mass, stiffness, every=True)
    if len(qualities) > max(len(frequencies), 1):
        raise InputError(f"Q has {len(qualities)} values, but the network has {len(frequencies)} modes that oscillate")
    forces = mass @ shapes
    damping = forces * (frequencies / qualities[np.minimum(np.arange(len(frequencies)), len(qualities) - 1)]) @ forces.T
    return sp.csr_array((damping + damping.T) / 2)


def lowest_modes(mass: Sparse, stiffness: Sparse, *, every: bool = False) -> tuple[Array, Array]:
    """Natural frequencies in rising order, less the rigid motions, and their shapes with unit modal mass."""
    is_massless, heavy = check_mass({(MASS, 0): mass}), mass.diagonal() > 0
    stiffness = (stiffness + stiffness.T) / 2
    highest = float(abs(stiffness.diagonal()[heavy] / mass.diagonal()[heavy]).max(initial=0))
    if is_massless and (every or mass.shape[0] <= _DENSE_SITES):
        squares, shapes = _condensed_modes(mass.toarray(), stiffness.toarray())
    elif every or mass.shape[0] <= _DENSE_SITES:
        squares, shapes = la.eigh(stiffness.toarray(), mass.toarray())
    else:
        try:
            start = np.random.default_rng(0).normal(size=mass.shape[0])
            squares, shapes = eigsh(
                stiffness.tocsc(), _LOWEST_MODES, mass.tocsc(), sigma=-1e-11 * highest, v0=start, tol=1e-9
            )
        except (ArpackError, RuntimeError) as error:
            raise ConvergenceError(
                f"the lowest natural frequencies were not found ({error}). Give frequencies"
            ) from None
    kept = [n for n in np.argsort(squares) if squares[n] > _RIGID * highest]
    return np.sqrt(squares[kept]), shapes[:, kept]


def _matrices(mass: Matrix, stiffness: Matrix) -> tuple[Sparse, Sparse]:
    size = size_of(mass=mass, stiffness=stiffness)
    return as_matrix("mass", mass, size, float), as_matrix("stiffness", stiffness, size, float)


def _condensed_modes(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    """ω² and shapes of the modes, by static condensation: the massless motions follow the others at once."""
    axes, count = inertial_axes(mass)
    heavy, light = axes[:, :count], axes[:, count:]
    basis = heavy - light @ solve_scaled(light.T @ stiffness @ light, light.T @ stiffness @ heavy)
    squares, mixing = (
        la.eigh(basis.T @ stiffness @ basis, basis.T @ mass @ basis) if count else (np.zeros(0), np.zeros((0, 0)))
    )
    return squares, basis @ mixing
