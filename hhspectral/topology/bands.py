"""Floquet-Bloch bands, their gaps, and the stability of the infinite lattice."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array, fold
from ..core.labels import ANGLE, FREQUENCY, RATE, Labelled
from ..core.progress import watched
from ..core.results import result
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.bloch.problem import BlochModes, BlochProblem
from ..models.kinds.cell import Cell
from ..models.kinds.model import Periodic, cell_of
from ..questions.bloch import BlochJob, bloch_problem
from .gaps import BandEdges, least_gap
from .resonances import Resonances, resonances
from .survey import Survey

#: Why a level can miss its tolerance.
UNRESOLVED = "modes all but merge, or decay so fast that rounding hides them. Raise tol"
_SURVEY_GRID = {1: 64, 2: 12}
_USUAL_PATH = {1: [[-np.pi], [np.pi]], 2: [[0, 0], [np.pi, 0], [np.pi, np.pi], [0, 0]]}


@watched("bands")
def bloch_bands(
    model: Periodic,
    *,
    grid: int | tuple[int, int] | None = None,
    path: ArrayLike | None = None,
    points: int = 121,
    min_gap: float | None = None,
    tol: float = 1e-6,
    bands: int | None = None,
    check_stability: bool = True,
) -> xr.Dataset:
    """Quasi-energies of a periodic network against the wave vector, given as Bloch phases per lattice vector.

    Of each cell's 2n modes, the n of positive signature are reported (or, where a pair has lost its signature,
    the growing one). The others are −ε* at −k, and the growing ones' decaying partners.

    Parameters
    ----------
    grid
        Points per direction over [0, 2π): the wave vectors of a periodic sample of that many cells.
    path, points
        Corners to walk along, and about how many points in all. With neither ``grid`` nor ``path``: from −π to π
        in one dimension, and (0, 0), (π, 0), (π, π), (0, 0) in two.
    min_gap
        A narrower gap counts as closed. By default, 0.5% of the width of the spectrum.
    bands
        Only this many of the lowest, from a reduced model. A stiff cell, such as a mesh, gets 8 or more by default.
        The attribute ``covers`` is then the frequency that they reach, and the zone is only sampled on a grid.
    check_stability
        Whether to search the whole zone for growth. Without that, ``stability`` is "unchecked".

    Returns
    -------
    Per wave vector and ``mode``: ``quasi_energy``, ``detuning`` (the same, from the attribute ``centre``),
    ``growth_rate`` and ``krein``. For the whole zone: ``band_low``, ``band_high``, ``gap_width``, ``gap_open``,
    ``max_growth_rate``, ``growth_bound`` and ``stable``. Those gaps are indirect: no band has that level at any k.
    ``direct_gap`` is the least distance at one k. The gap where the circle joins has ``zone_edge_gap_width`` and
    ``zone_edge_direct_gap``. ``gap_proved`` says whether a bound shows that the two bands touch nowhere.
    """
    cell = cell_of(model)
    places = Places.of(cell, grid, path, points)
    bands = None if bands is None else checks.integer("bands", bands, minimum=1)
    points_asked = places.k.size // cell.dimension
    problem = bloch_problem(BlochJob.of(cell, checks.tolerance(tol), bands=bands, may_reduce=True, points=points_asked))
    least = _SURVEY_GRID[cell.dimension] // ((5 - cell.dimension) if problem.covers else problem.coarsening)
    counts = places.k.shape[:-1]
    survey = Survey.of(problem, counts if grid is not None and min(counts) >= least else least, least_gap(min_gap))
    shown = (
        survey.modes
        if survey.problem is problem and np.array_equal(survey.modes.k, places.k)
        else problem.modes(places.k)
    )
    found = resonances(survey.problem, survey.modes, survey.edges, search=check_stability)
    if check_stability:
        warn_if_undecided(found)
    warn_if_inexact(problem, shown, survey.edges)
    count = len(survey.edges.low)
    return result(
        "bloch_bands",
        model,
        mode_variables(problem, shown, places.dims) | zone_variables([survey], found, "band"),
        places.coords | {"mode": np.arange(problem.count), "band": np.arange(count), "gap": np.arange(count - 1)},
        corners=places.corners,
        **zone_attributes(problem, shown, survey.edges, found)
        | ({} if check_stability else {"stability": "unchecked"}),
    )


class Places(NamedTuple):
    """The wave vectors of a result."""

    k: Array
    dims: tuple[str, ...]
    coords: dict[str, Any]
    corners: Array | None = None

    @classmethod
    def of(cls, cell: Cell, grid: Any, path: Any, points: int) -> "Places":
        if grid is not None and path is not None:
            raise InputError("give grid or path, not both")
        if grid is None:
            k, distance, corners = _walk(cell, path, points)
            parts = {f"k{axis + 1}": ANGLE(("k", values)) for axis, values in enumerate(k.T)}
            return cls(k, ("k",), {"k": wave_vectors(distance)} | parts, corners)
        axes, dims = (
            [2 * np.pi * np.arange(count) / count for count in grid_counts(grid, cell)],
            ("k1", "k2")[: cell.dimension],
        )
        return cls(
            np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1),
            dims,
            {dim: ANGLE(each, "detail") for dim, each in zip(dims, axes, strict=True)},
        )


def warn_if_undecided(found: Resonances) -> None:
    if found.growth.verdict == "undecided" and found.growth.obstacle:
        warn(f"the infinite lattice's stability is undecided: {found.growth.obstacle}", AccuracyWarning)
    elif found.growth.verdict == "undecided":
        warn(
            f"the infinite lattice's stability is undecided: the fastest growth found is {found.growth.rate:.3g}, "
            f"but up to {found.growth.bound:.3g} cannot be ruled out at other wave vectors. Add loss",
            AccuracyWarning,
        )


def warn_if_inexact(problem: BlochProblem, modes: BlochModes, edges: BandEdges | None = None) -> None:
    """A reduced cell's edges are those of a grid, which its ``edge_error`` says, and are not held to ``tol``."""
    if warn_if_short(problem.relative_errors(modes), problem.tol, UNRESOLVED, of="the levels"):
        return
    if edges and not problem.covers:
        cause = "an extreme is too sharp, or too near the levels' rounding, to be located. Raise tol"
        warn_if_short(edges.error / edges.scale, problem.tol, cause, of="the band edges")


