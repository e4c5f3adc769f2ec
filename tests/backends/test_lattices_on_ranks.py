import pytest
from oracles import ROOT
from processes import python

pytestmark = [pytest.mark.petsc, pytest.mark.large]


def test_the_motion_in_time_and_lanczos_runs_on_two_ranks():
    assert "2 ranks agree" in python(ROOT / "tests" / "backends" / "lattice_checks.py", ranks=2).stdout
