"""Followed modes: a Campbell diagram, with the growth rates below it."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..core.arrays import Array, fold
from ..core.labels import is_named
from ..core.own_units import radians_per
from .registry import picture_of
from .style import KREIN, label, text, x_axis

# Up to this many modes, each has a colour and a name of its own. More are coloured by their signature.
_MOST_NAMED = 10
# Up to this many critical speeds are listed in the legend, in lines of so many letters.
_MOST_LISTED = 16
_LEGEND_WIDTH = 18
# Growth rates that differ by less than this share of the frequencies get no panel.
_FLAT = 1e-9
_GROWING = "#fbdcd8"
_STYLES = {
    "whirl": {1: ("-", "forward whirl"), -1: ("--", "backward whirl"), 0: (":", "no whirl")},
    "krein": {1: ("-", KREIN[1][1]), -1: ("--", KREIN[-1][1]), 0: (":", KREIN[0][1])},
}


@picture_of("follow_modes", size=(7.6, 5.8))
def followed_modes(result: xr.Dataset, figure: Any) -> None:
    folds, name = "path_w" in result, str(result.attrs["over"])
    frequencies = result.path_frequency.values
    # Each mode of static oscillators has a mirror image at minus its frequency.
    is_mirrored = not folds and _is_symmetric(frequencies)
    shown = np.flatnonzero(np.nanmax(frequencies, axis=0) >= 0) if is_mirrored else np.arange(result.sizes["mode"])
    if is_mirrored and len(moving := shown[np.nanmax(frequencies[:, shown], axis=0) > 0]):
        grows = np.nanmax(result.path_growth_rate.values[:, shown], axis=0) > 0
        shown = np.union1d(moving, shown[grows])
    rates = result.path_growth_rate.values[:, shown]
    has_rates = np.nanmax(rates) - np.nanmin(rates) > _FLAT * np.nanmax(abs(frequencies)) or np.nanmax(rates) > 0
    upper, *lower = np.atleast_1d(figure.subplots(1 + has_rates, sharex=True, height_ratios=[5, 2][: 1 + has_rates]))
    x_axis([upper, *lower][-1], result[name])

    kind = "whirl" if "whirl" in result and not folds else "krein"
    is_in_rpm = name.lower() == "rpm" and kind == "whirl"
    # A rotor's damping is judged by the logarithmic decrement, which a mode that does not swing lacks.
    as_decrement = kind == "whirl" and bool((abs(frequencies[:, shown]) > abs(rates)).all())
    dampings = result.path_growth_rate.values
    if as_decrement:
        turns = abs(frequencies) * radians_per(str(result.quasi_energy.attrs.get("units", ""))) / (2 * np.pi)
        dampings = -dampings / np.where(turns > 0, turns, np.nan)
    handles = _draw_modes(result, shown, kind, dampings, upper, lower)
    for axes in (upper, *lower):
        axes.margins(x=0)
    upper.ticklabel_format(axis="y", useOffset=False)
    unit = str(result.quasi_energy.attrs.get("units", ""))
    in_brackets = f" ({text(unit)})" if is_named(unit) else " (rad/s)" * is_in_rpm
    is_scaled = folds and "w" not in result.attrs
    upper.set_ylabel("quasi-energy / w" if is_scaled else ("quasi-energy" if folds else "frequency") + in_brackets)
    if is_mirrored:
        upper.set_ylim(bottom=0)
    handles += _draw_orders(result, upper) + _draw_collisions(result, upper, lower, is_mirrored=is_mirrored)
    for axes in lower:
        axes.axhline(0, color="black", lw=0.6)
        axes.set_ylabel("log. decrement" if as_decrement else label(result.growth_rate))
    for axes in (upper, *lower):
        axes.grid(color="0.9", lw=0.5)
    if is_in_rpm or name == "network.speed":
        [upper, *lower][-1].set_xlabel("speed (rpm)" if is_in_rpm else label(result[name].rename("speed")))
    upper.set_title("Campbell diagram" if kind == "whirl" else "Followed modes")
    figure.legend(handles=handles, loc="outside right upper", frameon=False, fontsize="small")


def _is_symmetric(frequencies: Array) -> bool:
    first = np.sort(frequencies[0])
    return bool(first[-1] > 0 and np.allclose(first, -first[::-1], rtol=1e-6, atol=1e-6 * first[-1]))


def _heights(result: xr.Dataset, values: Array, frequencies: Array) -> Array:
    """Those frequencies, at those values of the parameter, as they are drawn."""
    if "path_w" not in result:
        return frequencies
    order = np.argsort(result.path.values)
    w = np.interp(values, result.path.values[order], result.path_w.values[order])
    return fold(frequencies / w - 1e-9, 1.0) * result.attrs.get("w", 1.0)


def _draw_modes(
    result: xr.Dataset, shown: Array, kind: str, dampings: Array, upper: Any, lower: list[Any]
) -> list[Any]:
    x, is_named_each, handles, used = result.path.values, len(shown) <= _MOST_NAMED, [], set[int]()
    zone, width = result.attrs.get("w", 1.0), 1.6 if is_named_each else 0.7
    for place, mode in enumerate(shown):
        y = _heights(result, x, result.path_frequency.values[:, mode])
        rate, signs = dampings[:, mode], result[f"path_{kind}"].values[:, mode]
        # A step with a sign at one end is drawn with it, unless the mode is in a collision at the other.
        steps = np.where(signs[1:] == 0, signs[:-1] * (kind == "whirl"), signs[1:])
        steps = np.where(signs[:-1] == 0, steps * (kind == "whirl"), steps)
        is_whole = ~(abs(np.diff(y)) > zone / 2) | ("path_w" not in result)
        cuts = np.flatnonzero((np.diff(steps) != 0) | ~is_whole[1:] | ~is_whole[:-1]) + 1
        for run in np.split(np.arange(len(steps)), cuts) if len(steps) else ():
            sign, points = int(steps[run[0]]), np.append(run, run[-1] + 1)
            colour = colormaps["tab10"](place) if is_named_each else KREIN[sign][0]
            style = {"color": colour, "ls": _STYLES[kind][sign][0] if is_named_each else "-", "lw": width}
            used.add(sign)
            for heights in [y[points]] if is_whole[run[0]] else _across_the_edge(y[points], zone):
                upper.plot(x[points], heights, scaley=bool(is_whole[run[0]]), **style)
            for axes in lower:
                axes.plot(x[points], rate[points], **style)
        if len(x) == 1:
            upper.plot(x, y, "o", color=colormaps["tab10"](place % 10))
        if is_named_each:
            handles.append(Line2D([], [], color=colormaps["tab10"](place), lw=width, label=f"mode {mode}"))
    if "path_w" in result:
        low, high = upper.get_ylim()
        upper.set_ylim(max(low, -0.515 * zone), min(high, 0.515 * zone))
    for sign in sorted(used, key=[1, -1, 0].index):
        line, words = _STYLES[kind][sign]
        look: dict[str, Any] = {"color": "0.3", "ls": line} if is_named_each else {"color": KREIN[sign][0]}
        handles.append(Line2D([], [], label=words, **look))
    doubts = np.argwhere(result.in_doubt.values[:, shown])
    if len(doubts):
        values = result[result.attrs["over"]].values[doubts[:, 0]]
        heights = _heights(result, values, result.unfolded.values[doubts[:, 0], shown[doubts[:, 1]]])
        handles += upper.plot(values, heights, "x", color="black", ms=6, label="identity in doubt")
    return handles


def _across_the_edge(ends: Array, zone: float) -> list[Array]:
    """A step that leaves the zone on one side, as two lines."""
    turn = zone * np.sign(ends[0] - ends[1])
    return [ends + np.array([0, turn]), ends - np.array([turn, 0])]


def _draw_orders(result: xr.Dataset, axes: Any) -> list[Any]:
    if "critical_speed" not in result or "path_w" in result:
        return []
    across, up = (radians_per(str(result[each].attrs.get("units", ""))) for each in ("path", "quasi_energy"))
    slope, top = result.attrs["speed_per_unit"] * across / up, axes.get_ylim()[1]
    x = np.unique([*axes.get_xlim(), np.clip(0, *sorted(axes.get_xlim()))])
    for order in np.atleast_1d(result.attrs["orders"]):
        axes.plot(x, order * slope * abs(x), color="0.35", lw=0.9, ls="-.", scalex=False, scaley=False)
        end = np.clip(0.93 * top / (order * slope), 0, 0.96 * abs(x).max()) * np.sign(x[abs(x).argmax()])
        place = {"xytext": (-3, 3), "textcoords": "offset points", "ha": "right", "va": "bottom"}
        axes.annotate(f"{order:g}×", (end, order * slope * abs(end)), color="0.25", **place)
    speeds, handles = result.critical_speed.values, [Line2D([], [], color="0.35", lw=0.9, ls="-.", label="excitation")]
    heights = result.critical_order.values * slope * abs(speeds)
    if len(speeds):
        handles += axes.plot(speeds, heights, "o", mfc="white", color="black", ms=5, zorder=4, label="critical speeds")
    for order in np.unique(result.critical_order) if len(speeds) <= _MOST_LISTED else ():
        words = (_four_digits(each) for each in speeds[result.critical_order == order])
        handles.append(Line2D([], [], ls="", label=textwrap.fill(f"{order:g}×: {', '.join(words)}", _LEGEND_WIDTH)))
    return handles


def _four_digits(speed: float) -> str:
    """Or more, where that spares an exponent."""
    return f"{speed:.0f}" if abs(speed) >= 999.5 else f"{speed:#.4g}"


def _draw_collisions(result: xr.Dataset, upper: Any, lower: list[Any], *, is_mirrored: bool) -> list[Any]:
    x, handles = result.path.values, []
    grows = np.nanmax(result.path_growth_rate.values, axis=1) > 0
    ends = np.flatnonzero(np.diff(grows, prepend=False, append=False)).reshape(-1, 2)
    for axes in (upper, *lower):
        for first, last in ends:  # its edge keeps even the thinnest in sight
            axes.axvspan(x[first], x[last - 1], color=_GROWING, lw=0.6, zorder=0)
    handles += [Patch(color=_GROWING, label="a mode grows")] * bool(len(ends))
    if len(values := result.collision.values):
        heights = _heights(result, values, result.collision_frequency.values)
        size = 4.5 if len(values) <= 40 else 2
        marks = {"color": "black", "ms": size, "zorder": 5, "clip_on": False, "label": "growth sets in\nor ends"}
        handles += upper.plot(values, abs(heights) if is_mirrored else heights, "D", **marks)
    return handles
