"""The stability verdict at 200 × 200, checked against the Bloch problem at every allowed wave vector."""

from common import report, timed

import hhspectral as hh

SIZE = 200

for ratio in (5.4, 5.08):
    for boundary in ("periodic", "open"):
        lattice = hh.HofstadterLattice(
            nx=SIZE, ny=SIZE, theta="1/5", omega0=50 * ratio, gamma=0, boundary=boundary
        )
        seconds, found = timed(lambda lattice=lattice: hh.stability(lattice))
        print(
            f"ω0/w = {ratio}, {boundary}: {found.stability} by {found.method}, growth rate "
            f"{float(found.growth_rate):.7f}, bound {float(found.growth_bound):.3f}, "
            f"{found.periods} periods, {seconds:.0f} s",
            flush=True,
        )
        if boundary == "periodic":
            bands = hh.bloch_bands(lattice, grid=SIZE // 5)
            difference = abs(float(found.growth_rate - bands.growth_rate.max()))
            report("  difference from the largest Bloch growth rate", difference, at_most=1e-5)
