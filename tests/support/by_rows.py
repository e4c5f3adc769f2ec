"""Networks just large enough to be held by rows, each as the whole matrices from which a test can distribute them."""

import numpy as np
import scipy.sparse as sp

SIDE = 51
SIZE = SIDE**2


def line(count, weights=(-1.0, 2, -1)):
    return sp.diags_array(weights, offsets=[-1, 0, 1], shape=(count, count), format="csr")


def springs(side=SIDE):
    return sp.csr_array(sp.kronsum(line(side), line(side)))


def uneven(seed, low, high, size=SIZE):
    return np.random.default_rng(seed).uniform(low, high, size)


def oscillators(side=SIDE):
    """In units that have to be balanced."""
    size = side**2
    masses = uneven(0, 1, 100, size)
    units = sp.diags_array(masses**0.5)
    return {
        "mass": masses,
        "stiffness": sp.csr_array(units @ (sp.diags_array(uneven(1, 100, 101, size)) + springs(side)) @ units),
        "damping": 0.6 * masses,
        "w": 2.5,
        "modulation": {1: 1.5 * masses * np.exp(0.7j * np.arange(size))},
    }


def mesh(side=SIDE):
    """A membrane of bilinear elements, with a consistent mass."""
    lumps, slopes = line(side, (1.0, 4, 1)) / 6 / side, line(side) * side
    mass, stiffness = sp.kron(lumps, lumps, "csr"), sp.csr_array(sp.kron(lumps, slopes) + sp.kron(slopes, lumps))
    return {"mass": mass, "stiffness": stiffness, "damping": 0.5 * mass, "w": 2.0, "modulation": {1: 0.01j * stiffness}}


def coupled_modes(side=SIDE):
    size = side**2
    hops = sp.triu(springs(side), 1, "csr") * 0.1 * np.exp(0.3j)
    hamiltonian = sp.csr_array(hops + hops.conj().T + sp.diags_array(uneven(2, 50, 50.5, size) - 0.1j))
    return {"hamiltonian": hamiltonian, "w": 4.0, "modulation": {1: 0.4 * np.exp(0.7j * np.arange(size))}}


def static(given):
    return {name: value for name, value in given.items() if name not in ("w", "modulation")}


def distributed(given, spread):
    """With ``spread`` applied to each matrix and vector."""
    if isinstance(given, dict):
        return {name: distributed(value, spread) for name, value in given.items()}
    return spread(given) if sp.issparse(given) or np.ndim(given) else given
