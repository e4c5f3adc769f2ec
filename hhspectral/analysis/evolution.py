"""Time evolution of Newton's equations."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..backends import Backend, Communicator
from ..backends.scipy_backend import ScipyBackend
from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array
from ..core.labels import AMPLITUDE, FREQUENCY, INTENSITY, RATE, TIME
from ..core.progress import watched
from ..core.resources import require_memory, require_room
from ..core.results import PerSite
from ..core.types import Gather, PathName, Quantities, Quantity, Site
from ..errors import AccuracyWarning, InputError, InstabilityWarning, warn
from ..floquet.base.verdict import resolution_of
from ..models.base.local_rows import is_distributed
from ..models.base.shared import Shared
from ..models.kinds.model import Model, solvable_network
from ..models.kinds.network import Network
from ..models.views.force import Force, per_site
from ..newton.excitation import Excitation
from ..newton.plans import following_in_time
from ..newton.runs import Followed, NonlinearRun
from ..newton.stored import Stored, holds_a_part
from ..planning.explanation import announce, aside_from_explaining, is_explaining, remark
from ..planning.limits import FEW_SITES, SHARED_MOTION_SITES
from ..planning.runner import answer
from ..planning.traits import Traits, as_ranks_hold
from ..questions.growth import GrowthJob
from ..questions.modes import every_mode
from ..questions.motion import MotionJob
from ..stepping.runs.run import norms_over_sites
from .delivery import Delivery
from .nonlinear_steady import DRIVE_ARGUMENTS, drive_attributes

# About how many samples a run has, unless ``every`` is given.
_DEFAULT_SAMPLES = 200
# Even a single oscillator would take hours for more.
_MOST_PERIODS = 10**8
# With more, rounding outweighs the error of RK4; and a period's steps are one compiled call, which Ctrl-C cannot stop.
_MOST_STEPS_PER_PERIOD = 5_000_000
# The least that a site takes: its coefficients, and its first and last sample.
_BYTES_PER_SITE = 300
# For each site and sample: the two solutions of two runs, and their difference.
_BYTES_PER_SAMPLE = 100.0
# And what it takes on every rank to gather it.
_BYTES_TO_GATHER = 32.0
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
    backend: str = "auto",
    gather: Gather = None,
    out: PathName | None = None,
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
    backend
        Under ``mpirun``, "petsc" shares the sites among the ranks, which must all make this call; so does giving
        ``gather`` or ``out``. Otherwise a large model is shared only if all ranks, on one machine, are seen to make
        the same call. "scipy" never shares.
    gather
        False leaves ``alpha`` out of the result. With "own", each variable holds only this rank's sites, along
        ``site``; such a sample can be the ``initial`` of another run.
    out
        A NetCDF file to write. It always holds ``alpha``.

    Returns
    -------
    ``alpha`` and ``total_intensity`` against ``time``, the ``growth_rate`` over the last third of the run, and
    ``blew_up``; a run that blows up stops early, with a warning. A driven run also gives ``amplitude``, the A of
    α = A e^{-iωt} + B e^{iωt} at its last whole period, and ``unsettled``, by how much A was still changing.
    """
    given = dict(locals())
    network, tol = solvable_network(model, "evolve", laws=True), checks.tolerance(tol)
    checks.choice("method", method, ("taylor", "rk4", "implicit"))
    engine = _backend_for(network, given)
    comm, given = engine.comm, given | {"tol": tol}
    require_room(network.size / comm.size, _BYTES_PER_SITE, "sites", "Use a smaller network.")
    delivery = Delivery(model, comm, True if gather is None else gather, out)
    if network.laws:
        return _evolve_nonlinear(model, network, engine, delivery, given)
    if bias is not None:
        raise InputError("bias is for a nonlinear model")
    network, force, omega = as_ranks_hold(network, comm), None, 0.0
    if any(each is not None for each in (pump, drive, detuning, frequency)):
        force = Force.of(model, pump=pump, drive=drive, f=f, rwa=rwa, comm=comm)  # type: ignore[arg-type]
        omega = force.frequency(frequency=frequency, detuning=detuning)
    elif initial is None:
        raise InputError("give initial, or a drive (pump or drive): otherwise nothing moves")
    alpha = _start(model, network, initial, comm)
    length = _length(Traits(network, comm), periods, duration, tol, network.period, driven=force is not None)
    times = _sample_times(length, given, network.size, comm)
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
    run = answer(
        MotionJob(
            traits=Traits(network, comm, rwa=rwa),
            force=force,
            frequency=omega,
            alpha=alpha,
            times=times,
            tol=tol,
            asked=method,
            rk4_steps=steps,
            resampled=_spaced if every is None else None,
        )
    )
    cause = (
        "the steps are too long. Raise steps_per_period, or leave it out"
        if steps
        else "the errors of the steps add up. Raise tol, or shorten the run"
    )
    times, driven = run.times, None
    if not run.blew_up and force is not None and (times[1:] % 1 == 0).any():
        driven = _driven_amplitude(run.samples, times, omega * network.period, run.comm)
    return _result(
        delivery,
        engine,
        given,
        Followed(run.comm, times * network.period, run.samples[:, :, 0], run.blew_up, run.error, driven),
        cause,
        method=run.method,
        by_envelope=run.by_envelope,
        steps_per_period=run.steps,
        frequency=FREQUENCY(None if force is None else omega),
        pump=None if force is None else force.pump,
    )


