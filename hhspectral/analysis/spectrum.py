"""Total intensity against the drive's frequency, and against flux as well: the butterfly."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from .. import backends, checks
from ..arrays import Array
from ..errors import InputError, InstabilityWarning, warn
from ..io.atomic import PathName
from ..models.hofstadter import HofstadterLattice, parse_flux
from ..models.model import Model, lattice_of, network_of
from ..operators.window import Window
from ..resources import blas_threads
from ..sweeps.grid import Grid
from ..units import angular_grid
from .drive import Drive
from .driven import DrivenProblem
from .frequency_sweep import FrequencySweep
from .results import result
from .stability import existence_of_steady_state
from .stroboscopic_sweep import stroboscopic_intensities


def response_spectrum(
    model: Model,
    *,
    pump: Any = None,
    drive: Any = None,
    detuning: Any = None,
    frequency: Any = None,
    f: complex = 1.0,
    tol: float = 1e-4,
    harmonics: int | tuple[int, int] | None = None,
    check_stability: bool = True,
    rwa: bool = False,
    method: str = "auto",
    backend: str = "auto",
) -> xr.Dataset:
    """Σ|A|² of the steady state at each ``detuning``, or each ``frequency``.

    ``tol`` is the relative error allowed in the intensity at every point; ``error`` holds the estimates.
    The other options are those of ``steady_state``. Left to choose, the SciPy backend works from the one-period
    map where that is cheaper than harmonic balance.
    """
    network, tol = network_of(model), checks.tolerance(tol)
    if detuning is None and frequency is None:
        raise InputError("give the list of points, as detuning or frequency")
    force = Drive.of(model, pump=pump, drive=drive, f=f, rwa=rwa)
    frequencies = force.frequencies(frequency=frequency, detuning=detuning)
    engine = backends.select(backend)

    def intensities(amplitudes: Array, _: Window) -> Array:
        return engine.team.sum((abs(amplitudes) ** 2).sum(axis=2))

    with blas_threads(1):
        problem = DrivenProblem(network, engine, rwa=rwa, method=method, harmonics=harmonics)
        values, errors = np.full((2, len(frequencies)), np.nan)
        details: dict[str, Any] = {"method": "map"}
        growth = None
        free_choice = method == "auto" and harmonics is None and not rwa and engine.name == "scipy"
        if free_choice and (quick := stroboscopic_intensities(network, problem.slab, force, frequencies, tol)):
            values, errors, growth = quick.values, quick.errors, quick.growth
        if (left := ~(errors <= tol)).any():
            sweep = FrequencySweep(problem, [force], problem.amplitude_parts, intensities, tol / 2)
            points = sweep.run(frequencies[left])
            values[left], errors[left] = [p.values[0] for p in points], [2 * p.error for p in points]
            details |= sweep.attributes(points)
            worst = max(points, key=lambda point: point.error)
            problem.warn_if_inaccurate(worst.window, 2 * worst.truncation, 2 * worst.error, tol)
    axis = "detuning" if frequency is None else "frequency"
    given = angular_grid("detuning", detuning) if frequency is None else frequencies
    return result(
        "response_spectrum",
        model,
        {"total_intensity": (axis, values), "error": (axis, errors)},
        {"frequency": (axis, frequencies), axis: given},
        backend=engine.name,
        ranks=engine.team.size,
        pump=force.pump,
        f=f if drive is None and np.isrealobj(f) else None,
        rwa=rwa,
        tol=tol,
        error_estimate=errors.max(),
        **details,
        **existence_of_steady_state(network, problem.system, check_stability, growth),
    )


def butterfly(
    lattice: HofstadterLattice,
    *,
    theta: Any,
    detuning: Any,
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
    fluxes = checks.grid(
        "theta", [float(parse_flux(value)) for value in np.atleast_1d(np.array(theta, object)).ravel()]
    )
    detunings = checks.grid("detuning", detuning)
    Drive.of(lattice, pump=pump)
    checks.choice("backend", backend, backends.NAMES)
    options = {"pump": pump, "tol": tol, "check_stability": check_stability, "rwa": rwa, "backend": backend}
    grid = Grid(_butterfly_column, lattice, {"flux": fluxes}, options | {"detuning": detunings})
    spectra = grid.run(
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
            {"total_intensity": blank, "error": blank, **flags},
            {"detuning": detuning},
            {"stability": "masked"},
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InstabilityWarning)  # the flags say it, and one warning for the whole
        column = response_spectrum(lattice.replace(theta=flux), detuning=detuning, **options)
    return column.drop_vars("frequency").assign(stable=column.stability == "stable", masked=False)
