"""Steady states of scikit-fem meshes with a modulated patch, at the default tol, in CPU time on one thread.

membrane.py targets [CHECKOUT]   a membrane of 40,000 coordinates and a solid of 8,000, against release 9afbad1 there
membrane.py million              the memory of a membrane of a million coordinates, on one rank and on two
membrane.py superlu              the membrane of 40,000, against SuperLU on the smallest window that is as accurate
membrane.py analyses             a spectrum, modes and a verdict at 10,000, against a single solve

With --small, the meshes of the first three have about a tenth of the coordinates, or fewer.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.sparse as sp
from baselines import harmonic_matrix
from common import in_fresh_process, peak_gigabytes, relative_error, report, timed
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementHex1, MeshHex
from skfem.helpers import dot, grad

import hhspectral as hh
from hhspectral.backends import world

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from drum import centre, drum

# With w = 2, no harmonic of these is the mirror image of another, with which it could share factors.
FREQUENCIES = {"membrane": 5.3, "solid": 6.3}
TOL = 1e-6


def drum_of(side: int) -> tuple[hh.Network, int]:
    """And the site at its centre."""
    model = drum(side)
    return model.network(), centre(model)


def cube_of(side: int) -> tuple[hh.Network, int]:
    """The drum in three dimensions: sound in a unit cube, with a block whose stiffness swings by 20%."""
    basis = Basis(MeshHex.init_tensor(*[np.linspace(0, 1, side + 1)] * 3), ElementHex1(), intorder=2)
    free, middle = basis.complement_dofs(basis.get_dofs()), np.array([0.3, 0.4, 0.45])[:, None, None]
    forms = (
        lambda u, v, _: u * v,
        lambda u, v, _: dot(grad(u), grad(v)),
        lambda u, v, at: dot(grad(u), grad(v)) * (abs(at.x - middle) < 0.15).all(axis=0),
    )
    mass, stiffness, block = (BilinearForm(form).assemble(basis)[free][:, free] for form in forms)
    network = hh.Network(mass=mass, stiffness=stiffness, damping=0.1 * mass, modulation={1: 0.1 * block}, w=2.0)
    return network, int(np.argmin(np.linalg.norm(basis.doflocs[:, free] - 0.5, axis=0)))


def solve(network: hh.Network, pump: int, **options: object) -> object:
    usual = {"frequency": FREQUENCIES["membrane"], "check_stability": False}
    return hh.steady_state(network, pump=pump, **usual | options)


def measure(kind: str, side: int, out: str = "") -> None:
    """The memory includes the assembly of the mesh, and the time does not."""
    build = drum_of if kind == "membrane" else cube_of
    solve(*build(8))  # loads the kernels
    network, pump = build(side)
    start = time.process_time()
    state = solve(network, pump, frequency=FREQUENCIES[kind])
    seconds, gigabytes = world().sum(np.array([time.process_time() - start, peak_gigabytes()])).tolist()
    if world().rank == 0:
        if out:
            np.save(out, state.amplitude.values)
        figures = {"seconds": seconds, "GB": gigabytes, "size": network.size, "error": float(state.error_estimate)}
        print(json.dumps(figures | {"intensity": float(state.total_intensity)}))


def targets(checkout: str | None, is_small: bool) -> None:
    for kind, side, gain in (("membrane", 61 if is_small else 201, 7), ("solid", 12 if is_small else 21, 4)):
        with tempfile.TemporaryDirectory() as folder:
            new, old = (f"{folder}/{name}.npy" for name in ("new", "old"))
            ours = in_fresh_process(__file__, {"kind": kind, "side": side, "out": new}, threads=1)
            report(f"a {kind} of {ours['size']:,} coordinates, seconds", ours["seconds"])
            report("  peak memory, GB", ours["GB"], at_most=1 if kind == "membrane" else None)
            report("  estimated error", ours["error"], at_most=TOL)
            if checkout:
                with mock.patch.dict(os.environ, PYTHONPATH=checkout):
                    theirs = in_fresh_process(__file__, {"kind": kind, "side": side, "out": old}, threads=1)
                report("  the release, seconds", theirs["seconds"])
                report("  its peak memory, GB", theirs["GB"])
                report("  the answers differ by", relative_error(np.load(new), np.load(old)), at_most=TOL)
                report("  times faster", theirs["seconds"] / ours["seconds"], at_least=gain)


def million(is_small: bool) -> None:
    for ranks in (0, 2):
        job = {"kind": "membrane", "side": 101 if is_small else 1001}
        figures = in_fresh_process(__file__, job, ranks=ranks, threads=1)
        name = f"{figures['size']:,} coordinates on {ranks or 1} rank(s), intensity {figures['intensity']:.6g}"
        report(f"{name}, seconds", figures["seconds"])
        report("  peak memory of all ranks, GB", figures["GB"], at_most=10)
        report("  estimated error", figures["error"], at_most=TOL)


def against_superlu(is_small: bool) -> None:
    """To 1e-5. The rival is told the window, and no window can do better than the share of the motion that it holds."""
    (network, pump), frequency, tol = drum_of(61 if is_small else 201), FREQUENCIES["membrane"], 1e-5
    exact = solve(network, pump, tol=tol / 100)
    ours, state = timed(lambda: solve(network, pump, tol=tol))
    report(f"{network.size:,} coordinates at tol = {tol:g}, seconds", ours)
    report("  error", relative_error(state.amplitude, exact.amplitude), at_most=tol)
    sizes = np.linalg.norm(exact.displacement.values, axis=0)
    kept = exact.harmonic.values[sizes > tol * np.linalg.norm(sizes)]
    harmonics = np.arange(kept.min(), kept.max() + 1)

    def superlu() -> np.ndarray:
        matrix = sp.csc_array(harmonic_matrix(network, frequency, harmonics))
        factors = splu(matrix, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
        return factors.solve(np.kron(np.eye(1, network.size, pump)[0], harmonics == 0) + 0j)

    seconds, x = timed(superlu)
    weights = 1 + (frequency + harmonics * network.w) / network.reference_frequency(np.arange(network.size))[:, None]
    report(f"  SuperLU on the harmonics {kept.min()}…{kept.max()}, seconds", seconds)
    report("  its error", relative_error((x.reshape(weights.shape) * weights).sum(axis=1), exact.amplitude))
    report("  times faster", seconds / ours, at_least=10)


def analyses() -> None:
    solve(*drum_of(20))
    network, pump = drum_of(101)
    single, _ = timed(lambda: solve(network, pump), 3)
    report(f"{network.size:,} coordinates: a single solve, seconds", single)
    band = np.linspace(4, 8, 101)
    seconds, spectrum = timed(lambda: hh.response_spectrum(network, pump=pump, frequency=band, check_stability=False))
    report("a spectrum of 101 points, in single solves", seconds / single)
    exact = [solve(network, pump, frequency=each, method="iterative").total_intensity for each in band[11::25]]
    report(
        "  its largest error at four of them",
        abs(spectrum.total_intensity.values[11::25] / exact - 1).max(),
        at_most=1e-4,
    )
    seconds, modes = timed(lambda: hh.floquet_modes(network, near=4.44, count=10))
    report("ten modes, in single solves", seconds / single)
    report("  their estimated error, against w", modes.error_estimate / network.w, at_most=1e-6)
    seconds, verdict = timed(lambda: hh.stability(network))
    report(f"the verdict ({verdict.stability}), in single solves", seconds / single)
    seconds, _ = timed(lambda: hh.steady_state(network, pump=pump, frequency=FREQUENCIES["membrane"]))
    report("a solve with the default stability check, in single solves", seconds / single)


if __name__ == "__main__":
    small = "--small" in sys.argv
    job, *rest = [each for each in sys.argv[1:] if each != "--small"] or ["targets"]
    if job.startswith("{"):
        measure(**json.loads(job))
    elif job == "targets":
        targets(rest[0] if rest else None, small)
    elif job == "analyses":
        analyses()
    else:
        {"million": million, "superlu": against_superlu}[job](small)
