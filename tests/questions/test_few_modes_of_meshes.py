"""A few modes of a modulated mesh of middling size are not taken from all of them."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import dense_quasi_energies, distances, energies
from static_models import membrane

import hhspectral as hh


@pytest.mark.parametrize("rows", [28, 40])
def test_a_mesh_with_a_few_dozen_harmonics_is_reduced(rows):
    stiffness, mass, levels = membrane(rows, rows + 1)
    w = 5
    found = hh.floquet_modes(
        hh.Network(mass=mass, damping=0.05 * mass, stiffness=stiffness, modulation={1: 0.05 * stiffness}, w=w),
        near=4.4,
        count=3,
    )
    assert found.methods_tried.endswith("modes: reduced model answered")
    # Each natural mode is an oscillator of its own.
    alone = [
        hh.Network(mass=1, damping=0.05, stiffness=level, modulation={1: 0.05 * level}, w=w)
        for level in levels[levels < found.covers**2]
    ]
    exact = np.concatenate([dense_quasi_energies(each) for each in alone])
    nearest = exact[np.argsort(distances([4.4 - 0.025j], exact, w)[0])[:3]]
    assert distances(energies(found), nearest, w).diagonal().max() < 1e-6 * w


@pytest.mark.parametrize(("share", "route"), [(1, "reduced model"), (0.3, "implicit steps")])
def test_under_steps_a_reduced_model_answers_only_if_it_converges(share, route):
    stiffness, mass, _ = membrane(16, 17)
    part = sp.diags_array(1.0 * (np.arange(272) < share * 272))
    plain = hh.Network(mass=mass, damping=0.05 * mass, stiffness=stiffness, w=3)
    network = hh.modulated(plain, hh.Waveform.square(0.03), pattern=part @ stiffness @ part)
    found = hh.floquet_modes(network, near=4.4, count=3)
    assert "reduced model" in found.methods_tried
    assert found.methods_tried.endswith(f"modes: {route} answered")
    assert found.error.max() < 3e-6
