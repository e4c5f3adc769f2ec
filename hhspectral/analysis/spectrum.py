"""Total intensity against the drive's frequency."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..core import checks
from ..core.labels import FREQUENCY, INTENSITY, NUMBER
from ..core.progress import watched
from ..core.results import result
from ..core.types import Quantities, Site
from ..core.units import angular_grid
from ..errors import InputError
from ..models.circuits.circuit import as_circuit
from ..models.kinds.model import Model, solvable_network
from ..models.views.force import Force
from ..questions.response import IntensityJob, respond_to


@watched("spectrum")
def response_spectrum(
    model: Model,
    *,
    pump: Site | None = None,
    drive: ArrayLike | None = None,
    detuning: Quantities | None = None,
    frequency: Quantities | None = None,
    f: complex = 1.0,
    tol: float = 1e-4,
    harmonics: int | tuple[int, int] | None = None,
    check_stability: bool = True,
    rwa: bool = False,
    method: str = "auto",
    backend: str = "auto",
) -> xr.Dataset:
    """The total intensity Σ|A|² of the steady state at each ``detuning``, or each ``frequency``.

    ``tol`` is the relative error allowed in the intensity at every point; ``error`` holds the estimates.
    The other options are those of ``steady_state``. Left to choose, it works from the one-period
    map where that is cheaper than harmonic balance.
    """
    arguments = dict(locals())
    network, tol = solvable_network(model, "response_spectrum", multiports=True), checks.tolerance(tol)
    if detuning is None and frequency is None:
        raise InputError("give the list of points, as detuning or frequency")
    engine = backends.select_for("response_spectrum", arguments)
    force = Force.of(model, pump=pump, drive=drive, f=f, rwa=rwa, comm=engine.comm)
    frequencies = force.frequencies(frequency=frequency, detuning=detuning)

    job = IntensityJob.of(
        network,
        engine,
        check=check_stability,
        rwa=rwa,
        forces=[force],
        frequencies=frequencies,
        tol=tol,
        harmonics=harmonics,
        asked=method,
        circuit=as_circuit(model),
    )
    (values, errors), details = respond_to(job)
    axis = "detuning" if frequency is None else "frequency"
    given = angular_grid("detuning", detuning) if frequency is None else frequencies
    return result(
        "response_spectrum",
        model,
        {"total_intensity": INTENSITY((axis, values), "table", "headline"), "error": NUMBER((axis, errors), "error")},
        {"frequency": FREQUENCY((axis, frequencies)), axis: FREQUENCY(given)},
        backend=engine.name,
        ranks=engine.comm.size,
        pump=force.pump,
        f=f if drive is None and np.isrealobj(f) else None,
        rwa=rwa,
        tol=tol,
        error_estimate=np.nanmax(errors),
        **details,
    )
