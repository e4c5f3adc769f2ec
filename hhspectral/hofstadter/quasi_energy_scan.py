"""Quasi-energies against the carrier frequency."""

from typing import Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import fold
from ..core.failures import guarded
from ..core.labels import FREQUENCY, RATE
from ..core.results import result
from ..floquet.base.krein import forward_modes
from ..floquet.base.verdict import growth_of
from ..floquet.dense.map_modes import map_tolerance
from ..models.lattice.lattice import HofstadterLattice, lattice_of
from ..planning.runner import answer
from ..questions.modes import every_mode
from ..sweeps.grid import Grid
from ..sweeps.runner import RunOptions


@guarded
def quasi_energy_scan(
    lattice: HofstadterLattice, *, ratio: ArrayLike, tol: float = 1e-6, **how: Unpack[RunOptions]
) -> xr.Dataset:
    """The N modes of positive signature, or growing, at each ω0/w in ``ratio``.

    Gives ``quasi_energy(ratio, mode)``, the same ``shifted`` by ω̄, ``growth_rate``, ``krein`` and ``stable(ratio)``.
    ``how`` takes ``out``, ``workers``, ``progress`` and ``restart``, as for ``sweep``.
    """
    grid = Grid(_at_ratio, lattice_of(lattice), {"ratio": checks.grid("ratio", ratio)}, {"tol": checks.tolerance(tol)})
    return grid.run(finish=lambda merged: merged.assign_attrs(analysis="quasi_energy_scan"), **how)


def _at_ratio(lattice: HofstadterLattice, *, ratio: float, tol: float) -> xr.Dataset:
    lattice = lattice.replace(omega0=ratio * lattice.w)
    network, accuracy = lattice.network(), map_tolerance(tol)
    modes = answer(every_mode(network, accuracy)).covered.modes
    verdict, modes = growth_of(modes, network).verdict, forward_modes(modes)
    shifted = fold(modes.energies.real - lattice.omega_bar(), lattice.w)
    modes = modes[np.argsort(shifted)]
    variables = {
        "quasi_energy": FREQUENCY(("mode", fold(modes.energies.real, lattice.w)), "table"),
        "shifted": FREQUENCY(("mode", np.sort(shifted))),
        "growth_rate": RATE(("mode", modes.energies.imag), "headline"),
        "krein": ("mode", modes.krein),
        "stable": verdict == "stable",
    }
    return result("quasi_energy_scan", lattice, variables, {}, w=FREQUENCY(lattice.w))
