"""Under mpirun: each way of checking stability within a budget gives the verdict that one process does."""

import warnings

import numpy as np
from stepped_meshes import string
from test_check_budget import BAND, line, uneven_lattice

import hhspectral as hh

mesh = string(320, w=1.3)
smooth = hh.Network(mass=mesh.mass, damping=0.1 * mesh.mass, stiffness=mesh.stiffness, w=1.3)
smooth = hh.modulated(smooth, hh.Waveform.cosine(0.1))
warnings.simplefilter("ignore", hh.InstabilityWarning)
for backend in ("petsc", "scipy"):
    found = [
        hh.steady_state(smooth, pump=9, frequency=0.7, backend=backend),
        hh.scattering(line(40), frequency=BAND[0], backend=backend),
        hh.scattering(line(500, shunt=5e3), frequency=BAND[0], backend=backend),
        hh.steady_state(uneven_lattice(0.5, side=31), pump=0, frequency=0.33, backend=backend),
    ]
    assert [each.stability for each in found] == ["stable", "stable", "stable", "unstable"]
    assert [each.stability_method for each in found] == ["implicit", "map", "energy", "search"]
    assert np.isclose(found[0].growth_rate, -0.05)
print("all ranks agree")
