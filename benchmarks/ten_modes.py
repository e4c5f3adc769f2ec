"""Ten modes of about 10,000 sites, on the paper's lattice and on seven lattices that are one step away from it.

Each is held against what release 9afbad1 takes for the paper's lattice, if the path of its checkout is given, and
otherwise against what this version takes. The modes are checked by a period of time steps.

    python ten_modes.py [--release PATH] [--sites 10000] [--ranks 2]
"""

import argparse
import json
import os
import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from common import PAPER, in_fresh_process, peak_gigabytes, report, timed

import hhspectral as hh
from hhspectral.backends import world

COUNT = 10
DEPTH = 0.4
#: Off the middle of the band, where a lattice with equal bonds has a large degenerate group.
DETUNING = 0.37


def travelling(sites: int, *, carrier: float, bonds: float = 0.02, loss: float = 0.01, dimension: int = 2) -> Any:
    """The modulation's phase advances by a quarter turn along each bond. With no ``carrier``, as coupled modes."""
    side = round(sites ** (1 / dimension))
    hops = line = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1)
    for _ in range(dimension - 1):
        hops = sp.kronsum(hops, line)
    phases = sp.diags_array(1j ** np.indices([side] * dimension).sum(axis=0).ravel())
    near, one = carrier + DETUNING * 2 * dimension * bonds, sp.eye_array(side**dimension)
    if not carrier:
        return hh.CoupledModes(
            hamiltonian=-bonds * hops - 1j * loss * one, modulation={1: DEPTH / 2 * phases}, w=1
        ), near
    stiffness, modulation = carrier**2 * one - 2 * carrier * bonds * hops, {1: DEPTH * carrier * phases}
    return hh.Network(mass=1, damping=2 * loss, stiffness=stiffness, modulation=modulation, w=1), near


def paper(sites: int, *, disorder: float = 0.0, **changes: float) -> Any:
    lattice = PAPER.replace(nx=round(sites**0.5), ny=round(sites**0.5), **changes)
    near = lattice.omega_bar() - 2.65 * lattice.J
    if disorder:
        lattice = lattice.with_disorder(np.random.default_rng(0), disorder * lattice.J, disorder / 5, disorder / 5)
    return lattice.network(), near


LATTICES = {
    "the paper's, ω0/w = 40": paper,
    "with disorder": lambda sites: paper(sites, disorder=0.25),
    "the paper's other set, ω0/w = 10": lambda sites: paper(sites, omega0=200, w=20),
    "oscillators at 40 w": lambda sites: travelling(sites, carrier=40),
    "at 2.25 w": lambda sites: travelling(sites, carrier=2.25),
    "as CoupledModes": lambda sites: travelling(sites, carrier=0),
    "cubic": lambda sites: travelling(sites, carrier=40, dimension=3),
    "at 10.25 w, bonds of 0.2 w": lambda sites: travelling(sites, carrier=10.25, bonds=0.2, loss=0.02),
}


def misfit(model: hh.Network, modes: Any) -> float:
    """By how much a mixture of the modes differs, after a period, from what their multipliers foretell."""
    u, v, multipliers = modes.u.values, modes.v.values, modes.multiplier.values[:, None]
    root = np.sqrt(model.impedance(np.arange(model.size)))
    start, end = ((factor * u + (factor * v).conj()).sum(axis=0) / root for factor in (1, multipliers))
    moved = hh.evolve(model, initial=start, periods=1, tol=1e-9).alpha.values[-1]
    return float(np.linalg.norm(moved - end) / np.linalg.norm(end))


def measure(name: str, sites: int, backend: str) -> None:
    model, near = LATTICES[name](min(sites, 1000))
    hh.floquet_modes(model, near=near, count=2, backend=backend)  # loads the kernels
    model, near = LATTICES[name](sites)
    seconds, modes = timed(lambda: hh.floquet_modes(model, near=near, count=COUNT, backend=backend))
    memory = float(world().sum(peak_gigabytes()))
    figures = {"seconds": seconds, "GB": memory, "error": modes.error_estimate / model.w, "on": modes.operator}
    figures["misfit"] = misfit(model, modes)
    if world().rank == 0:
        print(json.dumps(figures))


def run(name: str, sites: int, ranks: int) -> dict[str, Any]:
    job = {"name": name, "sites": sites, "backend": "petsc" if ranks else "scipy"}
    figures = in_fresh_process(__file__, job, ranks=ranks, threads=1 if ranks else None)
    print(
        f"{name:<36}{figures['seconds']:6.1f} s{figures['GB']:6.2f} GB, "
        f"error {figures['error']:.0e} w, on the {figures['on']}",
        flush=True,
    )
    return figures


def in_release(path: str, name: str, sites: int, ranks: int) -> float:
    before = os.environ.get("PYTHONPATH", "")
    os.environ["PYTHONPATH"] = path
    try:
        print("release: ", end="")
        return run(name, sites, ranks)["seconds"]
    finally:
        os.environ["PYTHONPATH"] = before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release")
    parser.add_argument("--sites", type=int, default=10_000)
    parser.add_argument("--ranks", type=int, default=0, help="under mpirun and SLEPc")
    given = parser.parse_args()
    yardstick = given.release and in_release(given.release, next(iter(LATTICES)), given.sites, given.ranks)
    for name in LATTICES:
        figures = run(name, given.sites, given.ranks)
        yardstick = yardstick or figures["seconds"]
        against = "the release on the paper's lattice" if given.release else "the paper's lattice"
        report(f"  against {against}", figures["seconds"] / yardstick, at_most=3 if given.release else None)
        report("  misfit after a period", figures["misfit"], at_most=1e-6)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        main()
