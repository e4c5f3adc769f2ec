"""Small models of every kind that a series treats, and their densities from all their modes."""

import numpy as np
import scipy.sparse as sp
from lattices import five_steps, gyroscopes
from scipy.special import ndtr

import hhspectral as hh


def lattice(omega0=2012.5, n=9, **changes):
    model = hh.HofstadterLattice(**{"nx": n, "ny": n, "theta": "1/3", "s": 3, "omega0": omega0} | changes)
    return hh.disordered(model, seed=1, frequency=0.5, coupling=0.05, phase=0.05)


def laplacian(n):
    return sp.diags_array([-np.ones(n - 1), np.full(n, 2.0), -np.ones(n - 1)], offsets=[-1, 0, 1], format="csr")


def chain(n=70, ground=1.0, **more):
    springs = laplacian(n) + sp.diags_array(ground * (1 + 0.3 * np.sin(np.arange(n) ** 2)))
    return hh.Network(**{"mass": 1 + 0.2 * np.cos(np.arange(n)), "stiffness": springs} | more)


def chern_insulator(mass=-1.0, carrier=0.0, **more):
    x, y, z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
    hops = {(1, 0): (z - 1j * x) / 2, (0, 1): (z - 1j * y) / 2, (0, 0): mass * z + carrier * np.eye(2)}
    return hh.CoupledModes(hamiltonian=hops, **more)


_WAVE = np.exp(0.7j * np.arange(70))
_HEAVY = 1 + 0.2 * np.cos(np.arange(70))
#: By name: the model, its levels, the resolution, and the series that it takes.
KINDS = {
    "the lattice": (lattice, 2012.5 + np.linspace(-6, 4, 101), 0.15, "Chebyshev"),
    "both signatures in one band": (lambda: lattice(2000), np.linspace(-6, 6, 101), 0.15, "Chebyshev"),
    "a low carrier": (lambda: lattice(212.5), np.linspace(-25, 25, 301), 0.3, "Fourier"),
    "a low carrier, with overlap": (lambda: lattice(303, gamma=0), np.linspace(-8, 8, 101), 0.3, "Fourier"),
    "bands round the circle": (lambda: lattice(2001, w=8), np.linspace(-4, 4, 101), 0.1, "Fourier"),
    "static oscillators": (lambda: chain(damping=0.1 * _HEAVY), np.linspace(-3, 3, 201), 0.04, "Chebyshev"),
    "down to zero": (lambda: chain(ground=0), np.linspace(-0.5, 2.5, 101), 0.05, "Chebyshev"),
    "a consistent mass": (
        lambda: chain(mass=sp.eye_array(70) - laplacian(70) / 6),
        np.linspace(-4.5, 4.5, 101),
        0.15,
        "Fourier",
    ),
    "gyroscopes": (lambda: gyroscopes(0.5).finite(4), np.linspace(-5, 5, 101), 0.15, "Fourier"),
    "a modulated chain": (lambda: chain(modulation={1: 0.1 * _WAVE}, w=6), np.linspace(-3, 3, 101), 0.05, "Fourier"),
    "a modulated mass": (lambda: chain(mass_modulation={1: 0.05 * _WAVE}, w=7), np.linspace(0, 3, 61), 0.1, "Fourier"),
    "a square wave": (
        lambda: hh.modulated(chain(w=6), hh.Waveform.from_samples([1, -1], hold=True), pattern=0.2 * _WAVE.real),
        np.linspace(0, 3, 61),
        0.1,
        "Fourier",
    ),
    "static coupled modes": (
        lambda: hh.disordered(chern_insulator(carrier=1e6 - 0.3j).finite(6), seed=2, frequency=0.5),
        1e6 + np.linspace(-4, 4, 101),
        0.1,
        "Chebyshev",
    ),
    "modulated coupled modes": (
        lambda: chern_insulator(carrier=103 - 0.1j, modulation={1: np.diag([1, -1])}, w=40).finite(6),
        103 + np.linspace(-4, 4, 101),
        0.1,
        "Chebyshev",
    ),
    "coupled modes in steps": (lambda: five_steps(2.2, 0.1).finite(6), np.linspace(-0.5, 0.5, 101), 0.02, "Fourier"),
}


def modes_of(model):
    """Quasi-energies, signatures, each mode's Krein weight on the sites, and the w that folds them."""
    modes, network = hh.floquet_modes(model), model.network()
    u, v = (each.values.reshape(modes.sizes["mode"], -1) for each in (modes.u, modes.v))
    weights = abs(u) ** 2 - abs(v) ** 2
    with np.errstate(all="ignore"):
        weights = weights / weights.sum(axis=1, keepdims=True)
    return modes.quasi_energy.values, modes.krein.values, weights, network.w if network.is_modulated else 1e9


def bells(levels, energies, resolution, w):
    """Shape (level, mode)."""
    apart = levels[:, None] - energies
    apart = apart - w * np.round(apart / w)
    return np.exp(-0.5 * (apart / resolution) ** 2) / (resolution * np.sqrt(2 * np.pi))


def shares(levels, energies, resolution, w):
    bottom = (levels.min() + levels.max() - w) / 2
    images = (energies + w * np.ceil((bottom - energies) / w))[:, None] + w * np.arange(-1, 2)
    return (ndtr((levels[:, None, None] - images) / resolution) - ndtr((bottom - images) / resolution)).sum(2).mean(1)
