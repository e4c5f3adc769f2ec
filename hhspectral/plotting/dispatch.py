"""Which picture goes with which analysis."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ..core.types import PathName
from ..errors import InputError
from . import bands, floquet, responses, sweeps
from .style import save_figure

_SINGLE, _WIDE, _LARGE = (6.0, 4.8), (10.0, 4.3), (9.0, 7.0)
_PICTURES = {
    "steady_state": (responses.steady_state, _SINGLE),
    "response_spectrum": (responses.spectrum, _SINGLE),
    "butterfly": (responses.butterfly, (7.0, 6.0)),
    "effective_response": (responses.effective_response, _SINGLE),
    "effective_distance": (responses.effective_distance, _WIDE),
    "effective_bands": (bands.effective_bands, _SINGLE),
    "edge_observables": (responses.edge_observables, _SINGLE),
    "hall_shift": (responses.hall_shift, _WIDE),
    "hall_chern": (responses.hall_chern, _SINGLE),
    "evolve": (responses.evolution, _WIDE),
    "scattering": (responses.scattering, _WIDE),
    "floquet_modes": (floquet.multipliers, (5.2, 5.2)),
    "stability": (floquet.stability, _SINGLE),
    "quasi_energy_scan": (floquet.quasi_energy_scan, _LARGE),
    "stability_map": (floquet.stability_map, (7.5, 4.8)),
    "bloch_bands": (bands.bloch, _SINGLE),
    "chern_numbers": (bands.chern, (10.0, 5.5)),
    "ribbon_spectrum": (bands.ribbon, (7.0, 5.5)),
    "real_space_chern": (bands.real_space, (8.5, 6.0)),
    "phase_diagram": (bands.phase_diagram, (10.0, 7.0)),
    "design": (bands.design, _SINGLE),
    "sweep": (sweeps.sweep, _SINGLE),
    "disorder_ensemble": (sweeps.sweep, _SINGLE),
}


def draw(result: xr.Dataset, path: PathName | None, figure: Any) -> Any:
    if not isinstance(result, xr.Dataset) or result.attrs.get("analysis") not in _PICTURES:
        raise InputError("result must be a Dataset from one of hhspectral's analyses")
    picture, size = _PICTURES[result.attrs["analysis"]]
    if figure is None and path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    elif figure is None:
        figure = Figure(size, layout="constrained")
    picture(result, figure)
    if path is not None:
        save_figure(figure.figure, path)
    return figure
