"""Berry curvature and Chern numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.arrays import Array
from ..core.labels import ANGLE, NUMBER
from ..core.progress import watched
from ..core.results import result
from ..errors import InputError
from ..models.kinds.model import Periodic, cell_of
from ..questions.bloch import BlochJob, bloch_problem
from .bands import grid_counts, warn_if_inexact, warn_if_undecided, zone_attributes, zone_variables
from .berry import fluxes, on_grid
from .families import families
from .gaps import least_gap
from .resonances import resonances
from .survey import Survey

# The curvature is given on a finer grid than was asked for, if the flux through a box reaches this many radians.
_LARGEST_FLUX = 1.0
# That grid is not refined further once it has this many points along a direction.
_FINEST_GRID = 96


@dataclass(frozen=True)
class Group:
    first: int
    last: int
    chern: float
    reason: str
    flux: Array | None = None


@watched("Chern numbers")
def chern_numbers(
    model: Periodic, *, grid: int | tuple[int, int] = 12, min_gap: float | None = None, tol: float = 1e-6
) -> xr.Dataset:
    """The Chern number of each band of a two-dimensional periodic network, lowest first.

    Bands that touch form one entry, from ``first_band`` to ``last_band``. An entry that is not
    defined is NaN, and ``reason`` says why. ``grid`` is where the refinement starts.
    ``min_gap`` is as for ``bloch_bands``.

    Returns
    -------
    ``chern``, ``reason`` and ``berry_curvature(k1, k2, band)``, its mean over each box, per unit area of Bloch
    phase. Also the gaps of ``bloch_bands``, and ``chern_below``, the sum of all bands under each; ``single_chern``
    and ``single_reason`` for each band alone; ``stable`` and ``max_growth_rate``.
    """
    return chern_with_survey(model, grid, min_gap, tol)[0]


def chern_with_survey(
    model: Periodic, grid: Any, min_gap: float | None, tol: float
) -> tuple[xr.Dataset, Survey, Array]:
    """And which bands are resonant."""
    cell = cell_of(model)
    if cell.dimension != 2:
        raise InputError("Chern numbers need a model that is periodic in two directions")
    counts = np.array(grid_counts(grid, cell, minimum=4))
    counts += counts % 2
    whole = Survey.of(
        bloch_problem(BlochJob.of(cell, checks.tolerance(tol), points=int(counts.prod()))),
        tuple(counts),
        least_gap(min_gap),
    )
    found, parts = resonances(whole.problem, whole.modes, whole.edges), families(whole)
    surveys = [whole] if len(parts) == 1 else [Survey.of(each, tuple(counts), least_gap(min_gap)) for each in parts]
    resonant = found.resonant if len(parts) == 1 else np.full(whole.problem.count, found.resonant.any())
    orientation = np.sign(np.linalg.det(cell.vectors))
    groups, counts = chern_groups(surveys, resonant, orientation)
    warn_if_undecided(found)
    warn_if_inexact(whole.problem, whole.modes, whole.edges)
    blank = np.full(counts, np.nan)
    curvature = np.stack([blank if group.flux is None else group.flux for group in groups], axis=-1)
    variables = {
        "chern": NUMBER(("band", [group.chern for group in groups]), "table"),
        "reason": ("band", np.array([group.reason for group in groups], object)),
        "berry_curvature": (("k1", "k2", "band"), curvature * counts.prod() / (2 * np.pi) ** 2),
        **_per_single_band(groups),
        **zone_variables(surveys, found, "single_band"),
    }
    coords = {
        "band": np.arange(len(groups)),
        "first_band": ("band", [group.first for group in groups]),
        "last_band": ("band", [group.last for group in groups]),
        "single_band": NUMBER(np.arange(groups[-1].last + 1), "detail"),
        "gap": np.arange(groups[-1].last),
        **{
            f"k{axis + 1}": ANGLE(2 * np.pi * (np.arange(count) + 0.5) / count, "detail")
            for axis, count in enumerate(counts)
        },
    }
    dataset = result(
        "chern_numbers",
        model,
        variables,
        coords,
        grid=counts,
        **zone_attributes(surveys[0].problem, whole.modes, whole.edges, found),
    )
    return dataset, whole, found.resonant


def chern_groups(surveys: list[Survey], resonant: Array, orientation: float) -> tuple[list[Group], Array]:
    """With the grid on which their fluxes are given."""
    counts, found, below = np.array(surveys[0].modes.k.shape[:-1]), [], 0
    for survey in surveys:
        bands, per_band = len(survey.edges.low), survey.problem.cell.modes_per_band
        lost = resonant[below : below + bands].copy()
        for modes in [survey.modes, *(each.modes for each in survey.mesh.layers[1:])]:
            lost |= (modes.krein == 0).reshape(-1, bands, per_band).any(axis=(0, 2))
        for first, end in survey.groups():
            reason = survey.obstacle(first, end, lost)
            flux = [] if reason else fluxes(survey.mesh, survey.modes_of(first, end), survey.problem.fractions)
            found.append((below + first, below + end - 1, reason, flux))
        below += bands
    halvings = 0
    while True:
        grids = [orientation * on_grid(flux, counts, halvings) for *_, flux in found]
        if abs(np.array(grids)).max() < _LARGEST_FLUX or counts.max() << halvings >= _FINEST_GRID:
            break
        halvings += 1
    groups = [
        Group(first, last, np.nan, reason)
        if reason
        else Group(first, last, round(flux.sum() / (2 * np.pi)) + 0.0, "", flux)
        for (first, last, reason, _), flux in zip(found, grids, strict=True)
    ]
    return groups, counts << halvings


def _per_single_band(groups: list[Group]) -> dict[str, Any]:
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
