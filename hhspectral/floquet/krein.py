"""Sets of Floquet modes, and their Krein signatures."""

from dataclasses import dataclass

import numpy as np

from ..backends import ALONE, Communicator
from ..core.arrays import Array

_NULL_NORM = 1e-6


@dataclass(frozen=True)
class Modes:
    energies: Array  # complex quasi-energies
    shapes: Array  # columns (u, v) at t = 0 on this rank's sites, with |u|² + |v|² = 1 over all ranks
    krein: Array
    errors: Array  # estimates, for the quasi-energies
    residuals: Array  # of the harmonic eigenproblem, relative to w; NaN from the one-period map

    def __getitem__(self, chosen: Array) -> "Modes":
        return Modes(*(part[..., chosen] for part in vars(self).values()))

    def __add__(self, other: "Modes") -> "Modes":
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Modes(*(np.concatenate(pair, axis=-1) for pair in parts))


def forward_half(energies: Array, krein: Array) -> Array:
    """Of a full set: the modes of positive signature, and the faster growing of each pair with none."""
    return np.lexsort((-energies.imag, -krein))[..., : krein.shape[-1] // 2]


def forward_modes(modes: Modes) -> Modes:
    return modes[forward_half(modes.energies, modes.krein)]


def krein_form(left: Array, right: Array) -> Array:
    """u₁ᴴ u₂ − v₁ᴴ v₂ between columns. Leading axes are batches."""
    half = left.shape[-2] // 2
    return np.swapaxes(left, -1, -2).conj() @ (right * np.repeat([1, -1], half)[:, None])


def classify(
    energies: Array,
    shapes: Array,
    errors: Array,
    w: float,
    loss: float | None,
    *,
    residuals: Array | None = None,
    comm: Communicator = ALONE,
) -> Modes:
    """Give each mode its signature. ``loss`` is the network's ``uniform_loss``.

    An eigensolver returns any basis of a degenerate space, so the Krein form is diagonalised inside each.
    """
    energies, shapes = energies.copy(), shapes / np.sqrt(comm.sum((abs(shapes) ** 2).sum(axis=0)))
    neutral = np.ones(len(energies), bool) if loss is None else abs(energies.imag + loss) <= errors
    for cluster in _clusters(energies, errors, w):
        block = shapes[:, cluster]
        weights, axes = np.linalg.eigh(comm.sum(block.conj().T @ block))
        if weights[0] > 1e-8:  # otherwise the modes have merged, and span less than their number
            # The nearest orthonormal basis keeps each shape with its own quasi-energy, where they differ.
            basis = block @ (axes / np.sqrt(weights)) @ axes.conj().T
            norms, turn = np.linalg.eigh(comm.sum(krein_form(basis, basis)))
            shapes[:, cluster] = basis @ turn if norms[0] < _NULL_NORM and norms[-1] > -_NULL_NORM else basis
    norms = 2 * comm.sum((abs(shapes[: len(shapes) // 2]) ** 2).sum(axis=0)) - 1
    if loss is not None:
        energies.imag[neutral] = -loss  # exact, since the map is symplectic but for this factor
    krein = np.where(neutral & (abs(norms) > _NULL_NORM), np.sign(norms), 0).astype(int)
    return Modes(energies, shapes, krein, errors, np.full(len(krein), np.nan) if residuals is None else residuals)


def _clusters(energies: Array, errors: Array, w: float) -> list[Array]:
    """Groups of two or more quasi-energies that are equal modulo w, within their errors."""
    order = np.argsort(energies.real % w)
    gaps = np.diff(energies.real[order] % w, append=energies.real[order[:1]] % w + w)
    apart = np.flatnonzero(gaps > np.minimum(errors[order], np.roll(errors[order], -1)))
    if len(apart) == len(order):
        return []
    turn = apart[-1] + 1 if len(apart) else 0
    clusters = []
    for run in np.split(np.roll(order, -turn), (apart[:-1] + 1 - turn) % len(order)):
        if len(run) > 1:
            run = run[np.argsort(energies.imag[run])]
            split = np.flatnonzero(np.diff(energies.imag[run]) > errors[run].min()) + 1
            clusters += [group for group in np.split(run, split) if len(group) > 1]
    return clusters
