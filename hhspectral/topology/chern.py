"""Berry curvature and Chern numbers under the Krein metric.

The flux through each plaquette of a grid is the phase of a product of overlap determinants (Fukui, Hatsugai
and Suzuki, 2005), with the overlap u₁ᴴu₂ − v₁ᴴv₂. The fluxes always add up to a whole number. It is the right
one if no flux is near ±π and no overlap near zero, and if a grid of half the density gives it too.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.arrays import Array
from ..core.labels import ANGLE, NUMBER
from ..core.results import result
from ..errors import InputError
from ..floquet.bloch import BlochModes
from ..floquet.dense_bloch import bloch_problem
from ..floquet.krein import krein_form
from ..models.cell import Cell
from ..models.model import Periodic, cell_of
from .bands import grid_counts, warn_if_undecided, zone_attributes, zone_variables
from .gaps import BandEdges, band_edges
from .resonances import resonances

_LARGEST_FLUX, _LEAST_OVERLAP = 1.0, 0.5
_FINEST_GRID = 96


@dataclass(frozen=True)
class _Group:
    first: int
    last: int
    chern: float
    reason: str
    flux: Array | None = None
    needs_finer_grid: bool = False


def chern_numbers(
    model: Periodic, *, grid: int | tuple[int, int] = 12, min_gap: float | None = None, tol: float = 1e-6
) -> xr.Dataset:
    """The Chern number of each band of a two-dimensional periodic network, lowest first.

    Bands with no open gap between them form one entry, from ``first_band`` to ``last_band``. An entry that is not
    defined is NaN, and ``reason`` says why. ``grid`` is where the refinement starts.
    ``min_gap`` is as for ``bloch_bands``.

    Returns
    -------
    ``chern``, ``reason`` and ``berry_curvature(k1, k2, band)``, per unit area of Bloch phase. Also, per gap between
    single bands, ``gap_width``, ``gap_open`` and ``chern_below``, the sum of all bands under it; ``single_chern`` and
    ``single_reason`` for each band alone; ``stable`` and ``max_growth_rate``.
    """
    cell = cell_of(model)
    if cell.dimension != 2:
        raise InputError("Chern numbers need a model that is periodic in two directions")
    counts = np.array(grid_counts(grid, cell, minimum=4))
    counts += counts % 2
    min_gap = None if min_gap is None else checks.non_negative("min_gap", min_gap)
    problem = bloch_problem(cell, checks.tolerance(tol), may_reduce=False)
    while True:
        modes = problem.modes(problem.grid(tuple(counts)))
        edges = band_edges(problem, modes, min_gap)
        found = resonances(problem, modes, edges)
        groups = _groups(cell, modes, edges, found.resonant)
        if not any(group.needs_finer_grid for group in groups) or counts.max() >= _FINEST_GRID:
            break
        counts *= 2
    warn_if_undecided(found)
    blank = np.full(counts, np.nan)
    curvature = np.stack([blank if group.flux is None else group.flux for group in groups], axis=-1)
    variables = {
        "chern": NUMBER(("band", [group.chern for group in groups]), "table"),
        "reason": ("band", np.array([group.reason for group in groups], object)),
        "berry_curvature": (("k1", "k2", "band"), curvature * counts.prod() / (2 * np.pi) ** 2),
        **_per_single_band(groups),
        **zone_variables(edges, found, "single_band"),
    }
    coords = {
        "band": np.arange(len(groups)),
        "first_band": ("band", [group.first for group in groups]),
        "last_band": ("band", [group.last for group in groups]),
        "single_band": NUMBER(np.arange(len(edges.low)), "detail"),
        "gap": np.arange(len(edges.low) - 1),
        **{
            f"k{axis + 1}": ANGLE(2 * np.pi * (np.arange(count) + 0.5) / count, "detail")
            for axis, count in enumerate(counts)
        },
    }
    return result(
        "chern_numbers",
        model,
        variables,
        coords,
        grid=counts,
        **zone_attributes(problem, modes, edges, found),
    )


def _groups(cell: Cell, modes: BlochModes, edges: BandEdges, resonant: Array) -> list[_Group]:
    cuts, groups = [0, *(np.flatnonzero(edges.is_open[:-1]) + 1).tolist(), len(edges.low)], []
    for first, end in itertools.pairwise(cuts):
        reason = ""
        if resonant[first:end].any():
            reason = "undefined: the band is unstable (before loss), so its Krein norm vanishes somewhere"
        elif not edges.is_open[-1] and (first == 0 or end == len(edges.low)):
            reason = "undefined: the gap is closed where the quasi-energy circle joins"
        elif len(cuts) == 2 and len(edges.low) > 1:
            reason = "undefined: every gap is closed"
        if reason:
            groups.append(_Group(first, end - 1, np.nan, reason))
            continue
        shapes = modes.shapes[..., first * cell.modes_per_band : end * cell.modes_per_band]
        (flux, overlap), (rough, _) = _fluxes(cell, shapes), _fluxes(cell, shapes[::2, ::2])
        chern = round(flux.sum() / (2 * np.pi))
        if abs(flux).max() < _LARGEST_FLUX and overlap > _LEAST_OVERLAP and chern == round(rough.sum() / (2 * np.pi)):
            groups.append(_Group(first, end - 1, float(chern), "", flux))
        else:
            reason = f"undefined: the curvature is too sharp for a grid of {len(flux)}, so a gap is all but closed"
            groups.append(_Group(first, end - 1, np.nan, reason, None, True))
    return groups


def _fluxes(cell: Cell, shapes: Array) -> tuple[Array, float]:
    """The Berry flux through each plaquette, and the least overlap between the spaces at neighbouring points."""
    shapes = shapes / np.sqrt(abs(np.diagonal(krein_form(shapes, shapes), axis1=-2, axis2=-1)))[..., None, :]
    # Counting each site's position in the cell makes the curvature that of the periodic part of the wave.
    fractions = np.tile(cell.positions @ np.linalg.inv(cell.vectors), (2, 1))
    links, least = [], 1.0
    for axis in range(2):
        phases = np.exp(-2j * np.pi * fractions[:, axis, None] / shapes.shape[axis])
        overlaps = krein_form(shapes, phases * np.roll(shapes, -1, axis))
        links.append(np.linalg.slogdet(overlaps)[0])
        least = min(least, float(np.linalg.svd(overlaps, compute_uv=False).min()))
    loop = links[0] * np.roll(links[1], -1, 0) / (np.roll(links[0], -1, 1) * links[1])
    return -np.sign(np.linalg.det(cell.vectors)) * np.angle(loop), least


def _per_single_band(groups: list[_Group]) -> dict[str, Any]:
    """Arrays whose shape does not depend on the grouping, for sweeps."""
    count = groups[-1].last + 1
    single, below, reasons = np.full(count, np.nan), np.full(count, np.nan), np.full(count, "", object)
    for group, total in zip(groups, np.cumsum([group.chern for group in groups]), strict=True):
        below[group.last] = total
        if group.first == group.last:
            single[group.first], reasons[group.first] = group.chern, group.reason
        else:
            closed = f"undefined: the gaps between bands {group.first}…{group.last} are closed"
            reasons[group.first : group.last + 1] = group.reason or closed
    return {
        "single_chern": ("single_band", single),
        "single_reason": ("single_band", reasons),
        "chern_below": NUMBER(("gap", below[:-1]), "headline", "row"),
    }
