"""Searches among flat bands: narrow groups count as degenerate, and dear searches give way to all modes."""

import numpy as np
import pytest
import scipy.sparse as sp

import hhspectral as hh
from hhspectral.planning import limits

W = 9.0
LOSS = 0.01


def lieb(cells, disorder=0.0):
    """On a torus, with the corners first. A third of the modes form a flat band at 0."""
    one, pair = sp.eye_array(cells), sp.eye_array(cells) + sp.csr_array(np.roll(np.eye(cells), 1, axis=1))
    bonds = sp.hstack([sp.kron(pair, one), sp.kron(one, pair)])
    detunings = disorder * np.random.default_rng(1).normal(size=3 * cells**2)
    return sp.csr_array(sp.bmat([[None, bonds], [bonds.T, None]]) + sp.diags_array(detunings))


def rotating(static, losses=LOSS):
    """The corners are lifted by w and their bonds turn at w, so the quasi-energies are the static levels."""
    size = static.shape[0]
    is_corner = 1.0 * (np.arange(size) < size // 3)
    own = sp.diags_array(static.diagonal() + W * is_corner - 1j * losses)
    bonds = sp.diags_array(is_corner) @ static @ sp.diags_array(1 - is_corner)
    return hh.CoupledModes(hamiltonian=own, modulation={1: bonds}, w=W)


def energies(modes):
    return modes["quasi_energy"].values + 1j * modes["growth_rate"].values


@pytest.mark.parametrize("near", [-0.07, 0.0])
def test_a_band_narrower_than_tol_is_degenerate_within_the_errors(near):
    static = lieb(13, 1e-7)
    modes = hh.floquet_modes(rotating(static), near=near, count=20, method="shift-invert")
    assert modes.method == "shift-invert"
    assert "gave up" not in modes.attrs["methods_tried"]
    found, levels = modes["quasi_energy"].values, np.linalg.eigvalsh(static.toarray())
    errors = modes["error"].values
    assert (abs(np.sort(abs(found - near)) - np.sort(abs(levels - near))[:20]) <= errors.min()).all()
    assert errors.max() < 1e-6 * W
    shapes = modes["u"].transpose(..., "mode").values.reshape(-1, 20)
    misfits = np.linalg.norm(static @ shapes - shapes * found, axis=0) / np.linalg.norm(shapes, axis=0)
    assert (misfits <= 1.1 * W * modes["residual"].values).all()
    assert np.linalg.svd(shapes, compute_uv=False)[-1] > 0.5


@pytest.fixture
def impatient(monkeypatch):
    """Small lattices are treated as large ones are."""
    for name in ("DENSE_COUPLED_MODES", "DENSE_MAP_SITES", "PROMPT_WORK"):
        monkeypatch.setattr(limits, name, 100)


@pytest.mark.usefixtures("impatient")
def test_an_interval_with_a_flat_band_is_left_to_all_modes():
    modes = hh.floquet_modes(rotating(lieb(9)), between=(-0.05, 0.1))
    assert "as much as all modes" in modes.attrs["methods_tried"]
    np.testing.assert_allclose(energies(modes), np.full(81, -1j * LOSS), atol=1e-9)


@pytest.mark.usefixtures("impatient")
def test_uneven_loss_beside_a_flat_band():
    static, losses = lieb(9, 1e-5), LOSS * (1 + 5 * (np.arange(243) < 81))
    modes = hh.floquet_modes(rotating(static, losses), near=-0.07 + 0j, count=10)
    exact = np.linalg.eigvals(static.toarray() - 1j * np.diag(losses))
    np.testing.assert_allclose(np.sort(abs(energies(modes) + 0.07)), np.sort(abs(exact + 0.07))[:10], atol=1e-9)
