"""The memory of a program that calls each distributed analysis 200 times, on one rank and on two.

The models are tiny, and each takes another route. Python's collector of cycles is left as a user has it.

    python flat_memory.py [--calls 200] [--ranks 1 2] [--only WORD]
"""

import argparse
import json
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import psutil
import scipy.sparse as sp
from common import PAPER, in_fresh_process, report

import hhspectral as hh
from hhspectral.backends import world

#: Kilobytes a call. One leaked solver or matrix of these models is more.
FLAT = 10


def sheet(side: int, *, onsite: float, bonds: float, **others: Any) -> hh.Network:
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    stiffness = onsite * sp.eye_array(side * side) + bonds * sp.kronsum(line, line)
    return hh.Network(mass=1.0, stiffness=stiffness, **others)


def jobs() -> dict[str, Callable[[], Any]]:
    small, plane = PAPER.replace(nx=4, ny=3, omega0=200, w=20, gamma=0.5), PAPER.replace(nx=13, ny=12)
    static = sheet(7, onsite=1, bonds=0.05, damping=0.05)
    uneven = static.replace(damping=sp.diags_array(np.linspace(0.04, 0.05, 49)))
    mesh = sheet(30, onsite=0, bonds=31**2, damping=0.1, w=2, modulation={1: 0.4})
    duffing = hh.nonlinear(sheet(3, onsite=1, bonds=0.05, damping=0.05), cubic=0.2)
    resonant = sheet(4, onsite=1, bonds=0.1, damping=0.01, w=2, modulation={1: 0.1})
    shared = {"backend": "petsc"}
    driven = shared | {"check_stability": False}
    search = shared | {"method": "shift-invert"}
    weak = driven | {"pump": 0, "f": 0.003, "method": "iterative"}
    ports = [hh.Port((0, 0)), hh.Port((3, 2))]
    return {
        "steady state": partial(hh.steady_state, small, detuning=1.7, **shared),
        "steady state by LU": partial(hh.steady_state, small, detuning=1.7, method="direct", **driven),
        "steady state of a mesh": partial(hh.steady_state, mesh, pump=40, frequency=5.3, tol=1e-4, **driven),
        "spectrum": partial(hh.response_spectrum, small, detuning=[1, 2], method="iterative", **driven),
        "spectrum from the map": partial(hh.response_spectrum, plane, detuning=np.linspace(-3, 3, 16), **driven),
        "scattering": partial(hh.scattering, small, frequency=200, ports=ports, **driven),
        "noise": partial(hh.noise, small, frequency=[200], temperature=1, sites=[(0, 0)], **driven),
        "modes near, on harmonics": partial(hh.floquet_modes, resonant, near=0.3, count=2, **search),
        "modes near, on the map": partial(hh.floquet_modes, plane, near=1.0, count=2, **search),
        "modes between": partial(hh.floquet_modes, plane, between=(1.0, 1.1), **search),
        "static modes": partial(hh.floquet_modes, static, near=1.1, count=3, **search),
        "static modes, uneven loss": partial(hh.floquet_modes, uneven, near=1.1 - 0.02j, count=3, **search),
        "stability search": partial(hh.stability, resonant, method="search", **shared),
        "evolve": partial(hh.evolve, small, detuning=1.7, periods=2, **shared),
        "nonlinear run": partial(hh.evolve, duffing, pump=0, f=0.003, frequency=1.3, periods=2, **shared),
        "nonlinear state": partial(hh.steady_state, duffing, frequency=1.3, **weak),
        "continuation": partial(
            hh.continuation, duffing, over={"frequency": (1.3, 1.301)}, step=0.2, most_points=20, **weak
        ),
    }


def measure(name: str, calls: int) -> None:
    job, process, sizes = jobs()[name], psutil.Process(), []
    for _ in range(calls):
        job()
        sizes.append(process.memory_info().rss)
    # The first quarter fills caches. The least of a quarter passes over garbage that has yet to be collected.
    quarter = calls // 4
    growth = (min(sizes[-quarter:]) - min(sizes[quarter : 2 * quarter])) / (calls - 2 * quarter)
    figures = {"kB a call": float(world().max(growth)) / 1e3, "MB": float(world().max(sizes[-1])) / 1e6}
    if world().rank == 0:
        print(json.dumps(figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=200)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--only", default="", help="the jobs with this in their name")
    given = parser.parse_args()
    for name in (name for name in jobs() if given.only in name):
        for ranks in given.ranks:
            figures = in_fresh_process(__file__, {"name": name, "calls": given.calls}, ranks=ranks, threads=1)
            what = f"{name}, {ranks} rank(s), {figures['MB']:.0f} MB: kB a call"
            report(what, figures["kB a call"], at_most=FLAT)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        main()
