"""Invariants of a finite sample from all its modes."""

import numpy as np

from ..core.arrays import Array
from ..floquet.base.krein import krein_form
from ..models.kinds.cell import Geometry

# The Bott index is always whole, but meaningful only if the projected positions have singular values above this.
_LEAST_SINGULAR_VALUE = 0.1
# The Bott index also needs every eigenphase of the commutator to stay below this, clear of the branch cut at π.
_LARGEST_PHASE = 0.9 * np.pi


def _projected(shapes: Array, *diagonals: Array) -> list[Array]:
    """Functions of position, as matrices on the filled modes."""
    gram = krein_form(shapes, shapes)
    return [np.linalg.solve(gram, krein_form(shapes, np.tile(values, 2)[:, None] * shapes)) for values in diagonals]


def bott_index(shapes: Array, geometry: Geometry) -> tuple[float, str]:
    if not shapes.size:
        return 0.0, ""
    first, second = _projected(shapes, *np.exp(2j * np.pi * geometry.fractions.T))
    if min(np.linalg.svd(each, compute_uv=False)[-1] for each in (first, second)) > _LEAST_SINGULAR_VALUE:
        phases = np.angle(np.linalg.eigvals(np.linalg.solve(second @ first, first @ second)))
        if abs(phases).max() < _LARGEST_PHASE:
            return -geometry.orientation * round(phases.sum() / (2 * np.pi)) + 0.0, ""
    return (
        np.nan,
        "undefined: the modes at this level are extended, so the gap is closed or the sample too small",
    )


def local_marker(shapes: Array, geometry: Geometry) -> Array:
    """Per site, scaled so that its mean over the bulk is the Chern number."""
    first, second = _projected(shapes, *geometry.fractions.T)
    dual = np.linalg.solve(krein_form(shapes, shapes), shapes.conj().T)
    on_u, on_v = np.split(np.einsum("sm,ms->s", shapes @ (first @ second - second @ first), dual), 2)
    return 2 * np.pi * geometry.orientation * len(geometry.fractions) * (on_u - on_v).imag
