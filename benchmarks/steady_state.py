"""A 25 × 25 steady state with every site driven: against MUMPS, with the stability check, and against 100 × 100.

All take turns, since the machine's speed drifts.
"""

from functools import partial

import numpy as np
from baselines import libraries, mumps_amplitude
from common import PAPER, random_drive, relative_error, report, timed

import hhspectral as hh

DETUNING, TURNS = -2.7, 5


def solve(backend: str, size: int = 25, *, check: bool = False, tol: float = 1e-6) -> object:
    lattice = PAPER.replace(nx=size, ny=size)  # a new model, so that nothing is reused
    options = {"drive": random_drive(size), "detuning": DETUNING, "check_stability": check, "tol": tol}
    return hh.steady_state(lattice, backend=backend, **options).amplitude


libraries()
exact, by_mumps = solve("scipy", tol=1e-11), partial(mumps_amplitude, PAPER, DETUNING, drive=random_drive(25))
report("MUMPS on harmonics −24…24, its error", relative_error(by_mumps(), exact))
for backend in ("scipy", "petsc"):
    plain = partial(solve, backend)
    jobs = ((by_mumps, 1), (plain, 21), (partial(plain, check=True), 21), (partial(plain, 100), 3))
    seconds = np.array([[timed(*job)[0] for job in jobs] for _ in range(TURNS)])
    baseline, _, checked, large = np.median(seconds / seconds[:, 1:2], axis=0)
    report(f"{backend}: seconds", np.median(seconds[:, 1]))
    report("  its error", relative_error(plain(), exact), at_most=1e-6)
    report("  times faster than MUMPS", baseline, at_least=130)
    report("  time with the stability check / without", checked, at_most=3)
    report("  time per site, 100 × 100 / 25 × 25", large / 16, at_most=1.5)
