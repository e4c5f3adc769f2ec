"""Wilson loops: the phases that bands gather once round the zone. Their sum is the Zak phase.

A loop's points divide each box of the mesh that it crosses, so they crowd where the modes turn fast.
"""

import math

import numpy as np
import scipy
import xarray as xr

from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array, fold
from ..core.labels import ANGLE, NUMBER
from ..core.progress import watched
from ..core.results import result
from ..errors import InputError
from ..floquet.bloch.problem import BlochModes
from ..models.kinds.model import Periodic, cell_of
from ..models.views.passivity import is_passive
from ..questions.bloch import BlochJob, bloch_problem
from .bands import warn_if_undecided, wave_vectors, zone_attributes
from .berry import orthonormal, overlaps
from .gaps import least_gap
from .mesh import Mesh
from .resonances import resonances
from .survey import Survey

# Each box is first divided into this many parts, which allows two extrapolations to be compared.
_FEWEST_PARTS = 4
# The parts are doubled at most until there are this many.
_MOST_PARTS = 256
# What rounding adds to a phase.
_ROUNDING = 1e-12
# A loop may step over a box this narrow in k, where the mesh has closed in on an acoustic band's zero.
_TINY_BOX = 1e-4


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
        np.linspace(-np.pi, np.pi, checks.wave_vectors("points", points, minimum=2)),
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
    may_be_acoustic = cell.dimension == 1 and is_passive(problem.torus)
    resonant = found.resonant & (not may_be_acoustic)
    reasons = np.array([survey.obstacle(first, end, resonant) for first, end in groups], object)
    phases, errors = np.full((len(others), problem.count), np.nan), np.full((len(others), len(groups)), np.nan)
    pending, parts = list(range(len(others))) if (reasons == "").any() else [], _FEWEST_PARTS
    while pending and parts <= _MOST_PARTS:
        for line in pending:
            modes = survey.problem.modes(k := _path(survey.mesh, along, others[line], parts))
            if may_be_acoustic:
                is_kept = _away_from_zero_frequency(modes, k, parts)
                modes, k = modes.at(is_kept), k[is_kept]
            lost = (modes.krein == 0).reshape(len(k), -1, per_band).any(axis=(0, 2))
            for group in np.flatnonzero(reasons == ""):
                chosen, reasons[group] = survey.modes_of(*groups[group]), survey.obstacle(*groups[group], lost)
                if reasons[group]:
                    phases[:, chosen] = errors[:, group] = np.nan
                else:
                    loop, errors[line, group] = _loop(modes.shapes[..., chosen], k, along, problem.fractions)
                    phases[line, chosen] = np.sort(_principal(loop, tol))
        pending, parts = [line for line in pending if (errors[line] > max(tol, 2 * _ROUNDING)).any()], 2 * parts
    cause = "finer loops gain too little, or cost too much. Raise tol"
    warn_if_short(errors[:, reasons == ""], tol, cause, of="the phases")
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


def _path(mesh: Mesh, along: int, other: float, parts: int) -> Array:
    """Rows of k, once round the zone: the middles of that many ``parts`` of each box on the way."""
    values = []
    for layer in mesh.layers:
        crossed = ~layer.is_split
        if len(layer.counts) > 1:
            crossed &= layer.boxes[:, 1 - along] == math.floor(other / layer.step[1 - along]) % layer.counts[1 - along]
        values.append((layer.boxes[crossed, along, None] + (np.arange(parts) + 0.5) / parts) * layer.step[along])
    k = np.sort(np.concatenate(values), axis=None)[:, None]
    return np.where(np.arange(len(mesh.layers[0].counts)) == along, k, other)


def _away_from_zero_frequency(modes: BlochModes, k: Array, parts: int) -> Array:
    """Which points of a path to keep: all but its tiny boxes in which a mode has lost its norm."""
    boxes = k.reshape(-1, parts)
    is_tiny = boxes[:, -1] - boxes[:, 0] < _TINY_BOX
    return np.repeat(~(is_tiny & (modes.krein == 0).reshape(len(boxes), -1).any(axis=1)), parts)


def _loop(shapes: Array, k: Array, along: int, fractions: Array) -> tuple[Array, float]:
    """Its phases; and the larger of their errors and that of their sum."""
    frames = orthonormal(shapes)
    fine, middle, rough = (_phases(frames[::every], k[::every], along, fractions) for every in (1, 2, 4))
    changes = _changes(better := _extrapolated(fine, middle), _extrapolated(middle, rough))
    return better, max(abs(changes.sum()), abs(changes).max()) / 4 + _ROUNDING


def _phases(frames: Array, k: Array, along: int, fractions: Array) -> Array:
    """Of the eigenvalues of a loop."""
    closed = np.vstack([k, k[0] + 2 * np.pi * (np.arange(k.shape[1]) == along)])
    left, _, right = np.linalg.svd(overlaps(np.concatenate([frames, frames[:1]]), closed, fractions))
    links = left @ right
    while len(links) > 1:
        even = len(links) - len(links) % 2
        links = np.concatenate([links[:even:2] @ links[1:even:2], links[even:]])
    return -np.angle(np.linalg.eigvals(links[0]))


def _changes(fine: Array, rough: Array) -> Array:
    """Of each phase, from the one that it matches."""
    changes = fold(fine[:, None] - rough, 2 * np.pi)
    return changes[scipy.optimize.linear_sum_assignment(changes**2)]


def _extrapolated(fine: Array, rough: Array) -> Array:
    """The error falls as the square of the step."""
    return fine + _changes(fine, rough) / 3


def _principal(phases: Array, tol: float) -> Array:
    """A phase that is π but for its error comes out as +π."""
    return fold(phases - tol, 2 * np.pi) + tol
