"""Devices as users draw them, and exact answers for some."""

import numpy as np
from scipy.linalg import expm

import hhspectral as hh


def beam(elements=40, *, depth=0.4, loss=0.002, w=0.2, lumped=False, clamped=True):
    """An Euler-Bernoulli beam, whose stiffness carries a travelling wave. ``lumped`` leaves its rotations no mass."""
    h = 8 * np.pi / elements
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = units * np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    m = units * np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * h / 420

    def assembled(element, factors):
        matrix = np.zeros((2 * elements + 2,) * 2, factors.dtype)
        for n, factor in enumerate(factors):
            matrix[2 * n : 2 * n + 4, 2 * n : 2 * n + 4] += factor * element
        return matrix[2 * clamped :, 2 * clamped :]

    mass = assembled(np.diag([h / 2, 0, h / 2, 0]) if lumped else m, np.ones(elements))
    wave = assembled(k, depth / 2 * np.exp(1j * h * (np.arange(elements) + 0.5)))
    return hh.Network(
        mass=mass, stiffness=assembled(k, np.ones(elements)), damping=loss * mass, w=w, modulation={1: wave}
    )


def rod_cell(elements=40, depth=0.4, w=0.2):
    """One wavelength, 2π, of a rod whose modulus is 1 + depth·cos(x − wt)."""
    h = 2 * np.pi / elements

    def assembled(element, factors):
        matrix = np.zeros((elements + 1,) * 2, factors.dtype)
        for n, factor in enumerate(factors):
            matrix[n : n + 2, n : n + 2] += factor * np.array(element)
        own, following = matrix[:-1, :-1].copy(), 0 * matrix[:-1, :-1]
        own[0, 0] += matrix[-1, -1]
        following[:, 0] = matrix[:-1, -1]
        return {(0,): own, (1,): following}

    spring, ones = np.array([[1, -1], [-1, 1]]) / h, np.ones(elements)
    return hh.PeriodicNetwork(
        mass=assembled(np.array([[2, 1], [1, 2]]) * h / 6, ones),
        stiffness=assembled(spring, ones),
        modulation={1: assembled(spring, depth / 2 * np.exp(1j * h * (np.arange(elements) + 0.5)))},
        w=w,
        vectors=[[2 * np.pi]],
        positions=h * np.arange(elements),
    )


def wye(stray=0, depth=0.15):
    parts = [hh.Capacitor(node, "0", stray) for node in "abcn" if stray]
    for n, port in enumerate("abc"):
        varactor = hh.Waveform.cosine(depth, phase=2 * np.pi * n / 3)
        parts += [hh.Inductor(port, f"{port}1", 34e-9), hh.Capacitor(f"{port}1", "n", 0.75e-12, modulation=varactor)]
    return hh.Circuit(parts, ports=[hh.Port(port, 50) for port in "abc"], modulation_frequency="100 MHz")


def four_paths(stray=1e-13):
    parts = [hh.Capacitor("in", "0", stray)] if stray else []
    for n in range(4):
        parts += [
            hh.Switch("in", f"c{n}", closed=(n / 4, (n + 1) / 4), on=5, off=1e6),
            hh.Capacitor(f"c{n}", "0", 50e-12),
        ]
    return hh.Circuit(parts, ports=[hh.Port("in", 50)], modulation_frequency="500 MHz")


def four_paths_reflection(omega, stray=1e-13):
    """Exact: the envelopes of the five voltages, the source, and the mean voltage of the port."""
    period, whole = 2e-9, np.eye(7)
    for conductances in np.where(np.eye(4), 1 / 5, 1e-6):
        admittance = np.diag([conductances.sum() + 0.02, *conductances])
        admittance[0, 1:] = admittance[1:, 0] = -conductances
        rates = np.zeros((7, 7), complex)
        rates[:5, :5] = -admittance / np.array([stray, *[50e-12] * 4])[:, None] - 1j * omega * np.eye(5)
        rates[0, 5], rates[6, 0] = 0.02 / stray, 1 / period
        whole = expm(rates * period / 4) @ whole
    return 2 * (whole[6, :5] @ np.linalg.solve(np.eye(5) - whole[:5, :5], whole[:5, 5]) + whole[6, 5]) - 1
