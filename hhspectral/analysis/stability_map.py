"""Stability over two parameters, without stepping over thin tongues."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array
from ..core.attempts import ANSWERED, METHODS_TRIED
from ..core.failures import guarded
from ..core.labels import RATE, Dimension, labelled
from ..core.results import result, result_units
from ..core.types import PathName
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.charts.courses import Course, Line
from ..models.kinds.model import Sweepable, model_with, parameters_of, solvable_network
from ..models.kinds.network import Network
from ..planning.runner import answer
from ..planning.traits import Traits
from ..questions.chart import CHART, ChartJob
from ..sweeps.grid import identity_of
from ..sweeps.merge import merge
from ..sweeps.record import Record, Variables
from ..sweeps.runner import BatchedTask, EveryPointFailed, check_count, run_points


@guarded
def stability_map(
    model: Sweepable,
    *,
    over: Mapping[str, ArrayLike],
    resolution: float = 1e-5,
    out: PathName | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    restart: bool = False,
) -> xr.Dataset:
    """The largest growth rate on a grid of two parameters, and along the grid's lines between its points.

    ``model`` and the last four options are as for ``sweep``. Any tongue that crosses a line, and grows faster
    than ``resolution`` × w (or than 3% of the loss, if that is larger), is found. Where a site is slower than the
    modulation, its frequency stands for w.

    Returns
    -------
    ``growth_rate`` at each point; ``cell_growth_rate``, the largest found nearer to that point than to another;
    ``stability``, the verdict on that whole cell; ``stable``; and ``resolved``, false where a cell is "undecided", or
    may hold more tongues than were found.
    ``boundary`` lists the places where the edge of a tongue crosses a line, to a sixteenth of a step.
    """
    if not isinstance(over, Mapping) or len(over) != 2:
        raise InputError("over must be a dict of two parameter names to their values")
    check_count(over)
    axes = {name: checks.grid(name, values) for name, values in over.items()}
    for name, values in axes.items():
        if name not in parameters_of(model):
            raise InputError(
                f"over: {name} is not a parameter of the model, which has {', '.join(parameters_of(model))}"
            )
        if not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
            raise InputError(f"the values of {name} must be in order, with no repeats")
    lines = _Lines(model, axes, checks.positive("resolution", resolution))
    settings = {
        "analysis": "stability_map",
        "model": identity_of(model),
        "over": axes,
        "resolution": resolution,
    }
    how: dict[str, Any] = {"out": out, "workers": workers, "progress": progress, "restart": restart}
    found = run_points(lines, len(lines.lines), settings, lines.merge, **how)
    if unresolved := int((~found.resolved & (found.failure == "")).sum()):
        warn(
            f"{unresolved} cells are not resolved: they have too many near-collisions to follow, or modes that have "
            "all but merged, and may hide a thin tongue, or a stable strip between two. "
            "Refine the grid, raise resolution, or add loss",
            AccuracyWarning,
        )
    return found


class _Lines(BatchedTask):
    """Every row and every column of the grid, as one piece of work each."""

    def __init__(self, model: Any, axes: dict[str, Array], resolution: float) -> None:
        self._model, self._axes, self._resolution = model, axes, resolution
        first, second = axes
        self.lines = [(first, second, value) for value in axes[second]] + [
            (second, first, value) for value in axes[first]
        ]
        self._shared, self._goes_singly = dict[str, Any](), False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shared": {}}

    def __call__(self, index: int) -> Record:
        return self._records([index])[0]

    def several(self, indices: list[int]) -> list[Record]:
        """Warnings and failures belong to single lines, so once there is one, the lines are scanned one by one."""
        if len(indices) > 1 and not self._goes_singly:
            records = self._records(indices)
            if not (records[0].warning or records[0].failure):
                return records
            self._goes_singly = True
        return [self(index) for index in indices]

    def merge(self, records: list[Record]) -> xr.Dataset:
        names, shape = tuple(self._axes), tuple(map(len, self._axes.values()))
        stacked = merge(records, {"line": np.arange(len(records))})

        def both(name: str) -> Array:
            values = stacked[name].values
            return np.array([values[: shape[1], : shape[0]].T, values[shape[1] :, : shape[1]]])

        def notes(name: str) -> Array:
            texts = stacked[name].values
            return np.where(texts[None, : shape[1]] != "", texts[None, : shape[1]], texts[shape[1] :, None])

        failure = np.where(notes("failure") != "", notes("failure"), both("invalid")[0])
        if (failure != "").all():
            raise EveryPointFailed(failure.flat[0])
        unstable = both("unstable").any(axis=0)
        resolved = both("resolved").all(axis=0)
        verdicts = np.select([failure != "", unstable, resolved], ["", "unstable", "stable"], "undecided")
        rates = {
            "growth_rate": RATE((names, both("growth")[0]), "table"),
            "cell_growth_rate": RATE((names, np.fmax(*both("cell_growth")))),
        }
        variables = {
            "stable": verdicts == "stable",
            "stability": verdicts.astype(object),
            "resolved": resolved,
            "failure": failure,
            "warning": notes("warning"),
        }
        boundary = {}
        if all("edges" in record.variables or record.failure for record in records):  # an earlier release kept none
            places = [
                (edge, fixed)[:: 1 if along == names[0] else -1]
                for (along, _, fixed), edges in zip(self.lines, stacked.edges.values, strict=True)
                for edge in edges[np.isfinite(edges)]
            ]
            boundary["boundary"] = Dimension("those of each parameter")(
                (("crossing", "parameter"), np.reshape(places, (-1, 2))), "bulky"
            )
        found = result(
            "stability_map",
            self._model,
            rates | {name: (names, values) for name, values in variables.items()} | boundary,
            {"parameter": np.array(names, object)} if boundary else {},
            method=" and ".join(sorted({each.attrs["method"] for each in records if "method" in each.attrs})) or None,
            resolution=self._resolution,
            evaluations=int(stacked.evaluations.sum()),
        )
        return labelled(found.assign_coords(self._axes), result_units(self._model))

    def _records(self, indices: list[int]) -> list[Record]:
        lines = list[Line]()

        def scan() -> dict[str, Any]:
            lines.extend(self._scan([self._course(*self.lines[index]) for index in indices]))
            return {}

        first = Record.of(scan)
        if first.failure:
            return [first]
        # The steps within the method are counted once, with the first line.
        method = first.attrs.get("method")
        tried = {METHODS_TRIED: f"{CHART.question}: {method} {ANSWERED}"} if method else {}
        others = [dataclasses.replace(first, attrs=first.attrs | tried)] * (len(lines) - 1)
        pairs = zip([first, *others], lines, strict=True)
        return [dataclasses.replace(record, variables=_variables_of(line)) for record, line in pairs]

    def _course(self, along: str, across: str, fixed: float) -> Course:
        def build(value: float) -> Network:
            return solvable_network(model_with(self._model, {along: value, across: fixed}), "stability_map")

        return Course(build, self._axes[along], partial(self._takes_whole_numbers, along, {across: fixed}))

    def _scan(self, courses: list[Course]) -> list[Line]:
        invalid = list[str]()
        for value in courses[0].values.tolist():
            try:
                first = courses[0].build(value)
                break
            except InputError as error:
                invalid.append(str(error))
        else:
            return [Line.of_invalid_points(invalid), *(self._scan(courses[1:]) if courses[1:] else [])]
        return answer(ChartJob(traits=Traits(first), lines=courses, resolution=self._resolution, shared=self._shared))

    def _takes_whole_numbers(self, along: str, fixed: dict[str, float]) -> bool:
        """Such as a count of sites, with nothing between its values."""
        if (self._axes[along] % 1).any():
            return False
        try:
            model_with(self._model, {along: float(self._axes[along].max()) - 0.5, **fixed})
        except InputError:
            return True
        return False


def _variables_of(line: Line) -> Variables:
    columns = line.columns | {"invalid": line.columns["invalid"].astype(str)}
    totals: Variables = {
        "evaluations": ((), np.array(line.evaluations)),
        "edges": (("edge",), np.append(line.edges, np.nan)),
    }
    return {name: (("place",), column) for name, column in columns.items()} | totals
