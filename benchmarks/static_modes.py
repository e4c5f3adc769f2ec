"""A few modes of static models, against ARPACK on a symmetric sparse LU. Give a share, such as 0.1, to run it small.

hhspectral's time includes building and checking the model. The plain script trusts its input, and may lose a copy of a
repeated mode.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from common import relative_error, report, timed
from scipy.sparse.linalg import LinearOperator, eigs, eigsh, splu

import hhspectral as hh

COUNT = 10


def box(sites: float, dimension: int) -> tuple[sp.csr_array, sp.csr_array]:
    """K and M of linear elements, with fixed edges. The sides differ, so that no two modes are alike."""
    stiffness, mass = sp.csr_array((1, 1)), sp.eye_array(1)
    for axis in range(dimension):
        side = round(sites ** (1 / dimension) * 1.13 ** (axis - (dimension - 1) / 2))
        springs, masses = (
            sp.diags_array(each, offsets=[-1, 0, 1], shape=(side, side))
            for each in ([-1, 2.0, -1], [1 / 6, 2 / 3, 1 / 6])
        )
        stiffness, mass = sp.kron(stiffness, masses) + sp.kron(mass, springs), sp.kron(mass, masses)
    return sp.csr_array(stiffness), sp.csr_array(mass)


def solver(matrix: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True}).solve


def plain(stiffness: sp.csr_array, mass: sp.csr_array, damping: sp.csr_array | None, near: float) -> np.ndarray:
    size = mass.shape[0]
    if damping is None:
        inverse = LinearOperator(mass.shape, solver(stiffness - near**2 * mass), dtype=float)
        return np.sqrt(eigsh(stiffness, COUNT + 2, mass, sigma=near**2, OPinv=inverse, tol=1e-8)[0])
    solve, mixed = solver(stiffness - 1j * near * damping - near**2 * mass), 1j * damping + near * mass

    def step(state: np.ndarray) -> np.ndarray:
        image = solve(mixed @ state[:size] + near * (mass @ state[size:]))
        return np.append(image, state[:size] / near + image)

    return near + 1 / eigs(LinearOperator((2 * size, 2 * size), step, dtype=complex), COUNT, tol=1e-8)[0]


def ours(stiffness: sp.csr_array, mass: sp.csr_array, damping: sp.csr_array | None, near: float) -> np.ndarray:
    found = hh.floquet_modes(hh.Network(mass=mass, stiffness=stiffness, damping=damping), near=near, count=COUNT)
    return (found.quasi_energy + 1j * found.growth_rate).values


def main(share: float) -> None:
    ours(*box(600, 2), None, 0.5)
    for name, sites, dimension, has_dashpots in (
        ("membrane", 250_000, 2, False),
        ("solid", 40_000, 3, False),
        ("membrane with dashpots", 90_000, 2, True),
        ("solid with dashpots", 20_000, 3, True),
    ):
        stiffness, mass = box(share * sites, dimension)
        size = mass.shape[0]
        near = 13 / size ** (1 / dimension)
        damping = sp.diags_array(0.01 * near * (np.arange(size) < size / 5), format="csr") if has_dashpots else None
        (theirs, expected), (own, found) = (
            timed(partial(each, stiffness, mass, damping, near)) for each in (plain, ours)
        )
        expected = expected[np.argsort(abs(expected - near))[:COUNT]]
        report(f"{name}, {size:,} coordinates: time over the plain script's", own / theirs, at_most=4)
        report("  difference", relative_error(found, expected), at_most=1e-6)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
