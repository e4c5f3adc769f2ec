import re

import pytest
from oracles import ROOT
from processes import python

pytestmark = pytest.mark.petsc


def test_three_ranks_give_the_density_and_the_marker_of_one(folder):
    assert "the ranks agree with one" in python(ROOT / "tests" / "backends" / "density_checks.py", ranks=3).stdout


def test_the_example_finds_a_third_of_the_modes_in_each_band(folder):
    printed = python(ROOT / "mpi_examples" / "density.py", 24, ranks=2).stdout
    assert [*map(float, re.findall(r": (\S+) ±", printed))] == pytest.approx([1 / 3, 2 / 3], abs=0.03)
