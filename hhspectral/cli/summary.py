"""A result as text for people."""

import math
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from ..core.attempts import METHODS_TRIED, SOLVER_REASONS
from ..core.labels import attribute_units, has_role, labelled
from ..core.own_units import in_own_units
from ..core.results import OWN_SITES
from ..io.netcdf import model_of
from .headlines import headlines, path_columns
from .words import unit_words, word

_MOST_ROWS = 30
_UNSHOWN = (
    "analysis",
    "version",
    "result_format",
    "model",
    "sweep_settings",
    "axes",
    "corners",
    "units",
    "attribute_units",
    "failure_probability",
    "tone_labels",
    "varies",
    "frequency_unit",
    "swept",
    "series_marks",
    "built_for",
    METHODS_TRIED,
    SOLVER_REASONS,
    OWN_SITES,
)
_UNTABULATED = ("fundamental", "idler_frequency", "fold", "branch_point", "period_doubling", "torus")
_VERDICT = ("error_estimate", "stability", "growth_rate", "branch", "stopped", "reason")
_METHOD = (
    *("backend", "ranks", "rwa", "tol", "method", "preconditioner", "operator", "inner_method", "by_envelope"),
    *("iterations", "newton_steps", "solves", "evaluations", "steps_per_period", "periods", "harmonics"),
    *("residual", "truncation", "aliasing", "stability_method", "growth_bound", "growth_resolution"),
    *("modes_per_band", "min_gap", "zone_edge_direct_gap", "mixing"),
)


@runtime_checkable
class HasRegime(Protocol):
    def regime(self) -> dict[str, float]:
        """Ratios that say where the model's approximations hold."""


def as_text(result: xr.Dataset, model: Any = None, *, verbose: bool = False) -> str:
    """The answer, its error and the verdict; then tables; then what was asked; and if ``verbose``, the method."""
    model = model or (model_of(result) if "model" in result.attrs else None)
    angular = {name: result.attrs[name] for name, unit in attribute_units(labelled(result)).items() if unit == "rad/s"}
    result = in_own_units(result)
    units = attribute_units(result) | {str(name): each.attrs.get("units", "") for name, each in result.items()}
    units["largest growth rate"] = units.get("growth_rate", "")
    if "frequency_unit" not in result.attrs:  # the model does not say which it would rather have
        result = result.assign_attrs({name: _both_ways(value) for name, value in angular.items() if not np.ndim(value)})
    scalars = {str(name): values.item() for name, values in result.data_vars.items() if not values.ndim}
    details = {
        name: value for name, value in result.attrs.items() if name not in _UNSHOWN and np.size(value) and str(value)
    }
    if details.get("rwa"):
        details["approximation"] = "rotating wave"
    answer = headlines(result) | scalars
    if "stability" in details:
        answer.pop("stable", None)
    answer |= {name: details.pop(name) for name in _VERDICT if name in details}
    if answer.get("stability") == "undecided" and "growth_bound" in answer | details:
        answer["growth is below"] = (answer | details)["growth_bound"]
        units["growth is below"] = units.get("growth_bound", "")
    method = {name: part.pop(name) for name in _METHOD for part in (details, answer) if name in part}
    details |= {"model": repr(model)} if model else {}
    if isinstance(model, HasRegime):
        method["regime"] = ", ".join(f"{name} = {ratio:.3g}" for name, ratio in model.regime().items())
    lines = [result.analysis.replace("_", " ")]
    for block in (
        _facts(answer, units),
        *_tables(result.assign(path_columns(result))),
        _facts(details, units),
        _facts(method, units) * verbose,
        _listed(result, METHODS_TRIED) * verbose,
        _listed(result, SOLVER_REASONS) * verbose,
    ):
        lines += ["", *block] if block else []
    return "\n".join(lines)


def _listed(result: xr.Dataset, attribute: str) -> list[str]:
    lines = str(result.attrs.get(attribute, "")).splitlines()
    return [f"  {attribute.replace('_', ' ')}", *(f"    {line}" for line in lines)] if lines else []


def _both_ways(angular: float) -> str:
    return f"{angular:.7g} rad/s = {angular / (2 * math.pi):.7g} Hz"


def _facts(facts: dict[str, Any], units: dict[str, str]) -> list[str]:
    width, lines = max(map(len, facts), default=0), []
    for name, value in facts.items():
        shown = f"{value:.1e}" if name in ("residual", "truncation", "aliasing", "error_estimate") else word(value)
        unit = unit_words(units.get(name, "")) if isinstance(value, float) and math.isfinite(value) else ""
        lines.append(f"  {name.replace('_', ' '):<{width}}  {shown}{unit}")
    return lines


def _tables(result: xr.Dataset) -> list[list[str]]:
    """One table per axis that has variables of its own; for a sweep, one over all its axes."""
    swept = tuple(name for name in result.attrs.get("axes", "").split(",") if name in result.dims)
    groups = [swept] if len(swept) > 1 else [(dim,) for dim in result.dims if not has_role(result[dim], "detail")]
    tables = []
    for dims in groups:
        columns = {str(name): values for name, values in result.data_vars.items() if values.dims == dims}
        columns = (
            {
                name: values
                for name, values in columns.items()
                if values.dtype.kind != "c" and name not in _UNTABULATED and (values != "").any()
            }
            if columns
            else {}
        )
        columns |= {
            str(name): each for name, each in result.items() if has_role(each, "row") and each.dims[:-1] == dims
        }
        columns = dict(sorted(columns.items(), key=lambda each: has_role(each[1], "error")))
        if "stability" in columns:
            columns.pop("stable", None)
        if all(has_role(each, "error") or not each.size for each in columns.values()):
            continue
        labels = {
            str(name): values for name, values in result.coords.items() if values.dims and set(values.dims) <= set(dims)
        }
        labels, columns = (
            _titled({name: each for name, each in labels.items() if name != "frequency_hz"}),
            _titled(columns),
        )
        shape = [result.sizes[dim] for dim in dims]
        count = math.prod(shape)
        rows = [[name.replace("_", " ") for name in labels | columns]]
        for index in np.unique(np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int)):
            place = dict(zip(dims, np.unravel_index(index, shape), strict=True))
            cells = {
                name: values.isel(place, missing_dims="ignore").values for name, values in (labels | columns).items()
            }
            rows.append(
                [
                    f"{cell:.1e}" if has_role((labels | columns)[name], "error") and cell == cell else word(cell)
                    for name, cell in cells.items()
                ]
            )
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
            for row in rows
        ]
        tables.append(
            lines + [f"  ({_MOST_ROWS} of {count} rows; --out, --csv and --json have them all)"] * (count > _MOST_ROWS)
        )
    return tables


def _titled(columns: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    units = {name: str(values.attrs.get("units", "")) for name, values in columns.items()}
    return {name + f" ({units[name]})" * bool(unit_words(units[name])): values for name, values in columns.items()}
