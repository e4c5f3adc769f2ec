"""Run under mpirun by test_lattices_on_ranks.py. Every rank makes every check."""

import warnings

import numpy as np
from driven_lattices import check_scattering, check_spectrum, check_state, lattice

import hhspectral as hh

warnings.simplefilter("error", hh.errors.HHSpectralWarning)
PLANE, HARMONICS = (27, 29), range(-8, 9)

state = check_state(lattice(PLANE, own=10.25, loss=0.06), 10.5, HARMONICS)
assert (state.preconditioner, state.backend) == ("period", "petsc")
lossless = check_state(lattice(PLANE, own=10.25, bonds=0.16, loss=0), 10.38, HARMONICS)
assert "factors of the sparse map" in lossless.methods_tried, lossless.methods_tried
waves = check_scattering(lattice(PLANE, loss=0.1), np.linspace(0.2, 0.3, 5), HARMONICS, [1], sites=[380, 400])
assert "one-period map answered" in waves.methods_tried

for options in ({}, {"own": 6.0}, {"own": 6.0, "varied": 0.5}):
    network, band = lattice((40, 41), depth=0, loss=0.1, **options), options.get("own", 0) + np.linspace(-1, 1, 80)
    for found in (check_spectrum(network, band, [0], [33]), check_scattering(network, band, [0], [33], [810, 830])):
        assert found.methods_tried == "response: Lanczos sweep answered"
print(f"{state.ranks} ranks agree")
