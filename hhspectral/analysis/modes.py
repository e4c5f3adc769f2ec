"""Floquet modes."""

from typing import Any

import numpy as np
import xarray as xr

from .. import backends
from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import fold
from ..core.labels import FREQUENCY, NUMBER, RATE
from ..core.progress import watched
from ..core.results import PerSite
from ..core.types import Gather, PathName
from ..errors import AccuracyWarning, FallbackWarning, InputError, warn
from ..floquet.base.krein import Modes
from ..floquet.base.selection import Selection
from ..floquet.base.verdict import relative_errors
from ..models.kinds.model import Model, layout_of, solvable_network
from ..models.kinds.network import Network
from ..planning.runner import answer
from ..planning.traits import Traits, as_ranks_hold
from ..questions.modes import ModesJob
from .delivery import Delivery

_DEFAULT_COUNT = 10
_REDUCED = "the reduced model could not be enlarged any further. Ask for fewer modes, or raise tol"
_UNRESOLVED = (
    "double precision cannot resolve modes that have all but merged, or that are far slower or more damped than the "
    "others. The variable error has each one's"
)


@watched("modes")
def floquet_modes(
    model: Model,
    *,
    near: complex | None = None,
    count: int | None = None,
    between: tuple[float, float] | None = None,
    tol: float = 1e-6,
    rwa: bool = False,
    method: str = "auto",
    backend: str = "auto",
    shapes: bool | None = None,
    gather: Gather = None,
    out: PathName | None = None,
) -> xr.Dataset:
    """The free motions that repeat each period but for a factor: all of them, or those near a quasi-energy.

    They are (α, α*) = (u, v) e^{-iεt} × periodic, with multiplier λ = e^{-iεT}.

    Parameters
    ----------
    near, count
        The ``count`` modes (default 10) nearest to this quasi-energy modulo w, nearest first. Distance is
        measured in the complex plane; a real ``near`` on a model with uniform loss γ means near − iγ.
    between
        (low, high): all modes with low ≤ Re ε < high modulo w. With neither option, all 2N modes.
    tol
        Relative error of the shapes. Quasi-energies are far more accurate; each comes with an ``error``.
    rwa
        Drop the counter-rotating terms.
    method
        "map" for the dense one-period map, or "shift-invert". "auto" takes shift-invert for ``near``, and
        for ``between`` on a large network. Where that fails on a small one, the map takes over. "implicit" takes steps
        that suit stiff, massless and switched networks, and "auto" takes it for those. If a stiff one has to be
        reduced, ``near`` and ``between`` choose among its modes up to a little above that frequency, taken unfolded.
        The attribute ``covers`` says how far; ``tol`` is then for the quasi-energies, and ``residual`` is the
        shapes' error.
    shapes
        Whether the result holds ``u`` and ``v``. By default it does, unless they are large and spread over ranks.
    gather
        True and False say the same of the result as ``shapes`` does, but leave the file of ``out`` whole. With "own",
        the shapes hold only this rank's sites, along ``site``.
    out
        A NetCDF file to write. Shapes that were too large to gather are added to it by their ranks.

    Returns
    -------
    Per mode: ``quasi_energy`` (Re ε, in (−w/2, w/2]), ``growth_rate`` (Im ε), ``multiplier``, ``krein``,
    ``error``, the shapes ``u`` and ``v`` at t = 0, and from shift-invert the ``residual``. From a reduced
    model, or a search of a static mesh, each one's unfolded ``natural_frequency``.
    """
    arguments = dict(locals())
    network, tol = solvable_network(model, "floquet_modes"), checks.tolerance(tol)
    target, count, interval = selection_of(network, near, count, between)
    part = target is not None or interval is not None
    checks.choice("method", method, ("auto", "map", "shift-invert", "implicit"))
    if method == "shift-invert" and not part:
        raise InputError('method="shift-invert" needs near or between')
    engine = backends.select_for("floquet_modes", arguments)
    comm, rwa = engine.comm, rwa and network.degree == 2
    if rwa and method == "implicit":
        raise InputError('rwa=True does not go with method="implicit"')
    if method == "shift-invert" and network.is_massless:
        raise InputError('method="shift-invert" needs a mass on every coordinate; leave method out')
    if shapes and gather is not None and not gather:
        raise InputError('shapes=True does not go with gather=False; gather="own" gives each rank its part of them')
    delivery = Delivery(model, comm, True if shapes and gather is None else gather, out)
    delivery.require_room(0, 2 * count * (shapes is not False))
    network = as_ranks_hold(network, comm)
    highest = max(map(abs, interval)) if interval else abs(complex(near or 0).real)
    traits, wanted = Traits(network, comm, rwa=rwa, evenly=True), Selection(target, count, interval)
    job = ModesJob(traits=traits, backend=engine, wanted=wanted, highest=highest, tol=tol, asked=method)
    covered, details, doubt, fallback = answer(job)
    if fallback:
        warn(fallback, FallbackWarning)
    shortfalls = relative_errors(covered.modes.energies, covered.modes.errors, network)
    cause = doubt if details["method"] == "shift-invert" else _REDUCED if covered.coordinates else _UNRESOLVED
    has_warned = warn_if_short(shortfalls, tol, cause or _UNRESOLVED, of="the quasi-energies")
    if doubt and not (has_warned and cause == doubt):
        warn(doubt, AccuracyWarning)
    modes, frequencies = covered.modes, covered.frequencies
    if target is None:
        place = (
            fold(modes.energies.real, network.w)
            if interval is None
            else fold(modes.energies.real - sum(interval) / 2, network.w)
        )
        order = np.lexsort((modes.energies.imag, place))
        modes, frequencies = modes[order], None if frequencies is None else frequencies[order]
    variables = _mode_variables(modes, network)
    if frequencies is not None:
        variables["natural_frequency"] = FREQUENCY(("mode", frequencies))
    if shapes is None or shapes:
        for name, half in zip("uv", np.split(modes.shapes.T, 2, axis=1), strict=True):
            variables[name] = NUMBER(PerSite(("mode", "site"), half, arranged=True, large=True), "bulky")
    coords = {"mode": np.arange(len(modes.krein))}
    if "u" not in variables and not delivery.keeps_own:
        coords = layout_of(model).coords(lazily=comm.size > 1) | coords
    point = None if target is None else [complex(near or 0).real, target.imag]
    asked = {"near": FREQUENCY(point), "between": FREQUENCY(interval)}
    attrs = {
        "backend": engine.name,
        "ranks": comm.size,
        "w": FREQUENCY(network.w),
        "rwa": rwa,
        "tol": tol,
        **asked,
        **details,
    }
    error = RATE(modes.errors.max(initial=0))
    return delivery.result("floquet_modes", variables, coords, error_estimate=error, **attrs)


