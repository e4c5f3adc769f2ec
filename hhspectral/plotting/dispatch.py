"""Drawing a result, in a new figure or a given one."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ..core.own_units import in_own_units
from ..core.results import require_whole
from ..core.types import PathName
from ..errors import InputError
from . import bands, density, floquet, following, invariants, nonlinear, responses, scattering, sweeps, tongues  # noqa: F401  (they register their pictures)
from .registry import PICTURES
from .style import save_figure


def draw(result: xr.Dataset, path: PathName | None, figure: Any) -> Any:
    if not isinstance(result, xr.Dataset) or result.attrs.get("analysis") not in PICTURES:
        raise InputError("result must be a Dataset from one of hhspectral's analyses")
    require_whole(result, "result")
    picture, size = PICTURES[result.attrs["analysis"]]
    if figure is None and path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    elif figure is None:
        figure = Figure(size, layout="constrained")
    picture(in_own_units(result), figure)
    if path is not None:
        save_figure(figure.figure, path)
    return figure
