"""The rows and columns of a chart. Several are scanned together, so that their models are solved many at a time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...models.kinds.network import Network


class Course(NamedTuple):
    """The models along one line."""

    build: Callable[[float], Network]
    values: Array
    #: Whether there are no models between the values, as for a count of sites.
    takes_whole_numbers: Callable[[], bool]


class Line(NamedTuple):
    """What was found along a course."""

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


class Courses:
    """Some courses laid end to end. A *cell* is what lies around one of their points."""

    def __init__(self, courses: Sequence[Course]) -> None:
        self.each = courses
        self.values = np.concatenate([each.values for each in courses])
        #: The number of each point's line.
        self.lines = np.repeat(np.arange(len(courses)), [len(each.values) for each in courses])
        #: The points that have a next one on their line.
        self.links = np.flatnonzero(self.lines[1:] == self.lines[:-1])
        self._steps = np.array([abs(np.diff(each.values)).min(initial=np.inf) for each in courses])
        self._roundings = np.array([1e-14 * abs(each.values).max() for each in courses])

    def precisions(self, share: float) -> Array:
        """Per line, that ``share`` of its finest step, if rounding allows it."""
        return np.maximum(share * self._steps, self._roundings)

    def found(self, columns: dict[str, Array], edges: tuple[Array, Array], evaluated: Array) -> list[Line]:
        """From ``columns`` over all cells, the lines and places of the ``edges``, and the line of each evaluation."""
        cuts, counts = np.searchsorted(self.lines, np.arange(len(self.each) + 1)), np.bincount(evaluated)
        return [
            Line(
                {name: column[cuts[line] : cuts[line + 1]] for name, column in columns.items()},
                np.sort(edges[1][edges[0] == line]),
                int(counts[line : line + 1].sum()),
            )
            for line in range(len(self.each))
        ]
