"""Charts whose models are solved many at a time, against each model solved alone, and against closed forms."""

import warnings

import numpy as np
import pytest

import hhspectral as hh
from hhspectral.analysis.stability_map import _Lines
from hhspectral.floquet.charts.alike import Alike
from hhspectral.models.views.balance import slowest_rate

LINK = np.array([[1.0, -1], [-1, 1]])


def rotor(x, y):
    turning = {1: y / 2 * np.array([[1, 1j], [1j, -1]])}
    damping = [[0.02, 0.1 * x], [-0.1 * x, 0.02]]
    return hh.Network(mass=1, damping=damping, stiffness=[0.8, 1.2], w=2 * x, modulation=turning)


def pumped_masses_in_si(x, y):
    mass = 1e-12 * np.array([[1, 20], [20, 4e3]])
    tones = {"mass_modulation": {1: y / 2 * mass}, "damping_modulation": {2: [2e-6, 1e-3j]}}
    return hh.Network(mass=mass, stiffness=[1e6, 6e9], damping=[2e-5, 1e-2], w=2e9 * x, **tones)


def flutter(x, y):
    return hh.Network(mass=[1, 2], damping=[0.01, 0.05], stiffness=[[x, y], [-y / 3, 2]])


def lopsided_units(x, y):
    return hh.Network(mass=1, damping=0.01, stiffness=[[1, 1e5], [1e-7, 1.4]], w=2 * x, modulation={1: [y / 2, 0]})


def gain_and_loss(x, y):
    hamiltonian = [[1e3 + x + 0.1j, 0.2], [0.2, 1e3 - 0.14j]]
    return hh.CoupledModes(hamiltonian=hamiltonian, modulation={1: [[0, y], [0.1 * y, 0]]}, w=1.5)


def switched_and_kicked(x, y):
    still = hh.Network(mass=1, damping=0.01, stiffness=np.eye(2) + 0.2 * LINK, w=2 * x, modulation={2: [0.02, 0]})
    switched = hh.modulated(still, hh.Waveform.square(0.2, duty=y + 0.1), on="mass", pattern=[1, 0])
    return hh.modulated(switched, hh.Waveform.kick(0.05, phase=1), pattern=LINK)


def stepped_modes(x, y):
    still = hh.CoupledModes(hamiltonian=[[x + 0.1j, 0], [0, -0.12j]], w=1.5)
    return hh.modulated(still, hh.Waveform.square(2 * y, duty=0.3), pattern=[[0, 1], [1, 0]])


def ring(x, y):
    stiffness = 1.3 * np.eye(3) - 0.1
    return hh.Network(mass=1, stiffness=stiffness, w=2 * x, modulation={1: y / 4})


def free_and_overdamped(x, y):
    return hh.Network(mass=[1, 0.05], stiffness=LINK, damping=[0.01, 2], w=2 * x, modulation={1: y * LINK})


MODELS = [rotor, pumped_masses_in_si, flutter, lopsided_units, gain_and_loss, stepped_modes, ring, free_and_overdamped]


@pytest.mark.parametrize("build", [*MODELS, switched_and_kicked])
def test_a_chart_agrees_with_its_models_solved_alone(build):
    is_switched = build in (switched_and_kicked, stepped_modes)
    xs, ys = (np.array([1.05, 1.2]), [0.3]) if is_switched else (np.linspace(0.7, 1.3, 4), [0.1, 0.3])
    chart = hh.stability_map(build, over={"x": xs, "y": ys}, workers=1)
    assert chart.resolved.all() and "in bulk answered" in chart.methods_tried
    for x in xs:
        alone = hh.stability(build(x, 0.3))
        assert chart.growth_rate.sel(x=x, y=0.3) == pytest.approx(float(alone.growth_rate), abs=1e-9 * build(x, 0.3).w)
    for x, y in [each for each in chart.boundary.values if each[1] == 0.3][:2]:
        sides = x + np.ptp(xs[:2]) / 16 * np.linspace(-1.01, 1.01, 5)
        assert len({bool(hh.stability(build(each, y)).stable) for each in sides}) == 2


