"""A chain whose stiffness is modulated by a travelling wave. It has gaps for one direction of travel only.

The wave turns (k, ω) into (k + 2π/3, ω + w). That lands on the chain's own dispersion at one frequency for
waves that go right, and at a different one for waves that go left.
"""

import numpy as np
from matplotlib.figure import Figure

import hhspectral as hh

SPRING, W, DEPTH = 20.0, 0.8, 2.0


def chain(depth: float = DEPTH, damping: float = 0.0) -> hh.PeriodicNetwork:
    inside = (100 + 2 * SPRING) * np.eye(3) - SPRING * (np.eye(3, k=1) + np.eye(3, k=-1))
    return hh.PeriodicNetwork(
        mass=1.0,
        damping=damping,
        stiffness={(0,): inside, (1,): -SPRING * np.eye(3, k=-2)},
        modulation={1: depth * np.exp(2j * np.pi * np.arange(3) / 3)},
        w=W,
        vectors=[[3.0]],
        positions=[0, 1, 2],
    )


def transmission(frequency: np.ndarray, cells: int = 20) -> tuple[np.ndarray, np.ndarray]:
    """In dB, from left to right and from right to left, between ports on the two ends."""
    ports = [hh.Port(site, damping=1.5) for site in (0, 3 * cells - 1)]
    gain = hh.scattering(chain(damping=0.01).finite(cells), frequency=frequency, ports=ports, tol=1e-4).gain
    return gain.values[:, 1, 0], gain.values[:, 0, 1]


if __name__ == "__main__":
    frequency = np.linspace(10.05, 13.35, 166)
    rightwards, leftwards = transmission(frequency)
    figure = Figure((10, 4.3), layout="constrained")
    left, right = figure.subfigures(1, 2)
    hh.plot(hh.bloch_bands(chain(), points=601), figure=left)
    axes = right.subplots()
    axes.plot(frequency, rightwards, label="to the right")
    axes.plot(frequency, leftwards, label="to the left")
    axes.set(xlabel="angular frequency", ylabel="transmission (dB)", title="60 sites")
    axes.legend()
    figure.savefig("one_way_chain.png", dpi=110)
    best = np.argmax(abs(rightwards - leftwards))
    print(f"at ω = {frequency[best]:.2f}: {rightwards[best]:.1f} dB to the right, {leftwards[best]:.1f} dB to the left")
