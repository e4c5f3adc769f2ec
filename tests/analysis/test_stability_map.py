import numpy as np
import pytest
from oracles import TORUS, dense_quasi_energies, mathieu
from scipy.special import mathieu_a, mathieu_b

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


def exact_edges(q, low, high):
    edges = [f(order, q) for f in (mathieu_a, mathieu_b) for order in range(f is mathieu_b, 7)]
    return sorted(each for each in edges if low < each < high)


def edges_along(chart, fixed):
    return sorted(first for first, second in chart.boundary.values if second == fixed)


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize("a", [[1.0, 9.5], [-3.0, 1.0, 5.0, 9.0, 13.0], [-1.0, 18.0]], ids=str)
def test_tongues_are_told_apart_even_if_the_points_around_them_are_unstable(sites, a):
    def model(a, q):
        return mathieu(a, q) if sites == 1 else hh.Network(mass=1, stiffness=[a, 30.3], w=2, modulation={1: [-q, 0]})

    chart = hh.stability_map(model, over={"a": a, "q": [3.0]}, workers=1)
    assert chart.resolved.all()
    assert edges_along(chart, 3.0) == pytest.approx(exact_edges(3.0, a[0], a[-1]), abs=(a[1] - a[0]) / 16)


def test_a_strip_too_thin_to_hit_still_parts_two_tongues():
    chart = hh.stability_map(mathieu, over={"a": [-40.0, -10.0], "q": [20.0]})
    assert edges_along(chart, 20.0) == pytest.approx(exact_edges(20.0, -40, -10), abs=30 / 256)


def test_a_thin_strip_between_the_like_tongues_of_two_sites():
    """The first tongue of one site ends just before that of the other begins."""
    shift = mathieu_a(1, 0.2) - mathieu_b(1, 0.2) + 0.002

    def pair(a, q):
        return hh.Network(mass=1, stiffness=[a, a - shift], w=2, modulation={1: -q})

    chart = hh.stability_map(pair, over={"a": np.linspace(1.0, 1.4, 13), "q": [0.2]}, workers=1)
    assert edges_along(chart, 0.2) == pytest.approx([mathieu_a(1, 0.2), mathieu_b(1, 0.2) + shift], abs=0.002)


def test_a_cell_whose_search_was_cut_short_is_not_resolved(monkeypatch):
    monkeypatch.setattr("hhspectral.floquet.charts.hill._MOST_HALVINGS", 1)
    with pytest.warns(hh.AccuracyWarning, match="2 cells are not resolved"):
        chart = hh.stability_map(mathieu, over={"a": [1.0, 9.5], "q": [3.0]})
    assert (chart["stability"] == "unstable").all() and not chart.resolved.any()


def test_the_picture_leaves_the_strips_between_tongues_white():
    from matplotlib.figure import Figure

    chart = hh.stability_map(mathieu, over={"a": [1.0, 12.0], "q": [2.0, 2.5]})
    shape = hh.plot(chart, figure=Figure()).axes[0].collections[0].get_clip_path()._patch.get_path()
    edges = np.array([1.0, *exact_edges(2.25, 1, 12), 12.0])
    assert shape.contains_points([(a, 2.25) for a in (edges[1:] + edges[:-1]) / 2]).tolist() == [True, False] * 3


def test_neither_a_free_mass_nor_damping_without_a_mean_upsets_a_chart():
    assert hh.stability_map(mathieu, over={"a": [0.0, 0.2], "q": [0.0, 0.125]}).resolved.all()

    def swinging(a, c):
        return hh.Network(mass=1, stiffness=a, w=2, damping_modulation={1: c})

    assert hh.stability_map(swinging, over={"a": np.linspace(1.5, 3, 7), "c": np.linspace(0.01, 0.1, 5)}).stable.all()


def test_the_tip_of_a_high_tongue_is_resolved_where_the_modulation_vanishes():
    def oscillator(a, q):
        return hh.Network(mass=1, stiffness=a, w=2, modulation={1: -q})

    chart = hh.stability_map(oscillator, over={"q": [0, 0.125], "a": np.linspace(8.5, 9.5, 5)}, workers=1)
    assert chart.resolved.all()
    assert chart.stable.sel(q=0).all()
