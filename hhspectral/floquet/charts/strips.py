"""Where a stable strip may lie between two models that both grow.

Towards the edge of a tongue, the square of the growth rate falls along a straight line, or more slowly if there is
loss. So the models beside a piece of the line show whether the growth may die out within it.
"""

import numpy as np

from ...core.arrays import Array

# The fall is carried on over this many lengths of the piece, as a margin for its bend.
_REACH = 2.0


def may_die_out(lines: Array, values: Array, rates: Array, one: Array, other: Array) -> Array:
    """Between the samples with the numbers ``one`` and ``other``. True also if there is nothing beside to tell by."""
    order = np.lexsort((values, lines))
    places = np.empty_like(order)
    places[order] = np.arange(1, len(order) + 1)
    lines, values, squares = (np.concatenate([[-1], each[order], [-1]]) for each in (lines, values, rates * abs(rates)))
    low, high = np.minimum(places[one], places[other]), np.maximum(places[one], places[other])
    has_lower, has_higher = lines[low - 1] == lines[low], lines[high + 1] == lines[high]
    # A strip lies in a valley, so the rate rises outwards from the lower end.
    is_low = has_lower & (~has_higher | (squares[low] <= squares[high]))
    end, beside = np.where(is_low, low, high), np.where(is_low, low - 1, high + 1)
    rise = (squares[beside] - squares[end]) * _REACH * (values[high] - values[low])
    return (rise > squares[end] * abs(values[beside] - values[end])) | ~(has_lower | has_higher)