def selection_of(
    network: Network, near: Any, count: Any, between: Any
) -> tuple[complex | None, int, list[float] | None]:
    if near is not None and between is not None:
        raise InputError("give near or between, not both")
    if near is None and count is not None:
        raise InputError("count needs near, the quasi-energy to search around")
    if between is not None:
        low, high = (checks.real("between", end) for end in checks.pair("between", between, "(low, high)"))
        if not 0 < high - low <= network.w:
            raise InputError(f"between must rise, by at most w = {network.w:g}, but is ({low:g}, {high:g})")
        return None, 0, [low, high]
    if near is None:
        return None, 0, None
    point, modes = checks.complex_number("near", near), network.degree * network.size
    count = min(_DEFAULT_COUNT, modes) if count is None else checks.integer("count", count, minimum=1)
    if count > modes:
        raise InputError(f"count is {count}, but the network has only {modes} modes")
    height = point.imag if np.iscomplexobj(near) else 0.0 - (network.uniform_loss or 0.0)
    return complex(float(fold(point.real, network.w)), height), count, None


def _mode_variables(modes: Modes, network: Network) -> dict[str, Any]:
    real = fold(modes.energies.real, network.w)
    real = np.where(
        real + network.w / 2 < np.minimum(modes.errors, 1e-6 * network.w) + 1e-15 * network.w, network.w / 2, real
    )
    with np.errstate(over="ignore", invalid="ignore"):  # under slow modulation, only the rate can be represented
        multipliers = np.exp(-1j * modes.energies * network.period)
    variables = {
        "quasi_energy": FREQUENCY(("mode", real), "table"),
        "growth_rate": RATE(("mode", modes.energies.imag + 0.0), "headline"),
        "multiplier": ("mode", multipliers),
        "krein": ("mode", modes.krein),
        "error": RATE(("mode", modes.errors), "error"),
    }
    if not np.isnan(modes.residuals).all():
        variables["residual"] = NUMBER(("mode", modes.residuals), "error")
    return variables
