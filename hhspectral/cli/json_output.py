"""A result as JSON, for programs."""

import dataclasses
import json
import math
from typing import Any

import numpy as np
import xarray as xr

from ..core.labels import has_role, labelled
from ..core.results import OWN_SITES
from ..planning.explanation import Explanation

MOST_JSON_VALUES = 100_000


def as_json(result: xr.Dataset, warnings: list[str]) -> str:
    """Attributes and variables side by side. NaN is null, and a complex value is {"real": …, "imag": …}."""
    fields = {
        name: _plain(np.asarray(value))
        for name, value in result.attrs.items()
        if name not in ("model", "sweep_settings", "attribute_units", OWN_SITES)
    }
    omitted = [
        str(name)
        for name, values in labelled(result).variables.items()
        if has_role(values, "bulky")
        or values.size > MOST_JSON_VALUES
        or (OWN_SITES in result.attrs and "site" in values.dims)
    ]
    fields |= {name: _plain(values.values) for name, values in result.variables.items() if name not in omitted}
    axes = {name: values.dims for name, values in result.data_vars.items() if values.ndim and name not in omitted}
    return json.dumps(fields | {"dimensions": axes, "omitted": omitted, "warnings": warnings}, allow_nan=False)


def plan_as_json(plan: Explanation, warnings: list[str]) -> str:
    """A budget without limit is null."""
    questions = [
        dataclasses.asdict(each) | {"budget": each.budget if math.isfinite(each.budget) else None}
        for each in plan.questions
    ]
    return json.dumps({"questions": questions, "parts": plan.parts, "remarks": plan.remarks, "warnings": warnings})


def _plain(values: np.ndarray) -> Any:
    if np.iscomplexobj(values):
        return {"real": _plain(values.real), "imag": _plain(values.imag)}
    plain = values.astype(object)
    if values.dtype.kind == "f":
        plain[~np.isfinite(values)] = None
    return plain.tolist()
