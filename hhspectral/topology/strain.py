"""How near a gap can come to closing, in the neighbourhood of a wave vector.

A gap is a ray in the plane of the multipliers λ, and a mode's room is its distance from that ray. In the basis of the
modes at one k, the map nearby is diag(λ) + E, where E is bounded by the map's slopes there and its series' remainder.
The strain is a bound on the norm of E_ij / √(room_i room_j). Below 1, no mode can reach the ray, and those on one side
turn into those on the other by less than 45°. The ray may move with its two bands, so a common slope costs nothing.

The map may have other modes: those of negative signature, of another family, or of no inertia. They may cross the ray,
and count only by how far they can push a band, to second order. Their resonances are looked for elsewhere.
"""

from contextlib import suppress

import numpy as np

from ..core.arrays import Array, fold
from ..core.resources import blas_threads
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..floquet.bloch.series import MapSeries
from ..floquet.dense.half_modes import unitary_modes
from ..floquet.dense.stacked_modes import DEFINITE_ROWS

# Wave vectors are taken in batches, whose size times that of a map is about this.
_NUMBERS_AT_ONCE = 100_000
# This many steps of the power method bring a bound on a norm near enough to the norm.
_POWER_STEPS = 3
# Another mode within this many errors of a band's is not told apart from it.
_BLUR = 10
# A ray starts at this share of its bands' multipliers. A mode that decays far faster is no neighbour of theirs.
_RAY_START = 0.1
# Added to what may be zero before dividing by it.
_TINY = 1e-150


