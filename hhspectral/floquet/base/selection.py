"""Which modes are wanted."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, fold
from ...models.kinds.network import Network
from .eigenvalues import circle_distance
from .krein import Modes, within_interval
from .verdict import noticeable_error


@dataclass(frozen=True)
class Selection:
    """The ``count`` modes nearest to ``target``, or those in an ``interval``, or all."""

    target: complex | None
    count: int
    interval: list[float] | None


def wanted_among(modes: Modes, network: Network, wanted: Selection, tol: float) -> tuple[Array, str]:
    """Which of the ``modes`` are wanted, and a warning about them if one is due."""
    if not len(modes.errors):
        return np.zeros(0, int), ""
    chosen, reach = np.arange(len(modes.errors)), np.zeros(len(modes.errors))
    if wanted.target is not None:
        distances = circle_distance(network.w)(np.array([wanted.target]), modes.energies)[0]
        chosen = np.argsort(distances, kind="stable")[: wanted.count]
        reach = np.where(
            np.isfinite(modes.errors),
            distances - distances[chosen[-1]],
            wanted.target.imag - modes.highest - distances[chosen[-1]],
        )
    if wanted.interval is not None:
        low, high = wanted.interval
        chosen = np.flatnonzero(within_interval(modes, low, high, network.w))
        reach = abs(fold(modes.energies.real - (low + high) / 2, network.w)) - (high - low) / 2
    # A mode that is left out counts too, if its error could bring it in.
    vague = (modes.errors > noticeable_error(network, tol)) & (reach <= np.nan_to_num(modes.errors, posinf=network.w))
    doubt = (
        f"the map cannot resolve {int(vague.sum())} modes, which have all but merged, or shrink too much in one period "
        "against the others; see the variable error"
    )
    return chosen, doubt if vague.any() else ""
