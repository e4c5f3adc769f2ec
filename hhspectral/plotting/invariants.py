"""Pictures of windings, unfolded bands, and the topology of chains."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm

from .registry import picture_of
from .style import colour_bar, integer, label, level_axis, wave_vector_axis

_FAINTEST = 1e-3


@picture_of("winding_numbers", size=(6.0, 5.5))
def winding(result: xr.Dataset, figure: Any) -> None:
    shift = level_axis(axes := figure.subplots(), result, result.centre)
    lows, highs, ends = (result[name].values + shift for name in ("band_low", "gap_low", "gap_high"))
    top = ends[-1] if np.isfinite(ends[-1]) else highs[-1] + 0.15 * (highs[-1] - lows[0])
    for band, (low, high) in enumerate(zip(lows, highs, strict=True)):
        axes.axhspan(low, high, facecolor="0.75", edgecolor="0.3", label="bands" * (not band))
    for gap in np.flatnonzero(result.gap_open):
        middle = (highs[gap] + min(ends[gap], top)) / 2
        edge = " (zone edge)" * bool(result.is_zone_edge[gap] and np.isfinite(result.gap_high[gap]))
        axes.text(0.5, middle, f"W = {integer(result.winding[gap])}{edge}", ha="center", va="center")
    axes.set(xticks=[], ylim=(lows[0], max(top, highs.max())), title="Winding number of each gap")
    figure.legend(loc="outside lower center", frameon=False)


@picture_of("bloch_modes", size=(7.0, 5.5))
def unfolded(result: xr.Dataset, figure: Any) -> None:
    axes, axis = figure.subplots(), "k" if "k" in result.dims else "k1"
    k, frequency, weight = (each.values.ravel() for each in xr.broadcast(result[axis], result.frequency, result.weight))
    shown = np.argsort(weight)[np.count_nonzero(weight < _FAINTEST) :]
    dots = axes.scatter(
        k[shown],
        frequency[shown],
        c=weight[shown],
        s=9,
        lw=0,
        cmap="magma_r",
        norm=LogNorm(_FAINTEST, 1),
        rasterized=True,
    )
    colour_bar(axes, dots, "weight of the harmonic")
    low, high = float(result.main_frequency.min()), float(result.main_frequency.max())
    margin = min(result.w, 0.25 * (high - low) or result.w)
    axes.set(
        ylabel=label(result.frequency),
        title="Unfolded bands",
        ylim=(max(low - margin, 0) if low >= 0 else low - margin, high + margin),
    )
    wave_vector_axis(axes, result, axis)


def _band_name(band: xr.Dataset) -> str:
    first, last = int(band.first_band), int(band.last_band)
    return f"band {first}" if first == last else f"bands {first}…{last}"


def _in_turns(axes: Any) -> None:
    axes.set(ylim=(-1.15 * np.pi, 1.15 * np.pi))
    axes.set_yticks(np.pi * np.arange(-1, 1.1, 0.5), ["−π", "−π/2", "0", "π/2", "π"])


@picture_of("zak_phases")
def zak(result: xr.Dataset, figure: Any) -> None:
    axes, phases = figure.subplots(), result.zak_phase.values
    bars = axes.bar([_band_name(result.isel(band=n)) for n in range(len(phases))], np.nan_to_num(phases), width=0.5)
    axes.bar_label(
        bars, ["undefined" if np.isnan(each) else f"{round(each / np.pi, 3) + 0.0:.3f} π" for each in phases]
    )
    axes.axhline(0, color="black", lw=0.8)
    axes.set(ylabel="Zak phase", title="Zak phases")
    _in_turns(axes)


@picture_of("wilson_loops")
def wilson(result: xr.Dataset, figure: Any) -> None:
    """The Wannier bands: each mode's own phase, since those of a group may add up to nothing."""
    axes = figure.subplots()
    for n in np.flatnonzero(result.reason == ""):
        band = result.isel(band=n)
        first, end = result.modes_per_band * np.array([band.first_band, band.last_band + 1])
        phases = result.wilson_phase.values[:, first:end]
        # Each group's dots are smaller than the last one's, so that equal phases hide none.
        size = 9 / (1 + len(axes.lines)) ** 0.8
        axes.plot(np.repeat(result.k.values, end - first), phases.ravel(), ".", ms=max(size, 3), label=_band_name(band))
    axes.set(xlabel=f"k{2 - result.along} (rad)", ylabel=f"phase along k{result.along + 1}", title="Wilson loops")
    _in_turns(axes)
    if axes.lines:
        figure.legend(loc="outside right center", frameon=False)


@picture_of("end_modes", size=(9.5, 4.8))
def ends(result: xr.Dataset, figure: Any) -> None:
    levels, shapes = figure.subplots(1, 2)
    energies = result.detuning + level_axis(levels, result, result.zero)
    levels.plot(result.mode, energies, ".", color="0.6", label="bulk")
    for number, mode in enumerate(np.flatnonzero(result.in_gap)[:10]):
        levels.plot(mode, energies[mode], "o", color=f"C{number}")
        shapes.plot(
            result.site, result.intensity[mode], color=f"C{number}", lw=4 / (1 + number) ** 0.8, label=f"mode {mode}"
        )
    levels.set(xlabel="mode", title="Levels of the chain")
    counts = (
        ", ".join(integer(each).lstrip("+") for each in result[name].values) for name in ("zero_modes", "pi_modes")
    )
    shapes.set(xlabel="site", ylabel="intensity", title="Left, right: {} at 0; {} at π".format(*counts))
    if shapes.lines:
        shapes.legend(loc="upper center")


@picture_of("pumped_charge")
def pump(result: xr.Dataset, figure: Any) -> None:
    axes = figure.subplots()
    for n in range(result.sizes["band"]):
        band = result.isel(band=n)
        axes.plot(result.phase / (2 * np.pi), band["shift"], label=f"{_band_name(band)}: {integer(band.charge)}")
    axes.set(xlabel="time (periods)", ylabel="shift (cells)", title="Thouless pump", xlim=(0, 1))
    axes.legend()


@picture_of("wave_numbers", size=(9.5, 5.0))
def waves(result: xr.Dataset, figure: Any) -> None:
    phases, gains = figure.subplots(1, 2, sharey=True)
    frequency = result.frequency.broadcast_like(result.k).values
    for direction, name, size in ((1, "to the right", 16), (-1, "to the left", 5)):
        shown = ((result.direction == direction) & (result.weight > 0.2)).values
        phases.scatter(result.k.values.real[shown], frequency[shown], s=size, lw=0, label=name)
        gains.scatter(result.gain.values[shown], frequency[shown], s=size, lw=0)
    phases.set(xlabel="Re k (rad per cell)", ylabel=label(result.frequency), title="Wave number", xlim=(-3.3, 3.3))
    gains.set(xlabel="gain along the way (nepers per cell)", title="Decay and gain")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
