"""Run under mpirun: searches on the sparse map, against exact modes."""

import numpy as np
import scipy.sparse as sp
from oracles import distances, energies
from separable import Grid, K, Separable, oscillators, resonators

import hhspectral as hh
from hhspectral.backends import select
from hhspectral.floquet.krylov import map_levels


def check(lattice, near):
    found = hh.floquet_modes(lattice.model(), near=near, count=4)
    assert (found.operator, found.backend) == ("period map", "petsc")
    expected = np.sort(distances(lattice.modes[0], [near], 1)[:, 0])[:4]
    assert abs(distances(energies(found), [near], 1)[:, 0] - expected).max() < 1e-9


def with_flat_band(width):
    mean, swing = (np.diag([0, 0.3]), np.diag([width, 0.03])), (np.diag([0.1, -0.2]), np.zeros((2, 2)))
    return Separable(Grid(230, disorder=0.3), {(K, 0): mean, (K, 1): swing}, 1.0)


def check_blocks_of_loads(size, kind, error):
    """Blocks and single vectors in turn. With two unknowns, one of three ranks has no rows."""
    backend, random = select("petsc"), np.random.default_rng(size)
    own, matrix = (
        slice(*backend.comm.cuts(size)[backend.comm.rank :][:2]),
        random.normal(size=(size, size, 2)) @ [1, 1j],
    )
    matrix = ((matrix if np.dtype(kind).kind == "c" else matrix.real) + 3 * size**0.5 * np.eye(size)).astype(kind)
    solve = backend.factorise(sp.csr_array(matrix[own]), "map_")
    for shape in ((size, 5), (size,), (size, 1), (size, 70)):
        for loads in (random.normal(size=shape), random.normal(size=(*shape, 2)) @ [1, 1j]):
            found, right = backend.comm.concatenate(solve(loads[own])), np.linalg.solve(matrix, loads)
            assert found.dtype == right.dtype
            assert abs(found - right).max() < error * abs(right).max()


for kind, error in ((float, 1e-12), (complex, 1e-12), (np.complex64, 1e-5)):
    check_blocks_of_loads(2, kind, error)
    check_blocks_of_loads(41, kind, error)
check(with_flat_band(0), 0.01 + 0j)
check(with_flat_band(1e-4), -0.05 + 0j)
assert hh.floquet_modes(with_flat_band(0).model(), between=(-0.01, 0.02)).sizes["mode"] == 230
map_levels.COARSE_MAP_WORK = 0
check(oscillators(Grid(13, 14, disorder=0.3), carrier=9.25, bonds=0.01, depth=0.3, loss=0.01), -0.29 - 0.01j)
check(oscillators(Grid(13, 14, disorder=0.3), carrier=8.98, bonds=0.01, depth=0.3, loss=0.01), 0.001 - 0.01j)
uneven = resonators(Grid(15, 16, disorder=0.3), carrier=3, bonds=0.02, depth=0.3, loss=0.01, imbalance=0.005)
check(uneven, uneven.modes[0][100] + 1e-4)
map_levels._LARGE_FACTORS = 0
check(oscillators(Grid(13, 14, disorder=0.3), carrier=8.965, bonds=0.01, depth=0.3, loss=0.01), 0.001 - 0.01j)
print("the ranks agree")
