"""Pictures of bands and their topology."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch

from ..core.labels import is_named
from ..core.own_units import in_own_units, radians_per
from ..core.results import stating_units
from ..io.netcdf import model_of
from ..models.kinds.model import cell_of
from ..topology.bands import bloch_bands
from .registry import picture_of
from .sites import site_map
from .style import (
    cell_edges,
    colour_bar,
    colour_map,
    hatch,
    in_half_turns,
    integer,
    label,
    legend_below,
    level_axis,
    verdict_of,
    wave_vector_axis,
    whole_ticks,
)

_MOST_PANELS = 8


@picture_of("effective_bands")
def effective_bands(result: xr.Dataset, figure: Any) -> None:
    axes = figure.subplots()
    for band in result.energy.transpose("band", ...):
        axes.fill_between(result.ky, band.min("kx"), band.max("kx"), lw=1, edgecolor="black")
    for first, last, chern in zip(result.first_band.values, result.last_band.values, result.chern.values, strict=True):
        middle = float(result.band_low[first] + result.band_high[last]) / 2
        axes.text(1.02, middle, f"C = {integer(chern)}", va="center", transform=axes.get_yaxis_transform())
    axes.set(xlabel="ky", ylabel="energy", title="Harper-Hofstadter bands", xlim=result.ky.values[[0, -1]])


@picture_of("bloch_bands")
def bloch(result: xr.Dataset, figure: Any) -> None:
    axes, axis = figure.subplots(), "k" if "k" in result.dims else "k1"
    k = result[axis].broadcast_like(result.detuning).values
    shift = level_axis(axes, result, result.centre)
    levels = result.detuning.values + shift
    neutral = (result.krein.values != 0) | (abs(result.growth_rate.values) <= result.attrs.get("growth_resolution", 0))
    axes.plot(k[neutral], levels[neutral], "k.", ms=3.5 if k.size < 3000 else 2, mew=0, rasterized=True)
    if not neutral.all():
        dots = axes.scatter(
            k[~neutral],
            levels[~neutral],
            c=result.growth_rate.values[~neutral],
            s=14,
            cmap="autumn_r",
            vmin=min(0, result.growth_rate.values[~neutral].min()),
            zorder=3,
        )
        colour_bar(axes, dots, f"{label(result.growth_rate)} of the resonant waves")
    spans = [(result.band_high.values[gap], result.band_low.values[gap + 1]) for gap in np.flatnonzero(result.gap_open)]
    gaps = [
        axes.axhspan(low + shift, high + shift, color="tab:green", alpha=0.15, lw=0, label="gap") for low, high in spans
    ]
    legend_below(axes, gaps[:1])
    wave_vector_axis(axes, result, axis)
    axes.set_title(f"Floquet-Bloch bands\n{verdict_of(result, result.max_growth_rate)}")


@picture_of("chern_numbers", size=(11.0, 6.0))
def chern(result: xr.Dataset, figure: Any) -> None:
    count = min(result.sizes["band"], _MOST_PANELS)
    columns = count if count <= 3 else -(-count // 2)
    panels = figure.subplots(-(-count // columns), columns, squeeze=False).ravel()
    for number, axes in enumerate(panels):
        if number >= count:
            axes.set_visible(False)
            continue
        band = result.isel(band=number)
        first, last = int(band.first_band), int(band.last_band)
        axes.set(
            title=f"{f'band {first}' if first == last else f'bands {first}…{last}'}: C = {integer(band.chern)}",
            aspect="equal",
        )
        if band.chern.notnull():
            top = float(abs(band.berry_curvature).max()) or 1.0
            colour_bar(axes, colour_map(axes, band.berry_curvature, cmap="RdBu_r", vmin=-top, vmax=top), "curvature")
            axes.set(xlabel="k₁", ylabel="k₂")
            in_half_turns(axes.xaxis)
            in_half_turns(axes.yaxis)
        else:
            axes.set(xticks=[], yticks=[])
            axes.text(
                0.5,
                0.5,
                str(band.reason.values).split(": ")[1].replace(", ", ",\n"),
                ha="center",
                va="center",
                fontsize=7,
                transform=axes.transAxes,
            )
    figure.suptitle("Berry curvature")


@picture_of("ribbon_spectrum", size=(7.0, 5.5))
def ribbon(result: xr.Dataset, figure: Any) -> None:
    axes, order = figure.subplots(), np.argsort(abs(result.edge.values.ravel()))
    k, levels, edge = (each.values.ravel()[order] for each in xr.broadcast(result.k, result.detuning, result.edge))
    shift = level_axis(axes, result, result.centre)
    dots = axes.scatter(k, levels + shift, c=edge, cmap="coolwarm", vmin=-1, vmax=1, s=7, lw=0, rasterized=True)
    sides = (("bottom", "top"), ("right", "left"))[result.along]
    colour_bar(axes, dots, f"position: {sides[0]} edge (−1) to {sides[1]} (+1)", pad=0.08)
    for gap in np.flatnonzero(result.gap_open):
        middle = shift + float(result.gap_low[gap] + result.gap_high[gap]) / 2
        count = integer(result.chiral_modes[gap]).replace("undefined", "?")
        axes.text(1.02, middle, count, va="center", transform=axes.get_yaxis_transform())
    if "zone_edge_gap_high" in result and result.zone_edge_gap_open and np.isfinite(result.zone_edge_gap_high):
        middle = shift + min(float(result.zone_edge_gap_low + result.zone_edge_gap_high) / 2, result.w / 2)
        if result.zone_edge_chiral_modes != 0 or middle < axes.get_ylim()[1]:
            axes.text(
                1.02,
                middle,
                integer(result.zone_edge_chiral_modes).replace("undefined", "?"),
                va="center",
                transform=axes.get_yaxis_transform(),
            )
    axes.set(
        xlabel=label(result.k),
        title="Ribbon spectrum, and clockwise modes per gap",
        xlim=(-np.pi, np.pi),
    )
    in_half_turns(axes.xaxis)


@picture_of("real_space_chern", size=(8.5, 6.0))
def real_space(result: xr.Dataset, figure: Any) -> None:
    if "marker" not in result:
        axes = figure.subplots()
        bars = axes.bar([f"{level:.3g}" for level in result.detuning.values], np.nan_to_num(result.invariant))
        axes.bar_label(bars, [integer(value) for value in result.invariant.values])
        axes.axhline(0, color="black", lw=0.8)
        name = "Bott index"
        if result.attrs.get("method") == "marker by expansion":
            name = "Chern number"
            style = {"fmt": "ko", "capsize": 4, "label": "mean marker"}
            axes.errorbar(np.arange(len(bars)) + 0.25, result.estimate, result.error, **style)
            axes.legend()
        axes.set(xlabel="filled up to the detuning", ylabel=name, title="Real-space Chern number")
        axes.margins(y=0.15)
        whole_ticks(axes.yaxis)
        return
    count = min(result.sizes["gap"], 4)
    for number, axes in enumerate(figure.subplots(1 + (count > 2), min(count, 2), squeeze=False).ravel()[:count]):
        gap = result.isel(gap=number)
        top = 1.5 * max(abs(np.nan_to_num(float(gap.invariant))), 1)
        if "x" in gap.dims:
            site_map(axes, gap.marker, "local marker", cmap="RdBu_r", vmin=-top, vmax=top)
        else:
            colour_bar(
                axes,
                axes.scatter(gap.site_x, gap.site_y, c=gap.marker, cmap="RdBu_r", vmin=-top, vmax=top),
                "local marker",
            )
            axes.set(xlabel="x", ylabel="y", aspect="equal")
        value = f"{float(gap.get('estimate', gap.invariant)):+.2f}"
        value += f" ± {float(gap.error):.2f}" if "error" in gap else ""
        axes.set_title(f"below {float(gap.detuning):.3g}: {value}" + ", undefined" * bool(gap.invariant.isnull()))


@picture_of("phase_diagram", size=(10.0, 7.0))
def phase_diagram(result: xr.Dataset, figure: Any) -> None:
    """One panel per gap. For a symmetric spectrum the upper gaps mirror the lower ones."""
    if has_windings := "winding" in result:
        edge = result.drop_dims("gap").assign(gap_width=result.zone_edge_gap_width, winding=result.zone_edge_winding)
        edge = edge.assign(gap_open=result.zone_edge_gap_width > 0)
    shown = min(result.sizes["gap"], 4 - has_windings)
    count = shown + has_windings
    panels = figure.subplots(1 + (count > 2), min(count, 2), squeeze=False).ravel()
    for number, axes in enumerate(panels[:count]):
        gap = result.isel(gap=number) if number < shown else edge
        colour_bar(axes, colour_map(axes, gap.gap_width.where(gap.gap_open), cmap="YlGnBu", vmin=0), "gap width")
        hatch(axes, ~gap.stable & (gap.failure == ""), "tab:red")
        hatch(axes, gap.failure != "", "grey", "xxx")
        values = (gap.winding if has_windings else gap.chern_below).sortby(list(gap.gap_width.dims))
        x, y = (
            cell_edges(values[dim] if values[dim].dtype.kind in "iuf" else np.arange(values.sizes[dim]))
            for dim in values.dims
        )
        every = -(-np.array(values.shape) // 14)
        for i, j in np.argwhere(values.notnull().values):
            if not i % every[0] and not j % every[1]:
                box = {"facecolor": "white", "alpha": 0.75, "lw": 0, "pad": 0.8}
                axes.text(
                    x[i : i + 2].mean(),
                    y[j : j + 2].mean(),
                    integer(values[i, j]),
                    ha="center",
                    va="center",
                    fontsize=7,
                    bbox=box,
                )
        axes.set(title=f"gap {number}" if number < shown else "gap at the zone's edge", facecolor="lightgrey")
    for axes in panels[count:]:
        axes.set_visible(False)
    handles = [
        Patch(facecolor="lightgrey", label="gap closed"),
        Patch(facecolor="none", edgecolor="tab:red", hatch="////", label="unstable"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(f"Gap width, and the {'winding number' if has_windings else 'Chern number below the gap'}")


@picture_of("design")
def design(result: xr.Dataset, figure: Any) -> None:
    unit = result.detuning.units
    with stating_units(is_named(unit), unit):
        bloch(in_own_units(bloch_bands(cell_of(model_of(result)))), figure)
    middle, loss, axes = float(result.detuning), float(result.gamma) / radians_per(unit), figure.axes[0]
    width = axes.errorbar(np.mean(axes.get_xlim()), middle, loss, color="tab:red", capsize=6, label="linewidth 2γ")
    axes.set_title(f"Designed gap: {float(result.gap_over_linewidth):.2f} linewidths")
    legend_below(axes, [*axes.patches[:1], width])
