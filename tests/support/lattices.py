"""Periodic models with known topology."""

import numpy as np

import hhspectral as hh


def five_steps(hopping, split=0.05, carrier=None, tones=None):
    """Rudner's drive, with w = 1 and JT = ``hopping`` · π. With a ``carrier``, as oscillators at that frequency."""
    levels, strength, bond = np.array([split, -split]), -hopping / 2, np.array([[0, 1], [0, 0]])
    geometry = {"w": 1, "vectors": np.eye(2), "positions": [[0, 0], [0.5, 0.5]]}
    if carrier is None:
        model = hh.CoupledModes(hamiltonian=np.diag(levels), **geometry)
    else:
        model, strength = (
            hh.PeriodicNetwork(mass=1, stiffness=(carrier + levels) ** 2, **geometry),
            2 * carrier * strength,
        )
    for step, offset in enumerate([(0, 0), (-1, 0), (-1, -1), (0, -1)]):
        shape = hh.Waveform.from_samples(np.eye(5)[step], hold=True, tones=tones)
        model = hh.modulated(model, shape, pattern={offset: strength * (bond if step else bond + bond.T)})
    return model


def gyroscopes(mass=0, w=None):
    """The honeycomb of Nash et al. (2015), with springs as stiff as the pendulum's own pull."""
    stiffness = {(0, 0): np.eye(4), (-1, 0): np.zeros((4, 4)), (0, -1): np.zeros((4, 4))}
    for angle, offset in zip(np.pi / 6 + 2 * np.pi / 3 * np.arange(3), stiffness, strict=True):
        spring = np.outer(*[[np.cos(angle), np.sin(angle)]] * 2)
        stiffness[0, 0] += np.kron(np.eye(2), spring)
        stiffness[offset] -= np.kron([[0, 1], [offset == (0, 0), 0]], spring)
    return hh.PeriodicNetwork(mass=mass, stiffness=stiffness, damping=np.kron(np.eye(2), [[0, 1], [-1, 0]]), w=w)


def dimers(inner, outer, *, first_order=False, carrier=10, **modulation):
    """The SSH chain, with these bonds within a cell and between cells, about the ``carrier``."""
    hops = {0: inner * np.array([[0, 1], [1, 0]]), 1: outer * np.array([[0, 0], [1, 0]])}
    if first_order:
        return hh.CoupledModes(hamiltonian=hops | {0: hops[0] + carrier * np.eye(2)}, positions=[0, 0.5], **modulation)
    return hh.PeriodicNetwork(
        mass=1,
        stiffness={0: carrier * (carrier * np.eye(2) + 2 * hops[0]), 1: 2 * carrier * hops[1]},
        positions=[0, 0.5],
        **modulation,
    )


def rice_mele(w=0.02, *, first_order=True):
    """The inner bond swings as cos wt, and the sites' difference as sin wt."""
    tone = (0.4 * np.array([[0, 1], [1, 0]]) + 0.4j * np.diag([1, -1])) * (1 if first_order else 200)
    return dimers(1, 1, first_order=first_order, carrier=100, modulation={1: tone}, w=w)
