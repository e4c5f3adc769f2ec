"""Modes from the map of the motions of positive frequency, where those of negative frequency keep apart from them.

The Krein form is then a norm. With uniform loss the map keeps it up to a factor, so a Hermitian eigenproblem of
half the size gives the modes, and none of them can grow.
"""

import numpy as np
import scipy.linalg as la

from ...core.arrays import Array

# The pole of the Cayley transform is moved if it magnifies rounding by more than this.
_STEEPEST = 1e3


def unitary_modes(maps: Array, norms: Array | None, error: float, decay: float) -> tuple[Array, Array] | None:
    """Multipliers and vectors of a stack of ``maps`` that shrink every vector by ``decay``, under those ``norms``.

    ``norms`` are the Gram matrices of the scalar products, or None for the usual one. Returns None if a map departs
    from that uniform shrinking by more than its ``error`` explains.
    """
    if not (found := _unitary(maps, norms, error, decay, with_vectors=True)):
        return None
    values, vectors, roots = found
    if norms is None:
        return values, vectors
    if len(maps) == 1:
        return values, la.solve_triangular(roots[0], vectors[0], check_finite=False)[None]
    return values, np.linalg.solve(roots, vectors)


def unitary_values(maps: Array, norms: Array | None, error: float, decay: float) -> Array | None:
    """The multipliers alone."""
    found = _unitary(maps, norms, error, decay, with_vectors=False)
    return found and found[0]


def definite_modes(
    matrix: Array, error: float, decay: float, *, with_vectors: bool = True
) -> tuple[Array, Array] | None:
    """Multipliers and unit vectors of a map in canonical coordinates, which keeps the Krein form but for ``decay``.

    It is for a map whose two signatures keep to opposite halves of the unit circle. Its Cayley transform is then
    definite under that form, so a Hermitian eigenproblem will do. Returns None for any other map.

    Without vectors, the second array has the signatures.
    """
    size, eye = len(matrix) // 2, np.eye(len(matrix))
    try:
        transform = 2j * decay * np.linalg.inv(decay * eye + matrix) - 1j * eye  # tan(φ/2), for a multiplier e^{iφ}
        form = 1j * np.concatenate([transform[size:], -transform[:size]])
        sign = np.sign(form[0, 0].real)
        root, failed = la.lapack.ztrtri(np.linalg.cholesky(sign * (form + form.conj().T) / 2), lower=True)
    except np.linalg.LinAlgError:
        return None
    half = 1j * root[:, :size] @ root[:, size:].conj().T
    pencil = sign * (half + half.conj().T)
    inverses, vectors = np.linalg.eigh(pencil) if with_vectors else (np.linalg.eigvalsh(pencil), pencil)
    # Rounding is magnified where multipliers come near to 1 or −1.
    spread = abs(inverses).max() + abs(inverses).min() ** -2.0
    if failed or not max(np.finfo(float).eps * spread, abs(form - form.conj().T).max() / (8 * spread)) <= error / decay:
        return None
    values = decay * (inverses + 1j) / (inverses - 1j)
    if not with_vectors:
        return values, sign * np.sign(inverses)
    vectors = root.conj().T @ vectors
    return values, vectors / np.linalg.norm(vectors, axis=0)


def mirrored(energies: Array, shapes: Array) -> tuple[Array, Array]:
    """The complex conjugates of modes whose columns are (u, v), end to end."""
    return -energies.conj(), np.roll(shapes, len(shapes) // 2, axis=0).conj()


def _unitary(
    maps: Array, norms: Array | None, error: float, decay: float, *, with_vectors: bool
) -> tuple[Array, Array, Array] | None:
    """The multipliers; their vectors, in coordinates in which the maps are unitary; and the change to those."""
    try:
        if norms is None:
            roots, turned = np.eye(maps.shape[1]) + np.zeros((len(maps), 1, 1)), maps / decay
        else:
            roots = _adjoint(np.linalg.cholesky(norms))
            turned = roots @ maps / decay
        poles = -np.exp(1j * (0.01 + np.angle(np.trace(maps, axis1=1, axis2=2))))
        heights, vectors, skew = _cayley(turned, roots, poles, with_vectors)
        if (again := abs(heights).max(axis=1) > _STEEPEST).any():
            angles = np.sort(np.angle(_multipliers(heights, poles)[again]))
            widths = np.diff(angles, append=angles[:, :1] + 2 * np.pi)
            poles[again] = np.exp(1j * np.take_along_axis(angles + widths / 2, widths.argmax(axis=1)[:, None], 1)[:, 0])
            heights[again], vectors[again], skew[again] = _cayley(
                turned[again], roots[again], poles[again], with_vectors
            )
    except np.linalg.LinAlgError:
        return None
    return (decay * _multipliers(heights, poles), vectors, roots) if skew.max() <= 4 * error / decay else None


def _cayley(turned: Array, roots: Array, poles: Array, with_vectors: bool) -> tuple[Array, Array, Array]:
    """The eigenpairs of i(z + U)/(z − U), for U = ``turned`` · ``roots``⁻¹; and how far U is from unitary."""
    size, scaled = roots.shape[1], poles[:, None, None] * roots
    transform = 2j * _adjoint(np.linalg.solve(_adjoint(scaled - turned), _adjoint(scaled))) - 1j * np.eye(size)
    adjoint = _adjoint(transform)
    hermitian = (transform + adjoint) / 2
    heights, vectors = np.linalg.eigh(hermitian) if with_vectors else (np.linalg.eigvalsh(hermitian), hermitian[:, :0])
    return heights, vectors, abs(transform - adjoint).max(axis=(1, 2)) / (1 + (heights**2).max(axis=1))


def _multipliers(heights: Array, poles: Array) -> Array:
    return poles[:, None] * (heights - 1j) / (heights + 1j)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(1, 2)