def _backend_for(network: Network, given: dict[str, Any]) -> Backend:
    """A script may evolve a model on one rank only, or a different one on each, unless it says otherwise."""
    arguments = given | {"initial": "its own sites"} if _is_a_part(given["initial"], network) else given
    is_asked = given["backend"] != "auto" or given["gather"] is not None or given["out"] is not None
    is_spread = arguments is not given or any(is_distributed(given[name]) for name in ("initial", "drive"))
    if is_asked or is_spread or network.share:
        return backends.select_for("evolve", arguments)
    return backends.select_if_all_call("evolve", given) if network.size >= SHARED_MOTION_SITES else ScipyBackend()


def _is_a_part(initial: Any, network: Network) -> bool:
    """Whether it comes from a result with ``gather="own"``."""
    if isinstance(initial, xr.DataArray):
        return initial.dims == ("site",) and "site" in initial.coords and initial.size < network.size
    return holds_a_part(initial)


def _start(model: Model, network: Network, initial: Any, comm: Communicator) -> Array:
    """α on this rank's sites."""
    first, last = comm.cuts(network.size)[comm.rank : comm.rank + 2].tolist()
    if initial is None:
        return np.zeros(last - first, complex)
    if isinstance(initial, xr.Dataset) and network.laws:
        state = Stored.of("initial", initial, network.size, comm)
        return state.alpha(network.reference_frequency(np.arange(first, last)))
    if not (comm.size > 1 and isinstance(initial, xr.DataArray) and _is_a_part(initial, network)):
        values = per_site(model, "initial", initial, comm)
        return values.own if isinstance(values, Shared) else values[first:last]
    if comm.max(not (np.array_equal(initial.site, np.arange(first, last)) and np.isfinite(initial).all())):
        raise InputError("initial must have a finite value for every site, or on each rank for each of its own sites")
    return initial.values.astype(complex)


def _evolve_nonlinear(
    model: Model, network: Network, engine: Backend, delivery: Delivery, given: dict[str, Any]
) -> xr.Dataset:
    if given["rwa"] or given["method"] == "rk4" or given["steps_per_period"] is not None:
        raise InputError('rwa, method="rk4" and steps_per_period are for linear models')
    drive, initial = {name: given[name] for name in DRIVE_ARGUMENTS}, given["initial"]
    is_driven = any(drive[name] is not None for name in ("pump", "drive", "detuning", "frequency"))
    excitation = Excitation.of(model, engine.comm, **drive | ({} if is_driven else {"f": 0.0})).sounding()
    if not excitation.forces and excitation.bias is None and initial is None:
        raise InputError("give initial, or a drive (pump or drive): otherwise nothing moves")
    run, alpha = NonlinearRun(network, excitation, engine.comm), _start(model, network, initial, engine.comm)
    comm = run.part.comm
    alpha = alpha if comm.size > 1 else engine.comm.concatenate(alpha)
    linear = Traits(as_ranks_hold(network.with_laws(()), comm), comm)
    length = _length(linear, given["periods"], given["duration"], given["tol"] ** 1.5, run.period, driven=is_driven)

    def followed_for(length: float) -> Followed:
        return run.followed(alpha, _sample_times(length, given, network.size, comm) * run.period, given["tol"])

    with following_in_time(linear, length * run.period * run.motion_rate):
        followed = followed_for(length)
        is_open = given["periods"] is None and given["duration"] is None
        # Near a fold the motion settles more slowly than the linear network does.
        for _ in range(2 * is_open):
            if followed.driven and followed.error <= given["tol"] < followed.driven[1] / 10 < 0.01:
                followed = followed_for(length := 3 * length)
    cause = "the motion may be chaotic, or pass close to an unstable state. Shorten the run, or raise tol"
    attrs = {"method": "implicit", "by_envelope": False, "steps_per_period": math.ceil(run.motion.steps / length)}
    return _result(delivery, engine, given, followed, cause, **attrs, **drive_attributes(excitation, given))


