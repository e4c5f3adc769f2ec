import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import ROOT
from processes import python

import hhspectral as hh
from hhspectral import backends
from hhspectral.backends import meeting


@pytest.mark.petsc
def test_two_ranks_follow_the_motion_as_one_does(folder):
    assert "2 ranks agree" in python(ROOT / "tests" / "backends" / "motion_checks.py", ranks=2).stdout


@pytest.mark.petsc
def test_two_ranks_share_a_nonlinear_state(folder):
    assert "2 ranks agree" in python(ROOT / "tests" / "backends" / "nonlinear_checks.py", ranks=2).stdout


def test_ranks_that_come_and_go_agree_on_whether_they_met(tmp_path):
    def attend(place, member, delay):
        time.sleep(delay)
        return bool(meeting._attend(place, 3, member, "the call", 0.004))

    outcomes = set()
    with ThreadPoolExecutor(3) as pool:
        for number, delays in enumerate(
            np.random.default_rng(0).random((40, 3)) * np.geomspace(1e-4, 0.05, 40)[:, None]
        ):
            (outcome,) = set(pool.map(attend, [tmp_path / str(number)] * 3, range(3), delays))
            outcomes.add(outcome)
    assert outcomes == {False, True}
    assert not [*tmp_path.iterdir()]


def test_a_rank_that_evolves_by_itself_starts_no_mpi_and_leaves_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(backends._meeting, "_patience", 0.3)
    run = hh.evolve(hh.HofstadterLattice(nx=50, ny=50), detuning=1.7, periods=1)
    assert (run.ranks, run.backend) == (1, "scipy")
    assert backends._meeting._patience < 0.3
    assert not [*tmp_path.iterdir()]
