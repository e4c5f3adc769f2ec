import numpy as np
import pytest
from oracles import ROOT, distances, energies
from processes import python

import hhspectral as hh

pytestmark = pytest.mark.petsc


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_operators_and_files(ranks, folder):
    assert "the operators are right" in python(ROOT / "tests" / "backends" / "operator_checks.py", ranks=ranks).stdout


def test_the_example_with_a_ksp():
    assert "steady_state is 1.00000" in python(ROOT / "mpi_examples" / "own_ksp.py", 6, ranks=2).stdout


def test_the_example_with_an_eps():
    table = np.loadtxt(python(ROOT / "mpi_examples" / "own_eps.py", 4, ranks=2).stdout.splitlines(), skiprows=1)
    modes = hh.floquet_modes(hh.HofstadterLattice(nx=4, ny=4, omega0=203, w=20, gamma=0.5), backend="scipy")
    apart = distances(table[:, 0] + 1j * table[:, 1], energies(modes), 20)
    assert len(table) >= 4
    assert apart.min(axis=1).max() < 2e-6
    assert (table[:, 2] == modes.krein.values[apart.argmin(axis=1)]).all()
