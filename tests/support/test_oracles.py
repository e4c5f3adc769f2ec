"""The helpers that score an answer can fail."""

import numpy as np
import pytest
from oracles import mismatch, relative


@pytest.mark.parametrize(
    ("value", "reference"),
    [([np.nan, np.nan], [1, 2]), ([1, np.nan], [1, 2]), ([1, 2], [1, np.nan]), ([np.nan], [np.nan]), ([1], [1, 1])],
)
def test_an_answer_with_holes_gets_no_score(value, reference):
    with pytest.raises(AssertionError):
        relative(value, reference)


def test_missing_sites_are_left_out_of_the_score():
    assert relative([3, np.nan, 5], [3, np.nan, 4]) == pytest.approx(0.2)


@pytest.mark.parametrize("found", [[], [0.1, 0.2, 7.0]])
def test_too_many_modes_or_none_get_no_score(found):
    with pytest.raises(AssertionError):
        mismatch(found, [0.1, 0.2], 10)
