"""Berry phases and fluxes from overlaps under the Krein metric, u₁ᴴu₂ − v₁ᴴv₂.

The flux through a box is the phase of the product of the overlaps round it (Fukui, Hatsugai and Suzuki, 2005). The
fluxes always add up to a whole number. On a mesh that proves a band's gaps, it is the right one.
"""

import functools
import itertools

import numpy as np

from ..core.arrays import Array
from ..floquet.base.krein import krein_form
from .mesh import Mesh, keys_of

# The corners of a box, anticlockwise.
_ROUND_A_BOX = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def orthonormal(shapes: Array) -> Array:
    """The nearest basis of the same modes that is orthonormal under the Krein metric."""
    if shapes.shape[-1] == 1:
        return shapes / np.sqrt(abs(krein_form(shapes, shapes)))
    norms, axes = np.linalg.eigh(krein_form(shapes, shapes))
    return shapes @ (axes / np.sqrt(abs(norms))[..., None, :]) @ axes.conj().swapaxes(-1, -2)


def overlaps(frames: Array, k: Array, fractions: Array) -> Array:
    """Of the waves' periodic parts, from each point of a path to the next. k has the shape (…, point, direction)."""
    turns = np.exp(-1j * np.diff(k, axis=-2) @ fractions.T)
    weights = np.concatenate([turns, -turns], axis=-1)[..., None]
    return frames[..., :-1, :, :].conj().swapaxes(-1, -2) @ (weights * frames[..., 1:, :, :])


def fluxes(mesh: Mesh, chosen: slice, fractions: Array) -> list[tuple[Array, Array]]:
    """Per layer, some of its boxes and the flux of the ``chosen`` modes through each. Together they cover the zone."""
    frames, found = [orthonormal(each.modes.shapes[..., chosen]) for each in mesh.layers], []

    def through(depth: int, polygons: Array) -> Array:
        layer, path = mesh.layers[depth], np.concatenate([polygons, polygons[:, :1]], axis=1)
        links = overlaps(frames[depth][layer.rows(path)], path[:1] * layer.step, fractions)  # all have one shape
        if links.shape[-1] == 1:
            return -np.angle(links.prod(axis=(1, 2, 3)))
        # Each eigenvalue's phase is small, though that of their product need not be.
        return -np.angle(np.linalg.eigvals(functools.reduce(np.matmul, links.swapaxes(0, 1)))).sum(axis=1)

    for depth, layer in enumerate(mesh.layers):
        whole, split = layer.boxes[~layer.is_split], layer.boxes[layer.is_split]
        parts = [(whole, through(depth, whole[:, None] + _ROUND_A_BOX))]
        # A box that is whole must also go round by the middle of a side that it shares with one that is split.
        for start, end in itertools.pairwise([*_ROUND_A_BOX, _ROUND_A_BOX[0]]) if len(split) else ():
            beyond = split + start + end - 1
            alone = ~np.isin(keys_of(beyond, layer.counts), keys_of(split, layer.counts))
            sliver = 2 * split[alone, None] + np.array([2 * start, 2 * end, start + end])
            parts.append((beyond[alone] % layer.counts, through(depth + 1, sliver)))
        boxes, flux = map(np.concatenate, zip(*parts, strict=True))
        found.append((boxes, flux))
    return found


def on_grid(by_layer: list[tuple[Array, Array]], counts: Array, halvings: int) -> Array:
    """Those fluxes through the boxes of the mesh's grid of ``counts``, after it is halved so many times."""
    total = np.zeros(counts << halvings)
    for depth, (boxes, flux) in enumerate(by_layer):
        own, spread = np.zeros(counts << min(depth, halvings)), 1 << max(halvings - depth, 0)
        np.add.at(own, tuple(boxes.T >> max(depth - halvings, 0)), flux)
        total += np.kron(own, np.full((spread, spread), spread**-2.0))
    return total
