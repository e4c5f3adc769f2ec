"""Results as NetCDF-4 files."""

from pathlib import Path
from typing import NamedTuple

import xarray as xr

from ..backends import ALONE, Communicator, world
from ..core.arrays import Array
from ..core.results import RESULT_FORMAT
from ..core.types import PathName
from ..errors import InputError
from ..models.description import restore
from ..models.model import Model, Periodic
from .atomic import check_writable, draft_of, publish


class SiteBlock(NamedTuple):
    """One rank's part of a complex variable: the sites from ``first`` on."""

    dims: tuple[str, ...]
    values: Array
    first: int
    units: str = "1"


def save(result: xr.Dataset, path: PathName) -> None:
    """Write a result atomically. Under MPI, call it on every rank; one of them writes."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"result must be an xarray.Dataset, not {type(result).__name__}")
    write_result(result, path, world())


def load(path: PathName, *, lazy: bool = False) -> xr.Dataset:
    """Read a result. With ``lazy``, arrays stay on disk until they are used."""
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist")
    try:
        result = xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a NetCDF-4 file, or is damaged ({error})") from None
    version = result.attrs.get("result_format")
    if version is None or version > RESULT_FORMAT:
        result.close()
        cause = "is not an hhspectral result" if version is None else f"has format {version}: upgrade hhspectral"
        raise InputError(f"{path} {cause}")
    if lazy:
        return result
    with result:
        return result.load()


def model_of(result: xr.Dataset) -> Model | Periodic:
    """The model that a result was computed from."""
    if "model" not in result.attrs:
        raise InputError("result has no model attribute")
    return restore(result.attrs["model"])


def check_destination(path: PathName, comm: Communicator = ALONE) -> None:
    comm.on_rank(0, lambda: check_writable(path))


def write_result(
    result: xr.Dataset, path: PathName, comm: Communicator = ALONE, spread: dict[str, SiteBlock] | None = None
) -> None:
    """Rank 0 writes ``result``; then the ranks take turns to add their blocks, which needs no parallel HDF5."""
    draft = comm.on_rank(0, lambda: draft_of(check_writable(path)))
    try:
        comm.on_rank(0, lambda: result.to_netcdf(draft, engine="h5netcdf") and None)
        for rank in range(comm.size if spread else 0):
            comm.on_rank(rank, lambda: _add_blocks(draft, spread or {}))
        comm.on_rank(0, lambda: publish(draft, Path(path)))
    finally:
        if comm.rank == 0:
            draft.unlink(missing_ok=True)


def _add_blocks(path: Path, blocks: dict[str, SiteBlock]) -> None:
    import h5netcdf

    if not path.exists():
        raise InputError(f"out: the folder {path.parent} must be shared by all ranks")
    with h5netcdf.File(path, "r+") as file:
        for name, (dims, values, first, units) in blocks.items():
            if name not in file.variables:
                file.create_variable(name, dims, values.dtype).attrs.update(units=units, roles="bulky")
            if values.size:
                sites = slice(first, first + values.shape[dims.index("site")])
                file.variables[name][tuple(sites if dim == "site" else slice(None) for dim in dims)] = values
