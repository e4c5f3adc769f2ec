"""The stability verdict at 200 × 200, and at 60 × 60 where it is sharpened, checked against the Bloch problem."""

import warnings

from common import report, timed

import hhspectral as hh

for size, ratio in ((200, 5.4), (200, 5.08), (60, 5.08)):
    for boundary in ("periodic", "open"):
        lattice = hh.HofstadterLattice(nx=size, ny=size, theta="1/5", omega0=50 * ratio, gamma=0, boundary=boundary)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hh.AccuracyWarning)  # the error that it speaks of is printed below
            seconds, found = timed(lambda lattice=lattice: hh.stability(lattice))
        print(
            f"{size}², ω0/w = {ratio}, {boundary}: {found.stability} by {found.method}, growth rate "
            f"{float(found.growth_rate):.5f} ± {found.error_estimate:.1g}, bound {float(found.growth_bound):.3f}, "
            f"{found.periods} periods, {seconds:.0f} s",
            flush=True,
        )
        if boundary == "periodic":
            bands = hh.bloch_bands(lattice, grid=size // 5)
            difference = abs(float(found.growth_rate - bands.growth_rate.max()))
            report("  difference from the largest Bloch growth rate", difference, at_most=found.error_estimate)
