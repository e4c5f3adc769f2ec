"""Recomputing the chosen figures, and writing them to a folder."""

import time
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from .. import backends
from ..core import checks
from ..core.results import result
from ..core.types import PathName
from ..errors import InputError
from ..io.netcdf import write_result
from . import page
from .section import FIGURES


def reproduce(
    folder: PathName = "reproduction",
    *,
    figures: str | Iterable[str] | None = None,
    quick: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Write pictures, NetCDF data and ``index.html`` into ``folder``, and return the comparison with the paper.

    ``figures`` picks some of "spectra", "edge", "bulk", "butterfly", "hall", "chern-table", "krein" and "stability";
    the page then also keeps those that are already in the folder. ``quick`` uses coarse grids and a smaller butterfly.
    """
    from ..plotting.style import save_figure
    from .figures import BY_NAME

    asked = FIGURES if figures is None else [figures] if isinstance(figures, str) else figures
    names = [checks.choice("figures", name, FIGURES) for name in asked]
    target, comm, rows = Path(folder), backends.world(), []
    if target.exists() and not target.is_dir():
        raise InputError(f"folder: {target} is a file")
    comm.on_rank(0, lambda: page.prepare(target))
    for name in names:
        started = time.perf_counter()
        section = BY_NAME[name](quick, progress)
        for key, data in section.data.items():
            write_result(data, target / f"{name}-{key}.nc", comm)
        if comm.rank == 0:
            if section.figure:
                save_figure(section.figure, target / f"{name}.png")
            page.write(target, name, section, quick, time.perf_counter() - started)
        rows += [(name, *row) for row in section.rows]
    columns = zip(("figure", "quantity", "ours", "paper"), zip(*rows, strict=True), strict=False)
    variables = {name: ("row", list(values)) for name, values in columns}
    return result("reproduce", None, variables, {}, page=str(target / "index.html"), quick=quick)
