"""Static meshes whose supports are unit rows of the stiffness, with no mass."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from static_models import energies_of, membrane

import hhspectral as hh
from hhspectral.floquet.base.krein import Modes
from hhspectral.floquet.base.verdict import growth_of


def _held(side, keeps_columns, of_stiffness=0.0):
    """A square membrane that is held all round, so that it has pairs of equal modes; and its quasi-energies."""
    stiffness, mass, _ = membrane(side, side, free=True)
    stiffness, is_free = sp.csr_array(1e9 * stiffness), np.pad(np.ones((side - 2, side - 2), bool), 1).ravel()
    free, held = sp.diags_array(1.0 * is_free), sp.diags_array(1.0 - is_free)
    inner = free @ stiffness @ free
    network = hh.Network(
        mass=free @ mass @ free,
        stiffness=(free @ stiffness if keeps_columns else inner) + held,
        damping=of_stiffness * inner,
    )
    levels = la.eigvalsh(*(each.toarray()[is_free][:, is_free] for each in (stiffness, mass)))
    return network, energies_of(levels, 0.0, of_stiffness), is_free


@pytest.mark.parametrize("side", [9, 11])
def test_implicit_steps_give_the_neutral_modes_well_within_their_errors(side):
    network = _held(side, keeps_columns=True)[0]
    modes = hh.floquet_modes(network, method="implicit")
    assert (abs(modes.growth_rate) <= modes.error / 3).all()


@pytest.mark.parametrize(("slower", "verdict"), [(1.1e-8, "stable"), (1e-9, "unstable")])
def test_growth_within_its_error_needs_another_mode_that_clearly_grows(slower, verdict):
    energies, errors = np.array([1 + 1.2e-7j, 2 + 2e-8j]), np.array([4e-7, slower])
    modes = Modes(energies, np.zeros((0, 2)), np.zeros(2, int), errors, errors, errors)
    assert growth_of(modes, hh.Network(mass=1, stiffness=np.diag([1.0, 4.0]))).verdict == verdict


@pytest.mark.parametrize(("keeps_columns", "of_stiffness"), [(True, 0.0), (True, 1e-8), (False, 1e-8)])
def test_the_growth_is_that_of_the_free_sites(keeps_columns, of_stiffness):
    network, exact, _ = _held(14, keeps_columns, of_stiffness)
    found = hh.stability(network)
    assert found.methods_tried.splitlines()[-1] == "growth: condensed answered"
    assert found.stability == "stable"
    assert float(found.growth_rate) == pytest.approx(exact.imag.max(), rel=1e-9, abs=0)


@pytest.mark.parametrize("side", [9, 24])
def test_the_modes_are_those_of_the_free_sites(side):
    network, exact, is_free = _held(side, keeps_columns=True)
    lowest = np.sort(exact.real[exact.real > 0])[:4]
    for asked in ({"near": lowest[1], "count": 4}, {"between": (0.5 * lowest[0], 1.01 * lowest[3])}):
        found = hh.floquet_modes(network, shapes=True, **asked)
        assert found.methods_tried.splitlines()[-1] == "modes: condensed answered"
        assert np.sort(found.quasi_energy) == pytest.approx(lowest, rel=1e-10)
        assert np.sort(found.natural_frequency) == pytest.approx(lowest, rel=1e-10)
        assert (found.covers, found.reduced_to) == (np.inf, side**2)
        assert not found.u.values[:, ~is_free].any()
