"""The check of stability that comes with an answer: its one budget, and the cheap ways to a verdict."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import membrane
from processes import python

import hhspectral as hh
from hhspectral.models.base import matrices
from hhspectral.models.views import reduction
from hhspectral.planning import limits
from hhspectral.planning.method import Turn
from hhspectral.stepping.implicit.dense_motion import DenseMotion

BAND = 2 * np.pi * np.array([1.0e9, 1.15e9]) + 1e5


def line(cells, *, depth=0.1, turns=0.115, w="0.3 GHz", shunt=None, series=None, on_coils=False):
    """Its first node has a port but no capacitor; and with ``series``, so has a node within each coil."""
    parts = []
    for n in range(cells):
        swing, (here, there) = hh.Waveform.cosine(depth, phase=-2 * np.pi * turns * n), (f"n{n}", f"n{n + 1}")
        parts += [hh.Inductor(here, f"m{n}" if series else there, 2.5e-9, modulation=swing if on_coils else None)]
        parts += [hh.Capacitor(there, "0", 1e-12, modulation=None if on_coils else swing)]
        parts += [hh.Resistor(f"m{n}", there, series)] if series else []
        parts += [hh.Resistor(there, "0", shunt)] if shunt else []
    return hh.Circuit(parts, ports=[hh.Port("n0"), hh.Port(f"n{cells}")], modulation_frequency=w)


def uneven_lattice(own, side=29):
    chain, uneven = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1), 1 + np.arange(side**2) % 2 / 10
    springs = own**2 * sp.eye_array(side**2) - 0.01 * sp.kronsum(chain, chain)
    return hh.Network(mass=1, damping=0.01 * uneven, stiffness=springs, w=1, modulation={1: 0.3 * own**2})


def budget_of(analysis, model, **options):
    return hh.explain(analysis, model, **options).questions[-1].budget


@pytest.mark.parametrize(
    "options", [{}, {"series": 3.0}, {"on_coils": True, "series": 1.0}], ids=["plain", "lossy", "modulated coils"]
)
def test_lent_masses_leave_the_growth_rate_as_it_is(options):
    circuit = line(10, depth=0.3, turns=0, w="11 GHz", **options)
    found, whole = hh.stability(circuit), hh.stability(circuit, method="implicit")
    assert "dense map with lent masses answered" in found.methods_tried
    assert found.stability == whole.stability == "unstable"
    assert found.growth_rate == pytest.approx(float(whole.growth_rate), rel=1e-7)
    assert found.growing_modes == whole.growing_modes


def test_a_long_line_gets_its_verdict_from_one_explicit_map():
    waves = hh.scattering(line(150), frequency=BAND)
    assert waves.stability == "stable"
    assert [each for each in waves.methods_tried.splitlines() if each.startswith("growth")] == [
        "growth: dense map with lent masses answered"
    ]


def test_a_reduced_model_that_cannot_show_stability_leaves_the_budget_to_the_map():
    waves = hh.scattering(line(280), frequency=BAND[0])
    assert "growth: reduced model gave up: the modes above" in waves.methods_tried
    assert (waves.stability, waves.stability_method) == ("stable", "map")


def test_a_lossy_line_of_any_length_is_settled_by_its_energy():
    assert hh.scattering(line(700, shunt=5e3), frequency=BAND[0]).stability_method == "energy"


def test_the_budget_follows_the_answer_and_has_a_floor():
    size = 40_000
    chain = sp.diags_array([-0.1, 1.0, -0.1], offsets=[-1, 0, 1], shape=(size, size))
    network = hh.Network(mass=1, damping=0.01, stiffness=chain, w=0.3, modulation={1: 0.05})
    plan = hh.explain(hh.response_spectrum, network, pump=0, frequency=np.linspace(0.9, 1.1, 12))
    assert (
        plan.questions[-1].budget
        == limits.CHECK_SHARE * plan.questions[0].steps[0].cost.work
        > limits.LEAST_CHECK_BUDGET
    )
    assert budget_of(hh.scattering, line(20), frequency=BAND) == limits.LEAST_CHECK_BUDGET
    assert budget_of(hh.steady_state, hh.HofstadterLattice(nx=9, ny=9)) == limits.LEAST_CHECK_BUDGET


def test_a_check_that_is_out_of_reach_stops_within_its_budget_and_says_what_to_call(monkeypatch):
    charged, stepped, spend, mapping = [], [], Turn.spend, DenseMotion.map
    monkeypatch.setattr(Turn, "spend", lambda turn, work, task: spend(turn, work, task) or charged.append(work))
    monkeypatch.setattr(DenseMotion, "map", lambda own, width: stepped.append(own.work(width)) or mapping(own, width))
    with pytest.warns(hh.InstabilityWarning, match=r"no mode up to the frequency .* grows, but .* Call stability\(\)"):
        assert hh.scattering(line(700), frequency=BAND[0]).stability == "undecided"
    assert 0 < sum(stepped) < sum(charged) <= limits.LEAST_CHECK_BUDGET


@pytest.mark.parametrize(("own", "verdict"), [(0.5, "unstable"), (0.8, "stable")])
def test_a_search_takes_over_where_the_dense_map_is_beyond_the_check(own, verdict, recwarn):
    state = hh.steady_state(uneven_lattice(own), pump=0, frequency=0.33)
    assert (state.stability, state.stability_method) == (verdict, "search")


def test_the_check_of_a_mesh_factorises_its_stiffness_no_more_than_twice(monkeypatch):
    network, factorised = membrane(30), []
    for module, name in ((reduction, "factorise"), (matrices, "splu")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *each, real=real, **more: factorised.append(1) or real(*each, **more))
    assert hh.stability(network).stability == "stable"
    assert 1 <= len(factorised) <= 2


@pytest.mark.petsc
def test_two_ranks_take_the_same_decisions():
    assert "all ranks agree" in python(Path(__file__).with_name("check_on_ranks.py"), ranks=2).stdout
