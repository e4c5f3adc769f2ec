"""Reduced models of meshes, against dense and sparse calculations on the whole."""

import itertools

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from devices import beam, rod_cell
from oracles import dense_quasi_energies, distances, energies, membrane, sparse_steady_state

import hhspectral as hh
from hhspectral.floquet.bounds.high_modes import HighModes
from hhspectral.models.views.reduction import NaturalModes
from hhspectral.planning import limits


@pytest.fixture
def reduced(monkeypatch):
    """Small meshes, which a dense calculation can check, are then reduced as large ones are."""
    monkeypatch.setattr(limits, "DENSE_STEPS_SITES", 0)


@pytest.mark.parametrize(
    ("network", "verdict"),
    [
        (membrane(7, w=8.9, depth=0.6, loss=0.01), "unstable"),
        (membrane(7), "stable"),
        (beam(8, w=0.13, loss=1e-4), "unstable"),
        (beam(7, clamped=False, depth=0.1), "stable"),
    ],
)
def test_modes_and_verdicts_of_a_reduced_model(network, verdict, reduced):
    exact, result = dense_quasi_energies(network), hh.stability(network, method="implicit")
    assert result.stability == verdict
    free = abs(exact) < 1e-5
    assert result.growth_rate == pytest.approx(np.where(free, 0, exact.imag).max(), abs=2e-6 * network.w)
    assert result.bound_above <= result.growth_bound
    modes = hh.floquet_modes(network, near=network.w / 3, count=6, method="implicit")
    assert (distances(energies(modes), np.where(free, 0, exact), network.w).min(axis=1) < modes.error + 1e-8).all()
    assert modes.natural_frequency.max() <= modes.covers


def test_a_tongue_of_a_high_mode_is_below_the_bound_for_those_modes():
    for depth, order in itertools.product((0.1, 0.6), (1, 2, 5)):

        def oscillator(square, unused, depth=depth):
            return hh.Network(mass=1, stiffness=square, w=2, modulation={1: square * depth / 2})

        squares = order**2 * np.linspace(0.9, 1.15, 60)
        fastest = hh.stability_map(
            oscillator, over={"square": squares, "unused": [0]}, resolution=1e-7, workers=1
        ).cell_growth_rate.max()
        network = oscillator(order**2, 0)
        assert 0 < fastest < HighModes(NaturalModes(network.timeline, 1e-3), network).growth(2 * order)


def test_with_gain_nothing_bounds_the_high_modes(reduced):
    network = membrane(7)
    gain = network.replace(damping=network.damping - sp.diags_array(np.eye(49)[0] * 0.002))
    with pytest.warns(hh.AccuracyWarning, match="nothing bounds those above it: the network has gain"):
        assert hh.stability(gain, method="implicit").stability == "undecided"


@pytest.mark.parametrize("depth", [0, 0.3])
def test_a_spectrum_from_natural_modes(depth, backend):
    network, frequencies = membrane(18, depth=depth), np.linspace(4, 8, 9)
    network = network.replace(damping=network.damping + sp.diags_array(0.01 * np.eye(324)[40]))
    result = hh.response_spectrum(network, pump=150, frequency=frequencies, backend=backend)
    assert (result.method, result.stability) == ("modal", "stable")
    for n in (1, 6):
        x = sparse_steady_state(network, np.eye(324)[150], frequencies[n], range(-12, 13))
        weights = 1 + (frequencies[n] + 2 * np.arange(-12, 13)) / network.reference_frequency(np.arange(324))[:, None]
        assert (
            abs(result.total_intensity[n] / np.linalg.norm((x * weights).sum(axis=1)) ** 2 - 1)
            < result.error[n] + 1e-9
            < 1e-4
        )


def test_a_run_on_a_reduced_model_knows_its_error(monkeypatch):
    network = membrane(12)
    damped, drive = (
        network.replace(damping=network.damping + 0.02 * network.stiffness),
        {"pump": 60, "frequency": 5, "periods": 4, "tol": 1e-4},
    )
    exact = [hh.evolve(each, **drive | {"tol": 1e-7}).alpha.values for each in (damped, network)]
    monkeypatch.setattr(limits, "DENSE_STEPS_SITES", 0)
    run = hh.evolve(damped, method="implicit", **drive)
    assert (
        np.linalg.norm(run.alpha - exact[0], axis=1).max() < run.error_estimate * np.linalg.norm(exact[0], axis=1).max()
    )
    assert run.error_estimate < 1e-4
    with pytest.warns(hh.AccuracyWarning, match="estimated error"):  # a sudden push rings every mode, for long
        run = hh.evolve(network, method="implicit", **drive)
    assert (
        np.linalg.norm(run.alpha - exact[1], axis=1).max()
        < 2 * run.error_estimate * np.linalg.norm(exact[1], axis=1).max()
    )


def test_the_bands_of_a_modulated_rod_are_those_of_plane_waves():
    with pytest.warns(hh.AccuracyWarning, match="not searched between them"):
        bands = hh.bloch_bands(rod_cell(), path=[[0.6 * np.pi]], bands=2, tol=1e-4)
    n = np.arange(-8, 9)  # waves e^{i(k + n)x − i(ω + 0.2 n)t}
    stiffness = np.outer(0.3 + n, 0.3 + n) * (np.eye(17) + 0.2 * (np.eye(17, k=1) + np.eye(17, k=-1)))
    exact = la.eigvals(np.block([[-0.2 * np.diag(n), np.eye(17)], [stiffness, -0.2 * np.diag(n)]]))
    assert distances(energies(bands), exact[abs(exact) < 1], 0.2).min(axis=1).max() < 5e-4
    assert bands.sizes["mode"] == 2


def test_a_long_chain_of_springs_still_gives_the_nearest_of_all_its_modes():
    size = 950
    springs = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    modes = hh.floquet_modes(hh.Network(mass=1, stiffness=springs, modulation={1: 1e-9}, w=0.163), near=0.05, count=2)
    levels = 2 * np.sin(np.pi * np.arange(-size, size + 1) / (2 * size + 2))
    assert abs(modes.quasi_energy.values - 0.05) == pytest.approx(
        np.sort(distances([0.05], levels, 0.163)[0])[:2], abs=1e-8
    )
