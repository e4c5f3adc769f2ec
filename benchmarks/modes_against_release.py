"""Ten modes in a band of the paper's lattice, against the last release in the same run; and the memory at 400 × 400.

The two must find the same quasi-energies, within their estimated errors. ``--ranks 0`` is SciPy, and any other number
is SLEPc under mpirun, with one thread on each rank.

    python modes_against_release.py [--side 120] [--ranks 0 1 2] [--lattices paper disorder] [--large 400]
"""

import argparse
import json
import sys
from typing import Any

import numpy as np
from common import PAPER, in_fresh_process, peak_gigabytes, report, timed
from release import on_release

import hhspectral as hh
from hhspectral.backends import world

COUNT = 10
#: What each changes in the paper's lattice, and where its modes are sought, in units of J from the sites' frequency.
LATTICES: dict[str, tuple[dict[str, Any], float]] = {
    "paper": ({}, -2.65),
    "both signatures": ({}, 0.6),
    "disorder": ({}, -2.65),
    "no loss": ({"theta": "1/5", "omega0": 2012.5, "gamma": 0}, -2.9),
    "torus": ({"boundary": "periodic"}, -2.7),
    "slow sites": ({"omega0": 200, "w": 20}, -2.65),
}
#: The release takes far longer for the others.
USUAL = ["paper", "both signatures", "disorder", "no loss"]


def modes_of(name: str, side: int, backend: str) -> Any:
    changes, detuning = LATTICES[name]
    lattice = PAPER.replace(nx=side, ny=side, **changes)
    near = lattice.omega_bar() + detuning * lattice.J
    if name == "disorder":
        lattice = lattice.with_disorder(np.random.default_rng(0), 0.25 * lattice.J, 0.05, 0.05)
    return hh.floquet_modes(lattice, near=near, count=COUNT, backend=backend)


def measure(name: str, side: int, backend: str) -> None:
    modes_of(name, 40, backend)  # loads the kernels
    seconds, modes = timed(lambda: modes_of(name, side, backend))
    figures = {"seconds": seconds, "GB": float(world().sum(peak_gigabytes())), "error": modes.error_estimate}
    if world().rank == 0:
        print(json.dumps(figures | {"energies": sorted(modes.quasi_energy.values.tolist())}))


def run(name: str, side: int, ranks: int, *, is_release: bool = False) -> dict[str, Any]:
    job = {"name": name, "side": side, "backend": "petsc" if ranks else "scipy"}
    figures = (on_release if is_release else in_fresh_process)(__file__, job, ranks=ranks, threads=1 if ranks else None)
    label = f"{name}, {side}², {f'{ranks} rank(s)' if ranks else 'SciPy'}{', release' * is_release}"
    print(f"{label:<48}{figures['seconds']:7.1f} s{figures['GB']:6.2f} GB, error {figures['error']:.1e}", flush=True)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=120)
    parser.add_argument("--ranks", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--lattices", nargs="*", choices=LATTICES, default=USUAL)
    parser.add_argument("--large", type=int, default=400, help="the side at which memory is measured, or 0")
    given = parser.parse_args()
    for ranks in given.ranks:
        for name in given.lattices:
            before, now = run(name, given.side, ranks, is_release=True), run(name, given.side, ranks)
            difference = abs(np.subtract(now["energies"], before["energies"])).max()
            report("  times faster", before["seconds"] / now["seconds"], at_least=2)
            report("  difference of the quasi-energies", difference, at_most=now["error"] + before["error"])
        if given.large:
            report("  GB in all", run("both signatures", given.large, ranks)["GB"], at_most=16)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        main()
