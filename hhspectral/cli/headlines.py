"""What matters most in a result that is too large to show whole."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.paths import strongest_path
from .words import with_unit, word

_MOST_LISTED, _MOST_PORTS = 30, 4
_LISTED = {"chern": "Chern numbers", "winding": "winding numbers", "zak_phase": "Zak phases", "charge": "charges"}
_LISTED |= {"chiral_modes": "chiral modes per gap", "invariant": "invariants", "gap_width": "gap widths"}
_LISTED |= {"zero_modes": "0 modes, left and right", "pi_modes": "π modes, left and right"}


def headlines(result: xr.Dataset) -> dict[str, Any]:
    if result.analysis == "scattering":
        found = {}
        for name in ("gain", "isolation")[: result.sizes["input"]]:
            is_of_note = (result.input != result.output) | (result.sizes["input"] == 1) | (result.gain > 0.01)
            best = result.isel(result[name].where(is_of_note).argmax(...))
            found[f"largest {name}"] = _on_path(best, name)
        return found
    if result.analysis == "continuation":
        places = {name: result[name] for name in ("fold", "branch_point", "period_doubling", "torus")}
        kinds = {f"{name} at": ", ".join(map(with_unit, each)) for name, each in places.items() if each.size}
        return (kinds or {"bifurcations": "none"}) | {
            "branches": len(np.unique(result.branch)),
            "stable points": f"{int(result.stable.sum())} of {result.stable.size}",
        }
    if result.analysis == "follow_modes":
        return {
            "modes": result.sizes["mode"],
            "collisions": result.collision.size or "none",
            "largest growth rate": float(result.path_growth_rate.max()),
            "modes in doubt": ", ".join(map(str, np.flatnonzero(result.in_doubt.any(result.over)))) or "none",
        }
    if result.analysis == "noise" and "gain" in result:
        curve = strongest_path(result)
        best = curve.isel(frequency=int(curve.gain.argmax("frequency")))
        return {
            "largest gain": _on_path(best, "gain"),
            "noise figure there": with_unit(best.noise_figure),
            "added photons there": with_unit(best.added_photons),
        }
    if result.analysis == "floquet_modes":
        counts = ", ".join(
            f"{int((result.krein == sign).sum())} with {sign:+d}".replace("+0", "0") for sign in (1, -1, 0)
        )
        return {
            "Krein signatures": counts,
            "largest growth rate": np.max(result.growth_rate.values, initial=-np.inf),
        }
    if result.analysis == "density_of_states":
        levels = result[result.density.dims[0]]
        found = {"largest density at": with_unit(levels[int(result.density.values.argmax())])}
        return found | {"signatures overlap": f"at {int(result.overlap.sum())} of {levels.size} levels"}
    if "stable" in result and result.stable.ndim:
        return {"stable points": f"{int(result.stable.sum())} of {result.stable.size}"}
    if "total_intensity" in result and result.total_intensity.ndim == 1 and result.total_intensity.notnull().any():
        peak, (axis,) = (
            result.total_intensity.isel(result.total_intensity.argmax(...)),
            result.total_intensity.dims,
        )
        return {"largest intensity": f"{float(peak):.7g} at {axis} {with_unit(peak[axis])}"}
    if "gap_width" in result and "gap_open" in result:
        result = result.assign(gap_width=result.gap_width.copy(data=result.gap_width.values * result.gap_open.values))
    return {
        words: ", ".join(map(with_unit, result[name])) or "none"
        for name, words in _LISTED.items()
        if name in result and result[name].ndim == 1 and result[name].size <= _MOST_LISTED
    }


def path_columns(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """For a table against frequency: what becomes of a wave that enters the first port."""
    if result.analysis == "scattering":
        gain = result.gain.isel(input=0, drop=True)
        return {
            f"S{port + 1}1": gain.isel(output=port, drop=True) for port in range(min(gain.sizes["output"], _MOST_PORTS))
        }
    if result.analysis != "noise":
        return {}
    columns = {}
    if "gain" in result:
        path = strongest_path(result).drop_vars(["input", "output"])
        columns = {name: path[name] for name in ("gain", "noise_figure", "added_photons", "squeezing")}
    for place in range(min(result.sizes.get("site", 0), _MOST_PORTS)):
        spectrum = result.displacement_spectrum.isel(site=place)
        columns[f"site {word(spectrum.coords.get('site_name', spectrum.site))}"] = spectrum.reset_coords(drop=True)
    return columns


def _on_path(point: xr.Dataset, name: str) -> str:
    ports = f"from port {point.input.item()!r} to {point.output.item()!r}"
    return f"{float(point[name]):.2f} dB, {ports} at {with_unit(point.frequency)}"
