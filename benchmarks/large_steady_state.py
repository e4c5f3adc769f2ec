"""Steady states up to 1000 × 1000: memory, time per site, iteration counts, and two ranks against one."""

import json
import sys
from typing import Any

import numpy as np
from common import PAPER, in_fresh_process, peak_gigabytes, report, timed

import hhspectral as hh
from hhspectral.backends import world


def measure(size: int, *, repeats: int = 1, disorder: float = 0, backend: str = "auto", **changes: Any) -> None:
    def solve(size: int) -> dict[str, Any]:
        offsets = np.random.default_rng(0).uniform(-disorder, disorder, (size, size)) if disorder else None
        lattice = PAPER.replace(nx=size, ny=size, frequency_offsets=offsets, **changes)
        pump = (size // 2 // 5 * 5 + 2, size // 2)  # the same step of the sawtooth at every size
        return hh.steady_state(lattice, pump=pump, detuning=-2.7, check_stability=False, backend=backend).attrs

    solve(70)  # loads the kernels
    seconds, attrs = timed(lambda: solve(size), repeats)
    memory = float(world().max(peak_gigabytes()))
    if world().rank == 0:
        print(json.dumps({"seconds": seconds, "GB": memory, "iterations": attrs["iterations"]}))


def run(label: str, ranks: int = 0, threads: int | None = None, **job: Any) -> dict[str, float]:
    figures = in_fresh_process(__file__, job, ranks=ranks, threads=threads)
    figures["µs/site"] = 1e6 * figures["seconds"] / job["size"] ** 2
    print(
        f"{job['size']:>5}², {label:<28}" + "".join(f"{v:>9.3g} {name}" for name, v in figures.items()),
        flush=True,
    )
    return figures


def main() -> None:
    for backend in ("scipy", "petsc"):
        small = run(backend, size=50, repeats=15, backend=backend)
        large = run(backend, size=500, repeats=3, backend=backend)
        report("500 × 500, GB", large["GB"], at_most=6)
        report("time per site, 500 × 500 / 50 × 50", large["µs/site"] / small["µs/site"], at_most=2)
        report("1000 × 1000, GB", run(backend, size=1000, backend=backend)["GB"], at_most=20)
    one, two, _ = (run(f"petsc, {n} rank(s), 1 thread", n, 1, size=300, repeats=5) for n in (1, 2, 4))
    report("speed of two ranks / one", one["seconds"] / two["seconds"], at_least=1.6)
    report("memory of each of two ranks / one", two["GB"] / one["GB"], at_most=0.65)
    run("petsc, 2 ranks", 2, 1, size=1000)
    run("petsc, 2 ranks, γ = 0.01", 2, 1, size=500, gamma=0.01)
    run("petsc, 2 ranks, disorder ±0.5", 2, 1, size=500, disorder=0.5)


if __name__ == "__main__":
    measure(**json.loads(sys.argv[1])) if sys.argv[1:] else main()
