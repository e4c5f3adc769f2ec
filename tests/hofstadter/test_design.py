import csv

import numpy as np
import pytest
from oracles import SMALL, relative

import hhspectral as hh


def test_the_board_is_the_lattice(folder):
    lattice = SMALL.replace(missing=[(1, 1)])
    on_board = hh.steady_state(
        hh.lattice_circuit(lattice, impedance=20),
        pump="2,1",
        frequency=240.0,
        f=lattice.pump_force() / 20,
        harmonics=60,
    )
    assert (
        relative(
            on_board.displacement,
            hh.steady_state(lattice, pump=(2, 1), frequency=240.0, harmonics=60).displacement,
        )
        < 1e-6
    )
    hh.write_components(lattice, "parts.csv", impedance=20)
    with open("parts.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["tone1_phase_deg"]) for row in rows[:3]] == [180, 270, 0]
    assert float(rows[0]["C_F"]) == pytest.approx(1 / (20 * 2 * np.pi * float(rows[0]["frequency_Hz"])))
    assert (float(rows[0]["L_x_H"]), rows[1]["L_x_H"]) == (pytest.approx(10 / lattice.Omega_x), "")


def test_design_finds_a_stable_topological_gap_and_knows_its_limit():
    with pytest.warns(hh.AccuracyWarning, match="Q = 30 is too low.*paper"):
        found = hh.design(frequency="1 MHz", Q=30, theta="1/3", s=3, nx=9, ny=9, evaluations=20)
    lattice = hh.model_of(found)
    assert not found.feasible
    assert 50 < found.minimum_Q < 250
    assert (lattice.omega0, lattice.gamma) == pytest.approx((2e6 * np.pi, 2e6 * np.pi / 60))
    lossless = lattice.replace(gamma=0, boundary="periodic")
    assert hh.stability(lossless).stable
    real_space = hh.real_space_chern(lossless, detuning=float(found.detuning))
    assert real_space.invariant.item() == found.chern_below != 0
    assert real_space.spacing.item() >= 0.999 * found.gap
