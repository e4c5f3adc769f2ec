"""Sets of Floquet modes, and their Krein signatures."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...backends import ALONE, Communicator
from ...core.arrays import Array
from .eigenvalues import circle_distance, meets_another_kind

# A mode whose Krein norm is smaller than this has no clear signature.
_NULL_NORM = 1e-6
# A Krein norm above this is no accident of rounding. Each mode of Hermitian coupled modes has the norm 1.
_CLEAR_NORM = 0.999
# Modes that are this uncertain, as a share of w, are not known to be degenerate.
_WIDEST_CLUSTER = 1e-3


@dataclass(frozen=True)
class Modes:
    energies: Array  # complex quasi-energies
    shapes: Array  # columns (u, v) at t = 0 on this rank's sites, with |u|² + |v|² = 1 over all ranks
    krein: Array
    errors: Array  # estimates, for the quasi-energies
    headroom: Array  # by how much the growth rate may be higher; zero where the structure makes it exact
    residuals: Array  # shift-invert's, relative to w; the shapes' errors from a reduced model; otherwise NaN

    def __getitem__(self, chosen: Array) -> "Modes":
        return Modes(*(part[..., chosen] for part in vars(self).values()))

    @staticmethod
    def none(rows: int) -> "Modes":
        return Modes(np.zeros(0, complex), np.zeros((rows, 0), complex), np.zeros(0, int), *np.zeros((3, 0)))

    @staticmethod
    def joined(parts: Iterable["Modes"]) -> "Modes":
        return Modes(
            *(np.concatenate(each, axis=-1) for each in zip(*(vars(part).values() for part in parts), strict=True))
        )

    @property
    def highest(self) -> Array:
        """Upper bounds on the growth rates."""
        return self.energies.imag + self.headroom

    @property
    def lowest(self) -> Array:
        return self.energies.imag - np.where(self.headroom > 0, self.errors, 0)


def forward_half(energies: Array, krein: Array) -> Array:
    """Indices of half of a full set of modes: those of positive signature, then the fastest growing with none."""
    return np.lexsort((-energies.imag, -krein))[..., : krein.shape[-1] // 2]


def forward_modes(modes: Modes, degree: int = 2) -> Modes:
    return modes if degree == 1 else modes[forward_half(modes.energies, modes.krein)]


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
    headroom: Array | None = None,
    residuals: Array | None = None,
    comm: Communicator = ALONE,
) -> Modes:
    """Give each mode its signature. ``loss`` is the network's ``uniform_loss``.

    Omit ``residuals`` only if the modes are the whole spectrum.

    With uniform loss the spectrum is symmetric about Im ε = −γ, and only modes of opposite signature can leave that
    line together. So a mode near the line, with none of another signature within its error, is exactly on it.
    """
    energies, shapes = energies.copy(), shapes / np.sqrt(comm.sum((abs(shapes) ** 2).sum(axis=0)))
    headroom = (errors if headroom is None else headroom).copy()
    for cluster in _clusters(energies, errors, w):
        shapes[:, cluster] = _krein_basis(shapes[:, cluster], comm, orthogonal=loss is not None)
    norms = comm.sum(krein_norms(shapes))
    krein = np.where(abs(norms) > _NULL_NORM, np.sign(norms), 0).astype(int)
    if loss is not None:
        excess, distance, own = abs(energies.imag + loss), circle_distance(w), 2 + np.arange(len(krein))
        # A mode off the line has no Krein norm. So one with a clear norm is on it, and has strayed by its own error.
        errors = np.where(abs(norms) > _CLEAR_NORM, np.maximum(errors, excess), errors)
        neutral = (excess <= errors) & np.isfinite(errors)
        krein[~neutral] = 0
        exact = neutral & ~meets_another_kind(energies, errors, np.where(krein == 0, own, krein), distance)
        if residuals is None:  # a mode in a very narrow stable band has a tiny norm, but no partner to grow with
            krein[exact] = np.sign(norms[exact])
        exact &= krein != 0
        errors = np.where(neutral & ~exact, errors + excess, errors)
        energies.imag[neutral], headroom[neutral], headroom[exact] = -loss, errors[neutral], 0
    return Modes(
        energies, shapes, krein, errors, headroom, np.full(len(krein), np.nan) if residuals is None else residuals
    )


def krein_norms(shapes: Array) -> Array:
    """|u|² − |v|² of each column. Leading axes are batches."""
    half = shapes.shape[-2] // 2
    u, v = shapes[..., :half, :], shapes[..., half:, :]
    return ((u - v).conj() * (u + v)).real.sum(axis=-2)


def _krein_basis(block: Array, comm: Communicator, *, orthogonal: bool) -> Array:
    """A basis of the degenerate modes in ``block`` that diagonalises the Krein form; an eigensolver's need not.

    It is as near to the given basis as can be, so that where the quasi-energies do differ, each keeps its own shape.
    """
    weights, axes = np.linalg.eigh(comm.sum(block.conj().T @ block))
    if weights[0] <= 1e-8:  # the modes have merged, and span less than their number
        return block
    basis = block @ (axes / np.sqrt(weights)) @ axes.conj().T
    norms, turn = np.linalg.eigh(comm.sum(krein_form(basis, basis)))
    if norms[0] < _NULL_NORM and norms[-1] > -_NULL_NORM:
        return basis @ turn
    if not orthogonal:
        return basis
    weights, axes = np.linalg.eigh(comm.sum(krein_form(block, block)))
    basis = block @ (axes / np.sqrt(abs(weights))) @ axes.conj().T
    return basis / np.sqrt(comm.sum((abs(basis) ** 2).sum(axis=0)))


def _clusters(energies: Array, errors: Array, w: float) -> list[Array]:
    """Groups of two or more quasi-energies that are equal modulo w, within their errors."""
    places = np.sort(energies.real % w)
    if len(places) < 2 or min((places[1:] - places[:-1]).min(), places[0] + w - places[-1]) > errors.max():
        return []
    order = np.argsort(energies.real % w)
    order = order[errors[order] < _WIDEST_CLUSTER * w]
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


def within_interval(modes: Modes, low: float, high: float, w: float) -> Array:
    """Which modes have low ≤ Re ε < high, modulo w.

    A mode within its error of an end, as at 0 and w/2, counts as on that end.
    """
    slack = np.minimum(modes.errors, 1e-6 * (high - low)) + 4e-16 * (abs(modes.energies.real) + abs(low))
    steps = modes.energies.real - low + slack
    return np.where((steps >= 0) & (steps < w), steps, steps % w) < high - low + (high - low >= w) * w


def without_growth(modes: Modes) -> Modes:
    """Cap the growth rates and their bounds at zero. For a passive network, any growth is numerical error."""
    rates = np.minimum(modes.energies.imag, 0)
    return dataclasses.replace(
        modes, energies=modes.energies.real + 1j * rates, headroom=np.minimum(modes.headroom, -rates)
    )
