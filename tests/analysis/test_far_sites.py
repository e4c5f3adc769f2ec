"""Static coupled modes whose entries, or whose gaps, span many decades."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from static_models import lieb

import hhspectral as hh


def _with_vacancies(share, potential, loss):
    """The model, and the modes of the sites that are left."""
    random, chain = np.random.default_rng(3), sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(15, 15))
    own = 0.3 * random.normal(size=225) - 1j * loss * random.random(225)
    lattice, is_vacant = sp.csr_array(sp.kronsum(chain, chain) + sp.diags_array(own)), random.random(225) < share
    exact = la.eigvals(lattice[~is_vacant][:, ~is_vacant].toarray())
    return hh.CoupledModes(hamiltonian=lattice + sp.diags_array(potential * is_vacant)), exact


def _sorted_energies(found):
    return np.sort_complex((found.quasi_energy + 1j * found.growth_rate).values)


@pytest.mark.parametrize("loss", [0, 0.002])
@pytest.mark.parametrize(("share", "potential"), [(0.03, 1e12), (0.03, -1e15), (0.6, 1e12)])
def test_vacancies_as_a_huge_potential_cost_no_mode_and_no_digit(share, potential, loss):
    model, exact = _with_vacancies(share, potential, loss)
    nearest = np.sort_complex(exact[np.argsort(abs(exact - 0.1))[:4]])
    assert _sorted_energies(hh.floquet_modes(model, near=0.1, count=4)) == pytest.approx(nearest, abs=1e-10)
    inside = np.sort_complex(exact[abs(exact.real - 0.2) < 0.1])
    assert _sorted_energies(hh.floquet_modes(model, between=(0.1, 0.3))) == pytest.approx(inside, abs=1e-10)


def test_all_modes_beside_vacancies_come_with_a_warning():
    with pytest.warns(hh.AccuracyWarning):
        hh.floquet_modes(_with_vacancies(0.03, 1e12, 0)[0])


@pytest.mark.parametrize(("disorder", "most_error"), [(1e-11, 2e-11), (1e-9, 1e-11), (1e-7, 1e-11)])
def test_the_middle_of_a_band_that_is_all_but_flat(disorder, most_error):
    hamiltonian = lieb(14) + sp.diags_array(disorder * np.random.default_rng(1).normal(size=588))
    found = hh.floquet_modes(hh.CoupledModes(hamiltonian=hamiltonian), near=0, count=10)
    exact = np.sort(abs(la.eigvalsh(hamiltonian.toarray())))[:10]
    assert found.methods_tried == "modes: Hermitian shift-invert answered"
    assert abs(np.sort(abs(found.quasi_energy.values)) - exact).max() < found.error.max() + 1e-14 < most_error


def test_each_mode_of_a_crowd_is_within_its_own_error():
    ring = sp.diags_array([1.0] * 4, offsets=[-27, -1, 1, 27], shape=(28, 28))
    hamiltonian = sp.kronsum(ring, ring) + sp.diags_array(1e-9 * np.random.default_rng(1).normal(size=784))
    found = hh.floquet_modes(hh.CoupledModes(hamiltonian=hamiltonian), between=(-0.05, 0.3))
    exact = la.eigvalsh(hamiltonian.toarray())
    assert found.sizes["mode"] == ((exact > -0.05) & (exact < 0.3)).sum()
    assert (abs(found.quasi_energy.values[:, None] - exact).min(axis=1) < found.error.values + 1e-14).all()


def test_a_chart_sees_gain_beside_a_vacancy():
    def chain(gain, hop):
        own = 1j * gain + 1e15 * (np.arange(40) == 3)
        return hh.CoupledModes(hamiltonian=np.diag(own) + hop * (np.eye(40, k=1) + np.eye(40, k=-1)))

    chart = hh.stability_map(chain, over={"gain": [-0.01, 0.01], "hop": [1, 1.1]})
    assert chart.stable.values.tolist() == [[True, True], [False, False]]
    assert chart.growth_rate.values[:, 0] == pytest.approx([-0.01, 0.01])
