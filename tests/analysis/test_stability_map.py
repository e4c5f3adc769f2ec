import numpy as np
import pytest
from oracles import TORUS, dense_quasi_energies, mathieu
from scipy.special import mathieu_a

import hhspectral as hh


def test_a_coarse_map_does_not_step_over_thin_tongues():
    a, q = np.array([6.0, 8.5, 11.0, 13.5, 15.5, 18.0]), np.array([0.8, 1.0])
    found = hh.stability_map(mathieu, over={"a": a, "q": q})
    assert (found.growth_rate == 0).all()
    for row, strength in enumerate(q):
        tongues = [np.argmin(abs(a - mathieu_a(order, strength))) for order in (3, 4)]
        assert np.flatnonzero(~found.stable.values[:, row]).tolist() == tongues
    assert found.resolved.all()


def test_a_map_records_invalid_points():
    with pytest.warns(hh.SweepWarning, match="gamma"):
        found = hh.stability_map(TORUS.replace(omega0=270), over={"gamma": [-0.1, 0.1], "I0": [0.49, 0.5]})
    assert found.stable.values.tolist() == [[False, False], [True, True]]


@pytest.mark.parametrize("tones", [None, {1: 1e-3}])
def test_modes_of_equal_signature_flutter_between_the_points(tones):
    def pair(x, c):
        return hh.Network(mass=1, damping=c, stiffness=[[x, 0.02], [-0.02, 1]], w=5, modulation=tones)

    found = hh.stability_map(pair, over={"x": [0.8, 0.9, 1.06, 1.19], "c": [0.002, 0.003]})
    assert (found.growth_rate.values < 0).all()
    assert found["stability"].values[:, 0].tolist() == ["stable", "unstable", "unstable", "stable"]


@pytest.mark.parametrize("damping", [0.0, [1e-4, 2e-4, 3e-4]])
def test_three_sites_are_followed_through_all_their_collisions(damping):
    def three(a, q):
        stiffness = np.diag([a, 1.3, 1.3]) + 0.01 * (np.eye(3, k=1) + np.eye(3, k=-1))
        return hh.Network(mass=1, damping=damping, stiffness=stiffness, w=0.9, modulation={1: [q, 0, 0]})

    found = hh.stability_map(three, over={"a": np.linspace(2, 5, 4), "q": [0.01, 0.02]})
    assert found.resolved.all()
    assert (found.stable == (found["stability"] == "stable")).all()


def test_a_count_of_sites_is_not_halved():
    found = hh.stability_map(TORUS.replace(nx=1, ny=1, omega0=270, boundary="open"), over={"s": [3, 4], "nx": [1, 2]})
    assert found.resolved.all()


def test_a_slow_mode_of_strongly_coupled_sites_moves_further_than_they_do():
    link = np.array([[1, -1], [-1, 1]])

    def pair(x, y):
        stiffness = 0.984375 * link + np.diag([x, y])
        return hh.Network(
            mass=[1.03495518, 0.70438697],
            stiffness=stiffness,
            w=0.59236635,
            modulation={1: (0.09375 - 0.03125j) * link},
        )

    assert dense_quasi_energies(pair(0.04175, 0.05)).imag.max() > 2e-5
    assert not hh.stability_map(pair, over={"x": [0, 0.2], "y": [0.05, 0.06]}).stable[0, 0]
