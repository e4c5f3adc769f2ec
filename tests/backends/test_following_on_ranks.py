"""Followed modes under mpirun."""

from pathlib import Path

import pytest
from processes import python

pytestmark = pytest.mark.petsc


def test_ranks_follow_modes_as_one_process_does():
    assert python(Path(__file__).with_name("following_checks.py"), ranks=2).stdout.count("agrees") == 3
