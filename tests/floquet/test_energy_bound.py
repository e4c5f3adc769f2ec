"""Meshes under steps: reduced models and the energy bound, against the exact map of the whole mesh."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import dense_quasi_energies
from stepped_meshes import beam, random_mesh, string

import hhspectral as hh
from hhspectral.core.meter import Meter
from hhspectral.floquet.bounds.energy import EnergyBound, energy_bound
from hhspectral.floquet.dense.stepped_growth import growth_under_steps, natural_modes_under_steps


@pytest.mark.parametrize("seed", [*range(14), 20, 26, 27, 34, 157])
def test_the_exact_rate_lies_within_what_a_reduced_model_states(seed):
    mesh = random_mesh(seed)
    network, exact = mesh.network(), mesh.exact_rate()
    for verdict_only in (True, False):
        growth = growth_under_steps(network, 1e-6, Meter(), verdict_only)
        assert growth.lower - 1e-9 <= exact <= growth.bound + 1e-9
        assert abs(growth.rate - exact) <= growth.error + 1e-9
        assert growth.verdict != "undecided" or growth.beyond > 0
    high = EnergyBound(natural_modes_under_steps(network, Meter()), network)
    assert mesh.exact_rate(slice(5, None)) <= high.above(5) + 1e-9
    assert exact <= energy_bound(network, Meter()) + 1e-9


def test_the_bound_is_reached_in_the_middle_of_a_tongue():
    stiff, soft = np.sqrt([1.3, 0.7])
    quarters = np.array([1 / stiff, 1 / soft]) * np.pi / 2
    swing = hh.Waveform.steps([0.3, -0.3], starts=[0, quarters[0] / quarters.sum()])
    network = hh.modulated(hh.Network(mass=1, stiffness=1, w=2 * np.pi / quarters.sum()), swing)
    assert energy_bound(network, Meter()) == pytest.approx(np.log(stiff / soft) / quarters.sum(), rel=1e-4)


@pytest.mark.parametrize("partner", [0, 13], ids=["with the lowest", "with itself"])
def test_a_resonance_of_one_high_mode_alone_is_found(partner):
    mesh = beam(120)
    frequencies = mesh.natural_modes()[0]
    patch = mesh.tension(abs(np.linspace(0, 1, 121) - 0.3) < 0.1)
    mesh.patterns = {"stiffness": 0.05 * (mesh.stiffness if partner else patch)}
    mesh.damping = 1e-5 * mesh.mass
    # Tune to an odd multiple of w at which the lower modes, by themselves, are stable.
    slowed = (np.sqrt(1.05) + np.sqrt(0.95)) / 2 if partner else 1
    for multiple in range(1, 40, 2):
        mesh.w = slowed * (frequencies[13] + frequencies[partner]) / multiple
        if multiple > 10 and mesh.exact_rate(slice(13)) < 0 < mesh.exact_rate(slice(14)):
            break
    else:
        pytest.fail("no such resonance")
    assert mesh.exact_rate() > 0
    assert growth_under_steps(mesh.network(), 1e-6, Meter(), True).verdict == "unstable"


def test_a_large_beam_under_a_square_load_is_reduced_by_itself():
    mesh = beam(400, w=1.4)
    mesh.damping = 0.01 * (mesh.mass + mesh.stiffness / 4)
    mesh.patterns = {"stiffness": -0.3 * mesh.tension(np.linspace(0, 1, 401))}
    found = hh.stability(mesh.network())
    assert (found.stability, found.methods_tried) == ("stable", "growth: reduced model answered")
    assert found.growth_rate == pytest.approx(mesh.exact_rate(slice(60)), abs=found.error_estimate + 1e-8)


def test_a_rate_that_the_bound_leaves_vague_is_taken_from_all_modes():
    mesh = string(130, w=1.37)
    mesh.damping, mesh.patterns = 0.1 * mesh.mass, {"stiffness": 0.05 * mesh.stiffness}
    found = hh.stability(mesh.network())
    assert "reduced model gave up: it gives the rate only to" in found.methods_tried
    assert found.growth_rate == pytest.approx(mesh.exact_rate(), abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_for_travelling_tones_of_every_coefficient(seed):
    random, mesh = np.random.default_rng(seed), string(5)
    tones = [0.04 * np.exp(2j * np.pi * random.random(count)) * (random.random() < 0.7) for count in (6, 5, 5)]
    network = hh.Network(
        mass=mesh.mass,
        damping=0.2 * mesh.mass + 0.02 * (seed % 2) * mesh.stiffness + sp.diags_array(0.1 * random.random(5)),
        stiffness=mesh.stiffness,
        w=2.0,
        modulation={1 + seed % 2: mesh.tension(tones[0])},
        mass_modulation={1: sp.diags_array(tones[1] / 2)},
        damping_modulation={1: sp.diags_array(tones[2] / 4)},
    )
    assert dense_quasi_energies(network).imag.max() <= energy_bound(network, Meter()) < 0.2
