"""Total intensity against the drive's frequency."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..core import checks
from ..core.arrays import Array
from ..core.labels import FREQUENCY, INTENSITY, NUMBER
from ..core.progress import watched
from ..core.resources import blas_threads
from ..core.results import result
from ..core.types import Quantities, Site
from ..core.units import angular_grid
from ..errors import InputError
from ..floquet.base.verdict import Growth
from ..floquet.driven.map_response import stroboscopic_intensities
from ..floquet.driven.shooting import Shooting
from ..floquet.tables.existence import existence_of_steady_state
from ..harmonic.solve.response import ResponseProblem
from ..harmonic.sweep.frequency_sweep import FrequencySweep
from ..models.kinds.model import Model, solvable_network
from ..models.views.force import Force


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
    force = Force.of(model, pump=pump, drive=drive, f=f, rwa=rwa)
    frequencies = force.frequencies(frequency=frequency, detuning=detuning)
    engine = backends.select_for("response_spectrum", arguments)

    shooting, network = Shooting.of(
        network, frequencies, tol / 2, harmonics=None, rwa=rwa, method=method, reports=False
    )
    if shooting:
        shot = shooting.respond([force], frequencies, np.zeros(0, int))
        values, errors = (abs(shot.amplitudes[:, 0]) ** 2).sum(axis=1), 2 * shot.errors
        details = {"method": shooting.attributes(shot)["method"]} | existence_of_steady_state(network, check_stability)
    else:
        with blas_threads(1):
            problem = ResponseProblem(network, engine, rwa=rwa, method=method, harmonics=harmonics)
            values, errors, details, growth = _intensities(problem, force, frequencies, tol)
        details |= existence_of_steady_state(problem, check_stability, growth)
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
        error_estimate=errors.max(),
        **details,
    )


def _intensities(
    problem: ResponseProblem, force: Force, frequencies: Array, tol: float
) -> tuple[Array, Array, dict[str, Any], Growth | None]:
    """With their errors, how they were found, and the growth if that was found too."""
    values, errors = np.full((2, len(frequencies)), np.nan)
    details: dict[str, Any] = {"method": "map"}
    growth, may_map = None, problem.is_free_to_choose and problem.network.is_plain and not problem.is_banded
    if may_map and (quick := stroboscopic_intensities(problem.balanced, problem.subdomain, force, frequencies, tol)):
        values, errors, growth = quick.values, quick.errors, quick.growth
    if (left := ~(errors <= tol)).any():
        sweep = FrequencySweep(problem, [force], problem.amplitudes, tol / 2)
        points = sweep.run(frequencies[left])
        values[left], errors[left] = [p.values.item() for p in points], [2 * p.error for p in points]
        details |= sweep.attributes(points)
        worst = max(points, key=lambda point: point.error)
        problem.warn_if_inaccurate(worst.window, 2 * worst.truncation, 2 * worst.error, tol)
    return values, errors, details, growth
