"""Densities of states: a million sites against a steady state, and a disordered lattice on one rank and on two.

Give "million" or "ranks" for just one of the two. The second needs PETSc.
"""

import json
import sys

import numpy as np
from common import PAPER, in_fresh_process, peak_gigabytes, random_drive, report, timed

import hhspectral as hh
from hhspectral.backends import world

BAND = np.linspace(-4, 4, 161)


def measure(size: int, *, disorder: float = 0, steady: bool = False) -> None:
    def solve(size: int) -> float:
        model = PAPER.replace(nx=size, ny=size)
        model = hh.disordered(model, seed=0, frequency=disorder) if disorder else model
        if steady:
            return hh.steady_state(model, drive=random_drive(size), detuning=-2.7, check_stability=False).error_estimate
        found = hh.density_of_states(model, detuning=BAND, resolution=0.1)
        return float(found.density_error.max() / found.density.max())

    solve(20 if disorder else 70)  # loads the kernels
    seconds, error = timed(lambda: solve(size))
    memory = float(world().sum(peak_gigabytes()))
    if world().rank == 0:
        print(json.dumps({"seconds": seconds, "GB in all": memory, "relative error": error}))


def run(label: str, ranks: int = 0, threads: int | None = None, **job: float) -> dict[str, float]:
    figures = in_fresh_process(__file__, job, ranks=ranks, threads=threads)
    print(f"{job['size']:>5}², {label:<28}" + "".join(f"{v:>9.3g} {name}" for name, v in figures.items()), flush=True)
    return figures


def million() -> None:
    density, steady = run("density to 0.1 J", size=1000), run("steady state", size=1000, steady=True)
    report("GB", density["GB in all"], at_most=8)
    report("its cost, in steady states", density["seconds"] / steady["seconds"], at_most=5)


def ranks() -> None:
    one, two = (run(f"disorder ±0.5, {n} of 2 ranks", ranks=n, threads=1, size=300, disorder=0.5) for n in (1, 2))
    report("GB", max(one["GB in all"], two["GB in all"]), at_most=8)
    report("speed of two ranks / one", one["seconds"] / two["seconds"], at_least=1.6)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        for name in sys.argv[1:] or ("million", "ranks"):
            {"million": million, "ranks": ranks}[name]()
