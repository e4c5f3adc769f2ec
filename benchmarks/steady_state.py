"""One 25 × 25 steady state against MUMPS, the cost of the stability check, and the cost per site."""

from baselines import libraries, mumps_amplitude
from common import PAPER, relative_error, report, timed

import hhspectral as hh

DETUNING = -2.7

libraries()
exact = hh.steady_state(PAPER, detuning=DETUNING, tol=1e-11).amplitude
baseline, amplitude = timed(lambda: mumps_amplitude(PAPER, DETUNING), 5)
report("MUMPS on harmonics −24…24, seconds", baseline)
report("  its error", relative_error(amplitude, exact))
for backend in ("scipy", "petsc"):

    def solve(size: int = 25, *, check: bool = False, backend: str = backend) -> object:
        lattice = PAPER.replace(nx=size, ny=size)  # a new model, so that nothing is reused
        return hh.steady_state(lattice, detuning=DETUNING, check_stability=check, backend=backend).amplitude

    solve(100)
    plain, amplitude = timed(solve, 41)
    report(f"{backend}: seconds", plain)
    report("  its error", relative_error(amplitude, exact), at_most=1e-6)
    report("  times faster than MUMPS", baseline / plain, at_least=20)
    report(
        "  time with the stability check / without",
        timed(lambda: solve(check=True), 41)[0] / plain,
        at_most=3,
    )
    report("  time per site, 100 × 100 / 25 × 25", timed(lambda: solve(100), 7)[0] / 16 / plain, at_most=1.5)
