"""The spectrum of a strip, and the chiral modes on its two edges."""

import numpy as np
import scipy
import xarray as xr

from ..core import checks
from ..core.arrays import Array, fold
from ..core.labels import FREQUENCY, RATE
from ..core.progress import watched
from ..core.resources import require_memory
from ..core.results import result
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.base.krein import krein_form
from ..floquet.bloch.problem import BlochModes
from ..models.kinds.cell import Cell
from ..models.kinds.model import HasRibbon, Periodic, cell_of
from ..planning.explanation import announce, is_explaining
from ..questions.bloch import BlochJob, bloch_problem
from .bands import mode_variables, warn_if_inexact, wave_vectors
from .gaps import least_gap
from .survey import Survey

# The default width of a strip, in cells.
_USUAL_WIDTH = 24
# The spectral flow at both edges must be this close to the same whole number to give a count.
_INTEGER_TOL = 0.2
# An irrational share of a step keeps the points off the symmetric places where the two edges' modes cross.
_SHIFT = 0.3819660
# Each mode's shape is kept at each wave vector, in two halves and a few copies.
_BYTES_PER_ENTRY = 64


@watched("ribbon")
def ribbon_spectrum(
    model: Periodic,
    *,
    width: int | None = None,
    along: int = 1,
    points: int = 64,
    min_gap: float | None = None,
    tol: float = 1e-6,
) -> xr.Dataset:
    """The modes of a strip that is periodic ``along`` lattice vector 0 or 1 (for a lattice, x or y).

    ``width`` is in cells (default 24), or for a ``HofstadterLattice`` in sites (default: its own size across).

    Returns
    -------
    Per ``k`` and ``mode``: the variables of ``bloch_bands``, and ``edge``, the mode's mean position from −1 on the
    right-hand edge, looking along the strip, to +1 on the left-hand one. Per gap of the bulk: ``chiral_modes``, the
    net number that run clockwise (the gap's winding number), and ``flow(gap, side)``,
    the unrounded count on each edge. It is NaN in a closed gap. For the gap where the quasi-energy circle joins, each
    has a twin that begins with ``zone_edge_``.
    """
    cell, points = cell_of(model), checks.wave_vectors("points", points, minimum=8)
    if cell.dimension != 2 or along not in (0, 1):
        raise InputError("a ribbon needs a two-dimensional model, and along = 0 or 1")
    width = None if width is None else checks.integer("width", width, minimum=2)
    if width is not None:
        sites = width * (1 if isinstance(model, HasRibbon) else cell.size)
        require_memory(
            _BYTES_PER_ENTRY * points * float(sites) ** 2, f"A ribbon of width {width:,}", "Lower width, or points."
        )
    if isinstance(model, HasRibbon):
        strip, width = model.ribbon_cell(width, along)
    else:
        strip = cell.ribbon(width := width or _USUAL_WIDTH, along=along)
    checks.integer("width", width, minimum=2)
    of_bulk = BlochJob.of(cell, tol := checks.tolerance(tol))
    if is_explaining():
        announce(of_bulk, BlochJob.of(strip, tol))
    bulk = bloch_problem(of_bulk)
    survey = Survey.of_free_levels(bulk, 12, least_gap(min_gap))
    edges, strip = survey.edges, strip.replace(centre=bulk.centre)
    problem = bloch_problem(BlochJob.of(strip, tol))
    modes = problem.modes(problem.grid(points, _SHIFT) - np.pi)
    warn_if_inexact(problem, modes)
    density, across = _density(modes), _across(strip)
    leftness = np.einsum("ksm,s->km", density, np.clip(0.5 + 2 * across, 0, 1))
    # Modes are followed by their overlaps, since sorting by level would bounce them off each other where they cross.
    links = abs(krein_form(modes.shapes, np.roll(modes.shapes, -1, axis=0))) ** 2
    following = np.array([scipy.optimize.linear_sum_assignment(-each)[1] for each in links])
    flows = np.array(
        [
            _flow(modes, following, leftness, middle, gap, problem.w)
            for middle, gap in zip(edges.middles, edges.widths, strict=True)
        ]
    )
    flows[~edges.is_open] = np.nan
    counts = np.round(flows[:, 0]) + 0.0
    unclear = edges.is_open & ~(abs(flows - counts[:, None]).max(axis=1) < _INTEGER_TOL)
    counts[unclear] = np.nan
    if unclear.any():
        warn(
            f"the edge modes in gaps {np.flatnonzero(unclear).tolist()} could not be counted: those of the two edges "
            "overlap, or are too steep for the grid. Raise width, or points",
            AccuracyWarning,
        )
    for gap in np.flatnonzero(edges.is_open & ~survey.mesh.is_proved):
        counts[gap] = np.nan
        warn(f"the count of edge modes in gap {gap} is undefined: {survey.mesh.obstacles[gap]}", AccuracyWarning)
    variables = mode_variables(problem, modes, ("k",)) | {
        "edge": (("k", "mode"), np.einsum("ksm,s->km", density, across)),
        "chiral_modes": ("gap", counts[:-1]),
        "flow": (("gap", "side"), flows[:-1]),
        "gap_low": FREQUENCY(("gap", edges.high[:-1])),
        "gap_high": FREQUENCY(("gap", edges.low[1:])),
        "gap_open": ("gap", edges.is_open[:-1]),
        "zone_edge_chiral_modes": counts[-1],
        "zone_edge_flow": ("side", flows[-1]),
        "zone_edge_gap_low": FREQUENCY(edges.high[-1]),
        "zone_edge_gap_high": FREQUENCY(edges.low[0] + bulk.w if bulk.torus.is_modulated else np.inf),
        "zone_edge_gap_open": edges.is_open[-1],
    }
    coords = {
        "k": wave_vectors(modes.k[:, 0]),
        "mode": np.arange(problem.count),
        "gap": np.arange(len(counts) - 1),
        "side": ["right", "left"],
    }
    attrs = {
        "w": FREQUENCY(cell.w),
        "centre": FREQUENCY(bulk.centre),
        "width": width,
        "along": along,
        "error_estimate": RATE(float(modes.errors.max())),
    }
    return result("ribbon_spectrum", model, variables, coords, **attrs)


def _across(strip: Cell) -> Array:
    """Each site's place across the strip, from −1 on the right to +1 on the left."""
    place = strip.positions @ np.array([-strip.vectors[0, 1], strip.vectors[0, 0]])
    return 2 * (place - place.min()) / np.ptp(place) - 1


def _density(modes: BlochModes) -> Array:
    """Shape (k, site, mode); it adds up to one."""
    return sum(np.split(abs(modes.shapes) ** 2, 2, axis=1))  # type: ignore[return-value]


def _flow(
    modes: BlochModes, following: Array, leftness: Array, middle: float, width: float, w: float
) -> tuple[float, float]:
    """How many modes cross the gap as k goes once round, on the right and on the left, counted clockwise.

    ``following`` says which mode each becomes at the next k. It gets there by the shorter way round the circle.
    """
    next_levels, next_leftness = (
        np.take_along_axis(np.roll(each, -1, axis=0), following, 1) for each in (modes.levels, leftness)
    )
    move, left = fold(next_levels - modes.levels, w), (leftness + next_leftness) / 2
    halfway, reach = fold(modes.levels + move / 2 - middle, w), max(0.7 * width, 1e-300)
    rise = np.clip((halfway + move / 2) / reach, -0.5, 0.5) - np.clip((halfway - move / 2) / reach, -0.5, 0.5)
    return -float((rise * (1 - left)).sum()), float((rise * left).sum())
