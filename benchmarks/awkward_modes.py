"""A few modes where a search meets a trap: at a fast modulation, beside a flat band, and with rows for the supports."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from common import report, timed
from scipy.sparse.linalg import eigsh

import hhspectral as hh
from hhspectral.core.resources import single_threaded


def ahead(cells: int) -> tuple[sp.csr_array, sp.csr_array]:
    """From each cell of a square to the next, along x and along y."""
    step, one = sp.eye_array(cells, k=1), sp.eye_array(cells)
    return sp.kron(step, one, format="csr"), sp.kron(one, step, format="csr")


def corner_modes(cells: int = 30, w: float = 8.0) -> None:
    """The quadrupole insulator of Benalcazar, Bernevig and Hughes (2017), with its weaker bonds modulated."""
    sites = 2 * cells
    weak, strong = (sp.diags_array(1.0 * (np.arange(sites - 1) % 2 == each), offsets=1) for each in (0, 1))
    flux, one = sp.diags_array((-1.0) ** np.arange(sites)), sp.eye_array(sites)
    weak, strong = (sp.kron(each + each.T, one) + sp.kron(flux, each + each.T) for each in (weak, strong))
    mean, tone = sp.csr_array(0.7 * weak + strong), sp.csr_array(0.3 * weak)

    def plain() -> np.ndarray:
        operator = sp.kronsum(mean, sp.diags_array(w * np.arange(-2, 3.0)))
        operator += sp.kron(sp.eye_array(5, k=1) + sp.eye_array(5, k=-1), tone)
        return eigsh(sp.csc_matrix(operator), 4, sigma=1e-3)[0]

    baseline, expected = timed(plain, 3)
    ours = partial(hh.floquet_modes, near=0, count=4)
    seconds, found = timed(lambda: ours(hh.CoupledModes(hamiltonian=mean, modulation={1: tone}, w=w)), 3)
    report(f"corner modes of {sites**2:,} sites, over ARPACK on five harmonics", seconds / baseline, at_most=10)
    report("  difference", abs(np.sort(found.quasi_energy) - np.sort(expected)).max(), at_most=1e-6)


def flat_band(cells: int = 30) -> None:
    """A Lieb lattice under circular light. A third of its modes lie at 0."""
    hub = [sp.coo_array(([1.0], ([arm], [0])), shape=(3, 3)) for arm in (1, 2)]
    x, y = (sp.kron(sp.eye_array(cells**2) + step, arm) for step, arm in zip(ahead(cells), hub, strict=True))
    x, y = x + x.T, y + y.T
    model = hh.CoupledModes(hamiltonian=x + y, modulation={1: 0.2 * (x + 1j * y)}, w=9)
    usual, beside = (timed(partial(hh.floquet_modes, model, near=near, count=6), 3)[0] for near in (1.3, 0.001))
    report(f"modes of {model.size:,} sites beside a flat band, over those elsewhere", beside / usual, at_most=4)


def supports(nodes: int = 30) -> None:
    """A membrane whose edge is kept, with 1 in K and 0 in M, against the same one without it."""
    springs, masses = (
        sp.diags_array(each, offsets=[-1, 0, 1], shape=(nodes, nodes))
        for each in ([-1, 2.0, -1], [1 / 6, 2 / 3, 1 / 6])
    )
    inner = {"stiffness": sp.kron(springs, masses) + sp.kron(masses, springs), "mass": sp.kron(masses, masses)}
    edge = sp.eye_array(4 * nodes + 4)
    whole = {name: sp.block_diag([each, edge * (name == "stiffness")]) for name, each in inner.items()}
    without, kept = (
        timed(lambda each=each: hh.floquet_modes(hh.Network(**each), near=4 / nodes, count=3), 3)[0]
        for each in (inner, whole)
    )
    report("three modes of a membrane with rows for its supports, over none", kept / without, at_most=4)


if __name__ == "__main__":
    with single_threaded():
        corner_modes()
        flat_band()
        supports()
