"""Modes from the map of the motions of positive frequency, where those of negative frequency keep apart from them.

The Krein form is then a norm. With uniform loss the map keeps it up to a factor, so a Hermitian eigenproblem of
half the size gives the modes, and none of them can grow.
"""

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array

# The pole of the Cayley transform is moved if it magnifies rounding by more than this.
_STEEPEST = 1e3


def unitary_modes(maps: Array, norms: Array, error: float, decay: float) -> tuple[Array, Array] | None:
    """Multipliers and vectors of a stack of ``maps`` that shrink every vector by ``decay``, under those ``norms``.

    ``norms`` are the Gram matrices of the scalar products. Returns None if a map departs from that uniform shrinking by
    more than its ``error`` explains.
    """
    try:
        roots = _adjoint(np.linalg.cholesky(norms))
        turned = roots @ maps / decay
        poles = -np.exp(1j * (0.01 + np.angle(np.trace(maps, axis1=1, axis2=2))))
        heights, vectors, skew = _cayley(turned, roots, poles)
        if (again := abs(heights).max(axis=1) > _STEEPEST).any():
            angles = np.sort(np.angle(_multipliers(heights, poles)[again]))
            widths = np.diff(angles, append=angles[:, :1] + 2 * np.pi)
            poles[again] = np.exp(1j * np.take_along_axis(angles + widths / 2, widths.argmax(axis=1)[:, None], 1)[:, 0])
            heights[again], vectors[again], skew[again] = _cayley(turned[again], roots[again], poles[again])
    except np.linalg.LinAlgError:
        return None
    if not skew.max() <= 4 * error / decay:
        return None
    if len(maps) == 1:
        return decay * _multipliers(heights, poles), la.solve_triangular(roots[0], vectors[0], check_finite=False)[None]
    return decay * _multipliers(heights, poles), np.linalg.solve(roots, vectors)


def mirrored(energies: Array, shapes: Array) -> tuple[Array, Array]:
    """The complex conjugates of modes whose columns are (u, v), end to end."""
    return -energies.conj(), np.roll(shapes, len(shapes) // 2, axis=0).conj()


def _cayley(turned: Array, roots: Array, poles: Array) -> tuple[Array, Array, Array]:
    """The eigenpairs of i(z + U)/(z − U), for U = ``turned`` · ``roots``⁻¹; and how far U is from unitary."""
    size, scaled = roots.shape[1], poles[:, None, None] * roots
    transform = 2j * _adjoint(np.linalg.solve(_adjoint(scaled - turned), _adjoint(scaled))) - 1j * np.eye(size)
    adjoint = _adjoint(transform)
    heights, vectors = np.linalg.eigh((transform + adjoint) / 2)
    return heights, vectors, abs(transform - adjoint).max(axis=(1, 2)) / (1 + (heights**2).max(axis=1))


def _multipliers(heights: Array, poles: Array) -> Array:
    return poles[:, None] * (heights - 1j) / (heights + 1j)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(1, 2)
