"""The picture of a density of states."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.labels import is_named
from .registry import picture_of
from .sites import per_site
from .style import KREIN, label, text, x_axis

_MOST_MAPS = 3
_MOST_CURVES = 8
# A signature whose density stays below this share of the other's peak is left out.
_UNSEEN = 1e-4
_MARKS = "abc"


@picture_of("density_of_states", size=(9.0, 6.8))
def density(result: xr.Dataset, figure: Any) -> None:
    """Each signature with its error, above the share of modes. Sites and maps get panels of their own."""
    (axis,) = result.density.dims
    result, maps = result.sortby(axis), min(result.sizes["map"], _MOST_MAPS) if "density_map" in result else 0
    upper, lower = figure.subfigures(2, 1, height_ratios=[1.6, 1]) if maps else (figure, None)
    has_sites = "local_density" in result
    panels = upper.subplots(2 + has_sites, 1, sharex=True, height_ratios=[2, *[1.2] * has_sites, 1])
    levels, name = x_axis(panels[-1], result[axis]), label(result.density)
    _signatures(panels[0], levels, result)
    unit = str(result[axis].attrs.get("units", ""))
    how = f"{result.vectors} random vectors" if "moments" in result else "exact trace"
    title = f"Density of states, at a resolution of {result.resolution:.3g}" + f" {unit}" * is_named(unit)
    panels[0].set(ylabel=name, title=f"{title} ({how})", ylim=(0, None))
    if has_sites:
        for number in range(min(result.sizes["probe"], _MOST_CURVES)):
            at = result.isel(probe=number)
            _with_error(panels[1], levels, at, "local_density", label=f"site {text(at.probe_name.item())}")
        panels[1].set(ylabel="at sites", ylim=(0, None))
        panels[1].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    _with_error(panels[-1], levels, result, "share_below", color=KREIN[1][0])
    panels[-1].set(ylabel="share below")
    panels[-1].locator_params(axis="y", min_n_ticks=3)
    panels[-1].grid(color="0.9")
    for axes in panels:
        axes.margins(x=0)
    if lower is not None:
        for number, axes in enumerate(lower.subplots(1, maps, squeeze=False)[0]):
            level = float(result["map"][number])
            per_site(axes, result, result.density_map[number], name)
            axes.set_title(f"({_MARKS[number]}) at {axis} {level:.6g}".replace(" -", " −"), fontsize="medium")
            if levels[0] <= level <= levels[-1]:
                panels[0].axvline(level, color="0.4", ls=":", lw=1)
                panels[0].text(level, 0.97, f" {_MARKS[number]}", transform=panels[0].get_xaxis_transform(), va="top")


def _signatures(axes: Any, levels: Any, result: xr.Dataset) -> None:
    _with_error(axes, levels, result, "density", color=KREIN[1][0], label=KREIN[1][1])
    if result.negative_density.max() > _UNSEEN * result.density.max():
        _with_error(axes, levels, result, "negative_density", color=KREIN[-1][0], label=KREIN[-1][1], ls="--")
    if result.overlap.any():
        shading = {"color": "gold", "alpha": 0.25, "lw": 0, "zorder": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(levels, 0, 1, where=result.overlap.values, label="both: may\nbe unstable", **shading)
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _with_error(axes: Any, levels: Any, result: xr.Dataset, name: str, **style: Any) -> None:
    values, errors = result[name].values, result[f"{name}_error"].values
    (line,) = axes.plot(levels, values, lw=1.3, marker="o" if len(levels) < 12 else None, **style)
    low = values - errors if name == "share_below" else np.maximum(values - errors, 0)
    axes.fill_between(levels, low, values + errors, color=line.get_color(), alpha=0.25, lw=0)
