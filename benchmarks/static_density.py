"""The density of a static Hofstadter Hamiltonian with disorder, against Kwant's kpm, on one thread.

    python static_density.py PYTHON_WITH_KWANT [SIDE]

Kwant is on conda-forge. Both get eight vectors of random phases, and so the same variance. Jackson's kernel gets the
moments that give it the standard deviation of our Gaussian in the middle of the band.
"""

import json
import sys
import time

import numpy as np
import scipy.sparse as sp

LEVELS = np.linspace(-3.2, 3.2, 257)
VECTORS = 8


def hamiltonian(side: int) -> sp.csr_matrix:
    shift, phases = sp.eye(side, k=1), sp.diags(np.exp(2j * np.pi * np.arange(side) / 3))
    hops = sp.kron(shift, sp.eye(side)) + sp.kron(phases, shift)
    return sp.csr_matrix(hops + hops.conj().T + sp.diags(np.random.default_rng(0).uniform(-0.3, 0.3, side**2)))


def ours(matrix: sp.csr_matrix, resolution: float) -> np.ndarray:
    import hhspectral as hh

    model = hh.CoupledModes(hamiltonian=matrix)
    return hh.density_of_states(model, frequency=LEVELS, resolution=resolution, vectors=VECTORS).density.values


def kwants(matrix: sp.csr_matrix, resolution: float) -> np.ndarray:
    """It is told the bounds of the spectrum, which it would otherwise spend time on."""
    import kwant

    edge = 3.05
    moments = int(np.pi * edge / resolution)
    found = kwant.kpm.SpectralDensity(matrix, num_vectors=VECTORS, num_moments=moments, bounds=(-edge, edge), rng=0)
    return np.interp(LEVELS, found.energies, found.densities.real / matrix.shape[0], left=0, right=0)


def measure(solver: str, side: int, resolution: float) -> None:
    solve = {"ours": ours, "kwant": kwants}[solver]
    solve(hamiltonian(20), resolution)
    matrix, start = hamiltonian(side), time.perf_counter()
    density = solve(matrix, resolution)
    print(json.dumps({"seconds": time.perf_counter() - start, "density": density.tolist()}))


def main(python: str, side: str = "500") -> None:
    from common import in_fresh_process, report

    for resolution in (0.1, 0.02):
        job = {"side": int(side), "resolution": resolution}
        new = in_fresh_process(__file__, job | {"solver": "ours"}, threads=1)
        other = in_fresh_process(__file__, job | {"solver": "kwant"}, threads=1, python=python)
        print(f"{side}², resolution {resolution}: {new['seconds']:.3g} s, and Kwant {other['seconds']:.3g} s")
        report("times faster", other["seconds"] / new["seconds"], at_least=1)
        below = np.cumsum(np.subtract(new["density"], other["density"])) * (LEVELS[1] - LEVELS[0])
        report("largest difference in the share below", abs(below).max(), at_most=0.02)


if __name__ == "__main__":
    measure(**json.loads(sys.argv[1])) if sys.argv[1].startswith("{") else main(*sys.argv[1:])
