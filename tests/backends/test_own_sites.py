import pytest
from oracles import ROOT
from own_sites_checks import check_all
from processes import python


def test_one_process_owns_all_sites(folder):
    check_all()


@pytest.mark.petsc
def test_three_ranks_keep_their_own_sites(folder):
    assert "the parts make the whole" in python(ROOT / "tests" / "backends" / "own_sites_checks.py", ranks=3).stdout