def strains(
    problem: BlochProblem, series: MapSeries, modes: BlochModes, rays: Array, tops: Array, reach: Array
) -> Array:
    """Shape (k, gap), within that ``reach`` of each k along each direction.

    ``tops`` are the modes just below the gaps. ``rays`` are their levels; NaN for one that is to move with its bands.
    """
    batch = max(1, _NUMBERS_AT_ONCE // max(series.blocks[0].size, len(series.offsets) // 4))
    remainders = series.remainder(reach), series.remainder(reach, traceless=True)
    with blas_threads(1), np.errstate(all="ignore"):
        found = [
            _strains(problem, series, modes.at(slice(first, first + batch)), rays, tops, reach, remainders)
            for first in range(0, len(modes.k), batch)
        ]
    return np.nan_to_num(np.concatenate(found), nan=np.inf, posinf=np.inf)


def _strains(
    problem: BlochProblem,
    series: MapSeries,
    modes: BlochModes,
    rays: Array,
    tops: Array,
    reach: Array,
    remainders: tuple[float, float],
) -> Array:
    count, period, moves = problem.count, 2 * np.pi / problem.w, np.isnan(rays)
    remainder, traceless = remainders
    maps, slopes = series.with_slopes(modes.k)
    own = np.exp((modes.growth - 1j * (problem.centre + modes.levels)) * period)
    values, right, unresolved = _completed(maps, own, series.coordinates(modes.k, modes.shapes), series)
    left = _inverse(right)
    changes = left @ slopes @ right * reach[:, None, None, None]
    sizes, drifts = abs(changes).sum(axis=0), np.einsum("dkii->dki", changes)

    above = np.roll(modes.levels, -1, axis=1) + problem.w * (np.arange(count) == count - 1)
    levels = np.where(moves, (modes.levels + above)[:, tops] / 2, rays)
    angles = abs(fold(modes.levels[..., None] - levels[:, None], problem.w)) * period
    start = _RAY_START * np.maximum(abs(own[:, tops]), abs(own[:, (tops + 1) % count]))[:, None]
    rooms = np.maximum(abs(own)[..., None] * np.sin(np.minimum(angles, np.pi / 2)), start - abs(own)[..., None])
    weights = 1 / (rooms + _TINY)  # (k, mode, gap)

    shared = moves * (drifts[..., tops] + drifts[..., (tops + 1) % count]) / 2
    diagonal = abs(drifts[..., :count, None] - shared[:, :, None]).sum(axis=0)
    if values.shape[1] > count:
        lengths = np.linalg.norm(left, axis=2)
        inward = sizes[:, :count, count:] + unresolved + remainder * lengths[:, :count, None]
        outward = sizes[:, count:, :count] + remainder * lengths[:, count:, None]
        squares = inward * outward.swapaxes(1, 2)
        apart = abs(own[..., None] - values[:, None, count:])
        apart -= abs(drifts[..., :count, None] - drifts[..., None, count:]).sum(axis=0)
        diagonal += (squares / np.maximum(apart, np.sqrt(squares) + _TINY)).sum(axis=2, keepdims=True)
    between = sizes[:, :count, :count] * (1 - np.eye(count))
    first_order = _weighted_norm(np.maximum(between, between.swapaxes(1, 2)), diagonal, weights)
    left_size, right_size = (
        (weights * abs(rows @ rows.conj().swapaxes(1, 2)).sum(axis=2, keepdims=True)).max(axis=1)
        for rows in (left[:, :count], right[..., :count].swapaxes(1, 2))
    )
    size = np.sqrt(left_size * right_size)
    # A moving ray may also follow what all multipliers have in common, as long as that is small beside them.
    following = traceless * size + remainder / start[:, 0]
    return first_order + np.where(moves, np.minimum(following, remainder * size), remainder * size)


def _weighted_norm(between: Array, diagonal: Array, weights: Array) -> Array:
    """A bound on the spectral radius of weights · (between + diagonal). Any positive vector gives one (Collatz)."""
    vector = np.sqrt(weights)
    for _ in range(_POWER_STEPS):
        image = weights * (between @ vector + diagonal * vector)
        ratio = (image / vector).max(axis=1, keepdims=True)
        vector = vector / 2 + image / (ratio + _TINY)
    return ratio[:, 0]


def _completed(maps: Array, own: Array, vectors: Array, series: MapSeries) -> tuple[Array, Array, Array]:
    """All the eigenvalues and unit vectors of the maps, given some. And the coupling to the rest that is left over."""
    count, vectors = own.shape[1], vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    if count == maps.shape[1]:
        return own, vectors, np.zeros(0)
    basis, triangle = np.linalg.qr(vectors, mode="complete")
    images = basis.conj().swapaxes(1, 2) @ maps @ basis[..., count:]
    values, turn = _eigenpairs_of_the_rest(images[:, count:], basis[..., count:], abs(own).max(), series)
    coupling, apart = _inverse(triangle[:, :count]) @ images[:, :count] @ turn, values[:, None] - own[..., None]
    blur = (_BLUR * series.error + 1e-7 * abs(own)[..., None]) ** 2
    others = basis[..., count:] @ turn + vectors @ (coupling * apart.conj() / (abs(apart) ** 2 + blur))
    lengths = np.linalg.norm(others, axis=1, keepdims=True)
    unresolved = abs(coupling) * blur / (abs(apart) ** 2 + blur) / lengths
    return np.hstack([own, values]), np.concatenate([vectors, others / lengths], axis=2), unresolved


def _eigenpairs_of_the_rest(maps: Array, basis: Array, decay: float, series: MapSeries) -> tuple[Array, Array]:
    """Of the ``maps`` within that ``basis``. Modes of one signature keep a norm, and so have a Hermitian problem."""
    if series.is_hamiltonian and basis.shape[1] >= DEFINITE_ROWS and basis.shape[1] == 2 * basis.shape[2]:
        q, p = np.split(basis, 2, axis=1)
        half = -1j * q.conj().swapaxes(1, 2) @ p
        if found := unitary_modes(maps, _inverse(half + half.conj().swapaxes(1, 2)), series.error, decay):
            return found
    values, vectors = np.linalg.eig(maps)
    return values, vectors


def _inverse(matrices: Array) -> Array:
    """Where modes have merged there is none, and NaN proves nothing."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.inv(matrices)
    singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
    return np.where(singular, np.nan, np.linalg.inv(np.where(singular, np.eye(matrices.shape[1]), matrices)))
