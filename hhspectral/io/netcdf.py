"""Results as NetCDF-4 files."""

import io
import itertools
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from ..backends import ALONE, Communicator, world
from ..backends.agreement import require_agreement
from ..core.failures import guarded
from ..core.results import OWN_SITES, RESULT_FORMAT
from ..core.types import PathName
from ..errors import InputError
from ..models.base.description import Outline, restore
from ..models.kinds.model import Model, Periodic
from .atomic import check_writable, draft_of, naming_failures, note_input, publish, require_space
from .kinds import NETCDF, RESULT
from .model_parts import ModelParts, description_in, has_model_parts, model_in
from .site_parts import SiteParts, without_sites

_SPARE_BYTES = 1 << 20


def save(result: xr.Dataset, path: PathName) -> None:
    """Write a result atomically. Under MPI, call it on every rank; their parts make one file."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"result must be an xarray.Dataset, not {type(result).__name__}")
    comm = world()
    if comm.size > 1:
        common = without_sites(result) if OWN_SITES in result.attrs else result
        sizes = {
            str(name): f"{np.nansum(abs(each.values)):.6e}" for name, each in common.items() if each.dtype.kind in "fc"
        }
        require_agreement(comm, "save", {"path": path, "result": [result.attrs.get("model"), sizes]})
    write_result(result, path, comm)


@guarded
def load(path: PathName, *, lazy: bool = False) -> xr.Dataset:
    """Read a result. With ``lazy``, arrays stay on disk until they are used."""
    if not Path(path).is_file():
        raise InputError(f"{path} does not exist")
    note_input(Path(path))
    try:
        result = xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a NetCDF-4 file, or is damaged ({error})") from None
    version = result.attrs.get("result_format")
    if version is None or version > RESULT_FORMAT:
        result.close()
        cause = "is not an hhspectral result" if version is None else f"has format {version}: upgrade hhspectral"
        raise InputError(f"{path} {cause}")
    if has_model_parts(outline := str(result.attrs.get("model"))):
        later = partial(model_in, Path(path).resolve(), outline)
        result.attrs["model"] = Outline(outline, later) if lazy else description_in(Path(path), outline)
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
    comm.on_rank(0, lambda: check_writable(path, "out", RESULT))


def write_result(result: xr.Dataset, path: PathName, comm: Communicator = ALONE, own: xr.Dataset | None = None) -> None:
    """Rank 0 writes what is common. Then each rank adds its own sites: of ``result``, or of the further part ``own``.

    HDF5 crashes the process when a write fails. So it builds the file in memory, and the parts' room is tried first.
    """
    if OWN_SITES in result.attrs:
        result, own = without_sites(result), result
    parts: list[SiteParts | ModelParts] = [] if own is None else [SiteParts(own, result, comm)]
    if isinstance(outline := result.attrs.get("model"), Outline):
        parts += [ModelParts(outline.shared, comm)] if outline.shared else []
    kind, target = RESULT if "result_format" in result.attrs else NETCDF, Path(path)
    draft = comm.on_rank(0, lambda: draft_of(check_writable(path, "out", kind)))
    try:
        with naming_failures(target):
            comm.on_rank(0, lambda: _write_whole(result, draft))
            if parts:
                room = sum(part.bytes for part in parts) + _SPARE_BYTES
                comm.on_rank(0, lambda: require_space(draft, room + draft.stat().st_size))
            for rank, part in itertools.product(range(comm.size), parts):
                comm.on_rank(rank, partial(part.add_to, draft))
            comm.on_rank(0, lambda: publish(draft, target))
    finally:
        if comm.rank == 0:
            draft.unlink(missing_ok=True)


def _write_whole(result: xr.Dataset, path: Path) -> None:
    import h5netcdf

    if isinstance(outline := result.attrs.get("model"), Outline):
        result = result.assign_attrs(model=outline.for_a_file())
    # Beside pandas 3, older xarray can store text only as a plain array of strings, with no index.
    texts = {
        name: xr.Variable(each.dims, np.asarray(each.values).astype(str), each.attrs)
        for name, each in result.variables.items()
        if each.dtype.kind == "O" and all(isinstance(value, str) for value in each.values.flat)
    }
    coords = xr.Coordinates({name: each for name, each in texts.items() if name in result.coords}, indexes={})
    plain = result.assign_coords(coords).assign({name: each for name, each in texts.items() if name not in coords})
    with io.BytesIO() as image:
        with h5netcdf.File(image, "w", decode_vlen_strings=True) as file:
            plain.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
        image.seek(0)
        with open(path, "wb") as copy:
            shutil.copyfileobj(image, copy, _SPARE_BYTES)
