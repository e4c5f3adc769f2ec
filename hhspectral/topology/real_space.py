"""Topological invariants of finite, disordered samples."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array, fold
from ..core.labels import FREQUENCY, NUMBER, RATE
from ..core.progress import watched
from ..core.resources import blas_threads
from ..core.results import result
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.base.krein import forward_modes, krein_form
from ..floquet.base.verdict import relative_errors
from ..floquet.dense.map_modes import map_tolerance
from ..models.kinds.cell import Geometry
from ..models.kinds.model import HasGeometry, layout_of, on_sites
from ..planning.explanation import announce
from ..planning.runner import answer
from ..questions.bloch import BlochJob, bloch_problem
from ..questions.modes import every_mode
from .bands import UNRESOLVED
from .survey import Survey

# The Bott index is always whole, but meaningful only if the projected positions have singular values above this.
_LEAST_SINGULAR_VALUE = 0.1
# The Bott index also needs every eigenphase of the commutator to stay below this, clear of the branch cut at π.
_LARGEST_PHASE = 0.9 * np.pi
# The local marker is averaged over the sites within this share of each side from the sample's centre.
_BULK = 0.2


@watched("real-space Chern number")
def real_space_chern(
    model: HasGeometry, *, detuning: ArrayLike | None = None, min_gap: float | None = None, tol: float = 1e-6
) -> xr.Dataset:
    """The Chern number of all the modes below each gap, for a ``HofstadterLattice`` or a ``finite`` sample.

    A sample that is periodic both ways gives the Bott index (Loring and Hastings, 2010), a whole number. Any other
    gives the local marker of Bianco and Resta (2011), averaged over the sample's middle, which only approaches one.
    Both use the Krein metric. ``detuning`` lists the levels to fill to; by default,
    the middles of the clean model's open gaps.

    Returns
    -------
    ``invariant(gap)``, with NaN and a ``reason`` where it is not defined; ``chern(band)``, its differences;
    ``spacing(gap)``, the distance between the two modes around each level;
    and for an open sample the ``marker`` per site.
    """
    if not isinstance(model, HasGeometry):
        raise InputError("model must be a HofstadterLattice, or a finite sample of a two-dimensional PeriodicNetwork")
    geometry, network, accuracy = model.geometry(), model.network(), map_tolerance(checks.tolerance(tol))
    of_bulk, of_sample = BlochJob.of(geometry.cell, tol), every_mode(network, accuracy)
    announce(of_bulk, of_sample)
    bulk = bloch_problem(of_bulk)
    if detuning is None:
        edges = Survey.of_free_levels(bulk, 8, min_gap).edges
        gaps = np.flatnonzero(edges.is_open[:-1])
        fillings = edges.middles[gaps]
        if not gaps.size:
            raise InputError("the clean model has no open gap. Give detuning, the level to fill to")
    else:
        fillings = np.sort(checks.grid("detuning", detuning))
        gaps = np.arange(len(fillings))
    with blas_threads():
        modes = forward_modes(answer(of_sample).covered.modes, network.degree)
        levels, torus = fold(modes.energies.real - bulk.centre, bulk.w), all(geometry.periodic)
        values, reasons, markers = (
            np.full(len(gaps), np.nan),
            np.full(len(gaps), "", object),
            np.full((len(gaps), network.size), np.nan),
        )
        for n, filling in enumerate(fillings):
            filled = modes[levels < filling]
            if (filled.krein <= 0).any():
                reasons[n] = "undefined: some of the filled modes are parametrically unstable"
            elif torus:
                values[n], reasons[n] = _bott_index(filled.shapes, geometry)
            else:
                markers[n] = _marker(filled.shapes, geometry)
                values[n] = markers[n, (abs(geometry.fractions - 0.5) <= _BULK).all(axis=1)].mean()
    warn_if_short(relative_errors(modes.energies, modes.errors, network), tol, UNRESOLVED, of="the levels")
    if (vague := abs(values - np.round(values)) > 0.25).any():
        warn(
            f"the marker in gaps {gaps[vague].tolist()} is far from a whole number: the sample is too small for "
            "these gaps, or disorder has closed them. Enlarge it, or make it periodic",
            AccuracyWarning,
        )
    bounded = np.concatenate([[-np.inf], np.sort(levels), [np.inf]])
    variables = {
        "invariant": NUMBER(("gap", values), "headline", "row"),
        "reason": ("gap", reasons),
        "spacing": FREQUENCY(("gap", np.diff(bounded)[np.searchsorted(bounded, fillings) - 1])),
        "chern": NUMBER(("band", np.diff(values, prepend=0, append=0)), "table"),
    }
    coords = {"gap": gaps, "detuning": FREQUENCY(("gap", fillings)), "band": np.arange(len(gaps) + 1)}
    if not torus:
        variables["marker"], coords = on_sites(model, markers, "gap"), coords | layout_of(model).coords()
    method = "Bott index" if torus else "local marker"
    return result(
        "real_space_chern",
        model,
        variables,
        coords,
        method=method,
        centre=FREQUENCY(bulk.centre),
        error_estimate=RATE(modes.errors.max()),
    )


def _projected(shapes: Array, *diagonals: Array) -> list[Array]:
    """Functions of position, as matrices on the filled modes."""
    gram = krein_form(shapes, shapes)
    return [np.linalg.solve(gram, krein_form(shapes, np.tile(values, 2)[:, None] * shapes)) for values in diagonals]


def _bott_index(shapes: Array, geometry: Geometry) -> tuple[float, str]:
    if not shapes.size:
        return 0.0, ""
    first, second = _projected(shapes, *np.exp(2j * np.pi * geometry.fractions.T))
    if min(np.linalg.svd(each, compute_uv=False)[-1] for each in (first, second)) > _LEAST_SINGULAR_VALUE:
        phases = np.angle(np.linalg.eigvals(np.linalg.solve(second @ first, first @ second)))
        if abs(phases).max() < _LARGEST_PHASE:
            return -geometry.orientation * round(phases.sum() / (2 * np.pi)) + 0.0, ""
    return (
        np.nan,
        "undefined: the modes at this level are extended, so the gap is closed or the sample too small",
    )


def _marker(shapes: Array, geometry: Geometry) -> Array:
    """Per site, scaled so that its mean over the bulk is the Chern number."""
    first, second = _projected(shapes, *geometry.fractions.T)
    dual = np.linalg.solve(krein_form(shapes, shapes), shapes.conj().T)
    on_u, on_v = np.split(np.einsum("sm,ms->s", shapes @ (first @ second - second @ first), dual), 2)
    return 2 * np.pi * geometry.orientation * len(geometry.fractions) * (on_u - on_v).imag
