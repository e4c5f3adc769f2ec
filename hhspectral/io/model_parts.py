"""The model of a result, where ranks hold different rows of it. They write those into a group of the file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import Communicator
from ..core.arrays import Array
from ..errors import InputError
from ..models.base.description import DESCRIPTION_VERSION, encode, restore
from ..models.base.shared import Shared, SharedMatrix
from .site_parts import opened_by_a_rank

_GROUP = "model_rows"
_ENTRIES = ("values", "rows", "columns")


class ModelParts:
    """The n-th ``shared`` array becomes the variable values_n, and for a matrix rows_n and columns_n. Collective."""

    def __init__(self, shared: list[Shared], comm: Communicator) -> None:
        if any(each.share.comm.size != comm.size for each in shared):
            raise InputError("result: its model is spread over ranks, which must all write it")
        self._shared, self._rank = shared, comm.rank
        self._ends = np.cumsum([[0] * len(shared), *comm.gather([len(each.parts[0]) for each in shared])], axis=0)
        self.bytes = 32 * int(self._ends[-1].sum())

    def add_to(self, path: Path) -> None:
        with opened_by_a_rank(path) as file:
            group = file.groups[_GROUP] if _GROUP in file.groups else file.create_group(_GROUP)
            for number, (shared, ends) in enumerate(zip(self._shared, self._ends.T.tolist(), strict=True)):
                if (axis := f"entry_{number}") not in group.dimensions:
                    group.dimensions[axis] = ends[-1]
                for kind, values in zip(_ENTRIES, _entries(shared), strict=False):
                    if (name := f"{kind}_{number}") not in group.variables:
                        group.create_variable(name, (axis,), values.dtype)
                    if values.size:
                        group.variables[name][ends[self._rank] : ends[self._rank + 1]] = values


def _entries(shared: Shared) -> tuple[Array, ...]:
    if not isinstance(shared, SharedMatrix):
        return (shared.own,)
    return shared.data, np.repeat(shared.share.sites, np.diff(shared.own.indptr)), shared.own.indices.astype(np.int64)


def has_model_parts(outline: str) -> bool:
    return outline.startswith('{"version": 2') and '{"aside": ' in outline


def description_in(path: Path, outline: str) -> str:
    """That of the whole model. It is the ``outline`` itself if the file was written without the rest."""
    import h5netcdf

    def filled(fields: dict[str, Any]) -> Any:
        if "aside" not in fields:
            return fields
        values, *places = (group[name][...] for kind in _ENTRIES if (name := f"{kind}_{fields['aside']}") in group)
        return encode(sp.coo_array((values, places), shape=tuple(fields["shape"])) if places else values)

    with h5netcdf.File(path, "r") as file:
        if _GROUP not in file.groups:
            return outline
        group = file.groups[_GROUP].variables
        try:
            fields = json.loads(outline, object_hook=filled)
        except (ValueError, KeyError) as error:
            raise InputError(f"{path} is damaged: the rows of its model cannot be read ({error})") from None
    return json.dumps(fields if '{"seeded": ' in outline else fields | {"version": DESCRIPTION_VERSION})


def model_in(path: Path, outline: str) -> Any:
    return restore(description_in(path, outline))
