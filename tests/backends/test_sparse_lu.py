"""The serial sparse LU, against the residual and dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp

from hhspectral.backends import sparse_lu
from hhspectral.backends.dissection import dissect, graph_of
from hhspectral.backends.fronts import Fronts


def lattice(*shape, ring=False):
    bonds = sp.csr_array((1, 1))
    for n in shape:
        ahead = sp.eye_array(n, k=1) + ring * sp.eye_array(n, k=1 - n)
        bonds = sp.kronsum(bonds, ahead + ahead.T, format="csr")
    return sp.csr_array(bonds)


def tree_of_chains(size, length):
    children = np.arange(1, size)
    up = sp.coo_array((np.ones(size - 1), (children, (children - 1) // 2)), shape=(size, size))
    return sp.csr_array(sp.kronsum(lattice(length), up + up.T))


def shifted(matrix, shift):
    return sp.csr_array(matrix - shift * sp.eye_array(matrix.shape[0]))


def by_fronts(matrix):
    return Fronts(matrix, dissect(graph_of(matrix)))


def backward_error(matrix, x, loads):
    return (abs(matrix @ x - loads) / (abs(matrix) @ np.full(x.shape, abs(x).max()))).max()


@pytest.mark.parametrize("seed", range(12))
def test_fronts_equal_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    bonds = [lattice(24, 19), lattice(8, 7, 9), lattice(20, 21, ring=True), lattice(400)][seed % 4]
    matrix = sp.csr_array(sp.block_diag([shifted(bonds, 1) @ bonds, sp.eye_array(150), shifted(lattice(11, 12), 1)]))
    size = matrix.shape[0]
    matrix.data = rng.normal(size=matrix.nnz) + (1j * rng.normal(size=matrix.nnz) if seed % 2 else 0)
    if seed % 3 == 0:
        matrix = matrix + matrix.T
    elif seed % 3 == 1:  # one unknown that all others act on
        matrix = matrix + sp.coo_array((rng.normal(size=size), (np.zeros(size, int), np.arange(size))), matrix.shape)
    order = rng.permutation(size) if seed > 5 else np.arange(size)
    matrix, loads = sp.csr_array(matrix)[order][:, order], rng.normal(size=(size, 3))
    before, solve, right = matrix.copy(), by_fronts(matrix), np.linalg.solve(matrix.toarray(), loads)
    assert abs(solve(loads) - right).max() < 1e-8 * abs(right).max()
    assert abs(solve(loads[:, 0]) - right[:, 0]).max() < 1e-8 * abs(right).max()
    assert not (matrix != before).nnz


@pytest.mark.parametrize("shift", [0, 1e-9, 1.0 + 1e-7])
def test_blocks_that_are_singular_by_themselves_lose_no_accuracy(shift):
    # The two sublattices have equally many sites in the whole, but not in its parts.
    matrix = shifted(lattice(30, 28), shift)
    loads = np.random.default_rng(0).normal(size=matrix.shape[0])
    assert backward_error(matrix, by_fronts(matrix)(loads), loads) < 1e-11


def test_a_weak_diagonal_does_not_fill_the_factors():
    usual, weak = (sparse_lu._superlu(shifted(lattice(50, 50), shift)).nnz for shift in (5, 4e-7))
    assert weak < 4 * usual


def test_a_singular_matrix_is_refused():
    matrix = shifted(lattice(14, 14, 14), 7).tolil()
    matrix[:, 1234] = 0
    with pytest.raises(ZeroDivisionError):
        by_fronts(sp.csr_array(matrix))


def test_a_cube_is_cut_by_a_plane_however_it_is_numbered():
    order = np.random.default_rng(0).permutation(14**3)
    assert len(dissect(graph_of(lattice(14, 14, 14)[order][:, order])).unknowns) <= 14**2


@pytest.mark.parametrize(
    ("bonds", "is_dissected"),
    [
        (lambda: lattice(22, 22, 22), True),
        (lambda: sp.csr_array(np.random.default_rng(0).normal(size=(400, 400))), True),
        (lambda: lattice(160, 160), False),
        (lambda: lattice(5000), False),
        (lambda: tree_of_chains(4000, 7), False),
    ],
    ids=["solid", "full", "plane", "chain", "tree"],
)
@pytest.mark.parametrize(("kind", "error"), [(float, 1e-10), (np.float32, 1e-2)])
def test_only_heavy_fill_is_dissected_and_real_factors_take_complex_loads(bonds, is_dissected, kind, error):
    matrix = shifted(bonds(), 0.37).astype(kind)
    loads = np.random.default_rng(0).normal(size=(matrix.shape[0], 4)).view(complex)
    assert bool(sparse_lu._useful_dissection(matrix)) == is_dissected
    assert backward_error(matrix, sparse_lu.factorise(matrix)(loads), loads) < error
