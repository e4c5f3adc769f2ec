"""The one-period map at ω0/w = 400 against 40, and what it gains over the Taylor series."""

from common import PAPER, report, timed

import hhspectral as hh
from hhspectral.models.views.subdomain import Subdomain
from hhspectral.stepping.maps.sparse_map import sparse_map
from hhspectral.stepping.periods.envelope_stepper import period_stepper
from hhspectral.stepping.periods.taylor_stepper import TaylorStepper


def build(lattice: hh.HofstadterLattice, tol: float, stepper: object = period_stepper) -> float:
    network = lattice.replace().network()
    return sparse_map(stepper(network, Subdomain(network), tol), 2000).error


FAST = PAPER.replace(omega0=20_000)
for tol in (1e-7, 1e-12):
    build(PAPER, tol), build(PAPER, tol, TaylorStepper)
    slow, fast = (timed(lambda lattice=lattice, tol=tol: build(lattice, tol), 7) for lattice in (PAPER, FAST))
    report(f"the map of 25 × 25 to {tol:g} at ω0/w = 40, seconds", slow[0])
    report("  the larger of the two errors", max(slow[1], fast[1]))
    report("  at 400, against 40", fast[0] / slow[0], at_most=2)
    report(
        "  the Taylor series at 40, against this",
        timed(lambda tol=tol: build(PAPER, tol, TaylorStepper), 3)[0] / slow[0],
    )

for name, job in {
    "all modes": hh.floquet_modes,
    "a 201-point spectrum": lambda lattice: hh.response_spectrum(lattice, detuning=[n / 25 - 4 for n in range(201)]),
    "bands": hh.bloch_bands,
    "500 periods of evolution": lambda lattice: hh.evolve(lattice, detuning=-2.7, periods=500),
}.items():
    job(PAPER)
    slow, fast = (timed(lambda lattice=lattice, job=job: job(lattice.replace()), 3)[0] for lattice in (PAPER, FAST))
    report(f"{name} at 40, seconds", slow)
    report("  at 400, against 40", fast / slow, at_most=2)

clean = PAPER.replace(nx=200, ny=200)
seconds, disordered = (
    timed(lambda each=each: build(each, 1e-7))[0] for each in (clean, hh.disordered(clean, seed=0, frequency=0.1))
)
report("the map of 200 × 200 to 1e-7, seconds", seconds)
report("  with disorder, so that nothing repeats, against that", disordered / seconds)
