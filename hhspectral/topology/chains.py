"""What a chain's topology shows: modes at its ends, and the charge that a slow modulation pumps along it."""

import numpy as np
import xarray as xr

from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array, fold
from ..core.labels import ANGLE, FREQUENCY, NUMBER, RATE
from ..core.progress import watched
from ..core.results import result
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.base.krein import forward_modes
from ..floquet.base.verdict import relative_errors
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..floquet.dense.map_modes import map_tolerance
from ..models.kinds.model import Periodic, cell_of, layout_of
from ..planning.explanation import announce
from ..planning.runner import answer
from ..questions.bloch import BlochJob, bloch_problem
from ..questions.modes import every_mode
from .bands import UNRESOLVED, warn_if_inexact
from .chern import chern_groups
from .families import mean_frequencies
from .gaps import least_gap
from .survey import Survey

# The weight of a gap's modes at one end must be this close to a whole number to give a count.
_INTEGER_TOL = 0.1
# A pump gives a warning if w exceeds this share of the narrowest gap.
_ADIABATIC_RATIO = 0.25


@watched("end modes")
def end_modes(model: Periodic, *, cells: int = 40, min_gap: float | None = None, tol: float = 1e-6) -> xr.Dataset:
    """The modes of a chain of that many ``cells`` that lie in the gaps of its bulk, and so at its ends.

    Returns
    -------
    ``count(gap, side)`` at the left and the right end; NaN in a closed gap. The last gap is at the zone's edge.
    ``zero_modes`` and ``pi_modes`` are the counts in the gaps at the attribute ``zero`` and at w/2 from it: that is the
    cell's ``centre``, or else its mean frequency. Per ``mode``: ``quasi_energy``, ``detuning`` from zero,
    ``growth_rate``, ``edge`` (−1 at the left end, +1 at the right) and ``intensity`` at each site.
    """
    cell, tol = cell_of(model), checks.tolerance(tol)
    if cell.dimension != 1:
        raise InputError("end modes need a one-dimensional model; ribbon_spectrum takes one in two dimensions")
    chain = cell.finite(cells := checks.integer("cells", cells, minimum=4))
    of_bulk, of_chain = BlochJob.of(cell, tol), every_mode(chain, map_tolerance(tol))
    announce(of_bulk, of_chain)
    bulk = bloch_problem(of_bulk)
    survey = Survey.of_free_levels(bulk, 64, least_gap(min_gap))
    edges, modes = survey.edges, forward_modes(answer(of_chain).covered.modes, cell.degree)
    warn_if_short(relative_errors(modes.energies, modes.errors, chain), tol, UNRESOLVED, of="the levels")
    zero = _zero(bulk, survey.modes)
    modes = modes[np.argsort(fold(modes.energies.real - zero, bulk.w))]
    intensity, places = sum(np.split(abs(modes.shapes) ** 2, 2)), np.repeat(np.linspace(-1, 1, cells), cell.size)

    def gap_of(frequencies: Array, margin: float) -> Array:
        """Shape (gap, frequency): whether it lies inside."""
        return edges.is_open[:, None] & (
            abs(fold(frequencies - bulk.centre - edges.middles[:, None], bulk.w)) < edges.widths[:, None] / 2 - margin
        )

    inside = gap_of(modes.energies.real, edges.threshold / 2)
    weights = inside @ np.column_stack([(side * places > 1 / 3) @ intensity for side in (-1, 1)])
    counts = np.where(edges.is_open[:, None], np.round(weights), np.nan)
    if (
        unclear := (abs(weights - counts).max(axis=1) > _INTEGER_TOL)
        | (abs(counts.sum(axis=1) - inside.sum(axis=1)) > 0)
    ).any():
        counts[unclear] = np.nan
        warn(
            f"the modes in gaps {np.flatnonzero(unclear).tolist()} reach too far into the chain to be counted. Raise "
            "cells",
            AccuracyWarning,
        )
    marked = [
        counts[np.argmax(each)] if each.any() else np.full(2, np.nan)
        for each in gap_of(zero + np.array([0, bulk.w / 2]), 0).T
    ]
    variables = {
        "count": NUMBER((("gap", "side"), counts), "table", "headline"),
        "zero_modes": ("side", marked[0]),
        "pi_modes": ("side", marked[1]),
        "gap_low": FREQUENCY(("gap", lows := fold(edges.high + bulk.centre - zero, bulk.w))),
        "gap_high": FREQUENCY(("gap", lows + np.maximum(edges.widths, 0))),
        "quasi_energy": FREQUENCY(("mode", fold(modes.energies.real, chain.w))),
        "detuning": FREQUENCY(("mode", fold(modes.energies.real - zero, bulk.w))),
        "growth_rate": RATE(("mode", modes.energies.imag + 0.0)),
        "edge": ("mode", places @ intensity),
        "in_gap": ("mode", inside.any(axis=0)),
        "intensity": NUMBER((("mode", "site"), np.transpose(intensity)), "bulky"),
    }
    coords = layout_of(chain).coords() | {
        "gap": np.arange(len(counts)),
        "side": ["left", "right"],
        "mode": NUMBER(np.arange(len(modes.krein)), "detail"),
    }
    return result(
        "end_modes",
        model,
        variables,
        coords,
        w=FREQUENCY(cell.w),
        zero=FREQUENCY(zero),
        cells=cells,
        error_estimate=RATE(modes.errors.max()),
    )


