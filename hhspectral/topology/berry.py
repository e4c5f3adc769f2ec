"""Berry phases and fluxes from overlaps under the Krein metric, u₁ᴴu₂ − v₁ᴴv₂.

The flux through each plaquette of a grid is the phase of a product of overlap determinants (Fukui, Hatsugai
and Suzuki, 2005). The fluxes always add up to a whole number. It is the right one if no flux is near ±π and no overlap
near zero, and if a grid of half the density gives it too.
"""

import numpy as np

from ..core.arrays import Array
from ..floquet.base.krein import krein_form, krein_norms
from ..models.kinds.cell import Cell

# A grid is too coarse if the Berry flux through any plaquette reaches this many radians.
_LARGEST_FLUX = 1.0
#: A grid is too coarse unless the modes at neighbouring points overlap by more than this.
LEAST_OVERLAP = 0.5


def fractions_of(cell: Cell) -> Array:
    """Shape (site, direction). Counting these makes a phase that of the periodic part of the wave."""
    return cell.positions @ np.linalg.pinv(cell.vectors)


def overlaps(shapes: Array, axis: int, fractions: Array) -> Array:
    """Between the modes at each point of a grid and those at the next along an ``axis``."""
    shapes = shapes / np.sqrt(abs(krein_norms(shapes)))[..., None, :]
    phases = np.exp(-2j * np.pi * np.tile(fractions, 2)[:, None] / shapes.shape[axis])
    return krein_form(shapes, phases * np.roll(shapes, -1, axis))


def certain_flux(shapes: Array, fractions: Array) -> Array | None:
    """Through each plaquette of a grid with an even number of points; None if that is too coarse."""
    (flux, overlap), (rough, _) = _fluxes(shapes, fractions), _fluxes(shapes[::2, ::2], fractions)
    return (
        flux
        if abs(flux).max() < _LARGEST_FLUX and overlap > LEAST_OVERLAP and abs(flux.sum() - rough.sum()) < 1
        else None
    )


def _fluxes(shapes: Array, fractions: Array) -> tuple[Array, float]:
    steps = [overlaps(shapes, axis, fractions[:, axis]) for axis in range(2)]
    first, second = (np.linalg.slogdet(each)[0] for each in steps)
    loop = first * np.roll(second, -1, 0) / (np.roll(first, -1, 1) * second)
    return -np.angle(loop), min(float(np.linalg.svd(each, compute_uv=False).min()) for each in steps)
