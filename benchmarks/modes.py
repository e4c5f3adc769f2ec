"""20 modes in a gap against SLEPc + MUMPS, and all modes against QuTiP. With "large", 20 modes at 200 × 200."""

import sys

import numpy as np
import qutip
from baselines import libraries, slepc_modes
from common import PAPER, peak_gigabytes, report, timed
from scipy.optimize import linear_sum_assignment

import hhspectral as hh

LOSSLESS = PAPER.replace(gamma=0)
# At the paper's parameters both signatures share their quasi-energies. This gap is one for both.
NEAR = LOSSLESS.omega_bar() - 1.9 - LOSSLESS.omega0


def mismatch(found: np.ndarray, expected: np.ndarray) -> float:
    table = abs((found[:, None] - expected + 25) % 50 - 25)
    return float(table[linear_sum_assignment(table)].max())


def qutip_quasi_energies(tol: float) -> np.ndarray:
    """In the frame that rotates at ω0, with sparse operators."""
    network = LOSSLESS.network()
    static = network.stiffness / 2
    static.setdiag(static.diagonal() + 0.5 / network.mass.diagonal() - LOSSLESS.omega0)
    terms = [qutip.Qobj(static).to("csr")]
    for tone, matrix in network.modulation.items():
        for part, wave in ((matrix.real, np.cos), (matrix.imag, np.sin)):
            oscillation = qutip.coefficient(
                lambda t, wave=wave, rate=tone * network.w: wave(rate * t), function_style="pythonic"
            )
            terms.append([qutip.Qobj(part).to("csr"), oscillation])
    options = {"rtol": tol, "atol": tol / 100, "nsteps": 10**6}
    return qutip.FloquetBasis(
        qutip.QobjEvo(terms), network.period, options=options, precompute=[0, network.period]
    ).e_quasi


def small() -> None:
    libraries()
    seconds, everything = timed(lambda: hh.floquet_modes(LOSSLESS.replace()), 3)
    exact, rotating = everything.quasi_energy.values, hh.floquet_modes(LOSSLESS, rwa=True)
    baseline, values = timed(lambda: qutip_quasi_energies(1e-8))
    report("all 1250 modes, seconds", seconds)
    report("  QuTiP's 625 rotating-wave modes, seconds", baseline)
    report("  its error", mismatch(values, rotating.quasi_energy.values[rotating.krein.values > 0]))
    report("  times faster", baseline / seconds, at_least=15)
    # Both windows, as we need them; without the second, the modes of negative signature are missed.
    baseline, values = timed(lambda: slepc_modes(LOSSLESS, NEAR, 20, np.r_[-60:-23, 24:61]))
    report("20 modes by SLEPc + MUMPS on 74 harmonics, seconds", baseline)
    report("  its error", mismatch(values.real, exact))
    for backend in ("scipy", "petsc"):
        seconds, found = timed(
            lambda b=backend: hh.floquet_modes(LOSSLESS.replace(), near=NEAR, count=20, backend=b), 3
        )
        report(f"{backend}: 20 modes, seconds", seconds)
        report("  their error", mismatch(found.quasi_energy.values, exact), at_most=1e-6)
        report("  times faster", baseline / seconds, at_least=40)


def large() -> None:
    lattice = LOSSLESS.replace(nx=200, ny=200)
    seconds, found = timed(lambda: hh.floquet_modes(lattice, near=NEAR, count=20, backend="petsc"))
    report("20 modes at 200 × 200 by SLEPc, seconds", seconds)
    report("  largest residual, relative to w", float(found["residual"].max()), at_most=1e-6)
    report("  peak memory, GB", peak_gigabytes(), at_most=8)


if __name__ == "__main__":
    large() if sys.argv[1:] == ["large"] else small()
