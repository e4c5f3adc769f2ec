"""The Chern number of large disordered samples: against the last release, against the size, and its accuracy.

The release takes about two minutes for each of its two samples; the argument "alone" leaves it out.
"""

import json
import sys
from typing import Any

import numpy as np
from common import PAPER, in_fresh_process, peak_gigabytes, report, timed
from release import on_release

import hhspectral as hh


def measure(size: int, boundary: str) -> None:
    def solve(size: int, **options: str) -> dict[str, list[float]]:
        clean = PAPER.replace(nx=size, ny=size, theta="1/3", omega0=2012.5, boundary=boundary)
        found = hh.real_space_chern(hh.disordered(clean, seed=1, frequency=0.5, coupling=0.05, phase=0.05), **options)
        return {name: found[name].values.tolist() for name in ("invariant", "estimate", "error") if name in found}

    solve(15, **{"method": "expansion"} if hasattr(hh, "density_of_states") else {})  # loads the kernels
    seconds, values = timed(lambda: solve(size))
    print(json.dumps({"seconds": seconds, "GB": peak_gigabytes(), **values}))


def run(size: int, boundary: str, launch: Any = in_fresh_process) -> dict:
    figures = launch(__file__, {"size": size, "boundary": boundary})
    shown = ", ".join(f"{name} {np.round(value, 3)}" for name, value in figures.items())
    print(f"{size:>4}², {boundary}{', release' * (launch is on_release)}: {shown}", flush=True)
    return figures


def main(is_alone: bool) -> None:
    for boundary in ("periodic", "open"):
        small, _, large = (run(size, boundary) for size in (60, 120, 240))
        if not is_alone:
            report("times faster at 60 × 60", run(60, boundary, on_release)["seconds"] / small["seconds"], at_least=20)
        report("time for a site, 240 × 240 / 60 × 60", large["seconds"] / small["seconds"] / 16, at_most=1.5)
        report("distance from −1 and +1 at 240 × 240", abs(np.subtract(large["estimate"], [-1, 1])).max(), at_most=0.05)


if __name__ == "__main__":
    measure(**json.loads(sys.argv[1])) if sys.argv[1:] and sys.argv[1].startswith("{") else main("alone" in sys.argv)