def _result(
    delivery: Delivery, engine: Backend, given: dict[str, Any], run: Followed, cause: str, **attrs: Any
) -> xr.Dataset:
    tol = given["tol"]
    # The shares of tol that the periods were given add up to it only to rounding.
    error = tol if math.isclose(run.error, tol) else run.error
    warn_if_short(error, tol, cause, of="the integration")
    intensity = norms_over_sites(run.alpha, run.comm) ** 2
    rate = _growth_rate(run.times, intensity)
    variables = {
        "alpha": AMPLITUDE(PerSite(("time", "site"), run.alpha, arranged=True, large=True), "bulky"),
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
        variables |= {
            "amplitude": AMPLITUDE(PerSite(("site",), amplitude, arranged=True), "table"),
            "unsettled": unsettled,
        }
        if given["periods"] is None and given["duration"] is None and unsettled > 100 * tol:
            warn(f"the amplitude was still changing by {unsettled:.1e} at the end. Give more periods", AccuracyWarning)
    attrs |= {"backend": engine.name, "ranks": engine.comm.size, "rwa": given["rwa"], "tol": tol}
    return delivery.result("evolve", variables, {"time": TIME(run.times)}, **attrs, error_estimate=error)


def _length(traits: Traits, periods: Any, duration: Any, tol: float, period: float, *, driven: bool) -> float:
    network = traits.network
    if periods is not None and duration is not None:
        raise InputError("give periods or duration, not both")
    if periods is not None:
        length = checks.positive("periods", periods)
    elif duration is not None:
        length = math.ceil(checks.positive("duration", duration) / period - 1e-9)
    else:
        gamma = network.uniform_loss or traits.bounds.least_friction / 2
        if driven and (network.size <= FEW_SITES or network.is_massless):
            # An overdamped or a pumped mode decays more slowly than that.
            job = GrowthJob(traits=traits.alone, backend=ScipyBackend(), asked="map", tol=3e-5, purpose=_FOR_LENGTH)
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


def _sample_times(length: float, given: dict[str, Any], sites: int, comm: Communicator) -> Array:
    """In periods, once the samples are seen to fit in memory."""
    every, is_gathered = given["every"], comm.size > 1 and given["gather"] in (None, True)
    step = math.ceil(length / _DEFAULT_SAMPLES) if every is None else checks.positive("every", every)
    require_memory(
        (_BYTES_PER_SAMPLE / comm.size + _BYTES_TO_GATHER * is_gathered) * sites * length / step,
        f"A record of {length / step:,.0f} samples",
        "Raise every" + ", or give gather=False with out" * is_gathered + ".",
        available=comm.memory_per_rank() if comm.size > 1 else None,
    )
    return _spaced(length, step)


def _spaced(length: float, step: float | None = None) -> Array:
    """From 0 to the end."""
    step = step or math.ceil(length / _DEFAULT_SAMPLES)
    return np.append(np.round(np.arange(math.ceil(length / step - 1e-9)) * float(step), 10), length)


def _growth_rate(times: Array, intensity: Array) -> float:
    late = slice(max(min(2 * len(times) // 3, len(times) - 2), 0), None)
    if len(times) < 2 or not intensity[late].all():
        return math.nan
    return float(np.polyfit(times[late] - times[-1], np.log(intensity[late]), 1)[0] / 2)


def _driven_amplitude(samples: Array, times: Array, turn: float, comm: Communicator) -> tuple[Array, float]:
    """A at the last whole period, and its largest relative change over the last tenth of the run."""
    whole = np.flatnonzero(times % 1 == 0)
    late = whole[-max(2, len(whole) // 10) :]
    amplitudes = (samples[late, :, 0] - 1j * samples[late, :, 1]) / 2 * np.exp(1j * turn * times[late, None])
    changes = norms_over_sites(amplitudes - amplitudes[-1], comm)
    return amplitudes[-1].copy(), float(changes.max() / comm.norm(amplitudes[-1]))
