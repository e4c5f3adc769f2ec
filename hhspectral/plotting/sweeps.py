"""Pictures of general sweeps."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.labels import with_role
from ..errors import InputError
from .registry import picture_of
from .style import colour_bar, colour_map, hatch, label, text, title_of

_MOST_CURVES = 8


@picture_of("sweep", "disorder_ensemble")
def sweep(result: xr.Dataset, figure: Any) -> None:
    """The main variable against the swept axes, averaged over seeds and maximised over any further axes."""
    axes, swept = figure.subplots(), [name for name in result.attrs["axes"].split(",") if name in result.dims]
    numeric = [name for name, values in result.data_vars.items() if values.dtype.kind in "fi"]
    if not numeric:
        raise InputError("the sweep has no real variable to plot")
    name = with_role(result, "headline", numeric)
    values, spread, title = result[name], None, title_of(result[name])
    if "seed" in swept and len(swept) > 1:
        values, spread, title = (
            values.mean("seed"),
            values.std("seed"),
            f"{title}: mean and spread of {result.sizes['seed']} samples",
        )
    if values.ndim > 2:
        values, spread, title = values.max(values.dims[2:]), None, f"largest {title_of(result[name])}"
    lead = values.dims[0]
    unstable = (result["stability"] == "unstable") if "stability" in result.data_vars else xr.DataArray(False)
    if values.ndim == 2 and values.shape[1] > _MOST_CURVES:
        colour_bar(axes, colour_map(axes, values), label(result[name]))
        if unstable.any() and set(unstable.dims) <= set(values.dims):
            hatch(axes, unstable.broadcast_like(values).transpose(*values.dims), "red")
            title += " (hatched: unstable)"
    else:
        places = (
            [text(each) for each in values[lead].values] if values[lead].dtype.kind in "OU" else values[lead].values
        )
        curves, errors = (
            values.values.reshape(len(places), -1).T,
            None if spread is None else spread.values.reshape(len(places), -1).T,
        )
        for number, curve in enumerate(curves):
            legend = (
                f"{title_of(result[values.dims[1]])} = {text(values[values.dims[1]].values[number])}"
                if values.ndim == 2
                else None
            )
            axes.errorbar(
                places,
                curve,
                None if errors is None else errors[number],
                fmt="o-",
                ms=4,
                capsize=3,
                label=legend,
            )
        if unstable.any() and set(unstable.dims) <= set(values.dims):
            marked = unstable.broadcast_like(values).transpose(*values.dims).values.reshape(len(places), -1).T
            axes.plot(np.broadcast_to(places, marked.shape)[marked], curves[marked], "rx", ms=10, label="unstable")
        axes.set(xlabel=label(result[lead]), ylabel=label(result[name]))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    axes.set_title(title[0].upper() + title[1:])
