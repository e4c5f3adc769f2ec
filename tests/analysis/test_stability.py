import numpy as np
import pytest
from oracles import TORUS, mathieu, random_network
from scipy.special import mathieu_a, mathieu_b

import hhspectral as hh


@pytest.mark.parametrize("q", [0.5, 2.0, 5.0])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_mathieu_boundaries(order, q):
    low, high = mathieu_b(order, q), mathieu_a(order, q)
    verdicts = [bool(hh.stability(mathieu(a, q)).stable) for a in (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)]
    assert verdicts == [True, False, False, True]


def test_loss_is_included():
    assert float(hh.stability(mathieu(1, 0.01, 0.004)).growth_rate) == pytest.approx(0.005 - 0.002, rel=1e-3)
    assert hh.stability(mathieu(1, 0.01, 0.011)).stable


def test_a_free_body_is_not_called_unstable():
    assert hh.stability(hh.Network(mass=[1, 2], stiffness=[[3, -3], [-3, 3]], w=1.1)).stable


@pytest.mark.parametrize(
    "model",
    [TORUS.replace(nx=10, ny=10), TORUS.replace(gamma=2.0), random_network(1, 30)],
    ids=["unstable", "damped", "general"],
)
def test_the_search_agrees_with_the_map(model, backend):
    exact, found = hh.stability(model), hh.stability(model, method="search", backend=backend)
    assert (found.method, found.stability) == ("search", exact.stability)
    assert float(found.growth_rate) == pytest.approx(float(exact.growth_rate), abs=1e-5)
    assert found.growth_bound >= exact.growth_rate - 1e-9


def test_a_conserved_definite_form_proves_stability_without_loss(backend):
    found = hh.stability(TORUS.replace(nx=35, ny=30, omega0=270), backend=backend)
    assert (found.stability, found.method, float(found.growth_bound)) == ("stable", "invariant", 0)


def test_an_instability_on_one_defect_is_found(backend):
    offsets = np.zeros((36, 30))
    offsets[20, 7] = -9.5  # brings that site alone onto a parametric resonance
    lattice = hh.HofstadterLattice(nx=36, ny=30, theta="1/5", omega0=270, gamma=0.05, frequency_offsets=offsets)
    found = hh.stability(lattice, backend=backend)
    assert (found.stability, found.method) == ("unstable", "search")
    assert found.mode_intensity[18:23, 5:10].sum() > 0.95
    patch = lattice.replace(
        nx=11,
        ny=11,
        frequency_offsets=offsets[15:26, 2:13],
        phase_offsets=np.full((11, 11), 2 * np.pi * 17 / 5),
    )
    assert float(found.growth_rate) == pytest.approx(float(hh.stability(patch).growth_rate), abs=1e-4)


def test_an_instability_along_one_edge_is_found():
    offsets = np.zeros((31, 30))
    offsets[0] = -11.5
    lattice = hh.HofstadterLattice(nx=31, ny=30, theta="1/5", omega0=270, gamma=0.05, frequency_offsets=offsets)
    found = hh.stability(lattice, tol=1e-4)
    assert found.stability == "unstable"
    assert found.mode_intensity[:2].sum() > 0.95
    narrow = hh.stability(lattice.replace(nx=8, frequency_offsets=offsets[:8]))
    assert float(found.growth_rate) == pytest.approx(float(narrow.growth_rate), abs=2e-3)


def test_growth_too_slow_for_the_search_is_not_called_stable():
    with pytest.warns(hh.AccuracyWarning, match="undecided"):
        found = hh.stability(TORUS.replace(nx=10, ny=10, omega0=502), method="search", periods=200)
    assert not found.stable
    assert found.growth_bound > 0.0034868


def test_a_continuum_of_fast_modes_gives_an_honest_error():
    lattice = TORUS.replace(nx=50, ny=50)
    with pytest.warns(hh.AccuracyWarning, match="no single fastest mode"):
        found = hh.stability(lattice, periods=300)
    exact = float(hh.bloch_bands(lattice, grid=10).growth_rate.max())
    assert found.stability == "unstable"
    assert abs(found.growth_rate - exact) < found.error_estimate < 0.1
    assert exact < found.growth_bound


def test_an_ill_conditioned_growth_rate_is_refined():
    """Waves are amplified along the open edges, which makes this multiplier thousands of times more sensitive."""
    lattice = hh.HofstadterLattice(nx=22, ny=20, theta="1/5", omega0=254)
    exact, found = hh.stability(lattice), hh.stability(lattice, method="search", tol=1e-4)
    assert abs(found.growth_rate - exact.growth_rate) < found.error_estimate < 0.01
    assert exact.error_estimate > 1e-8


def test_a_large_steady_state_learns_of_an_instability():
    with pytest.warns(hh.InstabilityWarning):
        state = hh.steady_state(hh.HofstadterLattice(nx=31, ny=30, theta="1/5", omega0=254, gamma=0.5))
    assert (state.stability, state.stability_method) == ("unstable", "search")
