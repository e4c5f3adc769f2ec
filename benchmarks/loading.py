"""The cost of loading a network from files, at one size and at ten times that."""

import tempfile
from pathlib import Path

import scipy.io
from common import report, timed

import hhspectral as hh

SECTIONS = {"tables": 'sites = "s.csv"\ncouplings = "c.csv"', "matrices": 'mass = "M.mtx"\nstiffness = "K.mtx"'}


def seconds_to_load(size: int, folder: Path) -> dict[str, float]:
    (folder / "s.csv").write_text(
        "name,mass,frequency (Hz)\n" + "".join(f"s{n},1.5,{10 + n % 7}.5\n" for n in range(size))
    )
    (folder / "c.csv").write_text("from,to,stiffness\n" + "".join(f"s{n - 1},s{n},0.25\n" for n in range(1, size)))
    times = {}
    for kind, section in SECTIONS.items():
        (folder / "m.toml").write_text(f"format = 1\n[network]\n{section}")
        times[kind], device = timed(lambda: hh.read_model(folder / "m.toml"), 3)
        scipy.io.mmwrite(folder / "M.mtx", device.network().mass)
        scipy.io.mmwrite(folder / "K.mtx", device.network().stiffness)
    return times


with tempfile.TemporaryDirectory() as scratch:
    small, large = (seconds_to_load(size, Path(scratch)) for size in (20_000, 200_000))
for kind in SECTIONS:
    report(f"{kind}: 200,000 sites, seconds", large[kind])
    report("  against 20,000 sites", large[kind] / small[kind])
