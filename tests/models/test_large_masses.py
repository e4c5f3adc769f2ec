"""The checks of a large mass matrix, against its dense eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp

import hhspectral as hh
from hhspectral.errors import InputError
from hhspectral.models.base import mass, matrices
from hhspectral.models.kinds.model import solvable_network


@pytest.fixture
def factorised(monkeypatch):
    sizes, splu = [], matrices.splu

    def counted(matrix, *arguments, **options):
        sizes.append(matrix.shape[0])
        return splu(matrix, *arguments, **options)

    for module in (mass, matrices):
        monkeypatch.setattr(module, "splu", counted)
    monkeypatch.setattr(matrices, "_least_masses", {})
    return sizes


def membrane(side):
    springs, masses = (
        sp.diags_array(each, offsets=[-1, 0, 1], shape=(side, side)) for each in ([-1.0, 2, -1], [1.0, 4, 1])
    )
    return sp.csr_array(sp.kron(masses, masses)), sp.csr_array(sp.kron(springs, masses) + sp.kron(masses, springs))


def with_least_eigenvalue(least, seed):
    """In uneven units. Its lightest motion lives on a few sites, so that a random vector holds little of it."""
    random, size = np.random.default_rng(seed), 600
    bonds = sp.random_array((size, size), density=0.005, random_state=random, data_sampler=random.standard_cauchy)
    bonds = sp.triu(bonds, 1) + sp.triu(bonds, 1).T
    unit = sp.eye_array(size) + bonds * (least - 1) / np.linalg.eigvalsh(bonds.toarray())[0]
    units = sp.diags_array(10 ** random.uniform(-4, 4, size))
    return sp.csr_array(units @ unit @ units)


@pytest.mark.parametrize("least", [0.3, 0.04, 3e-4, 1e-10, 0, -1e-10, -1e-3])
def test_a_mass_is_judged_by_its_lightest_motion_with_one_factorisation_at_most(least, factorised):
    matrix = with_least_eigenvalue(least, seed=3)
    if least < 0:
        with pytest.raises(InputError, match="positive definite"):
            hh.Network(mass=matrix, stiffness=1)
    else:
        assert hh.Network(mass=matrix, stiffness=1).is_massless == (least == 0)
    if least > 0:
        assert least / 2 < matrices.lightest_mass(matrix) <= least
    assert len(factorised) <= (abs(least) < 0.01)
    assert not least or matrices.is_positive_definite(matrix) == (least > 0)


def test_a_mesh_is_checked_with_no_factorisation(factorised):
    inertia, springs = membrane(30)
    hh.Network(mass=inertia, stiffness=springs, mass_modulation={1: 0.2 * inertia}, w=1)
    moves = np.arange(900) % 30 > 0
    keep = sp.diags_array(1.0 * moves)
    held = hh.Network(mass=keep @ inertia @ keep, stiffness=keep @ springs @ keep + sp.diags_array(1.0 - moves))
    assert solvable_network(held, "a test").is_massless
    assert not factorised


def test_a_loose_part_of_a_large_mesh_is_still_named():
    inertia, springs = membrane(30)
    loose = sp.csr_array([[1.0, -1], [-1, 1]])
    network = hh.Network(mass=sp.block_diag([inertia, 0 * loose]), stiffness=sp.block_diag([springs, loose]))
    with pytest.raises(InputError, match=r"site 90[01]"):
        hh.floquet_modes(network, near=1, count=1)
