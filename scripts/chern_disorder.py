"""The manual's picture of the lattice losing its Chern number to disorder. It takes a few minutes."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import hhspectral as hh

#: By the side of the torus. A small one differs more from sample to sample.
SAMPLES = {15: 6, 30: 4, 60: 3}
STRENGTHS = [0, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5]
LEVEL = -1.35


def ensemble(side: int) -> xr.Dataset:
    torus = hh.HofstadterLattice(nx=side, ny=side, theta="1/3", omega0=2012.5, boundary="periodic")
    # An edge as sharp as the torus can resolve: its levels get closer as it grows.
    options = {"detuning": LEVEL, "method": "expansion", "resolution": 1.8 / side, "vectors": 480 // side}
    return hh.disorder_ensemble(torus, samples=SAMPLES[side], frequency=STRENGTHS, **options).isel(gap=0)


def draw(ensembles: dict[int, xr.Dataset]) -> None:
    figure = Figure((6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    for (side, found), mark in zip(ensembles.items(), "^so", strict=True):
        spread = found.estimate.std("seed", ddof=1) / np.sqrt(found.sizes["seed"])
        name = f"{side} × {side}, {found.sizes['seed']} samples"
        axes.errorbar(STRENGTHS, found.estimate.mean("seed"), spread, marker=mark, ms=5, capsize=2, label=name)
    for value in (-1, 0):
        axes.axhline(value, color="0.6", lw=0.8, zorder=0)
    title = f"Chern number of the modes below {LEVEL} J, at θ = 1/3".replace("-", "−")
    axes.set(xlabel="disorder W / J", ylabel="mean marker", title=title)
    axes.legend(loc="upper left", bbox_to_anchor=(0, 0.9))
    figure.savefig("chern_disorder.png", dpi=150)


if __name__ == "__main__":
    draw({side: ensemble(side) for side in SAMPLES})
