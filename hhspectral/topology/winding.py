"""The winding number of each gap: the net number of edge modes in it, from the bulk alone."""

import numpy as np
import xarray as xr

from ..core import checks
from ..core.arrays import Array
from ..core.labels import FREQUENCY, NUMBER, RATE
from ..core.progress import watched
from ..core.results import result
from ..errors import InputError
from ..models.kinds.model import Periodic, cell_of
from ..questions.bloch import BlochJob, bloch_problem
from .bands import warn_if_inexact, warn_if_undecided, zone_attributes
from .chern import Group, chern_groups
from .degree import Degrees
from .gaps import least_gap
from .resonances import resonances
from .survey import Survey


@watched("winding numbers")
def winding_numbers(model: Periodic, *, grid: int = 12, min_gap: float | None = None, tol: float = 1e-6) -> xr.Dataset:
    """The net number of edge modes that run clockwise in each gap of a two-dimensional model, from its bulk alone.

    Gap g lies above band g, and the last is the one at the zone's edge, where the quasi-energy circle joins. A band's
    Chern number is the winding above it less that below. ``grid`` is where the refinement starts, and ``min_gap`` is
    as for ``bloch_bands``.

    Returns
    -------
    ``winding(gap)``: a whole number, or NaN with a ``reason``. ``integral`` is its unrounded value. ``gap_low``,
    ``gap_high`` (both from the attribute ``centre``), ``gap_width``, ``gap_open`` and ``is_zone_edge``.
    """
    cell, points = cell_of(model), checks.wave_vectors("grid", grid, minimum=4, directions=2)
    if cell.dimension != 2:
        raise InputError("winding numbers need a model that is periodic in two directions")
    survey = Survey.of(bloch_problem(BlochJob.of(cell, checks.tolerance(tol))), points + points % 2, least_gap(min_gap))
    found, edges = resonances(survey.problem, survey.modes, survey.edges), survey.edges
    warn_if_undecided(found)
    warn_if_inexact(survey.problem, survey.modes, edges)
    integrals, reasons = windings(survey, found.resonant)
    gaps = np.arange(len(reasons))
    highs = edges.high + np.where(survey.problem.torus.is_modulated | (gaps < gaps[-1]), edges.widths, np.inf)
    variables = {
        "winding": NUMBER(
            ("gap", np.where(reasons == "", np.round(integrals) + 0.0, np.nan)), "table", "headline", "row"
        ),
        "reason": ("gap", reasons),
        "integral": ("gap", integrals),
        "gap_low": FREQUENCY(("gap", edges.high)),
        "gap_high": FREQUENCY(("gap", highs)),
        "gap_width": FREQUENCY(("gap", np.maximum(highs - edges.high, 0))),
        "gap_open": ("gap", edges.is_open),
        "is_zone_edge": ("gap", gaps == gaps[-1]),
        "band_low": FREQUENCY(("band", edges.low)),
        "max_growth_rate": RATE(found.growth.rate),
        "stable": found.growth.verdict == "stable",
    }
    return result(
        "winding_numbers",
        model,
        variables,
        {"gap": gaps, "band": gaps},
        **zone_attributes(survey.problem, survey.modes, edges, found),
    )


def windings(survey: Survey, resonant: Array) -> tuple[Array, Array]:
    """Per gap, the integral, and why it is no winding number if it is not."""
    problem, edges = survey.problem, survey.edges
    integrals, reasons = (
        np.full(len(edges.low), np.nan),
        np.where(edges.is_open, "", "undefined: the gap is closed").astype(object),
    )
    if not problem.torus.is_modulated:  # nothing winds in time, so it is the sum of the Chern numbers below
        groups = _chern_groups(survey, resonant)
        integrals[[each.last for each in groups]] = np.cumsum([each.chern for each in groups])
        integrals[-1], reason = 0, next((each.reason for each in groups if each.reason), "")
        reasons[edges.is_open & np.isnan(integrals)] = reason
    elif resonant.any():
        reasons[edges.is_open] = "undefined: a band is unstable (before loss), so its Krein norm vanishes somewhere"
    elif problem.torus.is_massless:
        reasons[edges.is_open] = "undefined: under modulation, it needs a mass on every coordinate"
    else:
        # The widest gap needs the fewest boxes. From one that is known, each band adds its Chern number.
        groups, steps, degrees = _chern_groups(survey, resonant), np.zeros(len(integrals)), Degrees(survey)
        steps[[each.last for each in groups]] = [each.chern for each in groups]
        for gap in np.argsort(-edges.widths)[: edges.is_open.sum()].tolist():
            if np.isnan(integrals[gap]):
                integrals[gap], reasons[gap] = degrees.of(gap)
                order = np.roll(np.arange(len(steps)), -gap - 1)[:-1]
                following = integrals[gap] + np.cumsum(steps[order])
                known = edges.is_open[order] & np.isfinite(following) & (not reasons[gap])
                integrals[order[known]], reasons[order[known]] = following[known], ""
    return integrals, reasons


def _chern_groups(survey: Survey, resonant: Array) -> list[Group]:
    return chern_groups([survey], resonant, np.sign(np.linalg.det(survey.problem.cell.vectors)))[0]
