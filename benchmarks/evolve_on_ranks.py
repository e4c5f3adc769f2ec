"""``evolve`` with every site moving, by each of its routes: on one rank and on two, with one thread each.

An argument names the routes to run, such as ``envelope``.
"""

import json
import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr
from common import PAPER, in_fresh_process, relative_error, report, timed

import hhspectral as hh


def bonds(side: int) -> sp.sparray:
    line = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1)
    return sp.kronsum(line, line)


def oscillators(side: int) -> hh.Network:
    wave = np.exp(0.5j * np.pi * np.arange(side**2))
    stiffness = 2.25**2 * sp.eye_array(side**2) - 0.09 * bonds(side)
    return hh.Network(mass=1, damping=0.02, stiffness=stiffness, modulation={1: 0.9 * wave}, w=1)


def modes(side: int) -> hh.CoupledModes:
    return hh.CoupledModes(hamiltonian=-0.2 * bonds(side), modulation={1: 0.2 * np.exp(1j * np.arange(side**2))}, w=1)


def paper(side: int) -> hh.HofstadterLattice:
    return PAPER.replace(nx=side, ny=side)


#: The model by its side, that side, and the run.
ROUTES = {
    "envelope": (paper, 300, {"periods": 10, "every": 2}),
    "sparse map": (paper, 300, {"periods": 400, "every": 20}),
    "Taylor series": (oscillators, 300, {"periods": 10, "every": 1}),
    "coupled modes": (modes, 300, {"periods": 10, "every": 1}),
    "RK4": (oscillators, 200, {"periods": 2, "method": "rk4", "steps_per_period": 400}),
    "nonlinear": (lambda side: hh.nonlinear(oscillators(side), cubic=0.01), 60, {"periods": 1, "tol": 1e-4}),
}


def run(model: Any, **options: Any) -> xr.Dataset:
    start = np.exp(1j * np.arange(model.network().size) ** 2.0)
    return hh.evolve(model, initial=start, backend="petsc", **options)


if sys.argv[1:] and sys.argv[1].startswith("{"):
    job = json.loads(sys.argv[1])
    build, side, options = ROUTES[job["route"]]
    run(build(30), **options | {"periods": min(options["periods"], 100)})  # loads the kernels
    model = build(side)
    seconds, found = timed(lambda: run(model, **options))
    if hh.rank() == 0:
        last = found.alpha.values[-1].ravel()[::97]
        print(json.dumps([seconds, last.real.tolist(), found.method]))
else:
    for route in sys.argv[1:] or ROUTES:
        one, two = (in_fresh_process(__file__, {"route": route}, ranks=ranks, threads=1) for ranks in (1, 2))
        print(f"{route}, {ROUTES[route][1]} × {ROUTES[route][1]}: {two[2]}")
        report("  one rank, s", one[0])
        report("  two ranks, s", two[0])
        report("  speed-up", one[0] / two[0], at_least=1.5)
        report("  they differ by", relative_error(two[1], one[1]), at_most=ROUTES[route][2].get("tol", 1e-6))
