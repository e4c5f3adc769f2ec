"""A result's frequencies in the unit that its model was written in, for people to read."""

import numpy as np
import xarray as xr

from .labels import attribute_units, labelled
from .units import unit_factor

_ANGULAR = "rad/s"
_HERTZ = ("Hz", "kHz", "MHz", "GHz", "THz")


def in_own_units(result: xr.Dataset) -> xr.Dataset:
    """A labelled view. A model in SI units that names no unit of its own gets a fitting multiple of Hz."""
    result = labelled(result)
    listed = attribute_units(result)
    variables = [name for name, values in result.variables.items() if values.attrs.get("units") == _ANGULAR]
    attributes = [name for name, unit in listed.items() if unit == _ANGULAR]
    if not variables + attributes:
        return result
    if listed.get("w") == "rad/time":  # scattering takes any model's unit of time for a second
        unit, size = "rad/time", 1.0
    else:
        sizes = [abs(result[name].values) for name in variables] or [np.abs(result.attrs[name]) for name in attributes]
        largest = max(each[np.isfinite(each)].max(initial=0) for each in map(np.atleast_1d, sizes))
        power = int(np.clip(np.log10(largest / (2 * np.pi) or 1) // 3, 0, len(_HERTZ) - 1))
        size = unit_factor(
            "frequency_unit", unit := str(result.attrs.get("frequency_unit", _HERTZ[power])), "frequency"
        )
    for name in variables:
        old = result.variables[name]
        new = xr.Variable(old.dims, old.values / size, old.attrs | {"units": unit})
        result = result.assign_coords({name: new}) if name in result.coords else result.assign({name: new})
    per_unit = "/".join(unit.split("/")[::-1]) if "/" in unit else f"1/{unit}"
    for name in [name for name, values in result.data_vars.items() if values.attrs.get("units") == "s/rad"]:
        result[name] = (result[name] * size).assign_attrs(result[name].attrs | {"units": per_unit})
    if "boundary" in result.data_vars and "parameter" in result.coords:
        result["boundary"] = result.boundary / np.where(result.parameter.isin(variables), size, 1)
    listed |= dict.fromkeys(attributes, unit)
    return result.assign_attrs(
        {name: np.divide(result.attrs[name], size) for name in attributes},
        attribute_units=", ".join(f"{name}={each}" for name, each in listed.items()),
    )


def radians_per(unit: str) -> float:
    """For a unit of a frequency in such a view."""
    return unit_factor("units", unit, "frequency") if unit.lower().endswith(("hz", "rad/s", "rpm")) else 1.0
