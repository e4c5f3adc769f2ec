"""Motions that no spring resists. Their quasi-energy is exactly 0, and defective, so they are set aside.

A displacement r with K(t) r = 0 stays as it is. For a force pattern l with lᵀK(t) = 0 and constant lᵀC, the momentum
lᵀ(p + C q) is conserved. The other modes live where those momenta vanish, with the displacements divided out.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..models.network import Network

_NULL = 4e-15


@dataclass(frozen=True)
class FreeMotion:
    """In the coordinates (Re α, Im α), as orthonormal columns."""

    displacements: Array
    rest: Array

    @property
    def count(self) -> int:
        return self.rest.shape[0] - self.rest.shape[1]


def free_motion(network: Network) -> FreeMotion | None:
    mean = network.stiffness
    if network.well_scaled or (2 * abs(mean.diagonal()) > (1 + 1e-9) * abs(mean).sum(axis=1)).all():
        return None
    root = np.sqrt(network.impedance(np.arange(network.size)))
    # Dividing by each site's own stiffness keeps a soft spring from passing for none.
    own = np.sqrt(abs(mean).sum(axis=1) + abs(mean).sum(axis=0))
    own = np.where(own > 0, own, root * np.sqrt(network.reference_frequency(np.arange(network.size))))
    springs = [matrix.toarray() / own / own[:, None] for matrix in (mean, *network.modulation.values())]
    dashpots = [matrix.toarray() / own / own[:, None] for matrix in network.damping_modulation.values()]
    still, conserved = (
        _common_null_space(each) / own[:, None] for each in (springs, [m.T for m in springs + dashpots])
    )
    if not still.size and not conserved.size:
        return None
    friction = network.damping if network.gyration is None else network.damping - network.gyration / 2
    turning = 0 * still if network.gyration is None else network.gyration @ still / 2  # part of the canonical momentum
    displacements = _orthonormal(np.vstack([root[:, None] * still, turning / root[:, None]]))
    momenta = _orthonormal(np.vstack([friction.T @ conserved / root[:, None], root[:, None] * conserved]))
    _, overlaps, axes = np.linalg.svd(momenta.T @ displacements)
    with_no_momentum = displacements @ axes[np.count_nonzero(overlaps > _NULL) :].T
    aside = np.hstack([momenta, with_no_momentum])
    return FreeMotion(displacements, np.linalg.svd(aside)[0][:, aside.shape[1] :])


def _common_null_space(matrices: list[Array]) -> Array:
    parts = [part / abs(each).max() for each in matrices if each.any() for part in (each.real, each.imag) if part.any()]
    _, values, axes = np.linalg.svd(np.vstack([*parts, 0 * matrices[0].real]), full_matrices=False)
    return axes[values <= _NULL * values.max()].T


def _orthonormal(columns: Array) -> Array:
    return np.linalg.qr(columns)[0]
