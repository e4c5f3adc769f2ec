import sys
from pathlib import Path

import pytest
from oracles import ROOT, SMALL
from processes import ENVIRONMENT, python

import hhspectral as hh


@pytest.mark.skipif(sys.platform != "linux", reason="only there can a process limit its memory")
def test_every_absurd_size_is_refused_before_it_is_allocated(folder):
    paths = f"{ROOT}:{ENVIRONMENT['PYTHONPATH']}:{ROOT / 'examples'}"
    script = Path(__file__).with_name("huge_sizes.py")
    assert python(script, PYTHONPATH=paths, HHSPECTRAL_MEMORY_GB="1", HHSPECTRAL_THREADS="1").stdout == ""


def test_a_rim_deeper_than_the_lattice_holds_all_of_it():
    assert hh.edge_observables(hh.steady_state(SMALL), depth=10**9).edge_weight == 1
