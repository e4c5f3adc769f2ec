"""A network's arguments as checked terms, and back."""

import cmath
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core import checks
from ...core.arrays import Array
from ...errors import InputError
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.local_rows import as_shared_term
from ..base.matrices import (
    as_matrix,
)
from ..base.shared import Share
from ..base.storage import SMALL_SITES, Square, entry_count, stored

MAX_TONE = 1024
STATIC_FIELDS = {MASS: "mass", DAMPING: "damping", STIFFNESS: "stiffness"}
TONE_FIELDS = {STIFFNESS: "modulation", DAMPING: "damping_modulation", MASS: "mass_modulation"}


def summed_at(wanted: Array, sites: Array, values: Array) -> Array:
    """For each of the ``wanted`` sites, the sum of the ``values`` that these few ``sites`` put on it."""
    distinct, place = np.unique(sites, return_inverse=True)
    nearest = np.minimum(np.searchsorted(distinct, wanted), len(distinct) - 1)
    return np.bincount(place, values)[nearest] * (distinct[nearest] == wanted)


def as_term(field: str, value: Any, size: int | Share, dtype: type) -> Square:
    """A user's matrix, checked, in the form of ``Network.held_terms``."""
    if isinstance(size, Share):
        return as_shared_term(field, value, size, dtype)
    if size <= SMALL_SITES and not sp.issparse(value):
        given = checks.array(field, value, dtype=dtype)
        if given.shape == (size, size):
            return given
        if given.shape in ((), (size,)):
            return np.diag(given if given.shape else given.repeat(size))
    return stored(as_matrix(field, value, size, dtype))


def as_tones(order: int, tones: Mapping[int, Any] | None, size: int | Share) -> dict[Term, Square]:
    field = TONE_FIELDS[order]
    if tones is None:
        return {}
    if not isinstance(tones, Mapping):
        raise InputError(f"{field} must be a dict of tone number to matrix, such as {{1: K1}}")
    matrices = {}
    for key, value in tones.items():
        tone = checks.integer(f"a tone number in {field}", key, minimum=1)
        if tone > MAX_TONE:
            raise InputError(f"{field} has tone {tone}, above the limit of {MAX_TONE}; raise w instead")
        matrix = as_term(f"{field}[{tone}]", value, size, complex)
        if entry_count(matrix):
            matrices[order, tone] = matrix
    return dict(sorted(matrices.items()))


def as_arguments(terms: dict[Term, Any]) -> dict[str, Any]:
    """The coefficients as the keyword arguments of ``Network``."""
    tones = {
        name: {k: value for (o, k), value in terms.items() if o == order and k} for order, name in TONE_FIELDS.items()
    }
    return {name: terms[order, 0] for order, name in STATIC_FIELDS.items()} | tones


def plain_numbers(means: Sequence[Any], tones: Sequence[Any]) -> dict[Term, complex] | None:
    """The terms of a one-site network, or None unless all are finite plain numbers and the mass is positive.

    This path avoids sparse matrices, because a stability chart builds very many such networks.
    """
    terms = {(order, 0): 0.0 if order == DAMPING and value is None else value for order, value in enumerate(means)}
    if not all(isinstance(value, float | int) for value in terms.values()) or not terms[MASS, 0] > 0:
        return None
    terms = {term: float(value) for term, value in reversed(terms.items())}
    for order, given in enumerate(tones):
        if not isinstance(given, dict | None):
            return None
        for tone, value in (given or {}).items():
            if type(tone) is not int or not 1 <= tone <= MAX_TONE or not isinstance(value, float | int | complex):
                return None
        terms |= {(order, tone): complex(value) for tone, value in sorted((given or {}).items()) if value}
    return terms if all(map(cmath.isfinite, terms.values())) else None
