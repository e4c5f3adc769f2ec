"""The driven steady state."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..core import checks
from ..core.labels import AMPLITUDE, FORCE, FREQUENCY, INTENSITY, NUMBER
from ..core.progress import watched
from ..core.results import PerSite
from ..core.types import Gather, PathName, Quantities, Quantity, Site
from ..core.units import angular_grid, in_si
from ..errors import InputError
from ..models.circuits.circuit import as_circuit
from ..models.kinds.model import Model, solvable_network
from ..models.views.force import Force
from ..questions.response import StateJob, respond_to
from .delivery import Delivery
from .nonlinear_steady import nonlinear_steady_state


class SolverOptions(TypedDict, total=False):
    """Those of ``steady_state`` that an analysis built on it passes on."""

    f: complex
    tol: float
    harmonics: int | tuple[int, int] | None
    check_stability: bool
    rwa: bool
    method: str
    backend: str
    gather: Gather
    out: PathName | None


@watched("steady state")
def steady_state(
    model: Model,
    *,
    pump: Site | None = None,
    drive: ArrayLike | None = None,
    detuning: Quantities | None = None,
    frequency: Quantities | None = None,
    f: complex | Quantities = 1.0,
    tol: float = 1e-6,
    harmonics: int | tuple[int, int] | None = None,
    check_stability: bool = True,
    rwa: bool = False,
    method: str = "auto",
    backend: str = "auto",
    gather: Gather = None,
    out: PathName | None = None,
    bias: Mapping[Site, Quantity] | ArrayLike | None = None,
    guess: xr.Dataset | ArrayLike | None = None,
    subharmonic: int | None = None,
) -> xr.Dataset:
    """The motion that a drive settles to.

    It is q(t) = Σ_m X_m e^{-i(ω + m w)t} + c.c., under the force drive·e^{-iωt} + c.c.

    Parameters
    ----------
    pump, drive, f
        One site, or a complex force on every site, times ``f``. A lattice's pump is (x, y), by default the
        centre, and its force is f/J0(V/w)². Under MPI, ``drive`` may be a PETSc ``Vec``, or ``LocalRows``.
    detuning, frequency
        ω − ω̄ for a lattice (default 0), or the angular frequency ω itself.
    tol
        Relative error of the amplitudes, in the 2-norm.
    harmonics
        n for −n…n, or (low, high), in place of the automatic window. The truncation is still estimated.
        With steps or kicks no harmonic is cut off, and these are only the ones to report.
    check_stability
        Whether to find out if the system settles to this state at all.
    rwa
        Drop the counter-rotating terms.
    method
        "auto" iterates on all but the smallest networks, and falls back to a direct solve; the others, "iterative"
        and "direct", insist.
    gather
        Whether the result holds ``displacement``. By default it does, unless a linear model's is large and spread.
        With "own", every variable holds only this rank's sites, along ``site``; totals are still those of all.
    out
        A NetCDF file to write. It always holds ``displacement``, which each rank writes for its own sites.
    bias
        For a nonlinear model: a constant force, on every site or as ``{site: value}``. Such a model also takes two
        values of ``frequency``, each with its ``f`` or ``drive``; or no drive at all.
    guess
        For a nonlinear model: an earlier state, or X per site at the drive's frequency, or at the subharmonic.
        Without one, the state is that which is reached from rest as the drive rises; and if that grows into another
        one, as above a parametric threshold, it is the other.
    subharmonic
        For a nonlinear model: the state repeats only after this many periods. It goes with a ``guess``.

    Returns
    -------
    ``amplitude`` A = Σ_m X_m (1 + (ω + m w)/ω̃), ``total_intensity`` Σ|A|², and ``displacement(site, harmonic)``.
    The attributes include ``residual``, ``truncation``, ``error_estimate`` and ``stability``.

    A nonlinear state is q(t) = X_0 + Σ_h (X_h e^{-ihΩt} + c.c.), with the attribute ``fundamental`` as Ω; ``harmonics``
    is then the highest h. With two tones, ``displacement`` also has the axis ``sideband``, in steps of
    ``sideband_spacing``. ``swing`` is √2 times the root mean square of the changing motion, over all sites. A part that
    nothing ties down has a ``drift``, such as a node's DC voltage. ``branch`` says how the state was reached.
    """
    arguments = dict(locals())
    network, tol = solvable_network(model, "steady_state", multiports=True, laws=True), checks.tolerance(tol)
    if network.laws:
        engine = backends.select_for("steady_state", arguments)
        return nonlinear_steady_state(model, network, engine, arguments | {"tol": tol})
    for name in ("bias", "guess", "subharmonic"):
        if arguments[name] is not None:
            raise InputError(f"{name} is for a nonlinear model; a linear one has a single steady state for each drive")
    engine, f = backends.select_for("steady_state", arguments), in_si("f", f) if isinstance(f, str) else f
    force = Force.of(model, pump=pump, drive=drive, f=f, rwa=rwa, comm=engine.comm)  # type: ignore[arg-type]
    omega = force.frequency(frequency=frequency, detuning=detuning)
    comm, delivery = engine.comm, Delivery(model, engine.comm, gather, out)
    job = StateJob.of(
        network,
        engine,
        check=check_stability,
        rwa=rwa,
        forces=[force],
        frequencies=np.array([omega]),
        tol=tol,
        harmonics=harmonics,
        asked=method,
        circuit=as_circuit(model),
    )
    if comm.size > 1:
        delivery.require_room(1 + (drive is not None), job.likely_harmonics)
    (window, amplitude, error, displacement, shared), details = respond_to(job)
    variables = {
        "amplitude": AMPLITUDE(PerSite(("site",), amplitude, arranged=True), "table"),
        "total_intensity": INTENSITY(np.float64(shared.sum(np.vdot(amplitude, amplitude).real)), "headline"),
    }
    if drive is not None:
        own = force.between(*comm.cuts(network.size)[comm.rank : comm.rank + 2])
        variables["drive"] = FORCE(PerSite(("site",), own, arranged=True))
    variables["displacement"] = AMPLITUDE(PerSite(("site", "harmonic"), displacement, large=True), "bulky")
    return delivery.result(
        "steady_state",
        variables,
        {"harmonic": NUMBER(window.harmonics, "detail")},
        backend=engine.name,
        ranks=comm.size,
        frequency=FREQUENCY(omega),
        detuning=FREQUENCY(
            None
            if force.origin is None
            else omega - force.origin
            if detuning is None
            else angular_grid("detuning", detuning).item()
        ),
        pump=force.pump,
        f=f if drive is None and np.isrealobj(f) else None,
        rwa=rwa,
        tol=tol,
        **details,
        error_estimate=error,
    )
