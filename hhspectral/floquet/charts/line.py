"""One row or column of a chart, from all the modes at its points and between them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...errors import InputError
from .edges import EDGE_SHARE, edges_among, precision_of
from .tongues import Spectrum, TongueSearch


class Line(NamedTuple):
    #: Per point: ``growth``, and why it is ``invalid``. Per cell: ``cell_growth``, ``unstable``, and
    #: ``resolved``, which says that all its tongues were found and told apart.
    columns: dict[str, Array]
    edges: Array
    evaluations: int

    @classmethod
    def of_invalid_points(cls, reasons: list[str]) -> "Line":
        unknown, never = np.full(len(reasons), np.nan), np.zeros(len(reasons), bool)
        columns = {"growth": unknown, "cell_growth": unknown, "unstable": never, "resolved": ~never}
        return cls(columns | {"invalid": np.array(reasons, object)}, np.zeros(0), 0)


def line_by_modes(
    spectrum_at: Callable[[float], Spectrum], values: Array, resolution: float, takes_whole_numbers: Callable[[], bool]
) -> Line:
    """Scan the ``values`` and the steps between them; only the values, if the parameter ``takes_whole_numbers``."""
    evaluations, seen = 0, dict[float, bool]()
    growth, invalid = np.full(len(values), np.nan), np.full(len(values), "", object)
    cell_growth, unstable = growth.copy(), np.zeros(len(values), bool)
    decided, searched = np.ones((2, len(values)), bool)

    def sample(value: float) -> Spectrum:
        nonlocal evaluations
        found = spectrum_at(value)
        cell, evaluations = int(np.argmin(abs(values - value))), evaluations + 1
        cell_growth[cell] = np.fmax(cell_growth[cell], found.growth.rate)
        unstable[cell] |= seen.setdefault(value, found.unstable)
        decided[cell] &= found.growth.verdict != "undecided"
        return found

    points, search = {}, TongueSearch(sample, resolution, precision_of(values, 1.0))
    for cell, value in enumerate(values):
        try:
            points[cell] = search.at(float(value))
            growth[cell] = points[cell].growth.rate
        except InputError as error:
            invalid[cell] = str(error)
    for cell in range(len(values) - 1):
        left, right = points.get(cell), points.get(cell + 1)
        if not left or not right or search.needs_no_halving(left, right):
            continue
        try:
            if takes_whole_numbers():
                break
            middle = search.at((left.value + right.value) / 2)
            for own, end, suspicion in zip(
                (cell, cell + 1), (left, right), search.suspicions(left, middle, right), strict=True
            ):
                searched[own] &= search.settles(end, middle, suspicion)
                if middle.unstable:  # the border belongs to both cells
                    unstable[own], cell_growth[own] = True, max(cell_growth[own], middle.growth.rate)
        except InputError:  # the line passes through an invalid model
            searched[cell : cell + 2] = False
    columns = {
        "growth": growth,
        "cell_growth": cell_growth,
        "unstable": unstable,
        "resolved": searched & (decided | unstable),  # right at the edge of a tongue, no verdict is to be had
        "invalid": invalid,
    }

    def grows(values: Array) -> Array:
        return np.array([spectrum_at(value).unstable for value in values.tolist()])

    samples = np.array([*seen]), np.array([*seen.values()], bool)
    try:
        edges = edges_among(*samples, grows, precision_of(values, EDGE_SHARE))
    except InputError:  # there are no models between the samples
        edges = edges_among(*samples, grows, np.inf)
    return Line(columns, edges, evaluations)
