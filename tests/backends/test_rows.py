import numpy as np
import pytest
from by_rows import distributed, oscillators
from oracles import ROOT
from processes import python

import hhspectral as hh
from hhspectral.models.base.seeded import SeededValues

CHECKS = ROOT / "tests" / "backends" / "rows_checks.py"


def test_alone_the_local_rows_are_all():
    given = oscillators(5)
    network, whole = hh.Network(**distributed(given, hh.LocalRows)), hh.Network(**given)
    assert network.description == whole.description
    assert network.gathered() is network
    tone = given["modulation"][1]
    assert (
        network.replace(modulation={1: (hh.LocalRows(tone.real), hh.LocalRows(tone.imag))}).description
        == whole.description
    )
    found, expected = (hh.steady_state(whole, drive=each, frequency=10.1) for each in (hh.LocalRows(tone), tone))
    np.testing.assert_array_equal(found.amplitude, expected.amplitude)
    with pytest.raises(hh.InputError, match="stiffness must be square"):
        hh.Network(mass=1, stiffness=hh.LocalRows(np.ones((2, 3))))


def test_seeded_values_are_numpys_own():
    random = np.random.default_rng(5)
    state, expected = random.bit_generator.state["state"], 1 + 0.3 * random.uniform(-1, 1, (3, 90, 80))[1:]
    seeded = SeededValues(state["state"], state["inc"], 90 * 80, (2, 90, 80), 1.0, 0.3)
    np.testing.assert_array_equal(seeded, expected)
    place = 1, np.array([89, 0, 0, 44]), np.array([79, 3, 3, 0])
    np.testing.assert_array_equal(seeded[place], expected[place])


@pytest.mark.petsc
def test_rows_are_checked_and_measured_as_the_whole_is(folder):
    assert "the rows make the whole" in python(CHECKS, "input", "traits", "disorder", ranks=3).stdout


@pytest.mark.petsc
def test_rows_give_the_results_of_the_whole(folder):
    assert "the rows make the whole" in python(CHECKS, "analyses", "what_needs_the_whole", ranks=2).stdout


@pytest.mark.petsc
def test_a_rank_takes_no_more_memory_in_a_longer_network():
    """Any array of numbers with an entry for each site of the whole would add at least 4 bytes."""
    lines = python(ROOT / "benchmarks" / "whole_size.py", 2600, "disordered lattice", "rows").stdout.splitlines()
    assert len(lines) == 6
    assert max(float(line.split()[-1]) for line in lines) < 3, lines
