"""Any analysis over a grid of parameter values."""

import dataclasses
import difflib
import functools
import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.failures import guarded
from ..core.labels import labelled
from ..core.results import description_of, result, result_units
from ..core.types import Flux, PathName
from ..errors import InputError
from ..models.base.description import Describable
from ..models.kinds.derived import gathered
from ..models.kinds.model import Sweepable, model_with, parameters_of
from .merge import merge
from .record import Record
from .runner import check_count, run_points


@guarded
def sweep(
    analysis: Callable[..., object],
    model: Sweepable,
    *,
    over: Mapping[str, ArrayLike | Sequence[Flux]],
    keep: Collection[str] | None = None,
    out: PathName | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    restart: bool = False,
    **options: object,
) -> xr.Dataset:
    """``analysis(model, **options)`` at every combination of the values in ``over``.

    Parameters
    ----------
    analysis
        Any function of a model that returns a Dataset, a dict or a number.
    model
        A model, or a function that builds one from keyword arguments.
    over
        ``{name: values}``. A name is a parameter of the model if it has one so called, or else of the analysis.
    keep
        The variables to keep. By default, all but the bulky ``displacement``, ``u`` and ``v``.
    out
        A NetCDF file. Finished points are saved beside it, and the same call resumes from them.
    workers
        Processes to use; by default one per core. Under ``mpirun`` the ranks share the points instead.
    progress
        Show a progress bar; by default, on a terminal.
    restart
        Discard whatever is at ``out``.

    Returns
    -------
    The analysis's variables with the swept axes in front, and per point the text of any ``failure`` or ``warning``.
    """
    return Grid(analysis, model, over, options, keep).run(out=out, workers=workers, progress=progress, restart=restart)


def axis_values(name: str, values: Any) -> list[Any]:
    """The values of one swept parameter, as plain Python objects."""
    listed = np.asarray(values, object)
    if listed.ndim != 1 or not listed.size:
        raise InputError(f"the values of {name} must be a non-empty list of numbers or words")
    plain = [value.item() if isinstance(value, np.generic) else value for value in listed]
    if name == "theta":
        return [checks.fraction("theta", value) for value in plain]
    if not all(isinstance(value, str | bool) for value in plain):
        checks.grid(name, plain)
    return plain


def axis_labels(values: list[Any]) -> Any:
    labels = np.array(values)
    return labels.astype(float) if labels.dtype == object else labels


def identity_of(thing: Any) -> Any:
    """What a checkpoint records of a model or a function."""
    if isinstance(thing, functools.partial):
        return [
            identity_of(thing.func),
            [identity_of(each) for each in thing.args],
            dict(sorted(thing.keywords.items())),
        ]
    if isinstance(thing, Describable):
        return thing
    if not callable(thing):
        return [repr(thing), description_of(thing)] if dataclasses.is_dataclass(thing) else thing
    if hasattr(thing, "description"):
        return thing.description
    name = getattr(thing, "__qualname__", type(thing).__qualname__)
    if str(getattr(thing, "__module__", "")).startswith("hhspectral."):
        return name
    try:  # a user's function may be edited between runs, and lambdas share one name
        return [name, inspect.getsource(thing)]
    except (OSError, TypeError):
        return name


class Grid:
    def __init__(
        self,
        analysis: Callable[..., Any],
        model: Any,
        over: Mapping[str, Any],
        options: dict[str, Any],
        keep: Collection[str] | None = None,
    ) -> None:
        if not callable(analysis):
            raise InputError(f"analysis must be a function such as hhspectral.stability, not {analysis!r}")
        if not isinstance(over, Mapping) or not over:
            raise InputError('over must be a dict of parameter names to values, such as {"gamma": [0.1, 0.2]}')
        check_count(over)
        self._analysis, self._model, self._options = analysis, gathered(model), options
        self._keep = [keep] if isinstance(keep, str) else None if keep is None else list(keep)
        self._axes = {name: axis_values(name, values) for name, values in over.items()}
        self._shape = tuple(map(len, self._axes.values()))
        self._of_model = [name for name in over if name in parameters_of(model)]
        self._check_names()

    def __call__(self, index: int) -> Record:
        point = self._point(index)
        changes = {name: point.pop(name) for name in self._of_model}
        return Record.of(lambda: self._analysis(model_with(self._model, changes), **self._options, **point), self._keep)

    def run(self, *, finish: Callable[[xr.Dataset], xr.Dataset] = lambda merged: merged, **how: Any) -> xr.Dataset:
        """``finish`` shapes the merged result before it is written. ``how`` goes to ``run_points``."""

        def merged(records: list[Record]) -> xr.Dataset:
            stacked = merge(records, {name: axis_labels(values) for name, values in self._axes.items()})
            swept = stacked.attrs.get("analysis", getattr(self._analysis, "__name__", ""))
            header = result("sweep", self._model, {}, {}, swept=swept, axes=",".join(self._axes)).attrs
            del header["attribute_units"]  # those of the points hold
            return labelled(finish(stacked.assign_attrs(header)), result_units(self._model))

        settings = {
            "analysis": identity_of(self._analysis),
            "model": identity_of(self._model),
            "over": self._axes,
        }
        if callable(self._model) and how.get("out") is not None:  # it may read settings from elsewhere
            settings["first model"] = Record.of(lambda: {"model": description_of(self._first_model())}).variables
        options = {f"option {name}": value for name, value in self._options.items()}
        return run_points(self, math.prod(self._shape), settings | options | {"keep": self._keep}, merged, **how)

    def _first_model(self) -> Any:
        return model_with(self._model, {name: self._point(0)[name] for name in self._of_model})

    def _point(self, index: int) -> dict[str, Any]:
        places = np.unravel_index(index, self._shape)
        return {name: values[place] for (name, values), place in zip(self._axes.items(), places, strict=True)}

    def _check_names(self) -> None:
        accepted = inspect.signature(self._analysis).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
        for name in [*self._axes, *self._options]:
            if name in self._axes and name in self._options:
                raise InputError(f"{name} is both swept and fixed")
            if name not in self._of_model and name not in accepted and not takes_any:
                close = difflib.get_close_matches(name, [*parameters_of(self._model), *accepted], 1)
                hint = f"; did you mean {close[0]}?" if close and close[0] != name else ""
                whose = "the model or of the analysis" if name in self._axes else "the analysis"
                raise InputError(f"{name} is not a parameter of {whose}{hint}")
