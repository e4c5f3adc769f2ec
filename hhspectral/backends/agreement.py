"""Checking that all ranks were asked the same question. Otherwise each would solve its rows of a different one."""

import hashlib
import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.results import OWN_SITES, description_of
from ..errors import InputError
from .communicator import Communicator
from .users_matrices import is_petsc_array


def require_agreement(comm: Communicator, call: str, arguments: Mapping[str, Any]) -> None:
    """Collective. Where the ranks agree, it costs one reduction of two numbers."""
    if comm.size == 1:
        return
    marks = {"the call itself": fingerprint(call)} | {name: fingerprint(value) for name, value in arguments.items()}
    whole = int(fingerprint(marks)[:12], 16)
    if comm.max([whole, -whole]).sum() == 0:
        return
    everyone = comm.gather(marks)
    rank, other = next((rank, each) for rank, each in enumerate(everyone) if each != everyone[0])
    names = [name for name in everyone[0] | other if other.get(name) != everyone[0].get(name)]
    raise InputError(
        f"the ranks share one calculation, but in {call}, rank {rank} differs from rank 0 in "
        f"{names[0] if names[0] == 'the call itself' else ', '.join(names)}. Give all the same arguments, and seed "
        "any randomness. Values on each rank's own sites go in hh.LocalRows. For independent jobs use sweep, or work "
        "inside `with hh.communicator(MPI.COMM_SELF):`"
    )


def fingerprint(value: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part if isinstance(part, bytes) else f"{part}\0".encode(errors="replace"))
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, str | os.PathLike | numbers.Number | None):
        yield value
    elif OWN_SITES in getattr(value, "attrs", ()):  # a result's totals stand for the ranks' parts of it
        yield from _parts(dict(value.drop_dims("site", errors="ignore")))
    elif isinstance(value, Mapping | list | tuple):
        yield len(value)
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _parts(item)
    elif isinstance(fingerprint := getattr(value, "fingerprint", None), str):  # of values that no rank holds whole
        yield fingerprint
    elif is_petsc_array(value):
        yield type(value).__qualname__
    elif isinstance(getattr(value, "kind", None), str) and callable(getattr(value, "parameters", None)):
        yield value.kind  # the text that describes a large model would take far more memory than its matrices
        yield from _parts(getattr(value, "held_parameters", value.parameters)())
    elif isinstance(description := description_of(value), str):
        yield description
    elif hasattr(value, "__array__") or isinstance(value, range) or sp.issparse(value):
        entries = value.tocoo() if sp.issparse(value) else None
        for array in (entries.row, entries.col, entries.data) if entries is not None else (np.asarray(value),):
            yield array.shape
            yield array.tolist() if array.dtype == object else array.tobytes()
    else:  # the text of another object may hold its address, which differs between ranks
        yield getattr(value, "__qualname__", type(value).__qualname__)
