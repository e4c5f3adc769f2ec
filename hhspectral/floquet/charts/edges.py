"""Where instability begins and ends along lines of models."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array

#: The edges of tongues are found to this share of the grid's step.
EDGE_SHARE = 1 / 16
#: Next to a tongue, nothing is searched for in a piece narrower than this share of the step.
FINEST_SHARE = 1 / 256


def edges_among(
    lines: Array, values: Array, unstable: Array, grows: Callable[[Array, Array], Array], precisions: Array
) -> tuple[Array, Array]:
    """The lines and values at which stability changes, bisected between neighbouring samples that differ.

    ``grows`` takes lines and values. It gives 1 or 0, or NaN where there is no model, which ends that bisection.
    """
    order = np.lexsort((values, lines))
    lines, values, unstable = lines[order], values[order], unstable[order]
    links = np.flatnonzero((unstable[1:] != unstable[:-1]) & (lines[1:] == lines[:-1]))
    lines, low, high, starts_unstable = lines[links], values[links], values[links + 1], unstable[links]
    while (wide := np.flatnonzero(high - low > 2 * precisions[lines])).size:
        middle = (low[wide] + high[wide]) / 2
        found = grows(lines[wide], middle)
        low[wide] = np.where(found == ~starts_unstable[wide], low[wide], middle)
        high[wide] = np.where(found == starts_unstable[wide], high[wide], middle)
    return lines, (low + high) / 2
