"""The response curve of a chain of 100 Duffing oscillators, driven at one end: against pyHarm and AUTO.

pyHarm needs an environment of its own, with `pip install pyharm-os`; give its Python as the argument. It is told the
fewest odd harmonics that reach 1e-6, and finds no stability. AUTO does. Each is timed on its first points, and
charged for as many as we take: pyHarm goes back and forth at a fold of this curve, and AUTO would take too long.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

SITES, COUPLING, DAMPING, CUBIC, FORCE, SPAN = 100, 0.05, 0.05, 0.1, 0.18, (0.5, 1.6)
STIFFNESS = (1 + 2 * COUPLING) * np.eye(SITES) - COUPLING * (np.eye(SITES, k=1) + np.eye(SITES, k=-1))
HARMONICS, SAMPLED = [1, 3, 5, 7], 3


def by_pyharm(points: int, step: float = 0.15) -> dict[str, Any]:
    from pyHarm import Maestro

    def at(site: int, **element: Any) -> dict[str, Any]:
        return {"connect": {"chain": [site]}, "dirs": [0], **element}

    matrices = {"M": np.eye(SITES), "C": DAMPING * np.eye(SITES), "K": STIFFNESS, "G": 0 * STIFFNESS}
    study = {
        "study": "frf",
        "puls_inf": SPAN[0],
        "puls_sup": SPAN[1],
        "ds0": step / 2,
        "ds_max": step,
        "verbose": False,
    }
    study |= {"solver": "NewtonRaphson", "solver_options": {"tol_residual": 1e-7, "tol_delta_x": 1e-5, "max_iter": 8}}
    study |= {"predictor": "tangent", "predictor_options": {"bifurcation_detect": False, "verbose": False}}
    study |= {"stopper": "solnumber", "stopper_options": {"max_solutions": points}}
    connectors = {f"spring {site}": at(site, type="CubicSpring", k=CUBIC) for site in range(SITES)}
    start = time.perf_counter()
    maestro = Maestro(
        {
            "system": {"type": "Base", "nh": HARMONICS, "nti": 32},
            "substructures": {"chain": {"matrix": matrices, "ndofs": 1}},
            "connectors": connectors | {"drive": at(0, type="CosinusForcing", amp=FORCE)},
            "analysis": {"curve": study},
        }
    )
    maestro.operate()
    curve = [each.x for each in maestro.nls["curve"].SolList if each.flag_accepted]
    sizes = [float(np.linalg.norm(each[:-1])) for each in curve]
    return {"seconds": time.perf_counter() - start, "frequency": [float(each[-1]) for each in curve], "swing": sizes}


def seconds_per_point_by_auto() -> float:
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
    from auto07p import Auto, settled_orbit
    from common import timed

    pumped = np.eye(SITES)[0]
    orbit = settled_orbit(
        lambda q, v, c: FORCE * c * pumped - DAMPING * v - STIFFNESS @ q - CUBIC * q**3, SITES, SPAN[0], 50
    )
    springs = f"{1 + 2 * COUPLING}d0*Q - {COUPLING}d0*(eoshift(Q, 1) + eoshift(Q, -1))"
    drive = f"{FORCE}d0*C*eoshift([spread(0d0, 1, {SITES - 1}), 1d0], {SITES - 1})"
    with tempfile.TemporaryDirectory() as folder:
        auto = Auto(folder, f"{drive} - {DAMPING}d0*V - ({springs}) - {CUBIC}d0*Q**3", orbit, SPAN)
        rough = {"NTST": 12, "NCOL": 4, "EPSL": 1e-6, "EPSU": 1e-6}
        few, more = (timed(lambda count=count: auto.run(NMX=count, **rough))[0] for count in (2, 2 + SAMPLED))
    return (more - few) / SAMPLED


def main(python: str) -> None:
    from common import report, timed

    import hhspectral as hh

    chain = hh.nonlinear(hh.Network(mass=1, damping=DAMPING, stiffness=STIFFNESS), cubic=CUBIC)

    def ours(check: bool) -> Any:
        return hh.continuation(chain, pump=0, f=FORCE / 2, over={"frequency": SPAN}, check_stability=check)

    ours(True)
    (bare, _), (whole, curve) = timed(lambda: ours(False), 3), timed(lambda: ours(True), 3)
    print(f"ours: {curve.sizes['point']} points, and folds at {curve.fold.values}")
    report("ours, s", bare)
    report("ours with every point's stability, s", whole)
    with tempfile.TemporaryDirectory() as folder:  # pyHarm leaves files where it runs
        commands = ([python, Path(__file__).resolve(), "--points", str(count)] for count in (3, 15))
        few, more = (json.loads(subprocess.check_output(each, cwd=folder).splitlines()[-1]) for each in commands)
    by_other = (more["seconds"] - few["seconds"]) / (len(more["swing"]) - len(few["swing"])) * curve.sizes["point"]
    report("pyHarm on as many points, extrapolated, s", by_other)
    checked = hh.steady_state(chain, pump=0, f=FORCE / 2, frequency=more["frequency"][5], tol=1e-9)
    report("  its difference from ours, at its sixth point", abs(more["swing"][5] / float(checked.swing) - 1))
    by_auto = seconds_per_point_by_auto() * curve.sizes["point"]
    report("AUTO on as many points, extrapolated, s", by_auto)
    report(
        "times faster than the quicker of them, like for like",
        min(by_other / bare, by_auto / whole),
        at_least=20,
    )
    report("times faster than pyHarm, while also finding stability", by_other / whole)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(by_pyharm(int(sys.argv[2]))))
    else:
        main(sys.argv[1] if len(sys.argv) > 1 else sys.executable)
