"""Topology over many models: disorder ensembles and phase diagrams."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..analysis.density import density_of_states
from ..core import checks
from ..errors import InputError
from ..models.builders.disorder import disordered
from ..models.kinds.model import Model, Periodic, Sweepable
from ..sweeps.grid import Grid, identity_of
from ..sweeps.runner import RunOptions, check_count, was_begun_with
from .chern import chern_numbers, chern_with_survey
from .real_space import real_space_chern
from .winding import windings

_RUN_OPTIONS = ("out", "workers", "progress", "restart")
_ON_RANDOM_VECTORS = (real_space_chern, density_of_states)


def disorder_ensemble(
    model: Model,
    *,
    samples: int = 10,
    seed: int = 0,
    frequency: ArrayLike = 0.0,
    coupling: ArrayLike = 0.0,
    phase: ArrayLike = 0.0,
    analysis: Callable[..., object] = real_space_chern,
    **options: object,
) -> xr.Dataset:
    """``analysis`` of ``disordered(model, seed=seed + n, …)`` for n below ``samples``, along the axis ``seed``.

    A strength that is given as a list becomes an axis too, named ``frequency_disorder`` and so on. ``options`` go to
    the analysis, but for ``out``, ``workers``, ``progress`` and ``restart``, which are as for ``sweep``.
    """
    strengths = {"frequency_disorder": frequency, "coupling_disorder": coupling, "phase_disorder": phase}
    for name, values in strengths.items():
        checks.non_negative(name.removesuffix("_disorder"), checks.grid(name.removesuffix("_disorder"), values).min())
    check_count({"samples": range(samples := checks.integer("samples", samples, minimum=1))})
    seeds = checks.integer("seed", seed, minimum=0) + np.arange(samples)
    over = {name: values for name, values in strengths.items() if np.ndim(values)} | {"seed": seeds}
    fixed = {name: checks.real(name, values) for name, values in strengths.items() if name not in over}
    how = {name: options.pop(name) for name in _RUN_OPTIONS if name in options}
    grid = Grid(partial(_on_sample, analysis, options), model, over, fixed)
    return grid.run(finish=lambda merged: merged.assign_attrs(analysis="disorder_ensemble", **fixed), **how)


def phase_diagram(
    model: Sweepable,
    *,
    over: Mapping[str, ArrayLike],
    grid: int = 8,
    min_gap: float | None = None,
    winding: bool = True,
    **how: Unpack[RunOptions],
) -> xr.Dataset:
    """``chern_numbers`` over two parameters: ``gap_width`` and ``chern_below`` per gap, and ``max_growth_rate``.

    With ``winding``, also that of each gap, and ``zone_edge_winding``; NaN where they are not defined.

    ``model``, ``over`` and ``how`` (``out``, ``workers``, ``progress``, ``restart``) are as for ``sweep``.
    """
    if not isinstance(over, Mapping) or len(over) != 2:
        raise InputError("over must be a dict of two parameter names to their values")
    kept = ["gap_width", "gap_open", "chern_below", "single_reason", "max_growth_rate", "stable"]
    # A checkpoint knows its analysis by name, so that of a run without windings goes on under the name that it had.
    analysis = _with_windings if winding and not _resumes_chern_numbers(how) else chern_numbers
    kept += ["direct_gap", "zone_edge_gap_width", "winding", "zone_edge_winding"] * (analysis is _with_windings)
    points = Grid(analysis, model, over, {"grid": grid, "min_gap": min_gap}, kept)
    return points.run(finish=lambda merged: merged.assign_attrs(analysis="phase_diagram"), **how)


def _resumes_chern_numbers(how: RunOptions) -> bool:
    out = how.get("out")
    return out is not None and not how.get("restart") and was_begun_with(out, "analysis", identity_of(chern_numbers))


def _with_windings(model: Periodic, *, grid: int, min_gap: float | None) -> xr.Dataset:
    found, survey, resonant = chern_with_survey(model, grid, min_gap, 1e-6)
    integrals, reasons = windings(survey, resonant)
    values = np.where(reasons == "", np.round(integrals) + 0.0, np.nan)
    return found.assign(
        winding=("gap", values[:-1], {"units": "1", "roles": "row"}), zone_edge_winding=((), values[-1], {"units": "1"})
    )


def _on_sample(
    analysis: Callable[..., Any],
    options: dict[str, Any],
    model: Any,
    *,
    seed: int,
    frequency_disorder: float,
    coupling_disorder: float,
    phase_disorder: float,
) -> Any:
    sample = disordered(
        model, seed=seed, frequency=frequency_disorder, coupling=coupling_disorder, phase=phase_disorder
    )
    # With the same random vectors on every sample, their noise would not average out.
    return analysis(sample, **options, **{"seed": seed} if analysis in _ON_RANDOM_VECTORS else {})
