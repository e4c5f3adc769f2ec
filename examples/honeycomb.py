"""A honeycomb lattice whose three kinds of spring are modulated in turn. Its Dirac cones open into a Chern gap."""

import numpy as np

import hhspectral as hh

SPRING = 20.0
# From the first site of a cell, to the second site of these cells.
BONDS = ((0, 0), (-1, 0), (0, -1))


def honeycomb(depth: float = 0.4, detuning: float = 0.0, handedness: int = 1) -> hh.PeriodicNetwork:
    """``detuning`` pulls the two sublattices' frequencies apart, which competes with the modulation."""

    def springs(sizes: np.ndarray) -> dict:
        blocks = {offset: np.array([[0, -size], [0, 0]]) for offset, size in zip(BONDS, sizes, strict=True)}
        blocks[0, 0] = blocks[0, 0] + blocks[0, 0].T + sizes.sum() * np.eye(2)
        return blocks

    stiffness = springs(np.full(3, SPRING))
    stiffness[0, 0] += np.diag([20 + detuning, 20 - detuning]) ** 2
    return hh.PeriodicNetwork(
        mass=1.0,
        stiffness=stiffness,
        modulation={1: springs(depth * SPRING * np.exp(2j * np.pi * handedness * np.arange(3) / 3))},
        w=7.8,
        vectors=[[np.sqrt(3), 0], [np.sqrt(3) / 2, 1.5]],
        positions=[[0, 0], [np.sqrt(3) / 2, 0.5]],
    )


if __name__ == "__main__":
    topology = hh.chern_numbers(honeycomb())
    print(f"Chern numbers {topology.chern.values}, gap {topology.gap_width.item():.3f}")
    ribbon = hh.ribbon_spectrum(honeycomb(), width=30, points=160)
    print(f"clockwise edge modes: {ribbon.chiral_modes.values}")
    hh.plot(ribbon, "honeycomb.png")
