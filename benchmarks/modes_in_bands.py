"""Ten modes in a band against ten in a gap, two ranks against one, and a torus against its Bloch values.

The sizes are the arguments: by default 50, 100 and 200.
"""

import json
import sys

import numpy as np
from common import in_fresh_process, peak_gigabytes, report, timed
from scipy.optimize import linear_sum_assignment

import hhspectral as hh
from hhspectral.backends import world

LATTICE = hh.HofstadterLattice(theta="1/5", omega0=2012.5, gamma=0)
BAND, GAP, COUNT = 8.63, 9.57, 10


def measure(size: int, near: float, backend: str = "petsc") -> None:
    for each in (BAND, GAP):  # loads the kernels
        hh.floquet_modes(LATTICE, near=each, count=1, backend=backend)
    lattice = LATTICE.replace(nx=size, ny=size)
    seconds, found = timed(lambda: hh.floquet_modes(lattice, near=near, count=COUNT, backend=backend))
    memory = float(world().sum(peak_gigabytes()))
    if world().rank == 0:
        print(json.dumps({"seconds": seconds, "GB": memory, "error": found.error_estimate, "on": found.operator}))


def run(label: str, ranks: int = 0, threads: int | None = None, **job: float | str) -> dict[str, float]:
    figures = in_fresh_process(__file__, job, ranks=ranks, threads=threads)
    print(
        f"{job['size']:>4}², {label:<20}{figures['seconds']:7.1f} s{figures['GB']:6.2f} GB, "
        f"error {figures['error']:.0e}, on the {figures['on']}",
        flush=True,
    )
    return figures


def against_bloch(size: int, omega0: float, near: complex) -> None:
    torus = LATTICE.replace(nx=size, ny=size, omega0=omega0, boundary="periodic")
    bands = hh.bloch_bands(torus, grid=size // 5)
    forward, krein = (bands.quasi_energy + 1j * bands.growth_rate).values.ravel(), bands.krein.values.ravel()
    steps = np.append(forward, np.where(krein, -1, 1) * forward.conj()) - near
    steps, krein = (steps.real + 25) % 50 - 25 + 1j * steps.imag, np.append(krein, -krein)
    seconds, found = timed(lambda: hh.floquet_modes(torus, near=near, count=COUNT, backend="petsc"))
    ours = (found.quasi_energy + 1j * found.growth_rate).values - near
    table = abs(ours[:, None] - steps)
    _, partner = linear_sum_assignment(table)
    missed = abs(np.sort(abs(ours)) - np.sort(abs(steps))[:COUNT]).max()
    report(f"{size}² torus at ω0 = {omega0:g}, on the {found.operator}, seconds", seconds)
    report("  difference from the nearest Bloch values", max(table[:, partner].diagonal().max(), missed), at_most=1e-6)
    report("  wrong signatures", int((krein[partner] != found.krein.values).sum()), at_most=0)


def main(sizes: list[int]) -> None:
    per_site = []
    for size in sizes:
        band, gap = run("in a band", size=size, near=BAND), run("in a gap", size=size, near=GAP)
        per_site.append(band["seconds"] / size**2)
        report("  band against gap", band["seconds"] / gap["seconds"], at_most=2)
        report(f"  time per site, against {sizes[0]}²", per_site[-1] / per_site[0], at_most=3)
    middle = sizes[len(sizes) // 2]
    run("in a band, SciPy", size=middle, near=BAND, backend="scipy")
    one, two = (run(f"in a band, {ranks} rank(s)", ranks, 1, size=sizes[-1], near=BAND) for ranks in (1, 2))
    report("  two ranks against one", one["seconds"] / two["seconds"], at_least=1.5)
    against_bloch(middle, 2012.5, BAND)
    against_bloch(middle, 254, 0.1 + 1.5j)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        measure(**json.loads(sys.argv[1]))
    else:
        main([int(each) for each in sys.argv[1:]] or [50, 100, 200])
