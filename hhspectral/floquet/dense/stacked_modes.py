"""The modes of many small maps at once. Every array has the stack's leading axis."""

import math

import numpy as np

from ...core.arrays import Array
from ..base.eigenvalues import condition_numbers, eigenvalue_errors
from ..base.krein import Modes, classify, krein_form, krein_norms
from .half_modes import unitary_modes
from .map_modes import bogoliubov, energies_of


def modes_of_maps(maps: Array, lifts: Array | None, error: float, period: float, loss: float | None) -> Modes:
    """Of whole maps with that ``error``, or of ``HalfMap``s with their ``lifts``.

    Only those with degenerate or growing modes need to be looked at one by one.
    """
    if lifts is not None and loss is not None and (neutral := _neutral_modes(maps, lifts, error, period, loss)):
        return neutral
    multipliers, vectors = np.linalg.eig(maps)
    shapes = bogoliubov(vectors) if lifts is None else _normalised(lifts @ vectors)
    norms = krein_norms(shapes)
    with np.errstate(divide="ignore"):  # a neutral mode's left vector is its own, under the Krein form
        conditions = condition_numbers(vectors) if loss is None else 1 / abs(norms)
    energies, errors, headroom = energies_of(multipliers, error * conditions, period)
    places = np.sort(energies.real)
    plain = np.diff(places, append=places[:, :1] + 2 * np.pi / period).min(axis=1) > 4 * errors.max(axis=1)
    plain &= abs(norms).min(axis=1) > 0.01
    if loss is not None:
        plain &= (abs(energies.imag + loss) <= errors).all(axis=1)
        energies.imag[plain], headroom[plain] = -loss, 0
    modes = Modes(energies, shapes, np.sign(norms).astype(int), errors, headroom, np.full(errors.shape, np.nan))
    for n in np.flatnonzero(~plain):
        energy, errors, headroom = energies_of(
            multipliers[n], eigenvalue_errors(maps[n], multipliers[n] + 0j, vectors[n], error), period
        )
        single = classify(energy, shapes[n], errors, 2 * np.pi / period, loss, headroom=headroom)
        for stack, values in zip(vars(modes).values(), vars(single).values(), strict=True):
            stack[n] = values
    return modes


def _neutral_modes(maps: Array, lifts: Array, error: float, period: float, loss: float) -> Modes | None:
    if not (found := unitary_modes(maps, krein_form(lifts, lifts), error, math.exp(-loss * period))):
        return None
    energies, errors, _ = energies_of(found[0], np.full(found[0].shape, error), period)
    signatures, unknown = np.ones(errors.shape, int), np.full(errors.shape, np.nan)
    return Modes(energies.real - 1j * loss, _normalised(lifts @ found[1]), signatures, errors, 0 * errors, unknown)


def _normalised(shapes: Array) -> Array:
    return shapes / np.linalg.norm(shapes, axis=-2, keepdims=True)
