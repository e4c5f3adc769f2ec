"""The response against flux and detuning: Hofstadter's butterfly."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..analysis.spectrum import response_spectrum
from ..core import checks
from ..core.arrays import Array
from ..core.failures import guarded
from ..core.types import Flux, PathName
from ..errors import InstabilityWarning, warn
from ..models.lattice.lattice import HofstadterLattice, lattice_of
from ..models.views.force import Force
from ..sweeps.grid import Grid


@guarded
def butterfly(
    lattice: HofstadterLattice,
    *,
    theta: Sequence[Flux] | ArrayLike,
    detuning: ArrayLike,
    pump: tuple[int, int] | None = None,
    tol: float = 1e-4,
    check_stability: bool = True,
    rwa: bool = False,
    backend: str = "auto",
    out: PathName | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    restart: bool = False,
) -> xr.Dataset:
    """``total_intensity(theta, detuning)``: a response spectrum at each flux, with ``stable(theta)``.

    Whole-number fluxes are ``masked`` and hold NaN. At an unstable flux the intensity solves the equations,
    but the lattice never reaches it. The last four options are those of ``sweep``.
    """
    lattice, tol = lattice_of(lattice), checks.tolerance(tol)
    checks.listable("theta", theta)
    fluxes = checks.grid(
        "theta", [float(checks.fraction("theta", value)) for value in np.atleast_1d(np.array(theta, object)).ravel()]
    )
    detunings = checks.grid("detuning", detuning)
    Force.of(lattice, pump=pump)
    checks.choice("backend", backend, backends.NAMES)
    options = {"pump": pump, "tol": tol, "check_stability": check_stability, "rwa": rwa, "backend": backend}
    grid = Grid(_butterfly_column, lattice, {"flux": fluxes}, options | {"detuning": detunings})
    # Fluxes near a whole number take far the longest, so they go early; but a quick one goes first, alone.
    order = np.roll(np.argsort(abs(fluxes - np.round(fluxes)), kind="stable"), 1).tolist()
    spectra = grid.run(
        order=order,
        out=out,
        workers=workers,
        progress=progress,
        restart=restart,
        finish=lambda merged: merged.rename(flux="theta").assign_attrs(analysis="butterfly", tol=tol),
    )
    if doubtful := int(spectra["stability"].isin(["unstable", "undecided"]).sum()):
        warn(
            f"{doubtful} of {len(fluxes)} fluxes have no stable steady state; see the variable stable",
            InstabilityWarning,
        )
    return spectra


def _butterfly_column(lattice: HofstadterLattice, *, flux: float, detuning: Array, **options: Any) -> xr.Dataset:
    if abs(flux - round(flux)) < 1e-9:
        blank = ("detuning", np.full(len(detuning), np.nan))
        flags = {"stable": False, "masked": True}
        return xr.Dataset(
            {"total_intensity": blank, "error": blank, **flags}, {"detuning": detuning}, {"stability": "masked"}
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InstabilityWarning)  # the flags say it, and one warning for the whole
        column = response_spectrum(lattice.replace(theta=flux), detuning=detuning, **options)
    return column.drop_vars("frequency").assign(stable=column.stability == "stable", masked=False)
