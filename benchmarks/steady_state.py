"""A 25 × 25 steady state with every site driven: against MUMPS, with the stability check, and against 100 × 100."""

from baselines import libraries, mumps_amplitude
from common import PAPER, random_drive, relative_error, report, timed

import hhspectral as hh

DETUNING = -2.7

libraries()
exact = hh.steady_state(PAPER, drive=random_drive(25), detuning=DETUNING, tol=1e-11).amplitude
baseline, amplitude = timed(lambda: mumps_amplitude(PAPER, DETUNING, drive=random_drive(25)), 5)
report("MUMPS on harmonics −24…24, seconds", baseline)
report("  its error", relative_error(amplitude, exact))
for backend in ("scipy", "petsc"):

    def solve(size: int = 25, *, check: bool = False, backend: str = backend) -> object:
        lattice = PAPER.replace(nx=size, ny=size)  # a new model, so that nothing is reused
        options = {"drive": random_drive(size), "detuning": DETUNING, "check_stability": check, "backend": backend}
        return hh.steady_state(lattice, **options).amplitude

    solve(100)
    plain, amplitude = timed(solve, 41)
    report(f"{backend}: seconds", plain)
    report("  its error", relative_error(amplitude, exact), at_most=1e-6)
    report("  times faster than MUMPS", baseline / plain, at_least=130)
    report(
        "  time with the stability check / without",
        timed(lambda: solve(check=True), 41)[0] / plain,
        at_most=3,
    )
    report("  time per site, 100 × 100 / 25 × 25", timed(lambda: solve(100), 7)[0] / 16 / plain, at_most=1.5)
