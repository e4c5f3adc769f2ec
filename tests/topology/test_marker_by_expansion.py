"""The Chern marker from a series, against all the modes and against bands."""

import numpy as np
import pytest
from densities import chern_insulator, lattice
from lattices import five_steps, gyroscopes

import hhspectral as hh
from hhspectral.planning import limits


def test_a_large_sample_takes_the_expansion_by_itself():
    sample = hh.disordered(chern_insulator().finite((26, 20), periodic=True), seed=1, frequency=0.5)
    found, below = hh.real_space_chern(sample), hh.chern_numbers(sample.cell).chern_below.item()
    assert "filled modes: polynomial expansion answered" in found.methods_tried
    assert found.invariant.item() == below != 0
    assert abs(found.estimate.item() - below) < found.error.item() < 0.05
    levels = np.linalg.eigvalsh(sample.hamiltonian.toarray())
    assert 0.8 < found.spacing.item() / (levels[520] - levels[519]) <= 1


@pytest.mark.parametrize(
    ("build", "detuning"),
    [
        (lambda: lattice(n=15, boundary="periodic"), 1.35),
        (lambda: lattice(312.5, n=15, boundary="periodic"), 1.35),  # the signs of frequency are coupled
        (lambda: gyroscopes(0.5).finite(9, periodic=True), None),
        (lambda: five_steps(1.5, 0.2).finite(14, periodic=True), None),
        (lambda: chern_insulator(1.0, vectors=[[0, 1], [1, 0.5]]).finite((9, 14), periodic=True), None),
    ],
)
def test_a_torus_has_its_bott_index(build, detuning):
    sample = build()
    dense = hh.real_space_chern(sample, detuning=detuning, method="dense")
    chosen = dense.isel(gap=int(abs(dense.invariant).fillna(0).argmax("gap")))
    found = hh.real_space_chern(sample, detuning=float(chosen.detuning), method="expansion", vectors=16)
    assert found.invariant.item() == chosen.invariant != 0
    assert abs(found.estimate.item() - chosen.invariant) < found.error.item()


def test_an_open_sample_has_the_marker_of_its_modes():
    sample = hh.disordered(chern_insulator().finite(12), seed=2, frequency=1.5)
    dense, found = (
        hh.real_space_chern(sample, method=each, vectors=512, resolution=0.1) for each in ("dense", "expansion")
    )
    middle = (abs(found.site_x - 5.5) < 3) & (abs(found.site_y - 5.5) < 3)
    assert np.corrcoef(dense.marker[0, middle], found.marker[0, middle])[0, 1] > 0.7
    assert abs(found.estimate - dense.invariant).item() < min(found.error.item(), 0.05)


def test_an_ensemble_passes_through_undefined_to_an_anderson_insulator():
    torus = chern_insulator().finite(22, periodic=True)
    found = hh.disorder_ensemble(torus, samples=1, frequency=[1, 2.8, 8], detuning=0, vectors=8, workers=1)
    np.testing.assert_array_equal(found.invariant.values.ravel(), [1, np.nan, 0])
    assert found.spacing.values.ravel()[2] == 0  # there is no gap, but the modes at the level are localised


def test_a_metal_is_undefined_although_its_marker_is_zero():
    square = hh.CoupledModes(hamiltonian={(1, 0): 1, (0, 1): 1}).finite(40, periodic=True)
    found = hh.real_space_chern(hh.disordered(square, seed=0, frequency=1), detuning=-1, resolution=0.1)
    assert abs(found.estimate.item()) < found.error.item()
    assert (np.isnan(found.invariant.item()), "conduct" in found.reason.item()) == (True, True)


def test_a_band_narrower_than_the_resolution_is_undefined():
    cell = chern_insulator()
    hops = {offset: np.pad(1e-4 * each.toarray(), (0, 2)) for offset, each in cell.couplings[0, 0].items()}
    hops[0, 0] += np.diag([0, 0, -1, 1])
    sample = hh.CoupledModes(hamiltonian=hops, centre=0).finite(10, periodic=True)
    assert "narrower than" in hh.real_space_chern(sample, detuning=0, method="expansion").reason.item()


@pytest.mark.parametrize(
    ("mass", "cells", "periodic"),
    [
        (0.3, (120, 4), True),  # the marker is near 2
        (1.0, (3, 40), True),
        (1.0, (60, 1), True),
        (1.8, (60, 4), False),  # near 0
        (1.8, (60, 4), (True, False)),
    ],
)
def test_the_error_holds_the_bias_of_a_narrow_sample(mass, cells, periodic):
    cell = chern_insulator(mass)
    found = hh.real_space_chern(cell.finite(cells, periodic=periodic), detuning=0, method="expansion", vectors=32)
    assert 0.15 < abs(found.estimate.item() - hh.chern_numbers(cell).chern_below.item()) < found.error.item()
    assert (np.isnan(found.invariant.item()), "shorter side" in found.reason.item()) == (True, True)


def test_a_narrow_torus_gets_its_bott_index(monkeypatch):
    monkeypatch.setattr(limits, "DENSE_MARKER_SITES", 100)
    cell = chern_insulator(0.3)
    found = hh.real_space_chern(cell.finite((30, 4), periodic=True), detuning=0)
    assert "too small for this gap" in found.methods_tried
    assert (found.method, found.invariant.item()) == ("Bott index", hh.chern_numbers(cell).chern_below.item())


def test_a_sample_with_no_middle_says_so():
    found = hh.real_space_chern(chern_insulator().finite((20, 2)), detuning=0)
    assert (np.isnan(found.invariant.item()), "no site lies in its middle" in found.reason.item()) == (True, True)


def test_where_the_expansion_does_not_hold_all_modes_are_found():
    uneven = lattice(n=33, loss="friction")
    steps = hh.explain(hh.real_space_chern, uneven).questions[1].steps
    assert [(each.method, each.refusal[:18]) for each in steps] == [
        ("all modes", ""),
        ("polynomial expansion", "the loss is uneven"),
    ]
    with pytest.raises(hh.InputError, match=r'loss is uneven.*method="dense"'):
        hh.real_space_chern(uneven, detuning=0, method="expansion")
    with pytest.raises(hh.ConvergenceError, match="negative signature"):
        hh.real_space_chern(lattice(302, n=6, gamma=0), detuning=1.35, method="expansion")
