"""The default check of stability against the answer that it goes with; steps against a cosine; and a mesh's chart.

With the argument "small", every model has about a quarter of the size.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from common import report, timed

import hhspectral as hh

IS_SMALL = "small" in sys.argv[1:]
BAND = 2 * np.pi * np.array([1.0e9, 1.15e9, 1.3e9]) + 1e5


def line(cells: int, shunt: float | None = None) -> hh.Circuit:
    parts: list[Any] = []
    for n in range(cells):
        swing = hh.Waveform.cosine(0.1, phase=-2 * np.pi * 0.115 * n)
        parts += [hh.Inductor(f"n{n}", f"n{n + 1}", 2.5e-9), hh.Capacitor(f"n{n + 1}", "0", 1e-12, modulation=swing)]
        parts += [hh.Resistor(f"n{n + 1}", "0", shunt)] if shunt else []
    return hh.Circuit(parts, ports=[hh.Port("n0"), hh.Port(f"n{cells}")], modulation_frequency="0.3 GHz")


def sheet(side: int, *, bends: bool = False, shape: Any = hh.Waveform.cosine) -> Callable[..., hh.Network]:
    """A membrane or a plate, whose lowest frequency is about 1, under a load along x that grows with y."""
    chain = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)) * (side + 1) ** 2 / (2 * np.pi**2)
    tension, load = sp.kronsum(chain, chain), sp.kron(sp.diags_array(np.linspace(0, 2, side)), chain)
    stiffness = tension @ tension if bends else tension
    damping = 0.02 * sp.eye_array(side**2) + 0.005 * stiffness

    def model(w: float, depth: float) -> hh.Network:
        return hh.modulated(hh.Network(mass=1, damping=damping, stiffness=stiffness, w=w), shape(depth), pattern=load)

    return model


def check_against_answer(name: str, build: Callable[[], Any], analysis: Callable[..., Any]) -> None:
    alone, _ = timed(partial(analysis, build(), check_stability=False))
    checked, found = timed(partial(analysis, build()))
    report(f"{name}, {found.stability} ({found.stability_method}): checked / unchecked", checked / alone, at_most=10)


def main() -> None:
    warnings.simplefilter("ignore", hh.InstabilityWarning)
    waves, side = partial(hh.scattering, frequency=BAND), 50 if IS_SMALL else 100
    state = partial(hh.steady_state, pump=7, frequency=1.2)
    waves(line(20))
    state(sheet(20)(0.45, 0.1))
    for cells in (50,) if IS_SMALL else (100, 200, 300, 1000):
        check_against_answer(f"line of {cells} cells", partial(line, cells), waves)
    check_against_answer(f"lossy line of {10 * side} cells", partial(line, 10 * side, 5e3), waves)
    check_against_answer(f"membrane of {4 * side**2:,}", partial(sheet(2 * side), 0.45, 0.1), state)

    shapes = hh.Waveform.cosine, hh.Waveform.square
    smooth, stepped = (
        timed(partial(hh.stability, sheet(side // 2, bends=True, shape=each)(1.5, 0.3))) for each in shapes
    )
    report(
        f"plate of {side**2 // 4:,}, {stepped[1].stability}: square wave / cosine", stepped[0] / smooth[0], at_most=10
    )

    plate, points = sheet(side // 2, bends=True), 2 if IS_SMALL else 7
    over = {"w": np.linspace(1.7, 2.3, points), "depth": np.linspace(0.05, 0.3, points)}
    seconds, chart = timed(partial(hh.stability_map, plate, over=over, workers=1, progress=False))
    report("its chart: models solved for each point", chart.evaluations / points**2)
    report("its chart: time for each model / one call of stability", seconds / chart.evaluations / smooth[0], at_most=1)


if __name__ == "__main__":
    main()
