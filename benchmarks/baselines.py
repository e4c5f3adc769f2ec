"""What one would do without hhspectral: give the assembled harmonic operator to MUMPS, or integrate with SciPy."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.integrate import DOP853

import hhspectral as hh
from hhspectral.backends.petsc.startup import libraries

# PORD: the quickest of the orderings in Debian's MUMPS on these matrices.
MUMPS_ORDERING = 4


def _stiffness(network: hh.Network, harmonics: np.ndarray) -> Any:
    steps = harmonics[:, None] - harmonics
    total = sp.kron(network.stiffness, sp.eye_array(len(harmonics)), format="csr")
    for tone, matrix in network.modulation.items():
        total = total + sp.kron(matrix, sp.csr_array(steps == tone), format="csr")
        total = total + sp.kron(matrix.conj(), sp.csr_array(steps == -tone), format="csr")
    return total


def harmonic_matrix(network: hh.Network, frequency: float, harmonics: np.ndarray) -> Any:
    omega = frequency + harmonics * network.w
    motion = sp.kron(network.mass, sp.diags_array(omega**2)) + 1j * sp.kron(network.damping, sp.diags_array(omega))
    return _stiffness(network, harmonics) - motion


def _petsc_matrix(matrix: Any) -> Any:
    petsc, _ = libraries()
    matrix = sp.csr_array(matrix, dtype=complex)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    structure = (matrix.indptr.astype(petsc.IntType), matrix.indices.astype(petsc.IntType), matrix.data)
    return petsc.Mat().createAIJ(matrix.shape, csr=structure, comm=petsc.COMM_SELF)


def _use_mumps(ksp: Any) -> None:
    libraries()[0].Options()[f"{ksp.getOptionsPrefix() or ''}mat_mumps_icntl_7"] = MUMPS_ORDERING
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    ksp.getPC().setFactorSolverType("mumps")


def mumps_amplitude(
    lattice: hh.HofstadterLattice, detuning: float, reach: int = 24, drive: np.ndarray | None = None
) -> np.ndarray:
    """The steady state for a ``drive``, or else a pump at the centre, on the harmonics −reach…reach."""
    petsc, _ = libraries()
    network, harmonics = lattice.network(), np.arange(-reach, reach + 1)
    frequency = (lattice.omega_bar(lattice.centre) if drive is None else lattice.omega_bar()) + detuning
    matrix, omega = _petsc_matrix(harmonic_matrix(network, frequency, harmonics)), frequency + harmonics * lattice.w
    x, b = matrix.createVecs()
    if drive is None:
        b.array[lattice.site_index(lattice.centre) * len(harmonics) + reach] = lattice.pump_force()
    else:
        b.array[reach :: len(harmonics)] = drive
    ksp = petsc.KSP().create(petsc.COMM_SELF)
    ksp.setOptionsPrefix("baseline_")
    ksp.setOperators(matrix)
    _use_mumps(ksp)
    ksp.solve(b, x)
    amplitude = (x.array.reshape(network.size, -1) * (1 + np.outer(network.mass.diagonal(), omega))).sum(axis=1)
    ksp.destroy()
    return amplitude.reshape(lattice.nx, lattice.ny)


def slepc_modes(lattice: hh.HofstadterLattice, near: float, count: int, harmonics: np.ndarray) -> np.ndarray:
    """Shift-invert on the assembled Bogoliubov operator of a lossless lattice."""
    petsc, slepc = libraries()
    network = lattice.network()
    frequency = sp.kron(sp.diags_array(1 / network.mass.diagonal()), sp.eye_array(len(harmonics)))
    steps = sp.kron(sp.eye_array(network.size), sp.diags_array(harmonics * lattice.w))
    pairing = (_stiffness(network, harmonics) - frequency) / 2
    blocks = [[frequency + pairing - steps, pairing], [-pairing, -frequency - pairing - steps]]
    eps = slepc.EPS().create(petsc.COMM_SELF)
    eps.setOperators(_petsc_matrix(sp.block_array(blocks)))
    eps.setProblemType(slepc.EPS.ProblemType.NHEP)
    eps.setDimensions(count)
    eps.setTolerances(1e-7)
    eps.setTarget(near)
    eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
    eps.getST().setType("sinvert")
    _use_mumps(eps.getST().getKSP())
    eps.solve()
    values = np.array([eps.getEigenvalue(n) for n in range(count)])
    eps.destroy()
    return values


def diagonalised_spectrum(lattice: hh.HofstadterLattice, detunings: np.ndarray, tol: float = 3e-9) -> np.ndarray:
    """Σ|A|² for a pump at the centre. DOP853 gives the dense map, and beside it what each drive builds up from rest."""
    network, frequencies = lattice.network(), lattice.omega_bar(lattice.centre) + detunings
    size, count, pump = network.size, len(detunings), lattice.site_index(lattice.centre)
    speed, friction = 1 / network.mass.diagonal()[:, None], network.damping.diagonal()[:, None]
    tones = [(tone * network.w, matrix.diagonal()) for tone, matrix in network.modulation.items()]

    def rate(time: float, state: np.ndarray) -> np.ndarray:
        (q, p), change = state.reshape(2, size, -1), np.empty((2, size, 2 * size + 2 * count))
        swing = sum(2 * (depth * np.exp(-1j * turn * time)).real for turn, depth in tones)
        np.multiply(speed, p, out=change[0])
        np.multiply(-friction, change[0], out=change[1])
        change[1] -= (network.stiffness + sp.diags_array(swing)) @ q
        change[1, pump, 2 * size :] += (lattice.pump_force() * np.exp(-1j * frequencies * time)).view(float)
        return change.ravel()

    solver = DOP853(rate, 0, np.eye(2 * size, 2 * size + 2 * count).ravel(), network.period, rtol=tol, atol=tol / 100)
    while solver.status == "running":
        solver.step()
    end = solver.y.reshape(2 * size, -1)
    poles, vectors = np.linalg.eig(end[:, : 2 * size])
    weights = np.linalg.solve(vectors, end[:, 2 * size :].copy().view(complex))
    q, p = np.split(vectors @ (weights / (np.exp(-1j * frequencies * network.period) - poles[:, None])), 2)
    return (abs(q + 1j * p) ** 2).sum(axis=0)
