"""PETSc with real scalars against PETSc with complex ones: a steady state with every site driven, and ten modes.

Each Python must have hhspectral and its own PETSc, with the mpirun of that build beside it.

    python real_scalars.py REAL_PYTHON COMPLEX_PYTHON [--ranks 1] [--steady 300] [--modes 120]
"""

import argparse
import json
import sys
from typing import Any

import numpy as np
from common import PAPER, in_fresh_process, peak_gigabytes, relative_error, report, timed

import hhspectral as hh
from hhspectral.backends import world
from hhspectral.backends.petsc.startup import describe

#: The most that real scalars may cost, against complex ones.
TARGETS = {"steady": 1.5, "modes": 3}


def steady(side: int) -> list[float]:
    drive = np.exp(2j * np.pi * np.random.default_rng(0).random(side * side))
    state = hh.steady_state(PAPER.replace(nx=side, ny=side), drive=drive, detuning=-2.7, gather=False, backend="petsc")
    return [float(state.total_intensity)]


def modes(side: int) -> list[float]:
    lattice = PAPER.replace(nx=side, ny=side)
    near = lattice.omega_bar() - 2.65 * lattice.J
    found = hh.floquet_modes(lattice, near=near, count=10, shapes=False, backend="petsc")
    return sorted(found.quasi_energy.values.tolist())


def measure(name: str, side: int) -> None:
    job = {"steady": steady, "modes": modes}[name]
    job(min(side, 70 if name == "steady" else 20))  # loads the kernels
    seconds, values = timed(lambda: job(side))
    figures = {"seconds": seconds, "GB": float(world().sum(peak_gigabytes())), "values": values, "build": describe()}
    if world().rank == 0:
        print(json.dumps(figures))


def run(python: str, scalars: str, name: str, side: int, ranks: int) -> dict[str, Any]:
    figures = in_fresh_process(__file__, {"name": name, "side": side}, ranks=ranks, threads=1, python=python)
    if f", {scalars}," not in figures["build"]:
        sys.exit(f"{python} does not have {scalars} scalars. It is {figures['build']}")
    print(f"{name}, {side} × {side}, {scalars}: {figures['seconds']:.2f} s, {figures['GB']:.2f} GB", flush=True)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("real")
    parser.add_argument("complex")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--steady", type=int, default=300, help="sites along a side, or 0 to leave it out")
    parser.add_argument("--modes", type=int, default=120, help="likewise")
    given = vars(parser.parse_args())
    for name, target in TARGETS.items():
        if given[name]:
            real, other = (run(given[kind], kind, name, given[name], given["ranks"]) for kind in ("real", "complex"))
            report("  time, real against complex", real["seconds"] / other["seconds"], at_most=target)
            report("  difference between their answers", relative_error(real["values"], other["values"]), at_most=2e-6)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        main()
