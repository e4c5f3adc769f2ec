"""Where instability begins and ends along a line of models."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array

#: The edges of tongues are found to this share of the grid's step.
EDGE_SHARE = 1 / 16
#: Next to a tongue, nothing is searched for in a piece narrower than this share of the step.
FINEST_SHARE = 1 / 256


def edges_among(values: Array, unstable: Array, grows: Callable[[Array], Array], precision: float) -> Array:
    """The values at which stability changes, bisected to ``precision`` between neighbouring samples that differ."""
    order = np.argsort(values)
    values, unstable = values[order], unstable[order]
    links = np.flatnonzero(unstable[1:] != unstable[:-1])
    low, high, starts_unstable = values[links], values[links + 1], unstable[links]
    while (wide := np.flatnonzero(high - low > 2 * precision)).size:
        middle = (low[wide] + high[wide]) / 2
        is_as_low = grows(middle) == starts_unstable[wide]
        low[wide[is_as_low]], high[wide[~is_as_low]] = middle[is_as_low], middle[~is_as_low]
    return (low + high) / 2


def precision_of(values: Array, share: float) -> float:
    """That ``share`` of a grid's finest step, if rounding allows it."""
    return max(share * abs(np.diff(values)).min(initial=np.inf), 1e-14 * abs(values).max())
