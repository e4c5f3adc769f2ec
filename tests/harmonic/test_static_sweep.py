"""Spectra and S-matrices of static lattices by Lanczos runs, against a factorisation at each point."""

import numpy as np
import pytest
import scipy.sparse as sp
from driven_lattices import check_scattering, check_spectrum, lattice

import hhspectral as hh
from hhspectral.backends.scipy_backend import ScipyBackend
from hhspectral.harmonic.sweep import lanczos

BY_LANCZOS = "response: Lanczos sweep answered"


def static(shape=(30, 31), **options):
    return lattice(shape, depth=0, **{"loss": 0.05} | options)


@pytest.mark.parametrize("seed", range(8))
def test_every_error_is_bounded(seed):
    random = np.random.default_rng(seed)
    own, w = (None, 6.0)[seed % 2], 10 ** random.uniform(-6, 9)
    network = static(((30, 31), (9, 10, 11))[seed // 4], own=own, varied=0.5 * (seed // 2 % 2), w=w, seed=seed)
    band, checked = w * ((own or 0) + np.linspace(-1.5, 1.5, 60)), random.integers(60, size=3)
    assert check_spectrum(network, band, [0], checked).methods_tried == BY_LANCZOS
    assert check_scattering(network, band, [0], checked).methods_tried == BY_LANCZOS


def test_dashpots_between_sites_and_two_ports_on_one_site():
    network, steps = static(own=6.0), sp.eye_array(929, 930) - sp.eye_array(929, 930, k=1)
    network = network.replace(damping=network.damping + 1e-5 * steps.T @ steps)
    found = check_scattering(network, np.linspace(5, 7, 60), [0], [9, 30], sites=[400, 400, 403])
    assert found.methods_tried == BY_LANCZOS


def test_an_even_loss_needs_no_states_and_real_bonds_need_no_complex_vectors(monkeypatch):
    kinds, run = [], lanczos.Lanczos.run
    monkeypatch.setattr(lanczos.Lanczos, "run", lambda self, *rest: (kinds.append(self._start.dtype), run(self, *rest)))
    monkeypatch.delattr(lanczos.Lanczos, "solutions")
    check_spectrum(static(own=6.0), np.linspace(5, 7, 60), [0], [20], f=1.0)
    assert kinds == [float]


def test_a_complex_drive_and_the_rotating_wave_model():
    network, band = static(own=6.0, varied=0.3), np.linspace(5, 7, 60)
    options = {"drive": np.exp(1j * np.arange(network.size) ** 2.0), "rwa": True, "check_stability": False}
    found = hh.response_spectrum(network, frequency=band, **options)
    direct = hh.response_spectrum(network, frequency=band[::25], method="direct", **options)
    assert found.methods_tried == BY_LANCZOS
    assert found.total_intensity.values[::25] == pytest.approx(direct.total_intensity.values, rel=1e-4)


def test_points_that_the_loss_does_not_reach_are_left_to_a_factorisation():
    """At rest, friction holds nothing back."""
    network = static(own=0.8, bonds=0.1)
    found = check_spectrum(network, np.linspace(0, 1.2, 60), [0], [0, 1, 30])
    assert "Lanczos sweep gave up: 1 of 60" in found.methods_tried


def test_without_loss_all_ports_share_one_factorisation(monkeypatch):
    sizes, factorise = [], ScipyBackend.factorise
    monkeypatch.setattr(
        ScipyBackend, "factorise", lambda *given: (sizes.append(given[1].shape[0]), factorise(*given))[1]
    )
    found = check_scattering(static(loss=0), np.array([0.1, 0.2, 0.3]), [0], [1], sites=[3, 200, 500, 900])
    assert "Lanczos" not in found.methods_tried
    assert sizes == [930] * 3
