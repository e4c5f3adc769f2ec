"""A scikit-fem membrane with a modulated patch, against SuperLU on the smallest window that is as accurate.

The argument is the number of elements along a side: by default 201, for 40,000 coordinates. With "large", 250,000.
With "analyses", a spectrum, modes and a verdict at 10,000, against a single solve.
"""

import json
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from baselines import harmonic_matrix
from common import in_fresh_process, peak_gigabytes, relative_error, report, timed
from scipy.sparse.linalg import splu

import hhspectral as hh
from hhspectral.backends import world

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from drum import centre, drum

FREQUENCY, TOL = 5.0, 1e-5


def membrane(side: int) -> tuple[hh.Network, int]:
    """And the site at its centre."""
    model = drum(side)
    return model.network(), centre(model)


def solve(network: hh.Network, pump: int, **options: object) -> object:
    return hh.steady_state(network, pump=pump, frequency=FREQUENCY, check_stability=False, **{"tol": TOL} | options)


def measure(side: int, tol: float = TOL) -> None:
    solve(*membrane(20))  # loads the kernels
    network, pump = membrane(side)
    seconds, state = timed(lambda: solve(network, pump, tol=tol))
    figures = {"seconds": seconds, "GB": float(world().sum(peak_gigabytes())), "harmonics": state.sizes["harmonic"]}
    if world().rank == 0:
        print(json.dumps(figures | {"intensity": float(state.total_intensity)}))


def against_superlu(side: int) -> None:
    """Each side is told the cheapest setting that gives the error TOL."""
    network, pump = membrane(side)
    exact = solve(network, pump, tol=TOL / 10)
    for tol in (100 * TOL, 30 * TOL, 10 * TOL, TOL):
        if (error := relative_error(solve(network, pump, tol=tol).amplitude, exact.amplitude)) <= TOL:
            break
    ours = in_fresh_process(__file__, {"side": side, "tol": tol})
    report(f"{network.size:,} coordinates at tol = {tol:g}, on {ours['harmonics']} harmonics, seconds", ours["seconds"])
    report("  peak memory, GB", ours["GB"], at_most=4)
    report("  error", error, at_most=TOL)
    # No window can do better than the share of the motion that it holds, so this favours the rival.
    sizes = np.linalg.norm(exact.displacement.values, axis=0)
    kept = exact.harmonic.values[sizes > TOL * np.linalg.norm(sizes)]
    harmonics = np.arange(kept.min(), kept.max() + 1)

    def superlu() -> np.ndarray:
        factors = splu(
            sp.csc_array(harmonic_matrix(network, FREQUENCY, harmonics)),
            "MMD_AT_PLUS_A",
            1e-3,
            options={"SymmetricMode": True},
        )
        return factors.solve(np.kron(np.eye(1, network.size, pump)[0], harmonics == 0) + 0j)

    seconds, x = timed(superlu)
    weights = 1 + (FREQUENCY + harmonics * network.w) / network.reference_frequency(np.arange(network.size))[:, None]
    report(f"  SuperLU on the harmonics {kept.min()}…{kept.max()}, seconds", seconds)
    report("  its error", relative_error((x.reshape(weights.shape) * weights).sum(axis=1), exact.amplitude))
    report("  times faster", seconds / ours["seconds"], at_least=10)


def analyses() -> None:
    solve(*membrane(20))
    network, pump = membrane(101)
    single, _ = timed(lambda: solve(network, pump, tol=1e-6), 3)
    report(f"{network.size:,} coordinates: a single solve, seconds", single)
    band = np.linspace(4, 8, 101)
    seconds, spectrum = timed(lambda: hh.response_spectrum(network, pump=pump, frequency=band, check_stability=False))
    report("a spectrum of 101 points, in single solves", seconds / single, at_most=15)
    exact = [
        hh.steady_state(network, pump=pump, frequency=each, check_stability=False).total_intensity
        for each in band[11::25]
    ]
    report(
        "  its largest error at four of them",
        abs(spectrum.total_intensity.values[11::25] / exact - 1).max(),
        at_most=1e-4,
    )
    seconds, modes = timed(lambda: hh.floquet_modes(network, near=4.44, count=10))
    report("ten modes, in single solves", seconds / single, at_most=15)
    report("  their estimated error, against w", modes.error_estimate / network.w, at_most=1e-6)
    seconds, verdict = timed(lambda: hh.stability(network))
    report(f"the verdict ({verdict.stability}), in single solves", seconds / single, at_most=15)
    seconds, _ = timed(lambda: hh.steady_state(network, pump=pump, frequency=FREQUENCY))
    report("a solve with the default stability check, in single solves", seconds / single)


def large() -> None:
    for ranks in (0, 2):
        figures = in_fresh_process(__file__, {"side": 501}, ranks=ranks)
        report(
            f"250,000 coordinates on {ranks or 1} rank(s), intensity {figures['intensity']:.6g}, seconds",
            figures["seconds"],
        )
        report("  peak memory of all ranks, GB", figures["GB"], at_most=20)


if __name__ == "__main__":
    argument = [*sys.argv[1:], "201"][0]
    if argument.startswith("{"):
        measure(**json.loads(argument))
    else:
        {"large": large, "analyses": analyses}.get(argument, lambda: against_superlu(int(argument)))()
