"""Ten modes of the paper's lattice followed through 20 values, against 20 separate searches.

Each search is aimed at the middle of the followed modes. One more, for a single followed mode, checks its value.

    python followed_modes.py [--side 50] [--only WORD]
"""

import argparse

import numpy as np
from common import PAPER, report, timed

import hhspectral as hh

COUNT, POINTS = 10, 20
#: The parameter, its range, and the detuning at which the modes are chosen.
LINES = {
    "edge modes, against the depth": ("I0", 0.5, 0.6, -1.9),
    "edge modes, against the bonds": ("J", 1.0, 1.2, -1.9),
    "edge modes, against the carrier": ("omega0", 2000.0, 2010.0, -1.9),
    "bulk modes, against the depth": ("I0", 0.5, 0.55, -2.65),
}


def compare(name: str, side: int) -> None:
    parameter, first, last, detuning = LINES[name]
    lattice, values = PAPER.replace(nx=side, ny=side, **{parameter: first}), np.linspace(first, last, POINTS)
    options = {"over": {parameter: values}, "near": lattice.omega_bar() + detuning, "count": COUNT}
    following, followed = timed(lambda: hh.follow_modes(lattice, **options))
    models, aims = (
        [lattice.replace(**{parameter: each}) for each in values],
        np.sort(followed.quasi_energy)[:, COUNT // 2],
    )
    searching, _ = timed(
        lambda: [hh.floquet_modes(each, near=aim, count=COUNT) for each, aim in zip(models, aims, strict=True)]
    )
    print(f"{name}: {following:.1f} s for {followed.evaluations} points, against {searching:.1f} s")
    report("  share of the searches' time", following / searching, at_most=0.5)
    value = followed.quasi_energy.values[-3, 0]
    miss = abs(hh.floquet_modes(models[-3], near=value, count=1).quasi_energy.item() - value)
    report("  miss over the stated error", miss / followed.error.values[-3, 0], at_most=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=50)
    parser.add_argument("--only", default="", help="the lines with these words in their names")
    given = parser.parse_args()
    small = PAPER.replace(nx=32, ny=32)
    hh.follow_modes(small, over={"I0": [0.5, 0.51, 0.52]}, near=small.omega_bar() - 1.9, count=4)  # loads the kernels
    for name in LINES:
        if given.only in name:
            compare(name, given.side)


if __name__ == "__main__":
    main()
