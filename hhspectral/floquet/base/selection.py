"""Which modes are wanted."""

from dataclasses import dataclass

import numpy as np

from ...core.accuracy import is_short
from ...core.arrays import Array, fold
from ...models.kinds.network import Network
from .eigenvalues import circle_distance
from .krein import Modes, within_interval
from .verdict import relative_errors


@dataclass(frozen=True)
class Selection:
    """The ``count`` modes nearest to ``target``, or those in an ``interval``, or all."""

    target: complex | None
    count: int
    interval: list[float] | None


def wanted_among(modes: Modes, network: Network, wanted: Selection, tol: float) -> tuple[Array, str]:
    """Which of the ``modes`` are wanted; and a warning, if one that is left out is too vague to be sure of that."""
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
    is_vague = is_short(relative_errors(modes.energies, modes.errors, network), tol)
    rivals = np.delete(is_vague & (reach <= np.nan_to_num(modes.errors, posinf=network.w)), chosen).sum()
    return chosen, f"the map cannot resolve {rivals} other modes, which may belong among these" * bool(rivals)
