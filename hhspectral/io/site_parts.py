"""Adding the ranks' own sites to a NetCDF file. They take turns, which needs no parallel HDF5."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..backends import Communicator
from ..core.arrays import Array
from ..core.results import OWN_SITES, WHOLE_AXES
from ..errors import InputError


def without_sites(result: xr.Dataset) -> xr.Dataset:
    """What all ranks' parts of a result have in common."""
    common = result.drop_dims("site", errors="ignore")
    common.attrs = {name: value for name, value in result.attrs.items() if name != OWN_SITES}
    return common


class SiteParts:
    """The variables along ``site`` of a result that holds this rank's sites, less those ``written``. Collective."""

    def __init__(self, own: xr.Dataset, written: xr.Dataset, comm: Communicator) -> None:
        first, last = (int(each) for each in own.attrs[OWN_SITES])
        if comm.sum(int(not np.array_equal(own.get("site", ()), np.arange(first, last)))):
            raise InputError('result: one from gather="own" can be written only with all its sites, in their order')
        self._sites, self._size = slice(first, last), int(comm.max(last))
        if comm.sum(last - first) != self._size or comm.max(-first) != 0:
            raise InputError('result: one from gather="own" must be written by all the ranks that computed it')
        self._variables = {
            str(name): each
            for name, each in own.variables.items()
            if "site" in each.dims and name not in written.variables
        }
        if all(WHOLE_AXES in own[name].attrs for name in self._variables if name not in own.coords):  # no axis site
            self._variables = {name: each for name, each in self._variables.items() if name not in own.coords}
        self._labels = [name for name in self._variables if name in own.coords and name != "site"]
        self.bytes = comm.sum(sum(each.nbytes for each in self._variables.values()))
        if any(WHOLE_AXES in each.attrs for each in self._variables.values()):
            self._row = own.sizes["y"]
            cells = own.site_x.values * self._row + own.site_y.values
            # The missing sites before a rank's first are its to fill in, and those at the very end are the last rank's.
            ends = np.maximum.accumulate([0, *comm.gather(int(cells.max(initial=-1)) + 1)])
            ends[-1] = own.sizes["x"] * self._row
            self._cells, self._places = range(*ends[comm.rank : comm.rank + 2]), cells - ends[comm.rank]

    def add_to(self, path: Path) -> None:
        with opened_by_a_rank(path) as file:
            for name, variable in self._variables.items():
                if name not in file.variables:
                    self._create(file, name, variable)
                if WHOLE_AXES in variable.attrs:
                    for place, values in self._on_grid(variable.transpose(..., "site").values):
                        file.variables[name][(*[slice(None)] * (variable.ndim - 1), *place)] = values
                elif variable.size:
                    own = tuple(self._sites if dim == "site" else slice(None) for dim in variable.dims)
                    file.variables[name][own] = variable.values

    def _create(self, file: Any, name: str, variable: xr.Variable) -> None:
        import h5py

        attrs, sizes = dict(variable.attrs), dict(variable.sizes) | {"site": self._size}
        if axes := attrs.pop(WHOLE_AXES, "").split():
            del sizes["site"]
        for dim, size in sizes.items():
            if dim not in file.dimensions:
                file.dimensions[dim] = size
        dtype = h5py.string_dtype() if variable.dtype.kind in "OU" else variable.dtype
        file.create_variable(name, (*sizes, *axes), dtype).attrs.update(attrs)
        if name in self._labels:
            file.attrs["coordinates"] = f"{file.attrs.get('coordinates', '')} {name}".strip()

    def _on_grid(self, values: Array) -> Iterator[tuple[tuple[slice, slice], Array]]:
        """As rectangles: the end of one row of the grid, some whole rows, and the start of another."""
        cells, row = self._cells, self._row
        if len(cells) > values.shape[-1]:
            filled = np.full((*values.shape[:-1], len(cells)), np.nan, values.dtype)
            filled[..., self._places] = values
            values = filled
        start = cells.start
        while start < cells.stop and values.size:
            (x, y), left = divmod(start, row), cells.stop - start
            height, width = (left // row, row) if not y and left >= row else (1, min(row - y, left))
            block = values[..., start - cells.start :][..., : height * width]
            yield (slice(x, x + height), slice(y, y + width)), block.reshape(*values.shape[:-1], height, width)
            start += height * width


def opened_by_a_rank(path: Path) -> Any:
    import h5netcdf

    if not path.exists():
        raise InputError(f"out: the folder {path.parent} must be shared by all ranks")
    return h5netcdf.File(path, "r+")
