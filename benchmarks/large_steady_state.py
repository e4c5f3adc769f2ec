"""Large steady states with every site driven, against the last release: time, memory and error.

With the argument "huge", 1500 × 1500 too, which needs 16 GB; with "more", other lattices.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import PAPER, in_fresh_process, peak_gigabytes, random_drive, relative_error, report, timed
from release import on_release

import hhspectral as hh
from hhspectral.backends import world

TURNS = 3
RUNS = {"SciPy": {"backend": "scipy"}, "PETSc": {"backend": "petsc"}, "two ranks": {"ranks": 2, "threads": 1}}


def measure(
    size: int, *, repeats: int = 1, disorder: float = 0, lattice: Any = None, save: str = "", **options: Any
) -> None:
    def solve(size: int) -> tuple[np.ndarray, int]:
        offsets = np.random.default_rng(0).uniform(-disorder, disorder, (size, size)) if disorder else None
        model = PAPER.replace(nx=size, ny=size, frequency_offsets=offsets, **lattice or {})
        state = hh.steady_state(model, drive=random_drive(size), detuning=-2.7, check_stability=False, **options)
        return state.amplitude.values, state.iterations

    solve(70)  # loads the kernels
    seconds, (amplitude, iterations) = timed(lambda: solve(size), repeats)
    memory = float(world().sum(peak_gigabytes()))
    if world().rank == 0:
        if save:
            np.save(save, amplitude)
        print(json.dumps({"seconds": seconds, "GB in all": memory, "iterations": iterations}))


def run(label: str, launch: Any = in_fresh_process, ranks: int = 0, threads: int | None = None, **job: Any) -> Any:
    figures = launch(__file__, job, ranks=ranks, threads=threads)
    figures["µs/site"] = 1e6 * figures["seconds"] / job["size"] ** 2
    figures["kB/site"] = 1e6 * figures["GB in all"] / job["size"] ** 2
    print(f"{job['size']:>5}², {label:<32}" + "".join(f"{v:>8.3g} {name}" for name, v in figures.items()), flush=True)
    return figures


def against_release(label: str, **job: Any) -> dict[str, float]:
    """The two take turns, since the machine's speed drifts."""
    pairs = [(run(f"{label}, release", on_release, **job), run(label, **job)) for _ in range(TURNS)]
    report("  times faster", float(np.median([old["seconds"] / new["seconds"] for old, new in pairs])), at_least=2)
    return sorted((new for _, new in pairs), key=lambda each: each["seconds"])[TURNS // 2]


def errors() -> None:
    with tempfile.TemporaryDirectory() as folder:
        exact, old, new = (str(Path(folder) / f"{name}.npy") for name in ("exact", "old", "new"))
        for launch, path, tol in ((on_release, exact, 1e-10), (on_release, old, 1e-6), (in_fresh_process, new, 1e-6)):
            launch(__file__, {"size": 150, "save": path, "tol": tol})
        for name, path in (("the release's", old), ("our", new)):
            report(f"{name} error at 150 × 150", relative_error(np.load(path), np.load(exact)), at_most=1e-6)


def main(extras: list[str]) -> None:
    errors()
    middling = {label: against_release(label, size=300, **each) for label, each in RUNS.items()}
    one = run("one rank, one thread", ranks=1, threads=1, size=300, repeats=3)
    report("speed of two ranks / one", one["seconds"] / middling["two ranks"]["seconds"], at_least=1.6)
    for label in ("SciPy", "PETSc"):
        report(f"{label}, kB a site", run(label, size=1000, **RUNS[label])["kB/site"], at_most=6.5)
    if "more" in extras:
        against_release("SciPy", size=600, backend="scipy")
        against_release("disorder ±0.5", size=300, disorder=0.5)
        against_release("γ = 0.01", size=300, lattice={"gamma": 0.01})
        against_release("θ = 2/7, ω0 = 500", size=300, lattice={"theta": "2/7", "omega0": 500})
    if "huge" in extras:
        for label, limit in (("SciPy", 16), ("two ranks", 20)):
            report(f"{label}, GB in all", run(label, size=1500, **RUNS[label])["GB in all"], at_most=limit)


if __name__ == "__main__":
    measure(**json.loads(sys.argv[1])) if sys.argv[1:] and sys.argv[1].startswith("{") else main(sys.argv[1:])
