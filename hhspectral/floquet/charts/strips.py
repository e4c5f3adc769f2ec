"""Where a stable strip may lie between two models that both grow.

Towards the edge of a tongue, the square of the growth rate falls along a straight line, or more slowly if there is
loss. So the models beside a piece of the line show whether the growth may die out within it.
"""

import bisect

# The fall is carried on over this many lengths of the piece, as a margin for its bend.
_REACH = 2.0


class Rates:
    """The growth rates seen so far along a line."""

    def __init__(self) -> None:
        self._values, self._squares = list[float](), list[float]()

    def add(self, value: float, rate: float) -> None:
        place = bisect.bisect_left(self._values, value)
        if self._values[place : place + 1] != [value]:
            self._values.insert(place, value)
            self._squares.insert(place, rate * abs(rate))

    def may_die_out(self, one: float, other: float) -> bool:
        """Between two values that were added. True also if there is nothing beside them to tell by."""
        values, squares = self._values, self._squares
        low, high = sorted(bisect.bisect_left(values, each) for each in (one, other))
        sides = [(end, beside) for end, beside in ((low, low - 1), (high, high + 1)) if 0 <= beside < len(values)]
        if not sides:
            return True
        # A strip lies in a valley, so the rate rises outwards from the lower end.
        end, beside = min(sides, key=lambda side: squares[side[0]])
        fall = (squares[beside] - squares[end]) / abs(values[beside] - values[end])
        return fall * _REACH * abs(one - other) > squares[end]
