"""Time evolution of Newton's equations."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..backends.scipy_backend import ScipyBackend
from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array
from ..core.labels import AMPLITUDE, FREQUENCY, INTENSITY, RATE, TIME
from ..core.progress import watched
from ..core.resources import require_memory, require_room
from ..core.results import result
from ..core.types import Quantities, Quantity, Site
from ..errors import AccuracyWarning, InputError, InstabilityWarning, warn
from ..floquet.base.verdict import resolution_of
from ..models.kinds.model import Model, layout_of, on_sites, solvable_network
from ..models.kinds.network import Network
from ..models.views.balance import balance
from ..models.views.bounds import Bounds
from ..models.views.force import Force
from ..models.views.subdomain import Subdomain
from ..newton.excitation import Excitation
from ..newton.plans import following_in_time
from ..newton.runs import Followed, NonlinearRun
from ..newton.stored import Stored
from ..planning.explanation import announce, aside_from_explaining, is_explaining, remark
from ..planning.limits import FEW_SITES
from ..planning.runner import answer
from ..planning.traits import Traits
from ..questions.growth import GrowthJob
from ..questions.modes import every_mode
from ..questions.motion import MotionJob
from .nonlinear_steady import DRIVE_ARGUMENTS, drive_attributes

# About how many samples a run has, unless ``every`` is given.
_DEFAULT_SAMPLES = 200
# Even a single oscillator would take hours for more.
_MOST_PERIODS = 10**8
# With more, rounding outweighs the error of RK4; and a period's steps are one compiled call, which Ctrl-C cannot stop.
_MOST_STEPS_PER_PERIOD = 5_000_000
# The least that a site takes: its coefficients, and its first and last sample.
_BYTES_PER_SITE = 300
_FOR_LENGTH = "for the length of the run"


@watched("time evolution")
def evolve(
    model: Model,
    *,
    periods: float | None = None,
    duration: float | None = None,
    every: float | None = None,
    initial: ArrayLike | xr.Dataset | None = None,
    pump: Site | None = None,
    drive: ArrayLike | None = None,
    detuning: Quantities | None = None,
    frequency: Quantities | None = None,
    f: complex | Quantities = 1.0,
    method: str = "taylor",
    steps_per_period: int | None = None,
    tol: float = 1e-6,
    rwa: bool = False,
    bias: Mapping[Site, Quantity] | ArrayLike | None = None,
) -> xr.Dataset:
    """Follow the motion in time from t = 0, and sample the complex amplitude α = q + i q'/ω̃.

    Parameters
    ----------
    periods, duration
        The length of the run, in modulation periods or in time (rounded up to whole periods). By default, a
        driven run lasts until the loss has brought its transient below ``tol``. A nonlinear model with no
        modulation counts the periods of its drive.
    every
        Periods between samples; it may be a fraction. By default, the whole number that gives about 200 samples.
    initial
        α at t = 0, per site. By default, rest. For a nonlinear model, it may be one of its steady states.
    pump, drive, detuning, frequency, f, bias
        As for ``steady_state``. With none of the first four, there is no drive.
    method, steps_per_period
        "taylor" chooses its own steps; far above w it steps only the envelope, and sets ``by_envelope``.
        "rk4" is the paper's method, and takes ``steps_per_period`` if given. "implicit" takes dense steps that suit
        stiff, massless and switched networks, on a reduced model if need be. The default turns to it for those,
        and for every nonlinear model.
    tol
        Error of the whole run, relative to its largest sample.

    Returns
    -------
    ``alpha`` and ``total_intensity`` against ``time``, the ``growth_rate`` over the last third of the run, and
    ``blew_up``; a run that blows up stops early, with a warning. A driven run also gives ``amplitude``, the A of
    α = A e^{-iωt} + B e^{iωt} at its last whole period, and ``unsettled``, by how much A was still changing.
    """
    given = dict(locals())
    network, tol = solvable_network(model, "evolve", laws=True), checks.tolerance(tol)
    require_room(network.size, _BYTES_PER_SITE, "sites", "Use a smaller network.")
    checks.choice("method", method, ("taylor", "rk4", "implicit"))
    if network.laws:
        return _evolve_nonlinear(model, network, given | {"tol": tol})
    if bias is not None:
        raise InputError("bias is for a nonlinear model")
    force, omega = None, 0.0
    if any(each is not None for each in (pump, drive, detuning, frequency)):
        force = Force.of(model, pump=pump, drive=drive, f=f, rwa=rwa)  # type: ignore[arg-type]
        omega = force.frequency(frequency=frequency, detuning=detuning)
    elif initial is None:
        raise InputError("give initial, or a drive (pump or drive): otherwise nothing moves")
    alpha = (
        np.zeros(network.size, complex) if initial is None else layout_of(model).flatten(initial, "initial", complex)
    )
    length = _length(network, periods, duration, tol, network.period, driven=force is not None)
    times = _sample_times(length, every, network.size)
    steps = (
        None
        if steps_per_period is None
        else checks.integer("steps_per_period", steps_per_period, minimum=1, maximum=_MOST_STEPS_PER_PERIOD)
    )
    if method != "rk4" and steps is not None:
        raise InputError('steps_per_period is for method="rk4"; the default method chooses its steps from tol')
    if rwa and network.degree == 2 and method == "implicit":
        raise InputError('rwa=True does not go with method="implicit"')
    if method == "rk4" and network.is_massless:
        raise InputError('method="rk4" needs a mass on every coordinate; leave method out')
    resampled = None if every is not None else lambda length: _sample_times(length, None, network.size)
    run = answer(
        MotionJob(
            traits=Traits(network, rwa=rwa),
            force=force,
            frequency=omega,
            alpha=alpha,
            times=times,
            tol=tol,
            asked=method,
            rk4_steps=steps,
            resampled=resampled,
        )
    )
    cause = (
        "the steps are too long. Raise steps_per_period, or leave it out"
        if steps
        else "the errors of the steps add up. Raise tol, or shorten the run"
    )
    times, driven = run.times[: len(run.samples)], None
    if not run.blew_up and force is not None and (times[1:] % 1 == 0).any():
        driven = _driven_amplitude(run.samples, times, omega * network.period)
    return _result(
        model,
        given | {"tol": tol},
        Followed(times * network.period, run.samples[:, :, 0], run.blew_up, run.error, driven),
        cause,
        method=run.method,
        by_envelope=run.by_envelope,
        steps_per_period=run.steps,
        frequency=FREQUENCY(None if force is None else omega),
        pump=None if force is None else force.pump,
    )


def _evolve_nonlinear(model: Model, network: Network, given: dict[str, Any]) -> xr.Dataset:
    if given["rwa"] or given["method"] == "rk4" or given["steps_per_period"] is not None:
        raise InputError('rwa, method="rk4" and steps_per_period are for linear models')
    drive, initial = {name: given[name] for name in DRIVE_ARGUMENTS}, given["initial"]
    is_driven = any(drive[name] is not None for name in ("pump", "drive", "detuning", "frequency"))
    excitation = Excitation.of(model, **drive | ({} if is_driven else {"f": 0.0})).sounding()
    if not excitation.forces and excitation.bias is None and initial is None:
        raise InputError("give initial, or a drive (pump or drive): otherwise nothing moves")
    run = NonlinearRun(network, excitation)
    if isinstance(initial, xr.Dataset):
        alpha = Stored.of("initial", initial).alpha(network, "initial")
    else:
        alpha = np.zeros(network.size) if initial is None else layout_of(model).flatten(initial, "initial", complex)
    length = _length(
        network.with_laws(()), given["periods"], given["duration"], given["tol"] ** 1.5, run.period, driven=is_driven
    )
    with following_in_time(network, length * run.period * run.motion_rate):
        followed = run.followed(alpha, _sample_times(length, given["every"], network.size) * run.period, given["tol"])
        is_open = given["periods"] is None and given["duration"] is None
        # Near a fold the motion settles more slowly than the linear network does.
        for _ in range(2 * is_open):
            if followed.driven and followed.error <= given["tol"] < followed.driven[1] / 10 < 0.01:
                length *= 3
                followed = run.followed(
                    alpha, _sample_times(length, given["every"], network.size) * run.period, given["tol"]
                )
    cause = "the motion may be chaotic, or pass close to an unstable state. Shorten the run, or raise tol"
    attrs = {"method": "implicit", "by_envelope": False, "steps_per_period": math.ceil(run.motion.steps / length)}
    return _result(model, given, followed, cause, **attrs, **drive_attributes(excitation, given))


def _result(model: Model, given: dict[str, Any], run: Followed, cause: str, **attrs: Any) -> xr.Dataset:
    tol = given["tol"]
    # The shares of tol that the periods were given add up to it only to rounding.
    error = tol if math.isclose(run.error, tol) else run.error
    warn_if_short(error, tol, cause, of="the integration")
    intensity = (abs(run.alpha) ** 2).sum(axis=1)
    rate = _growth_rate(run.times, intensity)
    variables = {
        "alpha": AMPLITUDE(on_sites(model, run.alpha, "time"), "bulky"),
        "total_intensity": INTENSITY(("time", intensity), "headline"),
        "growth_rate": RATE(rate),
        "blew_up": run.blew_up,
    }
    if run.blew_up:
        warn(
            f"the motion blew up, at a growth rate of about {rate:.4g}; the run stopped at t = {run.times[-1]:.4g}",
            InstabilityWarning,
        )
    elif run.driven:
        amplitude, unsettled = run.driven
        variables |= {"amplitude": AMPLITUDE(on_sites(model, amplitude), "table"), "unsettled": unsettled}
        if given["periods"] is None and given["duration"] is None and unsettled > 100 * tol:
            warn(f"the amplitude was still changing by {unsettled:.1e} at the end. Give more periods", AccuracyWarning)
    coords = layout_of(model).coords() | {"time": TIME(run.times)}
    return result("evolve", model, variables, coords, **attrs, rwa=given["rwa"], tol=tol, error_estimate=error)


def _length(network: Network, periods: Any, duration: Any, tol: float, period: float, *, driven: bool) -> float:
    if periods is not None and duration is not None:
        raise InputError("give periods or duration, not both")
    if periods is not None:
        length = checks.positive("periods", periods)
    elif duration is not None:
        length = math.ceil(checks.positive("duration", duration) / period - 1e-9)
    else:
        gamma = network.uniform_loss or Bounds.of(Subdomain(balance(network).network)).least_friction / 2
        if driven and (network.size <= FEW_SITES or network.is_massless):
            # An overdamped or a pumped mode decays more slowly than that.
            job = GrowthJob(traits=Traits(network), backend=ScipyBackend(), asked="map", tol=3e-5, purpose=_FOR_LENGTH)
            if is_explaining() and network.size > FEW_SITES:
                remark("The run's length, and so its plan, follows from this answer.")
                announce(job)
            with aside_from_explaining():
                growth = answer(job)
            gamma = -growth.bound if growth.bound < 0 else gamma or _slowest_decay(network)
        if not driven or gamma <= 0:
            raise InputError("give periods or duration: only a driven run with loss at every site has a natural end")
        length = math.ceil(1.1 * math.log(1 / tol) / (gamma * period))
    if length > _MOST_PERIODS:
        raise InputError(
            f"the run would last {length:.3g} periods, above the limit of {_MOST_PERIODS:.0e}. Give fewer periods"
        )
    return length


def _slowest_decay(network: Network) -> float:
    """Apart from free motions, such as the flux of a floating node."""
    if network.size > FEW_SITES:
        return 0.0
    with aside_from_explaining():
        energies = answer(every_mode(network, 1e-9, purpose=_FOR_LENGTH)).covered.modes.energies
    rates = -energies.imag[energies != 0]
    return float(rates.min()) if rates.size and rates.min() > resolution_of(network) else 0.0


def _sample_times(length: float, every: Any, sites: int) -> Array:
    """In periods, from 0 to the end."""
    step = math.ceil(length / _DEFAULT_SAMPLES) if every is None else checks.positive("every", every)
    require_memory(100.0 * sites * length / step, f"A record of {length / step:,.0f} samples", "Raise every.")
    return np.append(np.round(np.arange(math.ceil(length / step - 1e-9)) * float(step), 10), length)


def _growth_rate(times: Array, intensity: Array) -> float:
    late = slice(max(min(2 * len(times) // 3, len(times) - 2), 0), None)
    if len(times) < 2 or not intensity[late].all():
        return math.nan
    return float(np.polyfit(times[late] - times[-1], np.log(intensity[late]), 1)[0] / 2)


def _driven_amplitude(samples: Array, times: Array, turn: float) -> tuple[Array, float]:
    """A at the last whole period, and its largest relative change over the last tenth of the run."""
    whole = np.flatnonzero(times % 1 == 0)
    late = whole[-max(2, len(whole) // 10) :]
    amplitudes = (samples[late, :, 0] - 1j * samples[late, :, 1]) / 2 * np.exp(1j * turn * times[late, None])
    changes = np.linalg.norm(amplitudes - amplitudes[-1], axis=1)
    return amplitudes[-1], float(changes.max() / np.linalg.norm(amplitudes[-1]))
