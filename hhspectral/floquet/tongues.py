"""Finding instability tongues between two models."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import fold
from ..models.equation import DAMPING, MASS, STIFFNESS
from ..models.network import Network
from ..stepping.period_map import period_map
from .map_modes import modes_of_map

_ACCURACY = 1e-11

MOST_HALVINGS = 60


@dataclass(frozen=True)
class Spectrum:
    value: float
    network: Network
    growth: float
    unstable: bool
    separation: float  # of the nearest pair of opposite signature, in units of w


def spectrum_at(value: float, network: Network) -> Spectrum:
    modes = modes_of_map(period_map(network, _ACCURACY), network.period, network.uniform_loss, _ACCURACY)
    places = modes.energies.real
    gaps = abs(fold(places[modes.krein > 0, None] - places[modes.krein < 0], network.w))
    separation = float(gaps.min() / network.w) if modes.krein.all() and gaps.size else 0.0
    growth = modes.energies.imag
    return Spectrum(value, network, float(growth.max()), bool((growth > modes.errors).any()), separation)


def drift_between(one: Network, other: Network) -> float:
    """A first-order bound on the change of any quasi-energy, in units of w, with a margin."""
    if one.size != other.size:
        return 0.0
    scaled = []
    for network in (one, other):
        root = 1 / np.sqrt(network.mass.diagonal())
        scaled.append(
            {
                (order, tone): matrix.multiply(root).multiply(root[:, None]).tocsr() / network.w ** (2 - order)
                for (order, tone), matrix in network.matrices.items()
            }
        )
    speed = sum(np.sqrt(abs(each[STIFFNESS, 0].diagonal())) for each in scaled) / 2
    total = np.zeros(one.size)
    for order, tone in scaled[0].keys() | scaled[1].keys():
        change = abs(scaled[0].get((order, tone), 0) - scaled[1].get((order, tone), 0)).sum(axis=1) * (2 if tone else 1)
        # Near zero frequency, ω goes as the square root of the stiffness.
        weight = {
            STIFFNESS: 1 / np.maximum(2 * speed, np.sqrt(change) + 1e-300),
            DAMPING: 0.5,
            MASS: speed / 2,
        }[order]
        total += weight * change
    return 1.25 * float(total.max())
