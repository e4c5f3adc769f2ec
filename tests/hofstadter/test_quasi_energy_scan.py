import pytest
from oracles import TORUS

import hhspectral as hh


def test_quasi_energies_against_the_carrier():
    scan = hh.quasi_energy_scan(TORUS, ratio=[5.08, 5.4, 40.25])
    assert scan.stable.values.tolist() == [False, True, True]
    assert int((scan.growth_rate[0] > 0).sum()) == 5
    assert scan.shifted[2].values[[0, -1]] == pytest.approx([-2.93, 2.93], abs=0.35)
    assert (scan.quasi_energy[2].mean() - 12.5) == pytest.approx(
        TORUS.replace(omega0=2012.5).omega_bar() - 2012.5, abs=0.1
    )
