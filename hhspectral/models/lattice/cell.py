"""Periodic cells of a Hofstadter lattice, cut out of a finite patch of it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array
from ...errors import InputError
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..kinds.periodic import PeriodicNetwork
from .network import HofstadterNetwork
from .parameters import LatticeParameters

#: Maps the sites (x, y) to the offsets of their cells, one row each, and to their numbers within the cell.
Locate = Callable[[Array, Array], tuple[Array, Array]]


def magnetic_cell(lattice: LatticeParameters) -> PeriodicNetwork:
    """The unit cell of s × q sites, for the flux p/q.

    A shift by s along x keeps the sawtooth of frequencies, and a shift along y then restores the modulation's phase.
    """
    s, q = lattice.s, lattice.rational_flux.denominator
    skew = -s % q

    def locate(x: Array, y: Array) -> tuple[Array, Array]:
        column, x = np.divmod(x, s)
        row, y = np.divmod(y - skew * column, q)
        return np.stack([column, row], axis=1), x * q + y

    return _cut(lattice, (s, q), (math.lcm(s, q), q), [[s, skew], [0, q]], locate, modes_per_band=s)


def strip_cell(lattice: LatticeParameters, width: int, along: int) -> PeriodicNetwork:
    """The cell of a strip that is periodic along x (0) or y (1), and ``width`` sites wide."""
    q = lattice.rational_flux.denominator
    period = q if along else math.lcm(lattice.s, q)
    shape, vector = ((width, period), [0, period]) if along else ((period, width), [period, 0])

    def locate(x: Array, y: Array) -> tuple[Array, Array]:
        return (x, y)[along][:, None] // period, x % shape[0] * shape[1] + y % shape[1]

    return _cut(lattice, shape, (vector[0], vector[1]), [vector], locate, modes_per_band=1)


def _cut(
    lattice: LatticeParameters,
    shape: tuple[int, int],
    margin: tuple[int, int],
    vectors: Any,
    locate: Locate,
    modes_per_band: int,
) -> PeriodicNetwork:
    """A periodic network whose cell is ``shape`` sites of a finite patch of the lattice.

    The ``margin``, a translation that leaves the lattice unchanged, keeps the cell away from the patch's edge.
    """
    for name in ("missing", "hall_force", "frequency_offsets", "phase_offsets", "coupling_factors"):
        if lattice.missing if name == "missing" else np.any(getattr(lattice, name)):
            raise InputError(
                f"{name} makes the lattice aperiodic, so it has no bands. Leave it out, or use real_space_chern"
            )
    nx, ny = np.add(shape, margin) + np.sign(margin)
    given: dict[str, Any] = {
        name: getattr(lattice, name) for name in ("theta", "omega0", "w", "s", "J", "gamma", "loss")
    }
    given |= lattice.given_strength()
    patch = LatticeParameters(nx=nx, ny=ny, **given)
    network = HofstadterNetwork(patch)
    x, y = (axis.ravel() for axis in np.indices(shape))
    sites = (x + margin[0]) * ny + y + margin[1]
    rows = network.rows(sites)
    row, column, value = rows.bonds[STIFFNESS, 0]
    cells, place = locate(*(np.array(patch.layout().places(column)) - np.array(margin)[:, None]))
    stiffness = {}
    for offset in {*map(tuple, cells.tolist()), (0,) * len(vectors)}:
        chosen = (cells == offset).all(axis=1)
        stiffness[offset] = sp.csr_array((value[chosen], (row[chosen], place[chosen])), shape=(len(x), len(x)))
    stiffness[(0,) * len(vectors)] += sp.diags_array(rows.onsite[STIFFNESS, 0])
    return PeriodicNetwork(
        mass=rows.onsite[MASS, 0],
        damping=rows.onsite[DAMPING, 0],
        stiffness=stiffness,
        modulation={tone: values for (_, tone), values in rows.onsite.items() if tone},
        w=lattice.w,
        vectors=vectors,
        positions=np.stack([x, y], axis=1),
        reference_frequency=network.reference_frequency(sites),
        modes_per_band=modes_per_band,
        centre=lattice.omega_bar(),
    )
