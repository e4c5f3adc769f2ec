"""Windings, direct gaps, and bands that overlap only by folding."""

import itertools

import numpy as np
import pytest
import xarray as xr
from lattices import five_steps, gyroscopes
from one_of_each import CELL

import hhspectral as hh

PHASES = {"trivial": (0.5, 0.2, [0, 0]), "Chern": (1.5, 0.1, [0, 1]), "anomalous": (2.5, 0.3, [1, 1])}
KINDS = {"modes": {}, "oscillators": {"carrier": 40.25, "tones": 6}, "exact steps": {"carrier": 40.25}}


# Exact steps have tones near twice the carrier, so they pump the wide bands of the other phases parametrically.
@pytest.mark.parametrize(
    ("phase", "kind"), [*itertools.product(PHASES, ["modes", "oscillators"]), ("anomalous", "exact steps")]
)
def test_the_five_step_drive(phase, kind):
    model = five_steps(*PHASES[phase][:2], **KINDS[kind])
    winding, ribbon = hh.winding_numbers(model).winding.values, hh.ribbon_spectrum(model, width=10, points=32)
    assert sorted(abs(winding)) == PHASES[phase][2]
    assert [*ribbon.chiral_modes.values, ribbon.zone_edge_chiral_modes.item()] == winding.tolist()
    assert hh.chern_numbers(model).chern.values.tolist() == (winding - np.roll(winding, 1)).tolist()


def test_the_lattice_winds_as_its_chern_numbers_say():
    assert hh.winding_numbers(CELL).winding.values.tolist() == [-1, 1, 0]


def test_a_closed_gap_has_no_winding():
    found = hh.winding_numbers(five_steps(0.4, 0.0).replace(modulation={1: 0.1}))
    assert found.winding.values == pytest.approx([np.nan, 0], nan_ok=True)
    assert found.reason[0] == "undefined: the gap is closed"


def test_a_phase_diagram_has_windings_and_resumes_one_that_had_none(folder):
    over = {"hopping": [0.5, 2.5], "split": [0.2]}
    found = hh.phase_diagram(five_steps, over=over, workers=1)
    assert abs(found.zone_edge_winding.values).tolist() == abs(found.winding.values[..., 0]).tolist() == [[0], [1]]
    over["hopping"] = [0.5]
    earlier = hh.phase_diagram(five_steps, over=over, winding=False, out="phases.nc", workers=1)
    xr.testing.assert_equal(hh.phase_diagram(five_steps, over=over, out="phases.nc"), earlier)


@pytest.mark.parametrize("w", [None, 30, 7])
def test_bands_that_overlap_but_never_touch(w):
    """Haldane's bands, both tilted until they overlap; at w = 7 no level is free of them at all."""
    hop, turn = np.array([[0, 1], [0, 0]]), np.diag([0.2j, -0.2j])
    blocks = {(0, 0): hop + hop.T, (1, 0): hop.T + turn, (0, 1): hop.T - turn, (1, -1): -turn}
    level, shaken = hh.chern_numbers(hh.CoupledModes(hamiltonian=blocks)), {"modulation": {1: 0.1}, "w": w} if w else {}
    tilted = hh.chern_numbers(hh.CoupledModes(hamiltonian=blocks | {(2, 0): 0.9 * np.eye(2)}, **shaken))
    assert sorted(tilted.chern.values) == [-1, 1]
    assert not tilted.gap_open.item()
    if w != 7:
        assert tilted.chern.values.tolist() == level.chern.values.tolist()
        assert tilted.direct_gap.item() == pytest.approx(level.direct_gap.item(), abs=0.005)


def test_gyroscopes_need_neither_mass_nor_w():
    assert hh.chern_numbers(gyroscopes()).chern.values.tolist() == [1, -1]
    assert hh.winding_numbers(gyroscopes()).winding.values.tolist() == [1, 0]
    assert hh.ribbon_spectrum(gyroscopes(), width=10, points=32).chiral_modes.item() == 1
    assert hh.chern_numbers(gyroscopes(mass=0.01, w=7)).chern.values[:2].tolist() == [1, -1]


def test_bands_that_a_modulation_does_not_couple_pass_through_each_other():
    hop, turn = np.array([[0, 1], [0, 0]]), np.diag([0.2j, -0.2j])
    blocks = {(0, 0): hop + hop.T, (1, 0): hop.T + turn, (0, 1): hop.T - turn, (1, -1): -turn}
    own = hh.chern_numbers(hh.CoupledModes(hamiltonian=blocks)).chern.values.tolist()
    blocks = {
        offset: np.pad(block, (0, 1)) + np.diag([0, 0, 0.5 if any(offset) else 40.5])
        for offset, block in blocks.items()
    }
    weak = np.zeros((3, 3))
    weak[2, 0] = 0.3  # it would take four quanta to join them
    assert hh.chern_numbers(hh.CoupledModes(hamiltonian=blocks, modulation={1: weak}, w=10)).chern.values.tolist() == [
        *own,
        0,
    ]
