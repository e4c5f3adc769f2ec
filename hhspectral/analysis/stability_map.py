"""Stability over two parameters, without stepping over thin tongues.

A tongue opens only where two multipliers of opposite Krein signature meet. Between two models, no quasi-energy
moves further than the change in the coefficients allows. So if the nearest such pair is far apart at both ends
of a grid step, the step is safe; otherwise it is halved.
"""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array
from ..core.labels import RATE, labelled
from ..core.results import result, result_units
from ..core.types import PathName
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.tongues import MOST_HALVINGS, Spectrum, drift_between, spectrum_at
from ..models.model import Sweepable, model_with, network_of, parameters_of
from ..sweeps.grid import identity_of
from ..sweeps.merge import merge
from ..sweeps.record import Record
from ..sweeps.runner import run_points

_WHOLE_NUMBERS = ("nx", "ny", "s")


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
    than ``resolution`` × w (or than 3% of a uniform loss, if that is larger), is found.

    Returns
    -------
    ``growth_rate`` at each point; ``cell_growth_rate``, the largest found nearer to that point than to another;
    ``stable``, of that whole cell; and ``resolved``, false where the search in a cell was cut short.
    """
    if not isinstance(over, Mapping) or len(over) != 2:
        raise InputError("over must be a dict of two parameter names to their values")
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
    if unresolved := int((~found.resolved & found.stable).sum()):
        warn(
            f"{unresolved} cells have too many near-collisions to follow, and may hide a thin tongue. "
            "Refine the grid, raise resolution, or add loss",
            AccuracyWarning,
        )
    return found


class _Lines:
    """Every row and every column of the grid, as one piece of work each."""

    def __init__(self, model: Any, axes: dict[str, Array], resolution: float) -> None:
        self._model, self._axes, self._resolution = model, axes, resolution
        first, second = axes
        self.lines = [(first, second, value) for value in axes[second]] + [
            (second, first, value) for value in axes[first]
        ]

    def __call__(self, index: int) -> Record:
        return Record.of(lambda: self._scan(*self.lines[index]))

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
        rates = {
            "growth_rate": RATE((names, both("growth")[0]), "table"),
            "cell_growth_rate": RATE((names, np.fmax(*both("cell_growth")))),
        }
        variables = {
            "stable": ~both("unstable").any(axis=0) & (failure == ""),
            "resolved": both("resolved").all(axis=0),
            "failure": failure,
            "warning": notes("warning"),
        }
        found = result(
            "stability_map",
            self._model,
            rates | {name: (names, values) for name, values in variables.items()},
            {},
            resolution=self._resolution,
            evaluations=int(stacked.evaluations.sum()),
        )
        return labelled(found.assign_coords(self._axes), result_units(self._model))

    def _scan(self, along: str, across: str, fixed: float) -> dict[str, Any]:
        values, evaluations = self._axes[along], 0
        growth, invalid = np.full(len(values), np.nan), np.full(len(values), "", object)
        cell_growth, unstable, resolved = (
            growth.copy(),
            np.zeros(len(values), bool),
            np.ones(len(values), bool),
        )

        def sample(value: float) -> Spectrum:
            nonlocal evaluations
            found = spectrum_at(value, network_of(model_with(self._model, {along: value, across: fixed})))
            cell, evaluations = int(np.argmin(abs(values - value))), evaluations + 1
            cell_growth[cell] = np.fmax(cell_growth[cell], found.growth)
            unstable[cell] |= found.unstable
            return found

        points = {}
        for cell, value in enumerate(values):
            try:
                points[cell] = sample(float(value))
                growth[cell] = points[cell].growth
            except InputError as error:
                invalid[cell] = str(error)
        for cell in range(len(values) - 1):
            if cell in points and cell + 1 in points and along not in _WHOLE_NUMBERS:
                left, right = points[cell], points[cell + 1]
                if (left.unstable and right.unstable) or not self._suspicion(left, right):
                    continue
                try:
                    middle = sample((left.value + right.value) / 2)
                    for own, end in ((cell, left), (cell + 1, right)):
                        resolved[own] &= end.unstable or middle.unstable or self._search(end, middle, sample)
                        if middle.unstable:  # the border belongs to both cells
                            unstable[own], cell_growth[own] = True, max(cell_growth[own], middle.growth)
                except InputError:  # the line passes through an invalid model
                    resolved[cell : cell + 2] = False
        columns = {
            "growth": growth,
            "cell_growth": cell_growth,
            "unstable": unstable,
            "resolved": resolved,
            "invalid": invalid,
        }
        return {name: ("place", column) for name, column in columns.items()} | {"evaluations": evaluations}

    def _search(self, start: Spectrum, end: Spectrum, sample: Any) -> bool:
        """Halve the most suspect piece until a tongue is found or none is left. False if cut short."""
        pending = [(-self._suspicion(start, end), 0, start, end)]
        for count in range(MOST_HALVINGS):
            if not pending[0][0]:
                return True
            _, _, left, right = heapq.heappop(pending)
            middle = sample((left.value + right.value) / 2)
            if middle.unstable:
                return True
            for side, pair in enumerate(((left, middle), (middle, right)), 1):
                heapq.heappush(pending, (-self._suspicion(*pair), 2 * count + side, *pair))
        return not pending[0][0]

    def _suspicion(self, left: Spectrum, right: Spectrum) -> float:
        """How far two quasi-energies could pass through each other between the samples; 0 if that is harmless."""
        drift = drift_between(left.network, right.network)
        # A tongue that grows at g keeps its two modes locked while each drifts by 2g.
        loss = min(each.network.uniform_loss or 0 for each in (left, right)) / left.network.w
        if drift <= np.sqrt(self._resolution * (self._resolution + 2 * loss)) * 2 or drift <= loss / 2:
            return 0.0
        return max(2 * drift - left.separation - right.separation, 0.0)
