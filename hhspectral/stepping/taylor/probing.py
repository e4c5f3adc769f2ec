"""Columns of the map from an integrator of whole states: sites that are far apart are kicked in the same run."""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Array
from ..base.links import Links

# The kicked states are integrated in batches of about this many numbers, to limit memory.
_NUMBERS_AT_ONCE = 20_000_000


def probed_blocks(
    move: Callable[[Array], Array], links: Links, members: Array, shells: Array, most_runs: float, *, inputs: int = 2
) -> Array | None:
    """Shape (member, 2, inputs): the map from each ball's centre to its members. None if that takes too many runs.

    ``move`` takes real states of shape (2, site, column) through one period. ``inputs`` of the two are kicked.
    """
    centres = members[shells[:, 0]]
    colour = links.colours(2 * (shells.shape[1] - 2), centres)
    if inputs * (count := int(colour.max()) + 1) > most_runs:
        return None
    colours, blocks = np.repeat(colour, shells[:, -1] - shells[:, 0]), np.empty((len(members), 2, inputs))
    batch = max(8, _NUMBERS_AT_ONCE // links.size // 32 * 8)
    for first in range(0, count, batch):
        kicks = np.zeros((2, links.size, min(batch, count - first), inputs))
        now, reached = (np.flatnonzero((each >= first) & (each < first + batch)) for each in (colour, colours))
        for part in range(inputs):
            kicks[part, centres[now], colour[now] - first, part] = 1
        moved = move(kicks.reshape(2, links.size, -1)).reshape(kicks.shape)
        blocks[reached] = moved[:, members[reached], colours[reached] - first].swapaxes(0, 1)
    return blocks
