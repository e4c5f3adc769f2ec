"""Motions that no spring resists. Their quasi-energy is exactly 0, and defective, so they are set aside.

A displacement r with K(t) r = 0 stays as it is. For a force pattern l with lᵀK(t) = 0 and constant lᵀC, the momentum
lᵀ(p + C q) is conserved. The other modes live where those momenta vanish, with the displacements divided out.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...models.base.equation import DAMPING, STIFFNESS
from ...models.base.timeline import Square, Timeline
from ...models.kinds.network import Network
from ...stepping.implicit.dense_motion import DenseMotion

# A relative singular value up to this is rounding, and counts as zero.
_NULL = 4e-15


@dataclass(frozen=True)
class FreeMotion:
    """The free ``displacements``, and the ``rest``: the space of the other modes. Both are orthonormal columns."""

    displacements: Array
    rest: Array
    #: Columns whose products with the state are conserved, and those of the displacements that keep them at zero.
    momenta: Array
    still: Array

    def rest_in(self, units: Array) -> Array:
        """The ``rest``, for the state divided by these ``units``."""
        return _complement(
            np.hstack([_orthonormal(self.momenta * units[:, None]), _orthonormal(self.still / units[:, None])])
        )

    @property
    def count(self) -> int:
        return self.rest.shape[0] - self.rest.shape[1]


def free_motion(network: Network) -> FreeMotion | None:
    """A network's free motions in the coordinates (Re α, Im α), or None if it has none."""
    if network.well_scaled or _is_tied(network.terms[STIFFNESS, 0]):
        return None
    sites = np.arange(network.size)
    root = np.sqrt(network.impedance(sites))
    still, conserved = _free_directions(network.timeline.dense(), root * np.sqrt(network.reference_frequency(sites)))
    friction = network.damping if network.gyration is None else network.damping - network.gyration / 2
    turning = 0 * still if network.gyration is None else network.gyration @ still / 2  # part of the canonical momentum
    displacements = np.vstack([root[:, None] * still, turning / root[:, None]])
    return _set_aside(displacements, np.vstack([friction.T @ conserved / root[:, None], root[:, None] * conserved]))


def free_states(motion: DenseMotion) -> FreeMotion | None:
    """The free motions in the coordinates of the ``motion``'s state, or None if there are none."""
    if motion.timeline.degree == 1 or _is_tied(motion.given.mean(STIFFNESS)):
        return None
    still, conserved = (
        motion.inverse @ each for each in _free_directions(motion.given, np.linalg.norm(motion.inverse, axis=0))
    )
    displacements = np.vstack([still, np.zeros((motion.heavy, still.shape[1]))])
    return _set_aside(
        displacements, np.vstack([motion.timeline.mean(DAMPING).conj().T @ conserved, conserved[: motion.heavy]])
    )


def _is_tied(stiffness: Square) -> bool:
    """Whether the stiffness is strictly diagonally dominant, which rules out a free motion."""
    return bool((2 * abs(stiffness.diagonal()) > (1 + 1e-9) * abs(stiffness).sum(axis=1)).all())


def _free_directions(timeline: Timeline, usual: Array) -> list[Array]:
    """The free displacements r and the force patterns l with a conserved momentum, as columns.

    ``usual`` is the square root of a typical stiffness for each site. It scales the sites that have no spring.
    """
    # Dividing by each site's own stiffness keeps a soft spring from passing for none.
    own = np.sqrt(abs(timeline.mean(STIFFNESS)).sum(axis=1) + abs(timeline.mean(STIFFNESS)).sum(axis=0))
    own = np.where(own > 0, own, usual)
    springs, dashpots = (
        [each / own / own[:, None] for each in matrices]
        for matrices in (timeline.matrices(STIFFNESS), timeline.varying(DAMPING))
    )
    sides = (springs, [each.conj().T for each in springs + dashpots])
    return [_common_null_space(each, timeline.is_real) / own[:, None] for each in sides]


def _set_aside(displacements: Array, momenta: Array) -> FreeMotion | None:
    if not displacements.size and not momenta.size:
        return None
    displacements, momenta = _orthonormal(displacements), _orthonormal(momenta)
    _, overlaps, axes = np.linalg.svd(momenta.conj().T @ displacements)
    with_no_momentum = displacements @ axes[np.count_nonzero(overlaps > _NULL) :].conj().T
    return FreeMotion(displacements, _complement(np.hstack([momenta, with_no_momentum])), momenta, with_no_momentum)


def _complement(columns: Array) -> Array:
    return np.linalg.svd(columns)[0][:, columns.shape[1] :]


def _common_null_space(matrices: list[Array], is_real: bool) -> Array:
    scaled = [each / abs(each).max() for each in matrices if each.any()]
    parts = [part for each in scaled for part in ((each.real, each.imag) if is_real else (each,)) if part.any()]
    _, values, axes = np.linalg.svd(np.vstack([*parts, 0 * matrices[0].real]), full_matrices=False)
    return axes[values <= _NULL * values.max()].conj().T


def _orthonormal(columns: Array) -> Array:
    return np.linalg.qr(columns)[0]
