"""Wilson loops: the phases that bands gather once round the zone. Their sum is the Zak phase."""

import functools

import numpy as np
import scipy
import xarray as xr

from ..core import checks
from ..core.arrays import Array, fold
from ..core.labels import ANGLE, NUMBER
from ..core.progress import watched
from ..core.results import result
from ..errors import AccuracyWarning, InputError, warn
from ..models.kinds.model import Periodic, cell_of
from ..models.views.passivity import is_passive
from ..questions.bloch import BlochJob, bloch_problem
from .bands import warn_if_undecided, wave_vectors, zone_attributes
from .berry import LEAST_OVERLAP, fractions_of, overlaps
from .gaps import Survey, least_gap
from .resonances import resonances

_MOST_POINTS = 4096


@watched("Zak phases")
def zak_phases(model: Periodic, *, min_gap: float | None = None, tol: float = 1e-6) -> xr.Dataset:
    """The Zak phase of each band of a one-dimensional model, from its modes at t = 0, under the Krein metric.

    Bands that touch form one entry. A phase is 2π times the band's centre in the cell, so it depends on the cell's
    ``positions`` and, under modulation, on the origin of time. ``tol`` is its error, in radians.

    Returns
    -------
    ``zak_phase(band)`` in (−π, π], or NaN with a ``reason``; its ``error``; and ``wilson_phase(mode)``, its parts.
    """
    cell = cell_of(model)
    if cell.dimension != 1:
        raise InputError("Zak phases need a one-dimensional model; wilson_loops takes one in two dimensions")
    return _loops("zak_phases", model, 0, np.zeros(1), min_gap, tol)


@watched("Wilson loops")
def wilson_loops(
    model: Periodic, *, along: int = 0, points: int = 48, min_gap: float | None = None, tol: float = 1e-4
) -> xr.Dataset:
    """As ``zak_phases`` for a two-dimensional model: ``along`` one lattice vector, at ``points`` values of the other k.

    As that k goes once round, a band's phase winds by its Chern number.
    """
    if cell_of(model).dimension != 2 or along not in (0, 1):
        raise InputError("Wilson loops need a two-dimensional model, and along = 0 or 1; zak_phases takes a chain")
    return _loops(
        "wilson_loops",
        model,
        along,
        np.linspace(-np.pi, np.pi, checks.integer("points", points, minimum=2)),
        min_gap,
        tol,
    )


def _loops(name: str, model: Periodic, along: int, others: Array, min_gap: float | None, tol: float) -> xr.Dataset:
    cell, tol = cell_of(model), checks.tolerance(tol)
    problem = bloch_problem(BlochJob.of(cell, min(tol, 1e-6)))
    survey = Survey.of(problem, 64 if cell.dimension == 1 else 12, least_gap(min_gap))
    found, groups, per_band = (
        resonances(survey.problem, survey.modes, survey.edges),
        survey.groups(),
        cell.modes_per_band,
    )
    warn_if_undecided(found)
    # A chain's acoustic band has no norm at k = 0, but a limit there. So the loops leave that point out.
    resonant = found.resonant & (cell.dimension > 1 or not is_passive(problem.torus))
    reasons = np.array([survey.obstacle(first, end, resonant) for first, end in groups], object)
    phases, errors = np.full((len(others), problem.count), np.nan), np.full((len(others), len(groups)), np.nan)
    pending, points, fractions = np.flatnonzero(reasons == "").tolist(), 32, fractions_of(cell)[:, along]
    while pending:
        k = np.stack(np.meshgrid(others, 2 * np.pi * (np.arange(points) + 0.5) / points, indexing="ij"), axis=-1)
        modes = survey.problem.modes(k[..., 1:] if cell.dimension == 1 else k[..., :: 1 if along else -1])
        for group in list(pending):
            first, end = groups[group]
            fine, middle, rough = (
                _phases(survey.shapes(modes, first, end)[:, ::every], fractions) for every in (1, 2, 4)
            )
            if fine is not None and middle is not None and rough is not None:
                better, worse = _extrapolated(fine, middle), _extrapolated(middle, rough)
                phases[:, first * per_band : end * per_band] = np.sort(_principal(better, tol))
                errors[:, group] = abs(fold(better.sum(axis=1) - worse.sum(axis=1), 2 * np.pi)) / 4 + 1e-12
            if errors[:, group].max() <= tol or points * len(others) ** 0.5 >= _MOST_POINTS:
                pending.remove(group)
                reasons[group] = "undefined: the modes change too sharply, so a gap is all but closed" * bool(
                    np.isnan(errors[0, group])
                )
        points *= 2
    if (worst := np.nan_to_num(errors).max()) > tol:
        warn(f"the phases are known only to {worst:.1e}, since a gap is all but closed. Raise tol", AccuracyWarning)
    totals = _principal(np.add.reduceat(phases, [first * per_band for first, _ in groups], axis=1), tol)
    variables = {
        "zak_phase": ANGLE((("k", "band"), totals), "table", "headline"),
        "error": ANGLE((("k", "band"), errors), "error"),
        "reason": ("band", reasons),
        "wilson_phase": ANGLE((("k", "mode"), phases)),
    }
    coords = {
        "k": wave_vectors(others),
        "band": np.arange(len(groups)),
        "first_band": ("band", [first for first, _ in groups]),
        "last_band": ("band", [end - 1 for _, end in groups]),
        "mode": NUMBER(np.arange(problem.count), "detail"),
    }
    loops = result(
        name, model, variables, coords, along=along, **zone_attributes(problem, survey.modes, survey.edges, found)
    )
    return loops.isel(k=0, drop=True) if cell.dimension == 1 else loops


def _phases(shapes: Array, fractions: Array) -> Array | None:
    """Of the eigenvalues of the loops along axis 1. None if their points are too far apart."""
    left, sizes, right = np.linalg.svd(overlaps(shapes, 1, fractions))
    if not sizes.min() > LEAST_OVERLAP:
        return None
    return -np.angle(np.linalg.eigvals(functools.reduce(np.matmul, (left @ right).swapaxes(0, 1))))


def _extrapolated(fine: Array, rough: Array) -> Array:
    """The error falls as the square of the step."""
    changes = fold(fine[:, :, None] - rough[:, None], 2 * np.pi)
    return fine + np.array([each[scipy.optimize.linear_sum_assignment(abs(each))] for each in changes]) / 3


def _principal(phases: Array, tol: float) -> Array:
    """A phase that is π but for its error comes out as +π."""
    return fold(phases - tol, 2 * np.pi) + tol