def wave_vectors(values: Array) -> Labelled:
    return ANGLE(values, "detail", name="wave vector k")


def grid_counts(grid: Any, cell: Cell, minimum: int = 1) -> tuple[int, ...]:
    if np.ndim(grid) and len(grid) != cell.dimension:
        raise InputError(f"grid must be one number, or {cell.dimension}")
    counts = tuple(checks.integer("grid", count, minimum=minimum) for count in np.broadcast_to(grid, cell.dimension))
    checks.wave_vectors("grid", np.prod(counts, dtype=float), minimum=1)
    return counts


def mode_variables(problem: BlochProblem, modes: BlochModes, dims: tuple[str, ...]) -> dict[str, Any]:
    dims = (*dims, "mode")
    return {
        "quasi_energy": FREQUENCY((dims, fold(modes.levels + problem.centre, problem.given_w)), "table"),
        "detuning": FREQUENCY((dims, modes.levels)),
        "growth_rate": RATE((dims, modes.growth + 0.0)),
        "krein": (dims, modes.krein),
    }


def zone_variables(surveys: list[Survey], found: Resonances, band_axis: str) -> dict[str, Any]:
    """Between two families of bands that pass through each other, the gap is given as that of the lower one alone."""
    parts = []
    for each in surveys:
        edges, shift = each.edges, each.problem.centre - surveys[0].problem.centre
        parts.append((edges.low + shift, edges.high + shift, edges.widths, edges.is_open, each.direct, each.is_apart))
    low, high, widths, is_open, direct, apart = map(np.concatenate, zip(*parts, strict=True))
    return {
        "band_low": FREQUENCY((band_axis, low)),
        "band_high": FREQUENCY((band_axis, high)),
        "gap_width": FREQUENCY(("gap", np.maximum(widths[:-1], 0)), "headline"),
        "gap_open": ("gap", is_open[:-1]),
        "direct_gap": FREQUENCY(("gap", direct[:-1])),
        "direct_gap_open": ("gap", apart[:-1]),
        "gap_proved": ("gap", np.concatenate([each.is_proved for each in surveys])[:-1]),
        "zone_edge_gap_width": FREQUENCY(max(widths[-1], 0) if surveys[0].problem.torus.is_modulated else np.inf),
        "zone_edge_direct_gap": FREQUENCY(direct[-1] if surveys[0].problem.torus.is_modulated else np.inf),
        "max_growth_rate": RATE(found.growth.rate),
        "growth_bound": RATE(found.growth.bound),
        "stable": found.growth.verdict == "stable",
    }


def zone_attributes(problem: BlochProblem, modes: BlochModes, edges: BandEdges, found: Resonances) -> dict[str, Any]:
    return {
        "w": FREQUENCY(problem.given_w),
        "centre": FREQUENCY(problem.centre),
        "covers": FREQUENCY(problem.covers),
        "modes_per_band": problem.cell.modes_per_band,
        "min_gap": FREQUENCY(edges.threshold),
        "stability": found.growth.verdict,
        "stability_method": found.growth.method,
        "growth_resolution": RATE(found.growth.resolution),
        "error_estimate": RATE(max(float(modes.errors.max()), 0 if problem.covers else edges.error)),
        "edge_error": FREQUENCY(edges.error if problem.covers else None),
    }


def _walk(cell: Cell, path: Any, points: int) -> tuple[Array, Array, Array]:
    """Wave vectors along the path, their distance along it, and that of its corners."""
    corners = checks.array("path", _USUAL_PATH[cell.dimension] if path is None else path)
    corners = corners[:, None] if corners.ndim == 1 and cell.dimension == 1 else corners
    if corners.ndim != 2 or corners.shape[1] != cell.dimension or not len(corners):
        raise InputError(f"path must be a list of wave vectors with {cell.dimension} entries each")
    points, lengths = (
        checks.wave_vectors("points", points, minimum=1),
        np.linalg.norm(np.diff(corners, axis=0), axis=1),
    )
    if not lengths.all():
        raise InputError("path has the same wave vector twice in a row")
    marks = np.concatenate([[0], np.cumsum(lengths)])
    if cell.dimension == 1 and (np.diff(corners[:, 0]) > 0).all():
        marks = corners[:, 0]  # the distance may as well be k itself
    shares = np.maximum(np.round((points - 1) * lengths / max(lengths.sum(), 1e-300)), 1).astype(int)
    legs = [np.linspace(a, b, count, endpoint=False) for a, b, count in zip(marks, marks[1:], shares, strict=False)]
    distance = np.concatenate([*legs, marks[-1:]])
    return np.stack([np.interp(distance, marks, axis) for axis in corners.T], axis=1), distance, marks
