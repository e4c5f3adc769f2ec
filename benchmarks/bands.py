"""Bands and Chern numbers on a 24 × 24 grid, against SciPy's DOP853 one-period map at each wave vector."""

import numpy as np
from common import report, timed
from scipy.integrate import solve_ivp

import hhspectral as hh
from hhspectral.core.resources import blas_threads, cores

LATTICE, GRID = hh.HofstadterLattice(theta="1/5", omega0=2012.5, gamma=0), 24
CELL = LATTICE.unit_cell()


def dop853_quasi_energies(k: np.ndarray, tol: float) -> np.ndarray:
    speed = 1 / CELL.couplings[2, 0][0, 0].diagonal()[:, None]
    static = sum(matrix.toarray() * np.exp(1j * k @ offset) for offset, matrix in CELL.couplings[0, 0].items())
    tones = [(tone, CELL.couplings[0, tone][0, 0].diagonal()[:, None]) for tone in (1, 4)]

    def rate(time: float, state: np.ndarray) -> np.ndarray:
        q, p = state.reshape(2, CELL.size, -1)
        swing = sum(2 * (size * np.exp(-1j * tone * CELL.w * time)).real for tone, size in tones)
        return np.concatenate([speed * p, -(static @ q) - swing * q]).ravel()

    period, start = 2 * np.pi / CELL.w, np.eye(2 * CELL.size, dtype=complex)
    end = solve_ivp(rate, (0, period), start.ravel(), "DOP853", t_eval=[period], rtol=tol, atol=tol).y
    return -np.angle(np.linalg.eig(end.reshape(start.shape))[0]) / period


def error(values: np.ndarray, reference: np.ndarray) -> float:
    return float(abs(values[:, None] - reference).min(axis=1).max())


hh.chern_numbers(LATTICE)
# Two calls, each with its own set-up, gap search and stability check.
seconds, (bands, chern) = timed(lambda: (hh.bloch_bands(LATTICE, grid=GRID), hh.chern_numbers(LATTICE, grid=GRID)), 3)
points = np.random.default_rng(0).integers(0, GRID, (4, 2))
with blas_threads(1):
    exact = [dop853_quasi_energies(2 * np.pi * point / GRID, 3e-14) for point in points]
    runs = [timed(lambda point=point: dop853_quasi_energies(2 * np.pi * point / GRID, 1e-12)) for point in points]
baseline = np.mean([time for time, _ in runs]) * GRID**2
print("Chern numbers:", chern.chern.values)
report("bands and Chern numbers, seconds", seconds)
report(
    "  our error", max(error(bands.quasi_energy.values[i, j], each) for (i, j), each in zip(points, exact, strict=True))
)
report(
    "  DOP853's error at rtol 1e-12", max(error(values, each) for (_, values), each in zip(runs, exact, strict=True))
)
report("  DOP853 at every wave vector, one per core at a time, seconds", baseline / cores())
report("  times faster", baseline / cores() / seconds, at_least=150)