def _zero(bulk: BlochProblem, grid: BlochModes) -> float:
    """The mean of the bands is known exactly but for a multiple of w/n, which their mean frequency fixes."""
    if bulk.cell.centre is not None:
        return bulk.cell.centre
    rough, lifted = mean_frequencies(bulk, grid).mean(), bulk.follow_round_the_circle(grid).modes(grid.k)
    return float(rough + fold(lifted.levels.mean() + bulk.centre - rough, bulk.w / bulk.count))


@watched("pumped charge")
def pumped_charge(model: Periodic, *, grid: int = 12, min_gap: float | None = None, tol: float = 1e-6) -> xr.Dataset:
    """By how many cells a filled band of a chain moves in each period, if the modulation is slow: a Thouless pump.

    That is the Chern number, over k and time, of the bands that the chain has when its modulation is held still.

    Returns
    -------
    ``charge(band)``: a whole number, or NaN with a ``reason``. ``shift(phase, band)`` is how far the band has moved by
    each wt. ``direct_gap``; and ``adiabaticity``, w over the narrowest of those, which must be well below 1.
    """
    cell, points = cell_of(model), checks.wave_vectors("grid", grid, minimum=4, directions=2)
    if cell.dimension != 1 or not cell.small_torus.is_modulated or cell.jumps:
        raise InputError("a pump needs a one-dimensional model with a smooth modulation")
    problem = bloch_problem(BlochJob.of(cell, checks.tolerance(tol), is_frozen=True, points=points**2))
    survey = Survey.of(problem, points + points % 2, least_gap(min_gap))
    groups, counts = chern_groups([survey], np.zeros(len(survey.edges.low), bool), -1)
    warn_if_inexact(survey.problem, survey.modes)
    gaps = survey.direct[:-1]
    ratio = cell.w / gaps[survey.is_apart[:-1]].min(initial=np.inf)
    if ratio > _ADIABATIC_RATIO and any(abs(each.chern) > 0 for each in groups):
        warn(
            f"w is {ratio:.2g} times the narrowest gap, so the pump is too fast to move a whole charge. Lower w",
            AccuracyWarning,
        )
    steps = np.column_stack(
        [np.full(counts[1], np.nan) if each.flux is None else each.flux.sum(axis=0) for each in groups]
    )
    variables = {
        "charge": NUMBER(("band", [each.chern for each in groups]), "table", "headline"),
        "reason": ("band", np.array([each.reason for each in groups], object)),
        "shift": (("phase", "band"), np.cumsum(np.vstack([0 * steps[0], steps]), axis=0) / (2 * np.pi)),
        "direct_gap": FREQUENCY(("gap", gaps)),
        "adiabaticity": ratio,
    }
    coords = {
        "band": np.arange(len(groups)),
        "first_band": ("band", [each.first for each in groups]),
        "last_band": ("band", [each.last for each in groups]),
        "gap": np.arange(len(gaps)),
        "phase": ANGLE(np.linspace(0, 2 * np.pi, counts[1] + 1), "detail", name="wt"),
    }
    return result(
        "pumped_charge",
        model,
        variables,
        coords,
        w=FREQUENCY(cell.w),
        grid=counts,
        error_estimate=RATE(float(survey.modes.errors.max())),
    )
