"""What each rank holds in proportion to the whole network, in bytes for each of its sites.

    python benchmarks/whole_size.py [SITES_PER_RANK] [CASE ...]

A strip is solved on 2 ranks, and one twice as long on 4. Rank 0 then has the same work, so whatever it takes
beyond that follows the size of the whole. tracemalloc counts NumPy's arrays and Python's objects, but not PETSc's own.
"""

import gc
import json
import sys
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from common import in_fresh_process, report

import hhspectral as hh
from hhspectral.backends import world

WIDTH = 20


def lattice(length: int) -> hh.HofstadterLattice:
    return hh.HofstadterLattice(nx=length, ny=WIDTH, gamma=1.0)


def disordered(length: int) -> Any:
    return hh.disordered(lattice(length), seed=0, frequency=0.3, coupling=0.05, phase=0.1)


def strip(length: int, own: range) -> tuple[Any, ...]:
    """The coefficients in the rows ``own``. The masses differ, so that the network has to be balanced."""
    size, sites = length * WIDTH, np.array(own)
    masses = 1.0 + 30 * (sites % 2)
    springs = sum(sp.eye_array(len(sites), size, k=sites[0] + step, format="csr") for step in (-WIDTH, -1, 1, WIDTH))
    stiffness = sp.diags_array(100 * masses, offsets=sites[0], shape=springs.shape) - 0.1 * springs
    return masses, sp.csr_array(stiffness), masses * np.exp(0.5j * np.pi * sites)


def network(mass: Any, stiffness: Any, tone: Any, damping: Any) -> hh.Network:
    return hh.Network(mass=mass, stiffness=stiffness, damping=damping, w=2.5, modulation={1: tone})


def whole_network(length: int) -> hh.Network:
    masses, stiffness, tone = strip(length, range(length * WIDTH))
    return network(masses, stiffness, tone, 0.6 * masses)


def own_rows(length: int) -> hh.Network:
    count = length * WIDTH // world().size
    masses, stiffness, tone = strip(length, range(hh.rank() * count, (hh.rank() + 1) * count))
    return network(*map(hh.LocalRows, (masses, stiffness, tone, 0.6 * masses)))


def steady(gather: Any = "own", **drive: Any) -> Callable[[Any], Any]:
    return lambda model: hh.steady_state(model, gather=gather, tol=1e-3, **drive)


ON_NETWORK = {"pump": 0, "frequency": 10.0}
CASES = {
    "lattice, gather=False": (lattice, steady(False)),
    "lattice": (lattice, steady()),
    "disordered lattice": (disordered, steady()),
    "whole Network": (whole_network, steady(**ON_NETWORK)),
    "rows": (own_rows, steady(**ON_NETWORK)),
    "rows, noise": (own_rows, lambda model: hh.noise(model, sites=[0], frequency=[10.0], temperature=1, tol=1e-3)),
    "lattice, ports": (
        lattice,
        lambda model: hh.scattering(model, ports=[hh.Port((0, 0), damping=1e-3)], frequency=[2e3], tol=1e-3),
    ),
    "lattice, stability": (lattice, lambda model: hh.stability(model, gather="own")),
    "lattice, modes": (lattice, lambda model: hh.floquet_modes(model, near=4.5, count=1, tol=1e-3, gather="own")),
    "lattice, evolve": (lattice, lambda model: hh.evolve(model, pump=(0, 0), periods=1, tol=1e-3, gather="own")),
}


def measured(case: str, sites_per_rank: int) -> tuple[int, int, int]:
    """Bytes at the peak of building the model, at that of solving it, and that are kept with the result."""
    (build, solve), length = CASES[case], sites_per_rank // WIDTH * world().size
    solve(build(length))  # loads the code
    gc.collect()
    tracemalloc.start()
    model, building = build(length), tracemalloc.get_traced_memory()[1]
    result = solve(model)
    gc.collect()
    kept, solving = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return building, solving, kept


def bytes_per_site(cases: list[str], sites_per_rank: int) -> dict[str, Any]:
    job = {"sites": sites_per_rank, "cases": cases}
    short, long = (in_fresh_process(__file__, job, ranks=ranks) for ranks in (2, 4))
    return {case: np.subtract(long[case], short[case]) / (2 * sites_per_rank) for case in cases}


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        warnings.simplefilter("ignore", hh.HHSpectralWarning)
        job = json.loads(sys.argv[1])
        found = {case: measured(case, job["sites"]) for case in job["cases"]}
        if hh.rank() == 0:
            print(json.dumps(found))
    else:
        sites = int(sys.argv[1]) if sys.argv[1:] else 3000
        for case, sizes in bytes_per_site(sys.argv[2:] or list(CASES), sites).items():
            for when, size in zip(("building", "solving", "kept"), sizes, strict=True):
                report(f"{case}: bytes a site, {when}", size)
