"""Results as CSV tables."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.labels import labelled, with_role
from ..core.results import require_whole
from ..core.types import PathName
from ..errors import InputError
from .atomic import atomic
from .kinds import TABLE
from .text import spreadsheet_safe


def write_rows(path: PathName, header: Sequence[str], rows: Iterable[Sequence[Any]], field: str = "csv") -> None:
    with atomic(path, field, TABLE) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for row in (header, *rows):
            writer.writerow([spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row])


def write_csv(result: xr.Dataset, path: PathName, *, units: bool = False) -> None:
    """Write a table: one row per value of the main variable, with the others that share its axes.

    Complex values take two columns. With ``units``, a header reads "frequency (rad/s)", over the same numbers.
    """
    require_whole(result, "result")
    if not result.data_vars:
        raise InputError("result has no variables to write")
    described = labelled(result)
    main = result[with_role(result, "table", result.data_vars)]
    columns: dict[str, list[Any]] = {}
    for name in dict.fromkeys([*main.dims, *result.coords, *result.data_vars]):
        if set(result[name].dims) <= set(main.dims):
            values = result[name].broadcast_like(main).transpose(*main.dims).values.ravel()
            parts = (
                {f"{name}_real": values.real, f"{name}_imag": values.imag}
                if np.iscomplexobj(values)
                else {str(name): values}
            )
            unit = str(described[name].attrs.get("units", "1")) if units else "1"
            columns |= {title + f" ({unit})" * (unit not in ("1", "")): part.tolist() for title, part in parts.items()}
    write_rows(path, list(columns), zip(*columns.values(), strict=True))
