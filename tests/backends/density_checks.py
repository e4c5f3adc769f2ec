"""Run under mpirun by test_density_on_ranks.py: the ranks together give what one gives alone."""

import numpy as np
import pytest
from densities import KINDS, chain, chern_insulator, lattice

import hhspectral as hh
from hhspectral.backends import alone, world

TINY = (lambda: hh.Network(mass=1, stiffness=[1, 1.5], modulation={1: 0.1}, w=5), np.linspace(0, 2, 9), 0.2, "")
NAMES = (
    "the lattice",
    "a low carrier",
    "static oscillators",
    "gyroscopes",
    "a consistent mass",
    "coupled modes in steps",
)

for build, levels, resolution, _ in (TINY, *(KINDS[name] for name in NAMES)):
    model = build()
    options = {"frequency": levels, "resolution": 2 * resolution, "vectors": 8, "maps": levels[len(levels) // 2]}
    options["sites"] = [(8, 1)] if hasattr(model, "nx") else [1]
    shared = hh.density_of_states(model, **options)
    with alone():
        single = hh.density_of_states(model, **options)
    assert (shared.ranks > 1, single.ranks) == (True, 1)
    for name in ("density", "negative_density", "share_below", "local_density", "density_map"):
        assert abs(shared[name] - single[name]).max() < 1e-3 * single.density.max(), (model, name)

own = hh.density_of_states(model, refine=shared, resolution=resolution, maps=0.1, gather="own", out="own.nc")
assert "the earlier series" in own.methods_tried
assert own.sizes["site"] < model.size
assert (hh.load("own.nc").density_map.sel(site=own.site) == own.density_map).all()

long = chain(2600, modulation={1: 0.05}, w=7)
first, last = world().cuts(2600)[hh.rank() : hh.rank() + 2]
for given in ({}, {"modulation": long.modulation, "w": 7}):
    whole = hh.Network(mass=long.mass, stiffness=long.stiffness, **given)
    held = hh.Network(mass=long.mass, stiffness=hh.LocalRows(long.stiffness[first:last]), **given)
    rough = hh.density_of_states(held, frequency=[1.5, 2], resolution=0.4, vectors=8)
    shared = hh.density_of_states(held, refine=rough, resolution=0.2)
    single = hh.density_of_states(whole, frequency=[1.5, 2], resolution=0.2, vectors=8, backend="scipy")
    assert held.share
    assert abs(shared.density - single.density).max() < 1e-3

for sample in (
    chern_insulator().finite(8, periodic=True),
    chern_insulator().finite(10),
    lattice(n=12, boundary="periodic"),
):
    options = {"detuning": 1.35 * hasattr(sample, "nx"), "method": "expansion", "vectors": 8, "resolution": 0.15}
    shared, single = (hh.real_space_chern(sample, backend=each, **options) for each in ("petsc", "scipy"))
    assert (shared.ranks > 1, single.ranks) == (True, 1)
    for name in {"estimate", "error", "marker"} & set(single):
        assert abs(shared[name] - single[name]).max() < 1e-3, (sample, name)
assert hh.real_space_chern(chern_insulator().finite(6, periodic=True), backend="petsc").method == "Bott index"

with pytest.raises(hh.ConvergenceError, match="grows"):
    hh.density_of_states(chain(ground=-0.5), resolution=0.05)
with pytest.raises(hh.InputError, match="seed"):
    hh.density_of_states(chain(), seed=hh.rank())
print("the ranks agree with one")
