"""The winding number of each gap (Rudner, Lindner, Berg and Levin, 2013), for the full system.

The forward modes have |u| > |v| at all times, so the matrix u(k, t) of their u is invertible. With their quasi-energies
taken just below a gap, P = u(t) e^{iεt} u(0)⁻¹ is periodic in k and t, whatever the modes' phases. Its degree

    W = −(1/8π²) ∫ dt d²k tr(P⁻¹∂ₜP [P⁻¹∂₁P, P⁻¹∂₂P])

is a whole number. The integral is taken with Fourier derivatives, on finer grids until two in a row show the same one.
"""

import math

import numpy as np
import scipy
import xarray as xr

from ..core import checks
from ..core.arrays import Array, fold
from ..core.labels import FREQUENCY, NUMBER, RATE
from ..core.progress import watched
from ..core.resources import blas_threads
from ..core.results import result
from ..errors import InputError
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..models.kinds.model import Periodic, cell_of
from ..questions.bloch import BlochJob, bloch_problem
from .bands import warn_if_undecided, zone_attributes
from .berry import fractions_of
from .chern import Group, chern_groups
from .gaps import Survey, least_gap
from .resonances import resonances

# A winding integral must be this close to a whole number to be accepted.
_INTEGER_TOL = 0.1
# The period is first sampled at this many instants, which are doubled as needed.
_FEWEST_INSTANTS = 16
# Each refinement multiplies the grid points per direction by this.
_REFINEMENT_FACTOR = 1.5
# The limit on grid points per direction.
_FINEST_GRID = 100
# The limit on wave vectors × instants × bands², which bounds the memory used.
_MOST_NUMBERS = 6e7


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
    cell, points = cell_of(model), checks.integer("grid", grid, minimum=4)
    if cell.dimension != 2:
        raise InputError("winding numbers need a model that is periodic in two directions")
    survey = Survey.of(bloch_problem(BlochJob.of(cell, checks.tolerance(tol))), points + points % 2, least_gap(min_gap))
    found, edges = resonances(survey.problem, survey.modes, survey.edges), survey.edges
    warn_if_undecided(found)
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
        # The widest gap needs the coarsest grid. From there, each band adds its Chern number.
        groups, widest = _chern_groups(survey, resonant), np.argsort(-edges.widths)[: int(edges.is_open.any())]
        steps = np.zeros(len(integrals))
        steps[[each.last for each in groups]] = [each.chern for each in groups]
        if widest.size and not _refine(survey, integrals, widest).size:
            order = np.roll(np.arange(len(steps)), -widest[0] - 1)[:-1]
            integrals[order] = np.where(edges.is_open[order], integrals[widest] + np.cumsum(steps[order]), np.nan)
        else:
            integrals[:] = np.nan
        reasons[_refine(survey, integrals, np.flatnonzero(edges.is_open & np.isnan(integrals)))] = (
            "undefined: the modes change too sharply for the finest grid, so a gap is all but closed"
        )
    return integrals, reasons


def _chern_groups(survey: Survey, resonant: Array) -> list[Group]:
    cell = survey.problem.cell
    return chern_groups([survey], resonant, fractions_of(cell), np.sign(np.linalg.det(cell.vectors)))[0]


def _refine(survey: Survey, integrals: Array, pending: Array) -> Array:
    """Fills in the ``integrals`` of the ``pending`` gaps. Returns those that stay uncertain."""
    problem, points = survey.problem, len(survey.modes.k)
    instants, modes = _FEWEST_INSTANTS, survey.modes
    while pending.size and points <= _FINEST_GRID and points**2 * instants * problem.count**2 <= _MOST_NUMBERS:
        modes = modes if len(modes.k) == points else problem.modes(problem.grid(points))
        u = np.concatenate([_forward_part(problem, modes.at(slice(n, n + 1)), instants) for n in range(points)])
        found = [_degree(u, modes, level, problem) for level in survey.edges.middles[pending]]
        if any(each is None for each in found):
            instants *= 2
            continue
        values, earlier = np.array(found, float), integrals[pending]
        integrals[pending] = values
        certain = (abs(values - np.round(values)) < _INTEGER_TOL) & (abs(earlier - np.round(values)) < 4 * _INTEGER_TOL)
        pending, points = pending[~certain], math.ceil(_REFINEMENT_FACTOR * points)
    return pending


def _forward_part(problem: BlochProblem, modes: BlochModes, instants: int) -> Array:
    q, p = np.split(problem.in_time(modes, instants), 2, axis=-2)
    return q + 1j * p


def _degree(u: Array, modes: BlochModes, level: float, problem: BlochProblem) -> float | None:
    """None if the instants are too few to follow the motion."""
    points, instants, w = u.shape[0], u.shape[2], problem.w
    energies = problem.centre + level - (level - modes.levels) % w + 1j * modes.growth
    times = 2 * np.pi / w * np.arange(instants) / instants
    with blas_threads(1):
        periodic = (u * np.exp(1j * times[:, None] * energies[:, :, None])[..., None, :]) @ np.linalg.inv(u[:, :, :1])
        spectrum = scipy.fft.fft(periodic, axis=2)
        power = (abs(spectrum) ** 2).sum(axis=(0, 1, 3, 4))
        # A common factor e^{imwt} does not wind, so the harmonics are counted from the middle of those present.
        middle = np.angle(power @ np.exp(2j * np.pi * np.arange(instants) / instants)) * instants / (2 * np.pi)
        harmonics = fold(np.arange(instants) - round(middle), instants)
        if power[abs(harmonics) > 0.35 * instants].sum() > 2e-4 * power.sum() / problem.count:
            return None
        inverse, waves = (
            np.linalg.inv(periodic),
            1j * np.fft.fftfreq(points, 1 / points) * (2 * np.arange(points) != points),
        )
        along_time = inverse @ scipy.fft.ifft(spectrum * 1j * harmonics[:, None, None], axis=2)
        first, second = (
            inverse
            @ scipy.fft.ifft(scipy.fft.fft(periodic, axis=axis) * waves.reshape(-1, *[1] * (4 - axis)), axis=axis)
            for axis in range(2)
        )
        density = np.einsum("abtij,abtji->", along_time, first @ second - second @ first).real / (points**2 * instants)
    return float(-np.sign(np.linalg.det(problem.cell.vectors)) * np.pi * density)
