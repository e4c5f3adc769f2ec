"""A model of each kind that has operators, and those operators as dense matrices, straight from their definitions."""

import numpy as np
from oracles import coefficients, random_network

import hhspectral as hh

_random = np.random.default_rng(5)
_ONE_WAY = np.eye(4, k=1) + 0.3 * np.eye(4, k=-3)
_TURNING = np.eye(4, k=2) - np.eye(4, k=-2)
_SPRINGS = np.diag([9.0, 30, 2, 50]) - np.eye(4, k=1) - np.eye(4, k=-1)
MODELS = {
    "coupled and modulated mass": random_network(3),
    "one way, in uneven units": hh.Network(
        mass=[1, 400, 0.01, 2],
        stiffness=np.diag([9, 1600, 0.05, 12]) + 0.01 * _ONE_WAY,
        damping=np.diag([0.1, 10, 0.001, 0.3]) + 0.002 * _ONE_WAY.T,
        modulation={1: np.diag([0.4j, 30, 0, 0.2]), 2: 0.005j * _ONE_WAY},
        w=1.7,
    ),
    "gyroscopic": hh.Network(
        mass=[1, 3, 0.5, 4], stiffness=_SPRINGS, damping=3 * _TURNING, modulation={1: [0.1, 0.2j, 0, -0.1]}, w=2.3
    ),
    "static": hh.Network(mass=np.eye(4) + 0.2 * abs(_TURNING), stiffness=_SPRINGS, damping=0.1),
    "one site": hh.Network(mass=2, stiffness=3, damping=0.1, modulation={1: 0.2}, w=1.9),
    "massless": hh.Network(
        mass=[1, 0, 2, 0], stiffness=_SPRINGS, damping=[0.1, 0, 0.1, 20], modulation={1: [0.3, 0.5j, 0, 0]}, w=2.2
    ),
    "coupled modes": hh.CoupledModes(
        hamiltonian=np.diag(2 + _random.normal(size=4) - 0.1j) + 0.3j * _ONE_WAY,
        modulation={1: 0.2 * _random.normal(size=(4, 4)), -1: 0.1j * _ONE_WAY, 2: 0.1 * _ONE_WAY},
        w=1.3,
    ),
}


def line_circuit():
    varactor = hh.Capacitor("b", "0", 3e-12, modulation=hh.Waveform.cosine(0.1))
    parts = [hh.TransmissionLine("a", "b", impedance=75, delay="1 ns"), varactor, hh.Inductor("b", "0", 8e-9)]
    return hh.Circuit(parts, ports=[hh.Port("a", 50)], modulation_frequency="70 MHz")


def _blocks(block, harmonics):
    """The matrix, numbered by row and then harmonic, whose block between harmonics m and n is ``block(m, n)``."""
    blocks = np.array([[block(m, n) for n in harmonics] for m in harmonics]).transpose(2, 0, 3, 1)
    return blocks.reshape(2 * [blocks.shape[0] * len(harmonics)])


def _hamiltonian(model, harmonics):
    tones = {0: model.hamiltonian.toarray()} | {k: each.toarray() for k, each in model.modulation.items()}
    return _blocks(lambda m, n: tones.get(m - n, 0 * tones[0]) - (m == n) * m * model.w * np.eye(model.size), harmonics)


def dense_harmonic(network, frequency, harmonics):
    if isinstance(network, hh.CoupledModes):
        return frequency * np.eye(network.size * len(harmonics)) - _hamiltonian(network, harmonics)
    (stiffness, damping, mass), zero = coefficients(network), np.zeros((network.size,) * 2)

    def block(m, n):
        here, there = frequency + m * network.w, frequency + n * network.w
        return stiffness.get(m - n, zero) - 1j * there * damping.get(m - n, zero) - here * there * mass.get(m - n, zero)

    return _blocks(block, harmonics)


def dense_floquet(network, harmonics):
    """Each ``part`` of the Floquet operator."""
    if isinstance(network, hh.CoupledModes):
        left = _hamiltonian(network, harmonics)
        return {"operator": left, "left": left, "right": np.eye(len(left)), "krein": np.eye(len(left))}
    (stiffness, damping, mass), sites = coefficients(network), np.arange(network.size)
    zero, rates = np.zeros((network.size,) * 2), network.reference_frequency(sites)
    root = np.sqrt(network.masses * rates / 2)
    by_site = np.arange(2 * network.size).reshape(2, -1).T.ravel()
    to_uv = np.block([[np.diag(root), np.diag(root / rates)], [np.diag(root), -np.diag(root / rates)]])[by_site]
    rows, from_uv = to_uv / np.append(np.ones(network.size), network.masses), np.linalg.inv(to_uv)

    def left(m, n):
        one, inertia = np.eye(network.size) * (m == n), mass.get(m - n, zero)
        friction = -1j * damping.get(m - n, zero) - m * network.w * inertia
        return rows @ np.block([[-m * network.w * one, one], [stiffness.get(m - n, zero), friction]]) @ from_uv

    def right(m, n):
        return rows @ np.block([[np.eye(network.size) * (m == n), zero], [zero, mass.get(m - n, zero)]]) @ from_uv

    def krein(m, n):
        inertia, turning = mass.get(m - n, zero), 0.5j * (damping[0] - damping[0].T) * (m == n)
        return from_uv.T @ np.block([[turning, inertia], [inertia, zero]]) @ from_uv

    parts = {each.__name__: _blocks(each, harmonics) for each in (left, right, krein)}
    return parts if network.is_massless else parts | {"operator": np.linalg.solve(parts["right"], parts["left"])}
