import numpy as np
import pytest
from oracles import TORUS, mathieu
from scipy.special import mathieu_a

import hhspectral as hh


def test_a_coarse_map_does_not_step_over_thin_tongues():
    a, q = np.array([6.0, 8.5, 11.0, 13.5, 15.5, 18.0]), np.array([0.8, 1.0])
    found = hh.stability_map(mathieu, over={"a": a, "q": q})
    assert (found.growth_rate == 0).all()
    for row, strength in enumerate(q):
        tongues = [np.argmin(abs(a - mathieu_a(order, strength))) for order in (3, 4)]
        assert np.flatnonzero(~found.stable.values[:, row]).tolist() == tongues
    assert found.resolved.all()


def test_a_map_records_invalid_points():
    with pytest.warns(hh.SweepWarning, match="gamma"):
        found = hh.stability_map(TORUS.replace(omega0=270), over={"gamma": [-0.1, 0.1], "I0": [0.49, 0.5]})
    assert found.stable.values.tolist() == [[False, False], [True, True]]