@pytest.mark.parametrize("build", [*MODELS, switched_and_kicked])
def test_the_traits_of_a_stack_are_those_of_its_networks(build):
    network = build(0.9, 0.2)
    alike = Alike([network, build(1.1, 0.2)])
    loss = np.nan if network.uniform_loss is None else network.uniform_loss
    assert alike.uniform_loss[0] == pytest.approx(loss, nan_ok=True)
    assert alike.is_lopsided[0] == (build is lopsided_units)
    assert alike.is_lopsided[0] or 1 / 4 <= alike.slowest_rate[0] / slowest_rate(network) <= 4


def test_the_sum_resonance_of_two_modes_is_found_where_theory_puts_it():
    """It is 0.001 wide, between points that are 0.2 apart."""

    def pair(w, depth):
        return hh.Network(mass=1, stiffness=[1, 1.69], w=w, modulation={1: [[0, depth / 2], [depth / 2, 0]]})

    chart = hh.stability_map(pair, over={"w": [1.95, 2.15, 2.35, 2.55], "depth": [0.001]}, workers=1)
    assert chart.stable.values[:, 0].tolist() == [True, True, False, True] and (chart.growth_rate == 0).all()
    assert chart.boundary.values[:, 0] == pytest.approx([2.2996, 2.3004], abs=0.2 / 16)
    assert 0 < chart.cell_growth_rate.max() <= 1.01 * 0.001 / 4 / 1.3**0.5


def test_a_motion_that_stays_free_costs_no_halvings():
    chart = hh.stability_map(free_and_overdamped, over={"x": np.linspace(0.45, 1.3, 5), "y": [0.3]}, workers=1)
    assert chart.stable.all() and (chart.growth_rate == 0).all() and chart.evaluations < 500


@pytest.mark.parametrize("sites", [1, 2])
def test_lines_give_the_same_together_and_one_by_one(monkeypatch, sites):
    def build(x, y):
        return rotor(x, y) if sites == 2 else hh.Network(mass=1, stiffness=1, w=2 * x, modulation={1: y})

    over = {"x": np.linspace(0.4, 1.3, 5), "y": [0.05, 0.2, 0.3]}
    together = hh.stability_map(build, over=over, workers=1)
    monkeypatch.setattr("hhspectral.sweeps.runner._BATCH_SECONDS", 0)
    singly = hh.stability_map(build, over=over, workers=1)
    assert together.identical(singly) and together.boundary.size


def test_a_warning_or_a_failure_stays_with_its_own_lines():
    def build(x, y):
        if (x, y) == (1.0, 0.2):
            warnings.warn("odd", hh.InputWarning, stacklevel=1)
        if (x, y) == (1.6, 0.3):
            raise RuntimeError("broken")
        return rotor(x, y)

    with pytest.warns(hh.SweepWarning):
        chart = hh.stability_map(build, over={"x": [1.0, 1.3, 1.6], "y": [0.1, 0.2, 0.3]}, workers=1)
    assert (chart.warning != "").values.tolist() == [[True] * 3, [False, True, False], [False, True, False]]
    assert (chart.failure != "").values.tolist() == [[False, False, True]] * 2 + [[True] * 3]


def test_a_chart_that_was_stopped_resumes_with_the_lines_that_it_lacks(folder, monkeypatch):
    over, scanned, records = {"x": np.linspace(0.7, 1.3, 4), "y": [0.1, 0.3]}, [], _Lines._records

    def stopping(self, indices):
        if len(scanned) == 1 and indices[0] == 1:
            scanned.append(None)
            raise KeyboardInterrupt
        scanned.extend(indices)
        return records(self, indices)

    whole = hh.stability_map(rotor, over=over, workers=1)
    monkeypatch.setattr(_Lines, "_records", stopping)
    with pytest.raises(KeyboardInterrupt):
        hh.stability_map(rotor, over=over, workers=1, out=folder / "chart.nc")
    assert hh.stability_map(rotor, over=over, workers=1, out=folder / "chart.nc").equals(whole)
    assert scanned == [0, None, 1, 2, 3, 4, 5]
